"""The pressure that a volume strain causes in a compressible body."""

import numpy as np
from petsc4py import PETSc

from elastodyn.discrete.model import Model
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import StepFailure
from elastodyn.solvers.options import PREFIX, Solver


class ComplianceSolver:
    """Solves C p = (q, g(J)). C is a mass matrix, so a few Jacobi-preconditioned iterations do."""

    def __init__(self, model: Model, options: Solver, *, lumped: bool = False) -> None:
        self._scalars = model.scalars
        matrix = model.compliance_matrix
        self._rhs, self._solution = matrix.createVecs()
        self._row_sums = matrix.getRowSum().array.copy() if lumped else None
        self._ksp = PETSc.KSP().create(model.comm)
        self._ksp.setOptionsPrefix(PREFIX + "mass_")
        self._ksp.setOperators(matrix)
        self._ksp.setInitialGuessNonzero(True)
        with options.applied(
            {"mass_ksp_type": "cg", "mass_pc_type": "jacobi", "mass_ksp_rtol": options.rtol}
        ):
            self._ksp.setFromOptions()
            self._ksp.setUp()
        self.iterations = 0

    def solve(self, strain: Vector, guess: Vector | None = None) -> Vector:
        owned = self._scalars.owned
        if self._row_sums is not None:
            return self._scalars.from_owned(strain[:owned] / self._row_sums)
        self._rhs.array[:] = strain[:owned]
        self._solution.array[:] = np.zeros(owned) if guess is None else guess[:owned]
        self._ksp.solve(self._rhs, self._solution)
        self.iterations = self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() < 0:
            self._ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            raise StepFailure("the pressure could not be found from the volume strain")
        return self._scalars.from_owned(self._solution.array_r)
