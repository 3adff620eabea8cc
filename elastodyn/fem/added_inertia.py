"""Selective mass scaling: an added inertia that slows the fastest waves of chosen cells."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.fem.blocks import sums_by
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.plumbing.cholesky import Cholesky

# Fits to measured steps that scale all cells: the further pressure iterations, and the factor's solves in
# each iteration, with the cells scattered and with 10,000 of them in one lump. All are relative costs.
_COSTS = {
    "triangle": (1.0, 0.3, 0.3),
    "quadrilateral": (1.2, 0.4, 0.4),
    "tetrahedron": (0.5, 0.3, 1.2),
    "hexahedron": (1.8, 1.5, 4.5),
}


def step_cost(model: Model, count: int, products: int | None = None) -> float:
    """That of a step that adds to the inertia of so many cells: with a factor, or so many products for each
    solve. It depends on counts alone, so any ranks choose alike."""
    if not count:
        return 1.0
    share = count / model.by_cell.total
    iterations, scattered, lumped = _COSTS[model.mesh.topology.cell_type.name]
    fill = (count / 1e4) ** (1 / 3 if model.dim == 3 else 1 / 8)
    solves = share * (scattered + lumped * share * fill)
    return (1.3 + iterations * share) * (
        1 + (solves if products is None else (0.05 + 0.2 * share) * products)
    )


def cell_vector(model: Model, values: np.ndarray) -> Vector:
    """A value for each own cell, as a vector of `model.by_cell`."""
    vector = model.by_cell.zeros()
    vector[model.cell_entries[model.domain.cells()]] = values
    return model.by_cell.share(vector)


class AddedInertia:
    """A = Σ θ_e L_e ⊗ I. `weights` has each cell's θ_e, as a vector of `model.by_cell`.

    The rows of A add up to zero, so it adds no mass and leaves the linear momentum alone.
    """

    def __init__(self, model: Model, weights: Vector) -> None:
        self._model, self.weights = model, weights
        vectors = model.vectors
        self._own_weights = weights[model.cell_entries[model.domain.cells()]]
        self._cells = np.flatnonzero(self._own_weights)
        self.cell_count: int = model.comm.allreduce(len(self._cells))

        self.nodes = np.flatnonzero(vectors.touched(self._cells)[:: model.dim])
        """This rank's nodes that a mass-scaled cell of any rank touches."""
        self.entries = vectors.expand(self.nodes)

    @cached_property
    def matrix(self) -> scipy.sparse.csr_array:
        """This rank's share of the scalar matrix, on `nodes`."""
        model = self._model
        place = np.searchsorted(self.nodes, model.vectors.space.dofmap.list[self._cells]).astype(np.int32)
        blocks = self._own_weights[self._cells, None, None] * model.laplacians.matrices(self._cells)
        rows, columns = (
            np.broadcast_to(x, blocks.shape).ravel() for x in (place[:, :, None], place[:, None])
        )
        return scipy.sparse.csr_array((blocks.ravel(), (rows, columns)), (len(self.nodes),) * 2)

    def multiply(self, x: Vector) -> Vector:
        """A x."""
        product = self._model.vectors.zeros()
        product[self.entries] = (self.matrix @ x[self.entries].reshape(-1, self._model.dim)).ravel()
        return self._model.vectors.accumulate(product)

    def energy(self, v: Vector) -> float:
        """vᵀAv/2."""
        local = v[self.entries].reshape(-1, self._model.dim)
        return self._model.comm.allreduce(float(np.vdot(local, self.matrix @ local))) / 2

    @cached_property
    def diagonal(self) -> Vector:
        model, vectors = self._model, self._model.vectors
        values = self._own_weights[self._cells, None] * model.laplacians.diagonals(self._cells)
        nodes = vectors.space.dofmap.list[self._cells]
        by_node = sums_by(nodes.ravel(), values.ravel(), vectors.size // model.dim)
        return vectors.accumulate(by_node.repeat(model.dim))

    @cached_property
    def slowing(self) -> Vector:
        """How many times slower each cell's fastest wave has become, as a vector of `model.by_cell`."""
        model = self._model
        entries = model.cell_entries[model.domain.cells()]
        added = self._own_weights * model.laplacians.eigenvalues / model.density.x.array[entries]
        return cell_vector(model, np.sqrt(1 + added))

    def factors(self, diagonal: Vector, held: np.ndarray) -> list[tuple[Cholesky, int]]:
        """The inverse of diag(`diagonal`) + A on the free entries of `nodes`.

        Components that are held alike and weigh alike share a factor. Each comes with their bits.
        """
        model, vectors = self._model, self._model.vectors
        holders = vectors.accumulate(np.ones(vectors.size))[model.dim * self.nodes]
        numbers = vectors.space.dofmap.index_map.local_to_global(self.nodes.astype(np.int32))
        shared = np.where(holders > 1, numbers, -1)
        shares = diagonal.copy()
        shares[held] = 0
        shares = shares[self.entries].reshape(-1, model.dim).T / holders

        def are_alike(a: np.ndarray, b: np.ndarray) -> bool:
            return model.comm.allreduce(np.allclose(a, b, rtol=1e-13, atol=0), op=MPI.LAND)

        groups: dict[int, int] = {}
        for component, share in enumerate(shares):
            first = next((other for other in groups if are_alike(shares[other], share)), component)
            groups[first] = groups.get(first, 0) | 1 << component
        factors = []
        for first, components in groups.items():
            free = np.flatnonzero(shares[first])
            matrix = (self.matrix + scipy.sparse.diags_array(shares[first]))[free][:, free]
            factor = Cholesky(model.comm, matrix, self.nodes[free], shared[free], block=model.dim)
            factors.append((factor, components))
        return factors
