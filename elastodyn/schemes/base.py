"""What a time integrator states about itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from elastodyn.body.body import Body
from elastodyn.fem.vectors import Sum, scaled
from elastodyn.state import State, extrapolated, step_ratio

Past = Sequence[State]
"""The last states, newest first. There is only one at the start, and after a jump in a load."""


class Scheme(ABC):
    """The base of every time integrator. It keeps no data of a run: what it needs goes in `State.stored`."""

    order = 2
    steps = 2
    """How many states `advance` needs."""
    stability_limit: float | None = None
    """The largest stable ω_max Δt, or infinity for an implicit scheme. An automatic step needs it."""
    safety = 0.75
    """The automatic step's default share of that limit, which may fall between two estimates."""
    explicit: tuple[str, ...] = ("shear",)
    """The stiffnesses that ω_max counts: perhaps "springs" and "bulk" too."""
    lumped_pressure = False
    needs_old_history = True
    """Whether it takes the stress at earlier states, whose history variables must then be kept."""
    cure_for_growth = ""
    """What to tell a user whose run has gained energy."""

    @abstractmethod
    def advance(self, body: Body, past: Past, dt: float) -> State:
        """The state that one of the body's solves gives, `dt` after past[0]."""

    @property
    def is_implicit(self) -> bool:
        return self.stability_limit == math.inf

    def local_error(self, past: Past, new: State) -> Sum:
        """The error of a step's displacement, from its distance to Adams and Bashforth's (Milne's device)."""
        slope = extrapolated(past, "v", step_ratio(past, new.dt) / 2)
        return scaled(1 / 3, [(1, new.u), (-1, past[0].u), *scaled(-new.dt, slope)])

    def frequency_error(self, phase: float) -> float:
        """The relative error in a vibration's complex frequency, at ωΔt = `phase`. This is about BDF's."""
        return phase**self.order / (self.order + 1)


def trapezoidal_defect(old: State, new: State) -> Sum:
    """The error of BDF2's displacement, which lies Δt³u‴/4 from the trapezoidal rule's."""
    return [(1, new.u), (-1, old.u), (-new.dt / 2, new.v), (-new.dt / 2, old.v)]
