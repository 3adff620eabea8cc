"""Matrices of single cells, from the material's tangents. Each is one product with a table of the basis."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from elastodyn.fem.elements import TaylorHood
from elastodyn.fem.vectors import Layout


class CellMatrices:
    """For displacements in the basis `member`, with the entries of each node side by side.

    An entry of a tensor beyond those of the gradient acts on the radial displacement itself.
    """

    def __init__(self, element: TaylorHood, member: Any) -> None:
        self._dim, self._nodes = element.dim, member.dim
        self._slopes = member.basix_element.tabulate(1, element.points)[1:, :, :, 0]
        self._values = member.basix_element.tabulate(0, element.points)[0, :, :, 0]
        self._pressures = element.pressure.basix_element.tabulate(0, element.points)[0, :, :, 0]

    def stiffness(self, moduli: np.ndarray) -> np.ndarray:
        dim, nodes, cells = self._dim, self._nodes, len(moduli)
        if moduli.shape[-1] > dim * dim:
            return self._with_hoop.reshape(-1, nodes * dim).T @ (moduli @ self._with_hoop).reshape(
                cells, -1, nodes * dim
            )
        by_components = moduli.reshape(cells, -1, dim, dim, dim, dim).transpose(0, 2, 4, 1, 3, 5)
        blocks = by_components.reshape(cells * dim * dim, -1) @ self._products
        by_nodes = blocks.reshape(cells, dim, dim, nodes, nodes).transpose(0, 3, 1, 4, 2)
        return by_nodes.reshape(cells, nodes * dim, nodes * dim)

    def stiffness_diagonal(self, moduli: np.ndarray) -> np.ndarray:
        dim, cells = self._dim, len(moduli)
        if moduli.shape[-1] > dim * dim:
            return self.stiffness(moduli).diagonal(axis1=1, axis2=2)
        alike = np.einsum("cqijil->ciqjl", moduli.reshape(cells, -1, dim, dim, dim, dim))
        diagonal = alike.reshape(cells * dim, -1) @ self._squares
        return diagonal.reshape(cells, dim, -1).swapaxes(1, 2).reshape(cells, -1)

    def coupling(self, cofactor: np.ndarray) -> np.ndarray:
        """G, with a column for each of the pressure's nodes."""
        dim, cells = self._dim, len(cofactor)
        if cofactor.shape[-1] > dim * dim:
            return np.einsum("cqm,qma->caq", cofactor, self._with_hoop) @ self._pressures
        by_component = cofactor.reshape(cells, -1, dim, dim).swapaxes(1, 2).reshape(cells * dim, -1)
        blocks = (by_component @ self._mixed).reshape(cells, dim, self._nodes, -1)
        return blocks.swapaxes(1, 2).reshape(cells, self._nodes * dim, -1)

    def pressure_mass(self, weights: np.ndarray) -> np.ndarray:
        """The pressure's mass matrix, for a weight at each point."""
        return (weights[:, None] * self._pressures.T) @ self._pressures

    def force(self, stress: np.ndarray) -> np.ndarray:
        """The nodal forces of a weighted stress at each point."""
        if stress.shape[-1] > self._dim**2:
            return np.einsum("cqm,qma->ca", stress, self._with_hoop)
        by_rows = stress.reshape(len(stress), -1, self._dim, self._dim)
        return np.einsum("cqij,jqa->cai", by_rows, self._slopes, optimize=True).reshape(len(stress), -1)

    def beyond_pressure(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Values at the points, less their projection on each cell's own pressure functions."""
        moments = (weights * values) @ self._pressures
        nodal = np.linalg.solve(self.pressure_mass(weights), moments[..., None])[..., 0]
        return values - nodal @ self._pressures.T

    @cached_property
    def _with_hoop(self) -> np.ndarray:
        """From a cell's entries to those of the gradient, by point."""
        slopes = np.einsum("ik,jqa->qijak", np.eye(2), self._slopes).reshape(len(self._values), 4, -1)
        return np.concatenate([slopes, np.kron(self._values, [1, 0])[:, None]], axis=1)

    @cached_property
    def _products(self) -> np.ndarray:
        return np.einsum("jqa,lqb->qjlab", self._slopes, self._slopes).reshape(-1, self._nodes**2)

    @cached_property
    def _squares(self) -> np.ndarray:
        return self._products[:, :: self._nodes + 1].copy()

    @cached_property
    def _mixed(self) -> np.ndarray:
        table = np.einsum("jqa,qb->qjab", self._slopes, self._pressures)
        return table.reshape(len(self._pressures) * self._dim, -1)


class Tangents(NamedTuple):
    """The linearised material at the quadrature points of some cells. Arrays start with (cells, points).

    Tensors are flattened, act on gradients in the reference cell, and include the quadrature weight.
    """

    cells: np.ndarray
    moduli: np.ndarray
    """∂(P_dev + pH)/∂∇u."""
    cofactor: np.ndarray
    strain: np.ndarray
    """g(J)."""
    slope: np.ndarray
    """g′(J)."""
    trace: np.ndarray
    """The sum of the magnitudes on the moduli's diagonal, in the body's axes and with no weight."""
    volume: np.ndarray
    """The quadrature weight."""


def shear_modulus(tangents: Tangents, dim: int) -> np.ndarray:
    """That of the isotropic material whose moduli have the same trace, at each point."""
    return tangents.trace / (10 if dim == 3 else 14 / 3 if tangents.cofactor.shape[-1] == 4 else 6)


def cell_entries(layout: Layout, cells: np.ndarray) -> np.ndarray:
    """The entries of a vector that belong to each of the cells."""
    return layout.expand(layout.space.dofmap.list[cells]).reshape(len(cells), -1)


def global_numbers(layout: Layout, first: int) -> np.ndarray:
    """The row of each entry in a matrix where this rank's own entries start at row `first`."""
    return layout.from_owned(first + np.arange(layout.owned)).astype(PETSc.IntType)


def add_cells(matrix: PETSc.Mat, rows: np.ndarray, values: np.ndarray) -> None:
    """Add one square matrix for each cell. Negative rows, and their columns, are left out."""
    if len(rows):
        matrix.setValuesRCV(rows, rows, values.reshape(len(rows), -1), PETSc.InsertMode.ADD_VALUES)


def add_diagonal(matrix: PETSc.Mat, values: np.ndarray) -> None:
    """Add to the diagonal of this rank's own rows."""
    add_cells(matrix, np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)[:, None], values)
