"""Choosing the size of each step."""

import math
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from elastodyn.errors import RunError, StabilityWarning, StepFailure
from elastodyn.schemes.base import Scheme
from elastodyn.schemes.state import State
from elastodyn.solvers.spectrum import Spectrum

# Times closer than this fraction of a step are the same time.
_SNAP = 1e-6


class StepControl(ABC):
    """`memory` is all that a restart must restore, beside the spectrum's mode."""

    lands_on_frames = False

    def __init__(self) -> None:
        self.memory: dict[str, Any] = {}

    @abstractmethod
    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        """The next time, which is at most `stop`, and the step to it."""

    def review(self, state: State, min_j: float, earlier_min_j: float) -> None:  # noqa: B027
        """Raise StepFailure if the step that led to `state` must be taken again."""

    def retry(self, state: State, dt: float) -> bool:
        """Note that a step failed, and say whether to try a smaller one."""
        return False

    @abstractmethod
    def advice(self, state: State, dt: float) -> str:
        """The likely cure for a failure that was not retried."""


@dataclass
class Limit:
    """The largest stable step of a scheme, as the state changes."""

    scheme: Scheme
    spectrum: Spectrum

    def at(self, state: State) -> float:
        self.scheme.set_clock(state.t)
        frequency = self.spectrum.frequency(self.scheme.stiffness(state))
        return self.scheme.critical / frequency if frequency else math.inf


class FixedSteps(StepControl):
    """The user's step. If it does not divide the run, the last steps shorten to land on the end."""

    _CHECK_EVERY = 250

    def __init__(self, step: float, limit: Limit) -> None:
        super().__init__()
        self._step, self._limit = step, limit
        self._taken = 0
        self._exceeded: str | None = None

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        if self._taken % self._CHECK_EVERY == 0 and not self._exceeded and self._is_above_limit(state):
            warnings.warn(f"{self._exceeded}, so the run may blow up", StabilityWarning, stacklevel=1)
        self._taken += 1
        remaining = (stop - state.t) / self._step
        if remaining <= 1 + _SNAP:
            return stop, self._step if remaining >= 1 - _SNAP else stop - state.t
        if remaining < 1.5:
            # A sliver of a step would have to undo a whole step's volume error, with a spike of pressure.
            return (state.t + stop) / 2, (stop - state.t) / 2
        count = state.t / self._step + 1
        return (round(count) if abs(count - round(count)) < _SNAP else count) * self._step, self._step

    def advice(self, state: State, dt: float) -> str:
        cure = 'Use a smaller time.step, or "auto"'
        if self._exceeded or self._is_above_limit(state):
            return f"{cure}: {self._exceeded}."
        return f"{cure}."

    def _is_above_limit(self, state: State) -> bool:
        if not self._limit.scheme.is_implicit and self._step > (limit := self._limit.at(state)):
            self._exceeded = (
                f"the step {self._step:g} is above the stability limit, {limit:.3g} at t = {state.t:g}"
            )
        return self._exceeded is not None


class StableSteps(StepControl):
    """A share of the stability limit, which is estimated again as often as it has been changing."""

    lands_on_frames = True

    _LONGEST_WAIT = 50
    _GROWTH = 1.05
    _SMALLEST = 1e-4
    """The fraction of the first limit at which the run gives up."""

    def __init__(self, limit: Limit) -> None:
        super().__init__()
        self._limit, self._safety = limit, limit.scheme.safety

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        memory = self.memory
        if not memory:
            limit = self._estimate(state)
            memory.update(limit=limit, first=limit, cap=limit, min_j=min_j, waited=0, wait=5)
        elif memory["waited"] >= memory["wait"] or min_j < 0.93 * memory["min_j"]:
            limit = self._estimate(state)
            drift = abs(math.log(limit / memory["limit"])) / max(memory["waited"], 1)
            # The limit may use up a third of the margin before the next estimate.
            wait = min((1 - self._safety) / 3 / max(drift, 1e-9), 2 * memory["wait"], self._LONGEST_WAIT)
            memory.update(limit=limit, min_j=min_j, waited=0, wait=max(wait, 3))
        if memory["limit"] < self._SMALLEST * memory["first"]:
            raise RunError(
                f"the run failed at t = {state.t:g}: the body has stiffened until the stable step is only "
                f"{memory['limit']:.3g}, with J down to {min_j:.2g}. If J has collapsed, set "
                "material.barrier = 5; otherwise lighten the loads"
            )
        memory["waited"] += 1
        largest = min(self._safety * memory["limit"], memory["cap"])
        memory["cap"] = largest * self._GROWTH
        if state.dt:
            # Variable-step BDF2 is zero-stable only while steps grow by less than 1 + √2.
            largest = min(largest, 2 * state.dt)
        return evenly(state.t, stop, largest)

    def review(self, state: State, min_j: float, earlier_min_j: float) -> None:
        if min_j < 0.9 * earlier_min_j:
            # The stiffness has then outgrown the estimate that chose this step.
            raise StepFailure(f"J fell by more than a tenth in one step, to {min_j:.3g}")

    def retry(self, state: State, dt: float) -> bool:
        self.memory.update(cap=dt / 2, wait=0)
        return dt > self._SMALLEST * self.memory["first"]

    def advice(self, state: State, dt: float) -> str:
        return f"Steps down to {dt:.3g} failed too, so check the loads and the material."

    def _estimate(self, state: State) -> float:
        limit = self._limit.at(state)
        if not 0 < limit < math.inf:
            return self.memory.get("limit", 1 / self._limit.scheme.frequency)
        # Rounded down to a ladder of 0.5% rungs, so that round-off does not change the steps taken.
        return math.exp(math.floor(200 * math.log(limit)) / 200)


def evenly(t: float, stop: float, largest: float) -> tuple[float, float]:
    """The first of the equal steps that reach `stop`."""
    count = max(1, math.ceil((stop - t) / largest - _SNAP))
    dt = (stop - t) / count
    return (stop if count == 1 else t + dt), dt
