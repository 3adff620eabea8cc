"""Element sets and node sets, turned into the cells, facets, edges and vertices of the body."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.cells import (
    CORNERS,
    DIMENSION,
    EDGES,
    FACETS,
    Indices,
    Table,
    find_rows,
    label_rows,
    node_parents,
    nodes_within,
)
from elastodyn.meshes.raw import RawMesh, joined
from elastodyn.meshes.splitting import crossing_out

# By dimension: the indices of cells, or a row of corner nodes for each lower entity.
# Under minus a dimension are the entities of which only the node in the middle is meant.
Region = dict[int, Indices]
Regions = dict[str, Region]


@dataclass(frozen=True)
class Body:
    """The distinct cells of a mesh. `cell_of_element` is -1 for elements that are not among them."""

    shape: str
    cells: Indices
    cell_of_element: Indices
    diagonals: Indices | None = None
    """The edges that splitting has added."""

    @property
    def dim(self) -> int:
        return DIMENSION[self.shape]

    @cached_property
    def facets(self) -> Indices:
        """A label for each facet of each cell, which neighbours share."""
        return label_rows(self.corners(self.dim - 1))[0].reshape(len(self.cells), -1)

    @cached_property
    def cells_per_facet(self) -> Indices:
        return np.bincount(self.facets.ravel())[self.facets]

    @cached_property
    def boundary(self) -> Indices:
        """All the nodes of each boundary facet, corners first."""
        outer = self.cells_per_facet == 1
        sides = enumerate(self.local_nodes(self.dim - 1))
        return np.concatenate([self.cells[outer[:, side]][:, nodes] for side, nodes in sides])

    def table(self, dim: int) -> Table:
        corners = tuple(range(CORNERS[self.shape]))
        if dim == self.dim:
            return [corners]
        if dim == 0:
            return [(corner,) for corner in corners]
        return EDGES[self.shape] if dim == 1 else FACETS[self.shape]

    def local_nodes(self, dim: int) -> list[list[int]]:
        return [nodes_within(self.shape, corners, self.cells.shape[1]) for corners in self.table(dim)]

    def corners(self, dim: int) -> Indices:
        """The corners of every cell's entities of one dimension."""
        table = self.table(dim)
        return self.cells[:, table].reshape(-1, len(table[0]))


def find_regions(raw: RawMesh, body: Body, own_elements: int) -> tuple[Regions, Regions]:
    """The regions that have any part in the body, and the interiors of those that are node sets.

    Stray points, lines and faces are left out.
    """
    regions = _element_regions(raw, body, own_elements)
    for name, region in list(regions.items()):
        # Each dimension has tag numbers of its own, so point 1 is no part of surface 1.
        if name.lstrip("-").isdigit():
            for dim in sorted(dim for dim in region if dim < body.dim)[:-1]:
                regions[f"{name}.{('points', 'edges')[dim]}"] = {dim: region.pop(dim)}

    spelling = {name.casefold(): name for name in regions}
    interiors: Regions = {}
    for name, pieces in raw.node_sets.items():
        entities, interior = _node_set_entities(body, joined(pieces), len(raw.points))
        if entities or interior:
            name = name if name in regions else spelling.get(name.casefold(), name)
            if body.dim - 1 in regions.get(name, {}):
                if not interior and _same_facets(entities, regions[name][body.dim - 1], body.dim - 1):
                    continue
                name += ".nodes"
            region = regions.setdefault(name, {})
            for dim, rows in entities.items():
                region[dim] = np.concatenate([region.get(dim, rows[:0]), rows])
            if interior:
                interiors[name] = interior
    return regions, interiors


def _same_facets(entities: Region, facets: Indices, dim: int) -> bool:
    if set(entities) != {dim} or len(entities[dim]) != len(facets):
        return False
    return bool((find_rows(entities[dim], facets) >= 0).all())


def _element_regions(raw: RawMesh, body: Body, own_elements: int) -> Regions:
    sets = {name: np.unique(joined(pieces)) for name, pieces in raw.element_sets.items()}
    grouped = np.zeros(raw.element_count, dtype=bool)
    grouped[joined(list(sets.values()))] = True
    if own_elements < raw.element_count and not grouped[own_elements:].any():
        raise InputError("the facet file has no integer tags")

    regions: Regions = {name: {} for name in sets}
    placed = body.cell_of_element >= 0
    for dim in range(body.dim, -1, -1):
        width = len(body.table(dim)[0])
        blocks = [b for b in raw.blocks if b.dim == dim and CORNERS.get(b.shape) == width]
        if not blocks:
            continue
        elements = joined([block.elements for block in blocks])
        wanted = (grouped & ~placed)[elements]
        rows = np.concatenate([block.nodes[:, :width] for block in blocks])[wanted]
        table = body.corners(dim)
        entity = body.cell_of_element if dim == body.dim else np.full(raw.element_count, -1)
        entity[elements[wanted]] = find_rows(rows, table)
        placed |= entity >= 0
        for name, members in sets.items():
            found = np.unique(entity[members])
            if len(found := found[found >= 0]):
                regions[name][dim] = found if dim == body.dim else table[found]

    strays = [b for b in raw.blocks if b.start >= own_elements and b.dim >= body.dim - 1]
    if lost := sum(int((grouped & ~placed)[block.elements].sum()) for block in strays):
        raise InputError(f"{lost:,} tagged elements of the facet file are not in the mesh")
    return {name: region for name, region in regions.items() if region}


def _node_set_entities(body: Body, nodes: Indices, point_count: int) -> tuple[Region, Region]:
    """The boundary facets within a node set, then edges and vertices for the corners that those miss.

    Second comes its interior: the cells and inner facets that it fills, and its mid-side nodes. A set of
    whole boundary facets has none, although a corner's cell may have all its nodes there.
    """
    inside = np.zeros(point_count, dtype=bool)
    inside[nodes] = True
    corners = CORNERS[body.shape]
    near = np.flatnonzero(inside[body.cells].any(axis=1))
    cells = body.cells[near]
    # Some tools list only the corner nodes of second-order cells.
    corners_only = not inside[cells[:, corners:]].any()

    def is_within(rows: Indices, width: int) -> NDArray[np.bool_]:
        within = inside[rows[:, :width] if corners_only else rows].all(axis=1)
        if body.diagonals is not None:
            within[within] = ~crossing_out(body.diagonals, inside, rows[within, :width])
        return within

    facet_dim, facet_width = body.dim - 1, len(body.table(body.dim - 1)[0])
    facets = body.boundary[is_within(body.boundary, facet_width)]
    entities = {facet_dim: facets[:, :facet_width]}
    missed = inside.copy()
    missed[facets] = False

    def reaching_missed(dim: int) -> Indices:
        width = len(body.table(dim)[0])
        rows = np.concatenate([cells[:, local] for local in body.local_nodes(dim)])
        rows = rows[is_within(rows, width) & missed[rows[:, :width]].any(axis=1), :width]
        return rows[label_rows(rows)[1]]

    vertices = np.unique(cells[:, :corners])
    filled = near[is_within(cells, corners)]
    # A part that is one cell thick has no inner node. There, filled cells lie behind nearly all the facets.
    backed = np.count_nonzero(body.cells_per_facet[filled] == 1)
    is_volume = missed[body.cells[filled, :corners]].any() or backed > 0.75 * len(entities[facet_dim])
    interior = {body.dim: filled if is_volume else filled[:0], facet_dim: reaching_missed(facet_dim)}
    if missed[cells].any() or _not_empty(interior):
        interior |= _middles(body, cells, inside)
    # In the plane, an inner edge beside boundary facets would stop the region from carrying a load.
    if body.dim == 3 or not len(entities[1]):
        entities[1] = reaching_missed(1)
        missed[entities[1]] = False
    entities[0] = vertices[missed[vertices], None]
    return _not_empty(entities), _not_empty(interior)


def _middles(body: Body, cells: Indices, inside: NDArray[np.bool_]) -> Region:
    """The edges, faces and cells that have a node of the set in their middle."""
    parents = node_parents(body.shape)[: cells.shape[1]]
    found = {}
    for dim in 1, 2, 3:
        nodes = [node for node, corners in enumerate(parents) if len(corners) == 2**dim]
        if nodes:
            rows = cells[:, [parents[node] for node in nodes]][inside[cells[:, nodes]]]
            found[-dim] = rows[label_rows(rows)[1]]
    return found


def _not_empty(region: Region) -> Region:
    return {dim: rows for dim, rows in region.items() if len(rows)}
