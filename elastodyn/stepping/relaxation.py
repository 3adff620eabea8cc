"""The error that a long step makes in the materials' memory, and the step that the tolerance allows."""

import math
from functools import cached_property

import numpy as np

from elastodyn.analyses.load_steps import StaticSteps
from elastodyn.analyses.statics import Static
from elastodyn.fem.history import History
from elastodyn.fem.vectors import Summand, Vector
from elastodyn.schemes.base import DEFAULT_TOLERANCE, Scheme
from elastodyn.schemes.remembering import PRELOAD
from elastodyn.stepping.controller import StepControl
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.system.state import State

LONGEST = "relaxation step"

# In tolerances: a step's error, which adds up over the steps, and how far the force may stray from a line.
_ERROR, _BEND = 0.25, 5.0
# The same error where there is only viscosity, whose stress keeps none from earlier steps.
_VISCOUS_ERROR = 1.0
# A ramp's first step gets its viscous force wrong however short it is, and stands only by what is to come.
_MOST_RISE = 1e4


class RelaxationError:
    """Keeps `memory[LONGEST]`, which limits automatic implicit steps.

    The displacement's own error misses both creep, which it takes for negligible ringing, and a stress that
    relaxes while nothing moves. So this compares the internal force after a step with that after two half
    steps along the cubic through its ends.
    """

    def __init__(self, scheme: Scheme, schedule: LoadSchedule, control: StepControl) -> None:
        self._scheme, self._schedule, self._control, self._memory = scheme, schedule, control, control.memory
        self._system, self._vectors = scheme.system, scheme.vectors
        self._tolerance: float = getattr(scheme.options, "tolerance", DEFAULT_TOLERANCE)
        keeps_values = any(
            part.solid.history and part.solid.history.width for part in self._system.model.parts
        )
        self._error = _ERROR if keeps_values else _VISCOUS_ERROR

    @property
    def longest(self) -> float:
        return self._memory.get(LONGEST, math.inf) if self._scheme.takes_implicit_steps else math.inf

    def accepts(self, old: State, new: State) -> bool:
        memory, dt = self._memory, new.dt
        if not self._scheme.takes_implicit_steps:
            # These steps follow the body's waves, and any relaxation with them.
            if LONGEST in memory:
                memory[LONGEST] = min(1.02 * memory[LONGEST], self._schedule.end)
            return True
        size, error, bend = self._estimates(old, new)
        size = max(size, memory.get("largest force", 0.0))
        allowed = self._tolerance * (size * min(self._rise(new.t, dt), _MOST_RISE) + self._noise)
        excess, floor = max(error / self._error, bend / _BEND) / allowed, self._floor(old)
        if excess > 2 and dt > 1.1 * floor:
            memory[LONGEST] = max(dt * max(0.8 / math.sqrt(excess), 0.03), floor)
            return False
        wanted = 0.9 * dt / math.sqrt(excess + 1e-12)
        if isinstance(self._scheme, Static):
            # Its own control does not know that the rates come from BDF2.
            wanted = min(wanted, 2 * dt)
        memory.update({LONGEST: max(wanted, self._floor(new)), "largest force": size})
        return True

    def _rise(self, t: float, dt: float) -> float:
        """How many times further the loads go before they next pause or turn back.

        What a later stage adds does not count, or a small cycle before a large load would be stepped over.
        """
        if isinstance(self._scheme, Static) and self._scheme.ramp:
            return max(self._scheme.ramp / t, 1.0)
        growth, ahead = self._schedule.growth, dt
        while growth(t + 1.25 * ahead) < growth(t + ahead):
            ahead *= 1.25
        return growth(t) / growth(t + ahead)

    def _floor(self, state: State) -> float:
        """The step from a state that stands whatever its error, as across a corner in a load."""
        if isinstance(self._control, StaticSteps):
            return self._control.shortest(state.t, is_sudden=not state.dt)
        return min(1.0, self._tolerance / DEFAULT_TOLERANCE) ** (2 / 3) / self._scheme.frequency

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
        preload = new.memory.get(PRELOAD)
        size = max(self._length((1, force), (-1, preload)) for force in (first, last))
        return (
            max(size, 1e-3 * self._length((1, preload))),
            self._length((1, better), (-1, last)),
            self._length((1, half), (-0.5, first), (-0.5, last)),
        )

    def _force(self, t: float, u: Vector, history: History) -> Vector:
        self._scheme.set_clock(t)
        with self._system.operators.using(history):
            return self._system.operators.force(u, self._system.scalars.zeros())

    def _length(self, *forces: Summand) -> float:
        force = self._vectors.combine(*forces)
        return math.sqrt(self._vectors.dot(force, force, self._weights))

    @cached_property
    def _weights(self) -> Vector:
        """M⁻¹ on the nodes of the materials with memory, so that a stiffer part does not set the scale."""
        model, marks = self._system.model, self._vectors.zeros()
        for part in model.parts:
            if part.solid.history:
                marks[self._vectors.expand(model.vectors.space.dofmap.list[part.cells])] = 1
        return np.sign(self._vectors.accumulate(marks)) / model.mass

    @cached_property
    def _noise(self) -> float:
        """The force of a strain that is not far above the solvers' own error."""
        model = self._system.model
        cell = (model.volume / model.by_cell.total) ** (1 / model.dim)
        rough = 1e-9 * cell * self._vectors.noise(model.domain.bounds[0], model.domain.size)
        with self._system.operators.using(History(dt=0.0)):
            force = self._system.operators.tangent(self._vectors.zeros(), model.scalars.zeros(), rough)
        return self._length((1, force))
