"""Moving rows of arrays between ranks as buffers.

MPI counts in 32 bits, so a pickled message ends at 2 GiB. Here the unit is a row, however long. Every rank
must pass arrays of the same type and row shape, even if it has no rows.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI


class Route:
    """Takes row i of an array to rank `destinations[i]`, and an answer for each row back. Collective."""

    def __init__(self, comm: MPI.Comm, destinations: np.ndarray) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    @property
    def sources(self) -> np.ndarray:
        """The rank that each arriving row comes from."""
        return np.repeat(np.arange(self._comm.size), self._received)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows that arrive here: by their source, and then in the order that they had there."""
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Given an answer for each row that arrived, the answer to each row that this rank sent."""
        returned = self._exchange(answers, self._received, self._sent)
        ordered = np.empty_like(returned)
        ordered[self._order] = returned
        return ordered

    def _exchange(self, rows: np.ndarray, leaving: np.ndarray, arriving: np.ndarray) -> np.ndarray:
        arrived = np.empty((arriving.sum(), *rows.shape[1:]), rows.dtype)
        with _row_type(rows) as row:
            self._comm.Alltoallv([np.ascontiguousarray(rows), leaving, row], [arrived, arriving, row])
        return arrived


def gather_rows(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """Every rank's rows in rank order on rank 0, and none on the others."""
    return Route(comm, np.zeros(len(rows), dtype=np.intp)).send(rows)


def all_rows(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """Every rank's rows in rank order, on every rank. For arrays that do not grow with the mesh's volume."""
    counts = np.array(comm.allgather(len(rows)))
    joined = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
    with _row_type(rows) as row:
        comm.Allgatherv([np.ascontiguousarray(rows), len(rows), row], [joined, counts, row])
    return joined


@contextmanager
def _row_type(rows: np.ndarray) -> Iterator[MPI.Datatype]:
    row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
    try:
        yield row
    finally:
        row.Free()
