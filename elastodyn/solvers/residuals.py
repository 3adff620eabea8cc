"""Checking a linear solve whose method the user has chosen."""

import math

from petsc4py import PETSc


def residual_share(matrix: PETSc.Mat, solution: PETSc.Vec, rhs: PETSc.Vec) -> float:
    """‖b − A x‖/‖b‖, whatever the Krylov method believes."""
    residual = rhs.duplicate()
    matrix.mult(solution, residual)
    residual.axpy(-1, rhs)
    share = residual.norm() / (rhs.norm() or 1)
    residual.destroy()
    return share


def is_solved(share: float, rtol: float) -> bool:
    """Half of the digits must show in the residual, since the method may measure in another norm."""
    return share <= math.sqrt(max(rtol, 1e-16))
