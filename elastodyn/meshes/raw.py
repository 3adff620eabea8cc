"""A mesh as its file gives it, before any check."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.cells import CORNERS, DIMENSION, Indices, Table
from elastodyn.meshes.domain import MAX_CELLS
from elastodyn.meshes.omissions import Omission

Values = NDArray[np.float64]

# Points in two files are the same within this fraction of the mesh's size: six digits are common.
SAME_POINT = 1e-5


@dataclass(frozen=True)
class Block:
    """Elements of one shape. They are numbered on from `start`."""

    shape: str
    nodes: Indices
    start: int

    @property
    def dim(self) -> int:
        return DIMENSION[self.shape]

    @property
    def elements(self) -> Indices:
        return np.arange(self.start, self.start + len(self.nodes))


class RawMesh:
    """Points, elements of any dimension, and the sets and data on them. Indices start at zero."""

    def __init__(self, points: NDArray) -> None:
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
            raise InputError("points must have two or three coordinates")
        self.points: Values = np.pad(points.astype(np.float64), [(0, 0), (0, 3 - points.shape[1])])
        self.blocks: list[Block] = []
        self.element_count = 0
        self.element_sets: dict[str, list[Indices]] = defaultdict(list)
        self.node_sets: dict[str, list[Indices]] = defaultdict(list)
        # Data come in pieces: the indices that they cover, and a row of values for each.
        self.point_data: dict[str, list[tuple[Indices, Values]]] = defaultdict(list)
        self.cell_data: dict[str, list[tuple[Indices, Values]]] = defaultdict(list)
        self.tags: dict[str, list[tuple[Indices, NDArray]]] = defaultdict(list)
        self.tag_names: dict[tuple[int, str], str] = {}
        self.omissions: list[Omission] = []
        self.section: str | None = None
        self.thickness: float | None = None
        self.ties: tuple[tuple[str, str, str], ...] = ()

    @property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks), default=0)

    def add_elements(self, shape: str, nodes: NDArray) -> Indices:
        """Add elements whose nodes are in VTK's order, and return their indices."""
        block = Block(shape, checked_indices(nodes, len(self.points), "node"), self.element_count)
        if len(nodes):
            self.blocks.append(block)
            self.element_count += len(nodes)
        return block.elements

    def add_sides(self, elements: Indices, side: int, tables: Mapping[str, Table]) -> Indices:
        """Add one side of some elements as elements of their own. The tables count sides from one."""
        added = [np.empty(0, dtype=np.int64)]
        for block, rows in list(self.by_block(elements)):
            if block.shape not in tables:
                continue
            if not 1 <= side <= len(tables[block.shape]):
                raise InputError(f"a surface uses side {side} of a {block.shape}, which has no such side")
            corners = tables[block.shape][side - 1]
            if len(corners) == CORNERS[block.shape]:
                added.append(block.start + rows)  # A shell's face is the shell itself.
                continue
            shape = {2: "line", 3: "triangle", 4: "quadrilateral"}[len(corners)]
            added.append(self.add_elements(shape, block.nodes[rows][:, corners]))
        return np.concatenate(added)

    def name_sets(self, kinds: Mapping[str, Mapping[str, list[Indices]]]) -> None:
        """Add sets of several kinds. One whose name and dimension an earlier kind has becomes NAME.KIND."""
        taken: set[tuple[str, int]] = set()
        for kind, sets in kinds.items():
            claims = {
                name: {(name, block.dim) for block, _ in self.by_block(joined(members))}
                for name, members in sets.items()
            }
            for name, members in sets.items():
                self.element_sets[f"{name}.{kind}" if claims[name] & taken else name] += members
            taken.update(*claims.values())

    def corners(self, elements: Indices) -> Indices:
        """A row for each element, with its corners and then -1."""
        table = np.full((len(elements), max(CORNERS.values())), -1)
        for block, rows in self.by_block(elements):
            width = CORNERS.get(block.shape, 0)
            here = (block.start <= elements) & (elements < block.start + len(block.nodes))
            table[here, :width] = block.nodes[rows, :width]
        return table

    def by_block(self, elements: Indices) -> Iterator[tuple[Block, Indices]]:
        """The blocks that hold these elements, with their rows in each."""
        owners = np.searchsorted([block.start for block in self.blocks], elements, side="right") - 1
        for owner in np.unique(owners):
            block = self.blocks[owner]
            yield block, elements[owners == owner] - block.start

    def add_point_array(self, name: str, values: NDArray) -> None:
        if values.dtype.kind == "f":
            self.point_data[name].append((np.arange(len(self.points)), _rows(name, values, len(self.points))))

    def add_cell_array(self, name: str, elements: Indices, values: NDArray) -> None:
        """Whole numbers are tags, and floats are a field. Facets carry no field, so theirs may be tags."""
        rows = _rows(name, values, len(elements))
        if values.dtype.kind == "f":
            self.cell_data[name].append((elements, rows))
        if rows.shape[1] == 1 and values.dtype.kind in "iubf":
            self.tags[name].append((elements, rows[:, 0]))

    def absorb(self, other: "RawMesh") -> int:
        """Add another mesh, joined to this one where points coincide. Returns how many points are new."""
        nodes = self.locate(other.points)
        new = np.flatnonzero(nodes < 0)
        nodes[new] = len(self.points) + np.arange(len(new))
        self.points = np.concatenate([self.points, other.points[new]])
        shift = self.element_count
        for block in other.blocks:
            self.add_elements(block.shape, nodes[block.nodes])
        for name, sets in other.element_sets.items():
            self.element_sets[name] += [members + shift for members in sets]
        for name, sets in other.node_sets.items():
            self.node_sets[name] += [nodes[members] for members in sets]
        for name, pieces in other.point_data.items():
            self.point_data[name] += [(nodes[where], values) for where, values in pieces]
        for mine, theirs in (self.cell_data, other.cell_data), (self.tags, other.tags):
            for name, pieces in theirs.items():
                mine[name] += [(where + shift, values) for where, values in pieces]
        self.tag_names |= other.tag_names
        return len(new)

    def locate(self, points: Values) -> Indices:
        """Which of this mesh's points each of these is, or -1."""
        require_finite(self.points)
        require_finite(points)
        if not len(self.points):
            return np.full(len(points), -1)
        tolerance = SAME_POINT * np.ptp(self.points, axis=0).max()
        # Equal numbering comes first, because it tells apart the coincident points of a crack.
        if points.shape == self.points.shape and abs(points - self.points).max() <= tolerance:
            return np.arange(len(points))
        used = np.zeros(len(self.points), dtype=bool)
        for block in self.blocks:
            used[block.nodes] = True
        distance, nearest = scipy.spatial.KDTree(self.points[used]).query(points)
        return np.where(distance <= tolerance, np.append(np.flatnonzero(used), -1)[nearest], -1)


class Numbering:
    """The labels that a file gives its nodes or elements, which may have gaps and any order."""

    def __init__(self, labels: ArrayLike, what: str) -> None:
        self.what = what
        self.order = np.argsort(labels, kind="stable")
        self.labels = np.asarray(labels, dtype=np.int64)[self.order]

    def require_distinct(self) -> "Numbering":
        repeated = self.labels[1:][self.labels[1:] == self.labels[:-1]]
        if len(repeated):
            raise InputError(f"{self.what} {repeated[0]} is defined twice")
        return self

    def moved(self, targets: Indices) -> "Numbering":
        """The same labels for other positions. Those whose target is -1 are dropped."""
        positions = targets[self.order]
        moved = Numbering(self.labels[positions >= 0], self.what)
        moved.order = positions[positions >= 0]
        return moved

    def has(self, labels: Indices) -> NDArray[np.bool_]:
        if not len(self.labels):
            return np.zeros(labels.shape, dtype=bool)
        return self.labels.take(np.searchsorted(self.labels, labels), mode="clip") == labels

    def positions(self, labels: Indices) -> Indices:
        missing = labels[~self.has(labels)]
        if len(missing):
            raise InputError(f"{self.what} {missing[0]} is used but not defined")
        return self.order[np.searchsorted(self.labels, labels)]


def joined(pieces: list[Indices]) -> Indices:
    return np.concatenate([np.empty(0, dtype=np.int64), *pieces])


def whole(values: NDArray, what: str) -> Indices:
    if values.dtype.kind == "f" and not ((abs(values) < 2.0**53) & (values == np.round(values))).all():
        raise InputError(f"{what} must be whole numbers")
    return values.astype(np.int64, copy=False)


def checked_indices(values: NDArray, count: int, what: str) -> Indices:
    indices = whole(values, f"{what} numbers")
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise InputError(f"it refers to a {what} that is not among its {count:,} {what}s")
    return indices


def require_finite(points: Values) -> None:
    if not np.isfinite(points).all():
        raise InputError("a coordinate is NaN or infinite")


def require_cell_count(count: int) -> int:
    if not 0 <= count <= MAX_CELLS:
        raise InputError(f"it declares {count:,} cells, and the limit is {MAX_CELLS:,}")
    return count


def require_storable(what: str, size: int, stored: int) -> None:
    """Refuse an array of `size` bytes that no compression could fit into `stored` bytes."""
    if size > 10**7 + 2000 * stored:
        raise InputError(f"{what} declares {size:,} bytes, far more than the file holds")


def _rows(name: str, values: NDArray, count: int) -> NDArray:
    if not count:
        return values.reshape(0, 1)
    if values.size % count or not values.size or (values.ndim > 1 and len(values) != count):
        raise InputError(f"array {name!r} has {values.size:,} values for {count:,} points or cells")
    return values.reshape(count, -1)
