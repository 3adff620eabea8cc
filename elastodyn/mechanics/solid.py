"""A material on a mesh."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.mechanics.history import (
    Derivative,
    HistoryVariables,
    PointHistory,
    Response,
    Variables,
    as_variables,
    initial_values,
    ufl_derivative,
)
from elastodyn.mechanics.kinematics import (
    cofactor,
    deformation_gradient,
    fibre_invariant,
    padded,
    volume_ratio,
)
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.mullins import PEAK, mullins_of
from elastodyn.mechanics.prony import prony_terms
from elastodyn.mechanics.values import Time, Value
from elastodyn.mechanics.volumetric import VOLUMETRIC_LAWS, VolumetricLaw

# With bulk = 0 the pressure keeps its unknowns, with this share of the shear modulus as their stiffness.
NO_BULK = 1e-9


class Solid:
    """A material on a mesh, with its values in UFL. Each method takes the displacement gradient.

    The pressure holds J only on average, so a strained cell could fold at no cost. With `stabilisation`, a
    bulk modulus k of that many times the strain energy acts at every point. It is taken from κ, whose
    constraint becomes √(1 − k/κ) g(J) = p/κ, so the material is the same.
    """

    def __init__(self, material: Material, time: Time, dim: int, stabilisation: Expr | None = None) -> None:
        # Without inertia, the mass only weighs the nodes.
        self.density = material.density or 1.0
        self.has_pressure = material.bulk_modulus > 0
        self.compliance = 1 / (material.bulk_modulus or NO_BULK * material.shear_modulus)
        self.law: VolumetricLaw = VOLUMETRIC_LAWS[material.volumetric]
        self.is_quadratic = material.volumetric == "quadratic"
        self._barrier = material.barrier and material.barrier * material.shear_modulus
        self.tension = None if material.active is None else time.bind("active", material.active)
        self._load_factor = time.load_factor
        self._stabilisation = stabilisation if self.has_pressure else None
        self.is_stabilised = self._stabilisation is not None
        self.scales_pressure = self.is_stabilised and bool(self.compliance)
        """Whether the unknown p differs from the true pressure."""
        self.regularisation = time.constant(0)
        """A modulus that resists every change of the gradient, in the tangent alone."""

        shared = {field.name for field in dataclasses.fields(Material)}
        own = {field.name for field in dataclasses.fields(material)} - shared
        bound = {name: time.call(name, getattr(material, name)) for name in own}
        if material.fibre is not None:
            bound["fibre"] = _unit(_in_space("fibre", material.fibre, time, dim))
        if material.sheet is not None:
            sheet = _unit(_in_space("sheet", material.sheet, time, dim))
            along = sum(sheet[i] * bound["fibre"][i] for i in range(3))
            bound["sheet"] = _unit(sheet - along * bound["fibre"])
        self._material = material._with(**bound)
        self.fibres = self._material._families
        """The unit 3-vector of each family of fibres."""

        initial, terms = initial_values(material.variables), prony_terms(material.prony)
        self._mullins = mullins_of(material.mullins)
        if self._mullins:
            initial |= initial_values({PEAK: 0})
            self._mullins = self._mullins._replace(m=self._mullins.m or 1e-9 * material.shear_modulus)
        if terms and material.sees_volume:
            _require_no_stress_at_rest(material)
        self._initial = as_variables(initial)
        self.history: HistoryVariables | None = None
        """None if the stress depends on the present deformation alone."""
        if initial or terms or material.viscosity:
            self.history = HistoryVariables(
                self._own_energy, self._evolve, initial, terms, material.viscosity
            )
        self.width = self.history.width if self.history else 0
        """How many values a point keeps."""
        self._derivative: Derivative = ufl_derivative

    def differentiated_by(self, derivative: Derivative) -> Self:
        other = copy.copy(self)
        other._derivative = derivative
        return other

    def full_gradient(self, grad_u: Expr, values: Sequence[Expr] = ()) -> Expr:
        """3×3, in a state whose point has these `values`, or else fully relaxed."""
        return padded(grad_u)

    def volume_ratio(self, grad_u: Expr, values: Sequence[Expr] = ()) -> Expr:
        return volume_ratio(grad_u)

    def slack(self, grad_u: Expr, values: Sequence[Expr] = ()) -> Expr:
        return self._material.slack(self._seen(self.full_gradient(grad_u, values)))

    def passive_energy(self, grad_u: Expr) -> Expr:
        """That of a fully relaxed body, with any internal variables at their initial values."""
        return self._own_energy(grad_u, self._initial) + self._volume_energy(grad_u)

    def active_energy(self, grad_u: Expr) -> Expr:
        """The potential of the active stress at a fixed time. Its changes count as work."""
        if self.tension is None:
            return ufl.zero()
        stretch_squared = fibre_invariant(deformation_gradient(grad_u), self._material.fibre)
        return self._load_factor * self.tension * (stretch_squared - 1) / 2

    def potential(self, grad_u: Expr) -> Expr:
        """The energy whose derivative is all of the stress but pH, if there are no history variables."""
        return self.passive_energy(grad_u) + self.active_energy(grad_u)

    def deviatoric_stress(self, grad_u: Expr, history: PointHistory | None = None) -> Expr:
        """P_dev: the first Piola–Kirchhoff stress less pH."""
        if self.history and history:
            return self.respond(grad_u, history).stress
        return self._derivative(self.potential, grad_u)

    def respond(self, grad_u: Expr, history: PointHistory) -> Response:
        """P_dev and the passive energy at the end of a step, for a material with history variables."""
        assert self.history is not None
        response, dim = self.history.respond(grad_u, history, self._derivative), grad_u.ufl_shape[0]
        stress = response.stress + self._lasting_stress(grad_u)
        return response._replace(
            stress=ufl.as_matrix([[stress[i, j] for j in range(dim)] for i in range(dim)]),
            stored=response.stored + self._volume_energy(grad_u),
        )

    def volume_strain(self, grad_u: Expr) -> Expr:
        """What the constraint equates with p/κ."""
        return self._share(grad_u) * self.law.strain(volume_ratio(grad_u))

    def constraint_slope(self, grad_u: Expr) -> Expr:
        """g′(J)."""
        return self.law.slope(volume_ratio(grad_u))

    def coupling(self, grad_u: Expr) -> Expr:
        """H, the stress of a unit p."""
        if not self.scales_pressure:
            return cofactor(grad_u)
        secant = self.law.secant(volume_ratio(grad_u))
        return self._share(grad_u) * cofactor(grad_u) + secant * self._derivative(self._share, grad_u)

    def true_pressure(
        self, grad_u: Expr, p: Expr, values: Sequence[Expr] = (), grad_v: Expr | None = None
    ) -> Expr:
        return p / self._share(grad_u)

    def stored_energy(self, grad_u: Expr, p: Expr) -> Expr:
        return self.passive_energy(grad_u) + self.pressure_energy(grad_u, p)

    def pressure_energy(self, grad_u: Expr, p: Expr) -> Expr:
        if not (self.compliance and self.has_pressure):
            return ufl.zero()
        share = 1 if self.is_quadratic else self._share(grad_u)
        return share**2 * self.law.energy(self.compliance * p / share) / self.compliance

    def cauchy_stress(
        self, grad_u: Expr, p: Expr, values: Sequence[Expr] = (), grad_v: Expr | None = None
    ) -> Expr:
        """The full 3×3 true stress, with the out-of-plane component that plane strain needs.

        It is the long-term one unless a state's `values` and `grad_v` are given.
        """
        F, P = deformation_gradient(grad_u), self._stress_in_state(padded(grad_u), values, grad_v)
        if self.scales_pressure:
            return (P + p * self.coupling(padded(grad_u))) * F.T / ufl.det(F)
        return P * F.T / ufl.det(F) + p * ufl.Identity(3)

    def _relaxed_stress(self, full: Expr) -> Expr:
        return self._derivative(lambda G: Solid.passive_energy(self, G) + self.active_energy(G), full)

    def _stress_in_state(self, full: Expr, values: Sequence[Expr], grad_v: Expr | None) -> Expr:
        if self.history and grad_v is not None:
            return self.history.stress(full, values, grad_v) + self._lasting_stress(full)
        return self._relaxed_stress(full)

    def _seen(self, grad_u: Expr) -> Expr:
        """The deformation gradient that the material is written in."""
        F = deformation_gradient(grad_u)
        return F if self._material.sees_volume else volume_ratio(grad_u) ** (-1 / 3) * F

    def _own_energy(self, grad_u: Expr, variables: Variables) -> Expr:
        if self._mullins is None or variables is self._initial:
            return self._undamaged(grad_u, variables)
        return self._mullins.energy(self._gained(grad_u, variables), variables[PEAK])

    def _gained(self, grad_u: Expr, variables: Variables) -> Expr:
        return self._undamaged(grad_u, variables) - self._undamaged(ufl.zero(3, 3), self._initial)

    def _undamaged(self, grad_u: Expr, variables: Variables) -> Expr:
        own = {name: variables[name] for name in self._material.variables}
        energy = ufl.as_ufl(self._material.energy(self._seen(grad_u), **own))
        if energy.ufl_shape:
            raise InputError(f"{type(self._material).__name__}.energy must return a scalar")
        return energy

    def _evolve(self, grad_u: Expr, grad_u_old: Expr, dt: Expr, old: Variables) -> Any:
        own = {name: old[name] for name in self._material.variables}
        new = self._material.evolve(self._seen(grad_u), self._seen(grad_u_old), dt, **own) if own else {}
        if self._mullins is None or not (isinstance(new, Mapping) and new.keys() == own.keys()):
            return new
        return {**new, PEAK: ufl.max_value(old[PEAK], self._gained(grad_u, new))}

    def _volume_energy(self, grad_u: Expr) -> Expr:
        """All that acts on J at every point: the barrier, the bulk penalty and the stabilisation."""
        J, energy = volume_ratio(grad_u), ufl.zero()
        if self._barrier:
            energy += self._barrier * ufl.ln(J) ** 4
        if self._material.bulk_penalty:
            energy += self._material.bulk_penalty * self.law.at_volume(J)
        if self._stabilisation is not None:
            energy += self._wanted_modulus(grad_u) * self._share(grad_u) ** 2 * self.law.at_volume(J)
        return energy

    def _wanted_modulus(self, grad_u: Expr) -> Expr:
        """k in an incompressible material. In any other it is in series with κ."""
        assert self._stabilisation is not None
        (factor, pressure), shear = self._stabilisation, ufl.as_matrix([[0, 0.1, 0], [0, 0, 0], [0, 0, 0]])
        strained, sheared, rest = (
            self._own_energy(G, self._initial) for G in (grad_u, shear, ufl.zero(3, 3))
        )
        # A dead pressure of 0.6 μ folds the cells at the surface, with no strain at all.
        modulus = 200 * (sheared - rest)
        least = ufl.max_value(ufl.min_value(3 * pressure - modulus, 5 * modulus), 0)
        return factor * self._material._stiffening * ufl.max_value(strained - rest, 0) + least

    def _share(self, grad_u: Expr) -> Expr:
        """√(1 − k/κ)."""
        return 1 / ufl.sqrt(1 + self.compliance * self._wanted_modulus(grad_u)) if self.scales_pressure else 1

    def _lasting_stress(self, grad_u: Expr) -> Expr:
        """The part of P_dev that does not relax."""
        has_volume_energy = self._barrier or self._material.bulk_penalty or self.is_stabilised
        if not (has_volume_energy or self.tension is not None):
            return ufl.zero(3, 3)
        return self._derivative(lambda G: self._volume_energy(G) + self.active_energy(G), padded(grad_u))


def _require_no_stress_at_rest(material: Material) -> None:
    """A constant S, which the pressure would hide, has a stiffness that Prony terms cannot follow."""
    stress, bulk = material._swelling()
    if abs(stress) > 1e-6 * abs(bulk) and abs(stress) > 1e-3 * material.shear_modulus:
        raise InputError(
            f"prony needs an energy with no stress at rest, and this one has a mean stress of {stress:.4g}. "
            "Subtract that times ln(J) from it, or use the isochoric invariants"
        )


def _in_space(name: str, direction: Value, time: Time, dim: int) -> Expr:
    vector = time.bind(name, direction, sorted({dim, 3}), is_axis=True)
    return ufl.as_vector([vector[i] if i < len(vector) else 0 for i in range(3)])


def _unit(vector: Expr) -> Expr:
    length_squared = ufl.as_ufl(sum(vector[i] * vector[i] for i in range(3)))
    if not ufl.domain.extract_domains(length_squared) and length_squared(()) < 1e-24:
        raise InputError("fibre and sheet must be non-zero and not parallel")
    return ufl.as_vector([vector[i] / ufl.sqrt(length_squared) for i in range(3)])
