"""W, which turns the forces of a step into accelerations."""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from mpi4py import MPI

from elastodyn.constraints.constraints import Constraints
from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.blocks import Blocks, as_sparse, diagonals, find, traces, with_eigenvalues
from elastodyn.fem.vectors import Layout, Summand, Vector
from elastodyn.plumbing.cholesky import Cholesky
from elastodyn.plumbing.exchange import Route, all_rows


class InverseMass:
    """The inverse of a step's inertia on the motions that the supports allow. This one is diagonal."""

    is_diagonal = True
    added: AddedInertia | None = None

    def __init__(self, vectors: Layout, diagonal: Vector) -> None:
        self.vectors = vectors
        self.diagonal = diagonal
        """W itself, or how readily each entry would yield to a pressure with no added inertia."""

    def apply(self, *forces: Summand, out: Vector | None = None) -> Vector:
        """W Σ weight × force. `out` may be one of the forces."""
        return self.vectors.combine(*forces, scale=self.diagonal, out=out)

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """The diagonal blocks of W at some nodes. In treated cells they are only estimates."""
        return diagonals(self.diagonal.reshape(-1, self.vectors.block)[nodes])

    def posed(self, pose: Pose | None) -> "InverseMass":
        """The same, with the rigid bodies turned."""
        return self

    def stiffened(self, blocks: Blocks) -> "InverseMass":
        """(W⁻¹ + blocks)⁻¹, for blocks that change too often to factorise."""
        if not self.is_diagonal or self._is_any(blocks.matrices * (1 - np.eye(self.vectors.block))):
            return Stiffened(self, blocks)
        # As on a floor that is square to an axis. A diagonal W keeps the pressure solve in one sweep.
        diagonal = self.vectors.combine((1, self.diagonal))
        own = blocks.of(diagonal)
        own /= 1 + own * blocks.matrices.diagonal(axis1=1, axis2=2)
        diagonal.reshape(-1, self.vectors.block)[blocks.nodes] = own
        return InverseMass(self.vectors, diagonal)

    def drag(self, held: np.ndarray, change: np.ndarray) -> Vector | None:
        """The impulse of the added inertia when the `held` entries change their velocity."""
        if self.added is None or not self._is_any(change[find(self.added.entries, held)[0]]):
            return None
        motion = self.vectors.zeros()
        motion[held] = -change
        return self.added.multiply(motion)

    def held_impulse(self, held: np.ndarray, *change: Summand) -> np.ndarray | float:
        """The impulse on the `held` entries that the added inertia needs for a change of velocity."""
        if self.added is None or not self._is_any(find(self.added.entries, held)[0]):
            return 0.0
        return self.added.multiply(self.vectors.combine(*change))[held]

    def _is_any(self, values: np.ndarray) -> bool:
        return self.vectors.comm.allreduce(bool(values.any()), op=MPI.LOR)


class LocalInverseMass(InverseMass):
    """(diag(`inertia`) + blocks + A)⁻¹, with the rigid regions at rest.

    It is diagonal, but for small matrices at the nodes of slanted rollers and springs, and sparse factors
    on the nodes of the treated cells.
    """

    is_diagonal = False

    def __init__(
        self,
        vectors: Layout,
        inertia: Vector,
        blocks: Blocks | None,
        constraints: Constraints,
        added: AddedInertia | None,
    ) -> None:
        super().__init__(vectors, 1 / inertia)
        self.added, self._holds, self._inertia = added, constraints, inertia
        dim = vectors.block
        nodes = np.unique(
            np.concatenate([constraints.fixed[:0], *(x.nodes for x in (blocks, constraints.slides) if x)])
        )
        free, springs = constraints.projectors(nodes), np.zeros((len(nodes), dim, dim))
        self._springs = Blocks(nodes, springs if blocks is None else blocks.overwrite(nodes, springs))
        is_scaled = np.zeros(len(nodes), dtype=bool) if added is None else np.isin(nodes, added.nodes)
        self._estimates = Blocks(nodes, self._inverses(free))
        # The factors take a force that has been projected, and the other nodes take W at once.
        self._first = Blocks(nodes, np.where(is_scaled[:, None, None], free, self._estimates.matrices))

        self._scale = self.diagonal.copy()
        self._scale[vectors.expand(nodes)] = 1
        self._factors: list[tuple[Cholesky, int]] = []
        if added is not None:
            self._scale[added.entries] = 1
            is_coupled = self._is_any(is_scaled)
            self._factors = (
                [(self._coupled_factor(added), 1)]
                if is_coupled
                else added.factors(inertia, constraints.fixed)
            )

        by_node = self.diagonal.reshape(-1, dim)
        by_node[nodes] = 1 / (1 / by_node[nodes] + traces(springs)[:, None])
        if constraints.slides is not None:
            by_node[constraints.slides.nodes] = 0
        self._scale[constraints.fixed] = self.diagonal[constraints.fixed] = 0

    def apply(self, *forces: Summand, out: Vector | None = None) -> Vector:
        motion = self.vectors.combine(*forces, scale=self._scale, out=out)
        if len(self._first.nodes):
            self._first.transform(motion)
        for factor, components in self._factors:
            factor.solve(motion, components)
        return motion

    def at(self, nodes: np.ndarray) -> np.ndarray:
        blocks = super().at(nodes)
        if self.added is not None:
            blocks /= 1 + blocks * self.added.diagonal[self.vectors.block * nodes, None, None]
        return self._estimates.overwrite(nodes, blocks)

    @cached_property
    def responses(self) -> "Responses":
        assert self.added is not None
        return Responses(self.vectors, int(np.argmax(self.vectors.comm.allgather(len(self.added.nodes)))))

    def _inverses(self, free: np.ndarray) -> np.ndarray:
        inertia = self._springs.of(self._inertia)
        if self.added is not None:
            inertia += self._springs.of(self.added.diagonal)
        whole = _restricted(diagonals(inertia) + self._springs.matrices, free, inertia[:, 0])
        values, axes = np.linalg.eigh(whole)
        return free @ with_eigenvalues(axes, 1 / np.maximum(values, inertia.min(axis=1)[:, None])) @ free

    def _coupled_factor(self, added: AddedInertia) -> Cholesky:
        """One factor for all components, since blocks join them."""
        vectors, dim, nodes = self.vectors, self.vectors.block, added.nodes
        holders = vectors.accumulate(np.ones(vectors.size))[added.entries]
        inertia, free = self._inertia.reshape(-1, dim)[nodes], self._holds.projectors(nodes)
        springs = self._springs.overwrite(nodes, np.zeros_like(free))
        own = _restricted(diagonals(inertia) + springs, free, inertia[:, 0] + added.diagonal[dim * nodes])
        projector = as_sparse(free)
        matrix = projector @ scipy.sparse.kron(added.matrix, scipy.sparse.eye_array(dim), "csr") @ projector
        matrix += as_sparse(own / holders[::dim, None, None])

        numbers = vectors.expand(vectors.space.dofmap.index_map.local_to_global(nodes.astype(np.int32)))
        rows = np.flatnonzero(~np.isin(added.entries, self._holds.fixed))
        shared = np.where(holders > 1, numbers, -1)[rows]
        return Cholesky(vectors.comm, matrix[rows][:, rows], added.entries[rows], shared, block=1)


def _restricted(matrices: np.ndarray, free: np.ndarray, filler: np.ndarray) -> np.ndarray:
    """Matrices on the free directions, with a multiple of the identity on the others."""
    return free @ matrices @ free + filler[:, None, None] * (np.eye(free.shape[1]) - free)


class Responses:
    """The entries of a W with factors between chosen nodes. Each node's columns are solved for once.

    One rank, the `home`, keeps them.
    """

    def __init__(self, vectors: Layout, home: int) -> None:
        self._vectors, self.home = vectors, home
        self._numbers = np.zeros(0, dtype=np.int64)
        self._matrix = np.zeros((0, 0))

    def between(self, inverse: InverseMass, numbers: np.ndarray) -> np.ndarray:
        """For nodes that all ranks give alike, by their global numbers. Empty but on the home rank."""
        vectors, known = self._vectors, self._vectors.block * len(self._numbers)
        is_home = vectors.comm.rank == self.home
        if len(new := np.setdiff1d(numbers, self._numbers)):
            self._numbers = np.append(self._numbers, new)
            entries = vectors.expand(vectors.space.dofmap.index_map.global_to_local(self._numbers))
            own = np.flatnonzero((entries >= 0) & (entries < vectors.owned))
            columns = np.zeros((len(own), len(entries) - known))
            for column, entry in zip(columns.T, entries[known:], strict=True):
                force = vectors.zeros()
                if entry >= 0:
                    force[entry] = 1
                column[:] = inverse.apply((1, force), out=force)[entries[own]]
            route = Route(vectors.comm, np.full(len(own), self.home))
            columns = route.send(columns)[np.argsort(route.send(own))]
            if is_home:
                self._matrix = np.block([[self._matrix, columns[:known]], [columns.T]])
        order = np.argsort(self._numbers)
        rows = vectors.expand(order[np.searchsorted(self._numbers, numbers, sorter=order)])
        return self._matrix[np.ix_(rows, rows)] if is_home else self._matrix


class Stiffened(InverseMass):
    """(I + W B)⁻¹ W: node by node, and by Woodbury's formula for the nodes that factors join."""

    is_diagonal = False

    def __init__(self, inner: InverseMass, blocks: Blocks) -> None:
        super().__init__(inner.vectors, inner.diagonal.copy())
        self._inner, self.added, dim = inner, inner.added, inner.vectors.block
        self.diagonal.reshape(-1, dim)[blocks.nodes] = 0
        self.touches_factors = False
        own = inner.at(blocks.nodes)
        if isinstance(inner, LocalInverseMass) and inner.added is not None:
            is_scaled = find(inner.added.nodes, blocks.nodes)[0] & (traces(own) > 0)
            self._join(inner, blocks.where(is_scaled))
            blocks, own = blocks.where(~is_scaled), own[~is_scaled]
        self._filters = Blocks(blocks.nodes, np.linalg.inv(np.eye(dim) + own @ blocks.matrices))

    def apply(self, *forces: Summand, out: Vector | None = None) -> Vector:
        vectors, motion = self.vectors, self._inner.apply(*forces, out=out)
        if self.touches_factors:
            moves = self._route.send(motion[self._entries])
            if len(moves):
                moves = scipy.linalg.lu_solve(self._capacitance, self._springs @ moves, check_finite=False)
            push = vectors.zeros()
            push[self._entries] = self._route.reply(moves)
            vectors.share(push)
            motion -= self._inner.apply((1, push), out=push)
        self._filters.transform(motion)
        return motion

    def _join(self, inner: LocalInverseMass, blocks: Blocks) -> None:
        vectors, index_map = self.vectors, self.vectors.space.dofmap.index_map
        own = blocks.where(blocks.nodes < vectors.owned // vectors.block)
        numbers = all_rows(vectors.comm, index_map.local_to_global(own.nodes.astype(np.int32)))
        if not len(numbers):
            return
        self.touches_factors, self._entries = True, vectors.expand(own.nodes)
        self._route = Route(vectors.comm, np.full(len(self._entries), inner.responses.home))
        matrices = self._route.send(own.matrices.reshape(-1, vectors.block))
        responses = inner.responses.between(inner, numbers)
        if len(matrices):
            self._springs = as_sparse(matrices.reshape(-1, vectors.block, vectors.block))
            coupling = self._springs @ responses
            self._capacitance = scipy.linalg.lu_factor(np.eye(len(coupling)) + coupling, check_finite=False)
