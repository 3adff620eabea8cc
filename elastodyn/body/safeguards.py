"""What keeps Newton's corrections away from crushed cells and false equilibria."""

import math
from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

from elastodyn.errors import StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.jacobians import Pair
from elastodyn.solvers.linear import LinearSolver

# G and D may be stored in single precision, so no linear solve gains more than this.
_FINEST_SOLVE = 1e-6
# A regularised Jacobian is not the true one, so a better solve would be wasted.
_REGULARISED_SOLVE = 0.03


class Safeguards:
    """For one solve, from the displacement `start`. Corrections are subtracted from the iterate."""

    def __init__(self, linear: LinearSolver, start: Vector) -> None:
        self._linear, self._jacobian, self._system = linear, linear.jacobian, linear.jacobian.system
        self._start, self._iteration, self._settled_for = start, 0, 0
        self._radius = math.inf
        """The largest correction to trust while the Jacobian is regularised."""

    def correction(self, solve: Callable[[float], Pair], rtol: float, is_slow: bool, residual: Pair) -> Pair:
        system, linear = self._system, self._linear
        if linear.options.newton == "assembled":
            linear.expire()
            rtol = _FINEST_SOLVE
        # Where only the iterates have crushed cells, a shorter step finds the true solution instead.
        is_regularised = is_slow and system.contact is None and self._first_j < 0.7 and linear.regularise()
        du, dp = solve(_REGULARISED_SOLVE if is_regularised else max(rtol, _FINEST_SOLVE))
        sign = 1.0
        if is_regularised and system.vectors.dot(residual[0], du) < system.scalars.dot(residual[1], dp):
            # The curvature is negative, so the correction would climb back to a saddle.
            sign = -1.0
        elif (is_regularised or rtol > _FINEST_SOLVE) and self._may_mislead(du):
            du, dp = solve(_FINEST_SOLVE)
        largest = system.comm.allreduce(float(abs(du).max(initial=0)), op=MPI.MAX)
        if self._iteration == 1:
            self._radius = 0.4 * largest
        share = self.safe_share(
            du, sign * (self._radius / largest if is_regularised and largest > self._radius else 1)
        )
        return (du, dp) if share == 1 else (share * du, share * dp)

    def require_near(self, iteration: int, has_changed: bool) -> None:
        """Give up once a static iterate is far from the first, as past a limit point.

        Left to wander there, Newton's method can settle on a folded body that no loading reaches.
        """
        vectors, u = self._system.vectors, self._jacobian.u
        self._iteration, self._settled_for = (
            iteration,
            0 if not iteration or has_changed else self._settled_for + 1,
        )
        if self._jacobian.inertia or self._settled_for <= 1:
            self._first = u
            return
        expected, strayed = self._first - self._start, u - self._first
        least = (0.01 * self._system.model.cell_size) ** 2 * vectors.total
        if vectors.dot(strayed, strayed) > max(4 * vectors.dot(expected, expected), least):
            raise StepFailure("Newton's method found no equilibrium near the last one")

    @cached_property
    def _first_j(self) -> float:
        return self._system.least_j(self._start)

    def _may_mislead(self, du: Vector) -> bool:
        """Whether a rough correction lowers J in a loaded, static body that was smooth so far.

        A solve's error gathers in the softest motions. Under compression those change the volume within a
        cell, and lead to false equilibria. Where J has already fallen, the mesh excites them far more.
        """
        system, u = self._system, self._jacobian.u
        # The stiffness of contact rules the residual, and leaves even a first correction rough.
        if self._jacobian.inertia or not (system.contact or system.vectors.dot(u, u)):
            return False
        return self._first_j > 0.9 and system.least_j(u - du) < system.least_j(u) - 0.01

    def safe_share(self, du: Vector, largest: float = 1.0) -> float:
        """The share of a correction that crushes no cell and keeps the energy finite."""
        system, u = self._system, self._jacobian.u
        for share in (largest, largest / 2, largest / 4, largest / 8):
            measures = system.operators.measure(
                system.vectors.combine((1, u), (-share, du)), self._jacobian.p
            )
            least = system.comm.allreduce(
                measures.min_j if math.isfinite(measures.strain) else 0.0, op=MPI.MIN
            )
            if least > 0.25 or least > 0.25 * system.least_j(u) > 0:
                return share
        raise StepFailure("Newton's method did not converge: a cell turned inside out or overstretched")
