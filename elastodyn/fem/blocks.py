"""Matrices that couple only the components of single nodes."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.fem.vectors import Vector, library
from elastodyn.plumbing.jit import Library


class Blocks(NamedTuple):
    """A small matrix at each of some of this rank's nodes, which are sorted and include ghosts.

    Where blocks may be None, that is so on all ranks or on none.
    """

    nodes: np.ndarray
    matrices: np.ndarray

    @classmethod
    def merged(cls, nodes: np.ndarray, matrices: np.ndarray) -> Blocks:
        """From nodes in any order. Those that repeat get the sum."""
        if (nodes[1:] > nodes[:-1]).all():
            return cls(nodes, matrices)
        distinct, places = np.unique(nodes, return_inverse=True)
        return cls(distinct, sums_by(places, matrices, len(distinct)))

    def of(self, x: Vector) -> np.ndarray:
        """A vector's values at the nodes."""
        return x.reshape(-1, self.matrices.shape[1]).take(self.nodes, axis=0)

    def times(self, x: Vector) -> np.ndarray:
        """The product, at the nodes."""
        return products(self.matrices, self.of(x))

    def add_product(self, x: Vector, out: Vector) -> None:
        self._multiply(x, out, add=True)

    def transform(self, x: Vector) -> None:
        """Multiply in place, and leave the other nodes alone."""
        self._multiply(x, x, add=False)

    def _multiply(self, x: Vector, out: Vector, *, add: bool) -> None:
        kernels, (count, dim, _) = _kernels(), self.matrices.shape
        nodes = kernels.ffi.from_buffer("long[]", np.ascontiguousarray(self.nodes, np.int64))
        arrays = map(kernels.doubles, (np.ascontiguousarray(self.matrices, float), x, out))
        kernels.functions.multiply_blocks(count, dim, nodes, *arrays, add)

    def where(self, chosen: np.ndarray) -> Blocks:
        return Blocks(self.nodes[chosen], self.matrices[chosen])

    def overwrite(self, nodes: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """The `matrices` of any `nodes`, with these blocks put in where there are some."""
        is_mine, places = find(self.nodes, nodes)
        matrices[is_mine] = self.matrices[places]
        return matrices


@cache
def _kernels() -> Library:
    return library(MPI.COMM_SELF)


def summed(*terms: tuple[float, Blocks | None]) -> Blocks | None:
    """Σ weight × blocks."""
    present = [(weight, blocks) for weight, blocks in terms if weight and blocks is not None]
    if not present:
        return None
    nodes = np.concatenate([blocks.nodes for _, blocks in present])
    return Blocks.merged(nodes, np.concatenate([weight * blocks.matrices for weight, blocks in present]))


def find(ordered: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the wanted numbers are among the ordered ones, and the places of those."""
    places = np.searchsorted(ordered, wanted)
    is_found = places < len(ordered)
    is_found[is_found] = ordered[places[is_found]] == wanted[is_found]
    return is_found, places[is_found]


def sums_by(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The sum of the rows in each of `count` groups."""
    size = int(np.prod(values.shape[1:]))
    places = groups[:, None] * size + np.arange(size)
    sums = np.bincount(places.ravel(), values.ravel(), count * size)
    return sums.astype(float).reshape(count, *values.shape[1:])


def products(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nij,nj->ni", matrices, vectors)


def dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", a, b)


def outers(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, :, None] * b[:, None, :]


def diagonals(values: np.ndarray) -> np.ndarray:
    """A diagonal matrix for each row."""
    return values[:, :, None] * np.eye(values.shape[1])


def traces(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("nii->n", matrices)


def are_diagonal(matrices: np.ndarray) -> np.ndarray:
    """Whether each matrix is, up to round-off."""
    beside = abs(matrices * (1 - np.eye(matrices.shape[1]))).max(axis=(1, 2), initial=0)
    return beside <= 1e-12 * abs(traces(matrices))


def with_eigenvalues(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The symmetric matrices that have these eigenpairs."""
    return (vectors * values[:, None, :]) @ vectors.swapaxes(1, 2)


def as_sparse(matrices: np.ndarray) -> scipy.sparse.csr_array:
    """The block-diagonal matrix, without its zeros."""
    count, rows, columns = matrices.shape
    block, row, column = np.nonzero(matrices)
    places = rows * block + row, columns * block + column
    return scipy.sparse.csr_array((matrices[block, row, column], places), (count * rows, count * columns))
