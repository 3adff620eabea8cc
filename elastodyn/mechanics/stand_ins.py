"""Stand-ins for the Functions that cannot go into a form as they are. Each follows its original's changes."""

from collections.abc import Callable
from dataclasses import dataclass

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function
from mpi4py import MPI
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.mechanics.axes import axis_fields
from elastodyn.mechanics.cellwise import Cellwise, has_nodes, is_quadrature
from elastodyn.meshes.transfer import take_over


@dataclass(frozen=True)
class _Watch:
    live: list[np.ndarray]
    seen: list[np.ndarray]
    update: Callable[[], None]
    is_collective: bool


class StandIns:
    def __init__(self, mesh: dolfinx.mesh.Mesh) -> None:
        self._mesh = mesh
        self._moved: dict[Function, Function] = {}
        self._cellwise: dict[tuple[bool, tuple[Function, ...]], Cellwise] = {}
        self._watches: list[_Watch] = []

    def put_into(self, name: str, expression: Expr, *, is_axis: bool = False) -> Expr:
        """The expression with its Functions on this mesh, and defined throughout each cell. Collective."""
        for field in axis_fields(expression) if is_axis else []:
            if has_nodes(field[0]):
                expression = self._with_cellwise(expression, field, is_axis=True)
        for function in filter(is_quadrature, _functions(expression)):
            expression = self._with_cellwise(expression, [function], is_axis=False)
        # Moving comes last, because another numbering may put a cell's quadrature points elsewhere.
        foreign = [
            f for f in _functions(expression) if f.function_space.mesh.ufl_domain() != self._mesh.ufl_domain()
        ]
        return _replaced(expression, {f: self._move(name, f) for f in foreign})

    def refresh(self) -> None:
        """Catch up with the originals. Collective if one is on another mesh."""
        for watch in self._watches:
            pairs = list(zip(watch.live, watch.seen, strict=True))
            # Compared as bits, so that NaN, where a field has no value, is no change.
            changed = any((live.view(np.int64) != seen.view(np.int64)).any() for live, seen in pairs)
            if self._mesh.comm.allreduce(changed, op=MPI.LOR) if watch.is_collective else changed:
                for live, seen in pairs:
                    seen[:] = live
                watch.update()

    def _move(self, name: str, function: Function) -> Function:
        if function not in self._moved:
            try:
                copy = self._moved[function] = take_over(function, self._mesh)
            except InputError as error:
                raise InputError(f"{name} is written on another mesh: {error}") from None

            def update() -> None:
                copy.x.array[:] = take_over(function, self._mesh).x.array

            self._watch([function], update, is_collective=True)
        return self._moved[function]

    def _with_cellwise(self, expression: Expr, sources: list[Function], *, is_axis: bool) -> Expr:
        key = is_axis, tuple(sources)
        if key not in self._cellwise:
            self._cellwise[key] = Cellwise(sources, is_axis=is_axis)
            self._watch(sources, self._cellwise[key].update, is_collective=False)
        return _replaced(expression, dict(zip(sources, self._cellwise[key].copies, strict=True)))

    def _watch(self, sources: list[Function], update: Callable[[], None], *, is_collective: bool) -> None:
        live = [source.x.array for source in sources]
        self._watches.append(_Watch(live, [array.copy() for array in live], update, is_collective))


def _functions(expression: Expr) -> list[Function]:
    return [function for function in extract_coefficients(expression) if isinstance(function, Function)]


def _replaced(expression: Expr, stand_ins: dict[Function, Function]) -> Expr:
    return ufl.replace(expression, stand_ins) if stand_ins else expression
