"""The kind of step that `auto` takes: FEBDF2, FEBDF2 with selective mass scaling, or implicit BDF2."""

import math
from abc import ABC, abstractmethod

from elastodyn.body.body import Body
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.schemes import FEBDF2
from elastodyn.solvers.linear import prefers_factors, unknowns
from elastodyn.state import State
from elastodyn.stepping.auto_record import note_step
from elastodyn.stepping.control_state import ControlState
from elastodyn.stepping.controller import Limiter
from elastodyn.stepping.mass_scaling import CellFrequencies
from elastodyn.stepping.stability import Stability, require_gradual
from elastodyn.stepping.timing import Timing

_LARGEST_RINGING = 0.02


def implicit_step_cost(body: Body, is_inexact: bool = False) -> float:
    """Roughly how many steps of FEBDF2 take as long as one implicit step. The same on any ranks."""
    if not prefers_factors(body.system, body.solver):
        return 30.0 if is_inexact else 100.0
    # Per unknown, a factorisation costs about N in three dimensions and √N in two.
    size = unknowns(body.system)
    factorisation = 20 + (size / 100 if body.system.model.dim == 3 else math.sqrt(size) / 3)
    return 10 + factorisation * (3 if body.solver.newton == "assembled" else 0.5)


class Method(Limiter, ABC):
    """Sets the body's mass scaling and `AutoState.is_implicit`, and keeps the record of both."""

    def __init__(
        self,
        body: Body,
        timing: Timing,
        control: ControlState,
        stability: Stability,
        *,
        is_inexact: bool = False,
    ) -> None:
        self._body, self._system, self._timing, self._stability = body, body.system, timing, stability
        self._control, self._kept, self._limits = control, control.auto, control.stability
        self._critical, self._implicit_cost = FEBDF2.stability_limit, implicit_step_cost(body, is_inexact)
        # The fastest waves of mass-scaled cells are artificial, so their damping near the limit does no harm.
        self._plain_safety, self._scaled_safety = stability.safety, timing.safety or 0.75
        self._is_starting = False

    def plain_step(self) -> float:
        """The stable step with no mass scaling, as of the last survey if there is some."""
        return self._plain_safety * (
            self._kept.plain_limit if self._body.added_inertia else self._limits.limit
        )

    def resolved_step(self) -> float:
        """That of the fastest waves which the mesh resolves. A few slivers resolve none of their own."""
        return self.plain_step() * max(1.0, self._kept.spread / 2)

    def start(self, state: State) -> None:
        self.resume(state)
        self._measure_limit(state)
        self._is_starting = True
        self._choose_first(state)
        self._is_starting = False

    @abstractmethod
    def _choose_first(self, state: State) -> None: ...

    def resume(self, state: State) -> None:
        scaling, present = self._kept.scaling, self._body.added_inertia
        if present is None or present.weights is not scaling:
            present = None if scaling is None else AddedInertia(self._system.model, scaling)
        self._use(present)

    def accept(self, old: State, new: State, dissipation: float) -> None:
        cells = self._body.added_inertia.cell_count if self._body.added_inertia else 0
        note_step(
            self._kept, old.t, new.t, cells, self._plain_safety * self._limits.limit / self.plain_step()
        )

    def _frequencies(self, state: State) -> CellFrequencies:
        """Also follows the plain limit, which only a body with no mass scaling shows directly."""
        self._system.model.time.move_to(state.t)
        cells, kept, limit = CellFrequencies(self._system, state), self._kept, self._limits.limit
        if self._body.added_inertia is None:
            kept.calibration = limit * cells.highest
        kept.plain_limit = kept.calibration / cells.highest if cells.highest else limit
        kept.spread = cells.highest / cells.typical if cells.highest else 1.0
        return cells

    def _scale(self, cells: CellFrequencies, level: float, state: State) -> None:
        self._use(inertia := cells.inertia(level))
        self._limits.mode = None
        if inertia and self._is_starting and cells.ringing_strain(level) > _LARGEST_RINGING:
            # A velocity that jumps across a thin cell, as beside a clamp, would carry its added inertia on
            # until it inverted. Give the heavier body the same momentum instead.
            state.v[:] -= self._system.step_matrix(0, 0, inertia)[1].apply((1, inertia.multiply(state.v)))
        self._measure_limit(state)

    def _measure_limit(self, state: State) -> None:
        self._stability.renew(state)
        self._limits.cap = self._limits.limit

    def _use(self, inertia: AddedInertia | None) -> None:
        self._body.added_inertia, self._kept.scaling = inertia, inertia.weights if inertia else None
        self._stability.safety = self._scaled_safety if inertia else self._plain_safety
        self._stability.spectrum.use(
            self._system.step_matrix(0, 0, inertia)[1] if inertia else self._system.inverse_mass
        )

    def _energies(self, state: State) -> tuple[float, float]:
        """The kinetic energy of the added inertia, and the true one."""
        added, kinetic = (
            self._body.added_inertia,
            self._system.vectors.dot(state.v, state.v, self._system.model.mass),
        )
        return added.energy(state.v) if added else 0.0, kinetic / 2

    def _note_energies(self, added: float, kinetic: float) -> None:
        kept = self._kept
        kept.peak_added, kept.peak_kinetic = max(kept.peak_added, added), max(kept.peak_kinetic, kinetic)


class FixedStepMethod(Method):
    """Scales the mass of as many cells as make the user's `step` stable.

    The steps turn implicit for good if that is cheaper, or if mass scaling would add more than their error.
    """

    @property
    def step(self) -> float:
        return self._timing.step or math.inf

    def _choose_first(self, state: State) -> None:
        self._stabilise(state)

    def resume(self, state: State) -> None:
        kept = self._kept
        if kept.fixed_step != self.step:
            kept.fixed_step, kept.scaling, kept.is_implicit, self._limits.wait = self.step, None, False, 0
        super().resume(state)

    def update(self, state: State) -> None:
        kept = self._kept
        if not kept.is_implicit:
            self._stability.update(state)
            if self._limits.waited == 1:
                self._stabilise(state)
        kept.is_implicit = (
            kept.is_implicit or self._body.viscous_costs(state, self.step).least() > self._implicit_cost
        )

    def review(self, old: State, new: State) -> bool:
        kept = self._kept
        if self._body.added_inertia and not kept.is_implicit:
            require_gradual(old, new)
            (added, kinetic), change = self._energies(new), new.v - old.v
            peak = max(kept.peak_kinetic, kinetic)
            jolt = max(kept.peak_jolt, self._system.vectors.dot(change, change, self._system.model.mass) / 2)
            # jolt/peak is (ωΔt)² of the motion, which BDF2's own error is proportional to.
            if added > max(self._timing.tolerance * peak, min(10 * jolt, 0.2 * peak)):
                kept.is_implicit = True
                return False
            kept.peak_jolt = jolt
            self._note_energies(added, kinetic)
        return True

    def retry(self, dt: float) -> bool:
        was_implicit, self._kept.is_implicit = self._kept.is_implicit, True
        return not was_implicit

    def _stabilise(self, state: State) -> None:
        level = self._critical / self.step
        for _ in range(4):
            if self.step <= 0.85 * self._limits.limit:
                return
            cells = self._frequencies(state)
            level = min(level, 0.8 * cells.highest)
            if cells.at(level).cost > self._implicit_cost:
                break
            self._scale(cells, level, state)
            level *= 0.7
        self._kept.is_implicit = self.step > 0.85 * self._limits.limit
