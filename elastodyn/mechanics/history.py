"""A material's history variables at a point, and the stress and the dissipation that follow from them.

A point's values are the material's own internal variables, less their initial values. With Prony terms the
elastic stress S follows, and then each term's overstress H and the energy ψ that it holds. So a body that
was never loaded has zeros.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.mechanics.kinematics import deformation_gradient, padded
from elastodyn.mechanics.prony import PronyTerm

Variables = Mapping[str, Expr]
Derivative = Callable[[Callable[[Expr], Expr], Expr], Expr]
"""The derivative of a scalar function of a 3×3 tensor, at a given one."""

_PAIRS = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
_PER_TERM = len(_PAIRS) + 1


class PointHistory(NamedTuple):
    """A point at the start of a step, the step's length, and the velocity's gradient at its end."""

    grad_u: Expr
    values: Sequence[Expr]
    dt: Expr
    """Zero holds the values as they are, for the instantaneous response."""
    grad_v: Expr
    vibration: Expr | None = None
    """That of a `History`."""


class Response(NamedTuple):
    """A point at the end of a step."""

    stress: Expr
    """The first Piola–Kirchhoff stress, 3×3."""
    values: list[Expr]
    stored: Expr
    dissipated: Expr
    """Over the step, if `grad_v` is that at its middle."""


def ufl_derivative(function: Callable[[Expr], Expr], at: Expr) -> Expr:
    at = ufl.variable(at)
    return ufl.diff(function(at), at)


class HistoryVariables:
    """`energy` takes ∇u and the variables. `evolve` takes ∇u, old ∇u, the step and the old variables."""

    def __init__(
        self,
        energy: Callable[[Expr, Variables], Expr],
        evolve: Callable[[Expr, Expr, Expr, Variables], Any],
        initial: Mapping[str, np.ndarray],
        terms: Sequence[PronyTerm],
        viscosity: float,
    ) -> None:
        self._energy, self._evolve, self._initial, self._terms = energy, evolve, initial, terms
        self.viscosity = viscosity
        self._own = sum(value.size for value in initial.values())
        self.width = self._own + (len(_PAIRS) + _PER_TERM * len(terms) if terms else 0)
        """How many values a point has."""

    def variables(self, values: Sequence[Expr]) -> Variables:
        """The material's own, by name."""
        rest, variables = iter(values), {}
        for name, initial in self._initial.items():
            entries = [float(start) + next(rest) for start in initial.ravel()]
            variables[name] = _shaped(entries, initial.shape)
        return variables

    def stress(self, grad_u: Expr, values: Sequence[Expr], grad_v: Expr) -> Expr:
        """The first Piola–Kirchhoff stress in a state that has these values."""
        variables = self.variables(values)
        elastic = ufl_derivative(lambda G: self._energy(G, variables), padded(grad_u))
        terms = zip(self._terms, self._branches(values), strict=True)
        overstress = [term.gamma * H for term, (H, _) in terms]
        return self._with_viscous(elastic, grad_u, overstress, grad_v)

    def respond(
        self, grad_u: Expr, history: PointHistory, derivative: Derivative = ufl_derivative
    ) -> Response:
        own = self._evolved(grad_u, history)
        old, new = self.variables(history.values), self.variables(own)
        elastic = derivative(lambda G: self._energy(G, new), padded(grad_u))
        stored, before = self._energy(grad_u, new), self._energy(history.grad_u, old)
        # What the variables release, by the trapezoidal rule.
        released = 0
        if self._own:
            released = (before - self._energy(history.grad_u, new) + self._energy(grad_u, old) - stored) / 2
        midway = (grad_u + history.grad_u) / 2
        strain = _strain_rate(midway, grad_u - history.grad_u)
        response = Response(elastic, own, stored, released)
        if self._terms:
            response = self._relaxed(response, grad_u, history, strain, stored - before + released)
        return response._replace(
            stress=self._with_viscous(response.stress, grad_u, [], history.grad_v),
            dissipated=response.dissipated
            + self.viscosity * ufl.inner(_strain_rate(midway, history.grad_v), strain),
        )

    def _relaxed(
        self, elastic: Response, grad_u: Expr, history: PointHistory, strain: Expr, work: Expr
    ) -> Response:
        """Add the Prony terms, given the step's change of E and the work of the elastic stress.

        H ← e H + b ΔS is exact for a stress that changes steadily. ψ obeys dψ/dt = H : Ė − 2ψ/τ, and
        at small strain its update gives exactly the energy of a spring that bears H.
        """
        S = _second_piola(grad_u, elastic.stress)
        S_old = ufl.as_vector(history.values[self._own : self._own + len(_PAIRS)])
        change = S - S_old
        strains = ufl.as_vector([strain[i, j] if i == j else 2 * strain[i, j] for i, j in _PAIRS])
        work_of_change = ufl.dot(change, strains)
        # What the trapezoidal rule misses of the elastic work. A sudden, large strain needs it.
        curvature = work - ufl.dot(S_old, strains) - work_of_change / 2
        _, values, stored, dissipated = elastic
        values, kept, gain = [*values, *(S[k] for k in range(len(_PAIRS)))], [], 0
        for term, (H, energy) in zip(self._terms, self._branches(history.values), strict=True):
            e, b = term.weights(history.dt)
            work_of_old, work_of_new = ufl.dot(H, strains), b * (work_of_change / 2 + curvature)
            new_energy = e * e * energy + e * b * work_of_old + b * work_of_new
            values = [*values, *(e * H[k] + b * change[k] for k in range(len(_PAIRS))), new_energy]
            stored += term.gamma * new_energy
            dissipated += term.gamma * ((1 + e) / 2 * work_of_old + work_of_new + energy - new_energy)
            kept.append(term.gamma * e * H)
            if history.vibration is not None:
                omega, with_loss = history.vibration
                storage, loss = term.response(omega)
                b = ufl.conditional(ufl.gt(omega, 0), storage + with_loss * loss, b)
            gain += term.gamma * b
        stress = elastic.stress + deformation_gradient(grad_u) * _symmetric(sum(kept, gain * change))
        return Response(stress, values, stored, dissipated)

    def _with_viscous(self, stress: Expr, grad_u: Expr, overstresses: Sequence[Expr], grad_v: Expr) -> Expr:
        S = sum(map(_symmetric, overstresses), self.viscosity * _strain_rate(grad_u, grad_v))
        return stress + deformation_gradient(grad_u) * S

    def _branches(self, values: Sequence[Expr]) -> list[tuple[Expr, Expr]]:
        """Each Prony term's H, as a vector, and its ψ."""
        starts = range(self._own + len(_PAIRS), self.width, _PER_TERM)
        return [(ufl.as_vector(values[k : k + len(_PAIRS)]), values[k + len(_PAIRS)]) for k in starts]

    def _evolved(self, grad_u: Expr, history: PointHistory) -> list[Expr]:
        if not self._own:
            return []
        passes = ufl.gt(history.dt, 0)
        new = self._evolve(
            grad_u, history.grad_u, ufl.conditional(passes, history.dt, 1), self.variables(history.values)
        )
        if not isinstance(new, Mapping) or new.keys() != self._initial.keys():
            raise InputError(
                f"evolve must return a dictionary with a new value for {', '.join(self._initial)}"
            )
        entries = []
        for name, initial in self._initial.items():
            value = ufl.as_ufl(new[name])
            if value.ufl_shape != initial.shape:
                raise InputError(f"evolve gives {name} the shape {value.ufl_shape}, not {initial.shape}")
            entries += [(value[k] if k else value) - float(initial[k]) for k in np.ndindex(initial.shape)]
        return [
            ufl.conditional(passes, entry, old) for entry, old in zip(entries, history.values, strict=False)
        ]


def initial_values(declared: Any) -> dict[str, np.ndarray]:
    """A material's `variables`, checked."""
    try:
        values = {name: np.array(value, dtype=float) for name, value in declared.items()}
        if all(name.isidentifier() and x.size and np.isfinite(x).all() for name, x in values.items()):
            return values
    except (AttributeError, TypeError, ValueError):
        pass
    raise InputError("variables must map names to their initial values, which are numbers or arrays of them")


def as_variables(initial: Mapping[str, np.ndarray]) -> Variables:
    return {name: _shaped(value.ravel().tolist(), value.shape) for name, value in initial.items()}


def _shaped(entries: Sequence[Any], shape: tuple[int, ...]) -> Expr:
    if not shape:
        return ufl.as_ufl(entries[0])
    size = math.prod(shape[1:])
    return ufl.as_tensor([_shaped(entries[k * size :], shape[1:]) for k in range(shape[0])])


def _second_piola(grad_u: Expr, P: Expr) -> Expr:
    """F⁻¹P, as a vector."""
    F = deformation_gradient(grad_u)
    scaled = ufl.cofac(F).T * P
    return ufl.as_vector([scaled[i, j] for i, j in _PAIRS]) / ufl.det(F)


def _symmetric(vector: Expr) -> Expr:
    return ufl.as_matrix([[vector[_PAIRS.index((min(i, j), max(i, j)))] for j in range(3)] for i in range(3)])


def _strain_rate(grad_u: Expr, grad_v: Expr) -> Expr:
    return ufl.sym(deformation_gradient(grad_u).T * padded(grad_v))
