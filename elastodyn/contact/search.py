"""Facets in a tree, and the nearest ones to points."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from elastodyn.fem.blocks import dots
from elastodyn.plumbing.jit import Library

OPPOSED = -0.1
"""The cosine between their normals, below which a node and a facet can touch."""
# In the tree, a turn of a radian sets facets as far apart as so many of their lengths. Branches with like
# normals can be passed over whole.
_TURNING = 6


class Points(NamedTuple):
    """As search.h has them. The last five may be one number for all."""

    x: np.ndarray
    earlier: np.ndarray
    normals: np.ndarray
    reach: np.ndarray | float
    depth: np.ndarray | float
    slack: np.ndarray | float
    nodes: np.ndarray | float = -1
    lifts: np.ndarray | float = 0


class Hits(NamedTuple):
    """In the order of their points. One that `is_second` makes a hollow corner with the one before it."""

    points: np.ndarray
    is_second: np.ndarray
    facets: np.ndarray
    reference: np.ndarray
    gaps: np.ndarray
    beyond: np.ndarray
    """How far the point lies beyond the facet's edge."""
    normals: np.ndarray

    def where(self, chosen: np.ndarray) -> "Hits":
        return Hits(*(x[chosen] for x in self))


def monomials(reference: np.ndarray, derivatives: tuple[int, int] | np.ndarray = (0, 0)) -> np.ndarray:
    """Those of degree two in each of s and t, or their derivatives."""
    s, t = (
        (y[:, None] ** np.arange(3)) @ np.linalg.matrix_power(np.diag([1, 2], 1), order)
        for y, order in zip(
            np.pad(reference, ((0, 0), (0, 2 - reference.shape[1]))).T, derivatives, strict=True
        )
    )
    return (s[:, :, None] * t[:, None]).reshape(-1, 9)


def relative_moves(change: np.ndarray) -> np.ndarray:
    """How far each node has moved, apart from the flight of all."""
    change = change - np.ones(len(change)) @ change / len(change)
    return np.sqrt(dots(change, change))


def _halved(centres: np.ndarray) -> np.ndarray:
    """The order in which each branch of the tree splits at its median, along its longest side."""
    order, starts = np.arange(len(centres), dtype=np.int32), np.zeros(1, dtype=int)
    while len(starts) < len(order):
        x, counts = centres[order], np.diff(starts, append=len(order))
        axes = (np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts)).argmax(axis=1)
        order = order[np.lexsort((x[np.arange(len(x)), axes.repeat(counts)], starts.repeat(counts)))]
        starts = np.union1d(starts, starts + counts // 2)
    return order


class Faces:
    """`nodes` has each facet's rows of `x`, and `basis` the monomials' coefficients in their shape functions.

    `signs` turn ∂x/∂s × ∂x/∂t outwards. In a plane, t runs along z.
    """

    def __init__(
        self, comm: MPI.Comm, x: np.ndarray, nodes: np.ndarray, basis: np.ndarray, signs: np.ndarray
    ) -> None:
        sources = {name: Path(__file__).with_name(name).read_text() for name in ("search.c", "search.h")}
        self._library = Library(comm, sources, main="search.c", header="search.h")
        self.nodes, self.basis, self._dim = np.ascontiguousarray(nodes, np.int32), basis, x.shape[1]
        self._height = float(np.ptp(x[nodes], axis=1).max())
        self._arrays = {
            "signs": signs.astype(float),
            "basis": basis.copy("C"),
            "shapes": np.zeros(27 * len(nodes)),
            "boxes": np.zeros(52 * len(nodes)),
        }
        self._faces = self._library.ffi.new("Faces *")
        self._faces.count, self._faces.nodes_per_facet = nodes.shape
        self._faces.dim, self._faces.height = self._dim, self._height
        self._faces.is_triangle = self._dim == 3 and nodes.shape[1] != 9
        self._faces.nodes = self._pointer(self.nodes)
        areas = signs[:, None] * self.areas(x)
        sizes = np.sqrt(dots(areas, areas))
        turns = _TURNING * np.median(sizes) ** (1 / (self._dim - 1)) * areas / (sizes[:, None] + 1e-300)
        self._arrays["order"] = _halved(np.hstack([x[nodes].mean(axis=1), turns]))
        self.move(x, x)

    def move(self, x: np.ndarray, earlier: np.ndarray, depths: np.ndarray | None = None) -> None:
        self.depths = self._arrays["depths"] = np.full(len(self.nodes), np.inf) if depths is None else depths
        self._shift = np.ones(len(x)) @ (x - earlier) / len(x)
        self._straying = float(relative_moves(x - earlier).max())
        self._arrays |= {"x": x.copy("C"), "earlier": earlier.copy("C")}
        for name, array in self._arrays.items():
            setattr(self._faces, name, self._pointer(array))
        self._library.functions.refit(self._faces)

    def search(self, points: Points, opposition: float = OPPOSED) -> Hits:
        table, hits, cast = (
            np.zeros((len(points.x), 15)),
            np.empty((2 * len(points.x), 8)),
            self._library.ffi.cast,
        )
        for k, vectors in enumerate(points[:3]):
            table[:, 3 * k : 3 * k + self._dim] = vectors
        if self._dim == 2:
            table[:, [2, 5]] = self._height / 2
        for k, values in enumerate(points[3:], 9):
            table[:, k] = values
        travels = points.x - points.earlier - self._shift
        slack = np.where(np.isfinite(table[:, 11]), table[:, 11], 0)
        table[:, 14] = (
            1.5 * (table[:, 10] + table[:, 13] + np.sqrt(dots(travels, travels)) + self._straying) + slack
        )
        self._library.functions.search(
            self._faces,
            len(table),
            cast("Point *", self._pointer(table)),
            opposition,
            cast("Hit *", self._pointer(hits)),
        )
        found = hits[rows := np.flatnonzero(hits[:, 0] >= 0)]
        facets, normals = found[:, 0].astype(np.int64), found[:, 5 : 5 + self._dim]
        return Hits(
            rows // 2, rows % 2 == 1, facets, found[:, 1 : self._dim], found[:, 3], found[:, 4], normals
        )

    def areas(self, x: np.ndarray) -> np.ndarray:
        """∂x/∂s × ∂x/∂t, as if the facets were flat."""
        areas = np.empty((len(self.nodes), 3))
        self._library.functions.areas(self._faces, *map(self._pointer, (np.ascontiguousarray(x), areas)))
        return areas[:, : self._dim]

    def is_within(self, x: np.ndarray, then: np.ndarray, allowed: np.ndarray, cosine: float = -1) -> bool:
        """As search.h has it."""
        arrays = map(self._library.doubles, (x, then, allowed))
        return bool(self._library.functions.is_within(self._faces, len(x), *arrays, cosine))

    def overlaps(self, couples: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """By couple of facets, node of the first and node of the second."""
        products = np.zeros((len(couples), self.nodes.shape[1], self.nodes.shape[1]))
        arrays = couples.astype(np.int32, "C"), dual.copy("C"), products
        self._library.functions.overlap(self._faces, len(couples), *map(self._pointer, arrays))
        return products

    def _pointer(self, array: np.ndarray) -> object:
        return self._library.ffi.from_buffer("int[]" if array.dtype == np.int32 else "double[]", array)
