"""All that the step controller carries from one step to the next. Checkpoints store it field by field."""

import math
from dataclasses import dataclass, field
from typing import Any

from elastodyn.fem.vectors import Vector


@dataclass
class StabilityState:
    limit: float = 0.0
    """The latest estimate, or zero before the first."""
    first: float = 0.0
    cap: float = 0.0
    """The longest step to try next. It grows slowly, and halves after a failure."""
    min_j: float = 1.0
    """At the latest estimate."""
    waited: int = 0
    wait: float = 0.0
    """The steps from one estimate to the next."""
    mode: Vector | None = None
    """The fastest one, which the next estimate starts from."""


@dataclass
class ErrorState:
    step: float = 0.0
    """The longest that the tolerance allows, or zero before the start."""
    size: float = 0.0
    """That of the largest motion so far, since the time `since` and from the displacement `origin`."""
    since: float = 0.0
    origin: Vector | None = None
    impulse: float = math.inf
    """How far the first velocity and acceleration alone would move the body."""
    reviewed: int = 0
    looked: int = 0
    look: int = 40
    """The steps from one test of whether the motion has become slow to the next."""
    before_trial: float = 0.0
    """The step to fall back on, while a far longer one is tried."""
    largest: float = 0.0
    """The largest error of a step, over the size of the motion."""


@dataclass
class AccumulatedState:
    error: float = 0.0
    largest: float = 0.0
    means: tuple[float, ...] = ()
    unsampled: tuple[float, float, float] = (0, 0.0, 0.0)
    """The steps, the time and the dissipation since the last sample."""
    frequency_error: float = math.inf
    """The largest that keeps the rest of the run within the budget, and the step that has it."""
    step: float = math.inf


@dataclass
class RelaxationState:
    step: float = math.inf
    largest_force: float = 0.0
    preload: Vector | None = None
    """f_dev at the start, if the run starts from an equilibrium."""


@dataclass
class ConvergenceState:
    """The step at which Newton's method is expected to converge."""

    step: float = math.inf
    has_just_failed: bool = False


@dataclass
class AutoState:
    is_implicit: bool = False
    scaling: Vector | None = None
    """θ_e of the selective mass scaling, by cell."""
    level: float = math.inf
    """Its target frequency."""
    cost: float = 1.0
    """That of a step with it, over a plain one."""
    is_too_heavy: bool = False
    shortfall: float = 1.0
    """The stability limit that mass scaling gave, over what it promised."""
    plain_limit: float = 0.0
    """The stability limit with no mass scaling, and that times the highest frequency of any cell."""
    calibration: float = 0.0
    spread: float = 1.0
    """The highest frequency of any cell, over that of the typical ones."""
    survey: tuple[float, ...] = ()
    """At the last one: the count of steps, the wanted step, the limit, and the steps until the next."""
    held_step: float = 0.0
    fixed_step: float = 0.0
    first_kinetic: float = 0.0
    peak_kinetic: float = 0.0
    peak_added: float = 0.0
    peak_jolt: float = 0.0
    """The largest kinetic energy of one step's change of velocity."""
    phases: tuple[dict[str, Any], ...] = ()
    implicit_steps: int = 0
    scaled_steps: int = 0
    most_cells: int = 0
    gains: float = 0.0


@dataclass
class PathState:
    events: tuple[dict[str, Any], ...] = ()
    """A static run's jumps and limit points."""
    friction_step: float = math.inf
    largest_energy: float = 0.0
    compliance: float = 0.0
    """That in the last of `auto`'s slow steps."""


@dataclass
class RampState:
    is_steered: bool = False
    """Whether an observer has taken over a static run's loads."""


@dataclass
class ControlState:
    """Its values are replaced and never changed in place, so copies may share them."""

    stability: StabilityState = field(default_factory=StabilityState)
    error: ErrorState = field(default_factory=ErrorState)
    accumulated: AccumulatedState = field(default_factory=AccumulatedState)
    relaxation: RelaxationState = field(default_factory=RelaxationState)
    convergence: ConvergenceState = field(default_factory=ConvergenceState)
    auto: AutoState = field(default_factory=AutoState)
    path: PathState = field(default_factory=PathState)
    ramp: RampState = field(default_factory=RampState)

    def copy(self) -> "ControlState":
        return ControlState(*(type(part)(**vars(part)) for part in vars(self).values()))

    def restore(self, saved: "ControlState") -> None:
        """In place, since the limiters hold the parts."""
        for name, part in vars(self).items():
            vars(part).update(vars(getattr(saved, name)))
