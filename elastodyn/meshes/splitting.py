"""Splitting a mesh of mixed cells, wedges or pyramids into triangles or tetrahedra.

Each cell is the cone from its lowest-numbered corner over its other faces, which are split likewise. So
neighbours choose the same diagonal.
"""

from __future__ import annotations

from collections import Counter
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from elastodyn.errors import InputError
from elastodyn.meshes.cells import CORNERS, EDGES, FACETS, NODE_COUNTS, Indices, label_rows, node_parents
from elastodyn.meshes.raw import Block, RawMesh, joined

_SIMPLEX = {2: "triangle", 3: "tetrahedron"}
_PLURAL = {"hexahedron": "hexahedra", "tetrahedron": "tetrahedra"}


class Split(NamedTuple):
    text: str
    own_elements: int
    diagonals: Indices
    """For each new edge: its two ends, and then the corners of the face or cell that it crosses."""


def split_mixed(raw: RawMesh, own_elements: int) -> Split | None:
    """Change the mesh in place, with its sets and data, unless its cells are of one type that serves."""
    own = [block for block in raw.blocks if block.start < own_elements]
    dim = max((block.dim for block in own), default=0)
    body = [block for block in own if block.dim == dim]
    shapes = {block.shape for block in body}
    if dim < 2 or not shapes <= FACETS.keys() or (len(shapes) == 1 and not shapes & {"wedge", "pyramid"}):
        return None
    is_quadratic = _order(body)
    counts = Counter[str]()
    for block in body:
        counts[block.shape] += len(block.nodes)

    diagonals = _Diagonals(raw.points, body)
    blocks, raw.blocks, raw.element_count, children = raw.blocks, [], 0, []
    pieces = [_simplices(block, diagonals, is_quadratic and block.dim == dim) for block in blocks]
    if is_quadratic:
        _add_nodes(raw, diagonals.extension)
    for shape, nodes in pieces:
        children.append(np.full(len(nodes), nodes.shape[1]))
        raw.add_elements(shape, nodes.reshape(-1, nodes.shape[2]))
    starts = np.append(0, np.cumsum(joined(children)))
    _follow(raw, starts)

    given = [
        f"{count:,} {_PLURAL.get(shape, shape + 's') if count > 1 else shape}"
        for shape, count in counts.items()
    ]
    total = sum(int(starts[block.start + len(block.nodes)] - starts[block.start]) for block in body)
    text = f"{' and '.join(given)} were split into {total:,} {'triangles' if dim == 2 else 'tetrahedra'}"
    return Split(text, int(starts[own_elements]), diagonals.table)


def _order(body: list[Block]) -> bool:
    """Whether the cells are quadratic."""
    for block in body:
        if (count := block.nodes.shape[1]) not in NODE_COUNTS[block.shape]:
            raise InputError(f"{count}-node {block.shape} cells are not supported; use first or second order")
    orders = {block.nodes.shape[1] > CORNERS[block.shape] for block in body}
    if len(orders) > 1:
        raise InputError("it mixes cells of first and second order; mesh the body with one order")
    return orders.pop()


def _cones(corners: Indices, shape: str) -> Indices:
    """The corners of each cell's simplices, as (cell, simplex, corner)."""
    if shape in _SIMPLEX.values() or shape == "line":
        return corners[:, None]
    lowest, found = corners.argmin(axis=1), None
    for apex in np.unique(lowest):
        cells = corners[lowest == apex]
        faces = [face for face in FACETS[shape] if apex not in face]
        bases = np.hstack(
            [
                _cones(cells[:, face], {2: "line", 3: "triangle", 4: "quadrilateral"}[len(face)])
                for face in faces
            ]
        )
        cones = np.concatenate(
            [np.broadcast_to(cells[:, None, [apex]], (*bases.shape[:2], 1)), bases], axis=2
        )
        found = np.empty((len(corners), *cones.shape[1:]), dtype=np.int64) if found is None else found
        found[lowest == apex] = cones
    assert found is not None
    return found


def _simplices(block: Block, diagonals: _Diagonals, is_quadratic: bool) -> tuple[str, Indices]:
    """A block's new shape, and its nodes as (element, piece, node)."""
    if block.dim < 2 or block.shape not in FACETS or block.shape in _SIMPLEX.values():
        return block.shape, block.nodes[:, None]
    shape, cones = _SIMPLEX[block.dim], _cones(block.nodes[:, : CORNERS[block.shape]], block.shape)
    return shape, np.concatenate(
        [cones, diagonals.middles(cones[..., EDGES[shape]])], axis=2
    ) if is_quadratic else cones


@cache
def _centres(shape: str) -> list[tuple[tuple[int, ...], list[int], list[float]]]:
    """For each quadrilateral, and a hexahedron: its corners, and the serendipity weights at its centre."""
    whole = [tuple(range(CORNERS[shape]))] * (shape in ("quadrilateral", "hexahedron"))
    parents, found = node_parents(shape), []
    for corners in [face for face in FACETS[shape] if len(face) == 4] + whole:
        edges = [node for node, ends in enumerate(parents) if len(ends) == 2 and set(ends) <= set(corners)]
        found.append((corners, [*corners, *edges], [-0.25] * len(corners) + [2 / len(corners)] * len(edges)))
    return found


class _Diagonals:
    """The new edges, and in a quadratic mesh the node in the middle of every edge."""

    def __init__(self, points: np.ndarray, body: list[Block]) -> None:
        self._size = size = len(points)
        rows, ends, middles, formulas = [np.empty((0, 10), dtype=np.int64)], [], [], []
        for block in body:
            nodes, parents = block.nodes, node_parents(block.shape)[: block.nodes.shape[1]]
            for node in (node for node, corners in enumerate(parents) if len(corners) == 2):
                ends.append(nodes[:, parents[node]])
                middles.append(nodes[:, node])
            for corners, around, weights in _centres(block.shape):
                crossed, cells = nodes[:, corners], np.arange(len(nodes))
                lowest = crossed.argmin(axis=1)
                opposite = (
                    (lowest + 2) % 4 if len(corners) == 4 else np.array([6, 7, 4, 5, 2, 3, 0, 1])[lowest]
                )
                ends.append(np.column_stack([crossed[cells, lowest], crossed[cells, opposite]]))
                rows.append(np.column_stack([ends[-1], np.tile(crossed, 8 // len(corners))]))
                given = [node for node, those in enumerate(parents) if set(those) == set(corners)]
                middles.append(nodes[:, given[0]] if given else size + np.arange(len(nodes)))
                if not given and len(parents) > CORNERS[block.shape]:
                    entries = (
                        np.tile(weights, len(nodes)),
                        (cells.repeat(len(around)), nodes[:, around].ravel()),
                    )
                    formulas.append(scipy.sparse.csr_array(entries, shape=(len(nodes), len(points))))
                    size += len(nodes)
        self.table = np.concatenate(rows)
        self._keys, first = np.unique(self._key(np.concatenate(ends)), return_index=True)
        self._middles = joined(middles)[first]
        self.extension = scipy.sparse.csr_array(
            scipy.sparse.vstack([scipy.sparse.csr_array((0, len(points))), *formulas])
        )
        """From the old points to the new ones. Those that a neighbour has made too go unused."""

    def middles(self, ends: Indices) -> Indices:
        return self._middles[np.searchsorted(self._keys, self._key(ends))]

    def _key(self, ends: Indices) -> Indices:
        return ends.min(axis=-1) * self._size + ends.max(axis=-1)


def _add_nodes(raw: RawMesh, extension: scipy.sparse.csr_array) -> None:
    """A new node is in a set that has all the nodes round it."""
    count, uses = len(raw.points), abs(extension).sign()
    added = count + np.arange(extension.shape[0])
    for pieces in raw.node_sets.values():
        pieces.append(added[uses @ ~np.isin(np.arange(count), joined(pieces)) == 0])
    for data in raw.point_data.values():
        values = np.full((count, data[0][1].shape[1]), np.nan)
        for where, given in data:
            values[where] = given
        data.append((added, extension @ values))
    raw.points = np.concatenate([raw.points, extension @ raw.points])


def _follow(raw: RawMesh, starts: Indices) -> None:
    """Give each element's sets, tags and data to its pieces, which are numbered on from `starts`."""

    def pieces(elements: Indices) -> tuple[Indices, Indices]:
        counts = np.diff(starts)[elements]
        return np.arange(counts.sum()) + (starts[elements + 1] - np.cumsum(counts)).repeat(counts), counts

    for sets in raw.element_sets.values():
        sets[:] = [pieces(members)[0] for members in sets]
    for data in (*raw.cell_data.values(), *raw.tags.values()):
        data[:] = [
            (new, values.repeat(counts, axis=0)) for old, values in data for new, counts in [pieces(old)]
        ]


def crossing_out(diagonals: Indices, inside: np.ndarray, rows: Indices) -> np.ndarray:
    """Which rows of corners have a new edge across a face or cell whose nodes are not all `inside`."""
    partial = diagonals[inside[diagonals[:, :2]].all(axis=1) & ~inside[diagonals[:, 2:]].all(axis=1), :2]
    crosses = np.zeros(len(rows), dtype=bool)
    for pair in combinations(range(rows.shape[1]), 2) if len(partial) else ():
        labels = label_rows(np.concatenate([partial, rows[:, pair]]))[0]
        crosses |= np.isin(labels[len(partial) :], labels[: len(partial)])
    return crosses
