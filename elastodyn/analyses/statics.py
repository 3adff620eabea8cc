"""A static run: equilibria along a ramp of the loads, or along their course in time."""

from functools import cached_property

from elastodyn.analyses.base import Analysis
from elastodyn.analyses.equilibrium import Equilibria
from elastodyn.analyses.load_steps import Creep, CreepError, Steering
from elastodyn.body.commit import committed
from elastodyn.body.start import require_sound
from elastodyn.fem.history import FOREVER, History
from elastodyn.fem.vectors import scaled
from elastodyn.state import State, bdf2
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
        self.controller = Controller(limiters + [LoadChanges(self.schedule)] * bool(frames))

    def initial_state(self) -> tuple[State, float]:
        model = self.system.model
        model.time.move_to(0)
        u = model.interpolate("the initial displacement", model.problem.initial_displacement)
        require_sound(self.system, u)
        state = self.system.at_rest(u) if self.ramp else self.equilibria.first(u)
        self.set_clock(0)
        self.controller.limiters[0].start(state)
        return committed(self.system, state, History() if self._creeps else None), 0.0

    def advance(self, state: State, t: float, dt: float) -> State:
        combine, past = self.system.vectors.combine, state.past(dt)
        moving = history = History(dt if self._creeps else FOREVER, state.u, state.variables)
        if self._creeps:
            gamma, u_hat, _ = bdf2(past, dt)
            moving = history._replace(v=combine(*scaled(-1 / gamma, u_hat)), v_slope=1 / gamma)
        with self.system.operators.using(moving):
            new = self.equilibria.advance(state, t, dt)
        if self._creeps:
            new = new.replace(
                creep_rate=combine((1, moving.v), (moving.v_slope, new.u)), earlier=past
            ).keeping(1)
            history = history._replace(v=combine((0.5, state.rate), (0.5, new.rate)))
        self.set_clock(t)
        return committed(self.system, new, history)
