"""Each cell's own scalar Laplacian L_e, and its largest eigenvalue against the cell's lumped mass."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import ufl

from elastodyn.fem.elements import TaylorHood
from elastodyn.fem.vectors import Layout, Vector
from elastodyn.mechanics.sections import Section
from elastodyn.plumbing.compat import geometry_dofmap
from elastodyn.plumbing.jit import PointValues

_CELLS_AT_ONCE = 1024
_TRIAL_SHAPES = 160


class CellLaplacians:
    """All rest on the metric G = |det| J⁻¹J⁻ᵀ of the map from the reference cell. None is collective."""

    def __init__(self, vectors: Layout, element: TaylorHood, section: Section) -> None:
        mesh, self._dim = vectors.space.mesh, element.dim
        self._nodes = vectors.space.dofmap.list[: mesh.topology.index_map(element.dim).size_local]
        table = element.velocity.basix_element.tabulate(1, element.points)[..., 0]
        self._slopes, self._weights = table[1:], element.weights
        self._lumped = element.weights @ table[0]
        self._products = np.einsum("q,aqi,bqj->qabij", element.weights, self._slopes, self._slopes)
        is_affine = geometry_dofmap(mesh).shape[1] == element.dim + 1 and not section.has_hoop
        if is_affine:
            self._products = self._products.sum(axis=0, keepdims=True)
        inverse, size = ufl.JacobianInverse(mesh), section.weight * abs(ufl.JacobianDeterminant(mesh))
        metric = size * inverse * inverse.T
        entries = ufl.as_vector([*(metric[index] for index in np.ndindex(metric.ufl_shape)), size])
        self._geometry = PointValues(mesh, entries, element.points[: len(self._products)])

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """ω_e² of each own cell, at unit wave speed, as if the cell were everywhere like its worst point.

        It is the largest Rayleigh quotient among the top modes of many trial shapes. That is within an
        eighth of an eigensolver's value, and a hundred times sooner.
        """
        dim, values = self._dim, np.empty(len(self._nodes))
        reference = self._products.sum(axis=0) / np.sqrt(np.outer(self._lumped, self._lumped))
        stretches = np.random.default_rng(0).normal(size=(_TRIAL_SHAPES, dim, dim))
        stretches[::2, :, 1:] = 0
        stretches[1::4] = np.eye(dim) + stretches[1::4] / 4
        modes = np.linalg.eigh(np.einsum("sak,sbk,abij->sij", stretches, stretches, reference))[1][..., -1]
        quotients = np.einsum("si,abij,sj->abs", modes, reference, modes).reshape(dim * dim, -1)
        for cells, geometry in self._in_chunks(np.arange(len(values))):
            worst = geometry[..., : dim * dim : dim + 1].sum(axis=2).argmax(axis=1)
            metric = geometry[np.arange(len(cells)), worst, :-1]
            values[cells] = (metric @ quotients).max(axis=1) / geometry[..., -1].mean(axis=1)
        return values

    def matrices(self, cells: np.ndarray) -> np.ndarray:
        """L_e, with shape (cells, nodes, nodes)."""
        return self._contracted(cells, self._products)

    def diagonals(self, cells: np.ndarray) -> np.ndarray:
        return self._contracted(cells, self._products.diagonal(axis1=3, axis2=4))

    def metrics(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some of the cells at a time, and G times the quadrature weight, as (cells, points, entries)."""
        return ((some, self._weights[:, None] * x[..., :-1]) for some, x in self._in_chunks(cells))

    def roughness(self, v: Vector) -> np.ndarray:
        """∫|∇v|² over each own cell."""
        values, nodal = np.empty(len(self._nodes)), v.reshape(-1, self._dim)
        for cells in _batches(np.arange(len(values))):
            local = nodal[self._nodes[cells]]
            local -= local[:, :1]
            values[cells] = np.einsum("cik,cik->c", local, self.matrices(cells) @ local)
        return values

    def _contracted(self, cells: np.ndarray, table: np.ndarray) -> np.ndarray:
        """Each cell's G, times a table that starts with the point and G's two axes."""
        flat = table.reshape(len(table) * self._dim**2, -1)
        parts = [x[..., :-1].reshape(len(some), -1) @ flat for some, x in self._in_chunks(cells)]
        return np.concatenate([flat[:0], *parts]).reshape(-1, *table.shape[3:])

    def _in_chunks(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((some, self._geometry(some)) for some in _batches(cells))


def _batches(cells: np.ndarray) -> list[np.ndarray]:
    return np.array_split(cells, -(-len(cells) // _CELLS_AT_ONCE)) if len(cells) else []
