"""The history variables of materials at the start of a step, and their storage at the quadrature points."""

import math
import weakref
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl

from elastodyn.fem.model import Model, chunks
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.history import PointHistory

FOREVER = 1e30
"""A step after which everything has relaxed."""

PointArrays = Mapping[int, np.ndarray]
"""For each part that keeps values at its points, by its number, an array of that part's `PointLayout`."""


class History(NamedTuple):
    """Where a step starts, and how long it is. By default the body comes from rest, infinitely slowly."""

    dt: float = FOREVER
    """Zero gives the instantaneous response."""
    u: Vector | None = None
    values: PointArrays = MappingProxyType({})
    v: Vector | None = None
    v_slope: float = 0.0
    """At a displacement x, viscosity feels the velocity v + v_slope x."""
    vibration: tuple[float, float] = (0.0, 0.0)
    """(ω, k). If ω > 0, Prony terms answer a change with their storage modulus, plus k times their loss."""


class PointLayout:
    """Arrays of shape (batches, points, values, lanes). `cells` fill the lanes in turn, and may repeat."""

    def __init__(self, cells: np.ndarray, points: int, width: int, lanes: int = 1) -> None:
        self._cells, self.width, self._lanes = cells, width, lanes
        self._order = np.argsort(cells, kind="stable")
        self._sorted = cells[self._order]
        self._shape = (len(cells) // lanes, points, width, lanes)
        self._spare: list[memoryview] = []

    def empty(self) -> np.ndarray:
        """A new array on a cache line. Its memory is recycled, as that of vectors is."""
        memory = self._spare.pop() if self._spare else self._allocate()
        flat = np.frombuffer(memory)
        weakref.finalize(flat, self._spare.append, memory).atexit = False
        return flat.reshape(self._shape)

    def zeros(self) -> np.ndarray:
        """Its pages take no memory while they are only read."""
        return np.frombuffer(self._allocate()).reshape(self._shape)

    def read(self, array: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The values in some of the cells, as (cells, points, values)."""
        batch, lane = np.divmod(self._order[self._sorted.searchsorted(cells)], self._lanes)
        return array[batch, :, :, lane]

    def packed(self, values: np.ndarray) -> np.ndarray:
        """The array for values that are listed by cell, in increasing order."""
        array, rows = self.empty(), np.unique(self._cells, return_inverse=True)[1]
        for lane in range(self._lanes):
            array[..., lane] = values[rows[lane :: self._lanes]].reshape(self._shape[:-1])
        return array

    def _allocate(self) -> memoryview:
        size = math.prod(self._shape)
        memory = np.zeros(size + 8)
        return memory[-memory.ctypes.data % 64 // 8 :][:size].data


class HistoryFunctions:
    """A `History` as the coefficients of forms and expressions."""

    def __init__(self, model: Model, layouts: Mapping[int, PointLayout]) -> None:
        self._model, self._layouts = model, layouts
        mesh, element = model.mesh, model.element
        self._u, self._v = (dolfinx.fem.Function(model.vectors.space) for _ in range(2))
        self._dt, self._slope = (dolfinx.fem.Constant(mesh, np.float64(x)) for x in (FOREVER, 0))
        self._vibration = dolfinx.fem.Constant(mesh, np.zeros(2))
        self._width = max((layout.width for layout in layouts.values()), default=0)
        if self._width:
            rule = {"points": element.points, "weights": element.weights}
            member = basix.ufl.quadrature_element(mesh.topology.cell_type.name, (self._width,), **rule)
            self._values = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, member))
        self.values = [self._values[k] for k in range(self._width)]
        self.rate = model.section.gradient(self._v)

    def at_point(self, grad_u: ufl.core.expr.Expr) -> PointHistory:
        old, rate = self._model.section.gradient(self._u), self.rate + self._slope * grad_u
        return PointHistory(old, self.values, self._dt, rate, self._vibration)

    def set_motion(self, history: History) -> None:
        self._dt.value, self._slope.value = history.dt, history.v_slope
        self._vibration.value = history.vibration
        for function, vector in ((self._u, history.u), (self._v, history.v)):
            function.x.array[:] = 0 if vector is None else vector

    def set_values(self, values: PointArrays, cells: np.ndarray | None = None) -> None:
        """In the given cells, or else in all."""
        for index, layout in self._layouts.items():
            table, rows = (
                self._values.x.array.reshape(-1, self._width),
                self._values.function_space.dofmap.list,
            )
            own = self._model.parts[index].cells
            for some in chunks(own if cells is None else _among(cells, own)):
                table[rows[some], : layout.width] = layout.read(values[index], some) if values else 0


def _among(cells: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return cells[ordered.searchsorted(cells) < ordered.searchsorted(cells, side="right")]
