"""How Exodus numbers the sides of elements."""

import numpy as np

from elastodyn.meshes.cells import EDGES, Indices, corner_table, unshared
from elastodyn.meshes.raw import RawMesh, joined

_SIDES = EDGES | {
    "line": corner_table("01 10"),
    "tetrahedron": corner_table("013 123 032 021"),
    "hexahedron": corner_table("0154 1265 2376 0473 0321 4567"),
    "wedge": corner_table("0143 1254 0352 021 345"),
    "pyramid": corner_table("014 124 234 043 0321"),
}
# A shell's first two sides are its faces.
_SHELL_SIDES = _SIDES | {
    "triangle": corner_table("012 021") + EDGES["triangle"],
    "quadrilateral": corner_table("0123 0321") + EDGES["quadrilateral"],
}

SideSet = tuple[Indices, Indices]
"""Elements, and the number of a side of each."""


def add_side_sets(raw: RawMesh, sets: list[SideSet], shells: Indices, *, in_space: bool) -> list[Indices]:
    """Add the sides of each set as elements, and return them."""
    for shape in "triangle", "quadrilateral":
        plain = np.setdiff1d(joined([b.elements for b in raw.blocks if b.shape == shape]), shells)
        among = [
            (elements[own], sides[own]) for elements, sides in sets if (own := np.isin(elements, plain)).any()
        ]
        beyond_edges = any(sides.max() > len(EDGES[shape]) for _, sides in among)
        if beyond_edges or (among and in_space and shape == "triangle" and _as_shells(raw, plain, among)):
            shells = np.union1d(shells, plain)
    added = []
    for elements, sides in sets:
        is_shell = np.isin(elements, shells)
        facets = [
            raw.add_sides(elements[chosen & (sides == side)], side, tables)
            for chosen, tables in ((is_shell, _SHELL_SIDES), (~is_shell, _SIDES))
            for side in np.unique(sides[chosen]).tolist()
        ]
        added.append(joined(facets))
    return added


def _as_shells(raw: RawMesh, triangles: Indices, sets: list[SideSet]) -> bool:
    """Whether triangles in space whose sides go no higher than 3 are numbered as shells.

    The format says that they are, but libMesh and others number their edges from 1. The format's reading
    gives way if its faces are not whole blocks, or if only the other keeps to the boundary.
    """
    if raw.dim == 3:
        return True
    edges = raw.corners(triangles)[:, EDGES["triangle"]]
    outer = unshared(edges.reshape(-1, 2)).reshape(-1, 3)
    standard_fits = plain_fits = True
    for elements, sides in sets:
        rows = np.searchsorted(triangles, elements)
        plain_fits &= bool(outer[rows, sides - 1].all())
        if sides.min() == 3:
            standard_fits &= bool(outer[rows, 0].all())
        elif sides.max() == 3 or any(len(set(part)) < len(b.nodes) for b, part in raw.by_block(elements)):
            return False
        else:
            standard_fits = False
    return standard_fits or not plain_fits
