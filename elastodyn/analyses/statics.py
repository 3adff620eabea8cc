"""A static run: equilibria along a ramp of the loads, or along their course in time."""

from functools import cached_property

from elastodyn.analyses.base import Analysis
from elastodyn.analyses.equilibrium import Equilibria
from elastodyn.analyses.events import Events
from elastodyn.analyses.load_steps import Creep, CreepError, FrictionError, Steering
from elastodyn.body.commit import committed
from elastodyn.body.start import require_sound
from elastodyn.fem.history import History
from elastodyn.state import State
from elastodyn.stepping.controller import Controller, Limiter
from elastodyn.stepping.limiters import Frames, LoadChanges, LoadSteps
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.load_table import LoadSignals


class Statics(Analysis):
    @cached_property
    def equilibria(self) -> Equilibria:
        return Equilibria(self.system, self.body.solver, allow_unstable=self.timing.allow_unstable)

    @property
    def ramp(self) -> float | None:
        return self.equilibria.ramp

    def set_clock(self, t: float) -> None:
        self.equilibria.set_clock(t)

    def plan(self) -> None:
        system, timing, end, equilibria, control = (
            self.system,
            self.timing,
            self.end,
            self.equilibria,
            self.control,
        )
        has_history, follows_time = system.operators.has_history, system.follows_time
        # An equilibrium does not depend on the path between the loads' turning points.
        self.schedule = LoadSchedule(
            LoadSignals(system.model), end, (1e-12 if has_history else 1e-9) * end, 0.5
        )
        equilibria.plan(end, None if follows_time else end)
        # Otherwise t only counts load steps, each of which is fully relaxed.
        self._creeps = has_history and (timing.has_end or end > timing.end or follows_time)

        steps = LoadSteps(control.convergence, end, timing.step, equilibria.advice)
        frames = Frames(self.frames, lambda: self.end) if timing.step is None else None
        limiters: list[Limiter] = [
            Steering(equilibria, control.ramp, self.schedule, frames, creeps=self._creeps)
        ]
        limiters.append(creep := Creep(system, self.schedule, steps) if self._creeps else steps)
        if frames and isinstance(creep, Creep):
            limiters.append(CreepError(self.body, control.relaxation, self.schedule, creep, equilibria))
        if frames and system.is_rough:
            limiters.append(FrictionError(system, control.path, self.schedule, equilibria))
        limiters += [LoadChanges(self.schedule)] * bool(frames)
        self.controller = Controller([*limiters, Events(control.path, self._load_factor)])

    def _load_factor(self, t: float) -> float | None:
        return min(t / self.ramp, 1.0) if self.ramp else None

    def initial_state(self) -> tuple[State, float]:
        model = self.system.model
        model.time.move_to(0)
        u = model.interpolate("the initial displacement", model.problem.initial_displacement)
        require_sound(self.system, u)
        state = self.system.at_rest(u) if self.ramp else self.equilibria.first(u)
        self.set_clock(0)
        for limiter in (self.controller.limiters[0], self.controller.limiters[-1]):
            limiter.start(state)
        return committed(self.system, state, History() if self._creeps else None), 0.0

    def advance(self, state: State, t: float, dt: float) -> State:
        return self.equilibria.take_step(state, t, dt, creeps=self._creeps)
