"""Taking steps from the start to the end."""

import math
import time
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from elastodyn.analyses.timing import Timing
from elastodyn.errors import RunError, StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.loop.diagnostics import Diagnostics, Row
from elastodyn.plumbing.interrupts import uninterrupted
from elastodyn.schemes import SCHEMES
from elastodyn.schemes.controls import load_schedule, step_control
from elastodyn.schemes.remembering import Remembering
from elastodyn.solvers.options import Solver
from elastodyn.solvers.spectrum import Spectrum
from elastodyn.stepping.controller import Limit, StepControl, evenly
from elastodyn.stepping.relaxation import RelaxationError
from elastodyn.stepping.substeps import substeps
from elastodyn.system.state import State
from elastodyn.system.system import System

# The first steps compile kernels and build the preconditioner.
_UNTIMED_STEPS = 5


@dataclass(frozen=True)
class Snapshot:
    """All that the loop needs to go on from where it stopped."""

    state: State
    row: Row
    control: dict[str, Any]
    """The step control's memory, and the loop's notes."""
    mode: Vector | None
    projected_energy: float


class Loop:
    """A system, its scheme and step control, and the history so far. It knows no files."""

    def __init__(
        self,
        system: System,
        timing: Timing,
        solver: Solver,
        frames: int,
        probes: Mapping[str, Sequence[float]],
    ) -> None:
        self.system, self.timing, self.frames, self.probes = system, timing, frames, probes
        self.scheme = SCHEMES[timing.scheme](system, solver, **timing.options)
        self._stepper = Remembering(self.scheme, timing.scheme)
        self.diagnostics = Diagnostics(self.scheme, probes)
        self.limit = Limit(self.scheme, Spectrum(system))
        self._end: float
        self.control: StepControl
        self._plan_until(timing.end)
        self.columns: dict[str, array[float]] = {}
        """The history of the states that this object has run through."""
        self.notes: dict[str, Any] = {}
        """JSON values that observers keep across restarts."""
        self._seconds, self._timed_steps = 0.0, 0

    @cached_property
    def now(self) -> Snapshot:
        try:
            with uninterrupted(self.system.comm):
                state, removed = self._stepper.initial_state(self.control)
        except StepFailure as failure:
            raise RunError(f"the run failed at t = 0: {failure}. {failure.cure}") from None
        return Snapshot(state, self.diagnostics.row(0, state, None), self._memory(), None, removed)

    @property
    def end(self) -> float:
        return self._end

    @end.setter
    def end(self, end: float) -> None:
        if not self._end < end < math.inf:
            self._end = end
            return
        memory = self.control.memory
        self._plan_until(end)
        self.control.memory.update(memory)
        if "now" in vars(self):
            self.control.resume(self.now.state)

    @property
    def t(self) -> float:
        return self.now.state.t

    @property
    def history(self) -> dict[str, np.ndarray]:
        return {name: np.array(values) for name, values in self.columns.items()}

    @property
    def is_frame(self) -> bool:
        """Whether the present state is the first at or after one of the frame times."""
        t, dt = self.t, self.now.row["dt"]
        return self.frames > 0 and (not dt or self._frames_by(t) > self._frames_by(t - dt))

    @property
    def summary(self) -> dict[str, object]:
        system = self.system
        return {
            "scheme": self.timing.scheme,
            "ranks": system.comm.size,
            "cells": system.model.mesh.topology.index_map(system.model.dim).size_global,
            "unknowns": system.vectors.total + system.scalars.total,
            "steps": int(self.now.row["step"]),
            "t": self.t,
            "amg": self.scheme.amg,
            "kernels": system.operators.name,
            "fallback": system.operators.fallback,
            "projected_energy": self.now.projected_energy,
            "seconds_per_step": self._seconds / self._timed_steps if self._timed_steps else None,
            "time_error": self.control.time_error,
            **self.control.summary(),
        }

    def run(self, observe: Callable[[], None], *, is_observed: bool = False) -> None:
        """Step to the end. `observe` is called at the first state and at every later one.

        `is_observed` says that it runs the user's code, which may change the loads.
        """
        self.control.may_be_steered = is_observed and self.schedule.can_be_steered
        if not self.columns:
            with uninterrupted(self.system.comm):
                self._accept(self.now)
                observe()
        taken = 0
        while self.t < self.end:
            started = time.perf_counter()
            with uninterrupted(self.system.comm):
                self.step()
                observe()
            taken += 1
            if taken > _UNTIMED_STEPS:
                self._seconds += time.perf_counter() - started
                self._timed_steps += 1

    def step(self) -> None:
        """Take one step, again and differently for as long as the control asks."""
        now = self.now
        while True:
            start, t, dt = self._propose(now)
            try:
                state, row = self._advance(now, start, t, dt)
                self._require_room(state, int(row["step"]))
                whole = _after(state, dt)
                if self._relaxation and not self._relaxation.accepts(start, whole):
                    continue
                kept = self.control.review(start, whole, now.row["min_j"], row["min_j"])
                if kept is not None:
                    break
            except StepFailure as failure:
                if not self.control.retry(now.state, dt):
                    cures = failure.cure, self.control.advice(now.state, dt), self._barrier_advice()
                    advice = " ".join(filter(None, cures))
                    raise RunError(f"the run failed at t = {now.state.t:g}: {failure}. {advice}") from None
        self.control.accept(start, kept, row["dissipation"] - now.row["dissipation"])
        self._accept(
            Snapshot(
                _after(kept, state.dt), row, self._memory(), self.limit.spectrum.mode, now.projected_energy
            )
        )

    def _advance(self, now: Snapshot, start: State, t: float, dt: float) -> tuple[State, Row]:
        """The state and the row at the end of a step. Its substeps leave no rows of their own."""
        old, row, iterations = now.state, now.row, 0
        # A load that has jumped did all of the first substep's work with its new value.
        has_jumped = start is not old and self.timing.scheme != "static"
        parts = [(t, dt, False)] if self.timing.scheme == "static" else substeps(self.schedule, start, t, dt)
        for end, length, is_afresh in parts:
            start = self._stepper.advance(replace(start, dt=0.0) if is_afresh else start, end, length)
            before = replace(old, load=start.load) if has_jumped else old
            row = self.diagnostics.row(int(now.row["step"]) + 1, start, (before, row))
            self._require_sound(row)
            old, has_jumped, iterations = start, False, iterations + start.iterations
        return start, row | {"dt": dt, "iterations": iterations}

    def resume(self, snapshot: Snapshot) -> None:
        self.control.memory.update(snapshot.control)
        self.notes.update(self.control.memory.pop("notes", {}))
        self.limit.spectrum.mode = snapshot.mode
        self.control.resume(snapshot.state)
        self._accept(replace(snapshot, control=self._memory()))

    def _plan_until(self, end: float) -> None:
        self._end = end
        self.schedule = load_schedule(self.scheme, end)
        timing = self.timing
        has_end = timing.has_end or end > timing.end
        self.control = step_control(self.limit, self.schedule, timing.step, end, self.frames, has_end=has_end)
        self._relaxation = None
        if self.system.operators.has_history and self.control.lands_on_frames:
            self._relaxation = RelaxationError(self.scheme, self.schedule, self.control)

    def _propose(self, now: Snapshot) -> tuple[State, float, float]:
        """The state to start from, and the control's next time and step, shortened where need be."""
        state, stop, schedule = now.state, self._next_stop(), self.schedule
        # The control knows whole steps, and nothing of their substeps.
        t, dt = self.control.propose(_after(state, now.row["dt"]), stop, now.row["min_j"])
        if not ((schedule or self._relaxation) and self.control.lands_on_frames):
            return state, t, dt
        longest = min(dt, schedule.longest(state.t), self._relaxation.longest if self._relaxation else dt)
        landing = schedule.stop(state.t, longest, stop)
        if longest < dt or landing < stop:
            t, dt = evenly(state.t, landing, longest)
        # What came before a jump says nothing of what follows it, so the scheme starts afresh.
        return replace(state, dt=0.0) if schedule.jumps_at(state.t) else state, t, dt

    def _memory(self) -> dict[str, Any]:
        # The notes are not copied, so that a checkpoint has what observers add after the step.
        return {**self.control.memory, "notes": self.notes}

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

    def _barrier_advice(self) -> str:
        if (least := self.now.row["min_j"]) > 0.5:
            return ""
        has_barrier = any(part.material.barrier for part in self.system.model.parts)
        cure = "a larger material.barrier" if has_barrier else "material.barrier = 5"
        return f"J had fallen to {least:.2g} at a point, which {cure} resists."

    def _next_stop(self) -> float:
        if not self.frames or not self.control.lands_on_frames:
            return self.end
        following = self._frames_by(self.t) + 1
        return self.end if following >= self.frames else self.end * following / self.frames

    def _frames_by(self, t: float) -> int:
        return math.floor(t / self.end * self.frames + 1e-9)

    def _accept(self, snapshot: Snapshot) -> None:
        self.now = snapshot
        for name, value in snapshot.row.items():
            self.columns.setdefault(name, array("d")).append(value)


def _after(state: State, dt: float) -> State:
    """The state, as if a step of `dt` had led to it."""
    return state if state.dt == dt else replace(state, dt=dt)
