"""The connected pieces of the rigid regions, and their finite motions."""

from typing import NamedTuple

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.errors import StepFailure
from elastodyn.fem.blocks import (
    Blocks,
    as_sparse,
    find,
    outers,
    products,
    sums_by,
    traces,
    with_eigenvalues,
)
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.fem.model import Model

# A motion is free if the supports resist it this much less than the one that they resist most.
_UNRESISTED = 1e-10
_MOST_CORRECTIONS = 60


class Pose(NamedTuple):
    """Where the bodies are, and how they may move on. Arrays are by body, and alike on all ranks."""

    turns: np.ndarray
    """Rotation matrices."""
    affine: np.ndarray
    """The displacement, as the coefficients of `RigidBodies.shapes`."""
    axes: np.ndarray
    """Columns of slides and turns: an orthonormal basis of the free motions, and zeros for the held ones."""
    free: np.ndarray
    """The same columns, as coefficients."""
    held: np.ndarray
    """The pseudo-inverse of what the supports see of the rigid motions, between coefficients."""

    @property
    def is_free(self) -> np.ndarray:
        return self.axes.any(axis=1)


class RigidBodies:
    """A body's displacement is Φ (1, ξ), where ξ = (X − centre)/radius and Φ = (shift, radius (Q − I)).

    The nodes are passed over once, for their moments. All that depends on the turn Q is done on the few
    coefficients Φ. The bodies keep the lumped masses of their nodes.
    """

    def __init__(self, model: Model) -> None:
        self._model, vectors, dim = model, model.vectors, model.dim
        of_cells = vectors.space.dofmap.list[model.rigid_cells]
        pieces, self.count = connected_pieces((vectors, of_cells))
        marks = vectors.zeros()
        marks[dim * of_cells] = pieces[:, None] + 1
        numbers = vectors.accumulate(marks, MPI.MAX)[::dim].astype(np.int64)
        self.nodes = np.flatnonzero(numbers)
        self.entries = vectors.expand(self.nodes)
        self.body = numbers[self.nodes] - 1
        """That of each of the nodes."""
        self._is_own = self.nodes < vectors.owned // dim

        masses, x = model.mass[dim * self.nodes], vectors.coordinates[self.nodes, :dim]
        self.masses = self._totals(masses)
        self.centres = self._totals(masses[:, None] * x) / self.masses[:, None]
        arms = x - self.centres[self.body]
        self.radii = np.sqrt(self._totals(masses * (arms * arms).sum(axis=1)) / self.masses)
        self._basis = np.column_stack([np.ones(len(x)), arms / self.radii[self.body, None]])
        self._spreads = self._totals(masses[:, None, None] * outers(self._basis[:, 1:], self._basis[:, 1:]))

        self.width = dim * (dim + 1)
        """The number of coefficients of a body."""
        columns = self.width * self.body[:, None] + np.arange(self.width)
        self.shapes = scipy.sparse.csr_array(
            (
                np.tile(self._basis, dim).ravel(),
                columns.ravel(),
                (dim + 1) * np.arange(len(self.entries) + 1),
            ),
            (len(self.entries), self.width * self.count),
        )
        """From all the coefficients to `entries`."""
        self._own = dim * int(self._is_own.sum())
        self._gather = self.shapes[: self._own].T.tocsr()
        self._generators = _generators(dim)
        self._mass = model.mass[self.entries]
        self._inverse_moments = np.linalg.inv(
            self.moments(Blocks(self.nodes, masses[:, None, None] * np.eye(dim)))
        )

    def hold(self, projectors: np.ndarray) -> None:
        """Take the projectors onto the directions in which supports hold each of the nodes."""
        self._holds = as_sparse(projectors)
        self._held_moments = self.moments(Blocks(self.nodes, projectors))
        self._held_moments += self._second_order_holds(self.pose(np.zeros(len(self.entries))))
        self.rest = self.pose(np.zeros(len(self.entries)))
        self.can_move = self.rest.is_free.any(axis=1)

    def resultants(self, forces: np.ndarray) -> np.ndarray:
        """The work of forces on `entries` in each coefficient."""
        totals = self._gather @ forces[: self._own]
        self._model.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals.reshape(self.count, self.width)

    def moments(self, blocks: Blocks) -> np.ndarray:
        """For each body, the matrix between its coefficients that nodal blocks amount to."""
        is_rigid, places = find(self.nodes, blocks.nodes)
        matrices, places = blocks.matrices[is_rigid][self._is_own[places]], places[self._is_own[places]]
        terms = np.einsum("nij,na,nb->niajb", matrices, self._basis[places], self._basis[places])
        totals = sums_by(self.body[places], terms, self.count)
        self._model.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals.reshape(self.count, self.width, self.width)

    def at_nodes(self, matrices: np.ndarray, places: np.ndarray) -> np.ndarray:
        """What each body's matrix between coefficients is between the components of some of its nodes."""
        dim, basis = self._model.dim, self._basis[places]
        split = matrices.reshape(self.count, dim, dim + 1, dim, dim + 1)[self.body[places]]
        return np.einsum("niaj,na->nij", np.einsum("niajb,nb->niaj", split, basis), basis)

    def pose(self, u: np.ndarray, targets: np.ndarray | None = None) -> Pose:
        """The rigid motion near `u` that comes nearest to the `targets` in the held directions."""
        dim = self._model.dim
        first = self.resultants(self._mass * u).reshape(self.count, dim, dim + 1)
        if not np.isfinite(first).all():
            raise StepFailure("the motion of a rigid region is no longer finite")
        left, _, right = np.linalg.svd(self.radii[:, None, None] * self._spreads + first[:, :, 1:])
        left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
        shifts, turns = first[:, :, 0] / self.masses[:, None], left @ right
        if targets is None or not self._held_moments.any():
            return self._posed(shifts, turns)

        wanted = self.resultants(self._holds @ targets)
        for _ in range(_MOST_CORRECTIONS):
            pose = self._posed(shifts, turns)
            change = products(pose.held, wanted - products(self._held_moments, pose.affine))
            change = change.reshape(self.count, dim, dim + 1)
            sizes = abs(change).max(axis=(1, 2))
            if (sizes <= 1e-15 * (self.radii + abs(shifts).max(axis=1))).all():
                break
            # Cayley's transform of the spin is a rotation, however large the spin.
            half = change[:, :, 1:] @ turns.swapaxes(1, 2) / (2 * self.radii[:, None, None])
            shifts, turns = (
                shifts + change[:, :, 0],
                np.linalg.solve(np.eye(dim) - half, turns + half @ turns),
            )
            if (sizes <= 1e-10 * self.radii).all():
                return self._posed(shifts, turns)
        return pose

    def misfits(self, u: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """For each body, how far its worst node is from the targets in the held directions."""
        misses = abs(self._holds @ (u - targets)).reshape(-1, self._model.dim).max(axis=1, initial=0)
        worst = np.zeros(self.count)
        np.maximum.at(worst, self.body, misses)
        self._model.comm.Allreduce(MPI.IN_PLACE, worst, op=MPI.MAX)
        return worst

    def driven(self, pose: Pose, rates: np.ndarray, v: np.ndarray | None = None) -> np.ndarray:
        """A rigid velocity that has the `rates` in the held directions. Given one, `v`, an acceleration."""
        dim, swing = self._model.dim, np.zeros((self.count, self.width))
        if v is not None:
            spin = self.coefficients(v).reshape(self.count, dim, dim + 1)[:, :, 1:]
            inward = spin @ pose.turns.swapaxes(1, 2) @ spin / self.radii[:, None, None]
            swing.reshape(self.count, dim, dim + 1)[:, :, 1:] = inward
        lack = self.resultants(self._holds @ rates) - products(self._held_moments, swing)
        return self.shapes @ (swing + products(pose.held, lack)).ravel()

    def reactions(self, pose: Pose, holding: np.ndarray) -> np.ndarray:
        """The least forces in the held directions that have the same resultants as those on `entries`."""
        return self._holds @ (self.shapes @ products(pose.held, self.resultants(holding)).ravel())

    def coefficients(self, u: np.ndarray) -> np.ndarray:
        """Those of the affine field that is nearest to `u`."""
        return products(self._inverse_moments, self.resultants(self._mass * u))

    def turning_stiffness(self, pose: Pose, forces: np.ndarray) -> np.ndarray:
        """How the moment of fixed forces changes as their arms turn, between the pose's free motions."""
        dim, generators = self._model.dim, self._generators
        levers = self.resultants(forces).reshape(self.count, dim, dim + 1)[:, :, 1:] @ pose.turns.swapaxes(
            1, 2
        )
        second = np.einsum("aij,bjk,nik->nab", generators, generators, levers) / self.radii[:, None, None]
        turning = pose.axes[:, dim:]
        return turning.swapaxes(1, 2) @ ((second + second.swapaxes(1, 2)) / 2) @ turning

    def turning_force(self, pose: Pose, stiffness: np.ndarray, du: np.ndarray) -> np.ndarray:
        """Forces on `entries` whose work in the free motions is `stiffness` times their share in `du`."""
        amounts = np.linalg.pinv(pose.free)
        work = products(amounts.swapaxes(1, 2) @ stiffness @ amounts, self.coefficients(du))
        return self._mass * (self.shapes @ products(self._inverse_moments, work).ravel())

    def _second_order_holds(self, rest: Pose) -> np.ndarray:
        """Moments against the turns that the supports allow only while they are infinitesimal.

        If x is prescribed all along a line in x, any turn away from that axis would shorten the line.
        """
        dim, moments = self._model.dim, self._held_moments
        is_seen = (np.linalg.pinv(moments, 1e-10, hermitian=True) @ moments).diagonal(0, 1, 2) > 1 - 1e-6
        keeps_length = is_seen.reshape(self.count, dim, dim + 1)[:, :, 1:].diagonal(0, 1, 2)
        rows = np.einsum("ni,ij,a->nija", keeps_length, np.eye(dim), np.arange(dim + 1) > 0)
        turns = rows.reshape(self.count, dim, self.width, 1) * rest.free[:, None]
        return traces(moments)[:, None, None] * np.einsum("niam,nibm->nab", turns, turns)

    def _posed(self, shifts: np.ndarray, turns: np.ndarray) -> Pose:
        count, dim = self.count, self._model.dim
        affine = np.concatenate(
            [shifts[:, :, None], self.radii[:, None, None] * (turns - np.eye(dim))], axis=2
        )
        motions = np.zeros((count, dim, dim + 1, dim + len(self._generators)))
        motions[:, :, 0, :dim] = np.eye(dim)
        motions[:, :, 1:, dim:] = np.einsum("aij,njk->nika", self._generators, turns)
        motions = motions.reshape(count, self.width, -1)
        seen = motions.swapaxes(1, 2) @ self._held_moments @ motions
        values, axes = np.linalg.eigh(seen)
        is_held = values > _UNRESISTED * traces(seen)[:, None]
        held = with_eigenvalues(motions @ axes, is_held / np.where(is_held, values, 1))
        axes = axes * ~is_held[:, None, :]
        return Pose(turns, affine.reshape(count, -1), axes, motions @ axes, held)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        totals = sums_by(self.body[self._is_own], values[self._is_own], self.count)
        self._model.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals


def _generators(dim: int) -> np.ndarray:
    """The skew matrices of unit turns about the axes."""
    about_axes = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
    return about_axes if dim == 3 else about_axes[2:, :2, :2]
