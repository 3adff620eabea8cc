"""Steps of `auto` that are far longer than the body's waves take to cross it."""

from functools import cached_property

from elastodyn.analyses.equilibrium import Equilibria
from elastodyn.body.body import Body
from elastodyn.body.branches import buckled, snapped
from elastodyn.contact.step import ContactStep
from elastodyn.errors import RunError, StepFailure
from elastodyn.solvers.buckling import compliance, is_stable
from elastodyn.state import State, Step
from elastodyn.stepping.control_state import PathState
from elastodyn.stepping.error_estimator import ErrorEstimator
from elastodyn.stepping.timing import Timing

# In the body's response times: steps in which BDF2 may damp a growing mode, and steps that pass over a jump.
_SLOW, _LONG = 3, 100


class SlowSteps:
    """Such a body passes through equilibria, and is treated as in statics.

    A jump sets it ringing, but in a long step the least damping would stop that. In time it takes thousands.
    """

    def __init__(
        self, body: Body, timing: Timing, end: float, estimator: ErrorEstimator, kept: PathState
    ) -> None:
        self._body, self._system, self._end, self._estimator = body, body.system, end, estimator
        self._kept = kept
        self._allow_unstable, self._negligible = timing.allow_unstable, (5 * timing.tolerance) ** 2

    @property
    def shortest_static(self) -> float:
        return _LONG * self._estimator.response_time

    def advance(self, state: State, t: float, dt: float) -> State | None:
        """A static step, if friction holds the body and inertia cannot matter. v is the mean velocity."""
        system, contact = self._system, self._system.contact
        if system.foundation.damping is not None or not (contact and contact.is_rough_and_driven):
            return None
        if min(dt, state.dt) < self.shortest_static or not self._is_held(state):
            return None
        try:
            new = self._equilibria.take_step(state, t, dt, creeps=system.operators.has_history)
        except RunError:
            return None
        v = state.v if new.event else (new.u - state.u) / dt
        return new if self._is_held(new := new.replace(v=v, creep_rate=v, earlier=())) else None

    def review(self, step: Step, new: State, contact: ContactStep | None) -> State:
        """Let an implicit step buckle or snap. The scheme then starts afresh, at the velocity that it had."""
        system, implicit, length = self._system, self._body.implicit, step.dt / self._estimator.response_time
        if length < _SLOW or implicit.jacobian.is_viscous:
            return new
        if not (self._allow_unstable or system.is_rough or self._is_stable(step)):
            new = buckled(implicit, step, new, contact, f"t = {step.t:.4g}")
        new = snapped(implicit, step.now, new)
        if new.event == "snaps" and length < _LONG:
            raise StepFailure("the body jumps within this step")
        return new.replace(v=step.now.v, creep_rate=step.now.v, earlier=()) if new.event else new

    def _is_stable(self, step: Step) -> bool:
        """The test costs more than the step. It waits for the end, unless the compliance is changing."""
        linear, before = self._body.implicit.linear, self._kept.compliance
        self._kept.compliance = compliance(linear)
        is_steady = 0.6 * before < self._kept.compliance < 1.15 * before
        return (is_steady and step.t < self._end) or is_stable(linear)

    def _is_held(self, state: State) -> bool:
        system = self._system
        assert system.contact is not None
        kinetic = system.vectors.dot(state.v, state.v, system.model.mass) / 2
        strain = system.comm.allreduce(system.measure(state).strain)
        return system.contact.has_friction_in(state) and kinetic <= self._negligible * strain

    @cached_property
    def _equilibria(self) -> Equilibria:
        equilibria = Equilibria(
            self._system, self._body.solver, allow_unstable=self._allow_unstable, locates_jumps=False
        )
        equilibria.span = self._end
        return equilibria
