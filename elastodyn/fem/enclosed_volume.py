"""The volume that a surface encloses, by the divergence theorem: dim V = ∮ x · n da."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import basix
import dolfinx
import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.errors import InputError, require_point
from elastodyn.fem.blocks import dots
from elastodyn.fem.model import Model
from elastodyn.fem.surface import Surface
from elastodyn.fem.vectors import Vector
from elastodyn.meshes.domain import Selector
from elastodyn.meshes.orientation import mirrored_cells

Projectors = Callable[[np.ndarray], np.ndarray]
"""From nodes to the directions in which they can move."""

_SIMPSON = np.array([1, 4, 1]) / 6


class _Patch(NamedTuple):
    """The facets that have one place in their cells."""

    nodes: np.ndarray
    signs: np.ndarray
    """1 where the tangents' order makes the normal point out of the body, and otherwise −1."""
    basis: np.ndarray
    """The values, and then the derivatives along each tangent, as (derivative, point, node)."""
    weights: np.ndarray
    border: np.ndarray
    """In 3D the nodes of each edge as (start, middle, end), running round the normal. In 2D, the ends."""


class EnclosedVolume:
    """The surface `on` is closed by a lid on each rim, or by rays to a `centre` or an `axis`.

    A lid is the fan from a rim to its centroid. In 2D it is a straight line.
    """

    def __init__(
        self,
        model: Model,
        on: Selector,
        centre: Sequence[float] | None,
        axis: Sequence[float] | None,
        label: str,
    ) -> None:
        self._model, self._label = model, label
        self._dim = dim = model.dim
        self._facets = facets = model.domain.facets(on)
        self._patches = list(_patches(model, facets))
        self._origin = model.domain.bounds.mean(axis=0)
        self._across = np.eye(dim) / dim
        """A matrix of trace one, which makes its product with x a field whose divergence is one."""
        self._rim, self._lids, self._lid_count = (
            np.zeros((0, 2 * dim - 3), dtype=int),
            np.zeros(0, dtype=int),
            0,
        )
        if model.section.has_hoop:
            # Each rim is a circle. No flux passes through its disc, or through its cone to a centre.
            self._origin, self._across = (
                np.zeros(2),
                np.diag([0.5, 0]) if centre is None else np.eye(2) / 3,
            )
            if centre is not None and centre[0]:
                raise InputError(f"the centre of {self._label} must lie on the axis, at x = 0")
        if centre is None:
            self._find_rims()
        self.has_lids = self._lid_count > 0
        if centre is not None:
            self._origin = np.array(require_point(f"the centre of {self._label}", centre, dim)[:dim])
        if axis is not None:
            self._across = (np.eye(3) - _projector(f"the axis of {self._label}", axis, dim)) / 2
        # The body's normal points into a cavity, and out of its own outer surface.
        self._sign = -1.0
        if self.volume(model.vectors.zeros()) < -1e-12 * model.volume:
            self._sign = 1.0
        self.is_hollow = self._sign < 0
        given = [None if x is None else [float(entry) for entry in x] for x in (centre, axis)]
        self.definition = [model.domain.count(dim - 1, facets), *given]

    def volume(self, u: Vector) -> float:
        """Collective."""
        flux, section = 0.0, self._model.section
        for patch in self._patches:
            x, *tangents = np.tensordot(patch.basis, self._positions(patch.nodes, u), axes=(2, 1))
            normal = np.cross(*tangents) if self._dim == 3 else tangents[0][..., ::-1] * [1, -1]
            flux += (
                patch.weights @ ((x @ self._across * normal).sum(axis=2) * section.weight_at(x)) @ patch.signs
            )
        totals = np.append(self._lid_sums(u), flux)
        self._model.comm.Allreduce(MPI.IN_PLACE, totals)
        areas, centroids = self._lid_shapes(totals[:-1])
        lids = 0 if section.has_hoop else (areas * centroids).sum() / self._dim * section.weight
        return float(self._sign * (totals[-1] + lids)) + 0.0

    def add_lid_slopes(self, u: Vector, slopes: Vector) -> None:
        """Add this rank's share of the volume that the lids sweep, if they stay flat. Collective."""
        section, x, sums = self._model.section, self._positions(self._rim, u), self._lid_sums(u)
        nodal, totals = slopes.reshape(-1, self._dim), self._model.comm.allreduce(sums)
        if section.has_hoop:
            nodal[self._rim[:, 0], 1] += self._sign * np.where(self._is_end, np.pi, -np.pi) * x[:, 0, 0] ** 2
            return
        shares = np.ones((len(x), 1))
        if self._dim == 3:
            shares = np.linalg.norm(np.diff(x, axis=1), axis=2).sum(axis=1, keepdims=True) * _SIMPSON
        areas = self._sign * section.weight * (totals[:, : self._dim] / totals[:, -1:])[self._lids]
        np.add.at(nodal, self._rim, shares[..., None] * areas[:, None])

    def faults(self, projectors: Projectors) -> Iterator[str]:
        """Collective."""
        if self._lid_count and not self._model.section.has_hoop and self._is_cut_by_a_lid(projectors):
            point = [0] * self._dim
            tube = ", and for a tube its axis too, as in axis = [0, 0, 1]" * (self._dim == 3)
            yield (
                f"{self._label} would be closed by a lid that cuts through the cavity, since a plane of "
                "symmetry or a wall bounds it. Give it a centre that lies on each such "
                f"plane and level with any opening, as in centre = {point}{tube}"
            )

    def _positions(self, nodes: np.ndarray, u: Vector) -> np.ndarray:
        undeformed = self._model.vectors.coordinates.take(nodes, 0)[..., : self._dim]
        return undeformed - self._origin + u.reshape(-1, self._dim).take(nodes, 0)

    def _find_rims(self) -> None:
        """A rim is made of the edges, or in 2D the ends, that only one of the facets has."""
        vectors, dim, comm = self._model.vectors, self._dim, self._model.comm
        borders = np.concatenate([self._rim, *(p.border.reshape(-1, 2 * dim - 3) for p in self._patches)])
        middles = dim * borders[:, dim - 2]
        counts = vectors.accumulate(np.bincount(middles, minlength=vectors.size).astype(float))
        on_rim = counts[middles] == 1
        self._rim = borders[on_rim]

        def everywhere(nodes: np.ndarray) -> np.ndarray:
            numbers = vectors.space.dofmap.index_map.local_to_global(nodes.ravel().astype(np.int32))
            return np.concatenate(comm.allgather(numbers.reshape(nodes.shape)))

        first = sum(comm.allgather(len(self._rim))[: comm.rank])
        if dim == 3:
            links = everywhere(self._rim[:, ::2])
            lids = _pieces(links, links[:, 0])
        else:
            self._is_end = np.flatnonzero(on_rim) % 2 == 1
            ends = everywhere(self._rim[:, 0])
            is_end = np.concatenate(comm.allgather(self._is_end))
            lids = (
                np.arange(len(ends))
                if self._model.section.has_hoop
                else self._paired(_pieces(everywhere(borders.reshape(-1, 2)), ends), is_end)
            )
        self._lids, self._lid_count = lids[first : first + len(self._rim)], int(lids.max(initial=-1)) + 1

    def _paired(self, curves: np.ndarray, is_end: np.ndarray) -> np.ndarray:
        """In 2D, the lid of each end. One curve is closed on itself, and two are the walls of a channel."""
        if len(curves) > 4:
            raise InputError(
                f"{self._label} is not clear, as that region is {len(curves) // 2} open curves. "
                "Name one curve, or the two walls of a channel"
            )
        return curves if len(curves) < 4 else np.where(is_end, curves, 1 - curves)

    def _lid_sums(self, u: Vector) -> np.ndarray:
        """For each lid, this rank's share of its vector area, of ∮ x ds and of ∮ ds."""
        sums = np.zeros((self._lid_count, 2 * self._dim + 1))
        if not len(self._rim):
            return sums
        x = self._positions(self._rim, u)
        if self._dim == 3:
            start, middle, end = x.swapaxes(0, 1)
            # Exactly −∮ x × dx / 2 along a quadratic edge.
            areas = (np.cross(start, end) - 4 * np.cross(start - end, middle)) / 6
            lengths = np.linalg.norm(np.diff(x, axis=1), axis=2).sum(axis=1, keepdims=True)
            terms = [areas, lengths * (_SIMPSON @ x), lengths]
        else:
            areas = x[:, 0, ::-1] * [1, -1] * np.where(self._is_end, -1, 1)[:, None]
            terms = [areas, x[:, 0], np.ones((len(x), 1))]
        np.add.at(sums, self._lids, np.hstack(terms))
        return sums

    def _lid_shapes(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each lid's vector area and centroid."""
        lids, dim = totals.reshape(-1, 2 * self._dim + 1), self._dim
        return lids[:, :dim], lids[:, dim:-1] / lids[:, -1:]

    def _is_cut_by_a_lid(self, projectors: Projectors) -> bool:
        """Whether the body is cut off beside a rim by a plane in which the lid does not lie."""
        comm, dim, still = self._model.comm, self._dim, self._model.vectors.zeros()
        areas, centroids = self._lid_shapes(comm.allreduce(self._lid_sums(still)))
        sizes = np.linalg.norm(areas, axis=1) ** (1 / (dim - 1))
        lids, points, normals, slides, is_outermost = self._facets_beside_the_rims(projectors)
        is_off = abs(dots(centroids[lids] - points, normals)) > 1e-3 * sizes[lids]
        if dim == 3:
            arms = self._positions(self._rim, still) - centroids[self._lids, None]
            heights = abs(np.einsum("eni,ei->en", arms, areas[self._lids])).max(axis=1, initial=0)
            warped = np.concatenate(comm.allgather(self._lids[heights > 0.01 * sizes[self._lids] ** 3]))
            # With no supports to go by: a rim that bends from one face of the bounding box on to another.
            is_bent = is_outermost & np.isin(lids, warped)
            faces = np.unique(np.column_stack([lids, normals.round()])[is_bent].astype(int), axis=0)
            return bool((slides & is_off).any() or np.bincount(faces[:, 0]).max(initial=0) > 1)
        # Parallel lines meet in no centre, so between them the lid is all that can be meant.
        pairs = (normals[slides & (lids == lid)] for lid in lids[slides & is_off])
        return any(len(pair) == 1 or abs(np.linalg.det(pair)) > 1e-3 for pair in pairs)

    def _facets_beside_the_rims(self, projectors: Projectors) -> list[np.ndarray]:
        """For the other boundary facets along the rims, of all ranks: the lid, a point, the unit normal,
        whether it slides in its own plane, and whether it lies on the body's bounding box."""
        model, dim = self._model, self._dim
        marks = model.vectors.zeros()
        marks[dim * self._rim[:, dim - 2]] = self._lids + 1
        marks = model.vectors.accumulate(marks)[::dim].astype(int)
        exterior = dolfinx.mesh.exterior_facet_indices(model.mesh.topology)
        others = Surface(model, np.setdiff1d(exterior, self._facets))
        is_beside = marks[others.nodes].any(axis=1)
        nodes, normals = others.nodes[is_beside], others.shares()[1][is_beside].sum(axis=1)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        free = projectors(nodes.ravel()).reshape(*nodes.shape, dim, dim)
        slides = (np.einsum("fi,fnij,fj->f", normals, free, normals) < 1e-6) & free[:, -1].any(axis=(1, 2))
        x = model.vectors.coordinates[nodes, :dim]
        gaps = abs(x[:, :, None] - model.domain.bounds).max(axis=1)
        is_outermost = gaps.min(axis=(1, 2)) < 1e-6 * model.domain.size
        found = marks[nodes].max(axis=1) - 1, x[:, -1] - self._origin, normals, slides, is_outermost
        return [np.concatenate(model.comm.allgather(each)) for each in found]


def _projector(name: str, axis: object, dim: int) -> np.ndarray:
    if dim == 2:
        raise InputError(f"{name} has no meaning in 2D: give only its centre")
    along = np.array(require_point(name, axis, dim))
    if not along.any():
        raise InputError(f"{name} must not be zero")
    return np.outer(along, along) / (along @ along)


def _pieces(links: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Numbers from zero for `nodes`, equal where the `links` connect them."""
    if not len(nodes):
        return np.zeros(0, dtype=int)
    known, pairs = np.unique(links, return_inverse=True)
    graph = scipy.sparse.coo_array(
        (np.ones(len(links)), tuple(pairs.reshape(-1, 2).T)), shape=(len(known),) * 2
    )
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return np.unique(labels[np.searchsorted(known, nodes)], return_inverse=True)[1]


def _patches(model: Model, facets: np.ndarray) -> Iterator[_Patch]:
    dim = model.dim
    topology, element = model.mesh.topology, model.element.velocity.basix_element
    topology.create_connectivity(dim, dim - 1)
    corners, entities = basix.geometry(element.cell_type), basix.topology(element.cell_type)
    of_cells = topology.connectivity(dim, dim - 1).array.reshape(-1, len(entities[dim - 1]))
    is_chosen = np.isin(of_cells[: len(model.domain.cells())], facets)
    handedness = np.where(mirrored_cells(model.mesh)[0], -1, 1)
    shape = basix.cell.subentity_types(element.cell_type)[dim - 1][0]
    # Exact also for the cubic bubble of a tetrahedron's face.
    points, weights = basix.make_quadrature(shape, 7 if model.element.is_simplex else 5)

    for place in np.flatnonzero(is_chosen.any(axis=0)):
        cells, vertices = np.flatnonzero(is_chosen[:, place]), entities[dim - 1][place]
        start = corners[vertices[0]]
        tangents = corners[vertices[1:dim]] - start
        signs = handedness[cells] * np.sign(np.linalg.det([start - corners.mean(axis=0), *tangents]))
        on_facet = element.entity_closure_dofs[dim - 1][place]
        table = element.tabulate(1, start + points @ tangents)[..., 0][..., on_facet]
        basis = np.concatenate([table[:1], np.tensordot(tangents, table[1:], axes=1)])
        nodes = model.vectors.space.dofmap.list[cells]
        border = nodes[:, _border(element, vertices)]
        border[signs < 0] = border[signs < 0][..., ::-1]
        yield _Patch(nodes[:, on_facet], signs, basis, weights, border)


def _border(element: basix.finite_element.FiniteElement, vertices: list[int]) -> list:
    """The cell's nodes round a facet, in the sense of the facet's tangents."""
    at_vertex, at_edge = ([dofs[0] for dofs in element.entity_dofs[dim]] for dim in (0, 1))
    if len(vertices) == 2:
        return [at_vertex[vertex] for vertex in vertices]
    edges = [sorted(edge) for edge in basix.topology(element.cell_type)[1]]
    cycle = vertices if len(vertices) == 3 else [vertices[k] for k in (0, 1, 3, 2)]
    pairs = zip(cycle, [*cycle[1:], cycle[0]], strict=True)
    return [[at_vertex[a], at_edge[edges.index(sorted([a, b]))], at_vertex[b]] for a, b in pairs]
