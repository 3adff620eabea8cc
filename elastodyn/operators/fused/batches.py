"""The cells of one material, packed for the C kernels."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import extract_coefficients

from elastodyn.fem.cell_matrices import Tangents
from elastodyn.fem.history import History, PointLayout
from elastodyn.fem.model import CHUNK, Model, Part, chunks
from elastodyn.operators.base import TANGENT_CELLS
from elastodyn.operators.fused.layout import aligned, c_sources, element_header
from elastodyn.operators.fused.pointwise import Pointwise
from elastodyn.operators.fused.stored import StoredCells
from elastodyn.plumbing.jit import Library, PointValues


class Batches:
    """The compiled kernels of one part and the `Cells` structure that they take."""

    def __init__(self, model: Model, part: Part, stored_type: str) -> None:
        mesh, element, section = model.mesh, model.element, model.section
        self._pointwise = Pointwise(part.solid, mesh, section)
        inverse = ufl.JacobianInverse(mesh)
        terms = [
            *(inverse[index] for index in np.ndindex(inverse.ufl_shape)),
            *[1 / section.radius] * section.has_hoop,
            section.weight * abs(ufl.JacobianDeterminant(mesh)),
        ]
        geometry = PointValues(mesh, ufl.as_vector(terms), element.points)
        affine = not section.has_hoop and all(_is_constant(geometry(cells)) for cells in chunks(part.cells))
        affine = model.comm.allreduce(affine, op=MPI.LAND)

        sources = c_sources()
        sources["physics.h"] = self._pointwise.code.source
        sizes = {"IS_AFFINE": int(affine), "FIELDS": len(self._pointwise.fields), **self._pointwise.sizes}
        sources["element.h"] = element_header(model, stored_type, sizes)
        self._has_history = history = part.solid.history
        width, self._is_viscous = (part.solid.width, bool(history.viscosity)) if history else (0, False)
        self._library = Library(model.comm, sources, main="kernels.c", header="kernels.h")
        self.kernels, self.doubles = self._library.functions, self._library.doubles
        self.lanes = self.kernels.lanes()

        self.stored = StoredCells(model, part.cells, stored_type)
        self._cells, self._real = self.stored.cells, len(part.cells)
        self.count = len(self._cells) // self.lanes
        self._tensor_shape = (len(element.points), len(section.entries))
        self._geometry = self._pack(lambda cells: geometry(cells)[:, : 1 if affine else None])
        spare = np.arange(self._real, len(self._cells))
        self._geometry[spare // self.lanes, :, -1, spare % self.lanes] = 0

        ffi = self._library.ffi
        self._struct = ffi.new("Cells *")
        self._struct.batches = self.count
        self._struct.velocity_entries = ffi.from_buffer("int[]", self.stored.velocity_entries)
        self._struct.pressure_entries = ffi.from_buffer("int[]", self.stored.pressure_entries)
        self._struct.geometry = self.doubles(self._geometry)
        self._struct.uniforms = self.doubles(self._pointwise.code.uniforms)

        self._functions: list[tuple[np.ndarray, np.ndarray]] = []
        if self._pointwise.fields:
            fields = ufl.as_vector(self._pointwise.fields)
            self._field_values = PointValues(mesh, fields, element.points)
            self._functions = [(f.x.array, f.x.array.copy()) for f in extract_coefficients(fields)]
            self._pack_fields()

        self.layout = PointLayout(self._cells, len(element.points), width, self.lanes) if width else None
        if history:
            self._rest = np.zeros(model.vectors.size)
            self._no_values = self.layout.zeros() if self.layout else None
            self.use_history(History(), None)

    def use_history(self, history: History, values: np.ndarray | None) -> None:
        """Point the kernels to a step's history, in which this part's history variables are `values`."""
        if not self._has_history:
            return
        self._pointwise.dt.value, self._pointwise.v_slope.value = history.dt, history.v_slope
        self._pointwise.vibration.value = history.vibration
        # The structure does not keep its arrays alive.
        self._history_arrays = [
            self.doubles(self._no_values if values is None else values),
            *(self.doubles(self._rest if x is None else x) for x in (history.u, history.v)),
        ]
        self._struct.values, self._struct.old_u, self._struct.v = self._history_arrays

    def commit(self, u: np.ndarray, p: np.ndarray, totals: np.ndarray, out: np.ndarray) -> np.ndarray | None:
        """The values after a step. `out`, with an entry per cell, gets the stretches of viscous cells."""
        values = self.layout.empty() if self.layout else None
        stretches = aligned((len(self._cells),)) if self._is_viscous else None
        self.kernels.measure(self.refreshed(), *map(self.doubles, (u, p, totals, values, stretches)))
        if stretches is not None:
            out[self._cells] = stretches
        return values

    @property
    def cells(self) -> object:
        """The `Cells` structure, for kernels that use no material data."""
        return self._struct

    def refreshed(self) -> object:
        """The `Cells` structure, after following any change in the material's Constants and Functions."""
        self._pointwise.code.update_uniforms()
        if not all(np.array_equal(live, seen) for live, seen in self._functions):
            for live, seen in self._functions:
                seen[:] = live
            self._pack_fields()
        return self._struct

    @cached_property
    def G(self) -> object:
        return self.stored.table(self._tensor_shape[1])

    @cached_property
    def D(self) -> object:
        return self.stored.table(self._tensor_shape[1])

    def modulus_bounds(self, u: np.ndarray, out: np.ndarray) -> None:
        """Fill in the entries of `out`, which has one per cell, for the cells of this part."""
        bounds = aligned((len(self._cells),))
        self.kernels.modulus_bounds(self.refreshed(), self.doubles(u), self.doubles(bounds))
        out[self._cells] = bounds

    def tangents(self, u: np.ndarray, p: np.ndarray) -> Iterator[Tangents]:
        struct, (points, size), lanes = self.refreshed(), self._tensor_shape, self.lanes
        for start in range(0, self._real, TANGENT_CELLS):
            cells = self._cells[start : min(start + TANGENT_CELLS, self._real)]
            batches = -(-len(cells) // lanes)
            arrays = [
                np.empty((batches * lanes, points, *tail)) for tail in ((size, size), (size,), (), (), (), ())
            ]
            self.kernels.tangents(struct, start // lanes, batches, *map(self.doubles, (u, p, *arrays)))
            yield Tangents(cells, *(array[: len(cells)] for array in arrays))

    def _pack_fields(self) -> None:
        self._fields = self._pack(self._field_values)
        self._struct.fields = self.doubles(self._fields)

    def _pack(self, values: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Per-cell values, with the cells of each batch along the last axis."""
        shape = values(self._cells[:0]).shape[1:]
        packed = aligned((self.count, *shape, self.lanes))
        for index, cells in enumerate(chunks(self._cells)):
            batches = np.moveaxis(values(cells).reshape(-1, self.lanes, *shape), 1, -1)
            packed[index * CHUNK // self.lanes :][: len(batches)] = batches
        return packed


def _is_constant(geometry: np.ndarray) -> bool:
    """Whether each cell's inverse Jacobian is the same at all its points, up to round-off."""
    inverse = geometry[..., :-1]
    return bool((abs(inverse - inverse[:, :1]) <= 1e-12 * abs(inverse).max(axis=(1, 2), keepdims=True)).all())
