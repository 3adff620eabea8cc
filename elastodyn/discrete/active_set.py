"""Which nodes touch the obstacles and which of those stick, judged from a guess at the end of a step."""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from elastodyn.discrete.blocks import dots, find, products, traces
from elastodyn.discrete.contact_step import ContactStep
from elastodyn.discrete.mobility import Mobility
from elastodyn.discrete.vectors import Vector

# Supports that leave a node less than this share of its mobility along the normal take the place of contact.
_LEAST_FREEDOM = 1e-3


class Pairs(NamedTuple):
    """Pairs of a node and an obstacle, as the guess has them."""

    numbers: np.ndarray
    normals: np.ndarray
    room: np.ndarray
    """How much further the node may go along the normal."""
    slip: np.ndarray
    own: np.ndarray
    """The pair's stiffness along the normal, or zero if neither side can yield."""
    pushes: np.ndarray
    rubs: np.ndarray
    """The force of friction."""
    frictions: np.ndarray
    limits: np.ndarray
    """The radius of Coulomb's disc."""
    trials: np.ndarray
    """The friction that would stop the slip."""
    is_stuck: np.ndarray


class ActiveSet:
    """A pair that touches or sticks is judged by its force, and one that does not by its motion.

    `mobility` is `scale` times the inverse of the stiffness, and `diagonal` is about that of its inverse.
    """

    def __init__(
        self, step: ContactStep, u: Vector, mobility: Mobility, diagonal: Vector, scale: float
    ) -> None:
        self.step, self.mobility, self.scale = step, mobility, scale
        contact, guess, numbers = step.contact, step.touches, step.candidates(u)
        normals, room, slip = step.kinematics(numbers, u)
        own = self._own_stiffness(numbers, normals, diagonal)
        was_active, places = find(guess.pairs, numbers)
        forces, was_stuck = np.zeros_like(normals), np.zeros(len(numbers), dtype=bool)
        forces[was_active], was_stuck[was_active] = guess.forces[places], guess.is_stuck[places]
        pushes = dots(forces, normals)
        rubs = forces - pushes[:, None] * normals

        needed, slight = pushes - own * room, own * contact.touching
        is_active = (own > 0) & ((pushes > 0) | (needed > -slight))
        frictions = contact.obstacles.frictions[contact.split(numbers)[0]]
        limits = frictions * np.where(pushes > 0, pushes, np.maximum(needed, 0))
        trials = rubs - (own * ~was_stuck)[:, None] * slip
        sizes = np.sqrt(dots(trials, trials))
        # Slip that has turned round has passed through rest. To turn the friction round too would never end.
        is_stuck = (frictions > 0) & ((sizes <= limits + slight) | (dots(trials, rubs) < 0))
        everyone = numbers, normals, room, slip, own, pushes, rubs, frictions, limits, trials, is_stuck
        self.pairs = Pairs(*(everyone if is_active.all() else (x[is_active] for x in everyone)))
        """This rank's that touch."""

        breaches = (pushes - np.maximum(needed, 0)) ** 2 - (10 * slight) ** 2
        if contact.obstacles.frictions.any():
            misses = rubs - np.minimum(limits / (sizes + 1e-300), 1)[:, None] * trials
            breaches += dots(misses, misses) + was_stuck * own**2 * dots(slip, slip)
        weights = np.divide(1, own, out=np.zeros(len(own)), where=own > 0)
        changes = (is_active != was_active) | (is_active & (is_stuck != was_stuck))
        found = is_active, changes, breaches * weights, dots(forces, forces) * weights
        largest = np.array([x.max(initial=0) for x in found], dtype=float)
        contact.model.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
        self.has_any, self.has_changed = bool(largest[0]), bool(largest[1])
        self.mismatch = math.sqrt(largest[2] / max(largest[2:])) if largest[2] else 0.0
        """The guess's worst breach of the conditions, over its largest force."""

    def _own_stiffness(self, numbers: np.ndarray, normals: np.ndarray, diagonal: Vector) -> np.ndarray:
        step, (which, places) = self.step, self.step.contact.split(numbers)
        blocks = self.mobility.at(step.contact.nodes[places])
        yields = dots(normals, products(blocks, normals))
        can_yield = yields > _LEAST_FREEDOM * traces(blocks)
        own = np.divide(self.scale, yields, out=np.zeros(len(numbers)), where=can_yield)
        if step.is_free.any():
            rebounds = ~can_yield & (dots(normals * step.is_free[which], normals) > _LEAST_FREEDOM)
            own += rebounds * (step.inertias[which] + self.scale * step.contact.of(diagonal, places)[:, 0])
        return own
