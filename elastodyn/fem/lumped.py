"""Matrices of mass, damping and stiffness that are cheap to invert."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.blocks import Blocks, find, summed
from elastodyn.fem.vectors import Layout, Sum, Vector, values_at


class LumpedMatrix(NamedTuple):
    """diag(`diagonal`) + `blocks` + A. `entries`, where a method takes them, are sorted."""

    vectors: Layout
    diagonal: Vector
    blocks: Blocks | None = None
    added: AddedInertia | None = None

    @classmethod
    def total(cls, vectors: Layout, *summands: tuple[float, "LumpedMatrix | None"]) -> "LumpedMatrix":
        present = [(weight, matrix) for weight, matrix in summands if matrix is not None]
        diagonal = vectors.combine(*((weight, matrix.diagonal) for weight, matrix in present))
        return cls(vectors, diagonal, summed(*((weight, matrix.blocks) for weight, matrix in present)))

    def times(self, x: Sum) -> Vector:
        """The product, without A."""
        product = self.vectors.combine(*x, scale=self.diagonal)
        if self.blocks is not None:
            self.blocks.add_product(self.vectors.combine(*x), product)
        return product

    def local_dot(self, x: Vector, y: Vector) -> float:
        """This rank's share of x · (the product with y), without A."""
        total = self.vectors.local_dot(x, y, self.diagonal)
        if self.blocks is not None:
            own = self.blocks.where(self.blocks.nodes < self.vectors.owned // self.vectors.block)
            total += float(np.vdot(own.of(x), own.times(y)))
        return total

    def rows(self, entries: np.ndarray, x: Sum) -> np.ndarray:
        """Some entries of the product."""
        product = self.diagonal[entries] * values_at(entries, x)
        return product + self._coupled(self.vectors.combine(*x))[entries] if self._joins(entries) else product

    def add_columns(self, entries: np.ndarray, values: np.ndarray, out: Vector) -> None:
        """Add the product with a vector that is zero but for some entries."""
        out[entries] += self.diagonal[entries] * values
        if self._joins(entries, values):
            x = self.vectors.zeros()
            x[entries] = values
            out += self._coupled(x)

    def _joins(self, entries: np.ndarray, values: np.ndarray | None = None) -> bool:
        """Whether the blocks or A join any of the entries, or any that has a value, to others."""
        if not (parts := [x.nodes for x in (self.blocks, self.added) if x is not None]):
            return False
        nodes = (entries if values is None else entries[values != 0]) // self.vectors.block
        return self.vectors.comm.allreduce(any(find(x, nodes)[0].any() for x in parts), op=MPI.LOR)

    def _coupled(self, x: Vector) -> Vector:
        product = self.vectors.zeros() if self.added is None else self.added.multiply(x)
        if self.blocks is not None:
            self.blocks.add_product(x, product)
        return product
