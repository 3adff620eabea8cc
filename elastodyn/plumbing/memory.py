"""How much memory a run needs."""

import os

from mpi4py import MPI

from elastodyn.errors import InputError

_UNKNOWNS_PER_CELL = {"triangle": 6.5, "quadrilateral": 9, "tetrahedron": 14.5, "hexahedron": 25}
# Rounded up from the peaks that benchmarks/performance.py measures.
_BYTES_PER_RANK = 220e6
_BYTES_PER_UNKNOWN = 470


def memory_estimate(unknowns: float, ranks: int) -> float:
    """The peak bytes, on all ranks together, of a fused run that factorises no matrix."""
    return ranks * _BYTES_PER_RANK + unknowns * _BYTES_PER_UNKNOWN


def require_memory(cell: str, cells: int, comm: MPI.Comm) -> None:
    """Refuse a mesh that plainly cannot fit, before the system kills the job for trying."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    installed = comm.allreduce(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / node.size)
    node.Free()
    needed = memory_estimate(cells * _UNKNOWNS_PER_CELL[cell], 0)
    if needed > 1.5 * installed:
        raise InputError(
            f"cells: a mesh of {cells:,} cells needs about {needed / 1e9:.0f} GB of memory, and the limit of "
            f"this job's machines is {installed / 1e9:.0f} GB. Use fewer cells or more machines"
        )
