"""Estimating the error of a step, and the step that the tolerance allows."""

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from elastodyn.fem.vectors import Summand, Vector
from elastodyn.schemes.base import DEFAULT_TOLERANCE, Scheme
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.system.state import State

# Ringing of up to this many tolerances may be stepped over.
_NEGLIGIBLE = 5
_FIRST_LOOK = 40


class ErrorEstimator:
    """Keeps `memory["accurate"]`, the longest step that the tolerance allows now.

    Errors are displacements in the norm of M, against the size of the motion since the start. A step may
    follow the motion, or be far longer than its period if next to no ringing is lost that way.
    """

    def __init__(
        self, scheme: Scheme, schedule: LoadSchedule, tolerance: float, memory: dict[str, Any]
    ) -> None:
        self._scheme, self._schedule, self._memory = scheme, schedule, memory
        self._system, self._vectors = scheme.system, scheme.vectors
        self.tolerance = tolerance
        self.strictness = DEFAULT_TOLERANCE / tolerance

    @cached_property
    def response_time(self) -> float:
        """Roughly the time that a shear wave takes over a third of the body."""
        model, vectors = self._system.model, self._vectors
        offsets = vectors.coordinates[:, : model.dim] - model.domain.bounds.mean(axis=0)
        shear = (np.roll(offsets, 1, axis=1) + np.roll(offsets, -1, axis=1)).ravel()
        return 1 / (
            self._frequency(vectors.zeros(), self._system.scalars.zeros(), shear) or self._scheme.frequency
        )

    @property
    def size(self) -> float:
        """That of the largest motion so far, which errors are compared with."""
        return self._capped(self._memory.get("size", 0.0))

    def expected_size(self, t: float, reached: float) -> float:
        """That which the motion will probably have, if it has reached this one."""
        return self._capped(max(reached, self._memory.get("size", 0.0)) * self.forecast(t))

    def begin(self, state: State, longest: float) -> None:
        """Guess the first step. `longest` is what the loads and the frames allow."""
        memory, speed = self._memory, self._length((1, state.v))
        memory.update(size=0.0, since=state.t, looked=0, look=_FIRST_LOOK)
        if speed:
            frequency = max(self._frequency(state.u, state.p, state.v), 1 / self.response_time)
            memory["accurate"] = math.sqrt(self.tolerance) / frequency
        else:
            memory["accurate"] = 2 * self.tolerance * self.response_time
        if self._schedule and not state.t and not self._schedule.jumps_at(0):
            self._try_long_steps(longest)

    def excess(self, old: State, new: State) -> float:
        """A step's error over what the tolerance allows. `accept` or `reject` must follow."""
        memory, dt = self._memory, new.dt
        origin = new.memory.get("origin")
        self._size = max(memory["size"], self.extent((1, new.u), (-1, origin)))
        if not old.t:
            push = self._length((self.response_time, old.v), (self.response_time**2, old.memory.get("a")))
            memory["push"] = max(push - 10 * self._noise(origin), 0.0)
        self._is_still = self._size <= self._noise(origin)
        self._since = old.t if self._schedule.jumps_at(old.t) else memory["since"]
        self._is_quasi_static = False
        if self._is_still:
            return 0.0
        # Errors add up from step to step, except for those of the few steps that start a motion.
        share = max(math.sqrt(self.tolerance), dt / (new.t - self._since))
        allowed = self.tolerance * share * self.expected_size(new.t, self._size)
        excess = self._length(*self._scheme.local_error(old, new)) / allowed
        if excess > 0.1 and dt > 0.3 * self.response_time and not self._schedule.jumps_at(old.t):
            ringing = self._lost_ringing(old, new) / self._negligible(new.t)
            self._is_quasi_static = ringing < min(excess, 1)
            excess = min(excess, ringing)
        return excess

    def accept(self, old: State, new: State, excess: float, growth: float, longest: float) -> None:
        """Plan the next step, which may be `growth` times as long as the last plan."""
        memory = self._memory
        memory.update(size=self._size, since=new.t if self._is_still else self._since)
        was_trial = memory.pop("before trial", None) is not None
        planned = new.dt if was_trial else memory["accurate"]
        allowed = math.inf if self._is_quasi_static or not excess else 0.9 * new.dt / excess ** (1 / 3)
        memory["accurate"] = min(allowed, growth * planned, 1e3 * max(new.dt, self.response_time))
        memory["looked"] += 1
        if memory["looked"] >= memory["look"] and self._has_settled(old, new, longest):
            self._try_long_steps(longest)

    def reject(self, dt: float, excess: float) -> None:
        memory = self._memory
        memory["accurate"] = dt * min(max(0.8 / excess ** (1 / 2), 0.03), 0.5)
        if (before := memory.pop("before trial", None)) is not None:
            memory.update(accurate=min(memory["accurate"], before), look=2 * memory["look"])

    def forecast(self, t: float) -> float:
        """How many times further a young motion will probably go than it has.

        It grows for about the response time, and for as long as the loads do if they alone cause it.
        """
        age = max(t - self._memory["since"], 1e-12 * self.response_time)
        is_driven = self._memory.get("push", math.inf) <= 1e-4 * self._memory["size"]
        growth = min(self._schedule.growth(t), 1e3) if is_driven else 1.0
        return max(min(self.response_time, self._schedule.end) / age, growth, 1.0)

    def remembering_origin(self, old: State, new: State) -> State:
        """The new state, with the displacement that the run started from if that was not zero."""
        origin = old.memory.get("origin")
        if not old.t and self._vectors.dot(old.u, old.u):
            origin = old.u
        return new if origin is None else dataclasses.replace(new, memory={**new.memory, "origin": origin})

    def _try_long_steps(self, longest: float) -> None:
        memory = self._memory
        if longest > self.response_time and longest > 10 * memory["accurate"]:
            memory.update({"before trial": memory["accurate"], "accurate": longest})

    def _has_settled(self, old: State, new: State, longest: float) -> bool:
        """Whether the accelerations have become too small to hide ringing that matters."""
        self._memory["looked"] = 0
        if longest <= max(self.response_time, 10 * self._memory["accurate"]) or self._is_still:
            return False
        motion = self._vectors.combine((1, new.u), (-1, new.memory.get("origin")))
        acceleration = self._length((1 / new.dt, new.v), (-1 / new.dt, old.v))
        return acceleration < self._negligible(new.t) * self._frequency(new.u, new.p, motion) ** 2

    def _lost_ringing(self, old: State, new: State) -> float:
        """The amplitude of the vibration, or the lag of the creep, that a long step takes no notice of."""
        vectors, dt = self._vectors, new.dt
        motion = vectors.combine((1, new.u), (-1, old.u))
        frequency = self._frequency(new.u, new.p, motion)
        if frequency * dt < 1:
            return math.inf
        foundation = self._system.foundation
        damping = (
            0.0
            if foundation.is_absent
            else self._system.comm.allreduce(foundation.loss(motion, motion, motion))
        )
        rate = damping and damping / self._length((1, motion)) ** 2
        ringing = self._length((1, new.v), (-1, old.v)) * (1 + rate / frequency) / frequency
        if "a" in old.memory and not old.t:
            free = self._system.allowed(old.memory["a"])
            ringing += self._length((1, free)) / frequency**2
        elif "v_old" in old.memory:
            ringing += self._length((1, old.v), (-1, old.memory["v_old"])) / old.dt / frequency**2
        return ringing

    def _negligible(self, t: float) -> float:
        return _NEGLIGIBLE * self.tolerance * self._capped(self._size * min(self._schedule.growth(t), 100))

    def _capped(self, size: float) -> float:
        """A tumbling body goes far, but its shape must still be right."""
        return min(size, 0.2 * self._body)

    def _noise(self, origin: Vector | None) -> float:
        return 1e-13 * self._body + (0 if origin is None else 1e-7 * self._length((1, origin)))

    @cached_property
    def _body(self) -> float:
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
            system.comm.allreduce(len(system.prescribed.entries))
            or system.constraints.rollers
            or system.contact
        )
        return not is_held and system.foundation.is_absent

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
        return math.sqrt(max(self.stiffness(u, p, shape), 0)) / (self._length((1, shape)) or math.inf)

    def stiffness(self, u: Vector, p: Vector, shape: Vector) -> float:
        """x·Kx for a shape x, with the springs but not the bulk stiffness."""
        system, vectors = self._system, self._vectors
        energy = vectors.dot(shape, system.operators.tangent(u, p, shape))
        if not system.foundation.is_absent:
            energy += 2 * system.comm.allreduce(system.foundation.energy(shape))
        return energy
