"""Sparse rows N, each of which takes a weighted sum of the displacements of a few nodes."""

from typing import NamedTuple

import numpy as np

from elastodyn.fem.blocks import Blocks
from elastodyn.fem.vectors import Layout, Vector


class Rows(NamedTuple):
    """`nodes` and `weights` have the shape (rows, nodes per row). The nodes may be ghosts.

    A row of one node has the weight 1, and is on every rank that has the node.
    A longer row is on one rank alone.
    """

    vectors: Layout
    nodes: np.ndarray
    weights: np.ndarray

    @property
    def is_nodal(self) -> bool:
        return self.nodes.shape[1] == 1

    def where(self, chosen: np.ndarray) -> "Rows":
        return Rows(self.vectors, self.nodes[chosen], self.weights[chosen])

    def gather(self, x: Vector) -> np.ndarray:
        """N x, by row and component."""
        return np.einsum("ra,rai->ri", self.weights, x.reshape(-1, self.vectors.block).take(self.nodes, 0))

    def scatter(self, forces: np.ndarray) -> Vector:
        """Nᵀ f."""
        vector, shares = self.vectors.zeros(), self.weights[..., None] * forces[:, None]
        np.add.at(vector, self.vectors.expand(self.nodes), shares.ravel())
        return vector if self.is_nodal else self.vectors.accumulate(vector)

    def blocks(self, matrices: np.ndarray) -> Blocks:
        """The diagonal blocks of Nᵀ K N, where K has a matrix for each row. Nodal rows have no others."""
        shares = self.weights[..., None, None] ** 2 * matrices[:, None]
        return Blocks.merged(self.nodes.ravel(), shares.reshape(-1, *matrices.shape[1:]))
