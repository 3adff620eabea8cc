"""The cells of one material, packed for the C kernels."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms import extract_coefficients

from elastodyn.fem.cell_matrices import Tangents
from elastodyn.fem.elements import TaylorHood
from elastodyn.fem.history import History, PointLayout
from elastodyn.fem.model import CHUNK, Model, Part, chunks
from elastodyn.operators.base import TANGENT_CELLS
from elastodyn.operators.fused.pointwise import Pointwise
from elastodyn.plumbing.jit import Library, PointValues

# Batches in one stage of the Schur kernel.
_STAGE = 8


class Batches:
    """The compiled kernels of one part and the `Cells` structure that they take."""

    def __init__(self, model: Model, part: Part, coupling_type: str) -> None:
        self._coupling_type = coupling_type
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
        sources["element.h"] = element_header(
            element, affine, len(self._pointwise.fields), coupling_type, has_hoop=section.has_hoop
        )
        self._has_history = history = part.solid.history
        width, self._is_viscous = (part.solid.width, bool(history.viscosity)) if history else (0, False)
        sources["element.h"] += "".join(
            f"#define {name} {value}\n" for name, value in self._pointwise.sizes.items()
        )
        self._library = Library(model.comm, sources, main="kernels.c", header="kernels.h")
        self.kernels, self.doubles = self._library.functions, self._library.doubles
        self.lanes = self.kernels.lanes()

        at_rim = _shared_nodes(model)[model.vectors.space.dofmap.list[part.cells]].any(axis=1)
        ordered = np.concatenate([part.cells[at_rim], part.cells[~at_rim]])
        self._cells = np.concatenate([ordered, np.repeat(ordered[-1:], -len(ordered) % self.lanes)])
        self._real = len(ordered)
        self.count = len(self._cells) // self.lanes
        self.rim = -(-int(at_rim.sum()) // self.lanes)
        """How many batches, from the front, have nodes that another rank has too."""
        self._coupling_shape = (self.count, len(element.points), len(section.entries), self.lanes)
        nodes = model.vectors.space.dofmap.list[:, kernel_order(element, element.velocity)]
        corners = model.scalars.space.dofmap.list[:, kernel_order(element, element.pressure)]
        self._velocity_entries = self._pack(lambda cells: model.dim * nodes[cells], np.int32)
        self._pressure_entries = self._pack(lambda cells: corners[cells], np.int32)
        self._geometry = self._pack(lambda cells: geometry(cells)[:, : 1 if affine else None])
        if spare := len(self._cells) - len(part.cells):
            self._geometry[-1, :, -1, -spare:] = 0

        ffi = self._library.ffi
        self._struct = ffi.new("Cells *")
        self._struct.batches = self.count
        self._struct.velocity_entries = ffi.from_buffer("int[]", self._velocity_entries)
        self._struct.pressure_entries = ffi.from_buffer("int[]", self._pressure_entries)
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
        return self._coupling()

    @cached_property
    def D(self) -> object:
        return self._coupling()

    def schedule(self, size: int, dim: int) -> tuple[int, object]:
        """The stages of the Schur kernel over the batches behind the rim, for vectors of `size` entries."""
        entries = self._velocity_entries[self.rim :]
        lowest, beyond = entries.min(axis=(1, 2), initial=size), entries.max(axis=(1, 2), initial=0) + dim
        # Once G has done k batches, the entries below settled[k] have all their contributions.
        settled = np.minimum.accumulate(np.append(lowest, [size])[::-1])[::-1]
        done = np.append(np.arange(_STAGE, len(entries), _STAGE), len(entries))
        ready = np.searchsorted(np.maximum.accumulate(beyond), settled[done], side="right")
        rows = np.column_stack([self.rim + done, settled[done], self.rim + ready])
        table = np.vstack([[self.rim, 0, self.rim], rows]).astype(np.int64)
        return len(rows), self._library.ffi.from_buffer("long[]", table)

    def modulus_bounds(self, u: np.ndarray, out: np.ndarray) -> None:
        """Fill in the entries of `out`, which has one per cell, for the cells of this part."""
        bounds = aligned((len(self._cells),))
        self.kernels.modulus_bounds(self.refreshed(), self.doubles(u), self.doubles(bounds))
        out[self._cells] = bounds

    def tangents(self, u: np.ndarray, p: np.ndarray) -> Iterator[Tangents]:
        struct, (_, points, size, lanes) = self.refreshed(), self._coupling_shape
        for start in range(0, self._real, TANGENT_CELLS):
            cells = self._cells[start : min(start + TANGENT_CELLS, self._real)]
            batches = -(-len(cells) // lanes)
            arrays = [
                np.empty((batches * lanes, points, *tail)) for tail in ((size, size), (size,), (), (), (), ())
            ]
            self.kernels.tangents(struct, start // lanes, batches, *map(self.doubles, (u, p, *arrays)))
            yield Tangents(cells, *(array[: len(cells)] for array in arrays))

    def _coupling(self) -> object:
        dtype = np.float32 if self._coupling_type == "float" else np.float64
        return self._library.ffi.from_buffer(aligned(self._coupling_shape, dtype))

    def _pack_fields(self) -> None:
        self._fields = self._pack(self._field_values)
        self._struct.fields = self.doubles(self._fields)

    def _pack(self, values: Callable[[np.ndarray], np.ndarray], dtype: type = np.float64) -> np.ndarray:
        """Per-cell values, with the cells of each batch along the last axis."""
        shape = values(self._cells[:0]).shape[1:]
        packed = aligned((self.count, *shape, self.lanes), dtype)
        for index, cells in enumerate(chunks(self._cells)):
            batches = np.moveaxis(values(cells).reshape(-1, self.lanes, *shape), 1, -1)
            packed[index * CHUNK // self.lanes :][: len(batches)] = batches
        return packed


def c_sources() -> dict[str, str]:
    return {path.name: path.read_text() for path in Path(__file__).parent.glob("*.[ch]")}


def _shared_nodes(model: Model) -> np.ndarray:
    holders = model.vectors.accumulate(np.ones(model.vectors.size))
    return holders[:: model.dim] > 1


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, dtype=np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def _is_constant(geometry: np.ndarray) -> bool:
    """Whether each cell's inverse Jacobian is the same at all its points, up to round-off."""
    inverse = geometry[..., :-1]
    return bool((abs(inverse - inverse[:, :1]) <= 1e-12 * abs(inverse).max(axis=(1, 2), keepdims=True)).all())


def kernel_order(element: TaylorHood, member: object) -> np.ndarray:
    """Sum factorisation needs the nodes in lexicographic order, as Basix has the Gauss points."""
    points = member.basix_element.points  # type: ignore[attr-defined]
    return np.arange(len(points)) if element.is_simplex else np.lexsort(points.round(6).T[::-1])


def element_header(
    element: TaylorHood, affine: bool, fields: int, coupling_type: str, *, has_hoop: bool = False
) -> str:
    sizes = {
        "DIM": element.dim,
        "HOOP": int(has_hoop),
        "TENSOR": element.dim**2 + has_hoop,
        "NODES": element.velocity.dim,
        "CORNERS": element.pressure.dim,
        "POINTS": len(element.points),
        "FIELDS": fields,
        "IS_SIMPLEX": int(element.is_simplex),
        "IS_AFFINE": int(affine),
        "COUPLING_TYPE": coupling_type,
    }
    tables = {"WEIGHTS": element.weights}
    if element.is_simplex:
        slopes = element.velocity.basix_element.tabulate(1, element.points)[1:, :, :, 0]
        tables["VELOCITY_SLOPES"] = np.moveaxis(slopes, 0, -1)
        tables["VELOCITY_VALUES"] = element.velocity.basix_element.tabulate(0, element.points)[0, :, :, 0]
        tables["PRESSURE_VALUES"] = element.pressure.basix_element.tabulate(0, element.points)[0, :, :, 0]
    lines = [f"#define {name} {value}" for name, value in sizes.items()]
    for name, table in tables.items():
        extents = "".join(f"[{n}]" for n in table.shape)
        values = repr(table.tolist()).replace("[", "{").replace("]", "}")
        lines.append(f"static const double {name}{extents} = {values};")
    return "\n".join(lines) + "\n"
