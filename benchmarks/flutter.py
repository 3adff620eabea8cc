"""A block that slides on a rough floor: is its chatter the model's own?

The growth of a run's vibration is set against the eigenvalues of linear elasticity with sliding friction.
"""

from mpi4py import MPI  # isort: skip

import basix.ufl
import dolfinx
import numpy as np
import scipy.linalg
import ufl
from common import Report, Row
from dolfinx.fem.petsc import assemble_matrix

import elastodyn as ed

FRICTION, WEIGHT, SPEED = 0.3, 1e-3, 0.2


def strip(cells: int) -> ed.Domain:
    return ed.rectangle((0, 0), (4, 1), (4 * cells, cells), comm=MPI.COMM_SELF)


def frequencies(cells: int, friction: float = FRICTION) -> np.ndarray:
    """The complex ω of exp(iωt), from matrices that DOLFINx assembles. μ and ρ are 1."""
    mesh = strip(cells).mesh
    elements = [
        basix.ufl.element("Lagrange", "quadrilateral", k, shape=shape) for k, shape in ((2, (2,)), (1, ()))
    ]
    V, Q = (dolfinx.fem.functionspace(mesh, element) for element in elements)
    u, v, q = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TestFunction(Q)
    forms = (
        2 * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) - 2 / 3 * ufl.div(u) * ufl.div(v),
        ufl.dot(u, v),
        q * ufl.div(u),
    )
    matrices = (assemble_matrix(dolfinx.fem.form(x * ufl.dx)) for x in forms)
    K, M, D = (x.assemble() or x.convert("dense").getDenseArray().copy() for x in matrices)
    # The floor holds y, and its force there comes with friction along x.
    base = np.flatnonzero(V.tabulate_dof_coordinates()[:, 1] < 1e-9)
    held, pushed = (
        np.eye(len(K))[2 * base + 1],
        np.eye(len(K))[2 * base + 1] - friction * np.eye(len(K))[2 * base],
    )
    trial, test = (scipy.linalg.null_space(np.vstack([D, rows])) for rows in (held, pushed))
    return np.sqrt(scipy.linalg.eigvals(test.T @ K @ trial, test.T @ np.diag(M.sum(axis=1)) @ trial))


def chatter(cells: int, end: float, step: float) -> Row:
    """The frequency and the growth rate of the normal force, while it swings by under 3%."""
    floor = ed.Obstacle(name="floor", shape="plane", point=(0, 0), normal=(0, 1), friction=FRICTION)
    problem = ed.Problem(
        strip(cells),
        ed.NeoHookean(shear=1, density=1),
        obstacles=[floor],
        body_force=lambda x, t: WEIGHT * (1 - ufl.exp(-((t / 8) ** 2))) * ufl.as_vector([FRICTION, -1]),
        initial_velocity=(SPEED, 0),
    )
    history = ed.Simulation(problem, scheme="febdf2", end=end, step=step, frames=0).run()
    t, swing = (x[history["t"] > 30] for x in (history["t"], history["contact_floor_y"] / (4 * WEIGHT) - 1))
    stop = np.append(np.flatnonzero(abs(swing) > 0.03), len(t))[0]
    windows = np.array_split(np.arange(stop // 2, stop), 4)
    growth = np.polyfit([t[k].mean() for k in windows], [np.log(swing[k].std()) for k in windows], 1)[0]
    late = np.arange(stop // 2, stop)
    return {
        "frequency": np.pi * np.count_nonzero(np.diff(swing[late] > 0)) / np.ptp(t[late]),
        "growth": growth,
    }


def compared(cells: int, end: float = 90) -> Row:
    run, omega = chatter(cells, end, 0.06 / cells), frequencies(cells)
    omega = omega[omega.imag > 1e-4]
    nearest = omega[abs(omega - run["frequency"] - 1j * run["growth"]).argmin()]
    lowest = omega[omega.real.argmin()]
    return {
        "cells": cells,
        **run,
        "its_frequency": nearest.real,
        "its_growth": nearest.imag,
        "lowest_frequency": lowest.real,
        "lowest_growth": lowest.imag,
    }


if __name__ == "__main__":
    report = Report(__file__, __doc__)
    report.table("flutter", [report.progress(compared(n)) for n in ((2, 3, 4) if report.full else (2,))])
