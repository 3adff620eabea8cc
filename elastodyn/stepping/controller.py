"""The step controller: it takes the least step that its limiters allow, and lets them judge the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from elastodyn.state import State

# Times closer than this fraction of a step are the same time.
_SNAP = 1e-6


@dataclass
class Plan:
    """Equal steps of at most `dt`, from `t` to `stop`."""

    t: float
    stop: float
    dt: float = math.inf

    def shorten(self, dt: float) -> None:
        self.dt = min(self.dt, dt)

    def first(self) -> tuple[float, float]:
        """The end of the first step, and its length."""
        count = max(1, math.ceil((self.stop - self.t) / self.dt - _SNAP))
        dt = (self.stop - self.t) / count
        return (self.stop if count == 1 else self.t + dt), dt


class Limiter:
    """One rule for the step. What it must keep between steps goes in the `ControlState`."""

    limit_name = ""
    """What limits the step when this rule does, and what the user can do about it."""

    def start(self, state: State) -> None:
        """Look at the state at t = 0, before its velocity is projected and its pressure found."""

    def resume(self, state: State) -> None:
        """Go on from a state, once the control state is restored."""

    def update(self, state: State) -> None:
        """Before each try, and before any limiter's `limit`."""

    def limit(self, state: State, plan: Plan) -> None:
        """Shorten the plan, which has passed the limiters before this one."""

    def review(self, old: State, new: State) -> bool:
        """Whether a step may stand. If not, `limit` must shorten the next try. It may raise StepFailure."""
        return True

    def accept(self, old: State, new: State, dissipation: float) -> None:
        """Take in a step that stands, and the energy that the body dissipated in it."""

    def retry(self, dt: float) -> bool:
        """Note that a step failed, and say whether the next try will differ."""
        return False

    def advice(self, state: State, dt: float) -> str:
        """The likely cure for a failure that was not retried."""
        return ""


class Controller:
    """With a `fixed` step the limiters only watch."""

    def __init__(self, limiters: Sequence[Limiter], fixed: float | None = None) -> None:
        self.limiters, self._fixed = list(limiters), fixed
        self.limit = "time.step. Raise it, or use more ranks"
        """The `limit_name` of the rule that set the latest step."""

    def propose(self, state: State, stop: float) -> tuple[float, float]:
        """The next time, which is at most `stop`, and the step to it."""
        plan = Plan(state.t, stop)
        for limiter in self.limiters:
            limiter.update(state)
        for limiter in self.limiters:
            before = min(plan.dt, plan.stop - plan.t)
            limiter.limit(state, plan)
            if limiter.limit_name and not self._fixed and min(plan.dt, plan.stop - plan.t) < 0.9 * before:
                self.limit = limiter.limit_name
        return plan.first() if self._fixed is None else _fixed(state.t, stop, self._fixed)

    def review(self, old: State, new: State) -> bool:
        """The first limiter has the last word, and so sees only the steps that the others pass."""
        return all(limiter.review(old, new) for limiter in reversed(self.limiters))

    def accept(self, old: State, new: State, dissipation: float) -> None:
        for limiter in self.limiters:
            limiter.accept(old, new, dissipation)

    def retry(self, dt: float) -> bool:
        return any(limiter.retry(dt) for limiter in self.limiters)

    def advice(self, state: State, dt: float) -> str:
        cure = 'Use a smaller time.step, or "auto".'
        if self._fixed is None:
            cure = f"Steps down to {dt:.3g} failed too, so check the loads and the material."
        return self.known_cause(state, dt) or cure

    def known_cause(self, state: State, dt: float) -> str:
        return next(filter(None, (limiter.advice(state, dt) for limiter in self.limiters)), "")


def _fixed(t: float, stop: float, step: float) -> tuple[float, float]:
    """The next of the user's steps. If they do not divide the run, the last shorten to land on `stop`."""
    remaining = (stop - t) / step
    if remaining <= 1 + _SNAP:
        return stop, step if remaining >= 1 - _SNAP else stop - t
    if remaining < 1.5:
        # A sliver of a step would have to undo a whole step's volume error, with a spike of pressure.
        return (t + stop) / 2, (stop - t) / 2
    count = t / step + 1
    return (round(count) if abs(count - round(count)) < _SNAP else count) * step, step
