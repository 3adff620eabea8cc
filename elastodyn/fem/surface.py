"""The share that each node has in the area of boundary facets."""

import copy

import basix
import numpy as np

from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector


class Surface:
    """Some of this rank's boundary facets. NumPy integrates over them, so that nothing is compiled."""

    def __init__(self, model: Model, facets: np.ndarray) -> None:
        self._facets = model.facets
        self._which = np.flatnonzero(np.isin(self._facets.indices, facets))
        self.nodes = self._facets.nodes[self._which]
        """The nodes of each facet. The last is its own."""

    def where(self, chosen: np.ndarray) -> "Surface":
        part = copy.copy(self)
        part._which, part.nodes = self._which[chosen], self.nodes[chosen]
        return part

    def shares(self, u: Vector | None = None, *, of_mesh: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """∫φ da and ∫φ n da for each of `nodes`, on the surface displaced by `u`. n points outwards.

        Those `of_mesh` leave out the section's weight.
        """
        facets = self._facets
        points, weights = basix.make_quadrature(facets.kind, 5)
        normals = facets.area_vectors(self._which[:, None], points, u)[..., : facets.dim]
        if not of_mesh:
            normals *= facets.weights(self._which[:, None], points, u)
        weighted = weights[:, None] * facets.basis(points)
        return np.linalg.norm(normals, axis=2) @ weighted, weighted.T @ normals

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """From a value for each of `nodes`, the sum at each of this rank's nodes over the facets of all."""
        vectors = self._facets.vectors
        sums = np.bincount(vectors.block * self.nodes.ravel(), values.ravel(), vectors.size)
        return vectors.accumulate(sums.astype(float))[:: vectors.block]
