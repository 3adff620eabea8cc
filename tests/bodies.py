"""Small bodies, and measures of their runs, for the tests of the mechanics and the schemes."""

# With the wheels, DOLFINx finds its MPI library only if mpi4py comes first.
from mpi4py import MPI  # isort: skip

import basix.ufl
import dolfinx
import numpy as np

import elastodyn as ed
from elastodyn.fem.model import Model
from elastodyn.operators import make_operators
from elastodyn.plumbing import compat
from elastodyn.system.system import System

CELLS = ["quadrilateral", "triangle", "hexahedron", "tetrahedron"]
TIGHT = ed.Solver(rtol=1e-11)
MATRIX_FREE = ed.Solver(rtol=1e-11, newton="jacobian-free")


def dimension(cell):
    return 2 if cell in CELLS[:2] else 3


def unit(cell="quadrilateral", n=2, comm=MPI.COMM_WORLD):
    """The unit square or cube."""
    dim = dimension(cell)
    shape = ed.rectangle if dim == 2 else ed.box
    return shape([0] * dim, [1] * dim, [n] * dim, cell=cell, comm=comm)


def curved(cell, n, bend):
    """The unit square or cube with quadratic geometry, and its points moved by `bend`. One rank only."""
    dim = dimension(cell)
    space = dolfinx.fem.functionspace(unit(cell, n).mesh, ("Lagrange", 2))
    points = space.tabulate_dof_coordinates()[:, :dim].copy()
    geometry = basix.ufl.element("Lagrange", cell, 2, shape=(dim,))
    mesh = compat.create_mesh(MPI.COMM_WORLD, space.dofmap.list.astype(np.int64), points, geometry)
    regions = {
        "xyz"[axis] + side: {
            dim - 1: dolfinx.mesh.locate_entities_boundary(
                mesh, dim - 1, lambda x, axis=axis, at=at: np.isclose(x[axis], at)
            )
        }
        for axis in range(dim)
        for side, at in {"min": 0, "max": 1}.items()
    }
    mesh.geometry.x[:, :dim] = np.transpose(bend(mesh.geometry.x[:, :dim].T.copy()))
    return ed.Domain(mesh, regions)


def constant(domain, value):
    """A number that, unlike a literal, needs no compile of its own."""
    return dolfinx.fem.Constant(domain.mesh, np.array(value, dtype=float))


def rubber(poisson=0.5, **options):
    """μ = 1 and ρ = 1, whatever Poisson's ratio."""
    return ed.NeoHookean(**{"shear": 1, "density": 1, "poisson": poisson, **options})


def slip(face, dim=2, value=0):
    """Hold a face of the unit square or cube along its normal."""
    return ed.Displacement(face, [value if axis == face[0] else "free" for axis in "xyz"[:dim]])


def system_of(problem, kernels="fused"):
    return System(make_operators(Model(problem), kernels))


def finished(problem, solver=TIGHT, **options):
    simulation = ed.Simulation(problem, solver=solver, **options)
    simulation.run()
    return simulation


def fields(simulation):
    """The nodal values of u, v and p."""
    return [f.x.array for f in (simulation.displacement, simulation.velocity, simulation.pressure)]


def orders(simulations):
    """The orders in time of u, v and p, from three runs that each halve the step."""
    return np.array(
        [
            np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine))
            for coarse, middle, fine in zip(*map(fields, simulations), strict=True)
        ]
    )


def imbalance(history):
    """The largest drift of energy + dissipation − work, relative to the largest of the three."""
    total = history["energy"] + history["dissipation"] - history["work"]
    return np.ptp(total) / max(abs(history[name]).max() for name in ("energy", "dissipation", "work"))


def report(label, *values):
    """Print the figures that docs/verification.md quotes. `pytest -s` shows them."""
    print(f"\n{label}:", *(f"{value:.5g}" for value in np.hstack(values)), end=" ")


def nodal(function):
    return function.x.array.reshape(-1, function.function_space.mesh.topology.dim)
