"""Fully implicit schemes. Momentum and the constraint both hold at the end of the step.

Imposed at an intermediate time, the constraint would leave the pressure alternating from step to step.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

from elastodyn.body.linear_contact import contact_step
from elastodyn.contact.step import ContactStep
from elastodyn.errors import StepFailure, require_number
from elastodyn.fem.vectors import Summand, Vector
from elastodyn.schemes.base import BDF, Scheme, ToleranceOptions
from elastodyn.schemes.inexact import InexactSolves
from elastodyn.solvers.newton import Equilibrium, NewtonSolver
from elastodyn.system.state import State

_STARTING_STEPS = 8
# A parabola through three pressures makes the guess for an inexact step.
_GUESS_POINTS = 3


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

    def balance(
        self, state: State, t: float, dt: float, motion: Kinematics, *, is_smooth: bool = False
    ) -> tuple[Equilibrium, ContactStep | None]:
        def solve(start: Vector) -> tuple[Equilibrium, ContactStep | None]:
            contact = contact_step(self.system, state, t, dt, is_smooth=is_smooth)
            return self._solve(t, start, state.p, motion, contact), contact

        try:
            return solve(self.vectors.combine((1, state.u), (dt, state.v)))
        except StepFailure:
            # Over a long step the straight-line predictor can invert cells that the true motion does not.
            return solve(state.u)

    def reached(
        self,
        old: State,
        t: float,
        dt: float,
        solution: tuple[Equilibrium, ContactStep | None],
        v: Vector,
        memory: dict[str, Vector],
    ) -> State:
        new, contact = solution
        kept, ledger = self.system.accounts(old, new.u, v, new.rolling, contact)
        return State(
            t, dt, new.u, v, new.p, new.load, new.reaction, new.iterations, memory | kept, ledger=ledger
        )

    def _solve(
        self,
        t: float,
        start: Vector,
        p: Vector,
        motion: Kinematics,
        contact: ContactStep | None = None,
        enough: Callable[[Vector], float] | None = None,
    ) -> Equilibrium:
        vectors = self.vectors
        lead = vectors.combine((1, start), (-1, motion.coasting))
        v = vectors.combine((1, motion.velocity), (motion.v_slope, lead))
        inertia = vectors.combine(
            (1, motion.acceleration), (motion.a_slope, lead), scale=self.system.model.mass
        )
        offset = vectors.combine((1, inertia), (1, self.system.foundation.resistance(start, v)))
        with self.system.operators.moving(v, start, motion.v_slope):
            return self.newton.solve(
                t,
                start,
                p,
                offset=offset,
                inertia=motion.a_slope,
                viscosity=motion.v_slope,
                enough=enough,
                contact=contact,
            )


class BDF2(Implicit):
    """BDF2 for both u and v, started by backward Euler."""

    inexact: InexactSolves | None = None

    def advance(self, state: State, t: float, dt: float) -> State:
        combine = self.vectors.combine
        bdf = BDF.after(state, dt)
        gamma, (u_terms, v_terms) = bdf.gamma, bdf.history(state)
        v_hat = combine(*v_terms)
        coasting = combine(*u_terms, (gamma, v_hat))
        motion = Kinematics(coasting, v_hat, None, 1 / gamma, 1 / gamma**2)
        solution = self._roughly(state, t, bdf, motion) or self.balance(state, t, dt, motion)
        v = combine((1, v_hat), (1 / gamma, solution[0].u), (-1 / gamma, coasting))
        new = self.reached(state, t, dt, solution, v, {"u_old": state.u, "v_old": state.v})
        if self.inexact is None:
            return new
        earlier = state.pressures[: _GUESS_POINTS - 1] if bdf.ratio else ()
        return dataclasses.replace(new, pressures=((t, new.p), *earlier))

    def _roughly(
        self, state: State, t: float, bdf: BDF, motion: Kinematics
    ) -> tuple[Equilibrium, None] | None:
        """The balance from a guess whose error is of the order of the step's own, if that may be inexact."""
        if self.inexact is None or not self.inexact.may_end(t):
            return None
        combine = self.vectors.combine
        v = combine((1 + bdf.ratio, state.v), (-bdf.ratio, state.memory.get("v_old")))
        guess = combine((1, motion.coasting), (bdf.gamma, v), (-bdf.gamma, motion.velocity))
        p = state.pressure_guess(self.scalars, t) if bdf.ratio else state.p
        enough = partial(self.inexact.reduction, state.u, guess)
        # A shorter step makes a viscous body easy for multigrid, and is far cheaper than factors.
        with self.newton.linear.without_fallback():
            return self._solve(t, guess, p, motion, enough=enough), None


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
    waves of a sudden load, which would otherwise ring in the pressure for dozens of steps. So are those
    after a node strikes an obstacle, where Newmark's formulas would create energy.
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
        new, contact = self.balance(state, t, dt, motion, is_smooth=True)

        auxiliary = combine((slope, new.u), (-slope, coasting))
        v = combine((1, velocity), (gamma * dt, auxiliary))
        memory = {"a": combine((1, acceleration), (a_over_auxiliary, auxiliary)), "auxiliary": auxiliary}
        if contact is not None:
            memory |= {"u_old": state.u, "v_old": state.v}
        reached = self.reached(state, t, dt, (new, contact), v, memory)
        return self._start(state, t, dt) if self._is_jolted(state, reached) else reached

    def local_error(self, old: State, new: State) -> list[Summand]:
        if "auxiliary" not in old.memory or "auxiliary" not in new.memory:
            return super().local_error(old, new)
        return [(new.dt**2 / 6, new.memory["auxiliary"]), (-(new.dt**2) / 6, old.memory["auxiliary"])]

    def frequency_error(self, phase: float) -> float:
        lag = (1 - self.options.rho_infinity) / (1 + self.options.rho_infinity)
        return (1 / 12 + 3 * lag**2 / 8) * phase**2

    def _is_jolted(self, old: State, new: State) -> bool:
        return self.system.contact is not None and self.system.contact.has_new_touches(old, new)

    def _start(self, state: State, t: float, dt: float) -> State:
        new = super().advance(state, t, dt)
        gamma, now, before, _ = BDF.after(state, dt)
        change = self.vectors.combine((1, new.v), (-now, state.v), (-before, state.memory.get("v_old")))
        a = change / gamma
        memory = {**new.memory, "a": a, "jerk": (a - state.memory["a"]) / dt}
        # The pressures since the start also count its steps.
        goes_on = before and not self._is_jolted(state, new)
        pressures = ((t, new.p), *(state.pressures if goes_on else ()))
        return dataclasses.replace(new, memory=memory, pressures=pressures)
