"""The small limiters: frames, loads, growth, and the convergence of Newton's method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from elastodyn.state import State
from elastodyn.stepping.control_state import ControlState, ConvergenceState
from elastodyn.stepping.controller import Limiter, Plan
from elastodyn.stepping.load_schedule import LoadSchedule


def frames_by(t: float, end: float, frames: int) -> int:
    """How many of the frames' times have come."""
    return math.floor(t / end * frames + 1e-9)


@dataclass
class Frames(Limiter):
    """Steps land on the frames' times."""

    limit_name = "the frames. Lower output.frames"

    count: int
    end: Callable[[], float]

    def limit(self, state: State, plan: Plan) -> None:
        if (following := frames_by(state.t, end := self.end(), self.count) + 1) < self.count:
            plan.stop = min(plan.stop, end * following / self.count)


@dataclass
class LoadChanges(Limiter):
    """Steps follow the loads, and land on their corners and jumps."""

    limit_name = "the changes of the loads. Smooth a noisy curve, or shorten time.end"

    schedule: LoadSchedule

    def limit(self, state: State, plan: Plan) -> None:
        if self.schedule:
            plan.dt = min(plan.first()[1], self.schedule.longest(state.t))
            plan.stop = self.schedule.stop(state.t, plan.dt, plan.stop)


@dataclass
class Growth(Limiter):
    """Variable-step BDF2 is zero-stable only while steps grow by less than 1 + √2.

    A trial of far longer implicit steps is exempt, as it starts the scheme afresh.
    """

    control: ControlState
    is_implicit: Callable[[], bool]

    def limit(self, state: State, plan: Plan) -> None:
        if state.dt and not (self.control.error.before_trial and self.is_implicit()):
            plan.shorten(2 * state.dt)


@dataclass
class Convergence(Limiter):
    """Implicit steps stay below those that failed, and creep back up. The run gives up at `shortest`."""

    limit_name = (
        "Newton's method, which fails at longer ones. If inertia does not matter, use the static scheme"
    )

    kept: ConvergenceState
    is_implicit: Callable[[], bool]
    shortest: float
    longest: float = math.inf

    def limit(self, state: State, plan: Plan) -> None:
        if self.is_implicit():
            plan.shorten(min(self.kept.step, self.longest))
        self.kept.step *= 1.5 if self.is_implicit() else 1.02

    def retry(self, dt: float) -> bool:
        if not self.is_implicit():
            return False
        self.kept.step = dt / 3
        return dt > self.shortest


@dataclass
class LoadSteps(Limiter):
    """Static increments over a `span`, which double while they succeed and halve when one fails.

    Counts of iterations play no part, since they can differ with the number of ranks.
    """

    limit_name = "the search for equilibria. Where the body folds, round its corners or coarsen the mesh"

    kept: ConvergenceState
    span: float
    largest: float | None
    cure: str

    def limit(self, state: State, plan: Plan) -> None:
        kept = self.kept
        if kept.step == math.inf:
            kept.step = self.largest or self.span / 4
        if state.dt:
            kept.step = kept.step if kept.has_just_failed else min(2 * kept.step, self.largest or self.span)
            kept.has_just_failed = False
        plan.shorten(kept.step)

    def retry(self, dt: float) -> bool:
        self.kept.step, self.kept.has_just_failed = dt / 2, True
        return dt > 1e-4 * self.span

    def advice(self, state: State, dt: float) -> str:
        return self.cure
