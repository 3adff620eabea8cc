"""Freeing what discarded simulations leave behind.

On several ranks, petsc4py cannot destroy an object when Python drops it, as that is collective. It parks
the object on PETSc's copy of its communicator until someone asks. Every mesh has a communicator of its own,
and once that is gone nobody can ask, so the objects and their communicators would stay for ever.
"""

import gc
import weakref
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

# A full collection takes as long as a small simulation, so it waits for this many new owners.
_OWNERS_PER_COLLECTION = 12


class _Watched(NamedTuple):
    owner: weakref.ref[object]
    anchor: PETSc.SF
    """An empty object, through which PETSc's communicator can still be reached."""


_watched: list[_Watched] = []
_survivors = 0


def free_after(owner: object, comm: MPI.Comm) -> None:
    """Have a later call free the PETSc objects on `comm` that were dropped with `owner`. Collective."""
    global _survivors
    if len(_watched) >= 2 * _survivors + _OWNERS_PER_COLLECTION:
        gc.collect()
        _survivors = sum(entry.owner() is not None for entry in _watched)
    _free_discarded(comm)
    _watched.append(_Watched(weakref.ref(owner), PETSc.SF().create(comm)))


def _free_discarded(comm: MPI.Comm) -> None:
    # Only entries with these very ranks are sure to have all of theirs here, in the same order.
    ours = [entry for entry in _watched if _has_same_ranks(entry.anchor.comm.tompi4py(), comm)]
    is_gone = np.array([entry.owner() is None for entry in ours], dtype=np.int32)
    comm.Allreduce(MPI.IN_PLACE, is_gone, op=MPI.MIN)
    for index in np.flatnonzero(is_gone):
        anchor = ours[index].anchor
        PETSc.garbage_cleanup(anchor.comm)
        anchor.destroy()
    _watched[:] = [entry for entry in _watched if entry.anchor.handle]


def _has_same_ranks(a: MPI.Comm, b: MPI.Comm) -> bool:
    return MPI.Comm.Compare(a, b) in (MPI.IDENT, MPI.CONGRUENT)
