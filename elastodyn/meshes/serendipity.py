"""The face and centre nodes that 8-node quadrilaterals and 20-node hexahedra lack."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import NDArray

from elastodyn.meshes.cells import NODE_COUNTS, Indices, basix_order, label_rows, node_parents, nodes_within

_GIVEN = {"quadrilateral": 8, "hexahedron": 20}


def complete(shape: str, cells: Indices, point_count: int) -> tuple[Indices, scipy.sparse.csr_array]:
    """Cells with all their nodes, and the matrix that extends values on the old points to the new.

    A new node takes the serendipity interpolant's value, so the geometry stays exactly as it was.
    """
    extend = [scipy.sparse.csr_array(scipy.sparse.identity(point_count))]
    columns = [cells]
    given = cells.shape[1]
    if given == _GIVEN.get(shape):
        # The shape functions at the centre of a face, and of a hexahedron.
        for corners, weights in (4, [-0.25] * 4 + [0.5] * 4), (8, [-0.25] * 8 + [0.25] * 12):
            parents = [entity for entity in node_parents(shape)[given:] if len(entity) == corners]
            if not parents:
                continue
            around = cells[:, [nodes_within(shape, entity, given) for entity in parents]]
            around = around.reshape(-1, len(weights))
            labels, first = label_rows(around[:, :corners])
            columns.append(sum(part.shape[0] for part in extend) + labels.reshape(len(cells), -1))
            starts = len(weights) * np.arange(len(first) + 1)
            entries = np.tile(weights, len(first)), around[first].ravel(), starts
            extend.append(scipy.sparse.csr_array(entries, shape=(len(first), point_count)))
    return np.hstack(columns), scipy.sparse.csr_array(scipy.sparse.vstack(extend))


def completion(shape: str, count: int) -> NDArray[np.float64] | None:
    """That matrix for one cell of `count` nodes in DOLFINx's order, if such cells are ever completed."""
    if shape not in _GIVEN or count != NODE_COUNTS[shape][-1]:
        return None
    given, order = _GIVEN[shape], basix_order(shape, count)
    cells, extend = complete(shape, np.arange(given)[None], given)
    return extend.toarray()[np.ix_(cells[0, order], order[:given])]
