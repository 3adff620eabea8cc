"""W where rigid bodies are free to move."""

import copy

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.constraints.inverse_mass import InverseMass, Stiffened
from elastodyn.constraints.rigid_bodies import Pose, RigidBodies
from elastodyn.fem.blocks import Blocks, diagonals, find, products, summed, traces
from elastodyn.fem.rows import Links, Rows
from elastodyn.fem.vectors import Summand, Vector


class RigidInverseMass(InverseMass):
    """W = N + Z C (Cᵀ S C)⁻¹ Cᵀ Zᵀ, where N is W with the bodies held.

    Z has the bodies' affine fields, with whatever the added inertia drags along, and S is the inertia
    between them. Only C, which has the free motions' coefficients, changes as the bodies turn.
    """

    is_diagonal = False

    def __init__(
        self, inner: InverseMass, rigid: RigidBodies, inertia: Vector, blocks: Blocks | None
    ) -> None:
        super().__init__(inner.vectors, inner.diagonal)
        self._inner, self._rigid, self.added = inner, rigid, inner.added
        own = Blocks(rigid.nodes, diagonals(inertia[rigid.entries].reshape(-1, self.vectors.block)))
        self._moments = rigid.moments(summed((1, own), (1, blocks)) or own)
        self._dragged: np.ndarray | None = None
        if self.added is not None and self._is_any(find(self.added.nodes, rigid.nodes)[0]):
            self._couple()
        self._turn(rigid.rest)

    def apply(self, *forces: Summand, out: Vector | None = None) -> Vector:
        vectors, rigid = self.vectors, self._rigid
        force = vectors.combine(*forces, out=out)
        resultants = rigid.resultants(force[rigid.entries]).ravel()
        if self._dragged is not None:
            resultants += vectors.comm.allreduce(
                self._dragged[:, : self._own] @ force[self._scaled[: self._own]]
            )
        amounts = products(self._core, resultants.reshape(len(self._core), -1)).ravel()
        motion = self._inner.apply((1, force), out=force)
        if self._dragged is not None:
            motion[self._scaled] += amounts @ self._dragged
        motion[rigid.entries] = rigid.shapes @ amounts
        return motion

    def at(self, nodes: np.ndarray) -> np.ndarray:
        rigid, blocks = self._rigid, self._inner.at(nodes)
        is_rigid, places = find(rigid.nodes, nodes)
        cores = self._core if self._dragged is None else self._inverse(self._pose.free, self._moments)
        own = rigid.at_nodes(cores, places)
        # What a node on a hinge has is only round-off.
        blocks[is_rigid] = own * (traces(own) > 1e-12 * traces(cores)[rigid.body[places]])[:, None, None]
        return blocks

    def posed(self, pose: Pose | None) -> InverseMass:
        if pose is None:
            return self
        turned = copy.copy(self)
        turned._turn(pose)
        return turned

    def stiffened(self, rows: Rows, matrices: np.ndarray) -> InverseMass:
        stiffer, blocks = copy.copy(self), rows.blocks(matrices)
        stiffer._inner = inner = Stiffened(self._inner, rows, matrices)
        stiffer.diagonal, stiffer._moments = inner.diagonal, self._moments + self._rigid.moments(blocks)
        links = rows.links(matrices)
        if inner.joins_nodes and (
            self._dragged is not None or self._is_any(find(inner.joined, self._rigid.nodes)[0])
        ):
            stiffer._couple(links, inner.joined)
        stiffer._turn(self._pose)
        return stiffer

    def _couple(self, links: Links | None = None, joined: np.ndarray | None = None) -> None:
        """Find how nodes with added inertia or `links` follow each affine field, and what they add to its
        mass."""
        vectors, rigid, added = self.vectors, self._rigid, self.added
        nodes = [x for x in (added.nodes if added else None, joined) if x is not None]
        size, self._scaled = rigid.shapes.shape[1], vectors.expand(np.unique(np.concatenate(nodes)))
        self._own = int(np.searchsorted(self._scaled, vectors.owned))
        self._dragged, pulls = np.zeros((size, len(self._scaled))), np.zeros((size, len(self._scaled)))
        fields = np.zeros_like(pulls)
        for column in np.flatnonzero(np.repeat(rigid.can_move, rigid.width)):
            field = vectors.zeros()
            field[rigid.entries] = rigid.shapes @ (np.arange(size) == column)
            pull = added.multiply(field) if added else vectors.zeros()
            if links is not None:
                links.add_product(field, pull)
            self._dragged[column] = self._inner.apply((-1, pull))[self._scaled]
            pulls[column], fields[column] = pull[self._scaled], field[self._scaled]
        self._coupling = (fields + self._dragged)[:, : self._own] @ pulls[:, : self._own].T
        vectors.comm.Allreduce(MPI.IN_PLACE, self._coupling)

    def _turn(self, pose: Pose) -> None:
        self._pose, free, moments = pose, pose.free, self._moments
        if self._dragged is not None:
            free = scipy.linalg.block_diag(*free)[None]
            moments = (scipy.linalg.block_diag(*moments) + self._coupling)[None]
        self._core = self._inverse(free, moments)

    @staticmethod
    def _inverse(free: np.ndarray, moments: np.ndarray) -> np.ndarray:
        reduced = free.swapaxes(1, 2) @ moments @ free + diagonals(~free.any(axis=1) * 1.0)
        return free @ np.linalg.solve(reduced, free.swapaxes(1, 2))
