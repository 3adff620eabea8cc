"""Numbers for nodes that do not depend on the partition, and moving data between partitions by them."""

import numpy as np
from mpi4py import MPI

from elastodyn.fem.vectors import Layout
from elastodyn.plumbing.exchange import Route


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
    own = least[: layout.owned : layout.block]
    # The cavities' pressures are in no cell, and all on one rank.
    own[np.isinf(own)] = -1 - np.arange(np.isinf(own).sum())
    return own.astype(np.int64)


def fetch(comm: MPI.Comm, wanted: np.ndarray, keys: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """The rows for the wanted keys, from whichever ranks hold them; None everywhere if any is missing.

    Rows and requests meet on the rank that the key hashes to, so no rank sees more than its share.
    """
    offers, requests = (Route(comm, some // 1021 % comm.size) for some in (keys, wanted))
    keys, rows, asked = offers.send(keys), offers.send(rows), requests.send(wanted)
    if not comm.allreduce(bool(np.isin(asked, keys).all()), op=MPI.LAND):
        return None
    order = np.argsort(keys)
    return requests.reply(rows[order[np.searchsorted(keys, asked, sorter=order)]])
