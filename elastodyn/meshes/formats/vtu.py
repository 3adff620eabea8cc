"""VTK's XML unstructured grids."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from elastodyn.errors import InputError
from elastodyn.meshes.cells import CORNERS, Indices
from elastodyn.meshes.formats.vtu_arrays import ArrayStore
from elastodyn.meshes.raw import RawMesh, require_cell_count, whole

_CODES = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "polygon": (6, 7, 36),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "wedge": (13, 26, 31, 32, 73),
    "pyramid": (14, 27, 37, 74),
    "polyhedron": (15, 16, 41, 42),
}
_SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
_POLYGON, _LAGRANGE_HEXAHEDRON = 7, 72
# Pixels and voxels number their corners along the axes.
_REORDERED = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}


def read_vtu(path: Path, encoding: str | None) -> RawMesh:
    store = ArrayStore(path.read_bytes(), encoding)
    if store.root.get("type") != "UnstructuredGrid":
        raise InputError(f"it holds {store.root.get('type')!r:.40}, not an UnstructuredGrid")
    pieces = store.root.findall("UnstructuredGrid/Piece")
    counts = [require_cell_count(int(piece.get("NumberOfCells", 0))) for piece in pieces]
    if not require_cell_count(sum(counts)):
        raise InputError("it has no cells")
    raw, *others = (_read_piece(store, piece, n) for piece, n in zip(pieces, counts, strict=True) if n)
    for other in others:
        raw.absorb(other)
    return raw


def _read_piece(store: ArrayStore, piece: Element, count: int) -> RawMesh:
    def required(location: str) -> np.ndarray:
        array = piece.find(location)
        if array is None:
            raise InputError(f"a piece has no {location}")
        return store.values(array)

    raw = RawMesh(required("Points/DataArray"))
    connectivity, ends, codes = (
        whole(required(f"Cells/DataArray[@Name='{name}']").ravel(), name)
        for name in ("connectivity", "offsets", "types")
    )
    if len(raw.points) != int(piece.get("NumberOfPoints", 0)) or not len(ends) == len(codes) == count:
        raise InputError("a piece does not hold as many points and cells as it declares")
    widths = np.diff(ends, prepend=0)
    if widths.min() < 0 or ends[-1] != len(connectivity):
        raise InputError("its cell offsets do not match its connectivity")

    elements = np.empty(count, dtype=np.int64)
    for code in np.unique(codes).tolist():
        for width in np.unique(widths[codes == code]).tolist():
            rows = np.flatnonzero((codes == code) & (widths == width))
            nodes = connectivity[ends[rows, None] - width + np.arange(width)]
            elements[rows] = raw.add_elements(*_standard(code, nodes, store.root.get("version", "0.1")))

    for array in piece.findall("PointData/DataArray"):
        if store.is_numeric(array):
            raw.add_point_array(array.get("Name", "data"), store.values(array))
    for array in piece.findall("CellData/DataArray"):
        if store.is_numeric(array):
            raw.add_cell_array(array.get("Name", "data"), elements, store.values(array))
    return raw


def _standard(code: int, nodes: Indices, version: str) -> tuple[str, Indices]:
    if code not in _SHAPES:
        raise InputError(f"VTK cell type {code} is not supported")
    shape, width = _SHAPES[code], nodes.shape[1]
    if width < CORNERS.get(shape, 1):
        raise InputError(f"a {shape} has only {width} nodes")
    if code == _POLYGON:
        shape = {3: "triangle", 4: "quadrilateral"}.get(width, shape)
    # Format 2.1 exchanged two edges of the Lagrange hexahedron.
    if code == _LAGRANGE_HEXAHEDRON and width == 27 and float(version) < 2.1:
        nodes = nodes[:, [*range(18), 19, 18, *range(20, 27)]]
    return shape, nodes[:, _REORDERED[code]] if code in _REORDERED else nodes
