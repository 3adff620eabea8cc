"""The whole surface of the bodies, which every rank holds."""

from __future__ import annotations

from functools import cached_property

import basix
import numpy as np
import scipy

from elastodyn.contact.search import Faces, Hits, Points, monomials
from elastodyn.fem.blocks import dots, sums_by
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.fem.model import Model
from elastodyn.fem.rows import SharedNodes
from elastodyn.fem.vectors import Vector
from elastodyn.plumbing.exchange import all_rows

FACETING = 0.1
"""The share of a facet by which faceting can change a gap."""

# A node that is further behind a facet than this share of its cell is on the far side of a thin body.
_DEPTH = 0.15
# Shares of a facet: how far beyond its edge a node is taken up, and how far one that presses is kept.
_SLACKS = (0.03, 0.12)
# In facets: how far the search looks, and how much further at most for a node that has moved.
_REACH, FARTHEST = 0.6, 4.0


class WholeSurface:
    """Arrays are by its nodes or by its facets. Positions count from a corner of the mesh's bounds."""

    def __init__(self, model: Model) -> None:
        self.model, facets, vectors, dim = model, model.facets, model.vectors, model.dim
        self._mine = np.flatnonzero(facets.are_real)
        nodes, marks = facets.nodes[self._mine], vectors.zeros()
        marks[dim * nodes] = 1
        self.shared = SharedNodes(vectors, np.flatnonzero(vectors.accumulate(marks)[::dim]))
        self.facets = all_rows(model.comm, self.shared.places[np.searchsorted(self.shared.nodes, nodes)])
        self.rest = self.shared.whole(vectors.coordinates[self.shared.nodes, :dim]) - model.domain.bounds[0]

        points, weights = basix.make_quadrature(facets.kind, 8)
        values = facets.basis(points)
        basis = np.linalg.lstsq(monomials(points), values, rcond=None)[0].round(9)
        self.reference = np.linalg.lstsq(values, points, rcond=None)[0]
        """Where the nodes are on a facet."""
        self.slopes = (
            np.array([monomials(self.reference, a) for a in np.eye(2, dtype=int)[: dim - 1]]) @ basis
        )
        """By direction on a facet, node and basis function."""
        masses = values.T @ (weights[:, None] * values)
        self.dual = basis @ np.linalg.solve(masses, np.diag(weights @ values))
        """Like the basis, but biorthogonal to it."""
        self.signs = np.ones(len(self.facets))
        middles = self.frames(self.rest, np.arange(len(self.facets)))[1][:, -1]
        self.signs = np.sign(dots(middles, self.of_facets(facets.normals[:, :dim])))
        self.faces = Faces(model.comm, self.rest, self.facets, basis, self.signs)

        cells = vectors.space.dofmap.list[model.domain.cells()]
        pieces, self.body_count = connected_pieces((vectors, cells))
        self.facet_bodies = self.of_facets(pieces[facets.cells])
        self.facet_sizes = self.of_facets(facets.areas ** (1 / (dim - 1)))
        behind = vectors.coordinates[cells[facets.cells]]
        heights = self.of_facets(-2 * dots(behind.mean(axis=1) - facets.x[:, 0], facets.normals))
        order = np.argsort(self.facets, axis=None, kind="stable")
        self._around = order // self.facets.shape[1]
        """The facets of each node in turn, from its place in `_starts` on."""
        self._starts = np.searchsorted(self.facets.ravel()[order], np.arange(len(self.rest) + 1))
        self.bodies, self.sizes = self.least(self.facet_bodies).astype(np.int64), self.least(self.facet_sizes)
        self.horizon = np.maximum(self.sizes, np.median(self.sizes))
        """The length that a node's moves are measured in. Tiny facets must not make every move long."""
        self.depths = _DEPTH * self.least(
            np.minimum(self.of_facets(_thicknesses(behind[..., :dim])), heights)
        )
        self._facet_depths, self._rest_areas = _DEPTH * heights, self._sizes_of_areas(self.rest)
        self.move(self.rest, self.rest)

    def move(self, x: np.ndarray, earlier: np.ndarray) -> None:
        """Put the faces there. A cell thins as its facet is stretched."""
        thinning = np.minimum(self._rest_areas / (self._sizes_of_areas(x) + 1e-300), 1)
        self.faces.move(x, earlier, self._facet_depths * thinning)

    def of_facets(self, values: np.ndarray) -> np.ndarray:
        """From a value for each of the model's `facets` on this rank."""
        return all_rows(self.model.comm, values[self._mine])

    def part(self, chosen: np.ndarray) -> Faces:
        """Some of the facets, at rest."""
        return Faces(self.model.comm, self.rest, self.facets[chosen], self.faces.basis, self.signs[chosen])

    def least(self, values: np.ndarray) -> np.ndarray:
        """At each node, over its facets."""
        return np.minimum.reduceat(values[self._around], self._starts[:-1])

    def positions(self, u: Vector) -> np.ndarray:
        return self.rest + self.shared.of(u)

    def normals(self, x: np.ndarray) -> np.ndarray:
        """At each node, the mean of its facets'."""
        normals = _unit(self.signs[:, None] * self.faces.areas(x))
        return _unit(np.add.reduceat(normals.take(self._around, axis=0), self._starts[:-1]))

    def points(self, x: np.ndarray, earlier: np.ndarray, moves: np.ndarray, presses: np.ndarray) -> Points:
        """For a search that sees what the nodes may have passed in their `moves`."""
        reach = _REACH * self.sizes + np.minimum(moves, FARTHEST * self.horizon)
        return Points(
            x,
            earlier,
            self.normals(x),
            reach,
            self.depths,
            self.sizes * np.take(_SLACKS, presses),
            np.arange(len(x)),
        )

    def frames(self, x: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By facet and node: the tangents, and the outward normal times the Jacobian."""
        tangents = np.moveaxis(self.slopes[:, None] @ x[self.facets[facets]], 0, 2)
        is_solid = x.shape[1] == 3
        areas = np.cross(*np.moveaxis(tangents, 2, 0)) if is_solid else tangents[:, :, 0, ::-1] * [1, -1]
        return tangents, self.signs[facets, None, None] * areas

    def weights(self, x: np.ndarray, hits: Hits, close: int) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """On the opposite side, and its normal, for each hit. The first are `close`, and take mortar weights.

        Those are ∫ψ φ over ∫ψ, with the node's dual function ψ. They pass on a uniform pressure, and the
        normal that they give does not jump at a kink. What nothing covers goes to the hit itself. So does as
        much as keeps the gap near the hit's: ψ changes sign, and a part of its integral can be anything.
        """
        rows, facets, values = self._mortar(hits.points[:close], hits.facets[:close])
        at_hits, count = monomials(hits.reference) @ self.faces.basis, len(hits.points)
        some, places = np.unique(facets, return_inverse=True)
        normals, feet = _unit(self.frames(x, some)[1])[places], at_hits[:, None] @ x[self.facets[hits.facets]]
        turns, shifts = (
            sums_by(rows, (values[:, None] @ changes)[:, 0], count)
            for changes in (normals - hits.normals[rows, None], x[self.facets[facets]] - feet[rows])
        )
        misses = np.maximum(*(abs(dots(shifts, n)) for n in (hits.normals, _unit(hits.normals + turns))))
        shares = 1 / np.maximum(misses / (FACETING * self.sizes[hits.points]), 1)[:, None]
        values, normals = shares[rows] * values, _unit(hits.normals + shares * turns)
        uncovered = 1 - np.bincount(rows, values.sum(axis=1), count)[:, None]
        values = np.vstack([values, uncovered * at_hits])
        rows = np.append(rows, np.arange(count)).repeat(values.shape[1])
        entries = values.ravel(), (rows, self.facets[np.append(facets, hits.facets)].ravel())
        weights = scipy.sparse.csr_array(entries, (count, len(self.rest)))
        weights.data[abs(weights.data) < 1e-13] = 0
        return weights, normals

    def adjoin(self, nodes: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Whether each facet shares a corner with one of its node's own."""
        if not len(nodes):
            return nodes > 0
        return self._incidence[nodes].multiply(self._neighbours[facets]).sum(axis=1) > 0

    def _mortar(self, nodes: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not len(nodes):
            return nodes, nodes, np.zeros((0, self.facets.shape[1]))
        couples = np.transpose((self._incidence[nodes].T @ self._neighbours[facets]).nonzero())
        couples = couples[couples[:, 0] != couples[:, 1]]
        products = self.faces.overlaps(couples, self.dual)
        couples, products = (x[products.any(axis=(1, 2))] for x in (couples, products))
        own, places = np.unique(couples[:, 0]), np.full(len(self.rest), -1)
        shares = self.faces.overlaps(np.column_stack([own, own]), self.dual).sum(axis=2)
        totals = sums_by(self.facets[own].ravel(), shares.ravel(), len(places))
        places[nodes] = np.arange(len(nodes))
        couple, node = np.nonzero(places[self.facets[couples[:, 0]]] >= 0)
        nodes = self.facets[couples[couple, 0], node]
        return places[nodes], couples[couple, 1], products[couple, node] / totals[nodes, None]

    @cached_property
    def _incidence(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((np.ones(len(self._around)), self._around, self._starts))

    @cached_property
    def _neighbours(self) -> scipy.sparse.csr_array:
        return (self._incidence.T @ self._incidence).tocsr()

    def _sizes_of_areas(self, x: np.ndarray) -> np.ndarray:
        areas, section = self.faces.areas(x), self.model.section
        radii = abs(x[self.facets[:, -1], 0] + self.model.domain.bounds[0][0]) if section.has_hoop else 1
        return radii * np.sqrt(dots(areas, areas))


def _thicknesses(x: np.ndarray) -> np.ndarray:
    """Of cells with nodes at `x`, in the direction where they are least. It is exact for a box."""
    arms = x - x.mean(axis=1, keepdims=True)
    return np.sqrt(6 * abs(np.linalg.eigvalsh(arms.swapaxes(1, 2) @ arms)[:, 0]) / x.shape[1])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-300)[..., None]
