"""The inverse of the Jacobian as an operator for SLEPc. Its outer eigenvalues belong to the softest modes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from elastodyn.errors import InputError
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.linear import LinearSolver
from elastodyn.solvers.shell import shell_matrix


class Flexibility:
    """√M K⁻¹ √M, for a diagonal M of `weights`. Motions that break the constraint are in its null space."""

    def __init__(self, linear: LinearSolver, weights: Vector, rtol: float) -> None:
        self._linear, self._rtol, self.root = linear, rtol, np.sqrt(weights)
        self._vectors = vectors = linear.jacobian.system.vectors
        self._matrix = shell_matrix(vectors.comm, vectors.owned, vectors.owned, self._multiply)
        self._error: Exception | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The product, from and to this rank's own entries."""
        force = self.root * self._vectors.from_owned(x)
        return (self.root * self._linear.response(force, self._rtol))[: len(x)]

    @contextmanager
    def eigensolver(self, start: np.ndarray) -> Iterator[Any]:
        """A Krylov–Schur EPS that has read no options. Leaving the block raises any error of a product."""
        try:
            from slepc4py import SLEPc
        except ImportError:
            raise InputError("modes and static stability need SLEPc. Install slepc4py") from None
        eps, first = SLEPc.EPS().create(self._vectors.comm), self._matrix.createVecRight()
        first.array[:] = start[: self._vectors.owned]
        eps.setOperators(self._matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setInitialSpace([first])
        try:
            yield eps
        finally:
            eps.destroy()
            if self._error is not None:
                raise self._error

    def _multiply(self, x: np.ndarray, y: np.ndarray) -> None:
        try:
            y[:] = x if self._error else self(x)
        except Exception as error:  # It could not pass through SLEPc cleanly.
            self._error, y[:] = error, x
