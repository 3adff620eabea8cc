"""Equilibrium, reached in load steps."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from elastodyn.analyses.posedness import FreeBodies, StabilityWatch
from elastodyn.contact.step import ContactStep
from elastodyn.errors import RunError, StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.fem.watch import Watch
from elastodyn.schemes.base import Scheme
from elastodyn.schemes.load_steps import BUCKLING, LoadSteps
from elastodyn.solvers.newton import NewtonSolver
from elastodyn.solvers.options import Solver
from elastodyn.system.state import State
from elastodyn.system.system import System


class Static(Scheme):
    """Each state is an equilibrium, found by Newton's method.

    With `ramp`, the clock stays at zero and all loads grow in proportion, to their full size at
    t = ramp. Without it they are at full size and follow the clock.
    """

    is_implicit = True
    critical = float("inf")

    def __init__(self, system: System, solver: Solver, **options: Any) -> None:
        super().__init__(system, solver, **options)
        self.ramp: float | None = None
        self.span = 1.0
        """The time that the load steps must cover."""
        self.is_timeless = False
        """Whether t only counts load steps, each of which is fully relaxed."""
        self._clock = 0.0
        """Where the clock stands during a ramp."""
        self._has_begun = False
        self._revision: int | None = None
        self.holds_obstacles = False
        """Whether free obstacles stay where they start, as they do before a run in time."""

    @cached_property
    def _free_bodies(self) -> FreeBodies:
        return FreeBodies(self.system, [0.0] if self.ramp else np.linspace(0, self.span, 8).tolist())

    @cached_property
    def newton(self) -> NewtonSolver:
        return NewtonSolver(self.system, self.solver, motions=self._free_bodies.motions)

    @cached_property
    def _stability(self) -> StabilityWatch:
        return StabilityWatch(self.newton.linear, self._free_bodies, self.options.allow_unstable)

    @cached_property
    def _loads(self) -> Watch:
        """The user's Constants and Functions in all that the ramp scales."""
        system = self.system
        tensions = [part.solid.tension for part in system.model.parts if part.solid.tension is not None]
        scaled = *system.loads.expressions, *system.prescribed.expressions, *system.expressions, *tensions
        return Watch(system.model, scaled)

    def plan(self, end: float, *, has_end: bool) -> None:
        """Prepare to run until `end`. A ramp that has begun keeps its rate."""
        follows_time = self.system.follows_time
        self.span, self.is_timeless = end, not (has_end or follows_time)
        if not self._has_begun:
            self.ramp = None if follows_time else end
            self._free_bodies.require_balance(0.0)
            self.system.model.time.move_to(0)

    def loads_have_changed(self) -> bool:
        """Whether the user has changed a load since the start. Collective."""
        revision = self._loads.revision()
        self._revision = revision if self._revision is None else self._revision
        return revision != self._revision

    def is_undeformed(self, state: State) -> bool:
        round_off = 1e-14 * self.system.model.domain.size
        return self.vectors.dot(state.u, state.u) <= round_off**2 * self.vectors.total

    @property
    def advice(self) -> str:
        if self.system.contact is None:
            return BUCKLING
        return f"The obstacles may not hold the body, so that it slides, rolls or lifts off. {BUCKLING}"

    def set_clock(self, t: float) -> None:
        self.system.model.time.load_factor.value = min(t / self.ramp, 1.0) if self.ramp else 1.0
        super().set_clock(self._clock if self.ramp else t)

    def advance(self, state: State, t: float, dt: float) -> State:
        self._has_begun = True
        if not (self.ramp or state.dt) and dt <= 1e-3 * self.span and self.is_undeformed(state):
            # No shorter step would divide a load that comes all at once.
            return dataclasses.replace(self.ramp_up(state.u, t), t=t, dt=dt)
        self.set_clock(t)
        if (
            self.ramp
            and t <= self.ramp
            and dt / self.ramp * self.system.prescribed.largest_angle(self._clock) > 1
        ):
            raise StepFailure("a boundary turns by over a radian in one load step")
        clock, still = self._clock if self.ramp else t, self.vectors.zeros()
        self._free_bodies.require_balance(clock)
        start = self._free_bodies.motions.removed(state.u)
        springs = self.vectors.combine((1, self.system.foundation.resistance(start, still)))
        contact = None
        if self.system.contact is not None:
            contact = ContactStep(self.system.contact, state, clock, holds_free=self.holds_obstacles)
        new = self.newton.solve(clock, start, state.p, offset=springs, contact=contact)
        memory, ledger = self.system.accounts(state, new.u, still, new.rolling, contact)
        where = f"{t / self.ramp:.1%} of the load" if self.ramp and t <= self.ramp else f"t = {t:.4g}"
        self._stability.review(start, new.u, clock, where, share=dt / self.span, is_last=t >= self.span)
        borne = self.vectors.combine((1, new.load), *((1, x) for x in memory.values()))
        self._free_bodies.review(new.u, new.p, borne, where)
        return State(
            t, dt, new.u, still, new.p, new.load, new.reaction, new.iterations, memory, ledger=ledger
        )

    def unloaded(self, guess: Vector) -> State:
        """Where a ramp starts."""
        self._revision = self._loads.revision()
        reaction = 0 * guess[self.system.prescribed.entries]
        obstacles = self.system.contact.obstacles if self.system.contact else None
        ledger = obstacles.written(obstacles.read({})) if obstacles else {}
        return State(
            0.0, 0.0, guess, self.vectors.zeros(), self.scalars.zeros(), None, reaction, ledger=ledger
        )

    def ramp_up(self, guess: Vector, t: float) -> State:
        """Equilibrium under the loads at `t`, which grow from zero while the clock stands still."""
        timing = self.ramp, self.span, self._clock
        self.ramp, self.span, self._clock = 1.0, 1.0, t
        state, control = self.unloaded(guess), LoadSteps(1.0, advice=self.advice)
        try:
            while state.t < 1:
                share, step = control.propose(state, 1.0, 1.0)
                try:
                    new = self.advance(state, share, step)
                    if not self.system.least_j(new.u) > 0:
                        raise StepFailure("a cell turned inside out")
                except StepFailure as failure:
                    if control.retry(state, step):
                        continue
                    raise RunError(
                        f"no equilibrium was found at t = {t:g} beyond {state.t:.1%} of the load: {failure}. "
                        + control.advice(state, step)
                    ) from None
                sums = {
                    key: x + state.ledger.get(key, 0) for key, x in new.ledger.items() if _is_increment(key)
                }
                state = dataclasses.replace(new, ledger={**new.ledger, **sums})
        finally:
            self.ramp, self.span, self._clock = timing
        return state


def _is_increment(key: str) -> bool:
    return key.startswith(("work:", "dissipation:"))


def equilibrium(static: Static, guess: Vector) -> State:
    """Equilibrium under the loads at t = 0."""
    state = static.ramp_up(guess, 0.0)
    ledger = {key: x for key, x in state.ledger.items() if not _is_increment(key)}
    return dataclasses.replace(state, t=0.0, dt=0.0, ledger=ledger)


def preload(system: System, solver: Solver, guess: Vector, *, allow_unstable: bool) -> State:
    """The equilibrium that a motion starts from."""
    static = Static(system, solver, allow_unstable=allow_unstable)
    static.holds_obstacles = True
    return equilibrium(static, guess)
