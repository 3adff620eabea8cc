"""Equilibrium, reached in load steps."""

from functools import cached_property
from typing import Any

from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import InputError
from elastodyn.schemes.base import Scheme
from elastodyn.schemes.state import State
from elastodyn.solvers.newton import NewtonSolver
from elastodyn.solvers.options import Solver


class Static(Scheme):
    """Each state is an equilibrium, found by the assembled Newton solver.

    With `ramp`, the clock stays at zero and all loads grow in proportion, to their full size at
    t = ramp. Without it they are at full size and follow the clock.
    """

    is_implicit = True
    critical = float("inf")

    def __init__(self, system: System, solver: Solver, **options: Any) -> None:
        super().__init__(system, solver, **options)
        if not system.comm.allreduce(len(system.prescribed.entries)) and system.ground.stiffness is None:
            raise InputError("a free body has no static solution: prescribe a displacement or add a spring")
        self.ramp: float | None = None

    @cached_property
    def newton(self) -> NewtonSolver:
        return NewtonSolver(self.system, self.solver, self.frequency, None)

    def set_clock(self, t: float) -> None:
        self.system.model.time.load_factor.value = t / self.ramp if self.ramp else 1.0
        super().set_clock(0.0 if self.ramp else t)

    def advance(self, state: State, t: float, dt: float) -> State:
        self.set_clock(t)
        still = self.vectors.zeros()
        springs = self.vectors.combine((1, self.system.ground.resistance(state.u, still)))
        new = self.newton.solve(0.0 if self.ramp else t, state.u, state.p, offset=springs)
        return State(t, dt, new.u, still, new.p, new.load, new.reaction, new.iterations)

    def unloaded(self, guess: Vector) -> State:
        """Where a ramp starts."""
        reaction = 0 * guess[self.system.prescribed.entries]
        return State(0.0, 0.0, guess, self.vectors.zeros(), self.scalars.zeros(), None, reaction)
