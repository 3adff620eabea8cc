"""Numbers for nodes that do not depend on the partition, and moving data between partitions by them."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from elastodyn.discrete.vectors import Layout


def node_keys(layout: Layout) -> np.ndarray:
    """For each owned node, the least of (cell's number in the input) × (nodes per cell) + (place in cell)."""
    topology = layout.space.mesh.topology
    dofmap = layout.space.dofmap.list[: topology.index_map(topology.dim).size_local]
    numbers = np.asarray(topology.original_cell_index)[: len(dofmap), None]
    keys = np.full(layout.size // layout.block, np.inf)
    np.minimum.at(
        keys, dofmap.ravel(), (numbers * float(dofmap.shape[1]) + np.arange(dofmap.shape[1])).ravel()
    )
    least = layout.collect(np.repeat(keys, layout.block), MPI.MIN)
    return least[: layout.owned : layout.block].astype(np.int64)


def fetch(comm: MPI.Comm, wanted: np.ndarray, keys: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """The rows for the wanted keys, from whichever ranks hold them; None everywhere if any is missing.

    Rows and requests meet on the rank that the key hashes to, so no rank sees more than its share.
    """
    offers = comm.alltoall([(keys[chosen], rows[chosen]) for chosen in _by_office(keys, comm.size)])
    places = _by_office(wanted, comm.size)
    requests = comm.alltoall([wanted[chosen] for chosen in places])
    keys, rows = (np.concatenate(pieces) for pieces in zip(*offers, strict=True))
    if not comm.allreduce(bool(np.isin(np.concatenate(requests), keys).all()), op=MPI.LAND):
        return None
    order = np.argsort(keys)
    answers = comm.alltoall(
        [rows[order[np.searchsorted(keys, request, sorter=order)]] for request in requests]
    )
    found = np.empty((len(wanted), *rows.shape[1:]))
    for chosen, answer in zip(places, answers, strict=True):
        found[chosen] = answer
    return found


def _by_office(keys: np.ndarray, size: int) -> Sequence[np.ndarray]:
    office = keys // 1021 % size
    return np.split(np.argsort(office, kind="stable"), np.cumsum(np.bincount(office, minlength=size))[:-1])
