"""Gmsh 2.2 and 4.1, ASCII and binary."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from elastodyn.errors import InputError
from elastodyn.meshes.cells import DIMENSION, Indices, find_rows, label_rows
from elastodyn.meshes.formats.gmsh_stream import Section, open_parts
from elastodyn.meshes.raw import Numbering, RawMesh, Values, joined, require_cell_count
from elastodyn.meshes.tags import split_by_tag

# Each shape's element types, with their numbers of nodes.
_NODES_BY_TYPE = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84, 137: 16},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125, 94: 216, 99: 32},
    "wedge": {6: 6, 18: 15, 13: 18, 90: 40, 91: 75},
    "pyramid": {7: 5, 19: 13, 14: 14, 118: 30, 119: 55},
}
_TYPES = {code: (shape, count) for shape, types in _NODES_BY_TYPE.items() for code, count in types.items()}
_HEX20 = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_TO_VTK = {11: [*range(8), 9, 8], 17: _HEX20, 12: [*_HEX20, 22, 23, 21, 24, 20, 25, 26]}
_WEDGE15, _PYRAMID13 = [*range(7), 9, 7, 12, 14, 13, 8, 10, 11], [*range(6), 8, 10, 6, 7, 9, 11, 12]
_TO_VTK |= {18: _WEDGE15, 13: [*_WEDGE15, 15, 17, 16], 19: _PYRAMID13, 14: [*_PYRAMID13, 13]}

# An element type, the elements' labels and nodes, and the rows that each physical tag covers.
_Elements = tuple[int, Indices, Indices, dict[str, Indices]]
_Physicals = dict[tuple[int, int], list[int]]


def read_gmsh(path: Path, encoding: str | None) -> RawMesh:
    (version, sections), *appended = open_parts(path.read_bytes(), encoding)
    raw, nodes, elements = _mesh(version, sections)
    _add_views(raw, sections, nodes, elements)
    for version, sections in appended:
        # Gmsh writes the mesh again before each view that it appends, perhaps with other labels.
        if sections["Nodes"] or sections["ParametricNodes"]:
            copy, nodes, elements = _mesh(version, sections)
            node_of, element_of = _matches(raw, copy)
            nodes, elements = nodes.moved(node_of), elements.moved(element_of)
        _add_views(raw, sections, nodes, elements)
    return raw


def _mesh(version: int, sections: dict[str, list[Section]]) -> tuple[RawMesh, Numbering, Numbering]:
    """The mesh, and the labels of its nodes and of its elements."""
    node_sections = sections["Nodes"] + sections["ParametricNodes"]
    for required, given in ("Nodes", node_sections), ("Elements", sections["Elements"]):
        if not given:
            raise InputError(f"it has no ${required} section, so it is truncated or holds no mesh")

    physicals: _Physicals = {}
    if version == 4:
        for section in sections["Entities"] + sections["PartitionedEntities"]:
            physicals |= _entities(section)
    nodes = [part for section in node_sections for part in _nodes(section, version)]
    raw = RawMesh(np.concatenate([np.empty((0, 3)), *(points for _, points in nodes)]))
    node_numbers = Numbering(joined([labels for labels, _ in nodes]), "node").require_distinct()

    names = {key: name for section in sections["PhysicalNames"] for key, name in _names(section).items()}
    element_labels = []
    for section in sections["Elements"]:
        blocks = _elements_4(section, physicals) if version == 4 else _elements_2(section)
        for code, labels, connectivity, groups in blocks:
            shape = _TYPES[code][0]
            ordered = connectivity[:, _TO_VTK[code]] if code in _TO_VTK else connectivity
            elements = raw.add_elements(shape, node_numbers.positions(ordered))
            element_labels.append(labels)
            for tag, rows in groups.items():
                for name in dict.fromkeys([names.get((DIMENSION[shape], tag), tag), tag]):
                    raw.element_sets[name].append(elements[rows])
    return raw, node_numbers, Numbering(joined(element_labels), "element")


def _matches(raw: RawMesh, copy: RawMesh) -> tuple[Indices, Indices]:
    """Where the nodes and the cells of a copy are in the mesh, or -1. Either may be a part of the other."""
    node_of = raw.locate(copy.points)
    own, copied = (joined([b.elements for b in mesh.blocks if b.dim == raw.dim]) for mesh in (raw, copy))
    corners = copy.corners(copied)
    found = find_rows(np.where(corners < 0, -1, node_of[corners]), table := raw.corners(own))
    if (found < 0).any() and len(np.unique(found[found >= 0])) < len(label_rows(table)[1]):
        raise InputError("a second, different mesh is appended to it; keep one mesh in a file")
    element_of = np.full(copy.element_count, -1)
    element_of[copied] = np.append(own, -1)[found]
    return node_of, element_of


def _add_views(
    raw: RawMesh, sections: dict[str, list[Section]], nodes: Numbering, elements: Numbering
) -> None:
    for kind, data, numbering in (
        ("NodeData", raw.point_data, nodes),
        ("ElementData", raw.cell_data, elements),
    ):
        for section in sections[kind]:
            name, labels, values = _data(section)
            known = numbering.has(labels)
            data[name].append((numbering.positions(labels[known]), values[known]))


def _names(section: Section) -> dict[tuple[int, str], str]:
    names = {}
    for _ in range(section.count_line()):
        line = section.line()
        entry = re.fullmatch(r'(\d)\s+-?(\d+)\s+"?(.*?)"?', line)
        if not entry:
            raise InputError(f"$PhysicalNames has the line {line!r:.60}, not a dimension, a tag and a name")
        if entry[3].strip():
            names[int(entry[1]), entry[2]] = entry[3].strip()
    return names


def _entities(section: Section) -> _Physicals:
    partitioned = section.name == "PartitionedEntities"
    if partitioned:
        section.one("size")
        section.take("int", 2 * section.one("size"))
    physicals = {}
    for dim, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            tag, parent_dim = section.one("int"), dim
            if partitioned:
                parent_dim = section.take("int", 2)[0]
                section.take("int", section.one("size"))
            section.take("float", 6 if dim else 3)
            # A negative tag only reverses the orientation.
            tags = abs(section.take("int", section.one("size"))).tolist()
            # A cut between partitions inherits the tags of the volume that it runs through.
            physicals[dim, tag] = tags if parent_dim == dim else []
            if dim:
                section.take("int", section.one("size"))
    return physicals


def _nodes(section: Section, version: int) -> list[tuple[Indices, Values]]:
    parts = []
    if section.name == "ParametricNodes":
        total = section.count_line()
        for _ in range(total):
            labels, points, entity = section.records(1, ("int", 1), ("float", 3), ("int", 2))
            # A node on a curve has one parameter, one on a surface has two, and others have none.
            section.take("float", entity[0, 0] % 3)
            parts.append((labels[:, 0], points))
    elif version == 2:
        total = section.count_line()
        labels, points = section.records(total, ("int", 1), ("float", 3))
        parts.append((labels[:, 0], points))
    else:
        blocks, total, _, _ = section.take("size", 4).tolist()
        for _ in range(blocks):
            dim, _, parametric = section.take("int", 3).tolist()
            labels = section.take("size", section.one("size"))
            (points,) = section.records(len(labels), ("float", 3 + dim * bool(parametric)))
            parts.append((labels, points[:, :3]))
    section.require_end()
    if sum(len(labels) for labels, _ in parts) != total:
        raise section.miscounted()
    return parts


def _elements_4(section: Section, physicals: _Physicals) -> list[_Elements]:
    blocks, total, _, _ = section.take("size", 4).tolist()
    require_cell_count(total)
    parts = []
    for _ in range(blocks):
        dim, entity, code = section.take("int", 3).tolist()
        labels, nodes = section.records(section.one("size"), ("size", 1), ("size", _node_count(code)))
        groups = {str(tag): np.arange(len(nodes)) for tag in physicals.get((dim, entity), [])}
        parts.append((code, labels[:, 0], nodes, groups))
    section.require_end()
    if sum(len(part[1]) for part in parts) != total:
        raise section.miscounted()
    return parts


def _elements_2(section: Section) -> list[_Elements]:
    remaining = require_cell_count(section.count_line())
    values = section.remaining_integers()
    listed = memoryview(np.ascontiguousarray(values))
    binary = section.binary_types is not None
    before_tags = 1 if binary else 3
    starts: dict[tuple[int, int], list[int]] = defaultdict(list)
    position = 0
    while remaining > 0 and position + 3 <= len(values):
        if binary:
            code, count, tags = listed[position : position + 3]
            position += 3
        else:
            code, count, tags = listed[position + 1], 1, listed[position + 2]
        width = before_tags + tags + _node_count(code)
        if tags < 0 or count < 0 or position + count * width > len(values):
            raise section.miscounted()
        starts[code, tags].extend(range(position, position + count * width, width))
        position += count * width
        remaining -= count
    if remaining or position != len(values):
        raise section.miscounted()

    parts = []
    for (code, tags), positions in starts.items():
        first = np.array(positions, dtype=np.int64)
        nodes = values[first[:, None] + before_tags + tags + np.arange(_node_count(code))]
        groups = split_by_tag(np.arange(len(first)), abs(values[first + before_tags])) if tags else {}
        groups.pop("0", None)
        parts.append((code, values[first], nodes, groups))
    return parts


def _node_count(code: int) -> int:
    if code not in _TYPES:
        raise InputError(f"Gmsh element type {code} is not supported; use first or second order")
    return _TYPES[code][1]


def _data(section: Section) -> tuple[str, Indices, Values]:
    strings = [section.line().strip('"') for _ in range(section.count_line())]
    for _ in range(section.count_line()):
        section.line()
    _, components, count, *_ = [section.count_line() for _ in range(section.count_line())]
    labels, values = section.records(count, ("int", 1), ("float", components))
    return (strings and strings[0]) or section.name, labels[:, 0], values
