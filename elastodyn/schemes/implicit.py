"""Fully implicit schemes. Momentum and the constraint both hold at the end of the step.

Imposed at an intermediate time, the constraint would leave the pressure alternating from step to step.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple

from elastodyn.discrete.vectors import Term, Vector
from elastodyn.errors import StepFailure, require_number
from elastodyn.schemes.base import BDF, Scheme, ToleranceOptions
from elastodyn.schemes.state import State
from elastodyn.solvers.newton import Equilibrium, NewtonSolver

_STARTING_STEPS = 8


class Kinematics(NamedTuple):
    """How the new velocity and acceleration follow from the new displacement:

    v = velocity + v_slope (u − coasting), and a = acceleration + a_slope (u − coasting).
    """

    coasting: Vector
    velocity: Vector
    acceleration: Vector | None
    v_slope: float
    a_slope: float


class Implicit(Scheme):
    is_implicit = True
    # A `safety` caps the automatic step at that share of this, about eight of FEBDF2's steps.
    critical = 8.0
    options_type = ToleranceOptions
    options: ToleranceOptions

    @cached_property
    def newton(self) -> NewtonSolver:
        return NewtonSolver(self.system, self.solver)

    def balance(self, state: State, t: float, dt: float, motion: Kinematics) -> Equilibrium:
        try:
            return self._solve(t, self.vectors.combine((1, state.u), (dt, state.v)), state.p, motion)
        except StepFailure:
            # Over a long step the straight-line predictor can invert cells that the true motion does not.
            return self._solve(t, state.u, state.p, motion)

    def _solve(self, t: float, start: Vector, p: Vector, motion: Kinematics) -> Equilibrium:
        vectors = self.vectors
        lead = vectors.combine((1, start), (-1, motion.coasting))
        v = vectors.combine((1, motion.velocity), (motion.v_slope, lead))
        inertia = vectors.combine(
            (1, motion.acceleration), (motion.a_slope, lead), scale=self.system.model.mass
        )
        offset = vectors.combine((1, inertia), (1, self.system.ground.resistance(start, v)))
        with self.system.operators.moving(v, start, motion.v_slope):
            return self.newton.solve(
                t, start, p, offset=offset, inertia=motion.a_slope, viscosity=motion.v_slope
            )


class BDF2(Implicit):
    """BDF2 for both u and v, started by backward Euler."""

    def advance(self, state: State, t: float, dt: float) -> State:
        combine = self.vectors.combine
        bdf = BDF.after(state, dt)
        gamma, (u_terms, v_terms) = bdf.gamma, bdf.history(state)
        v_hat = combine(*v_terms)
        coasting = combine(*u_terms, (gamma, v_hat))
        new = self.balance(state, t, dt, Kinematics(coasting, v_hat, None, 1 / gamma, 1 / gamma**2))
        v = combine((1, v_hat), (1 / gamma, new.u), (-1 / gamma, coasting))
        memory = {"u_old": state.u, "v_old": state.v}
        return State(t, dt, new.u, v, new.p, new.load, new.reaction, new.iterations, memory)


@dataclasses.dataclass(frozen=True, kw_only=True)
class GeneralizedAlphaOptions(ToleranceOptions):
    rho_infinity: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("rho_infinity", self.rho_infinity, at_least=0, at_most=0.9)


class GeneralizedAlpha(BDF2):
    """Chung and Hulbert's scheme, in the form of Arnold and Brüls (Multibody Syst. Dyn. 18, 2007).

    Newmark's formulas use an auxiliary acceleration ā: (1 − αm) āⁿ⁺¹ + αm āⁿ = (1 − αf) aⁿ⁺¹ + αf aⁿ.
    Its first steps, at the start and after a jump in a load, are BDF2's. They damp the unresolved bulk
    waves of a sudden load, which would otherwise ring in the pressure for dozens of steps.
    """

    options_type = GeneralizedAlphaOptions
    options: GeneralizedAlphaOptions

    def advance(self, state: State, t: float, dt: float) -> State:
        combine, rho = self.vectors.combine, self.options.rho_infinity
        if not BDF.after(state, dt).ratio or (
            "auxiliary" not in state.memory and len(state.pressures) < _STARTING_STEPS
        ):
            return self._start(state, t, dt)
        alpha_m, alpha_f = (2 * rho - 1) / (rho + 1), rho / (rho + 1)
        gamma = 0.5 + alpha_f - alpha_m
        beta = (gamma + 0.5) ** 2 / 4
        v_old, a_old, auxiliary_old = state.v, state.memory["a"], state.memory.get("auxiliary")
        if auxiliary_old is None:
            # Give ā its lag, and v this scheme's truncation error for BDF2's. A mismatch would ring in p.
            jerk, lag = state.memory["jerk"], alpha_m - alpha_f
            auxiliary_old = combine((1, a_old), (lag * dt, jerk))
            v_old = combine((1, v_old), ((1 / 6 - beta - lag / 2) * dt**2 + state.dt**2 / 3, jerk))

        coasting = combine((1, state.u), (dt, v_old), (dt**2 * (0.5 - beta), auxiliary_old))
        velocity = combine((1, v_old), (dt * (1 - gamma), auxiliary_old))
        acceleration = combine((alpha_m / (1 - alpha_f), auxiliary_old), (-alpha_f / (1 - alpha_f), a_old))
        slope = 1 / (beta * dt**2)
        a_over_auxiliary = (1 - alpha_m) / (1 - alpha_f)
        motion = Kinematics(coasting, velocity, acceleration, gamma * dt * slope, a_over_auxiliary * slope)
        new = self.balance(state, t, dt, motion)

        auxiliary = combine((slope, new.u), (-slope, coasting))
        v = combine((1, velocity), (gamma * dt, auxiliary))
        memory = {"a": combine((1, acceleration), (a_over_auxiliary, auxiliary)), "auxiliary": auxiliary}
        return State(t, dt, new.u, v, new.p, new.load, new.reaction, new.iterations, memory)

    def local_error(self, old: State, new: State) -> list[Term]:
        if "auxiliary" not in old.memory or "auxiliary" not in new.memory:
            return super().local_error(old, new)
        return [(new.dt**2 / 6, new.memory["auxiliary"]), (-(new.dt**2) / 6, old.memory["auxiliary"])]

    def _start(self, state: State, t: float, dt: float) -> State:
        new = super().advance(state, t, dt)
        gamma, now, before, _ = BDF.after(state, dt)
        change = self.vectors.combine((1, new.v), (-now, state.v), (-before, state.memory.get("v_old")))
        a = change / gamma
        memory = {**new.memory, "a": a, "jerk": (a - state.memory["a"]) / dt}
        # The pressures since the start also count its steps.
        pressures = ((t, new.p), *(state.pressures if before else ()))
        return dataclasses.replace(new, memory=memory, pressures=pressures)
