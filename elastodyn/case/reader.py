"""From the values of a case to those of the Python interface."""

import dataclasses
import re
from typing import Any

import numpy as np

from elastodyn.case.definitions import Definitions
from elastodyn.case.expressions import Formula, plain_name
from elastodyn.case.schema import within
from elastodyn.errors import InputError, require_number, unknown
from elastodyn.mechanics.values import Curve, Value
from elastodyn.meshes.domain import Domain


@dataclasses.dataclass(frozen=True)
class _Condition:
    formula: Formula
    tolerance: float

    def __call__(self, x: np.ndarray, *, sharp: bool = False) -> np.ndarray:
        holds = self.formula.holds(dict(zip("xyz", x, strict=True)), self.tolerance, sharp=sharp)
        return np.broadcast_to(holds, x.shape[1]).copy()

    def __repr__(self) -> str:
        return repr(self.formula)


@dataclasses.dataclass(frozen=True)
class Reader:
    domain: Domain
    curves: dict[str, Curve]
    definitions: Definitions = dataclasses.field(default_factory=lambda: Definitions({}))

    def region(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(self.region(part) for part in value)
        if not isinstance(value, str):
            return value
        if value.casefold() in map(str.casefold, self.domain.regions):
            if plain_name(value) in self.definitions.trees and self._formula(value, None).is_condition:
                raise InputError(f"{value!r} is both a region and a condition. Rename define.{value}")
        elif re.search("[<>=]", value) or self.definitions.appear_in(value):
            formula = self._formula(value, tuple("xyz"))
            if not formula.is_condition:
                raise InputError(f'{formula!r} is not a condition such as "x <= 0"')
            return _Condition(formula, 1e-6 * self.domain.size)
        return value

    def direction(self, label: str, value: Any) -> Any:
        if not isinstance(value, dict):
            return self.vector(label, value, lengths={self.domain.dim, 3})
        if value.keys() != {"field"} or not isinstance(value["field"], str):
            raise InputError(f'{label} must be a vector, or {{ field = "name" }}')
        if value["field"] not in self.domain.fields:
            error = unknown("field", value["field"], self.domain.fields)
            raise InputError(f"{label}: {error}. If it is in another file, name that in mesh.fields")
        return self.domain.fields[value["field"]]

    def vector(
        self, label: str, value: Any, *, allow_free: bool = False, lengths: set[int] | None = None
    ) -> Any:
        if value is None:
            return None
        dim = self.domain.dim
        if not isinstance(value, list) or len(value) not in (lengths or {dim}):
            raise InputError(f"{label} must have {dim} components, as the mesh is {dim}D, not {value!r:.80}")
        return [
            None
            if allow_free and str(entry).strip().lower() == "free"
            else self.scalar(f"{label}[{index}]", entry)
            for index, entry in enumerate(value)
        ]

    def scalar(self, label: str, value: Any) -> Value:
        if not isinstance(value, str):
            return require_number(label, value)
        axes = "xyz"[: self.domain.dim]
        with within(label):
            formula = self._formula(value, (*axes, "t"), tuple(self.curves))

        def evaluate(x: Any, t: Any) -> Any:
            values = {"t": t, **{axis: x[i] for i, axis in enumerate(axes)}}
            with within(label):
                return formula.to_ufl(values | {name: curve(t) for name, curve in self.curves.items()})

        return evaluate

    def constant(self, label: str, value: Any) -> Any:
        """A number or a list of them, which may be written as expressions in neither position nor time."""
        if isinstance(value, list):
            return [self.constant(f"{label}[{index}]", entry) for index, entry in enumerate(value)]
        if not isinstance(value, str):
            return value
        with within(label):
            return self._formula(value, ()).to_ufl({})

    def _formula(self, text: str, variables: tuple[str, ...] | None, curves: tuple[str, ...] = ()) -> Formula:
        return Formula(self.definitions.scoped(text), variables, curves)
