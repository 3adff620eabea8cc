"""Contact within Newton's method: the forces and the active set follow the iterates."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI

from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.contact.active_set import ActiveSet
from elastodyn.contact.law import ContactLaw, linearised
from elastodyn.contact.penalty import PenaltyContact
from elastodyn.contact.step import ContactStep
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.system.rigid_modes import RigidBodyModes

# What only contact holds may go this share of the body's size into an obstacle in one iteration.
_OVERSHOOT = 0.05
# The weakest anchor, relative to the stiffness of a node.
_WEAKEST = 1e-10


class NewtonContact:
    """In statics, a body or an obstacle that nothing touches yet has no stiffness against its load.

    It is anchored by springs that act on the corrections alone, and are as soft as lets it reach an obstacle
    (Levenberg and Marquardt). They fade with the imbalance, and leave no trace in the answer.
    """

    def __init__(self, jacobian: Jacobian) -> None:
        self._jacobian, self._system = jacobian, jacobian.system
        self.has_changed = False
        """Whether the last update changed which nodes touch or stick."""
        self.is_balanced = True
        """Whether the free obstacles are in equilibrium, and every pair that may touch was considered."""

    def begin(self, step: ContactStep) -> None:
        self._step = step
        self._law: ContactLaw | None = None
        self.penalty: PenaltyContact | None = None
        """It takes the place of the active set in a descent."""

    def update(self, u: Vector, imbalance: Vector, pose: Pose | None) -> tuple[Vector, Vector]:
        """Linearise at an iterate. Return what is left of the imbalance, and the obstacles' forces."""
        jacobian, step, is_static = self._jacobian, self._step, self._step.is_static
        self.is_balanced = True
        if self.penalty:
            step.guess = self.penalty.at(u)
        elif self._law is not None:
            self._recover(self._law, u, imbalance + step.turning(u))
        has_searched = not self.penalty and step.follow(jacobian.u)
        jacobian.geometric, turning = step.geometric, step.turning(u)
        imbalance = imbalance + turning
        anchor = 0.0
        if is_static:
            anchor = self._anchor(u, imbalance - step.force())
            self._anchor_obstacles(u)
        if self.penalty:
            law = self.penalty.law(u, jacobian.nodal.posed(pose))
            jacobian.support(pose, law, anchor)
            return imbalance - law.rows.scatter(law.at(u).forces), step.force() - turning
        among = self._foremost(u) if is_static and self._law is None else None
        active = ActiveSet(step, u, jacobian.nodal.posed(pose), jacobian.stiffness, 1.0, among)
        self._law = law = linearised(active, u, is_exact=True)
        self.has_changed = active.has_changed or has_searched
        jacobian.support(pose, law, anchor)
        left = self._recover(law, u, imbalance)
        return left, step.force() - turning

    def _foremost(self, u: Vector) -> np.ndarray:
        """The pairs for a load step's first iteration: those that the obstacles have swept over first.

        The nodes behind them then give way with the body. Pushed onto the obstacle too, they would crush
        their cells, and lead to a false equilibrium.
        """
        step, contact, comm = self._step, self._step.contact, self._system.comm
        pairs, gaps = step.candidates(u), contact.gaps(u, step.old._replace(facing=step.guess.facing))
        which, gaps, least = (
            contact.split(pairs)[0],
            gaps.ravel()[pairs],
            np.full(len(contact.labels), np.inf),
        )
        np.minimum.at(least, which, gaps)
        comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
        is_first = gaps <= least[which] + contact.finest_spacing / 2
        is_first |= step.guess.of(pairs)[0] | contact.is_bilateral[which]
        self.is_balanced &= comm.allreduce(bool(is_first.all()), op=MPI.LAND)
        return pairs[is_first]

    def _recover(self, law: ContactLaw, u: Vector, imbalance: Vector) -> Vector:
        """Find the forces that balance the nodes which touch, and return the imbalance under the law.

        The law itself would magnify the error of an inexact solve, so the nodes are first let settle.
        """
        touches = law.at(u)
        left = imbalance - law.rows.scatter(touches.forces)
        settled = law.at(u - law.inverse.apply((1, left))) if law.has_any else touches
        self._step.guess = settled._replace(offsets=touches.offsets)
        return left

    @cached_property
    def _modes(self) -> RigidBodyModes:
        return RigidBodyModes(self._system)

    @cached_property
    def _typical(self) -> float:
        """The stiffness of a node."""
        vectors = self._system.vectors
        return math.exp(
            self._system.comm.allreduce(np.log(self._jacobian.stiffness[: vectors.owned]).sum())
            / vectors.total
        )

    def _anchor(self, u: Vector, imbalance: Vector) -> float:
        """The springs per unit volume."""
        system, contact, at = self._system, self._step.contact, self._step.guess
        if not self._modes.motions:
            return 0.0
        if self._jacobian.motions:
            imbalance = self._jacobian.motions.balanced(imbalance)
        pull = -self._modes.shapes @ self._modes.resultants(imbalance)
        largest = system.comm.allreduce(abs(pull).max(initial=0), op=MPI.MAX)
        weakest = _WEAKEST * self._typical * system.vectors.total / system.model.volume
        if not largest:
            return weakest
        way = self._least(contact.reach(u, at, pull / largest, 0 * at.offsets, 0 * at.angles))
        return weakest + largest / (way + _OVERSHOOT * system.model.domain.size)

    def _anchor_obstacles(self, u: Vector) -> None:
        step, contact, touches = self._step, self._step.contact, self._step.guess
        if not step.is_free.any():
            return
        pulls = step.is_free * (step.weights - contact.totals(touches.pairs, touches.forces))
        sizes = np.linalg.norm(pulls, axis=1)
        headings = pulls / np.where(sizes, sizes, 1)[:, None]
        reaches = contact.reach(u, touches, 0 * u, headings, 0 * touches.angles).reshape(
            len(contact.slots), -1
        )
        room = np.where(contact.shapes.signs > 0, contact.shapes.radii, np.inf)
        ways = [
            self._least(reaches[contact.slots == k]) for k in range(len(sizes))
        ] + _OVERSHOOT * np.minimum(contact.model.domain.size, room)
        step.inertias = sizes / ways + _WEAKEST * self._typical
        step.coasting = touches.offsets + step.is_free * step.weights / step.inertias[:, None]
        borne = contact.totals(touches.pairs, np.linalg.norm(touches.forces, axis=1))
        self.is_balanced = bool((sizes <= 1e-7 * borne + 1e-12 * self._typical * contact.spacing).all())

    def _least(self, reaches: np.ndarray) -> float:
        """The way to the first touch, or zero if there is none."""
        least = self._system.comm.allreduce(float(reaches.min(initial=math.inf)), op=MPI.MIN)
        return least if least < math.inf else 0.0
