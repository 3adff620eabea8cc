"""A material in plane stress."""

import math
from collections.abc import Callable, Sequence

import ufl
from ufl.core.expr import Expr

from elastodyn.mechanics.history import PointHistory, Response
from elastodyn.mechanics.kinematics import cofactor, deformation_gradient, padded, volume_ratio
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.solid import NO_BULK, Solid
from elastodyn.mechanics.values import Time

_DIFFERENCE, _SETTLED = 1e-4, 1e-2


class Sheet(Solid):
    """The thickness follows from J, and the pressure from σ₃₃ = 0, so neither is an unknown of the mesh.

    In a compressible material, a few of Newton's iterations at each point find the ln J at which that
    pressure obeys the volumetric law. With history variables, ln J is kept as the last of a point's values.
    """

    def __init__(self, material: Material, time: Time) -> None:
        super().__init__(material, time, 2)
        self._bulk, shear = material.bulk_modulus, material.instantaneous_shear_modulus
        self.has_pressure, self.compliance, self.is_quadratic = False, 1 / (NO_BULK * shear), True
        self.scales_pressure = True
        own = material._swelling()[1] if material.sees_volume else 0.0
        bulk = self._bulk + material.bulk_penalty + (own if math.isfinite(own) else shear)
        self._linear = 2 * shear / (bulk + 4 * shear / 3)
        """ln J over the log of the change of area, at small strain."""
        self._iterations = 0 if bulk == math.inf else 2 if bulk > 200 * shear else 4
        self.width += bool(self.history and self._iterations)

    def full_gradient(self, grad_u: Expr, values: Sequence[Expr] = ()) -> Expr:
        if values and self.history and self._iterations:
            return _lifted(grad_u, values[self.width - 1])
        return _lifted(grad_u, self._swelling(grad_u, self._relaxed_stress)[0])

    def volume_ratio(self, grad_u: Expr, values: Sequence[Expr] = ()) -> Expr:
        """It is negative in a cell that has turned over."""
        return volume_ratio(grad_u) * abs(1 + self.full_gradient(grad_u, values)[2, 2])

    def passive_energy(self, grad_u: Expr) -> Expr:
        log_j, is_settled = self._swelling(grad_u, self._relaxed_stress)
        return (super().passive_energy(_lifted(grad_u, log_j)) + self._bulk_energy(log_j)) / is_settled

    def active_energy(self, grad_u: Expr) -> Expr:
        is_lifted = grad_u.ufl_shape == (3, 3) or self.tension is None
        return super().active_energy(grad_u if is_lifted else self.full_gradient(grad_u))

    def deviatoric_stress(self, grad_u: Expr, history: PointHistory | None = None) -> Expr:
        if self.history and history:
            return self.respond(grad_u, history).stress
        return _in_plane(lifted := self.full_gradient(grad_u), self._relaxed_stress(lifted))

    def respond(self, grad_u: Expr, history: PointHistory) -> Response:
        old = self.full_gradient(history.grad_u, history.values)
        thinning = -ufl.tr(history.grad_v * ufl.inv(ufl.Identity(2) + grad_u))

        def response(lifted: Expr) -> Response:
            rate = (1 + lifted[2, 2]) * thinning
            if self._iterations:
                swelling = ufl.ln(volume_ratio(lifted)) - history.values[self.width - 1]
                rate += (
                    (1 + lifted[2, 2]) * swelling / ufl.conditional(ufl.gt(history.dt, 0), history.dt, 1e300)
                )
            return Solid.respond(
                self, lifted, history._replace(grad_u=old, grad_v=_across(history.grad_v, rate))
            )

        log_j, is_settled = self._swelling(grad_u, lambda lifted: response(lifted).stress)
        stress, values, stored, dissipated = response(lifted := _lifted(grad_u, log_j))
        stored = (stored + self._bulk_energy(log_j)) / is_settled
        return Response(_in_plane(lifted, stress), [*values, log_j][: self.width], stored, dissipated)

    def volume_strain(self, grad_u: Expr) -> Expr:
        return volume_ratio(grad_u) - 1

    def constraint_slope(self, grad_u: Expr) -> Expr:
        return ufl.as_ufl(1.0)

    def coupling(self, grad_u: Expr) -> Expr:
        return cofactor(grad_u)

    def true_pressure(
        self, grad_u: Expr, p: Expr, values: Sequence[Expr] = (), grad_v: Expr | None = None
    ) -> Expr:
        return -self._stress_without_pressure(grad_u, values, grad_v)[2, 2]

    def cauchy_stress(
        self, grad_u: Expr, p: Expr, values: Sequence[Expr] = (), grad_v: Expr | None = None
    ) -> Expr:
        stress = self._stress_without_pressure(grad_u, values, grad_v)
        return stress - stress[2, 2] * ufl.Identity(3)

    def _stress_without_pressure(self, grad_u: Expr, values: Sequence[Expr], grad_v: Expr | None) -> Expr:
        lifted = self.full_gradient(grad_u, values)
        if grad_v is not None:
            grad_v = _across(grad_v, -(1 + lifted[2, 2]) * ufl.tr(grad_v * ufl.inv(ufl.Identity(2) + grad_u)))
        F = deformation_gradient(lifted)
        return self._stress_in_state(lifted, values, grad_v) * F.T / ufl.det(F)

    def _swelling(self, grad_u: Expr, stress: Callable[[Expr], Expr]) -> tuple[Expr, Expr]:
        """ln J, and one if that has settled or else zero."""

        def across(log_j: Expr) -> Expr:
            """σ₃₃."""
            pressure = self._bulk * self.law.strain(ufl.exp(log_j))
            return stress(_lifted(grad_u, log_j))[2, 2] / volume_ratio(grad_u) + pressure

        if not self._iterations:
            return ufl.zero(), ufl.as_ufl(1.0)
        log_j = self._linear * ufl.ln(abs(volume_ratio(grad_u)))
        for _ in range(self._iterations):
            here = across(log_j)
            change = here * _DIFFERENCE / (across(log_j + _DIFFERENCE) - here)
            log_j = log_j - change
        return log_j, ufl.conditional(ufl.lt(abs(change), _SETTLED), 1.0, 0.0)

    def _bulk_energy(self, log_j: Expr) -> Expr:
        return self._bulk * self.law.at_volume(ufl.exp(log_j)) if self._iterations else ufl.zero()


def _across(gradient: Expr, value: Expr) -> Expr:
    return padded(gradient) + ufl.as_matrix([[0, 0, 0], [0, 0, 0], [0, 0, value]])


def _lifted(grad_u: Expr, log_j: Expr) -> Expr:
    return _across(grad_u, ufl.exp(log_j) / volume_ratio(grad_u) - 1)


def _in_plane(lifted: Expr, P: Expr) -> Expr:
    """A stress, with the pressure that cancels it across the sheet."""
    H = cofactor(lifted)
    return ufl.as_matrix([[P[i, j] - P[2, 2] / H[2, 2] * H[i, j] for j in range(2)] for i in range(2)])
