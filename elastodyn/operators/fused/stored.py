"""Products with tables stored at the quadrature points, at the same small cost for every material."""

from functools import cached_property

import numpy as np

from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.operators.fused.layout import aligned, c_sources, element_header, kernel_order
from elastodyn.plumbing.jit import Library

# Groups in one stage of the Schur kernel.
_STAGE = 4


class StoredCells:
    """Some cells, in the groups of stored.h. Those with nodes that another rank has too come first."""

    def __init__(self, model: Model, cells: np.ndarray, stored_type: str = "float") -> None:
        self._model, element, vectors = model, model.element, model.vectors
        self._dtype = np.float32 if stored_type == "float" else np.float64
        sources = c_sources() | {"element.h": element_header(model, stored_type, {})}
        self.library = Library(model.comm, sources, main="stored.c", header="stored.h")
        self.kernels, self._doubles = self.library.functions, self.library.doubles
        self._width = self.kernels.lanes()
        lanes = self._width * np.dtype(self._dtype).itemsize // 8

        is_shared = vectors.accumulate(np.ones(vectors.size))[:: model.dim] > 1
        at_rim = is_shared[vectors.space.dofmap.list[cells]].any(axis=1)
        ordered = np.concatenate([cells[at_rim], cells[~at_rim]])
        self.cells = np.concatenate([ordered, np.repeat(ordered[-1:], -len(ordered) % self._width)])
        """Spare lanes repeat the last cell. Their tables must stay zero."""
        self.groups, self._rim = len(self.cells) // self._width, -(-int(at_rim.sum()) // self._width)

        def by_batch(nodes: np.ndarray, member: object) -> np.ndarray:
            chosen = nodes[self.cells][:, kernel_order(element, member)]
            return np.ascontiguousarray(chosen.reshape(-1, lanes, nodes.shape[1]).swapaxes(1, 2), np.int32)

        self.velocity_entries = model.dim * by_batch(vectors.space.dofmap.list, element.velocity)
        self.pressure_entries = by_batch(model.scalars.space.dofmap.list, element.pressure)
        ffi = self.library.ffi
        self.entries = ffi.new(
            "Entries *", [ffi.from_buffer("int[]", x) for x in (self.velocity_entries, self.pressure_entries)]
        )

    def table(self, size: int) -> object:
        """Zeros, with so many numbers at each point."""
        shape = (self.groups, len(self._model.element.points), size, self._width)
        return self.library.ffi.from_buffer(aligned(shape, self._dtype))

    def gradient(self, G: object, p: Vector, force: Vector, *, rim_only: bool = False) -> None:
        if end := self._rim if rim_only else self.groups:
            self.kernels.gradient(self.entries, 0, end, G, self._doubles(p), self._doubles(force))

    def divergence(self, D: object, v: Vector, rate: Vector, *, rim_only: bool = False) -> None:
        if end := self._rim if rim_only else self.groups:
            self.kernels.divergence(self.entries, 0, end, D, self._doubles(v), self._doubles(rate))

    def schur_inside(self, G: object, D: object, *vectors: Vector) -> None:
        """The Schur kernel, on the groups behind the rim."""
        self.kernels.schur(self.entries, *self._schedule, G, D, *map(self._doubles, vectors))

    @cached_property
    def _schedule(self) -> tuple[int, object]:
        model, rim = self._model, self._rim
        size, per_group = model.vectors.size, self._width * model.element.velocity.dim
        entries = self.velocity_entries.reshape(-1, per_group)[rim:]
        lowest, beyond = entries.min(axis=1, initial=size), entries.max(axis=1, initial=0) + model.dim
        # Once G has done k groups, the entries below settled[k] have all their contributions.
        settled = np.minimum.accumulate(np.append(lowest, [size])[::-1])[::-1]
        done = np.append(np.arange(_STAGE, len(entries), _STAGE), [len(entries)])
        ready = np.searchsorted(np.maximum.accumulate(beyond), settled[done], side="right")
        rows = np.column_stack([rim + done, settled[done], rim + ready])
        table = np.vstack([[rim, 0, rim], rows]).astype(np.int64)
        return len(rows), self.library.ffi.from_buffer("long[]", table)


class StoredStiffness:
    """It keeps only the moduli's symmetric part, in single precision, which is enough to precondition."""

    def __init__(self, model: Model, cells: np.ndarray | None = None, *, is_laplacian: bool = False) -> None:
        """A Laplacian's moduli act on the gradient of each component alike."""
        self._vectors, every = model.vectors, model.domain.cells()
        cells = every if cells is None else cells
        self._cells = stored = StoredCells(model, cells)
        self._places = np.zeros(len(every), dtype=np.int32)
        self._places[stored.cells[: len(cells)]] = np.arange(len(cells))
        self._size = model.dim if is_laplacian else len(model.section.entries)
        self._table = stored.table(self._size * (self._size + 1) // 2)
        self._kernel = stored.kernels.laplacian if is_laplacian else stored.kernels.stiffness

    def store(self, cells: np.ndarray, moduli: np.ndarray) -> None:
        """Set some cells' moduli, which are given as `Tangents` has them."""
        library = self._cells.library
        places = library.ffi.from_buffer("int[]", self._places[cells])
        library.functions.store(len(cells), places, self._size, library.doubles(moduli), self._table)

    def __call__(self, direction: Vector, onto: Vector | None = None) -> Vector:
        """The product, added to this rank's own entries of `onto`."""
        cells, doubles = self._cells, self._cells.library.doubles
        force = self._vectors.zeros() if onto is None else onto
        force[self._vectors.owned :] = 0
        self._kernel(cells.entries, cells.groups, self._table, doubles(direction), doubles(force))
        return self._vectors.accumulate(force)
