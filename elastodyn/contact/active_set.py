"""Which nodes touch the obstacles and which of those stick, judged from a guess at the end of a step."""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.contact.step import ContactStep
from elastodyn.fem.blocks import diagonals, dots, outers, products, traces
from elastodyn.fem.vectors import Vector

# Supports that leave a node less than this share of its inverse mass along the normal replace contact.
_LEAST_FREEDOM = 1e-3
# A node of a rigid body sticks by a spring that is this many times stiffer than the body is there.
GRIP = 30


class Pairs(NamedTuple):
    """Pairs of a node and an obstacle, as the guess has them."""

    numbers: np.ndarray
    normals: np.ndarray
    gaps: np.ndarray
    """Beyond the least that the step allows."""
    slip: np.ndarray
    own: np.ndarray
    """The pair's stiffness along the normal, or zero if neither side can yield."""
    is_rigid: np.ndarray
    normal_forces: np.ndarray
    """Those that the law starts from, as are the next."""
    friction_forces: np.ndarray
    frictions: np.ndarray
    limits: np.ndarray
    """The radius of Coulomb's disc."""
    trials: np.ndarray
    """The friction that would stop the slip."""
    is_stuck: np.ndarray


class ActiveSet:
    """A pair that touches or sticks is judged by its force, and one that does not by its motion.

    The nodes of a rigid body cannot all be satisfied, and may share its load in many ways. So their forces
    always start from those before the step, which makes the answer definite.

    `inverse` is `scale` times the inverse of the stiffness, and `diagonal` is about that of its inverse.
    Only pairs `among` the given ones may touch.
    """

    def __init__(
        self,
        step: ContactStep,
        u: Vector,
        inverse: InverseMass,
        diagonal: Vector,
        scale: float,
        among: np.ndarray | None = None,
    ) -> None:
        self.step, self.inverse, self.scale = step, inverse, scale
        contact, guess, numbers = step.contact, step.guess, step.candidates(u) if among is None else among
        normals, gaps, slip = step.kinematics(numbers, u)
        blocks = contact.flexibilities(numbers, guess, inverse)
        own = own_stiffness(step, numbers, normals, blocks, diagonal, scale)
        was_active, forces, was_stuck = guess.of(numbers)
        normal_forces, friction_forces = _resolved(forces, normals)
        is_rigid, bases = contact.are_rigid(numbers, guess), (normal_forces, friction_forces)
        if is_rigid.any():
            bases = _resolved(np.where(is_rigid[:, None], step.old.of(numbers)[1], forces), normals)

        needed, slight = normal_forces - own * gaps, own * contact.touching
        # Only a first guess takes a tie for a touch. Under tiny loads a later one would come and go for ever.
        is_first = step.is_untouched
        which = contact.split(numbers)[0]
        frictions, is_tied, may_pull = (
            contact.obstacles.frictions[which],
            contact.is_tied[which],
            contact.is_bilateral[which],
        )
        is_active = (own > 0) & ((normal_forces > 0) | (needed > -slight * is_first) | may_pull)
        limits = frictions * np.where(normal_forces > 0, normal_forces, np.maximum(needed, 0))
        trials = bases[1] - (own * np.where(is_rigid, GRIP, ~was_stuck))[:, None] * slip
        sizes = np.sqrt(dots(trials, trials))
        # A tie leaves a pair as it was, or the nodes of a rigid body would take turns to stick.
        margins = np.where(was_active & ~was_stuck, -1e-6 * limits - slight, slight)
        # Slip that has turned round has passed through rest. Friction that followed it would never settle.
        has_turned = dots(trials, friction_forces) < 0
        is_stuck = (frictions > 0) & ((sizes <= limits + margins) | (has_turned & ~was_stuck))
        is_stuck |= was_stuck & is_rigid & is_first
        noticed = (1e-3 * limits + slight) / np.where(is_active, own, 1)
        if len(new := np.flatnonzero(is_stuck & is_active & (dots(slip, slip) > noticed**2))):
            is_stuck[new] = (
                self._forced_slip(numbers[new], normals[new], blocks[new], slip[new]) <= noticed[new]
            )
        is_stuck |= is_tied
        everyone = numbers, normals, gaps, slip, own, is_rigid, *bases, frictions, limits, trials, is_stuck
        self.pairs = Pairs(*(everyone if is_active.all() else (x[is_active] for x in everyone)))
        """This rank's that touch."""

        breaches = (normal_forces - np.where(may_pull, needed, np.maximum(needed, 0))) ** 2 - (
            10 * slight
        ) ** 2
        if contact.has_shear:
            misses = friction_forces - np.minimum(limits / (sizes + 1e-300), 1)[:, None] * trials
            breaches += ~is_tied * dots(misses, misses) + ((was_stuck & ~is_rigid) | is_tied) * own**2 * dots(
                slip, slip
            )
        weights = np.divide(1, own, out=np.zeros(len(own)), where=own > 0)
        changes = (is_active != was_active) | (is_active & (is_stuck != was_stuck))
        found = is_active, changes, breaches * weights, dots(forces, forces) * weights
        largest = np.array([x.max(initial=0) for x in found], dtype=float)
        contact.model.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
        self.has_any, self.has_changed = bool(largest[0]), bool(largest[1])
        self.mismatch = math.sqrt(largest[2] / max(largest[2:])) if largest[2] else 0.0
        """The guess's worst breach of the conditions, over its largest force."""

    def _forced_slip(
        self, numbers: np.ndarray, normals: np.ndarray, blocks: np.ndarray, slip: np.ndarray
    ) -> np.ndarray:
        """How much of the slip the supports prescribe, so that no friction can stop it."""
        is_free = self.step.is_free[self.step.contact.split(numbers)[0]]
        freedom = blocks / (traces(blocks) + 1e-300)[:, None, None] + diagonals(is_free * 1.0)
        along = products(freedom, normals)
        sideways = freedom - outers(along, along / dots(along, normals)[:, None])
        values, axes = np.linalg.eigh(sideways)
        held = products(axes.swapaxes(1, 2), slip) * (values < 1e-9)
        return np.sqrt(dots(held, held))


def own_stiffness(
    step: ContactStep,
    numbers: np.ndarray,
    normals: np.ndarray,
    blocks: np.ndarray,
    diagonal: Vector,
    scale: float,
) -> np.ndarray:
    """That of some pairs along their normals, from W's `blocks` there, or zero if neither side can yield."""
    which, places = step.contact.split(numbers)
    yields = dots(normals, products(blocks, normals))
    can_yield = yields > _LEAST_FREEDOM * traces(blocks)
    own = np.divide(scale, yields, out=np.zeros(len(numbers)), where=can_yield)
    if step.is_free.any():
        rebounds = ~can_yield & (dots(normals * step.is_free[which], normals) > _LEAST_FREEDOM)
        own += rebounds * (step.inertias[which] + scale * step.contact.of(diagonal, places)[:, 0])
    return own


def _resolved(forces: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The size of the normal part, and the rest."""
    normal_forces = dots(forces, normals)
    return normal_forces, forces - normal_forces[:, None] * normals
