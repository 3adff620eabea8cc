"""Sparse rows N, each of which takes the displacement of a node, less that of a point opposite it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.fem.blocks import Blocks, as_sparse, products
from elastodyn.fem.vectors import Layout, Vector
from elastodyn.plumbing.exchange import all_rows


class SharedNodes:
    """Some nodes whose values every rank can see. `nodes` are this rank's, in order and with its ghosts."""

    def __init__(self, vectors: Layout, nodes: np.ndarray) -> None:
        self.vectors, self.nodes = vectors, nodes
        self._own = nodes[nodes < vectors.owned // vectors.block]
        numbers = vectors.space.dofmap.index_map.local_to_global(nodes.astype(np.int32))
        self.numbers = all_rows(vectors.comm, numbers[: len(self._own)])
        """Those of all of them in the whole mesh, in order."""
        self.places = np.searchsorted(self.numbers, numbers)
        """Of `nodes`, among all."""

    def of(self, x: Vector) -> np.ndarray:
        """A vector's values at all of them."""
        return self.whole(x.reshape(-1, self.vectors.block).take(self._own, axis=0))

    def whole(self, values: np.ndarray) -> np.ndarray:
        """From a value at each of `nodes`."""
        own, comm = values[: len(self._own)], self.vectors.comm
        return own if comm.size == 1 else all_rows(comm, own)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """From each rank's share of a value at all of them, the sum at `nodes`."""
        self.vectors.comm.Allreduce(MPI.IN_PLACE, values := np.ascontiguousarray(values))
        return values[self.places]


class Rows(NamedTuple):
    """A row is on every rank that has its node. `opposite` has its weights on the `shared` nodes.

    Those two are None on all ranks or on none. If they are not, every method is collective.
    """

    vectors: Layout
    nodes: np.ndarray
    shared: SharedNodes | None = None
    opposite: scipy.sparse.csr_array | None = None

    @property
    def is_nodal(self) -> bool:
        return self.opposite is None

    @property
    def is_own(self) -> np.ndarray:
        return self.nodes < self.vectors.owned // self.vectors.block

    @property
    def is_coupled(self) -> np.ndarray:
        return (
            np.zeros(len(self.nodes), dtype=bool)
            if self.opposite is None
            else np.diff(self.opposite.indptr) > 0
        )

    def where(self, chosen: np.ndarray) -> Rows:
        return self._replace(
            nodes=self.nodes[chosen], opposite=None if self.opposite is None else self.opposite[chosen]
        )

    def gather(self, x: Vector) -> np.ndarray:
        """N x, by row and component."""
        values = x.reshape(-1, self.vectors.block).take(self.nodes, axis=0)
        return values if self.shared is None else values - self.opposite @ self.shared.of(x)

    def scatter(self, forces: np.ndarray) -> Vector:
        """Nᵀ f."""
        vector = self.vectors.zeros()
        np.add.at(vector, self.vectors.expand(self.nodes), forces.ravel())
        if self.shared is not None and self.opposite is not None:
            reactions = self.shared.summed(self.opposite.T @ (forces * self.is_own[:, None]))
            vector.reshape(-1, self.vectors.block)[self.shared.nodes] -= reactions
        return vector

    def blocks(self, matrices: np.ndarray) -> Blocks:
        """Nᵀ K N of the rows that have no opposite, where K has a matrix for each row."""
        alone = slice(None) if self.is_nodal else ~self.is_coupled
        return Blocks.merged(self.nodes[alone], matrices[alone])

    def links(self, matrices: np.ndarray) -> Links | None:
        """The rest of it."""
        return None if self.is_nodal else Links(self.where(self.is_coupled), matrices[self.is_coupled])

    def involved(self) -> np.ndarray:
        """This rank's nodes in any rank's rows that have an opposite."""
        if self.opposite is None:
            return self.nodes[:0]
        marks = np.repeat(self.is_coupled[:, None] * 1.0, self.vectors.block, axis=1)
        return np.flatnonzero(
            self._replace(opposite=-abs(self.opposite)).scatter(marks)[:: self.vectors.block]
        )

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """N as rows, global numbers of nodes, and weights. Not collective."""
        numbers = self.vectors.space.dofmap.index_map.local_to_global(self.nodes.astype(np.int32))
        found = [(np.arange(len(numbers)), numbers, np.ones(len(numbers)))]
        if self.shared is not None and self.opposite is not None:
            weights = self.opposite.tocoo()
            found.append((weights.row, self.shared.numbers[weights.col], -weights.data))
        rows, numbers, values = map(np.concatenate, zip(*found, strict=True))
        return rows, numbers, values


class Links(NamedTuple):
    """The stiffness Nᵀ K N of springs between nodes and the points opposite them."""

    rows: Rows
    matrices: np.ndarray

    def add_product(self, x: Vector, out: Vector) -> None:
        out += self.rows.scatter(products(self.matrices, self.rows.gather(x)))

    def factors(self, columns: Vector, width: int) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """This rank's own rows of N and of K N, by component. `columns` numbers the entries, or is −1."""
        shared, dim = self.rows.shared, self.rows.vectors.block
        assert shared is not None
        is_own = self.rows.is_own
        rows, numbers, weights = self.rows.where(is_own).entries()
        places = shared.of(columns)[np.searchsorted(shared.numbers, numbers)].ravel()
        rows, weights = self.rows.vectors.expand(rows)[places >= 0], np.repeat(weights, dim)[places >= 0]
        N = scipy.sparse.csr_array((weights, (rows, places[places >= 0])), (dim * int(is_own.sum()), width))
        return N, as_sparse(self.matrices[is_own]) @ N


class SharedMatrix(NamedTuple):
    """A stiffness between the `shared` nodes at some `places`. Each rank has a part of the sum.

    It takes no notice of their mean motion, and has no resultant.
    """

    shared: SharedNodes
    matrix: scipy.sparse.csr_array
    places: np.ndarray

    def add_product(self, x: Vector, out: Vector) -> None:
        self.add_force(self.shared.of(x), out)

    def add_force(self, moves: np.ndarray, out: Vector) -> None:
        forces = (self.matrix @ (moves - moves[self.places].mean(axis=0)).ravel()).reshape(moves.shape)
        forces[self.places] -= forces[self.places].mean(axis=0)
        out.reshape(-1, moves.shape[1])[self.shared.nodes] += self.shared.summed(forces)

    def factors(self, columns: Vector, width: int) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """As those of `Links`, but with the mean motion."""
        places = self.shared.of(columns).ravel()
        rows = np.flatnonzero(places >= 0)
        N = scipy.sparse.csr_array((np.ones(len(rows)), (rows, places[rows])), (len(places), width))
        used = np.flatnonzero(np.diff(self.matrix.indptr))
        return N[used], self.matrix[used] @ N
