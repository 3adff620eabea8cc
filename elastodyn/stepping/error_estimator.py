"""Estimating the error of a step, and the step that the tolerance allows."""

import math
from functools import cached_property

import numpy as np

from elastodyn.body.body import Body
from elastodyn.fem.vectors import Sum, Summand, Vector
from elastodyn.state import State
from elastodyn.stepping.control_state import ErrorState
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.timing import DEFAULT_TOLERANCE

# Ringing of up to this many tolerances may be stepped over.
_NEGLIGIBLE = 5


class ErrorEstimator:
    """Keeps `ErrorState.step`, the longest step that the tolerance allows now.

    Errors are displacements in the norm of M, against the size of the motion since the start. A step may
    follow the motion, or be far longer than its period if next to no ringing is lost that way.
    """

    def __init__(self, body: Body, schedule: LoadSchedule, tolerance: float, kept: ErrorState) -> None:
        self._body, self._schedule, self._kept = body, schedule, kept
        self._system, self._vectors = body.system, body.system.vectors
        self.tolerance = tolerance
        self.strictness = DEFAULT_TOLERANCE / tolerance

    @cached_property
    def response_time(self) -> float:
        """Roughly the time that a shear wave takes over a third of the body."""
        model, vectors = self._system.model, self._vectors
        offsets = vectors.coordinates[:, : model.dim] - model.domain.bounds.mean(axis=0)
        shear = (np.roll(offsets, 1, axis=1) + np.roll(offsets, -1, axis=1)).ravel()
        return 1 / (
            self._frequency(vectors.zeros(), self._system.scalars.zeros(), shear) or self._body.frequency
        )

    @property
    def size(self) -> float:
        """That of the largest motion so far, which errors are compared with."""
        return self._capped(self._kept.size)

    def expected_size(self, t: float, reached: float) -> float:
        """That which the motion will probably have, if it has reached this one."""
        return self._capped(max(reached, self._kept.size) * self.forecast(t))

    def begin(self, state: State, longest: float) -> None:
        """Guess the first step. `longest` is what the loads and the frames allow."""
        kept = self._kept
        kept.since, kept.step = state.t, 2 * self.tolerance * self.response_time
        if self._length((1, state.v)):
            frequency = max(self._frequency(state.u, state.p, state.v), 1 / self.response_time)
            kept.step = math.sqrt(self.tolerance) / frequency
        if self._schedule and not state.t and not self._schedule.jumps_at(0):
            self._try_long_steps(longest)

    def excess(self, old: State, new: State, error: Sum) -> float:
        """A step's error over what the tolerance allows. `accept` or `reject` must follow."""
        kept, dt = self._kept, new.dt
        if not old.t:
            kept.origin = old.u if self._vectors.dot(old.u, old.u) else None
            impulse = self._length((self.response_time, old.v), (self.response_time**2, old.stored.get("a")))
            kept.impulse = max(impulse - 10 * self._noise(), 0.0)
        self._size = max(kept.size, self.extent((1, new.u), (-1, kept.origin)))
        self._is_still, self._is_quasi_static = self._size <= self._noise(), False
        self._since = old.t if self._schedule.jumps_at(old.t) else kept.since
        if self._is_still:
            return 0.0
        # Errors add up from step to step, except for those of the few steps that start a motion.
        share = max(math.sqrt(self.tolerance), dt / (new.t - self._since))
        excess = self._length(*error) / (self.tolerance * share * self.expected_size(new.t, self._size))
        if excess > 0.1 and dt > 0.3 * self.response_time and not self._schedule.jumps_at(old.t):
            ringing = self._lost_ringing(old, new) / self._negligible(new.t)
            self._is_quasi_static = ringing < min(excess, 1)
            excess = min(excess, ringing)
        return excess

    def accept(self, old: State, new: State, overstep: float, growth: float, longest: float) -> None:
        """Plan the next step, if this was `overstep` times too long: at most `growth` times the last."""
        kept = self._kept
        kept.size, kept.since = self._size, new.t if self._is_still else self._since
        planned, kept.before_trial = new.dt if kept.before_trial else kept.step, 0.0
        allowed = math.inf if self._is_quasi_static or not overstep else 0.9 * new.dt / overstep
        kept.step = min(allowed, growth * planned, 1e3 * max(new.dt, self.response_time))
        kept.looked += 1
        if kept.looked >= kept.look and self._has_settled(old, new, longest):
            self._try_long_steps(longest)

    def reject(self, dt: float, excess: float) -> None:
        kept = self._kept
        kept.step = dt * min(max(0.8 / excess ** (1 / 2), 0.03), 0.5)
        if kept.before_trial:
            kept.step, kept.look, kept.before_trial = min(kept.step, kept.before_trial), 2 * kept.look, 0.0

    def forecast(self, t: float) -> float:
        """How many times further a young motion will probably go than it has.

        It grows for about the response time, and for as long as the loads do if they alone cause it.
        """
        age = max(t - self._kept.since, 1e-12 * self.response_time)
        growth = min(self._schedule.growth(t), 1e3) if self._kept.impulse <= 1e-4 * self._kept.size else 1.0
        return max(min(self.response_time, self._schedule.end) / age, growth, 1.0)

    def _try_long_steps(self, longest: float) -> None:
        if longest > max(self.response_time, 10 * self._kept.step):
            self._kept.before_trial, self._kept.step = self._kept.step, longest

    def _has_settled(self, old: State, new: State, longest: float) -> bool:
        """Whether the accelerations have become too small to hide ringing that matters."""
        self._kept.looked = 0
        if longest <= max(self.response_time, 10 * self._kept.step) or self._is_still:
            return False
        motion = self._vectors.combine((1, new.u), (-1, self._kept.origin))
        acceleration = self._length((1 / new.dt, new.v), (-1 / new.dt, old.v))
        return acceleration < self._negligible(new.t) * self._frequency(new.u, new.p, motion) ** 2

    def _lost_ringing(self, old: State, new: State) -> float:
        """The amplitude of the vibration, or the lag of the creep, that a long step takes no notice of."""
        vectors, dt = self._vectors, new.dt
        motion = vectors.combine((1, new.u), (-1, old.u))
        frequency = self._frequency(new.u, new.p, motion)
        if self._schedule.is_steady(old.t, new.t):
            # The tangent takes the chord of a free spin for a stretch.
            secant = max(self.secant_stiffness(old, new), 0) ** 0.5 / (self._length((1 / dt, motion)) or 1)
            frequency = min(frequency, secant)
        if frequency * dt < 1:
            return math.inf
        damping = self._system.comm.allreduce(self._system.foundation.loss(motion, motion))
        rate = damping and damping / self._length((1, motion)) ** 2
        ringing = self._length((1, new.v), (-1, old.v)) * (1 + rate / frequency) / frequency
        if not old.t:
            ringing += self._length((1, self._system.allowed(old.stored["a"]))) / frequency**2
        elif old.earlier:
            ringing += self._length((1, old.v), (-1, old.earlier[0].v)) / old.dt / frequency**2
        return ringing

    def _negligible(self, t: float) -> float:
        return _NEGLIGIBLE * self.tolerance * self._capped(self._size * min(self._schedule.growth(t), 100))

    def _capped(self, size: float) -> float:
        """A tumbling body goes far, but its shape must still be right."""
        return min(size, 0.2 * self._span)

    def _noise(self) -> float:
        origin = self._kept.origin
        return 1e-13 * self._span + (0 if origin is None else 1e-7 * self._length((1, origin)))

    @cached_property
    def _span(self) -> float:
        """The length of a displacement by the body's own size."""
        return self._system.model.domain.size * math.sqrt(self._total_mass)

    @cached_property
    def _mass(self) -> Vector:
        """M, without the driven rigid bodies: they have no error, and do not ring."""
        mass, rigid = self._system.model.mass, self._system.constraints.rigid
        if rigid is not None:
            mass = mass.copy()
            mass[self._vectors.expand(rigid.nodes[~rigid.can_move[rigid.body]])] *= 1e-6
        return mass

    @cached_property
    def _total_mass(self) -> float:
        model = self._system.model
        return model.comm.allreduce(self._mass[: self._vectors.owned].sum()) / model.dim

    @cached_property
    def _is_free(self) -> bool:
        system = self._system
        is_held = (
            system.comm.allreduce(len(system.constraints.prescribed.entries)) or system.constraints.rollers
        )
        return not (is_held or system.contact) and system.foundation.is_absent

    def _length(self, *terms: Summand) -> float:
        """The norm in M. A free body's flight is left out, since it would hide any vibration."""
        x = self._vectors.combine(*terms)
        x = self._centred(x) if self._is_free else x
        return math.sqrt(self._vectors.dot(x, x, self._mass))

    def extent(self, *terms: Summand) -> float:
        """The size of a motion. An error in the flight towards an obstacle counts, but not that flight."""
        length = self._length(*terms)
        if self._system.contact is None:
            return length
        return max(self._length((1, self._centred(self._vectors.combine(*terms)))), 1e-3 * length)

    def _centred(self, x: Vector) -> Vector:
        """The vector itself, less its mean."""
        model, owned = self._system.model, self._vectors.owned // self._system.model.dim
        nodal = x.reshape(-1, model.dim)
        nodal -= model.comm.allreduce(self._mass[:: model.dim][:owned] @ nodal[:owned]) / self._total_mass
        return x

    def _frequency(self, u: Vector, p: Vector, shape: Vector) -> float:
        """Rayleigh's estimate for a shape. It leaves out the bulk stiffness, and so errs on the safe side."""
        return math.sqrt(max(self._stiffness(u, p, shape), 0)) / (self._length((1, shape)) or math.inf)

    def secant_stiffness(self, old: State, new: State) -> float:
        """v·Kv for a step's mean velocity, from the change of the force over the step."""
        system, v = self._system, self._vectors.combine((1 / new.dt, new.u), (-1 / new.dt, old.u))
        with system.operators.using(new.history._replace(dt=self.response_time)):
            before, after = (self._vectors.dot(v, system.operators.force(x.u, x.p)) for x in (old, new))
        return (after - before) / new.dt + 2 * system.comm.allreduce(system.foundation.energy(v))

    def _stiffness(self, u: Vector, p: Vector, shape: Vector) -> float:
        """x·Kx for a shape x, with the springs but not the bulk stiffness."""
        system, vectors = self._system, self._vectors
        springs = 2 * system.comm.allreduce(system.foundation.energy(shape))
        return vectors.dot(shape, system.operators.tangent(u, p, shape)) + springs
