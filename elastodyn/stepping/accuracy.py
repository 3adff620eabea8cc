"""The limiters that follow `time.tolerance`: the error of the displacement, and the approach to an impact."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from elastodyn.body.body import Body
from elastodyn.contact.contact import Contact
from elastodyn.schemes.base import Scheme
from elastodyn.state import State
from elastodyn.stepping.accumulated_error import AccumulatedError
from elastodyn.stepping.control_state import ControlState
from elastodyn.stepping.controller import Limiter, Plan
from elastodyn.stepping.error_estimator import ErrorEstimator
from elastodyn.stepping.load_schedule import LoadSchedule

# The error of a plain semi-implicit step is sampled this seldom, because it can only lead to longer steps.
SAMPLED = 8


class Accuracy(Limiter):
    """The step that the tolerance allows, which is no longer than the loads and the frames' `interval` do.

    At the default tolerance it need not be shorter than FEBDF2's `stable` one: what is faster than that, the
    mesh does not resolve either. A tighter tolerance lowers this floor, and so does accumulated error.
    """

    limit_name = (
        "the tolerance, since the body vibrates. Ramp its loads more smoothly, add damping, raise "
        "time.tolerance, or use the static scheme if inertia does not matter"
    )

    def __init__(
        self,
        body: Body,
        scheme: Callable[[], Scheme],
        control: ControlState,
        schedule: LoadSchedule,
        tolerance: float,
        interval: float,
        stable: Callable[[], float],
    ) -> None:
        self._body, self._scheme, self._schedule, self._interval, self._stable = (
            body,
            scheme,
            schedule,
            interval,
            stable,
        )
        self.kept, self.estimator = control.error, ErrorEstimator(body, schedule, tolerance, control.error)
        self.accumulated = AccumulatedError(body, self.estimator, schedule.end, control.accumulated)

    @property
    def time_error(self) -> float:
        """An estimate of the largest error of the displacement so far, over the size of the motion."""
        return self.accumulated.kept.largest / (self.estimator.size or math.inf) + self.kept.largest

    @property
    def is_sampled(self) -> bool:
        """Whether only one step in `SAMPLED` is reviewed."""
        return not (self._scheme().is_implicit or self._body.added_inertia or self.estimator.strictness > 1)

    def limit(self, state: State, plan: Plan) -> None:
        longest, stable = self._longest(state.t), self._stable()
        if not self.kept.step:
            self.estimator.begin(state, longest)
        self.floor = stable * min(1.0, self.estimator.strictness ** (-2 / 3))
        if not state.dt or self._schedule.jumps_at(state.t):
            # A fresh start is of first order, and its error stays in every resolved wave.
            self.floor /= 4
        if self._schedule.is_steered:
            plan.shorten(max(0.02 * self.estimator.response_time, stable))
        plan.shorten(min(max(self.kept.step, self.floor), longest, self.accumulated.kept.step))

    def review(self, old: State, new: State) -> bool:
        kept, estimator, scheme = self.kept, self.estimator, self._scheme()
        kept.reviewed += 1
        if new.creep_rate is not None:
            # A static step has no error in time.
            kept.step, kept.before_trial = max(kept.step, 2 * new.dt), 0.0
            return True
        is_due = kept.reviewed % SAMPLED == 1 or kept.before_trial or self._schedule.jumps_at(old.t)
        if self.is_sampled and not is_due:
            return True
        excess = estimator.excess(old, new, scheme.local_error(old.past(new.dt), new))
        if excess > 2 and new.dt > 1.1 * self.floor:
            estimator.reject(new.dt, excess)
            return False
        # Steps at the floor may exceed the tolerance, by waves that the mesh does not resolve.
        kept.largest = max(kept.largest, min(excess, 1) * estimator.tolerance)
        growth = 2 if scheme.is_implicit or self.is_sampled else 1.2
        estimator.accept(old, new, excess ** (1 / (scheme.order + 1)), growth, self._longest(new.t))
        return True

    def accept(self, old: State, new: State, dissipation: float) -> None:
        self.accumulated.add(self._scheme(), old, new, dissipation)

    def _longest(self, t: float) -> float:
        return min(self._schedule.longest(t), self._interval)


@dataclass
class Impact(Limiter):
    """Steps shorten as a body nears an obstacle that it does not touch yet, and a long one may not strike."""

    limit_name = "impacts on the obstacles. Use the static scheme if inertia does not matter"

    contact: Contact
    accuracy: Accuracy

    def limit(self, state: State, plan: Plan) -> None:
        if plan.dt > self._brief:
            plan.shorten(max(0.4 * self.contact.time_to_impact(state), self._brief))

    def review(self, old: State, new: State) -> bool:
        if (
            has_struck := new.creep_rate is None
            and new.dt > 2 * self._brief
            and self.contact.has_struck(old, new)
        ):
            self.accuracy.kept.step, self.accuracy.kept.before_trial = new.dt / 3, 0.0
        return not has_struck

    @property
    def _brief(self) -> float:
        estimator = self.accuracy.estimator
        return max(self.accuracy.floor, 0.3 * math.sqrt(estimator.tolerance) * estimator.response_time)
