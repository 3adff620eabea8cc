"""Values that vary with position and time, and how they become UFL."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.stand_ins import StandIns

Value: TypeAlias = float | Expr | Sequence[Any] | Callable[[Expr, Expr], Any]
"""A number, a UFL expression, a function `(x, t)` that returns one, or a sequence of these."""


@dataclass(frozen=True, eq=False, init=False)
class Curve:
    """A table of values against time: linear between its rows, and constant beyond its ends."""

    times: np.ndarray
    values: np.ndarray

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        try:
            table = np.array([times, values], dtype=float)
        except (TypeError, ValueError):
            raise InputError("a curve needs as many values as times, all of them numbers") from None
        if table.ndim != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
            raise InputError("a curve needs at least two rows of finite numbers")
        backwards = np.flatnonzero(np.diff(table[0]) <= 0)
        if backwards.size:
            earlier, later = table[0, backwards[0] : backwards[0] + 2]
            raise InputError(f"a curve's times must increase, but {later:g} follows {earlier:g}")
        object.__setattr__(self, "times", table[0])
        object.__setattr__(self, "values", table[1])

    def __call__(self, t: "float | Time") -> Any:
        if isinstance(t, Time):
            return t.follow(self)
        if not isinstance(t, Real):
            raise InputError("a curve takes the time t itself; shift or scale the table instead")
        return float(np.interp(t, self.times, self.values))


class _Moving(dolfinx.fem.Constant):
    def __float__(self) -> float:
        # Python's and NumPy's functions would take today's value once, and freeze the load at it.
        raise InputError("t is symbolic: use UFL's functions, ufl.conditional, or a Curve for a table")


class Time(_Moving):
    """The `t` that values are written in.

    Moving it also moves the curves that were called with it, and refreshes the stand-ins of Functions.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh) -> None:
        super().__init__(mesh, np.float64(0))
        self._mesh = mesh
        self.curves: dict[Curve, dolfinx.fem.Constant] = {}
        self._stand_ins = StandIns(mesh)
        self.load_factor = dolfinx.fem.Constant(mesh, np.float64(1))
        self.horizon = 1.0
        """The planned end of the run, which gives integrals over time their scale."""

    def constant(self, value: float) -> dolfinx.fem.Constant:
        return dolfinx.fem.Constant(self._mesh, np.float64(value))

    def follow(self, curve: Curve) -> Expr:
        if curve not in self.curves:
            self.curves[curve] = _Moving(self._mesh, np.float64(curve(float(self.value))))
        return self.curves[curve]

    def move_to(self, t: float) -> None:
        self.value = t
        for curve, constant in self.curves.items():
            constant.value = curve(t)
        self._stand_ins.refresh()

    def drives(self, expression: Expr) -> bool:
        """Whether the expression changes with time."""
        moving = {self, *self.curves.values()}
        return not moving.isdisjoint(extract_type(expression, ufl.Constant))

    def bind(
        self, name: str, value: Value, length: int | Sequence[int] | None = None, *, is_axis: bool = False
    ) -> Expr:
        """`value` as UFL: a scalar, or a vector of the given length or of one of several.

        The sign of an axis, such as a fibre, may change from node to node without effect.
        """
        expression = self._stand_ins.put_into(name, self._expression(name, value, length), is_axis=is_axis)
        if set(ufl.domain.extract_domains(expression)) - {self._mesh.ufl_domain()}:
            raise InputError(f"{name} is written on another mesh")
        return expression

    def call(self, name: str, value: Value) -> Any:
        """What a function of (x, t) returns. Any other value is passed through."""
        value = self._result(name, value)
        return self._stand_ins.put_into(name, value) if isinstance(value, Expr) else value

    def _expression(self, name: str, value: Value, length: int | Sequence[int] | None = None) -> Expr:
        value = self._result(name, value)
        if isinstance(value, list | tuple | np.ndarray):
            entries = [self._expression(f"{name}[{index}]", entry) for index, entry in enumerate(value)]
            expression = ufl.as_vector(entries) if entries else None
        elif isinstance(value, Expr):
            if extract_type(value, ufl.classes.Condition) and not extract_type(
                value, ufl.classes.Conditional
            ):
                raise InputError(f"{name} uses a comparison as a number: write ufl.conditional(test, 1, 0)")
            expression = value
        else:
            expression = ufl.as_ufl(require_number(name, value))
        lengths = [length] if isinstance(length, int) else length or []
        shapes: list[tuple[int, ...]] = [(n,) for n in lengths]
        if expression is None or expression.ufl_shape not in (shapes or [()]):
            wanted = f"have {' or '.join(map(str, lengths))} components" if lengths else "be a scalar"
            found = "none" if expression is None else np.prod(expression.ufl_shape, dtype=int)
            raise InputError(f"{name} must {wanted}; it has {found}")
        return expression

    def _result(self, name: str, value: Value) -> Any:
        if isinstance(value, Curve):
            return value(self)
        if isinstance(value, Expr) or not callable(value):
            return value
        try:
            return value(ufl.SpatialCoordinate(self._mesh), self)
        except (TypeError, IndexError, ValueError) as error:
            reason = (
                error
                if isinstance(error, InputError)
                else f"it must map (x, t) to UFL, with UFL's functions ({error})"
            )
            raise InputError(f"{name}: {reason}") from error


def can_change(expression: Expr) -> bool:
    """Whether the expression holds time, or a Constant or Function that its owner may update."""
    return bool(extract_type(expression, ufl.Constant) or extract_type(expression, ufl.Coefficient))


def is_uniform(expression: Expr) -> bool:
    """Whether the expression is the same at every point."""
    varying = (ufl.Coefficient, ufl.classes.GeometricQuantity)
    return not any(extract_type(expression, kind) for kind in varying)
