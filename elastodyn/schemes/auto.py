"""The default scheme: FEBDF2 with its stiffest cells treated implicitly, or BDF2 where that is sooner."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

from elastodyn.schemes.base import ToleranceOptions
from elastodyn.schemes.implicit import BDF2
from elastodyn.schemes.semi_implicit import FEBDF2, SemiImplicitOptions
from elastodyn.system.state import State

WEIGHTS = "added inertia"


@dataclass(frozen=True, kw_only=True)
class AutoOptions(SemiImplicitOptions, ToleranceOptions):
    pass


class Auto(FEBDF2):
    """The two share their history, so any step may be of either kind. The step control chooses."""

    options_type = AutoOptions
    options: AutoOptions

    takes_implicit_steps = False

    @cached_property
    def implicit(self) -> BDF2:
        return BDF2(self.system, self.solver, tolerance=self.options.tolerance)

    def frequency_error(self, phase: float) -> float:
        if self.takes_implicit_steps:
            return self.implicit.frequency_error(phase)
        return abs(complex(phase**2 / 12, phase**3 / 4))

    def advance(self, state: State, t: float, dt: float) -> State:
        new = (
            self.implicit.advance(state, t, dt)
            if self.takes_implicit_steps
            else super().advance(state, t, dt)
        )
        if self.added_inertia is None:
            return new
        return dataclasses.replace(new, by_cell={**new.by_cell, WEIGHTS: self.added_inertia.weights})
