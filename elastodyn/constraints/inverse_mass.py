"""W, the constrained inverse mass, which turns the forces of a step into accelerations."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.constraints.capacitance import Capacitance
from elastodyn.constraints.constraints import Constraints
from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.blocks import Blocks, as_sparse, diagonals, find, traces, with_eigenvalues
from elastodyn.fem.lumped import LumpedMatrix
from elastodyn.fem.rows import Rows
from elastodyn.fem.vectors import Layout, Summand, Vector
from elastodyn.plumbing.cholesky import Cholesky
from elastodyn.plumbing.exchange import Route, all_rows


class InverseMass:
    """The inverse of a step's inertia on the motions that the constraints allow. This one is diagonal."""

    is_diagonal = True
    added: AddedInertia | None = None

    def __init__(self, vectors: Layout, diagonal: Vector) -> None:
        self.vectors = vectors
        self.diagonal = diagonal
        """W itself, or how readily each entry would yield to a pressure with no added inertia."""

    def apply(self, *forces: Summand, out: Vector | None = None) -> Vector:
        """W Σ weight × force. `out` may be one of the forces."""
        return self.vectors.combine(*forces, scale=self.diagonal, out=out)

    def response(
        self, matrix: LumpedMatrix, residual: Vector, gamma: float, held: np.ndarray, offset: np.ndarray
    ) -> Vector:
        """−W (γ R + S x), where W inverts the `matrix` S, and x is an `offset` of the `held` entries.

        The residual R is overwritten.
        """
        matrix.add_columns(held, offset / gamma, residual)
        return self.apply((-gamma, residual), out=residual)

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """The diagonal blocks of W at some nodes. In cells with added inertia they are only estimates."""
        return diagonals(self.diagonal.reshape(-1, self.vectors.block)[nodes])

    def posed(self, pose: Pose | None) -> InverseMass:
        """The same, with the rigid bodies turned."""
        return self

    def stiffened(self, rows: Rows, matrices: np.ndarray) -> InverseMass:
        """(W⁻¹ + Nᵀ K N)⁻¹, for rows N and their stiffnesses K, which change too often to factorise."""
        if not (self.is_diagonal and rows.is_nodal) or self._is_any(
            matrices * (1 - np.eye(self.vectors.block))
        ):
            return Stiffened(self, rows, matrices)
        # As on a floor that is square to an axis. A diagonal W keeps the pressure solve in one sweep.
        blocks, diagonal = rows.blocks(matrices), self.vectors.combine((1, self.diagonal))
        own = blocks.of(diagonal)
        own /= 1 + own * blocks.matrices.diagonal(axis1=1, axis2=2)
        diagonal.reshape(-1, self.vectors.block)[blocks.nodes] = own
        return InverseMass(self.vectors, diagonal)

    @cached_property
    def responses(self) -> Responses:
        counts = self.vectors.comm.allgather(len(self.added.nodes) if self.added else 0)
        return Responses(self.vectors, int(np.argmax(counts)))

    def _is_any(self, values: np.ndarray) -> bool:
        return self.vectors.comm.allreduce(bool(values.any()), op=MPI.LOR)


class LocalInverseMass(InverseMass):
    """(diag(`inertia`) + blocks + A)⁻¹, with the rigid regions at rest.

    It is diagonal, but for small matrices at the nodes of slanted rollers and springs, and sparse factors
    on the nodes of the cells with added inertia.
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
        self.added, self._constraints, self._inertia = added, constraints, inertia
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
        inertia, free = self._inertia.reshape(-1, dim)[nodes], self._constraints.projectors(nodes)
        springs = self._springs.overwrite(nodes, np.zeros_like(free))
        own = _restricted(diagonals(inertia) + springs, free, inertia[:, 0] + added.diagonal[dim * nodes])
        projector = as_sparse(free)
        matrix = projector @ scipy.sparse.kron(added.matrix, scipy.sparse.eye_array(dim), "csr") @ projector
        matrix += as_sparse(own / holders[::dim, None, None])

        numbers = vectors.expand(vectors.space.dofmap.index_map.local_to_global(nodes.astype(np.int32)))
        rows = np.flatnonzero(~np.isin(added.entries, self._constraints.fixed))
        shared = np.where(holders > 1, numbers, -1)[rows]
        return Cholesky(vectors.comm, matrix[rows][:, rows], added.entries[rows], shared, block=1)


def _restricted(matrices: np.ndarray, free: np.ndarray, filler: np.ndarray) -> np.ndarray:
    """Matrices on the free directions, with a multiple of the identity on the others."""
    return free @ matrices @ free + filler[:, None, None] * (np.eye(free.shape[1]) - free)


class Responses:
    """W between chosen nodes, as a sparse matrix on one rank, the `home`. Each column is solved for once."""

    def __init__(self, vectors: Layout, home: int) -> None:
        self._vectors, self.home = vectors, home
        self._numbers = np.zeros(0, dtype=np.int64)
        self._upper = scipy.sparse.csc_array((0, 0))

    def between(self, inverse: InverseMass, numbers: np.ndarray) -> scipy.sparse.csc_array:
        """For nodes that all ranks give alike, by their global numbers. Zero but on the home rank."""
        vectors, known = self._vectors, self._upper.shape[0]
        if len(new := np.setdiff1d(numbers, self._numbers)):
            self._numbers = np.append(self._numbers, new)
            entries = vectors.expand(vectors.space.dofmap.index_map.global_to_local(self._numbers))
            own, found = np.flatnonzero((entries >= 0) & (entries < vectors.owned)), []
            for column in range(known, len(entries)):
                force = vectors.zeros()
                if entries[column] >= 0:
                    force[entries[column]] = 1
                values = inverse.apply((1, force), out=force)[entries[own]]
                # W decays exponentially with distance.
                is_kept = (own <= column) & (abs(values) > 1e-14 * inverse.diagonal[entries[own]])
                found.append(np.column_stack([values, own, 0 * own + column])[is_kept])
            triples = np.concatenate(found)
            values, *places = Route(vectors.comm, np.full(len(triples), self.home)).send(triples).T
            self._upper.resize(shape := (len(entries),) * 2)
            self._upper += scipy.sparse.csc_array((values, np.array(places, dtype=np.int64)), shape)
            self._matrix = self._upper + scipy.sparse.triu(self._upper, 1).T
        order = np.argsort(self._numbers)
        chosen = vectors.expand(order[np.searchsorted(self._numbers, numbers, sorter=order)])
        return self._matrix[chosen][:, chosen]


class Stiffened(InverseMass):
    """(I + W Nᵀ K N)⁻¹ W: node by node, and by Woodbury's formula for nodes that W or the rows join."""

    is_diagonal = False

    def __init__(self, inner: InverseMass, rows: Rows, matrices: np.ndarray) -> None:
        super().__init__(inner.vectors, inner.diagonal.copy())
        self._inner, self.added, dim = inner, inner.added, inner.vectors.block
        self.diagonal.reshape(-1, dim)[rows.nodes[~rows.is_coupled]] = 0
        self.joined = rows.involved()
        """The nodes that rows join to others."""
        is_joined = find(self.joined, rows.nodes)[0]
        if inner.added is not None:
            is_joined |= find(inner.added.nodes, rows.nodes)[0]
        self.joins_nodes = bool(inner.added or not rows.is_nodal) and self._is_any(is_joined)
        if self.joins_nodes:
            # Each row counts once.
            self._join(rows.where(is_joined & rows.is_own), matrices[is_joined & rows.is_own])
        blocks = rows.where(~is_joined).blocks(matrices[~is_joined])
        self._filters = Blocks(
            blocks.nodes, np.linalg.inv(np.eye(dim) + inner.at(blocks.nodes) @ blocks.matrices)
        )

    def apply(self, *forces: Summand, out: Vector | None = None) -> Vector:
        vectors, motion = self.vectors, self._inner.apply(*forces, out=out)
        if self.joins_nodes:
            moves = self._route.send(self._rows.gather(motion))
            if len(moves):
                moves = self._capacitance.forces(moves)
            push = self._rows.scatter(self._route.reply(moves))
            motion -= self._inner.apply((1, vectors.share(push)), out=push)
        self._filters.transform(motion)
        return motion

    def _join(self, rows: Rows, matrices: np.ndarray) -> None:
        vectors, home = self.vectors, self._inner.responses.home
        self._rows, self._route = rows, Route(vectors.comm, np.full(len(matrices), home))
        places, numbers, weights = rows.entries()
        places += vectors.comm.scan(len(matrices)) - len(matrices)
        places, numbers, weights = map(
            Route(vectors.comm, np.full(len(places), home)).send, (places, numbers, weights)
        )
        matrices, (ordered, between) = (
            self._route.send(matrices),
            self._between(np.union1d(self.joined, rows.nodes)),
        )
        if len(matrices):
            N = scipy.sparse.csr_array(
                (weights, (places, np.searchsorted(ordered, numbers))), (len(matrices), len(ordered))
            )
            self._capacitance = Capacitance(N, between, matrices)

    def _between(self, nodes: np.ndarray) -> tuple[np.ndarray, scipy.sparse.csr_array]:
        """On the home rank: the global numbers of the nodes that their owners name, and W between them."""
        vectors, inner = self.vectors, self._inner
        nodes = nodes[nodes < vectors.owned // vectors.block]
        is_scaled = find(inner.added.nodes if inner.added else nodes[:0], nodes)[0]
        numbers = vectors.space.dofmap.index_map.local_to_global(nodes.astype(np.int32))
        route = Route(vectors.comm, np.full(len(nodes), inner.responses.home))
        ordered, between = (
            route.send(numbers),
            as_sparse(route.send(inner.at(nodes) * ~is_scaled[:, None, None])),
        )
        if inner.added and len(scaled := all_rows(vectors.comm, numbers[is_scaled])):
            responses = inner.responses.between(inner, scaled).tocoo()
            if len(ordered):
                places = vectors.expand(np.searchsorted(ordered, scaled))
                between += scipy.sparse.csr_array(
                    (responses.data, (places[responses.row], places[responses.col])), between.shape
                )
        return ordered, between
