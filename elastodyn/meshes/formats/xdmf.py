"""XDMF, as meshio, DOLFINx, legacy DOLFIN and ParaView write it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.cells import CORNERS, Indices
from elastodyn.meshes.formats.xdmf_document import Document, setting
from elastodyn.meshes.raw import RawMesh, Values, checked_indices, require_cell_count, whole

_SHAPES = {
    **{shape: shape for shape in [*CORNERS, "polygon", "polyhedron"]},
    **{"polyvertex": "vertex", "polyline": "line", "edge": "line", "tri": "triangle"},
    **{"quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"},
}
# In a mixed topology, a count of None follows the code in the array.
_MIXED = {
    **{1: ("vertex", None), 2: ("line", None), 3: ("polygon", None), 4: ("triangle", 3)},
    **{5: ("quadrilateral", 4), 6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("wedge", 6)},
    **{9: ("hexahedron", 8), 34: ("line", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6)},
    **{37: ("quadrilateral", 8), 38: ("tetrahedron", 10), 39: ("pyramid", 13), 40: ("wedge", 15)},
    **{41: ("wedge", 18), 48: ("hexahedron", 20), 49: ("hexahedron", 24), 50: ("hexahedron", 27)},
}


def read_xdmf(path: Path, encoding: str | None, points: Values | None = None) -> RawMesh:
    """All the grids of a file as one mesh. A grid with no geometry of its own uses `points`."""
    document = Document(path, encoding)
    raw = None
    for grid, is_piece in _grids(document.root):
        part = _read_grid(document, grid, points if raw is None else raw.points)
        if raw is None:
            raw = part
            continue
        is_body = part.dim == raw.dim
        if raw.absorb(part) and is_body and not is_piece and points is None:
            raise InputError(f"grid {grid.get('Name', '')!r} is a second mesh; keep one mesh in a file")
    if raw is None:
        raise InputError("it has no grid")
    for information in document.root.iter("Information"):
        # meshio keeps Gmsh's physical names here.
        for name, dim, tag in re.findall(r'<map key="(.*?)" dim="(\d)">\s*(\d+)', information.text or ""):
            raw.tag_names[int(dim), tag] = name
    return raw


def _grids(parent: Element, is_piece: bool = False) -> Iterator[tuple[Element, bool]]:
    """Each grid, and whether it is a piece of a larger one. A time series gives its last step."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if parent.tag == "Grid" and not children:
        if setting(parent, "GridType") != "collection":
            yield parent, is_piece
    elif setting(parent, "CollectionType") == "temporal":
        # Legacy DOLFIN may hold the mesh in the first step alone, which the later steps include.
        yield from _grids(children[-1], is_piece)
    else:
        for child in children:
            yield from _grids(child, is_piece or parent.tag == "Grid")


def _read_grid(document: Document, grid: Element, points: Values | None) -> RawMesh:
    topology, geometry = document.child(grid, "Topology"), document.child(grid, "Geometry")
    if topology is None:
        raise InputError(f"grid {grid.get('Name', '')!r} has no topology")
    kind = setting(topology, "TopologyType", "Type")
    if "mesh" in kind:
        raise InputError(f"structured grids ({kind}) are not supported")
    declared = setting(topology, "NumberOfElements", "Dimensions").split()
    count = require_cell_count(int(declared[0])) if declared else None
    if geometry is not None:
        points = _points(document, geometry)
    if points is None:
        raise InputError("it has no geometry; a file of facet tags goes in `facets`, beside the mesh file")
    raw = RawMesh(points)

    nodes = whole(document.array(topology), "node numbers")
    if kind == "mixed":
        elements = _add_mixed(raw, nodes.ravel())
    else:
        elements = _add_uniform(raw, topology, kind, nodes - int(topology.get("BaseOffset", 0)))
    if count is not None and count != len(elements):
        raise InputError(f"a topology declares {count:,} elements and holds {len(elements):,}")

    for attribute in grid.findall("Attribute"):
        name, centre = attribute.get("Name", "data"), setting(attribute, "Center") or "node"
        # Checkpoints of finite element functions hold coefficients in a numbering of their own.
        # Slabs and formulas belong to results, and the mesh is whole without them.
        if any(setting(item, "ItemType") not in ("", "uniform") for item in attribute.iter()):
            continue
        if centre == "node":
            raw.add_point_array(name, document.array(attribute))
        elif centre == "cell":
            raw.add_cell_array(name, elements, document.array(attribute, tags=len(elements)))
    for group in grid.findall("Set"):
        name, members = group.get("Name", "set"), setting(group, "SetType", "Type")
        if members == "node":
            raw.node_sets[name].append(checked_indices(document.array(group).ravel(), len(points), "node"))
        elif members == "cell":
            rows = checked_indices(document.array(group).ravel(), len(elements), "cell")
            raw.element_sets[name].append(elements[rows])
    return raw


def _points(document: Document, geometry: Element) -> NDArray:
    kind = setting(geometry, "GeometryType", "Type") or "xyz"
    if kind in ("x_y", "x_y_z"):
        return np.column_stack([document.values(item).ravel() for item in geometry.findall("DataItem")])
    if kind not in ("xy", "xyz"):
        raise InputError(f"geometry type {kind!r:.40} is not supported")
    values = document.array(geometry)
    return values if values.ndim == 2 and values.shape[1] in (2, 3) else values.reshape(-1, len(kind))


def _add_uniform(raw: RawMesh, topology: Element, kind: str, nodes: Indices) -> Indices:
    name = re.fullmatch(r"([a-z]+)_?(\d*)", kind)
    if not name or name[1] not in _SHAPES:
        raise InputError(f"topology type {kind!r:.40} is not supported")
    shape = _SHAPES[name[1]]
    usual = nodes.shape[1] if nodes.ndim == 2 else CORNERS.get(shape, 1)
    width = int(name[2] or topology.get("NodesPerElement") or usual)
    if width < CORNERS.get(shape, 1) or nodes.size % width:
        raise InputError(f"its {kind} topology does not have {width} nodes for each element")
    return raw.add_elements(shape, nodes.reshape(-1, width))


def _add_mixed(raw: RawMesh, values: Indices) -> Indices:
    listed = memoryview(np.ascontiguousarray(values))
    starts: dict[tuple[str, int], list[int]] = defaultdict(list)
    position = 0
    while position < len(values):
        if listed[position] not in _MIXED:
            name = "polyhedron" if listed[position] == 16 else f"type {listed[position]}"
            raise InputError(f"{name} cells are not supported")
        shape, width = _MIXED[listed[position]]
        position += 1
        if width is None:
            width = listed[position]
            position += 1
        if width < CORNERS.get(shape, 1) or position + width > len(values):
            raise InputError("its mixed topology is truncated or damaged")
        starts[shape, width].append(position)
        position += width
    for (shape, width), first in starts.items():
        raw.add_elements(shape, values[np.array(first)[:, None] + np.arange(width)])
    return np.argsort([start for first in starts.values() for start in first])
