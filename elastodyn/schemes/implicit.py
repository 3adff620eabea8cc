"""Fully implicit schemes. Momentum and the constraint both hold at the end of the step.

Imposed at an intermediate time, the constraint would leave the pressure alternating from step to step.
"""

import math
from dataclasses import dataclass

from elastodyn.body.body import Body
from elastodyn.errors import require_number
from elastodyn.fem.vectors import Sum, scaled
from elastodyn.schemes.base import Past, Scheme, trapezoidal_defect
from elastodyn.state import State, bdf2, extrapolated, step_ratio

_STARTING_STEPS = 8


@dataclass(frozen=True)
class BDF2(Scheme):
    """BDF2 for both u and v, started by backward Euler."""

    stability_limit = math.inf
    needs_old_history = False

    def advance(self, body: Body, past: Past, dt: float) -> State:
        return body.solve_implicit(*bdf2(past, dt), velocity=extrapolated(past, "v", step_ratio(past, dt)))

    def local_error(self, past: Past, new: State) -> Sum:
        return trapezoidal_defect(past[0], new)


@dataclass(frozen=True, kw_only=True)
class GeneralizedAlpha(BDF2):
    """Chung and Hulbert's scheme, in the form of Arnold and Brüls (Multibody Syst. Dyn. 18, 2007).

    Newmark's formulas use an auxiliary acceleration ā: (1 − αm) āⁿ⁺¹ + αm āⁿ = (1 − αf) aⁿ⁺¹ + αf aⁿ.
    Its first steps, at the start and after a jump in a load, are BDF2's. They damp the unresolved bulk
    waves of a sudden load, which would otherwise ring in the pressure for dozens of steps. So are those
    after a node strikes an obstacle, where Newmark's formulas would create energy.
    """

    rho_infinity: float = 0.5

    def __post_init__(self) -> None:
        require_number("rho_infinity", self.rho_infinity, at_least=0, at_most=0.9)

    def advance(self, body: Body, past: Past, dt: float) -> State:
        now, combine, rho = past[0], body.combine, self.rho_infinity
        if len(past) == 1 or now.stored.get("started", math.inf) < _STARTING_STEPS:
            return self._start(body, past, dt)
        alpha_m, alpha_f = (2 * rho - 1) / (rho + 1), rho / (rho + 1)
        gamma = 0.5 + alpha_f - alpha_m
        beta = (gamma + 0.5) ** 2 / 4
        v_old, a_old, auxiliary_old = now.v, now.stored["a"], now.stored.get("auxiliary")
        if auxiliary_old is None:
            # Give ā its lag, and v this scheme's truncation error for BDF2's. A mismatch would ring in p.
            jerk, lag = now.stored["jerk"], alpha_m - alpha_f
            auxiliary_old = combine((1, a_old), (lag * dt, jerk))
            v_old = combine((1, v_old), ((1 / 6 - beta - lag / 2) * dt**2 + now.dt**2 / 3, jerk))

        # v = drift + γ Δt ā, and ā = share × a + known.
        drift = combine((1, v_old), (dt * (1 - gamma), auxiliary_old))
        share, known = (
            (1 - alpha_f) / (1 - alpha_m),
            scaled(1 / (1 - alpha_m), [(alpha_f, a_old), (-alpha_m, auxiliary_old)]),
        )
        v_hat, slope = combine((1, drift), *scaled(gamma * dt, known)), beta * dt / gamma
        u_hat = [(1, now.u), (dt, v_old), (dt**2 * (0.5 - beta), auxiliary_old), (-slope, drift)]
        new = body.solve_implicit(gamma * dt * share, u_hat, v_hat, beta=slope, smooth=True)
        if body.has_struck(new):
            return self._start(body, past, dt)
        a, auxiliary = (new.v - v_hat) / (gamma * dt * share), (new.v - drift) / (gamma * dt)
        return new.replace(stored={"a": a, "auxiliary": auxiliary})

    def local_error(self, past: Past, new: State) -> Sum:
        if "auxiliary" not in past[0].stored or "auxiliary" not in new.stored:
            return super().local_error(past, new)
        return scaled(new.dt**2 / 6, [(1, new.stored["auxiliary"]), (-1, past[0].stored["auxiliary"])])

    def frequency_error(self, phase: float) -> float:
        lag = (1 - self.rho_infinity) / (1 + self.rho_infinity)
        return (1 / 12 + 3 * lag**2 / 8) * phase**2

    def _start(self, body: Body, past: Past, dt: float) -> State:
        gamma, u_hat, v_hat = bdf2(past, dt)
        new, stored = body.solve_implicit(gamma, u_hat, v_hat), past[0].stored
        a = body.combine((1 / gamma, new.v), *scaled(-1 / gamma, v_hat))
        count = stored.get("started", 0) if len(past) > 1 and not body.has_struck(new) else 0
        return new.replace(stored={"a": a, "jerk": (a - stored["a"]) / dt, "started": count + 1})
