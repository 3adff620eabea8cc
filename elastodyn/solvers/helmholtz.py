"""The sparse matrix that stands in for the Schur complement, and that multigrid is built on."""

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.fem import forms
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.matrices import Block
from elastodyn.fem.vectors import Vector
from elastodyn.system.system import System


class Helmholtz:
    """`forms.helmholtz`, plus Bᵀ W B, where B p is the force of pressure jumps at material interfaces."""

    def __init__(self, system: System) -> None:
        self._model = model = system.model
        self._u = dolfinx.fem.Function(model.vectors.space)
        self._freedom = dolfinx.fem.Function(model.vectors.space)
        self._density = model.density.copy()
        self._weight = dolfinx.fem.Constant(model.mesh, np.float64(1))
        # A small mass term keeps the coarse problem solvable if the pressure has a null space.
        may_be_singular = (
            system.null_space.exist or not system.constraints.is_plain or system.contact is not None
        )
        shift = 1e-2 * may_be_singular / model.domain.size**2
        self._body = Block(
            forms.helmholtz(
                model,
                self._u,
                self._density,
                self._freedom,
                self._weight,
                dolfinx.fem.Constant(model.mesh, np.float64(shift)),
            )
        )
        self._jumps = Block(forms.interface_force(model, self._u)) if model.interfaces.count > 1 else None
        self.matrix: PETSc.Mat | None = None
        self.scale = 1.0

    def assemble(self, u: Vector, inverse: InverseMass, scale: float) -> PETSc.Mat:
        """Update `matrix`, which stays the same object."""
        self._u.x.array[:] = u
        np.multiply(inverse.diagonal, self._model.mass, out=self._freedom.x.array)
        self.scale, self._weight.value = scale, 1 / scale
        slowing = self._relative_slowing(inverse.added) if inverse.added else 1
        self._density.x.array[:] = self._model.density.x.array * slowing
        self._body.assemble()
        self._model.interfaces.fill(self._body.matrix)
        if self._jumps is None:
            self.matrix = self._body.matrix
        else:
            whole = self._interface_term(self._jumps, inverse)
            whole.axpy(1, self._body.matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            if self.matrix is None:
                self.matrix = whole
            else:
                whole.copy(self.matrix)
                whole.destroy()
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        return self.matrix

    def _relative_slowing(self, added: AddedInertia) -> np.ndarray:
        """How much more each cell is slowed than its neighbours, by which it counts as heavier.

        A lone sliver then no longer ties its corners' pressures. Where whole regions are mass-scaled,
        long waves must still see the true density.
        """
        model, corners = self._model, self._model.scalars.space.dofmap.list
        slowing = added.slowing[model.cell_entries]
        least = np.full(model.scalars.size, np.inf)
        np.minimum.at(least, corners, slowing[:, None])
        relative = model.by_cell.empty()
        relative[model.cell_entries] = slowing / model.scalars.accumulate(least, MPI.MIN)[corners].min(axis=1)
        return model.by_cell.share(relative)

    def _interface_term(self, jumps: Block, inverse: InverseMass) -> PETSc.Mat:
        jumps.assemble()
        rows = jumps.matrix.createVecLeft()
        model, diagonal = self._model, inverse.diagonal
        if inverse.added:
            diagonal = diagonal / np.sqrt(1 + inverse.added.diagonal / model.mass)
        rows.array[:] = np.sqrt(diagonal[: model.vectors.owned])
        jumps.matrix.diagonalScale(L=rows)
        rows.destroy()
        return jumps.matrix.transposeMatMult(jumps.matrix)
