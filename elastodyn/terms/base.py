"""What every term of the momentum balance offers."""

from collections.abc import Sequence
from typing import NamedTuple

from petsc4py import PETSc
from ufl.core.expr import Expr

from elastodyn.fem.lumped import LumpedMatrix
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Sum, Vector


class Kinematics(NamedTuple):
    """Where the terms are evaluated. An empty sum is zero."""

    t: float
    about: Vector
    """The displacement for the nonlinear terms: u itself, or a semi-implicit step's prediction of it."""
    u: Sum
    v: Sum = ()
    a: Sum = ()


class Term:
    """A force that is M a + C v + K u, unless a subclass says otherwise.

    These lumped matrices go into W, so every scheme can treat them implicitly.
    """

    sign = 1
    """With which the force enters the residual: −1 for one that is applied."""
    mass: LumpedMatrix | None = None
    damping: LumpedMatrix | None = None
    stiffness: LumpedMatrix | None = None
    expressions: Sequence[Expr] = ()
    """The values that the user gave."""

    def force(self, at: Kinematics) -> Vector | None:
        """None stands for zero."""
        pairs = (self.mass, at.a), (self.damping, at.v), (self.stiffness, at.u)
        forces = [matrix.times(x) for matrix, x in pairs if matrix is not None and x]
        return sum(forces[1:], forces[0]) if forces else None

    def matrices(self, u: Vector) -> list[PETSc.Mat]:
        """The residual's derivative in u, as far as `stiffness` does not hold it."""
        return []


class Inertia(Term):
    def __init__(self, model: Model) -> None:
        self.mass = LumpedMatrix(model.vectors, model.mass)
