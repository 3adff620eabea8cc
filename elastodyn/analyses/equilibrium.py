"""Equilibria, found by Newton's method and tested for stability."""

import operator
from functools import cached_property

import numpy as np

from elastodyn.analyses.posedness import FreeBodies
from elastodyn.body.branches import buckled, instability, slipped, snapped
from elastodyn.body.commit import committed
from elastodyn.body.descent import DescentSolver
from elastodyn.contact.step import ContactStep
from elastodyn.errors import FacesMeet, RunError, StepFailure
from elastodyn.fem.history import FOREVER, History
from elastodyn.fem.vectors import Vector, scaled
from elastodyn.solvers.buckling import is_stable
from elastodyn.solvers.options import Solver
from elastodyn.state import Exchange, State, Step, bdf2
from elastodyn.stepping.control_state import ConvergenceState
from elastodyn.stepping.controller import Controller
from elastodyn.stepping.limiters import LoadSteps
from elastodyn.system.system import System

# Shares of the run. A failed step is halved down to the first. A jump is located within the last, or
# within the second once the body has creased, since many small ones then follow.
DESCENDS, _COARSE, FINEST = 1 / 40, 1 / 80, 1e-3
_CREASED = 0.7


class Equilibria:
    """With `ramp`, the clock stands still and all loads grow in proportion, to their full size at t = ramp.

    Without it they are at full size and follow the clock. `holds_obstacles` keeps free ones in place.
    """

    def __init__(
        self,
        system: System,
        solver: Solver,
        *,
        allow_unstable: bool,
        holds_obstacles: bool = False,
        locates_jumps: bool = True,
    ) -> None:
        self.system, self._solver = system, solver
        self._allow_unstable, self._holds_obstacles = allow_unstable, holds_obstacles
        self._locates_jumps = locates_jumps
        self.ramp: float | None = None
        self.span = 1.0
        """The time that the load steps must cover."""
        self._clock, self._has_begun = 0.0, False
        self.advice = "The obstacles may not hold the body, so that it slides, rolls or lifts off." * bool(
            system.contact
        )

    @cached_property
    def _free_bodies(self) -> FreeBodies:
        return FreeBodies(self.system, [0.0] if self.ramp else np.linspace(0, self.span, 8).tolist())

    @cached_property
    def implicit(self) -> DescentSolver:
        return DescentSolver(self.system, self._solver, self._free_bodies.modes)

    def plan(self, end: float, ramp: float | None) -> None:
        """Prepare to run until `end`. A ramp that has begun keeps its rate."""
        self.span = end
        if not self._has_begun:
            self.ramp = ramp
            self._free_bodies.require_balance(0.0)
            self.system.model.time.move_to(0)

    def is_undeformed(self, state: State) -> bool:
        vectors = self.system.vectors
        return vectors.dot(state.u, state.u) <= (1e-14 * self.system.model.domain.size) ** 2 * vectors.total

    def set_clock(self, t: float) -> None:
        self.system.model.time.load_factor.value = min(t / self.ramp, 1.0) if self.ramp else 1.0
        self.system.model.time.move_to(self._clock if self.ramp else t)

    def take_step(self, state: State, t: float, dt: float, *, creeps: bool) -> State:
        """Unless the materials creep, they relax fully."""
        combine, past = self.system.vectors.combine, state.past(dt)
        moving = history = History(dt if creeps else FOREVER, state.u, state.variables)
        if creeps:
            gamma, u_hat, _ = bdf2(past, dt)
            moving = history._replace(v=combine(*scaled(-1 / gamma, u_hat)), v_slope=1 / gamma)
        with self.system.operators.using(moving):
            new = self._advance(state, t, dt)
        if creeps:
            new = new.replace(
                creep_rate=combine((1, moving.v), (moving.v_slope, new.u)), earlier=past
            ).keeping(1)
            history = history._replace(v=combine((0.5, state.rate), (0.5, new.rate)))
        self.set_clock(t)
        return committed(self.system, new, history)

    def _advance(self, state: State, t: float, dt: float) -> State:
        system, self._has_begun = self.system, True
        if not (self.ramp or state.dt) and dt <= 1e-3 * self.span and self.is_undeformed(state):
            # No shorter step would divide a load that comes all at once.
            return self._ramp_up(state.u, t).replace(t=t, dt=dt)
        self.set_clock(t)
        clock, where = self._clock if self.ramp else t, f"t = {t:.4g}"
        if self.ramp and t <= self.ramp:
            where = f"{t / self.ramp:.1%} of the load"
            if dt / self.ramp * system.constraints.prescribed.largest_angle(clock) > 1:
                raise StepFailure("a boundary turns by over a radian in one load step")
        self._free_bodies.require_balance(clock)
        step, start = Step((state,), clock, 0.0), self._free_bodies.modes.removed(state.u)
        contact = (
            ContactStep(system.contact, step, holds_free=self._holds_obstacles) if system.contact else None
        )
        new = self._follow(step, start, contact, where, dt / self.span * self._locates_jumps)
        self._free_bodies.review(new, where)
        return new.replace(t=t, dt=dt, earlier=())

    def _follow(
        self, step: Step, start: Vector, contact: ContactStep | None, where: str, share: float
    ) -> State:
        """The stable equilibrium after a step of this `share` of the run. A StepFailure shortens the step."""
        system, implicit, old, guess = self.system, self.implicit, step.now, contact and contact.guess
        is_finest, has_descended = share <= (FINEST if old.measures.min_j > _CREASED else _COARSE), False
        try:
            new = implicit.solve(step, start, old.p, contact)
        except StepFailure:
            if share > DESCENDS:
                raise
            if contact and guess:
                contact.guess = guess
            new, has_descended = implicit.descend(step, start, old.p, contact), True
        if share > _COARSE and _has_swung_over(system, old.u, new.u):
            raise StepFailure("the body swings to the other side within this step")
        if system.is_rough and (has_descended or share <= _COARSE):
            new = slipped(system, old, new)
        if not is_finest and snapped(implicit, old, new) is not new:
            raise StepFailure("the body jumps within this step")
        if not self._allow_unstable:
            if self._free_bodies.topples(implicit.jacobian, step.t):
                raise instability(where, "topple here. Prescribe a displacement that prevents it")
            if not ((has_descended and system.is_rough) or is_stable(implicit.linear)):
                # A shorter step lets a small imperfection choose the side.
                if not is_finest:
                    raise StepFailure("the equilibrium is unstable")
                new = buckled(implicit, step, new, contact, where)
        # A flat membrane stiffens from nothing, so that its first step is as far from linear as a jump.
        return snapped(implicit, old, new) if is_finest and not self.is_undeformed(old) else new

    def first(self, guess: Vector) -> State:
        """Equilibrium under the loads at t = 0."""
        return self._ramp_up(guess, 0.0).replace(t=0.0, dt=0.0, exchange=Exchange())

    def _ramp_up(self, guess: Vector, t: float) -> State:
        """Equilibrium under the loads at `t`, which grow from zero while the clock stands still."""
        timing = self.ramp, self.span, self._clock
        self.ramp, self.span, self._clock = 1.0, 1.0, t
        state, controller = (
            self.system.at_rest(guess),
            Controller([LoadSteps(ConvergenceState(), 1.0, None, self.advice)]),
        )
        try:
            while state.t < 1:
                share, step = controller.propose(state, 1.0)
                try:
                    new = self._advance(state, share, step)
                    if not self.system.least_j(new.u) > 0:
                        raise StepFailure("a cell turned inside out")
                    self.system.require_apart(state.u, new.u, t)
                    exchange = Exchange(*map(operator.add, state.exchange, new.exchange))
                    state = new.replace(exchange=exchange, event=state.event or new.event)
                except FacesMeet:
                    continue
                except StepFailure as failure:
                    if not controller.retry(step):
                        raise RunError(
                            f"no equilibrium was found at t = {t:g} beyond {state.t:.1%} of the load: "
                            f"{failure}. " + controller.advice(state, step)
                        ) from None
        finally:
            self.ramp, self.span, self._clock = timing
        return state


def _has_swung_over(system: System, old: Vector, new: Vector) -> bool:
    """Past a bifurcation, Newton's method may find the branch opposite the one that an imperfection chose."""
    before, after, both = (system.vectors.dot(a, b) for a, b in ((old, old), (new, new), (old, new)))
    return after > before and both < -0.3 * (before * after) ** 0.5


def preload(system: System, solver: Solver, guess: Vector, *, allow_unstable: bool) -> State:
    """The equilibrium that a motion starts from."""
    return Equilibria(system, solver, allow_unstable=allow_unstable, holds_obstacles=True).first(guess)
