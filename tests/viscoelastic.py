"""Viscoelastic bodies whose answers are known, and materials with internal variables."""

# With the wheels, DOLFINx finds its MPI library only if mpi4py comes first.
from mpi4py import MPI  # isort: skip

from dataclasses import dataclass
from typing import ClassVar

import basix.ufl
import dolfinx
import numpy as np
import scipy.integrate
import scipy.spatial
import scipy.special
import ufl
from bodies import rubber, slip, unit

import elastodyn as ed
from elastodyn.plumbing import compat

TERMS = [{"g": 0.5, "tau": 0.1}, {"g": 0.3, "tau": 1.0}]
GAMMAS, TAUS = np.array([2.5, 1.5]), np.array([0.1, 1.0])


def modulus(t):
    """G(t) of `rubber(prony=TERMS)`."""
    return 1 + np.exp(-np.multiply.outer(t, 1 / TAUS)) @ GAMMAS


def hereditary(times, rate, corner):
    """∫ G(t − s) rate(t, s) ds, for a rate that vanishes after `corner`."""
    return np.array(
        [
            scipy.integrate.quad(lambda s, t=t: modulus(t - s) * rate(t, s), 0, min(t, corner))[0]
            for t in times
        ]
    )


def sheared(material, amount, **options):
    """Simple shear of the unit square. The reaction on ymax is σ₁₂."""
    sides = [ed.Displacement(face, (None, 0)) for face in ("xmin", "xmax")]
    plates = [ed.Displacement("ymin", (0, 0)), ed.Displacement("ymax", (amount, 0))]
    return ed.Problem(unit(n=2), material, sides + plates, **options)


def creeping(material, traction):
    """The same with a traction on ymax."""
    guides = [ed.Displacement(face, (None, 0)) for face in ("xmin", "xmax", "ymax")]
    loads = [ed.Displacement("ymin", (0, 0)), ed.Traction("ymax", (traction, 0))]
    return ed.Problem(unit(n=2), material, guides + loads)


def stretched(material, amount, cell="hexahedron"):
    """Uniaxial stress in the unit cube."""
    walls = [slip(face, 3) for face in ("xmin", "ymin", "zmin")]
    return ed.Problem(unit(cell, 1), material, [*walls, slip("xmax", 3, amount)])


def disc(rings):
    """The unit disc, in curved triangles."""
    turns = [(k / rings) * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, rings + 1)]
    corners = np.concatenate([[0], *turns]).view(float).reshape(-1, 2)
    linear, quadratic = (basix.ufl.element("Lagrange", "triangle", k, shape=(2,)) for k in (1, 2))
    cells = scipy.spatial.Delaunay(corners).simplices.astype(np.int64)
    space = dolfinx.fem.functionspace(
        compat.create_mesh(MPI.COMM_SELF, cells, corners, linear), ("Lagrange", 2)
    )
    points = space.tabulate_dof_coordinates()[:, :2].copy()
    radii = np.linalg.norm(points, axis=1, keepdims=True)
    points /= np.where(radii > 1 - 0.25 / rings, radii, 1)
    return ed.Domain(compat.create_mesh(MPI.COMM_SELF, space.dofmap.list.astype(np.int64), points, quadratic))


def turning_cylinder(rings=6, viscosity=0.0, **options):
    """The largest error of the twist at half the radius, over its peak, and the history.

    Bayly et al., J. Mech. Phys. Solids 56 (2008), have û(r) = û(1) I₁(qr)/I₁(q), with q² = ρs/Ĝ(s).
    """
    size, rise = 1e-5, 0.15

    def turn(x, t):
        return size * (t / rise) ** 3 * ufl.exp(-t / rise) * ufl.as_vector([-x[1], x[0]])

    case = ed.Displacement(lambda x: np.hypot(x[0], x[1]) > 0.99, turn)
    problem = ed.Problem(disc(rings), rubber(prony=TERMS, viscosity=viscosity), [case])
    history = ed.Simulation(problem, end=2, probes={"half": (0.5, 0)}, **options).run()

    # The inverse transform, by the trapezoidal rule along a line to the right of all poles.
    s = 2 + 0.5j * (np.arange(2000) + 0.5)
    q = s / np.sqrt(1 + (s[:, None] * TAUS / (1 + s[:, None] * TAUS)) @ GAMMAS + s * viscosity / 2)
    ratio = scipy.special.ive(1, q / 2) / scipy.special.ive(1, q) * np.exp(-abs(q.real) / 2)
    transform = size * 6 / rise**3 / (s + 1 / rise) ** 4 * ratio
    exact = (np.exp(np.outer(history["t"], s)) @ transform).real * 0.5 / np.pi
    return abs(history["half_uy"] - exact).max() / abs(exact).max(), history


QIBA = [
    (10e3, 2e3, 6666.7, 1.7123, 214.8),
    (15e3, 4e3, 5500, 2.3340, 132.8),
    (20e3, 4e3, 4000, 2.8375, 161.5),
]
"""G₀, G∞ and 1/τ of the RSNA's phantoms, and their speed and attenuation at 200 Hz."""


def shear_wave(instantaneous, lasting, rate, **options):
    """The speed and the attenuation of a plane wave at 200 Hz, in SI units."""
    omega, near, far = 400 * np.pi, 0.002, 0.006
    prony = [{"g": 1 - lasting / instantaneous, "tau": 1 / rate}]
    supports = [
        *(ed.Displacement(face, (0, None)) for face in ("ymin", "ymax")),
        ed.Displacement("xmin", (0, lambda x, t: 1e-7 * ufl.sin(omega * t) * ufl.tanh((t / 0.006) ** 2))),
    ]
    strip = ed.rectangle((0, 0), (0.05, 0.001), (50, 1))
    problem = ed.Problem(strip, ed.NeoHookean(shear=lasting, density=1000, prony=prony), supports)
    probes = {"near": (near, 0), "far": (far, 0)}
    history = ed.Simulation(problem, end=0.03, frames=0, probes=probes, **options).run()
    late = history["t"] > 0.02
    t = history["t"][late]
    basis = np.column_stack([np.cos(omega * t), np.sin(omega * t), t**0, t])
    first, second = (complex(*np.linalg.lstsq(basis, history[f"{x}_uy"][late])[0][:2]) for x in probes)
    change = np.log(second / first) / (far - near)
    return omega / change.imag, -change.real


@dataclass(frozen=True, kw_only=True)
class Softening(ed.Material):
    """Neo-Hookean, times exp(−the largest energy so far)."""

    variables: ClassVar = {"peak": 0.0}

    def energy(self, F, peak):
        return ufl.exp(-peak) * (ufl.inner(F, F) - 3) / 2

    def evolve(self, F, F_old, dt, peak):
        return {"peak": ufl.max_value(peak, (ufl.inner(F, F) - 3) / 2)}


@dataclass(frozen=True, kw_only=True)
class Maxwell(ed.Material):
    """Neo-Hookean, beside a branch whose spring acts on the strain that its dashpot has not taken up."""

    tau: float
    variables: ClassVar = {"crept": np.eye(3)}

    def energy(self, F, crept):
        elastic = (F.T * F - crept) / 2
        return (ufl.inner(F, F) - 3) / 2 + 2 * ufl.inner(elastic, elastic)

    def evolve(self, F, F_old, dt, crept):
        middle = (F.T * F + F_old.T * F_old) / 2
        return {"crept": middle + ufl.exp(-dt / self.tau) * (crept - middle)}
