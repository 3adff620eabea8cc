"""The pressure's space: continuous within each material, and free to jump at material interfaces."""

from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.fem.vectors import Layout, Vector
from elastodyn.plumbing import compat


class Interfaces:
    """`sides` numbers the material of each cell, ghosts included. A vertex has one pressure per side.

    Each of the `cavities` has one more, which belongs to no cell. Rank 0 owns those, and all ranks hold them.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, element: Any, sides: np.ndarray, count: int, cavities: int
    ) -> None:
        self.sides, self.count = sides, count
        self._cells = mesh.topology.index_map(mesh.topology.dim).size_local
        self.vertices = Layout(dolfinx.fem.functionspace(mesh, element))
        """The continuous space."""
        self.cavities = np.zeros(0, dtype=np.int64)
        """The cavities' entries."""
        self.pressures = self.vertices if count == 1 and not cavities else Layout(self._split_space(cavities))
        self._vertex_of = np.zeros(self.pressures.size, dtype=np.int32)
        self._vertex_of[self.pressures.space.dofmap.list] = self.vertices.space.dofmap.list

    def spread(self, continuous: Vector) -> Vector:
        """A continuous pressure, as one that may jump."""
        return continuous[self._vertex_of]

    def joined(self, moments: Vector) -> Vector:
        """Integrals against the pressure's test functions, as integrals against the continuous ones."""
        own = np.setdiff1d(np.arange(self.pressures.owned), self.cavities)
        sums = np.bincount(self._vertex_of[own], moments[own], self.vertices.size)
        return self.vertices.accumulate(sums.astype(float))

    def fill(self, matrix: PETSc.Mat) -> None:
        """Give an assembled matrix a unit diagonal in the cavities' rows, which no form reaches."""
        if len(self.cavities):
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
            for row in self.cavities[self.cavities < self.pressures.owned]:
                matrix.setValue(row, row, 1.0, PETSc.InsertMode.ADD_VALUES)
            matrix.assemble()

    def measure(self, velocities: Layout) -> ufl.Measure:
        """Integration over the material interfaces, once from each side. Neither needs the cell across it."""
        space = velocities.space
        mesh, dim = space.mesh, space.mesh.topology.dim
        # Every facet has a velocity node of its own, by which the ranks can compare its two sides.
        centres = [dofs[0] for dofs in space.ufl_element().basix_element.entity_dofs[dim - 1]]
        entries = dim * space.dofmap.list[: self._cells, centres]
        sides = np.broadcast_to(self.sides[: self._cells, None], entries.shape)
        differs = np.zeros(entries.shape, dtype=bool)
        for signed in (sides, -sides):
            largest = np.full(velocities.size, -np.inf)
            np.maximum.at(largest, entries, signed)
            differs |= velocities.accumulate(largest, MPI.MAX)[entries] != signed
        pairs = np.argwhere(differs).astype(np.int32).ravel()
        return ufl.Measure("ds", mesh, subdomain_id=1, subdomain_data=[(1, pairs)])

    def _split_space(self, cavities: int) -> dolfinx.fem.FunctionSpace:
        mesh, comm = self.vertices.space.mesh, self.vertices.comm
        corners = self.vertices.space.dofmap.list.astype(np.int64)
        # Sorted by vertex, the pressures keep the vertices' good order in memory.
        copies, dofs = np.unique(corners * self.count + self.sides[:, None], return_inverse=True)
        dofs = dofs.reshape(corners.shape)
        claims = np.full(len(copies), np.inf)
        claims[dofs[: self._cells]] = comm.rank
        owners = self._least_claim(copies, claims).astype(np.int32)

        owners = np.append(owners, np.zeros(cavities, dtype=np.int32))
        is_own = owners == comm.rank
        owned = int(is_own.sum())
        numbers = np.full(len(owners), np.inf)
        numbers[is_own] = comm.scan(owned) - owned + np.arange(owned)
        of_cells, of_cavities = np.split(numbers, [len(copies)])
        numbers = np.append(self._least_claim(copies, of_cells), comm.bcast(of_cavities)).astype(np.int64)
        local = np.argsort(np.argsort(~is_own, kind="stable")).astype(np.int32)
        self.cavities = local[len(copies) :].astype(np.int64)

        element = basix.ufl.element("Lagrange", mesh.topology.cell_type.name, 1, discontinuous=True)
        broken = dolfinx.fem.functionspace(mesh, element)
        return compat.space_with_dofmap(broken, local[dofs], owned, numbers[~is_own], owners[~is_own])

    def _least_claim(self, copies: np.ndarray, claims: np.ndarray) -> np.ndarray:
        """For each copy of a vertex, the least value that any rank gives it."""
        vertex, side = np.divmod(copies, self.count)
        least = np.empty(len(copies))
        for chosen in (side == index for index in range(self.count)):
            values = np.full(self.vertices.size, np.inf)
            values[vertex[chosen]] = claims[chosen]
            least[chosen] = self.vertices.accumulate(values, MPI.MIN)[vertex[chosen]]
        return least
