"""Keeping ranks in step when only some of them can fail."""

import pickle
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

T = TypeVar("T")


@contextmanager
def collectively(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank an error that the block raises on any.

    A rank that fails before a collective call inside the block would still leave the others waiting.
    """
    error = None
    try:
        yield
    except Exception as raised:
        error = raised
    failing = array("i", [comm.size if error is None else comm.rank])
    comm.Allreduce(MPI.IN_PLACE, failing, op=MPI.MIN)
    if (first := failing[0]) < comm.size:
        shared = comm.bcast(_portable(error) if comm.rank == first else None, root=first)
        raise error if comm.rank == first and error is not None else shared


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give every rank its result or its error."""
    with collectively(comm):
        result = action() if comm.rank == 0 else None
    # Unlike the plain bcast, this one takes a result of more than 2 GiB.
    return pkl5.Intracomm(comm).bcast(result)


def _portable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
