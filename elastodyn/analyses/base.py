"""What the time loop needs of an analysis."""

from abc import ABC, abstractmethod

from elastodyn.body.body import Body
from elastodyn.solvers.options import Solver
from elastodyn.state import State
from elastodyn.stepping.control_state import ControlState
from elastodyn.stepping.controller import Controller
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.substeps import Substep
from elastodyn.stepping.timing import Timing
from elastodyn.system.system import System


class Analysis(ABC):
    schedule: LoadSchedule
    controller: Controller

    def __init__(self, system: System, timing: Timing, solver: Solver, frames: int) -> None:
        self.system, self.timing, self.frames, self.end = system, timing, frames, timing.end
        system.stabilise_until(timing.end)
        self.body = Body(system, solver, lumped_pressure=timing.scheme.lumped_pressure)
        self.control = ControlState()

    @abstractmethod
    def plan(self) -> None:
        """Make the schedule and the controller, for a run until `end`."""

    @abstractmethod
    def initial_state(self) -> tuple[State, float]:
        """The state at t = 0, and the kinetic energy that projecting its velocity removed."""

    @abstractmethod
    def advance(self, state: State, t: float, dt: float) -> State:
        """The state at `t`, which is `dt` after `state`. Raises StepFailure if there is none."""

    def substeps(self, state: State, t: float, dt: float) -> list[Substep]:
        return [Substep(t, dt)]

    def columns(self, state: State) -> dict[str, float]:
        """Its own, in the history."""
        return {}

    def set_clock(self, t: float) -> None:
        """Put the loads and the material at a state's time."""
        self.system.model.time.move_to(t)

    def resume(self, control: ControlState, state: State) -> None:
        self.control.restore(control)
        for limiter in self.controller.limiters:
            limiter.resume(state)

    @property
    def ramp(self) -> float | None:
        """The time by which loads that grow in proportion have their full size."""
        return None

    @property
    def time_error(self) -> float | None:
        """An estimate of the error that the displacement has gathered, if a tolerance is in force."""
        return None
