"""The fields that a simulation can report, by name, as UFL on each of its materials."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import extract_arguments, extract_coefficients
from ufl.core.expr import Expr

from elastodyn.errors import InputError, unknown
from elastodyn.fem.model import Model
from elastodyn.loop.stresses import Stresses
from elastodyn.mechanics.quantities import BUILT_IN, INVARIANTS, NUMPY, SYMMETRIC, Invariant, Point, Undefined
from elastodyn.operators.base import Operators
from elastodyn.state import State

PEAK = "peak_"
# Only a sheet has a thickness of its own.
_TAKEN = (*BUILT_IN[:-1], "material", "rigid", "contact_pressure")


class Source(NamedTuple):
    """A scalar, a 3-vector or a 3×3 tensor, as the list of its distinct entries."""

    name: str
    entries: list[list[Expr] | None]
    """For each part, or None if its material does not have this quantity."""
    places: np.ndarray
    """Which entry each component is."""

    @property
    def width(self) -> int:
        return int(self.places.max()) + 1

    @property
    def components(self) -> dict[str, tuple[int, ...]]:
        """Indices by suffix, such as "_xy". A scalar's one suffix is empty."""
        indices = product(range(3), repeat=self.places.ndim)
        return {"_" * bool(index) + "".join("xyz"[i] for i in index): index for index in indices}


class Field(NamedTuple):
    """A source, or a scalar function of one. The source is what gets fitted, since it is the smoother."""

    name: str
    source: Source
    invariant: Invariant | None = None
    is_peak: bool = False

    @property
    def is_scalar(self) -> bool:
        return self.invariant is not None or not self.source.places.ndim

    def of(self, entries: np.ndarray) -> np.ndarray:
        """The field from its source's entries, which run along the first axis. Its own axes come first."""
        whole = entries[self.source.places]
        return whole if self.invariant is None else self.invariant(whole, NUMPY)

    def as_source(self) -> Source:
        """A scalar field as an expression of its own."""
        source, invariant = self.source, self.invariant
        if invariant is None:
            return source
        places = {index: source.places[index] for index in source.components.values()}
        entries = [
            each and [invariant({index: each[place] for index, place in places.items()}, ufl)]
            for each in source.entries
        ]
        return Source(self.name.removeprefix(PEAK), entries, np.array(0))


class Catalogue:
    """The expressions are written in Functions, into which `load` puts a state."""

    def __init__(
        self,
        model: Model,
        operators: Operators | None = None,
        own: Mapping[str, Callable[[Point], Any]] | None = None,
    ) -> None:
        """Without `operators`, the stress leaves out its viscous parts. `own` are the user's quantities."""
        self.model, self._own = model, dict(own or {})
        self.operators = operators
        self._stresses = Stresses(operators) if operators else None
        for name in self._own:
            if name.lower() in map(str.lower, _TAKEN) or name.lower().startswith(PEAK):
                raise InputError(f"output.quantities cannot include {name!r}: that name is taken")
        self.u, self.v = (dolfinx.fem.Function(model.vectors.space) for _ in range(2))
        self.p = dolfinx.fem.Function(model.scalars.space)
        solids = [*(part.solid for part in model.parts), *[None] * len(model.rigid_parts)]
        self._points = [
            Point(solid, model.section, self._stresses, model.time, self.u, self.v, self.p)
            for solid in solids
        ]
        self.cells = [part.cells for part in model.parts] + [part.cells for part in model.rigid_parts]
        """Those of each part. The rigid ones come last."""
        self.sources: dict[str, Source] = {}
        """Those that have been asked for."""

    @property
    def uses_fibres(self) -> bool:
        return any(point.has_given_fibres for point in self._points)

    def history_functions(self, part: int) -> set[dolfinx.fem.Function]:
        """Those in which `load` puts the rate and the history variables of one part's material."""
        if not (solid := self.model.parts[part].solid).history:
            return set()
        elastic = extract_coefficients(self.p * solid.potential(self.model.section.gradient(self.u)))
        return set(extract_coefficients(self._points[part].cauchy_stress)).difference(elastic)

    def load(self, state: State, cells: np.ndarray) -> None:
        """Make the expressions hold in these cells."""
        self.u.x.array[:], self.v.x.array[:], self.p.x.array[:] = state.u, state.v, state.p
        if self._stresses:
            self._stresses.load(state, cells)

    def field(self, name: str) -> Field:
        """A quantity, or a component such as green_strain_xy, with or without "peak_" before it."""
        names = [*BUILT_IN, *self._own]
        spelling = {known.lower(): known for known in names} | {known: known for known in names}
        is_peak = name.lower().startswith(PEAK)
        bare = name[len(PEAK) * is_peak :]
        stem, _, axes = bare.rpartition("_")
        if known := spelling.get(bare) or spelling.get(bare.lower()):
            source, invariant = INVARIANTS.get(known, (known, None))
            field = Field(PEAK * is_peak + known, self._source(source), invariant, is_peak)
        elif (known := spelling.get(stem)) and known not in INVARIANTS:
            whole = self._source(known)
            if (index := whole.components.get(f"_{axes}")) is None:
                raise unknown("field", name, [known + suffix for suffix in whole.components])
            field = Field(name, whole, lambda tensor, _: tensor[index], is_peak)
        else:
            raise unknown("field", name, [*names, "contact_pressure"])
        if is_peak:
            require_scalar(field, "a peak")
        return field

    def _source(self, name: str) -> Source:
        if name not in self.sources:
            expressions, lacking = [], None
            for part, point in enumerate(self._points):
                try:
                    expressions.append(self._expression(name, point, is_rigid=part >= len(self.model.parts)))
                except Undefined as undefined:
                    expressions.append(None)
                    lacking = lacking or str(undefined)
            defined = [expression for expression in expressions if expression is not None]
            if not defined:
                raise InputError(f"the field {name} needs a material with {lacking}, and there is none")
            places = _places(len(defined[0].ufl_shape), name in SYMMETRIC)
            firsts = [np.argwhere(places == entry)[0].tolist() for entry in range(places.max() + 1)]
            entries = [None if e is None else [_entry(e, index) for index in firsts] for e in expressions]
            self.sources[name] = Source(name, entries, places)
        return self.sources[name]

    def _expression(self, name: str, point: Point, *, is_rigid: bool) -> Expr:
        if name not in self._own:
            return getattr(point, name)
        try:
            return self._users(name, point)
        except InputError:
            if is_rigid:  # A ratio of two stresses, say, is sound everywhere else.
                raise Undefined("a stress") from None
            raise

    def _users(self, name: str, point: Point) -> Expr:
        model, given, label = self.model, self._own[name], f"the quantity {name!r}"
        try:
            value = given if isinstance(given, Expr) or not callable(given) else given(point)
            value = ufl.as_tensor(value) if isinstance(value, list | tuple) else ufl.as_ufl(value)
        except InputError:
            raise
        except (ArithmeticError, AttributeError, TypeError, IndexError, ValueError) as error:
            raise InputError(f"{label} must map a point to UFL, with UFL's functions ({error})") from error
        if not isinstance(value, Expr) or value.ufl_free_indices or extract_arguments(value):
            raise InputError(f"{label} must be a UFL expression with no free indices and no test function")
        if isinstance(value, ufl.classes.Condition):
            value = ufl.conditional(value, 1.0, 0.0)
        if len(value.ufl_shape) > 2 or max(value.ufl_shape, default=0) > 3:
            raise InputError(f"{label} must be a scalar, a vector or a matrix, with at most 3 entries a side")
        if set(ufl.domain.extract_domains(value)) - {model.mesh.ufl_domain()}:
            raise InputError(f"{label} is written on another mesh")
        return value


def require_scalar(field: Field, use: str) -> None:
    if not field.is_scalar:
        example = field.name + list(field.source.components)[1]
        raise InputError(
            f"{use} needs a scalar, and {field.name} is not one. Name a component, as in {example}"
        )


def _places(rank: int, is_symmetric: bool) -> np.ndarray:
    if is_symmetric:
        return np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
    return np.arange(3**rank).reshape((3,) * rank)


def _entry(expression: Expr, index: list[int]) -> Expr:
    """One component, which is zero beyond the expression's own size."""
    if any(i >= size for i, size in zip(index, expression.ufl_shape, strict=True)):
        return ufl.zero()
    return expression[tuple(index)] if index else expression
