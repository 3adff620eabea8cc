"""Taking steps from the start to the end."""

import math
import time
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from elastodyn.analyses.arc_length import ArcLength
from elastodyn.analyses.dynamics import Dynamics
from elastodyn.analyses.statics import Statics
from elastodyn.errors import FacesMeet, InputError, RunError, StepFailure
from elastodyn.loop.diagnostics import Diagnostics, Row
from elastodyn.plumbing.interrupts import uninterrupted
from elastodyn.solvers.options import Solver
from elastodyn.state import State
from elastodyn.stepping import auto_record
from elastodyn.stepping.control_state import ControlState
from elastodyn.stepping.limiters import frames_by
from elastodyn.stepping.timing import Timing
from elastodyn.system.system import System

# The first steps compile kernels and build the preconditioner.
_UNTIMED_STEPS = 5


@dataclass(frozen=True)
class Snapshot:
    """All that the loop needs to go on from where it stopped."""

    state: State
    row: Row
    control: ControlState
    projected_energy: float


class Loop:
    """An analysis, and the history so far. It knows no files."""

    def __init__(
        self,
        system: System,
        timing: Timing,
        solver: Solver,
        frames: int,
        probes: Mapping[str, Sequence[float]],
    ) -> None:
        self.system, self.timing, self.frames, self.probes = system, timing, frames, probes
        kind = ArcLength if timing.path == "arc-length" else Statics if timing.is_static else Dynamics
        self.analysis = kind(system, timing, solver, frames)
        self.body = self.analysis.body
        self.diagnostics = Diagnostics(self.analysis, probes)
        self.analysis.plan()
        self.columns: dict[str, array[float]] = {}
        """The history of the states that this object has run through."""
        self.notes: dict[str, Any] = {}
        """JSON values that observers keep across restarts."""
        self._seconds, self._timed_steps = 0.0, 0

    @cached_property
    def now(self) -> Snapshot:
        try:
            with uninterrupted(self.system.comm):
                state, removed = self.analysis.initial_state()
                state = self.system.cavities.loaded(state) if self.system.cavities else state
        except StepFailure as failure:
            raise RunError(f"the run failed at t = 0: {failure}. {failure.cure}") from None
        row = self.diagnostics.row(0, state, None) | self.analysis.columns(state)
        return Snapshot(state, row, self.analysis.control.copy(), removed)

    @property
    def end(self) -> float:
        return self.analysis.end

    @end.setter
    def end(self, end: float) -> None:
        is_later, self.analysis.end = self.end < end < math.inf, end
        if is_later:
            self.analysis.plan()
            if "now" in vars(self):
                self.analysis.resume(self.now.control, self.now.state)

    @property
    def t(self) -> float:
        return self.now.state.t

    @property
    def history(self) -> dict[str, np.ndarray]:
        return {name: np.array(values) for name, values in self.columns.items()}

    @property
    def is_frame(self) -> bool:
        """Whether the present state is the first at or after one of the frame times."""
        return self.frames > 0 and self.is_first_of(self.frames)

    def is_first_of(self, intervals: int) -> bool:
        """Likewise for the run divided into so many."""
        t, dt = self.t, self.now.row["dt"]
        return not dt or frames_by(t, self.end, intervals) > frames_by(t - dt, self.end, intervals)

    @property
    def summary(self) -> dict[str, object]:
        system = self.system
        return {
            "scheme": self.timing.name,
            "ranks": system.comm.size,
            "cells": system.model.mesh.topology.index_map(system.model.dim).size_global,
            "split": system.model.domain.split,
            "section": system.model.domain.section,
            "unknowns": system.vectors.total + system.scalars.total,
            "steps": int(self.now.row["step"]),
            "t": self.t,
            "amg": self.body.amg,
            "kernels": system.operators.name,
            "fallback": system.operators.fallback,
            "projected_energy": self.now.projected_energy,
            "seconds_per_step": self._seconds / self._timed_steps if self._timed_steps else None,
            "events": list(self.now.control.path.events),
            "time_error": self.analysis.time_error,
            **({"auto": auto_record.summary(self.now.control.auto)} if self.timing.is_auto else {}),
        }

    def run(
        self,
        observe: Callable[[], None],
        *,
        is_observed: bool,
        until: float = math.inf,
        most: float = math.inf,
        further_advice: Callable[[], str] = str,
    ) -> None:
        """Take steps to the end, but not past `until` and at `most` so many. `observe` sees each new state.

        `is_observed` says that the user's code runs between the steps, and may change the loads.
        `further_advice` joins the message of a failure.
        """
        self.analysis.schedule.is_steered = is_observed and self.analysis.schedule.can_be_steered
        taken = 0
        while self.t < min(self.end, until) and taken < most:
            started = time.perf_counter()
            with uninterrupted(self.system.comm):
                self.step(until, further_advice)
                observe()
            taken += 1
            if len(self.columns["t"]) > _UNTIMED_STEPS + 1:
                self._seconds += time.perf_counter() - started
                self._timed_steps += 1

    def begin(self, observe: Callable[[], None]) -> None:
        """Put the first state in the history, unless it is there."""
        if not self.columns:
            with uninterrupted(self.system.comm):
                self._accept(self.now)
                observe()

    def step(self, until: float = math.inf, further_advice: Callable[[], str] = str) -> None:
        """Take one step, again and differently for as long as the controller asks."""
        now, controller = self.now, self.analysis.controller
        # What came before a jump says nothing of what follows it, so the scheme starts afresh.
        has_jumped = self.timing.step is None and self.analysis.schedule.jumps_at(self.t)
        start = now.state.replace(dt=0.0) if has_jumped else now.state
        while True:
            # The controller knows whole steps, and nothing of their substeps.
            t, dt = controller.propose(_after(now.state, now.row["dt"]), min(self.end, until))
            try:
                state, row = self._advance(now, start, t, dt)
                self._require_room(state, int(row["step"]))
                if controller.review(start, whole := _after(state, dt)):
                    break
            except FacesMeet:
                self._take_up_contact(now)
                controller = self.analysis.controller
            except StepFailure as failure:
                if not controller.retry(dt):
                    cures = failure.cure, controller.advice(now.state, dt), further_advice()
                    advice = " ".join(filter(None, cures))
                    raise RunError(f"the run failed at t = {now.state.t:g}: {failure}. {advice}") from None
        controller.accept(start, whole, row["dissipation"] - now.row["dissipation"])
        self._accept(Snapshot(state, row, self.analysis.control.copy(), now.projected_energy))

    def resume(self, snapshot: Snapshot) -> None:
        """Go on from a snapshot. Any rows from its step on give way to its own."""
        if self.columns:
            for values in self.columns.values():
                del values[len(values) - 1 - int(self.now.row["step"] - snapshot.row["step"]) :]
        if self.system.contact and self.system.contact.awake:
            # A checkpoint may have brought faces into contact.
            self.analysis.plan()
        self.analysis.resume(snapshot.control, snapshot.state)
        self._accept(snapshot)

    def _advance(self, now: Snapshot, start: State, t: float, dt: float) -> tuple[State, Row]:
        """The state and the row at the end of a step. Its substeps leave no rows of their own."""
        old, row, iterations = now.state, now.row, 0
        # A load that has jumped did all of the first substep's work with its new value.
        has_jumped = start is not old and not self.timing.is_static
        for end, length, is_afresh in self.analysis.substeps(start, t, dt):
            if cavities := self.system.cavities:
                cavities.begin(length, row)
            start = self.analysis.advance(start.replace(dt=0.0) if is_afresh else start, end, length)
            start = cavities.loaded(start) if cavities else start
            before = old.replace(load=start.load) if has_jumped else old
            row = self.diagnostics.row(int(now.row["step"]) + 1, start, (before, row))
            self._require_sound(row)
            self.system.require_apart(old.u, start.u, end)
            old, has_jumped, iterations = start, False, iterations + start.iterations
        return start, row | {"dt": dt, "iterations": iterations} | self.analysis.columns(start)

    def _take_up_contact(self, now: Snapshot) -> None:
        try:
            self.analysis.plan()
        except InputError as error:
            raise RunError(
                f"the run failed at t = {now.state.t:g}: faces of the body meet, and {error}"
            ) from None
        self.analysis.resume(now.control, now.state)

    def _require_sound(self, row: Row) -> None:
        if row["min_j"] <= 0:
            raise StepFailure(f"a cell turned inside out (J = {row['min_j']:.3g})")
        if not math.isfinite(row["energy"]):
            raise StepFailure("the energy is no longer finite")
        if row["min_j"] < 1e-3:
            raise StepFailure(f"J collapsed to {row['min_j']:.3g}")

    def _require_room(self, state: State, step: int) -> None:
        """Refuse to go on once prescribed displacements squeeze an enclosed, incompressible piece."""
        system = self.system
        # It takes a pass over the cells, which would slow the cheap steps if all of them made it.
        is_due = state.t - self.t > 0.01 * self.end or step % 10 == 1 or state.t == self.end
        if not (system.null_space.count and is_due):
            return
        if abs(change := system.null_space.volume_change(system.operators.volume_strain(state.u))) > 0.01:
            raise RunError(
                f"the run failed at t = {state.t:g}: the prescribed displacements change the volume of an "
                f"incompressible body by {change:.1%}. Leave part of the boundary free, or lower poisson"
            )

    def _accept(self, snapshot: Snapshot) -> None:
        self.now = snapshot
        for name, value in snapshot.row.items():
            self.columns.setdefault(name, array("d")).append(value)


def _after(state: State, dt: float) -> State:
    """The state, as if a step of `dt` had led to it."""
    return state if state.dt == dt else state.replace(dt=dt)
