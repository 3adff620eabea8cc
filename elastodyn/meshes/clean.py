"""From a raw mesh to checked arrays that DOLFINx can take."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.meshes import cells as shapes
from elastodyn.meshes.cells import CORNERS, NODE_COUNTS, Indices
from elastodyn.meshes.groups import Body, Regions, find_regions
from elastodyn.meshes.omissions import Omission
from elastodyn.meshes.raw import RawMesh, Values, joined, require_cell_count, require_finite
from elastodyn.meshes.serendipity import complete
from elastodyn.meshes.splitting import split_mixed
from elastodyn.meshes.tags import add_tag_sets

# Single precision leaves this much noise, relative to the mesh's size, in a constant z.
_PLANAR = 1e-6


@dataclass(frozen=True)
class CleanMesh:
    """One kind of cell in DOLFINx's node order, with no unused point."""

    shape: str
    points: Values
    cells: Indices
    facets: Indices
    """A label for each facet of each cell, which neighbours share."""
    regions: Regions
    interiors: Regions
    point_data: dict[str, Values]
    cell_data: dict[str, Values]
    omissions: list[Omission]
    section: str | None
    thickness: float | None
    split: str | None
    ties: tuple[tuple[str, str, str], ...]


def clean(raw: RawMesh, scale: float, own_elements: int) -> CleanMesh:
    """Check and tidy a mesh. Elements after the first `own_elements` only mark parts of it."""
    require_finite(raw.points)
    if split := split_mixed(raw, own_elements):
        own_elements = split.own_elements
    body = dataclasses.replace(_body(raw, own_elements), diagonals=split and split.diagonals)
    add_tag_sets(raw)
    regions, interiors = find_regions(raw, body, own_elements)

    used, compact = np.unique(body.cells, return_inverse=True)
    renumber = np.full(len(raw.points), -1)
    renumber[used] = np.arange(len(used))
    for region in (*regions.values(), *interiors.values()):
        region.update({dim: renumber[nodes] for dim, nodes in region.items() if dim < body.dim})
    cells, extend = complete(body.shape, compact.reshape(body.cells.shape), len(used))

    points = extend @ _coordinates(raw.points[used], body.dim) * scale
    require_finite(points)
    point_data = {
        name: extend @ values for name, values in _fields(raw.point_data, renumber, len(used)).items()
    }
    return CleanMesh(
        body.shape,
        points,
        np.ascontiguousarray(cells[:, shapes.basix_order(body.shape, cells.shape[1])]),
        body.facets,
        regions,
        interiors,
        point_data,
        _fields(raw.cell_data, body.cell_of_element, len(cells)),
        raw.omissions,
        raw.section,
        raw.thickness,
        split and split.text,
        raw.ties,
    )


def _body(raw: RawMesh, own_elements: int) -> Body:
    own = [block for block in raw.blocks if block.start < own_elements]
    dim = max((block.dim for block in own), default=0)
    if dim < 2:
        raise InputError("it has no triangles, quadrilaterals, tetrahedra or hexahedra")
    blocks = [block for block in own if block.dim == dim]
    shape = _only_shape({(block.shape, block.nodes.shape[1]) for block in blocks})
    listed = np.concatenate([block.nodes for block in blocks])

    # A file may list a cell once for each group that it is in.
    labels, first = shapes.label_rows(listed[:, : CORNERS[shape]])
    kept = np.sort(first)
    require_cell_count(len(kept))
    cell_of_element = np.full(raw.element_count, -1)
    cell_of_element[joined([block.elements for block in blocks])] = np.searchsorted(kept, first)[labels]
    body = Body(shape, listed[kept], cell_of_element)
    _require_conforming(body, raw.points)
    return body


def _only_shape(kinds: set[tuple[str, int]]) -> str:
    if len(kinds) > 1:
        names = " and ".join(f"{count}-node {shape}" for shape, count in sorted(kinds))
        raise InputError(
            f"it mixes {names} cells; mesh the body with one order, and no polygons or polyhedra"
        )
    ((shape, count),) = kinds
    if shape not in NODE_COUNTS:
        raise InputError(
            f"{shape} cells are not supported; use triangles, quadrilaterals, tetrahedra, hexahedra or wedges"
        )
    if count not in NODE_COUNTS[shape]:
        valid = " or ".join(map(str, NODE_COUNTS[shape]))
        raise InputError(
            f"{count}-node {shape} cells are not supported; use first or second order ({valid} nodes)"
        )
    return shape


def _require_conforming(body: Body, points: Values) -> None:
    """Refuse the connectivity that DOLFINx cannot build a topology from."""
    ordered = np.sort(body.cells, axis=1)
    faults = {
        f"is degenerate: it repeats a node, as a collapsed {body.shape} does": (
            ordered[:, 1:] == ordered[:, :-1]
        ),
        "does not share its second-order nodes with its neighbours": _mismatched(body, len(points)),
        "overlaps others: more than two cells share a facet": body.cells_per_facet > 2,
    }
    if body.dim == 2:
        # A branching shell is better described by its being off the plane.
        _coordinates(points[body.cells.ravel()], body.dim)
    for fault, where in faults.items():
        if where.any():
            centre = points[body.cells[where.any(axis=1).argmax()]].mean(axis=0)[: body.dim]
            raise InputError(f"the cell near ({', '.join(f'{x:.6g}' for x in centre)}) {fault}")


def _mismatched(body: Body, point_count: int) -> NDArray[np.bool_]:
    """Where nodes fail to pair off one to one with the corners, edges, faces and cells that they lie in."""
    parents = shapes.node_parents(body.shape)[: body.cells.shape[1]]
    entities, count = body.cells.copy(), point_count
    for size in sorted({len(corners) for corners in parents} - {1}):
        columns = [node for node, corners in enumerate(parents) if len(corners) == size]
        labels, first = shapes.label_rows(
            body.cells[:, [parents[node] for node in columns]].reshape(-1, size)
        )
        entities[:, columns] = count + labels.reshape(-1, len(columns))
        count += len(first)
    node_of, entity_of = np.empty(count, dtype=np.int64), np.empty(point_count, dtype=np.int64)
    node_of[entities], entity_of[body.cells] = body.cells, entities
    return (node_of[entities] != body.cells) | (entity_of[body.cells] != entities)


def _coordinates(points: Values, dim: int) -> Values:
    extent = np.ptp(points, axis=0)
    if dim == 2 and extent[2] > _PLANAR * extent.max():
        raise InputError(
            "it is a shell or surface mesh: it has no volume cells, and z is not constant. Mesh the volume "
            "(in Gmsh, also put it in a physical group), or lay a plane mesh parallel to the x-y plane"
        )
    return points[:, :dim]


def _fields(data: dict[str, list[tuple[Indices, Values]]], target: Indices, count: int) -> dict[str, Values]:
    """Scalars and vectors, with each row moved to its target. Rows that get no value are NaN."""
    fields: dict[str, Values] = {}
    for name, pieces in data.items():
        for where, values in pieces:
            kept = target[where] >= 0
            if kept.any() and values.shape[1] <= 3:
                if name not in fields:
                    fields[name] = np.full((count, values.shape[1]), np.nan)
                if fields[name].shape[1] != values.shape[1]:
                    raise InputError(f"field {name!r} is given with different numbers of components")
                fields[name][target[where][kept]] = values[kept]
    return fields
