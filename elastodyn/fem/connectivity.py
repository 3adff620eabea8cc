"""Which cells hang together, across ranks."""

import numpy as np
from mpi4py import MPI

from elastodyn.fem.vectors import Layout

Link = tuple[Layout, np.ndarray]
"""A space, and for each cell the nodes in it through which the cell joins others. −1 is no node."""


def connected_pieces(*links: Link) -> tuple[np.ndarray, int]:
    """The piece of each cell, numbered from 0 alike on all ranks, and how many pieces there are."""
    comm, cells = links[0][0].comm, len(links[0][1])
    pairs = [(layout, np.nonzero(nodes >= 0)[0], nodes[nodes >= 0]) for layout, nodes in links]
    local = _least_in_piece(cells, pairs)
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


def _least_in_piece(count: int, pairs: list[tuple[Layout, np.ndarray, np.ndarray]]) -> np.ndarray:
    """By hooking and pointer jumping. SciPy's graphs take longer to import than a short run takes."""
    roots, before = np.arange(count), np.zeros(0, dtype=int)
    while not np.array_equal(roots, before):
        before = roots.copy()
        for layout, cell, node in pairs:
            least, own = np.full(layout.size, count), roots[cell]
            np.minimum.at(least, node, own)
            np.minimum.at(roots, own, least[node])
            while (roots != (jumped := roots[roots])).any():
                roots = jumped
    return roots
