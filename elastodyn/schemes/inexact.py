"""Implicit steps that are solved only as well as their error in time deserves."""

import math

from elastodyn.fem.vectors import Vector
from elastodyn.solvers.linear import prefers_factors
from elastodyn.solvers.options import Solver, tunes
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.system.system import System

STEP_COST = 30.0
"""Roughly how many plain steps of FEBDF2 take as long as one such step."""

# The error left in a step, in tolerances of the step's own motion. It then adds up to that of the whole path.
_SHARE = 0.1
# Whatever the error, the residual must fall by this factor, or the next predictor would magnify what is left.
_LOOSEST = 1e-2


class InexactSolves:
    """When Newton's method may stop, in automatic steps of BDF2."""

    def __init__(self, system: System, schedule: LoadSchedule, tolerance: float) -> None:
        self._system, self._schedule, self._tolerance = system, schedule, tolerance

    @staticmethod
    def suit(system: System, solver: Solver) -> bool:
        """Further digits are cheap with factors, and nothing damps what is left in an elastic body."""
        is_tuned = solver.rtol < Solver.rtol or tunes(solver, "newton_snes_")
        return system.operators.is_viscous and not (
            prefers_factors(system, solver) or is_tuned or system.contact is not None
        )

    def may_end(self, t: float) -> bool:
        """The short step after a jump would turn an error of the volume into a spike of pressure."""
        return not self._schedule.jumps_at(t)

    def reduction(self, old: Vector, guess: Vector, u: Vector) -> float:
        """That of the residual which is enough, if the step from `old` has gone from `guess` to `u`."""
        vectors, mass = self._system.vectors, self._system.model.mass
        changes = (vectors.combine((1, u), (-1, start)) for start in (old, guess))
        motion, correction = (math.sqrt(vectors.dot(change, change, mass)) for change in changes)
        return min(_LOOSEST, _SHARE * self._tolerance * motion / correction) if correction else _LOOSEST
