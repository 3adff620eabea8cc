"""What keeps Newton's corrections away from crushed cells and false equilibria."""

import math

from mpi4py import MPI

from elastodyn.errors import StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.jacobians import Jacobian


class Safeguards:
    """For one solve, from the displacement `start`. Corrections are subtracted from the iterate."""

    def __init__(self, jacobian: Jacobian, start: Vector) -> None:
        self._jacobian, self._system, self._start, self._settled_for = jacobian, jacobian.system, start, 0

    def require_near(self, iteration: int, has_changed: bool) -> None:
        """Give up once a static iterate is far from the first, as past a limit point.

        Left to wander there, Newton's method can settle on a folded body that no loading reaches.
        """
        vectors, u = self._system.vectors, self._jacobian.u
        self._settled_for = 0 if not iteration or has_changed else self._settled_for + 1
        if self._jacobian.inertia or self._settled_for <= 1:
            self._first = u
            return
        expected, strayed = self._first - self._start, u - self._first
        least = (0.01 * self._system.model.cell_size) ** 2 * vectors.total
        if vectors.dot(strayed, strayed) > max(4 * vectors.dot(expected, expected), least):
            raise StepFailure("Newton's method found no equilibrium near the last one")

    def is_safe(self, u: Vector) -> bool:
        """Whether a displacement keeps the energy finite, and crushes no cell far beyond the iterate's."""
        system = self._system
        measures = system.operators.measure(u, self._jacobian.p)
        least = system.comm.allreduce(measures.min_j if math.isfinite(measures.strain) else 0.0, op=MPI.MIN)
        return least > 0.25 or least > 0.25 * system.least_j(self._jacobian.u) > 0

    def safe_share(self, du: Vector) -> float:
        for share in (1, 1 / 2, 1 / 4, 1 / 8):
            if self.is_safe(self._system.vectors.combine((1, self._jacobian.u), (-share, du))):
                return share
        raise StepFailure("Newton's method did not converge: a cell turned inside out or overstretched")
