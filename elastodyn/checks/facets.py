"""The nodes and the shape of boundary facets, and the words for a region."""

import inspect

import basix
import numpy as np

from elastodyn.discrete.model import Model
from elastodyn.meshes.domain import Selector
from elastodyn.plumbing import compat


class Facets:
    """Some of this rank's boundary facets, taken as straight between their vertices."""

    def __init__(self, model: Model, facets: np.ndarray) -> None:
        element, dim = model.element.velocity.basix_element, model.dim
        shape = "interval" if dim == 2 else "triangle" if model.element.is_simplex else "quadrilateral"
        self._cell_type = getattr(basix.CellType, shape)
        cells, sides = cells_and_sides(model, facets)
        closures = np.array(element.entity_closure_dofs[dim - 1])
        self.nodes = model.vectors.space.dofmap.list[cells[:, None], closures[sides]]
        """The velocity nodes of each facet, with its vertices first."""
        corners = closures[:, : len(basix.geometry(self._cell_type))]
        self.vertices = self.nodes[:, : corners.shape[1]]

        self._x = x = model.mesh.geometry.x[
            compat.geometry_dofmap(model.mesh)[cells[:, None], corners[sides]]
        ]
        self.centres = x[:, 0] + (x - x[:, :1]).mean(axis=1)
        if dim == 2:
            normals = np.cross(x[:, 1] - x[:, 0], [0, 0, 1])
        else:
            # A quadrilateral's diagonals, or two of a triangle's edges.
            normals = np.cross(x[:, -1] - x[:, 0], x[:, 2] - x[:, 1]) / 2
        self.areas = np.linalg.norm(normals, axis=1)
        self.normals = normals[:, :dim] / self.areas[:, None]
        """Unit vectors, pointing in or out."""

    def inner_points(self, chosen: np.ndarray) -> np.ndarray:
        """Evenly spread points within the chosen facets, as (facets, points, 3)."""
        divisions = 101 if self._cell_type == basix.CellType.interval else 17
        lattice = basix.create_lattice(self._cell_type, divisions, basix.LatticeType.equispaced, False)
        linear = basix.create_element(basix.ElementFamily.P, self._cell_type, 1)
        # Measured from a vertex, a coordinate that the facet keeps constant gets no round-off.
        first = self._x[chosen, :1]
        return first + linear.tabulate(0, lattice)[0, :, :, 0] @ (self._x[chosen] - first)


def cells_and_sides(model: Model, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A cell of each facet, and which of that cell's facets it is."""
    topology, dim = model.mesh.topology, model.dim
    topology.create_connectivity(dim, dim - 1)
    cells_of, facets_of = topology.connectivity(dim - 1, dim), topology.connectivity(dim, dim - 1)
    cells = cells_of.array[cells_of.offsets[facets]]
    per_cell = dim + 1 if model.element.is_simplex else 2 * dim
    return cells, (facets_of.array.reshape(-1, per_cell)[cells] == facets[:, None]).argmax(axis=1)


def label(on: Selector) -> str:
    """A region in words that are the same on every rank, and in every run."""
    if isinstance(on, list | tuple):
        return f"[{', '.join(map(label, on))}]"
    if inspect.isfunction(on):
        return f"the condition {on.__name__} of line {on.__code__.co_firstlineno}"
    return "a condition" if " at 0x" in repr(on) else repr(on)
