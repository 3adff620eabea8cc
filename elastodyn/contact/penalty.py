"""Contact as a convex energy, which a descent can lower: Alart and Curnier's augmented Lagrangian."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.contact.active_set import own_stiffness
from elastodyn.contact.law import ContactLaw
from elastodyn.contact.step import ContactStep
from elastodyn.errors import StepFailure
from elastodyn.fem.blocks import dots, outers
from elastodyn.fem.vectors import Vector
from elastodyn.state import ContactState

# κ over the node's own stiffness.
_STIFFER = 10
# What slips stays this far beyond its limit, or the next tangent would hold it fast.
_BEYOND = 1.2
# The limits of friction hold while the rubbing surface moves by this share of its width.
_REACH = 0.05
# The slip that a tie allows before it gives way.
_ENDLESS = 1e30


class _Forces(NamedTuple):
    normals: np.ndarray
    normal: np.ndarray
    friction: np.ndarray
    trial: np.ndarray
    """The size of the friction that would stop the slip."""


class PenaltyContact:
    """The normal force is max(0, λ − κ gap), and friction is τ − κ slip, cut off at a given limit (Tresca).

    Each `update` is a step of Uzawa's method, whose fixed point has no gap, and obeys Coulomb's law.
    """

    _stiffness: np.ndarray

    def __init__(self, step: ContactStep, u: Vector, inverse: InverseMass, diagonal: Vector) -> None:
        self._step, contact, self._inverse, self._diagonal = step, step.contact, inverse, diagonal
        self._pairs = pairs = contact.all_pairs
        (normals, _, slip), which = step.kinematics(pairs, u), contact.split(pairs)[0]
        self._factor, step.has_descended = float(_STIFFER), True
        self._weigh(normals)
        (_, self._friction, is_stuck), self._coefficients = (
            step.guess.of(pairs),
            contact.obstacles.frictions[which],
        )
        self._least, self._is_tied = np.where(contact.is_bilateral[which], -np.inf, 0), contact.is_tied[which]
        self._normal = np.maximum(dots(self._friction, normals), self._least)
        # What sticks follows the obstacle at first. Left behind, it would count as having slipped.
        self._limits = self._coefficients * self._normal + 2 * is_stuck * self._stiffness * np.linalg.norm(
            slip, axis=1
        )
        self._limits = np.where(self._is_tied, _ENDLESS * self._stiffness, self._limits)
        self._updates = 0
        self._rates, self._change = np.ones(len(pairs)), np.zeros(len(pairs))

    def at(self, u: Vector) -> ContactState:
        """With the obstacles where the step's guess has them. A pair that lifts off still has friction."""
        found = self._forces(u)
        return self._state(
            found,
            (found.normal != 0) | (self._limits > 0) | (self._stiffness * (self._least < 0) > 0),
            found.trial < self._limits,
        )

    @contextmanager
    def handed_over(self, u: Vector, *, keeps_slip: bool) -> Iterator[None]:
        """Meanwhile the step's guess suits the active set. A failure leaves it as it was.

        Unless it `keeps_slip`, friction opposes the whole step's slip, so the descent's path leaves no trace.
        """
        step, found = self._step, self._forces(u)
        before, is_stuck = (step.guess, step.rest), found.trial < self._limits
        if not keeps_slip:
            step.rest = None
            is_stuck &= (
                self._stiffness * np.linalg.norm(step.kinematics(self._pairs, u)[2], axis=1)
                < 3 * self._limits
            )
        step.guess = self._state(found, found.normal != 0, is_stuck)
        try:
            yield
        except StepFailure:
            step.guess, step.rest = before
            raise

    def law(self, u: Vector, inverse: InverseMass) -> ContactLaw:
        found, contact = self.at(u), self._step.contact
        normals, normal, friction, trial = (x[found.pairs] for x in self._forces(u))
        limits, stiffness = self._limits[found.pairs], self._stiffness[found.pairs]
        along = friction * (~found.is_stuck / (limits + 1e-300))[:, None]
        across = np.eye(normals.shape[1]) - outers(normals, normals) - outers(along, along)
        shares = outers(normals * ((normal > 0) | (self._least[found.pairs] < 0))[:, None], normals)
        shares += (limits / np.maximum(trial, limits + 1e-300))[:, None, None] * across
        positive, which = stiffness[:, None, None] * shares, contact.split(found.pairs)[0]
        bearing = np.minimum(normal, stiffness * contact.shapes.radii[which] / (4 * _STIFFER))
        turning = contact.shapes.turned(found.angles).turning(which, normals, bearing)
        return ContactLaw(self._step, u, found, positive + turning, positive, inverse)

    def reach(self, du: Vector) -> float:
        """The share of a correction over which the limits may be held. Beyond it, a slip would overshoot."""
        if not self._updates:
            return math.inf
        contact = self._step.contact
        rubbing = self._pairs[(self._limits > 1e-3 * self._stiffness * contact.touching) & ~self._is_tied]
        moves = contact.rows(rubbing, self._step.guess).gather(du)
        farthest = contact.model.comm.allreduce(abs(moves).max(initial=1e-100), op=MPI.MAX)
        across = contact.totals(rubbing, np.ones(len(rubbing))).sum() ** (1 / (contact.model.dim - 1))
        return _REACH * contact.spacing * max(across, 10) / farthest

    def update(self, u: Vector) -> None:
        """Friction opposes the slip from here on. So it only takes energy, and the body comes to rest."""
        found = self._forces(u)
        change = (self._coefficients * found.normal - self._limits) * ~self._is_tied
        # A limit that swings to and fro falls ever more slowly.
        self._rates = np.where(change * self._change < 0, self._rates / 2, np.minimum(1.5 * self._rates, 1))
        self._normal, self._limits, self._change = (
            found.normal,
            self._limits + np.where(change > 0, 1, self._rates) * change,
            change,
        )
        sizes, wanted = (
            np.linalg.norm(found.friction, axis=1),
            np.minimum(found.trial, _BEYOND * self._limits),
        )
        self._friction = found.friction / (sizes + 1e-300)[:, None] * wanted[:, None]
        self.follow(u)
        self._step.rest = u, self._step.guess
        # The multipliers may cycle while κ is too soft for the strained body.
        growth = 1.05 if self._updates < 150 else 1
        self._factor, self._stiffness, self._updates = (
            growth * self._factor,
            growth * self._stiffness,
            self._updates + 1,
        )

    def follow(self, u: Vector) -> None:
        """Let the nodes find what they face there."""
        if self._step.follow(u):
            self._weigh(self._step.kinematics(self._pairs, u)[0])
            is_kept = self._stiffness > 0
            self._normal, self._limits = self._normal * is_kept, self._limits * is_kept

    def _weigh(self, normals: np.ndarray) -> None:
        step, contact, pairs = self._step, self._step.contact, self._pairs
        own = own_stiffness(
            step, pairs, normals, contact.flexibilities(pairs, step.guess, self._inverse), self._diagonal, 1.0
        )
        self._stiffness = self._factor * own * contact.exist(pairs, step.guess)

    def _state(self, found: _Forces, acts: np.ndarray, is_stuck: np.ndarray) -> ContactState:
        forces = found.normal[:, None] * found.normals + found.friction
        return self._step.guess._replace(
            pairs=self._pairs[acts], forces=forces[acts], is_stuck=is_stuck[acts]
        )

    def _forces(self, u: Vector) -> _Forces:
        normals, gaps, slip = self._step.kinematics(self._pairs, u)
        trials = self._friction - dots(self._friction, normals)[:, None] * normals
        trials -= self._stiffness[:, None] * slip
        sizes = np.sqrt(dots(trials, trials))
        friction = trials * (self._limits / np.maximum(sizes, self._limits + 1e-300))[:, None]
        return _Forces(
            normals, np.maximum(self._normal - self._stiffness * gaps, self._least), friction, sizes
        )
