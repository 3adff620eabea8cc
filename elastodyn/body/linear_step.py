"""The stages of one semi-implicit BDF2 step, which is linear in the new velocity and pressure."""

from collections.abc import Sequence

import numpy as np

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.contact.step import ContactStep
from elastodyn.fem.vectors import Summand, Vector
from elastodyn.operators.base import Sample
from elastodyn.schemes.base import BDF, Scheme
from elastodyn.system.state import State


class LinearStep:
    """Solves M (v − v̂)/γ + f_dev + G p = f_ext with u = û + γv. Its methods are the stages, in order.

    `lead` is u* − uⁿ. With `is_paper`, the constraint is linear in Δt v, and otherwise in û + γv − u*.
    """

    def __init__(
        self, scheme: Scheme, state: State, t: float, dt: float, lead: list[Summand], *, is_paper: bool
    ) -> None:
        self._scheme, self._system, self._vectors = scheme, scheme.system, scheme.vectors
        self._state, self._t, self._dt, self._lead, self._is_paper = state, t, dt, lead, is_paper
        self._bdf = BDF.after(state, dt)
        self.gamma, (self._u_hat, self._v_hat) = self._bdf.gamma, self._bdf.history(state)
        self._held = scheme.system.constraints.entries
        self.predicted = self._vectors.combine((1, state.u), *lead)
        self._p, self._iterations = state.pressure_guess(scheme.scalars, t), 0

    def find_forces(self, samples: Sequence[Sample], viscous: Vector | None) -> None:
        """Those at the predicted displacement, with the guess for the pressure."""
        self._load = self._system.loads.at(self._t, self.predicted)
        self._force, self._strain = self._system.operators.linearise(samples, self._p)
        if viscous is not None:
            self._force += viscous
        self._internal = self._force[self._held]

    def meet_supports(self, inverse: InverseMass) -> None:
        """Find a velocity of the held entries that meets the supports, and the motions that remain open."""
        constraints = self._system.constraints
        targets = constraints.targets(self._t)
        settled, self._pose = constraints.settled(self.predicted[self._held], targets)
        constraints.require_rigid(settled, targets)
        self._held_velocity = (settled - self._at_held(self._u_hat)) / self.gamma
        self.inverse = inverse.posed(self._pose)

    def accelerate(self) -> None:
        """Find the velocity `v` that the forces would give."""
        held, gamma, force = self._held, self.gamma, self._force
        held_change = self._held_velocity - self._at_held(self._v_hat)
        force[held] += self._system.model.mass[held] * held_change / gamma
        drag, resistance = self.inverse.drag(held, held_change), self._coasting_resistance()
        self.v = v = self.inverse.apply(
            (gamma, self._load), (-gamma, force), (-gamma, resistance), (1, drag), out=force
        )
        held_velocity = self._held_velocity + v[held]
        self._vectors.combine((1, v), *self._v_hat, out=v)
        v[held] = held_velocity

    def keep_volume(self, inverse: InverseMass) -> None:
        """Correct the pressure and `v`."""
        schur, scalars = self._scheme.schur, self._scheme.scalars
        scale, motion = self._constrained_motion()
        self._vectors.combine(*[(weight / scale, x) for weight, x in motion], out=schur.trial)
        defect = scalars.combine((1 / scale, self._strain), (-1 / scale, self._system.model.comply(self._p)))
        size = self._scheme.size(self._p if self._iterations else self._state.p)
        correction = schur.solve(defect, at=self._state.u, inverse=inverse, scale=scale, size=size)
        self._iterations += correction.iterations
        self._internal += correction.force[self._held]
        self._p = scalars.combine((1, self._p), (1, correction.p))
        self.push(inverse, (-1, correction.force), out=correction.force)

    def push(self, inverse: InverseMass, *forces: Summand, out: Vector | None = None) -> None:
        """Let `v` feel further forces. `out` is a vector that may be overwritten."""
        change = inverse.apply(*[(self.gamma * weight, force) for weight, force in forces], out=out)
        self._vectors.combine((1, self.v), (1, change), out=self.v)

    def displacement(self) -> Vector:
        return self._vectors.combine(*self._u_hat, (self.gamma, self.v))

    def new_state(self, contact: ContactStep | None = None, pushes: Vector | None = None) -> State:
        """With the forces of the supports in it. `pushes` are those of the obstacles."""
        system, state, held, v, u = self._system, self._state, self._held, self.v, self.displacement()
        internal = self._internal if pushes is None else self._internal - pushes[held]
        internal += self.inverse.held_impulse(held, (1, v), *_negated(self._v_hat)) / self.gamma
        acceleration = (v[held] - self._at_held(self._v_hat)) / self.gamma
        holding = system.reaction(u, v, acceleration, internal, self._load)
        reaction, rolling = system.constraints.reactions(holding, self._pose)
        memory, ledger = system.accounts(state, u, v, rolling, contact)
        # A cubic through the pressures of an impact would guess the wrong nodes to touch next.
        kept = 2 if contact and contact.has_changed() else None
        return State(
            *(self._t, self._dt, u, v, self._p, self._load, reaction, self._iterations),
            memory={"u_old": state.u, "v_old": state.v} | memory,
            pressures=state.remembering(self._t, self._p)[:kept],
            ledger=ledger,
        )

    def _coasting_resistance(self) -> Vector | None:
        """The force of the springs and dashpots if the free velocity stayed v̂. W supplies the rest of it."""
        foundation, combine = self._system.foundation, self._vectors.combine
        if foundation.is_absent:
            return None
        coasting = combine(*self._v_hat)
        coasting[self._held] = self._held_velocity
        return foundation.resistance(combine(*self._u_hat, (self.gamma, coasting)), coasting)

    def _constrained_motion(self) -> tuple[float, list[Summand]]:
        """s, and the motion that the constraint is linear in."""
        if self._is_paper:
            return self.gamma * self._dt, [(self._dt, self.v)]
        # uⁿ is left out of both û and u*, where it would only cancel with round-off.
        before, state = self._bdf.before, self._state
        beyond = [(-before, state.u), (before, state.memory.get("u_old"))]
        return self.gamma**2, [*beyond, (self.gamma, self.v), *_negated(self._lead)]

    def _at_held(self, terms: list[Summand]) -> np.ndarray:
        values = (weight * x[self._held] for weight, x in terms if x is not None)
        return sum(values, np.zeros(len(self._held)))


def _negated(terms: list[Summand]) -> list[Summand]:
    return [(-weight, x) for weight, x in terms]
