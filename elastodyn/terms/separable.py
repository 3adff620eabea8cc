"""Body forces of the form Σ g(t) f(x), whose integrals over the cells need only be taken once."""

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, expand_indices, extract_coefficients
from ufl.classes import Conditional, Division, Expr, Product, Sum, Zero

from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.values import can_change, is_uniform
from elastodyn.plumbing.literals import numbers_as_data

Terms = list[tuple[Expr, Expr]]
"""Pairs of a factor that is the same everywhere and one that never changes."""

# Each term holds a number for every node.
_MOST_TERMS = 8
_ONE = ufl.as_ufl(1.0)


class NotSeparable(Exception):
    """As a travelling wave is not."""


class SeparableForce:
    """A force per unit mass."""

    def __init__(self, model: Model, force: Expr) -> None:
        if extract_coefficients(force):
            raise NotSeparable
        self._model, force = model, expand_derivatives(force)
        factors: dict[Expr, list[Expr]] = {}
        for i in range(model.dim):
            for g, f in _separated(expand_indices(force[i])):
                factors.setdefault(f, [0] * model.dim)[i] += g
        if not 0 < len(factors) <= _MOST_TERMS:
            raise NotSeparable
        self._in_time = model.point_values(ufl.as_matrix(list(factors.values())), model.element.points[:1])
        self._in_space = np.column_stack([self._integrals(f)[:: model.dim] for f in factors])

    def now(self) -> Vector:
        """At the model's time."""
        force = self._model.vectors.empty()
        if len(force):
            factors = self._in_time(np.zeros(1, dtype=np.int32))[0, 0]
            np.dot(self._in_space, factors, out=force.reshape(-1, self._model.dim))
        return force

    def _integrals(self, f: Expr) -> Vector:
        model = self._model
        if f == _ONE:
            return model.mass
        weight = model.density * numbers_as_data(f, model.mesh)
        return model.lumped(weight * ufl.as_vector([1] * model.dim), model.dx)


def _separated(value: Expr) -> Terms:
    if isinstance(value, Zero):
        return []
    if is_uniform(value):
        return [(value, _ONE)]
    if not can_change(value):
        return [(_ONE, value)]
    if len(terms := _combined(value)) > _MOST_TERMS:
        raise NotSeparable
    return terms


def _combined(value: Expr) -> Terms:
    if isinstance(value, Conditional):
        test, yes, no = value.ufl_operands
        branches = (test, _separated(yes)), (ufl.Not(test), _separated(no))
        if is_uniform(test):
            return [(ufl.conditional(holds, g, 0), f) for holds, terms in branches for g, f in terms]
        if not can_change(test):
            return [(g, ufl.conditional(holds, f, 0)) for holds, terms in branches for g, f in terms]
    if isinstance(value, Sum | Product | Division):
        first, second = map(_separated, value.ufl_operands)
        if isinstance(value, Sum):
            return first + second
        if isinstance(value, Product):
            return [(g * h, f * e) for g, f in first for h, e in second]
        if len(second) == 1:
            return [(g / second[0][0], f / second[0][1]) for g, f in first]
    raise NotSeparable
