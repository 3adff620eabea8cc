"""Preconditioners know nothing of cavities, whose rows are dense. These add them by block elimination."""

from collections.abc import Callable

import numpy as np

from elastodyn.fem.vectors import Layout, Vector
from elastodyn.terms.cavities import Cavities

Pair = tuple[Vector, Vector]

_ITERATIONS = 6


class BorderedJacobian:
    """`inner` is about the inverse of the Jacobian with the cavities' pressures held."""

    def __init__(self, cavities: Cavities, inner: Callable[[Vector, Vector], Pair]) -> None:
        self._cavities, self._inner, operators = cavities, inner, cavities.operators
        walls = (cavities.spread(k, filling.G) for k, filling in enumerate(operators.fillings))
        self._responses = [inner(wall, operators.model.scalars.zeros()) for wall in walls]
        self._flexibility = np.column_stack([operators.rates(du) for du, _ in self._responses])

    def __call__(self, force: Vector, strain: Vector) -> Pair:
        operators, places = self._cavities.operators, self._cavities.places
        misses = operators.model.comm.allreduce(strain[places] * (places < operators.model.scalars.owned))
        du, dp = self._inner(force, strain)
        matrix = self._flexibility + np.diag(operators.model.cavity_compliances)
        changes = np.linalg.solve(matrix, operators.rates(du) - misses)
        for change, (moves, pressures) in zip(changes, self._responses, strict=True):
            du, dp = du - change * moves, dp - change * pressures
        dp[places] = changes
        return du, dp


class BorderedComplement:
    """For a Schur complement S: Y (YᵀSY)⁻¹ Yᵀ, where Y has each cavity's unit pressure and the body's answer.

    `product` is S and `inner` its preconditioner. Both take and give this rank's own entries.
    """

    def __init__(
        self,
        scalars: Layout,
        places: np.ndarray,
        product: Callable[[np.ndarray], np.ndarray],
        inner: Callable[[np.ndarray], np.ndarray],
        compliances: np.ndarray,
    ) -> None:
        self._comm, self.own = scalars.comm, places[places < scalars.owned]
        self._columns = np.zeros((len(places), scalars.owned))
        self._columns[np.arange(len(self.own)), self.own] = 1
        for column in self._columns:
            self._relax(column, product, inner)
        products = np.array([product(column) for column in self._columns])
        self._matrix = self._comm.allreduce(self._columns @ products.T) - np.diag(compliances)

    def add(self, x: np.ndarray, y: np.ndarray, compliances: np.ndarray) -> None:
        """`y` is the inner preconditioner's result. `compliances` are the cavities' present entries of S."""
        y[self.own] = 0
        y += (
            np.linalg.solve(self._matrix + np.diag(compliances), self._comm.allreduce(self._columns @ x))
            @ self._columns
        )

    def _relax(
        self,
        x: np.ndarray,
        product: Callable[[np.ndarray], np.ndarray],
        inner: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """Lower xᵀSx by conjugate gradients on the body's entries."""
        residual, direction, before = -product(x), np.zeros(len(x)), np.inf
        for _ in range(_ITERATIONS):
            residual[self.own] = 0
            smoothed = inner(residual)
            smoothed[self.own] = 0
            if not (size := self._comm.allreduce(residual @ smoothed)) > 0:
                return
            direction, before = smoothed + size / before * direction, size
            image = product(direction)
            length = size / self._comm.allreduce(direction @ image)
            x += length * direction
            residual -= length * image
