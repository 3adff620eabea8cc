"""The nodes and the shape of boundary facets."""

from functools import cached_property

import basix
import dolfinx
import numpy as np

from elastodyn.fem.elements import taylor_hood
from elastodyn.fem.vectors import Layout, Vector
from elastodyn.mechanics.sections import Section
from elastodyn.plumbing import compat

# Facets that meet at a larger angle are separate faces. An octagon still counts as round.
_SMOOTH = np.cos(np.radians(46))
_COPLANAR = np.cos(1e-3)


class Facets:
    """This rank's boundary facets. A ridge is where two of them meet: an edge in 3D, and a vertex in 2D.

    `which` picks facets by their place in `indices`, and `reference` has coordinates within the facets.
    """

    def __init__(self, vectors: Layout, section: Section) -> None:
        self.vectors, self.section, mesh = vectors, section, vectors.space.mesh
        self.dim = dim = mesh.topology.dim
        self.indices = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        self.cells, self.sides = cells_and_sides(mesh, self.indices)
        self._element = element = taylor_hood(mesh.topology.cell_type.name).velocity.basix_element
        self.kind = basix.cell.subentity_types(element.cell_type)[dim - 1][0]
        self.corners = basix.geometry(self.kind)
        self._closures = np.array(element.entity_closure_dofs[dim - 1])
        self.nodes = vectors.space.dofmap.list[self.cells[:, None], self._closures[self.sides]]
        """The velocity nodes of each facet: those of its vertices, of its edges, and its own."""
        self.vertices = self.nodes[:, : len(self.corners)]
        self.ridges = self.nodes[:, -1 - len(self.corners) : -1]
        self._ends = np.array(basix.topology(self.kind)[dim - 2])
        self._side_corners = basix.geometry(element.cell_type)[basix.topology(element.cell_type)[dim - 1]]

        geometry = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0].basix_element
        self._map = basix.create_element(
            basix.ElementFamily.P, self.kind, geometry.degree, basix.LagrangeVariant.equispaced
        )
        of_cells = mesh.geometry.x[compat.geometry_dofmap(mesh)[self.cells]]
        self._origins = np.zeros((len(self.cells), 3))
        self._arms = np.zeros((len(self.cells), self._map.dim, 3))
        for side, closure in enumerate(geometry.entity_closure_dofs[dim - 1]):
            x = of_cells[chosen := self.sides == side][:, closure]
            basis = geometry.tabulate(0, self.in_cell(side, self._map.points))[0, :, :, 0][:, closure]
            # Measured from a vertex, a coordinate that the facet keeps constant gets no round-off.
            self._origins[chosen], self._arms[chosen] = x[:, 0], basis @ (x - x[:, :1])

        self.x = x = self._origins[:, None] + self._arms[:, : len(self.corners)]
        """The positions of the vertices. `areas` and `normals` take the facets as straight between them."""
        if dim == 2:
            normals = np.cross(x[:, 1] - x[:, 0], [0, 0, 1])
        else:
            # A quadrilateral's diagonals, or two of a triangle's edges.
            normals = np.cross(x[:, -1] - x[:, 0], x[:, 2] - x[:, 1]) / 2
        self.areas = np.linalg.norm(normals, axis=1)
        inward = of_cells[:, : len(basix.geometry(element.cell_type))].mean(axis=1) - x.mean(axis=1)
        self.normals = -np.sign((normals * inward).sum(axis=1, keepdims=True)) * normals / self.areas[:, None]
        """Outward unit vectors, with three components."""
        self.are_real = ~section.on_axis(x).all(axis=1)
        """Those on the axis are no part of the surface."""

    def in_cell(self, side: int, reference: np.ndarray) -> np.ndarray:
        """From a facet's reference coordinates to those of the cell whose `side` it is."""
        corners = self._side_corners[side]
        return corners[0] + reference @ (corners[1 : self.dim] - corners[0])

    def positions(self, which: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """`which` is broadcast against the rows of `reference`."""
        return self._origins[which] + self._mapped(which, reference, 0)[0]

    def area_vectors(self, which: np.ndarray, reference: np.ndarray, u: Vector | None = None) -> np.ndarray:
        """N dA per unit of reference area, or n da on the surface displaced by `u`."""
        tangents = self._mapped(which, reference, 1)[1:]
        vectors = _across(tangents)
        outward = np.sign((vectors * self.normals[which]).sum(axis=-1, keepdims=True))
        if u is not None:
            table = compat.tabulate(self._element, 1, self.in_cell(0, reference))[1:, :, self._closures[0], 0]
            slopes = np.tensordot(self._side_corners[0, 1 : self.dim] - self._side_corners[0, 0], table, 1)
            moves = u.reshape(-1, self.dim)[self.nodes[which]]
            tangents[..., : self.dim] += np.einsum("d...a,...ai->d...i", slopes, moves, optimize=True)
            vectors = _across(tangents)
        return outward * vectors

    def weights(self, which: np.ndarray, reference: np.ndarray, u: Vector | None = None) -> np.ndarray:
        """The section's, by which those areas must be multiplied."""
        x = self.positions(which, reference)[..., : self.dim]
        if u is not None:
            x = x + np.einsum(
                "...a,...ai->...i", self.basis(reference), u.reshape(-1, self.dim)[self.nodes[which]]
            )
        return self.section.weight_at(x)[..., None]

    def basis(self, reference: np.ndarray) -> np.ndarray:
        """The shape functions of `nodes`, by point and node. They are the same on each side of a cell."""
        return compat.tabulate(self._element, 0, self.in_cell(0, reference))[0, :, :, 0][:, self._closures[0]]

    def along_ridges(self, fractions: np.ndarray) -> np.ndarray:
        """Reference coordinates by ridge and fraction of its length."""
        start, end = self.corners[self._ends[:, :1]], self.corners[self._ends[:, -1:]]
        return start + fractions[:, None] * (end - start)

    def at_nodes(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each facet gives a vector to some of its `nodes`. Their sums there, over all ranks. Collective."""
        sums = self.vectors.zeros().reshape(-1, self.dim)
        np.add.at(sums, nodes, values[:, None, : self.dim])
        sums = self.vectors.accumulate(sums.ravel()).reshape(-1, self.dim)
        return np.pad(sums[nodes], ((0, 0), (0, 0), (0, 3 - self.dim)))

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The normal of the facet beyond each ridge. Collective, as are the next two."""
        return self.at_nodes(self.ridges, self.normals) - self.normals[:, None]

    @cached_property
    def is_smooth(self) -> np.ndarray:
        """By facet and ridge."""
        return np.einsum("fri,fi->fr", self.neighbours, self.normals) > _SMOOTH

    @cached_property
    def is_curved(self) -> np.ndarray:
        """Whether each facet, or one that it joins smoothly, is bent or meets another at a small angle."""
        is_kinked = self.is_smooth & (np.einsum("fri,fi->fr", self.neighbours, self.normals) < _COPLANAR)
        heights = abs(np.einsum("fai,fi->fa", self._arms, self.normals)).max(axis=1)
        is_bent = is_kinked.any(axis=1) | (heights > 1e-4 * self.areas ** (1 / (self.dim - 1)))
        return is_bent | (self.is_smooth & self.beyond(is_bent)).any(axis=1)

    def beyond(self, chosen: np.ndarray) -> np.ndarray:
        """Whether the facet beyond each ridge is among the chosen ones. Collective."""
        return self.at_nodes(self.ridges, np.outer(chosen, np.ones(3)))[..., 0] > chosen[:, None]

    def _mapped(self, which: np.ndarray, reference: np.ndarray, derivatives: int) -> np.ndarray:
        basis = compat.tabulate(self._map, derivatives, reference.reshape(-1, self.dim - 1))
        basis = basis.reshape(len(basis), *reference.shape[:-1], self._map.dim)
        return np.einsum("d...a,...ai->d...i", basis, self._arms[which], optimize=True)


def _across(tangents: np.ndarray) -> np.ndarray:
    return np.cross(tangents[0], tangents[1] if len(tangents) == 2 else [0, 0, 1])


def cells_and_sides(mesh: dolfinx.mesh.Mesh, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A cell of each facet, and which of that cell's facets it is."""
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_connectivity(dim, dim - 1)
    cells_of, facets_of = topology.connectivity(dim - 1, dim), topology.connectivity(dim, dim - 1)
    cells = cells_of.array[cells_of.offsets[facets]]
    per_cell = len(basix.topology(mesh.basix_cell())[dim - 1])
    return cells, (facets_of.array.reshape(-1, per_cell)[cells] == facets[:, None]).argmax(axis=1)
