"""Cell shapes and their nodes, in the order of VTK, which every reader converts to."""

import basix
import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]

DIMENSION = {
    "vertex": 0,
    "line": 1,
    **dict.fromkeys(["triangle", "quadrilateral", "polygon"], 2),
    **dict.fromkeys(["tetrahedron", "hexahedron", "wedge", "pyramid", "polyhedron"], 3),
}
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8}
CORNERS |= {"wedge": 6, "pyramid": 5}
NODE_COUNTS = {
    "triangle": (3, 6),
    "quadrilateral": (4, 8, 9),
    "tetrahedron": (4, 10),
    "hexahedron": (8, 20, 27),
    "wedge": (6, 15, 18),
    "pyramid": (5, 13, 14),
}

Table = list[tuple[int, ...]]


def corner_table(text: str) -> Table:
    """Lists of corners, from one word of digits for each."""
    return [tuple(map(int, word)) for word in text.split()]


EDGES = {
    "triangle": corner_table("01 12 20"),
    "quadrilateral": corner_table("01 12 23 30"),
    "tetrahedron": corner_table("01 12 20 03 13 23"),
    "hexahedron": corner_table("01 12 23 30 45 56 67 74 04 15 26 37"),
    "wedge": corner_table("01 12 20 34 45 53 03 14 25"),
    "pyramid": corner_table("01 12 23 30 04 14 24 34"),
}
FACETS = EDGES | {
    "tetrahedron": corner_table("013 123 023 012"),
    "hexahedron": corner_table("0374 1265 0154 3267 0123 4567"),
    "wedge": corner_table("0143 1254 2035 012 345"),
    "pyramid": corner_table("0123 014 124 234 304"),
}
_CENTRES = {
    "quadrilateral": corner_table("0123"),
    "hexahedron": [*FACETS["hexahedron"], tuple(range(8))],
    "wedge": FACETS["wedge"][:3],
    "pyramid": FACETS["pyramid"][:1],
}


def node_parents(shape: str) -> Table:
    """For each node of the full quadratic cell, the corners that it lies midway between."""
    return [*((corner,) for corner in range(CORNERS[shape])), *EDGES[shape], *_CENTRES.get(shape, [])]


def nodes_within(shape: str, corners: tuple[int, ...], count: int) -> list[int]:
    """Which of a cell's first `count` nodes lie on the edge or face with these corners, corners first."""
    return [node for node, parents in enumerate(node_parents(shape)[:count]) if set(parents) <= set(corners)]


def basix_order(shape: str, count: int) -> list[int]:
    """The columns that turn a linear or full quadratic cell into DOLFINx's order."""
    corner = range(4) if shape in ("triangle", "tetrahedron") else [0, 1, 3, 2, 4, 5, 7, 6]
    position = {frozenset(parents): node for node, parents in enumerate(node_parents(shape))}
    entities = [entity for level in basix.topology(getattr(basix.CellType, shape)) for entity in level]
    return [position[frozenset(corner[vertex] for vertex in entity)] for entity in entities[:count]]


def label_rows(rows: Indices) -> tuple[Indices, Indices]:
    """A label for each row, shared by rows with the same nodes in any order, and each label's first row."""
    keys = np.sort(rows, axis=1)
    order = np.lexsort(keys.T)
    keys = keys[order]
    new = np.ones(len(keys), dtype=bool)
    new[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    labels = np.empty(len(keys), dtype=np.int64)
    labels[order] = np.cumsum(new) - 1
    return labels, order[new]


def find_rows(rows: Indices, table: Indices) -> Indices:
    """Where each row's nodes are a row of the table, in any order, or -1."""
    near = np.flatnonzero(np.isin(table, rows).all(axis=1))
    labels, first = label_rows(np.concatenate([table[near], rows]))
    return np.append(near, -1)[np.minimum(first[labels[len(near) :]], len(near))]


def unshared(rows: Indices) -> NDArray[np.bool_]:
    """Which rows have a set of nodes that no other row has."""
    labels, _ = label_rows(rows)
    return np.bincount(labels)[labels] == 1
