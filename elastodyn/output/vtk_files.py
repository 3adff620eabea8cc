"""VTK's XML formats. Arrays are streamed raw, since a writer that encodes them would copy a frame twice."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

QUADRATIC_CELLS = {"triangle": 22, "quadrilateral": 28, "tetrahedron": 24, "hexahedron": 29}

Arrays = Mapping[str, np.ndarray]


def write_piece(
    path: Path,
    shape: str,
    points: np.ndarray,
    cells: np.ndarray,
    fields: Arrays,
    of_cells: Arrays | None = None,
) -> None:
    """A .vtu file of quadratic cells, whose nodes are in VTK's order."""
    sections = {
        "Points": {"Points": points},
        "Cells": {
            "connectivity": cells.ravel(),
            "offsets": cells.shape[1] * np.arange(1, len(cells) + 1),
            "types": np.full(len(cells), QUADRATIC_CELLS[shape], dtype=np.uint8),
        },
        "PointData": fields,
        "CellData": of_cells or {},
    }
    root = _document("UnstructuredGrid")
    piece = SubElement(root[0], "Piece", NumberOfPoints=str(len(points)), NumberOfCells=str(len(cells)))
    offset = 0
    for section, arrays in sections.items():
        holder = SubElement(piece, section)
        for name, values in arrays.items():
            SubElement(holder, "DataArray", _described(name, values), format="appended", offset=str(offset))
            offset += 8 + values.nbytes
    head, closing, _ = _text(root).rpartition("</VTKFile>")
    with path.open("wb") as file:
        file.write(f'{head}<AppendedData encoding="raw">\n_'.encode())
        for arrays in sections.values():
            for values in arrays.values():
                file.write(np.uint64(values.nbytes).tobytes())
                file.write(np.ascontiguousarray(values).data)
        file.write(f"\n</AppendedData>\n{closing}\n".encode())


def index_of_pieces(pieces: Sequence[str], points: np.ndarray, fields: Arrays, of_cells: Arrays) -> str:
    """The text of a .pvtu file."""
    root = _document("PUnstructuredGrid")
    root[0].set("GhostLevel", "0")
    for section, arrays in {
        "PPoints": {"Points": points},
        "PPointData": fields,
        "PCellData": of_cells,
    }.items():
        holder = SubElement(root[0], section)
        for name, values in arrays.items():
            SubElement(holder, "PDataArray", _described(name, values))
    for piece in pieces:
        SubElement(root[0], "Piece", Source=piece)
    return _text(root)


def collection(frames: Sequence[tuple[float, str]]) -> str:
    """The text of a .pvd file."""
    root = _document("Collection")
    root[0].extend(_data_set(t, name) for t, name in frames)
    return _text(root)


def collection_entry(t: float, name: str) -> str:
    return ElementTree.tostring(_data_set(t, name), encoding="unicode")


def _data_set(t: float, name: str) -> Element:
    return Element("DataSet", timestep=str(t), part="0", file=name)


def _document(kind: str) -> Element:
    order = f"{sys.byteorder.capitalize()}Endian"
    root = Element("VTKFile", type=kind, version="1.0", byte_order=order, header_type="UInt64")
    SubElement(root, kind)
    return root


def _described(name: str, values: np.ndarray) -> dict[str, str]:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind]
    components = {"NumberOfComponents": str(values.shape[1])} if values.ndim > 1 else {}
    return {"type": f"{kind}{8 * values.itemsize}", "Name": name, **components}


def _text(root: Element) -> str:
    ElementTree.indent(root)
    return '<?xml version="1.0"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
