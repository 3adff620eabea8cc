"""Following a path of equilibria through its limit points, by Riks's method."""

import math
from functools import cached_property

import numpy as np

from elastodyn.analyses.base import Analysis
from elastodyn.analyses.equilibrium import FINEST
from elastodyn.analyses.events import Events
from elastodyn.analyses.posedness import FreeBodies
from elastodyn.body.commit import committed
from elastodyn.body.path_step import PathSolver
from elastodyn.contact.step import ContactStep
from elastodyn.errors import InputError, StepFailure
from elastodyn.fem.history import History
from elastodyn.state import State, Step
from elastodyn.stepping.control_state import ControlState
from elastodyn.stepping.controller import Controller
from elastodyn.stepping.limiters import Frames, LoadSteps
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.load_table import LoadSignals

# The load factor at which the linear response is taken.
_SMALL_LOAD = 1e-5
# In radians. The row that is nearest to a limit point then has its load to about 0.1%.
_LARGEST_TURN = 0.06


class ArcLength(Analysis):
    """dt² = (dλ² + |du|²/|u₁|²)/2, where u₁ is the linear response to λ = 1. So a linear body has λ = t.

    A state stores its "load_factor" λ, and the last step's direction: "rate" is du/dt, and "slope" dλ/dt.
    """

    _factors: tuple[list[float], list[float]] = [0.0], [0.0]
    """The t and the λ at both ends of the latest step."""

    def plan(self) -> None:
        system, end = self.system, self.end
        obstacles = system.contact.obstacles if system.contact else None
        refused = {
            "a load that depends on t": system.follows_time,
            "friction": obstacles and obstacles.frictions.any(),
            "an obstacle that moves": obstacles
            and any(x.mass or x.rotation or x.displacement is not None for x in obstacles.given),
            "a material with history variables": system.operators.has_history,
        }
        for name in (name for name, is_used in refused.items() if is_used):
            raise InputError(
                f'time.path = "arc-length" cannot follow {name}. Remove it, or set time.path = "load"'
            )
        self.schedule = LoadSchedule(LoadSignals(system.model), end, 0.0, 0.5)
        steps = LoadSteps(self.control.convergence, end, self.timing.step, "")
        frames = [Frames(self.frames, lambda: self.end)] * (self.timing.step is None)
        self.controller = Controller([*frames, steps, Events(self.control.path, self.load_factor)])

    def set_clock(self, t: float) -> None:
        self.system.model.time.load_factor.value = self.load_factor(t)
        self.system.model.time.move_to(0)

    def load_factor(self, t: float) -> float:
        return float(np.interp(t, *self._factors))

    def columns(self, state: State) -> dict[str, float]:
        return {"load_factor": state.stored["load_factor"]}

    def initial_state(self) -> tuple[State, float]:
        system = self.system
        rest = system.at_rest(system.vectors.zeros())
        self._free_bodies.require_balance(0.0)
        system.model.time.load_factor.value = _SMALL_LOAD
        rate = (
            self._solver.solve(step := Step((rest,), 0.0, 0.0), rest.u, rest.p, self._contact(step)).u
            / _SMALL_LOAD
        )
        if not (squared := system.vectors.dot(rate, rate, system.model.mass)):
            raise InputError('time.path = "arc-length" needs a load or a displacement that moves the body')
        self._factors = [0.0], [0.0]
        self.set_clock(0)
        stored = {"load_factor": 0.0, "rate": rate, "slope": 1.0, "weight": 1 / squared}
        return committed(system, rest.replace(stored=stored)), 0.0

    def advance(self, state: State, t: float, dt: float) -> State:
        system, mass = self.system, self.system.model.mass
        factor, rate, slope, weight = (
            state.stored[name] for name in ("load_factor", "rate", "slope", "weight")
        )
        system.model.time.load_factor.value = factor + dt * slope
        step = Step((state,), 0.0, 0.0)
        new = self._solver.solve_across(
            step, state.u + dt * rate, self._contact(step), normal=(weight * mass * rate, slope)
        )
        reached, move = float(system.model.time.load_factor.value), new.u - state.u
        length = math.sqrt((weight * system.vectors.dot(move, move, mass) + (reached - factor) ** 2) / 2)
        if dt < math.cos(_LARGEST_TURN) * length and dt > FINEST * self.end:
            raise StepFailure("the path turns sharply")
        self._free_bodies.review(new, f"a load factor of {reached:.4g}")
        self._factors = [state.t, t], [factor, reached]
        stored = {"load_factor": reached, "rate": move / length, "slope": (reached - factor) / length}
        event = "turns" * (stored["slope"] * slope < 0)
        new = new.replace(t=t, dt=dt, earlier=(), stored={**state.stored, **stored}, event=event)
        return committed(system, new, History())

    def resume(self, control: ControlState, state: State) -> None:
        super().resume(control, state)
        self._factors = [state.t], [state.stored["load_factor"]]

    def _contact(self, step: Step) -> ContactStep | None:
        return ContactStep(self.system.contact, step) if self.system.contact else None

    @cached_property
    def _free_bodies(self) -> FreeBodies:
        return FreeBodies(self.system, [0.0])

    @cached_property
    def _solver(self) -> PathSolver:
        return PathSolver(self.system, self.body.solver, self._free_bodies.modes)
