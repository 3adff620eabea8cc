"""What all time integrators share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from elastodyn.errors import require_flag, require_number
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.history import History
from elastodyn.fem.vectors import Summand, Vector
from elastodyn.operators.base import Measures
from elastodyn.solvers.compliance import ComplianceSolver
from elastodyn.solvers.options import Solver
from elastodyn.solvers.schur import SchurSolver
from elastodyn.solvers.spectrum import Stiffness, rest_frequency
from elastodyn.system.state import State
from elastodyn.system.system import System

DEFAULT_TOLERANCE = 1e-3

# After a much shorter step, BDF2 would magnify its round-off and ringing. It starts afresh instead.
_LARGEST_RATIO = 10


@dataclass(frozen=True, kw_only=True)
class Options:
    """A scheme's options, which are keywords of `Simulation` and keys of [time]."""

    safety: float | None = None
    allow_unstable: bool = False
    """Whether a static run or a static start may pass through unstable equilibria."""

    def __post_init__(self) -> None:
        require_flag("allow_unstable", self.allow_unstable)
        if self.safety is not None:
            require_number("safety", self.safety, at_least=1e-3, at_most=0.99)

    def of_the_equations(self) -> dict[str, object]:
        """Those that a restart may not change. The others only choose the steps."""
        others = "safety", "tolerance", "allow_unstable"
        return {name: value for name, value in vars(self).items() if name not in others}


@dataclass(frozen=True, kw_only=True)
class ToleranceOptions(Options):
    """For the schemes whose automatic step follows an estimate of the error."""

    tolerance: float = DEFAULT_TOLERANCE

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("tolerance", self.tolerance, at_least=1e-9, at_most=0.1)


class Scheme(ABC):
    """A time integrator: a map from one state to the next."""

    critical: float
    """The largest stable ω_max Δt."""

    safety = 0.75
    """The automatic step's default share of the limit, which may fall between two estimates."""

    is_implicit: ClassVar[bool] = False
    """Whether every step is stable."""

    added_inertia: AddedInertia | None = None
    """What the next step adds to M, in the cells that it treats implicitly."""

    options_type: ClassVar[type[Options]] = Options

    def __init__(self, system: System, solver: Solver, **options: Any) -> None:
        self.system, self.solver, self.options = system, solver, self.options_type(**options)
        self.safety = self.options.safety or self.safety
        self.vectors, self.scalars = system.vectors, system.scalars
        self.measured: tuple[Vector, Measures] | None = None
        """A displacement that was just measured in passing, which `measure` need not do again."""

    @property
    def takes_implicit_steps(self) -> bool:
        """Whether the next step is implicit."""
        return self.is_implicit

    @abstractmethod
    def advance(self, state: State, t: float, dt: float) -> State:
        """The state at `t`, which is `dt` after `state`. Raises StepFailure if there is none."""

    def local_error(self, old: State, new: State) -> list[Summand]:
        """The error of a step's displacement. BDF2's lies Δt³u‴/4 from the trapezoidal rule's."""
        return [(1, new.u), (-1, old.u), (-new.dt / 2, new.v), (-new.dt / 2, old.v)]

    def frequency_error(self, phase: float) -> float:
        """The relative error in a vibration's complex frequency, at ωΔt = `phase`. This is BDF2's."""
        return phase**2 / 3

    def set_clock(self, t: float) -> None:
        """Put the loads and the material at a state's time."""
        self.system.model.time.move_to(t)

    def measure(self, state: State) -> Measures:
        """This rank's share, at the clock's time, with what the materials remember in that state."""
        known, self.measured = self.measured, None
        if known is not None and known[0] is state.u:
            return known[1]
        with self.system.operators.using(state.history):
            return self.system.operators.measure(state.u, state.p)

    def stiffness(self, state: State) -> Stiffness:
        """The tangent of the forces that the scheme treats explicitly."""
        return lambda x: self.system.operators.tangent(state.u, state.p, x)

    @cached_property
    def schur(self) -> SchurSolver:
        return SchurSolver(self.system, self.solver)

    @cached_property
    def compliance(self) -> ComplianceSolver:
        return ComplianceSolver(self.system.model, self.solver)

    @cached_property
    def frequency(self) -> float:
        # A body with nothing free to move has no frequency; any scale serves then.
        with self.system.operators.using(History(dt=0.0)):
            return rest_frequency(self.system) or 1.0

    @property
    def amg(self) -> str | None:
        return self.schur.amg if "schur" in vars(self) else self.solver.amg

    def size(self, p: Vector) -> float:
        return math.sqrt(self.scalars.dot(p, p))


class BDF(NamedTuple):
    """The formula x = now xⁿ + before xⁿ⁻¹ + gamma ẋ for a variable step; backward Euler at the start."""

    gamma: float
    now: float
    before: float
    ratio: float
    """This step over the last."""

    @classmethod
    def after(cls, state: State, dt: float) -> "BDF":
        ratio = dt / state.dt if state.dt else 0.0
        if ratio > _LARGEST_RATIO:
            ratio = 0.0
        before = -(ratio**2) / (1 + 2 * ratio)
        return cls(dt * (1 + ratio) / (1 + 2 * ratio), 1 - before, before, ratio)

    def history(self, state: State) -> tuple[list[Summand], list[Summand]]:
        """û and v̂."""
        u_old, v_old = state.memory.get("u_old"), state.memory.get("v_old")
        return [(self.now, state.u), (self.before, u_old)], [(self.now, state.v), (self.before, v_old)]
