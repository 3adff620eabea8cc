"""A run in time."""

import math

from elastodyn.analyses.base import Analysis
from elastodyn.analyses.equilibrium import DESCENDS, preload
from elastodyn.analyses.events import Events
from elastodyn.analyses.slow_steps import SlowSteps
from elastodyn.body.commit import committed
from elastodyn.body.start import set_in_motion
from elastodyn.errors import InputError
from elastodyn.fem.history import FOREVER, History
from elastodyn.schemes import BDF2, FEBDF2, Scheme
from elastodyn.solvers.linear import prefers_factors
from elastodyn.solvers.options import Solver, tunes
from elastodyn.state import State, Step
from elastodyn.stepping.accuracy import Accuracy, Impact
from elastodyn.stepping.auto import FastestMethod
from elastodyn.stepping.control_state import ControlState
from elastodyn.stepping.controller import Controller, Limiter
from elastodyn.stepping.limiters import Convergence, Frames, Growth, LoadChanges
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.load_table import LoadSignals
from elastodyn.stepping.method import FixedStepMethod
from elastodyn.stepping.relaxation import Relaxation
from elastodyn.stepping.stability import Stability, StabilityCheck
from elastodyn.stepping.substeps import Substep, substeps
from elastodyn.stepping.timing import DEFAULT_TOLERANCE

# A sudden start takes this long, in units of 1/ω_max.
_INSTANT = 1e-6


class Dynamics(Analysis):
    _accuracy: Accuracy | None = None
    _slow_steps: SlowSteps | None = None

    def scheme(self) -> Scheme:
        """That of the next step. `auto`'s two share their past, so it may change at any step."""
        return BDF2() if self.timing.is_auto and self.control.auto.is_implicit else self.timing.scheme

    def plan(self) -> None:
        body, timing, end, signals = self.body, self.timing, self.end, LoadSignals(self.system.model)
        if "bulk" in timing.scheme.explicit:
            body.require_compressible(f"scheme {timing.name!r}")
        if "springs" in timing.scheme.explicit:
            body.require_simple(f"scheme {timing.name!r}")
        instant = max(1e-12 * end, min(1e-3 / body.frequency, 1e-6 * end)) if signals else 0.0
        self.schedule = LoadSchedule(
            signals, end, instant, 0.125 * math.sqrt(timing.tolerance / DEFAULT_TOLERANCE)
        )
        # Further digits are cheap with factors, and nothing damps what is left in an elastic body.
        is_tuned = body.solver.rtol < Solver.rtol or tunes(body.solver, "newton_snes_")
        is_exact = timing.step or is_tuned or self.system.contact or prefers_factors(self.system, body.solver)
        self._is_inexact = self.system.operators.is_viscous and not is_exact
        limiters = self._watching(timing.step) if timing.step else self._limiting()
        self.controller = Controller([*limiters, Events(self.control.path)], timing.step)

    def initial_state(self) -> tuple[State, float]:
        """An equilibrium at t = 0 has lasted for ever. Any other displacement there is sudden."""
        system, body, problem = self.system, self.body, self.system.model.problem

        def prepare(state: State) -> None:
            self.control.restore(ControlState())
            # As at every later step, which a restart must be able to repeat.
            with system.operators.using(History()):
                for limiter in self.controller.limiters:
                    limiter.start(state)

        self.set_clock(0)
        history = History(FOREVER if problem.start_static else _INSTANT / body.frequency)
        with system.operators.using(history):
            rest = system.at_rest(
                system.model.interpolate("the initial displacement", problem.initial_displacement)
            )
            if problem.start_static:
                rest = preload(system, body.solver, rest.u, allow_unstable=self.timing.allow_unstable)
            state, removed = set_in_motion(body, rest.replace(iterations=0), prepare)
        return committed(system, state, history), removed

    def advance(self, state: State, t: float, dt: float) -> State:
        scheme, body, past = self.scheme(), self.body, state.past(dt)
        slow = self._slow_steps if scheme.is_implicit else None
        if slow and (static := slow.advance(state, t, dt)):
            return static
        # The short step after a jump would turn an error of the volume into a spike of pressure.
        is_inexact = self._is_inexact and not self.schedule.jumps_at(t)
        descends = bool(self.timing.step) or dt <= DESCENDS * self.end
        tolerance, review = self.timing.tolerance * is_inexact, slow.review if slow else None
        body.begin(Step(past, t, dt), tolerance, descends=descends, review=review)
        new = scheme.advance(body, past[: scheme.steps], dt)
        if not isinstance(new, State) or new.t != t:
            raise InputError(
                f"{self.timing.name}.advance must return the state of a solve for the whole step"
            )
        self.set_clock(t)
        midway = body.combine((0.5, state.v), (0.5, new.v)) if self.system.operators.is_viscous else None
        new = new.keeping(max(scheme.steps - 1, 1), with_variables=scheme.needs_old_history)
        return committed(self.system, new, History(dt, state.u, state.variables, midway))

    def substeps(self, state: State, t: float, dt: float) -> list[Substep]:
        was_static = state.creep_rate is not None
        return [Substep(t, dt)] if was_static else substeps(self.schedule, state, t, dt)

    @property
    def time_error(self) -> float | None:
        return self._accuracy.time_error if self._accuracy else None

    def _is_implicit(self) -> bool:
        return self.scheme().is_implicit

    def _stability(self) -> Stability:
        scheme = self.timing.scheme
        return Stability(
            self.body, scheme, self.control.stability, self.timing.safety or scheme.safety, self._is_implicit
        )

    def _watching(self, step: float) -> list[Limiter]:
        timing = self.timing
        if timing.is_auto:
            return [FixedStepMethod(self.body, timing, self.control, self._stability())]
        is_limited = timing.scheme.stability_limit not in (None, math.inf)
        return [StabilityCheck(self.body, timing.scheme, step)] if is_limited else []

    def _limiting(self) -> list[Limiter]:
        timing, control, body, schedule = self.timing, self.control, self.body, self.schedule
        first: list[Limiter] = [Frames(self.frames, lambda: self.end)]
        last: list[Limiter] = [Growth(control, self._is_implicit), LoadChanges(schedule)]
        if not timing.may_be_implicit:
            return [*first, self._stability(), *last]

        stable, method = FEBDF2.safety * FEBDF2.stability_limit / body.frequency, None
        if timing.is_auto:
            last.insert(0, stability := self._stability())
            method = FastestMethod(body, timing, control, stability, is_inexact=self._is_inexact)
        interval, floor = self.end / max(self.frames, 1), method.resolved_step if method else lambda: stable
        self._accuracy = accuracy = Accuracy(
            body, self.scheme, control, schedule, timing.tolerance, interval, floor
        )
        first += [accuracy, *([Impact(self.system.contact, accuracy)] if self.system.contact else [])]
        if method:
            method.follow(accuracy, first[1:], self.end)
            first.append(method)
            self._slow_steps = SlowSteps(body, timing, self.end, accuracy.estimator, control.path)
        # A `safety` is a share of about eight of FEBDF2's steps.
        longest = 8 * timing.safety / body.frequency if timing.safety and not method else math.inf
        first.append(
            Convergence(control.convergence, self._is_implicit, 1e-3 * stable * (not method), longest)
        )
        if self.system.operators.has_history:
            first.append(
                creep := Relaxation(body, control.relaxation, schedule, timing.tolerance, self._is_implicit)
            )
            if self._slow_steps and self.system.is_rough:
                # Landing on a frame can halve a step.
                creep.after_static = 2.5 * self._slow_steps.shortest_static
        return first + last
