"""The error that a long step makes in the history variables, and the step that the tolerance allows."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from elastodyn.body.body import Body
from elastodyn.fem.history import History
from elastodyn.fem.vectors import Summand, Vector
from elastodyn.state import State
from elastodyn.stepping.control_state import RelaxationState
from elastodyn.stepping.controller import Limiter, Plan
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.timing import DEFAULT_TOLERANCE

# In tolerances: a step's error, which adds up over the steps, and how far the force may stray from a line.
_ERROR, _BEND = 0.25, 5.0
# The same error where there is only viscosity, whose stress keeps none from earlier steps.
_VISCOUS_ERROR = 1.0
# A ramp's first step gets its viscous force wrong however short it is, and stands only by what is to come.
_MOST_RISE = 1e4


class Relaxation(Limiter):
    """Limits implicit steps.

    The displacement's own error misses both creep, which it takes for negligible ringing, and a stress that
    relaxes while nothing moves. So this compares the internal force after a step with that after two half
    steps along the cubic through its ends.
    """

    limit_name = "the materials' relaxation. Raise time.tolerance, or drop their fastest Prony terms"

    growth = math.inf
    """How many times longer a step may be than the last."""
    after_static = 0.0
    """The least step after a static one. Any shorter, and the run would follow a slip's ringing."""

    def __init__(
        self,
        body: Body,
        kept: RelaxationState,
        schedule: LoadSchedule,
        tolerance: float,
        is_implicit: Callable[[], bool],
    ) -> None:
        self._body, self._kept, self._schedule, self._tolerance = body, kept, schedule, tolerance
        self._system, self._vectors, self._is_implicit = body.system, body.system.vectors, is_implicit
        self._error = _ERROR if body.system.operators.layouts else _VISCOUS_ERROR
        self._is_preloaded = body.system.model.problem.start_static

    def limit(self, state: State, plan: Plan) -> None:
        if self._is_preloaded and not state.t:
            self._kept.preload = self._force(0.0, state.u, History())
        if self._is_implicit():
            plan.shorten(self._kept.step)

    def review(self, old: State, new: State) -> bool:
        kept, dt = self._kept, new.dt
        if not self._is_implicit():
            # These steps follow the body's waves, and any relaxation with them.
            kept.step *= 1.02
            return True
        size, error, bend = self._estimates(old, new)
        size = max(size, kept.largest_force)
        allowed = self._tolerance * (size * min(self._rise(new.t, dt), _MOST_RISE) + self._noise)
        excess, floor = max(error / self._error, bend / _BEND) / allowed, self._floor(old)
        if new.event:
            # No shorter step would divide a jump.
            return True
        if excess > 2 and dt > 1.1 * floor:
            kept.step = max(dt * max(0.8 / math.sqrt(excess), 0.03), floor)
            return False
        wanted = dt * min(0.9 / math.sqrt(excess + 1e-12), self.growth)
        kept.step, kept.largest_force = max(wanted, self._floor(new)), size
        return True

    def _set_clock(self, t: float) -> None:
        self._system.model.time.move_to(t)

    def _rise(self, t: float, dt: float) -> float:
        """How many times further the loads go before they next pause or turn back.

        What a later stage adds does not count, or a small cycle before a large load would be stepped over.
        """
        growth, ahead = self._schedule.growth, dt
        while growth(t + 1.25 * ahead) < growth(t + ahead):
            ahead *= 1.25
        return growth(t) / growth(t + ahead)

    def _floor(self, state: State) -> float:
        """The step from a state that stands whatever its error, as across a corner in a load."""
        floor = min(1.0, self._tolerance / DEFAULT_TOLERANCE) ** (2 / 3) / self._body.frequency
        return floor if state.creep_rate is None else max(floor, self.after_static)

    def _estimates(self, old: State, new: State) -> tuple[float, float, float]:
        """The size of the force at the step's end, its error, and the distance of its middle from a line."""
        operators, combine, dt = self._system.operators, self._vectors.combine, new.dt
        mean_rate = combine((1 / dt, new.u), (-1 / dt, old.u))
        u_half = combine((0.5, old.u), (0.5, new.u), (dt / 8, old.rate), (-dt / 8, new.rate))
        rate_half = combine((1.5, mean_rate), (-0.25, old.rate), (-0.25, new.rate))
        # BDF2's error in the rate is twice the trapezoidal rule's, with the other sign.
        better_rate = combine((1 / 3, new.rate), (4 / 3, mean_rate), (-2 / 3, old.rate))

        first = self._force(old.t, old.u, old.history._replace(v=old.rate))
        to_half = History(dt / 2, old.u, old.variables, rate_half)
        half = self._force(old.t + dt / 2, u_half, to_half)
        with operators.using(to_half):
            values = operators.commit(u_half, new.p).values
        better = self._force(new.t, new.u, History(dt / 2, u_half, values, better_rate))
        last = self._force(new.t, new.u, new.history._replace(v=new.rate))
        # A preload would hide the error of a small motion about it. It only sets the level of the noise.
        preload = self._kept.preload
        size = max(self._length((1, force), (-1, preload)) for force in (first, last))
        return (
            max(size, 1e-3 * self._length((1, preload))),
            self._length((1, better), (-1, last)),
            self._length((1, half), (-0.5, first), (-0.5, last)),
        )

    def _force(self, t: float, u: Vector, history: History) -> Vector:
        self._set_clock(t)
        with self._system.operators.using(history):
            return self._system.operators.force(u, self._system.scalars.zeros())

    def _length(self, *forces: Summand) -> float:
        force = self._vectors.combine(*forces)
        return math.sqrt(self._vectors.dot(force, force, self._weights))

    @cached_property
    def _weights(self) -> Vector:
        """M⁻¹ on the materials with history variables, so that a stiffer part does not set the scale."""
        model, marks = self._system.model, self._vectors.zeros()
        for part in model.parts:
            if part.solid.history:
                marks[self._vectors.expand(model.vectors.space.dofmap.list[part.cells])] = 1
        return np.sign(self._vectors.accumulate(marks)) / model.mass

    @cached_property
    def _noise(self) -> float:
        """The force of a strain that is not far above the solvers' own error."""
        model = self._system.model
        rough = 1e-9 * model.roughness()
        with self._system.operators.using(History(dt=0.0)):
            force = self._system.operators.tangent(self._vectors.zeros(), model.scalars.zeros(), rough)
        return self._length((1, force))
