"""The share that each node has in the area of boundary facets."""

import basix
import dolfinx
import numpy as np

from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.plumbing.compat import geometry_dofmap


class Surface:
    """Some of this rank's boundary facets. NumPy integrates over them, so that nothing is compiled."""

    def __init__(self, model: Model, facets: np.ndarray) -> None:
        self._model, dim, space = model, model.dim, model.vectors.space
        element = model.element.velocity.basix_element
        model.mesh.topology.create_connectivity(dim, dim - 1)
        # Every facet has a velocity node of its own, which finds its cell and its side of that cell.
        centres = [dofs[0] for dofs in element.entity_dofs[dim - 1]]
        located = dolfinx.fem.locate_dofs_topological(space, dim - 1, facets)
        is_chosen = np.isin(space.dofmap.list[model.domain.cells()][:, centres], located)
        self._cells, self._sides = np.nonzero(is_chosen)
        self._closures = np.array(element.entity_closure_dofs[dim - 1])
        self.nodes = space.dofmap.list[self._cells[:, None], self._closures[self._sides]]
        """The nodes of each facet. The last is its own."""

    def shares(self, u: Vector | None = None) -> tuple[np.ndarray, np.ndarray]:
        """∫φ da and ∫φ n da for each of `nodes`, on the surface displaced by `u`. n points outwards."""
        model, dim = self._model, self._model.dim
        velocity = model.element.velocity.basix_element
        geometry = model.mesh.ufl_domain().ufl_coordinate_element().sub_elements[0].basix_element
        areas, vectors = np.zeros(self.nodes.shape), np.zeros((*self.nodes.shape, dim))
        for side, closure in enumerate(self._closures):
            cells = self._cells[chosen := self._sides == side]
            points, weights, outward = _facet_rule(velocity.cell_type, side)
            basis = velocity.tabulate(1, points)[..., 0]
            x = model.mesh.geometry.x[geometry_dofmap(model.mesh)[cells], :dim]
            slopes = np.einsum("jqa,cai->cqij", geometry.tabulate(1, points)[1:, :, :, 0], x - x[:, :1])
            if u is not None:
                moves = u.reshape(-1, dim)[model.vectors.space.dofmap.list[cells]]
                slopes += np.einsum("jqa,cai->cqij", basis[1:], moves)
            normals = abs(np.linalg.det(slopes))[..., None] * (outward @ np.linalg.inv(slopes))
            weighted = weights[:, None] * basis[0][:, closure]
            areas[chosen] = np.linalg.norm(normals, axis=2) @ weighted
            vectors[chosen] = weighted.T @ normals
        return areas, vectors

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """From a value for each of `nodes`, the sum at each of this rank's nodes over the facets of all."""
        vectors = self._model.vectors
        sums = np.bincount(vectors.block * self.nodes.ravel(), values.ravel(), vectors.size)
        return vectors.accumulate(sums.astype(float))[:: vectors.block]


def _facet_rule(cell: basix.CellType, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points on a side of the reference cell, their weights, and the side's outward area vector."""
    vertices = basix.geometry(cell)
    dim = vertices.shape[1]
    corners = vertices[basix.topology(cell)[dim - 1][side]]
    kind = {2: "interval", 3: "triangle", 4: "quadrilateral"}[len(corners)]
    points, weights = basix.make_quadrature(getattr(basix.CellType, kind), 5)
    edges = corners[1:dim] - corners[0]
    normal = np.cross(*edges) if dim == 3 else edges[0, ::-1] * [1, -1]
    return (
        corners[0] + points @ edges,
        weights,
        normal * np.sign(normal @ (corners[0] - vertices.mean(axis=0))),
    )
