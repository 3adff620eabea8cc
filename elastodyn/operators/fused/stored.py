"""A stiffness that is applied from stored moduli, at the same small cost for every material."""

import numpy as np

from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.operators.fused.batches import aligned, c_sources, element_header, kernel_order
from elastodyn.plumbing.jit import Library


class StoredStiffness:
    """It keeps only the moduli's symmetric part, in single precision, which is enough to precondition."""

    def __init__(self, model: Model) -> None:
        self._vectors, element = model.vectors, model.element
        sources = c_sources() | {
            "element.h": element_header(element, False, 0, "float", has_hoop=model.section.has_hoop)
        }
        self._library = Library(model.comm, sources, main="stored.c", header="stored.h")
        lanes, cells, size = self._library.functions.lanes(), model.domain.cells(), len(model.section.entries)
        # Spare lanes repeat the last cell, and their moduli stay zero.
        padded = np.concatenate([cells, np.repeat(cells[-1:], -len(cells) % lanes)])
        nodes = model.vectors.space.dofmap.list[padded][:, kernel_order(element, element.velocity)]
        entries = model.dim * nodes.reshape(-1, lanes, nodes.shape[1]).swapaxes(1, 2)
        self._batches = len(entries)
        table = aligned((self._batches, len(element.points), size * (size + 1) // 2, lanes), np.float32)
        self._entries = self._library.ffi.from_buffer("int[]", np.ascontiguousarray(entries, np.int32))
        self._table = self._library.ffi.from_buffer("float[]", table)

    def store(self, cells: np.ndarray, moduli: np.ndarray) -> None:
        """Set some cells' moduli, which are given as `Tangents` has them."""
        library = self._library
        numbers = library.ffi.from_buffer("int[]", np.ascontiguousarray(cells, np.int32))
        library.functions.store(len(cells), numbers, library.doubles(moduli), self._table)

    def __call__(self, direction: Vector, onto: Vector | None = None, *, is_rough: bool = False) -> Vector:
        """The product, added to this rank's own entries of `onto`.

        A rough direction, whose product has no cancellation, is multiplied faster in single precision.
        """
        functions, doubles = self._library.functions, self._library.doubles
        force = self._vectors.zeros() if onto is None else onto
        force[self._vectors.owned :] = 0
        kernel = functions.apply_roughly if is_rough else functions.apply
        kernel(self._batches, self._entries, self._table, doubles(direction), doubles(force))
        return self._vectors.accumulate(force)
