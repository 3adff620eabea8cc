"""Choosing the size of each step."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from elastodyn.errors import RunError, StabilityWarning, StepFailure
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.plumbing.notices import warn
from elastodyn.schemes.base import Scheme
from elastodyn.solvers.spectrum import Spectrum
from elastodyn.system.state import State

# Times closer than this fraction of a step are the same time.
_SNAP = 1e-6

FAILURES = "implicit failures"
"""The key of a control's memory that counts the implicit steps which found no solution."""

POINTWISE_CURE = (
    "If its stress is far above its shear modulus, J can be unstable within cells: set "
    "material.bulk_penalty to about that stress, and material.bulk = inf unless bulk is given."
)


class StepControl(ABC):
    """`memory` is all that a restart must restore, beside the spectrum's mode."""

    lands_on_frames = False
    """Whether the steps are automatic. They then land on the loads' corners and jumps too."""

    may_be_steered = False
    """Whether the user's code may change a load at any step, which long steps would delay."""

    def __init__(self) -> None:
        self.memory: dict[str, Any] = {}

    @abstractmethod
    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        """The next time, which is at most `stop`, and the step to it."""

    def prepare(self, start: State) -> AddedInertia | None:
        """Return any inertia that the first step will add. It may smooth the start's velocity to suit."""
        return None

    def review(self, old: State, new: State, old_min_j: float, min_j: float) -> State | None:
        """The state to keep from a step, or None to take it again. Raises StepFailure if it is unsound."""
        return new

    def accept(self, old: State, new: State, dissipation: float) -> None:  # noqa: B027
        """Take in a step that stands, and the energy that the body dissipated in it."""

    @property
    def time_error(self) -> float | None:
        """An estimate of the error in time that the displacement has gathered, if a tolerance is in force."""
        return None

    def resume(self, state: State) -> None:  # noqa: B027
        """Go on from a stored state, once `memory` is restored."""

    def summary(self) -> dict[str, Any]:
        """What run.json should say of the steps."""
        return {}

    def story(self) -> list[str]:
        """The same, as sentences."""
        return []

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
        with self.scheme.system.operators.using(state.history):
            frequency = self.spectrum.frequency(self.scheme.stiffness(state))
        return self.scheme.critical / frequency if frequency else math.inf


class FixedSteps(StepControl):
    """The user's step, with a warning if it is unstable."""

    _CHECK_EVERY = 250

    def __init__(self, step: float, limit: Limit) -> None:
        super().__init__()
        self._step, self._limit = step, limit
        self._taken = 0
        self._exceeded: str | None = None

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        if self._taken % self._CHECK_EVERY == 0 and not self._exceeded and self._is_above_limit(state):
            warn(f"{self._exceeded}, so the run may blow up", StabilityWarning)
        self._taken += 1
        return fixed(state.t, stop, self._step)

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


class LimitWatch:
    """Keeps `memory["limit"]`, which it estimates again as often as that has been changing."""

    _LONGEST_WAIT = 50
    _SMALLEST = 1e-4
    """The fraction of the first limit at which the run gives up."""

    def __init__(self, limit: Limit, memory: dict[str, Any]) -> None:
        self._limit, self._memory = limit, memory
        self._springs = 0

    def update(self, state: State, min_j: float) -> bool:
        """Count a step, and say whether the limit is a new estimate."""
        memory = self._memory
        is_due = (
            "waited" not in memory or memory["waited"] >= memory["wait"] or min_j < 0.93 * memory["min_j"]
        )
        # Some schemes treat the springs explicitly.
        springs = self._limit.scheme.system.foundation.revision
        is_due, self._springs = is_due or springs != self._springs, springs
        if is_due:
            before, waited = memory.get("limit"), memory.get("waited", 0)
            self.renew(state, min_j)
            drift = abs(math.log(memory["limit"] / (before or memory["limit"]))) / max(waited, 1)
            # The limit may use up a third of the margin before the next estimate.
            wait = min((1 - self._limit.scheme.safety) / 3 / max(drift, 1e-9), 2 * memory.get("wait", 2.5))
            memory["wait"] = min(max(wait, 3), self._LONGEST_WAIT)
        if self.is_hopeless(memory["limit"]):
            raise RunError(
                f"the run failed at t = {state.t:g}: the body has stiffened until the stable step is only "
                f"{memory['limit']:.3g}, with J down to {min_j:.2g}. If J has collapsed, set "
                "material.barrier = 5; otherwise lighten the loads"
            )
        memory["waited"] += 1
        return is_due

    def renew(self, state: State, min_j: float) -> None:
        memory, limit = self._memory, self._limit.at(state)
        if 0 < limit < math.inf:
            # Rounded down to a ladder of 0.5% rungs, so that round-off does not change the steps taken.
            limit = math.exp(math.floor(200 * math.log(limit)) / 200)
        else:
            limit = memory.get("limit") or 1 / self._limit.scheme.frequency
        memory.update(limit=limit, min_j=min_j, waited=0)
        for name, value in (("first", limit), ("cap", limit), ("wait", 5)):
            memory.setdefault(name, value)

    def is_hopeless(self, dt: float) -> bool:
        return dt < self._SMALLEST * self._memory["first"]


class StableSteps(StepControl):
    """A share of the stability limit."""

    lands_on_frames = True

    _GROWTH = 1.05

    def __init__(self, limit: Limit) -> None:
        super().__init__()
        self._watch, self._safety = LimitWatch(limit, self.memory), limit.scheme.safety

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        self._watch.update(state, min_j)
        return evenly(state.t, stop, self._stable_step(state))

    def review(self, old: State, new: State, old_min_j: float, min_j: float) -> State | None:
        require_gradual(old_min_j, min_j)
        return new

    def retry(self, state: State, dt: float) -> bool:
        self.memory.update(cap=dt / 2, wait=0)
        return not self._watch.is_hopeless(dt)

    def advice(self, state: State, dt: float) -> str:
        return exhausted(dt)

    def _stable_step(self, state: State) -> float:
        largest = min(self._safety * self.memory["limit"], self.memory["cap"])
        self.memory["cap"] = largest * self._GROWTH
        return gradually(state, largest)


def require_gradual(old_min_j: float, min_j: float) -> None:
    if min_j < 0.9 * old_min_j:
        # The stiffness has then outgrown the estimate that chose this step.
        raise StepFailure(f"J fell by more than a tenth in one step, to {min_j:.3g}")


def exhausted(dt: float) -> str:
    return f"Steps down to {dt:.3g} failed too, so check the loads and the material."


def gradually(state: State, largest: float) -> float:
    """Variable-step BDF2 is zero-stable only while steps grow by less than 1 + √2."""
    return min(largest, 2 * state.dt) if state.dt else largest


def fixed(t: float, stop: float, step: float) -> tuple[float, float]:
    """The next of the user's steps. If they do not divide the run, the last shorten to land on `stop`."""
    remaining = (stop - t) / step
    if remaining <= 1 + _SNAP:
        return stop, step if remaining >= 1 - _SNAP else stop - t
    if remaining < 1.5:
        # A sliver of a step would have to undo a whole step's volume error, with a spike of pressure.
        return (t + stop) / 2, (stop - t) / 2
    count = t / step + 1
    return (round(count) if abs(count - round(count)) < _SNAP else count) * step, step


def evenly(t: float, stop: float, largest: float) -> tuple[float, float]:
    """The first of the equal steps that reach `stop`."""
    count = max(1, math.ceil((stop - t) / largest - _SNAP))
    dt = (stop - t) / count
    return (stop if count == 1 else t + dt), dt
