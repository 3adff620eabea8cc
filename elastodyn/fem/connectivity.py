"""Which cells hang together, across ranks."""

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
from mpi4py import MPI

from elastodyn.fem.vectors import Layout

Link = tuple[Layout, np.ndarray]
"""A space, and for each cell the nodes in it through which the cell joins others. −1 is no node."""


def connected_pieces(*links: Link) -> tuple[np.ndarray, int]:
    """The piece of each cell, numbered from 0 alike on all ranks, and how many pieces there are."""
    comm, cells = links[0][0].comm, len(links[0][1])
    pairs = [(layout, np.nonzero(nodes >= 0)[0], nodes[nodes >= 0]) for layout, nodes in links]
    incidence = scipy.sparse.hstack(
        [
            scipy.sparse.coo_array((np.ones(len(cell), dtype=bool), (cell, node)), shape=(cells, layout.size))
            for layout, cell, node in pairs
        ]
    ).tocoo()
    size = cells + incidence.shape[1]
    graph = scipy.sparse.coo_array((incidence.data, (incidence.row, cells + incidence.col)), (size, size))
    local = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][:cells]
    found, local = np.unique(local, return_inverse=True)

    # Each of this rank's pieces takes the least label that it meets, until none changes.
    labels = comm.scan(len(found)) - len(found) + np.arange(len(found), dtype=float)
    while comm.size > 1:
        before = labels.copy()
        for layout, cell, node in pairs:
            entries, least = layout.block * node, np.full(layout.size, np.inf)
            least[entries] = labels[local[cell]]
            np.minimum.at(labels, local[cell], layout.accumulate(least, MPI.MIN)[entries])
        if comm.allreduce(np.array_equal(labels, before), op=MPI.LAND):
            break
    distinct = np.unique(np.concatenate(comm.allgather(np.unique(labels))))
    return np.searchsorted(distinct, labels)[local], len(distinct)
