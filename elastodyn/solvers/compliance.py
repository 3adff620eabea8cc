"""The pressure that a volume strain causes in a compressible body."""

import numpy as np
from petsc4py import PETSc

from elastodyn.errors import StepFailure
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.options import PREFIX, Solver, tunes, unsolved
from elastodyn.solvers.residuals import is_solved, residual_share


class ComplianceSolver:
    """Solves C p = (q, g(J)). C is a mass matrix, so a few Jacobi-preconditioned iterations do."""

    def __init__(self, model: Model, options: Solver, *, lumped: bool = False) -> None:
        self._scalars, self._options = model.scalars, options
        self._matrix = matrix = model.compliance_matrix
        self._rhs, self._solution = matrix.createVecs()
        self._row_sums = matrix.getRowSum().array.copy() if lumped else None
        self._ksp = PETSc.KSP().create(model.comm)
        self._ksp.setOptionsPrefix(PREFIX + "mass_")
        self._ksp.setOperators(matrix)
        # PETSc's test for a zero pivot is absolute, and in SI units every entry can fall below it.
        defaults = {"ksp_type": "cg", "ksp_rtol": options.rtol, "pc_type": "jacobi", "pc_factor_zeropivot": 0}
        with options.applied({f"mass_{key}": value for key, value in defaults.items()}):
            self._ksp.setFromOptions()
            self._ksp.setInitialGuessNonzero(self._ksp.getType() != "preonly")
            self._ksp.setUp()
        self.iterations = 0

    def solve(self, strain: Vector, guess: Vector | None = None) -> Vector:
        owned = self._scalars.owned
        if self._row_sums is not None:
            return self._scalars.from_owned(strain[:owned] / self._row_sums)
        self._rhs.array[:] = strain[:owned]
        self._solution.array[:] = np.zeros(owned) if guess is None else guess[:owned]
        with self._options.applied():
            self._ksp.solve(self._rhs, self._solution)
        self.iterations = self._ksp.getIterationNumber()
        reason, reasons = self._ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
        # PETSc calls it a success when a method with no test of convergence has done its iterations.
        if reason < 0 or (reason == reasons.CONVERGED_ITS and not self._is_solved()):
            self._ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            if tunes(self._options, "mass_") and np.isfinite(self._rhs.norm()):
                raise unsolved(self._options, "the solve with the pressure's mass matrix")
            raise StepFailure("the pressure could not be found from the volume strain")
        return self._scalars.from_owned(self._solution.array_r)

    def _is_solved(self) -> bool:
        share = residual_share(self._matrix, self._solution, self._rhs)
        return is_solved(share, self._ksp.getTolerances()[0])
