"""Dynamics of nearly and fully incompressible hyperelastic solids."""

from importlib.util import find_spec

__version__ = "0.1.0"

if find_spec("mpi4py"):
    # The wheels find their MPI library only if mpi4py loads it before DOLFINx and PETSc.
    import mpi4py.MPI  # noqa: F401
