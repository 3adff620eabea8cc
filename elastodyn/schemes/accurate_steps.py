"""The automatic step of the implicit schemes, and of `auto` as far as its accuracy goes."""

import math
from typing import Any

from elastodyn.schemes.base import Scheme
from elastodyn.schemes.semi_implicit import FEBDF2
from elastodyn.stepping.accumulated_error import AccumulatedError
from elastodyn.stepping.controller import FAILURES, StepControl, evenly, exhausted, gradually
from elastodyn.stepping.error_estimator import ErrorEstimator
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.system.state import State


class Accuracy:
    """The steps that the tolerance, the loads and the frames allow, and the verdict on those taken.

    At the default tolerance, no step need be shorter than FEBDF2's stable one: what is faster than that,
    the mesh does not resolve either. A tighter tolerance lowers this floor, and so does the error that
    resolved waves gather.
    """

    def __init__(
        self,
        scheme: Scheme,
        schedule: LoadSchedule,
        tolerance: float,
        interval: float,
        memory: dict[str, Any],
    ) -> None:
        self.estimator = ErrorEstimator(scheme, schedule, tolerance, memory)
        self.accumulated = AccumulatedError(scheme, self.estimator, schedule.end, memory)
        self._schedule, self._interval, self._memory = schedule, interval, memory
        self._contact = scheme.system.contact

    def wanted(self, state: State, stable: float, may_be_steered: bool) -> float:
        """The next step. `stable` is FEBDF2's with no cell treated."""
        longest = self._longest(state.t)
        if "accurate" not in self._memory:
            self.estimator.begin(state, longest)
        self._floor = stable * min(1.0, self.estimator.strictness ** (-2 / 3))
        if not state.dt or self._schedule.jumps_at(state.t):
            # A fresh start is of first order, and its error stays in every resolved wave.
            self._floor /= 4
        if may_be_steered:
            longest = min(longest, max(0.02 * self.estimator.response_time, stable))
        step = min(max(self._memory["accurate"], self._floor), longest, self.accumulated.longest)
        if self._contact is not None and step > self._brief:
            step = min(step, max(0.4 * self._contact.time_to_impact(state), self._brief))
        return step

    def ramped(self, state: State, step: float) -> float:
        """A step that is not too long after the last, unless it is a leap that starts BDF2 afresh."""
        return step if "before trial" in self._memory else gradually(state, step)

    def accepts(self, old: State, new: State, growth: float) -> bool:
        """Whether a step may stand. The next may be up to `growth` times as long."""
        if self._contact is not None and new.dt > 2 * self._brief and self._contact.has_struck(old, new):
            self._memory.pop("before trial", None)
            self._memory["accurate"] = new.dt / 3
            return False
        excess = self.estimator.excess(old, new)
        if excess > 2 and new.dt > 1.1 * self._floor:
            self.estimator.reject(new.dt, excess)
            return False
        # Steps at the floor may exceed the tolerance, by waves that the mesh does not resolve.
        error = min(excess, 1) * self.estimator.tolerance
        self._memory["step error"] = max(self._memory.get("step error", 0.0), error)
        self.estimator.accept(old, new, excess, growth, self._longest(new.t))
        return True

    @property
    def _brief(self) -> float:
        """The step with which a body may meet an obstacle."""
        return max(self._floor, 0.3 * math.sqrt(self.estimator.tolerance) * self.estimator.response_time)

    def _longest(self, t: float) -> float:
        return min(self._schedule.longest(t), self._interval)


class AccurateSteps(StepControl):
    """`interval` is the time between frames."""

    lands_on_frames = True

    def __init__(self, scheme: Scheme, schedule: LoadSchedule, tolerance: float, interval: float) -> None:
        super().__init__()
        self._scheme = scheme
        self._accuracy = Accuracy(scheme, schedule, tolerance, interval, self.memory)
        self._stable = FEBDF2.safety * FEBDF2.critical / scheme.frequency

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        memory, scheme = self.memory, self._scheme
        step = min(
            self._accuracy.wanted(state, self._stable, self.may_be_steered), memory.get("cap", math.inf)
        )
        if scheme.options.safety is not None:
            step = min(step, scheme.safety * scheme.critical / scheme.frequency)
        if "cap" in memory:
            memory["cap"] = min(1.5 * memory["cap"], 1e300)
        return evenly(state.t, stop, self._accuracy.ramped(state, step))

    def review(self, old: State, new: State, old_min_j: float, min_j: float) -> State | None:
        new = self._accuracy.estimator.remembering_origin(old, new)
        return new if self._accuracy.accepts(old, new, growth=2) else None

    def accept(self, old: State, new: State, dissipation: float) -> None:
        self._accuracy.accumulated.add(old, new, dissipation)

    @property
    def time_error(self) -> float:
        return self._accuracy.accumulated.estimate

    def retry(self, state: State, dt: float) -> bool:
        self.memory.update({"cap": dt / 3, FAILURES: self.memory.get(FAILURES, 0) + 1})
        return dt > 1e-3 * self._stable

    def advice(self, state: State, dt: float) -> str:
        return exhausted(dt)
