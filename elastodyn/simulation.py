"""The time loop."""

import math
import time
import warnings
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

from elastodyn.diagnostics import Diagnostics, Row
from elastodyn.errors import InputError, RunError, StepFailure, require_choice, require_count, require_number
from elastodyn.operators.system import System
from elastodyn.operators.vectors import Vector
from elastodyn.parallel import collectively
from elastodyn.problem import Problem
from elastodyn.schemes import SCHEMES
from elastodyn.schemes.base import SchemeOptions
from elastodyn.schemes.control import FixedSteps, Limit, LoadSteps, StableSteps, StepControl
from elastodyn.schemes.initial import initial_state
from elastodyn.schemes.state import State
from elastodyn.schemes.static import Static
from elastodyn.solvers.options import Solver
from elastodyn.solvers.spectrum import Spectrum

MAX_FRAMES = 10_000
# The first steps compile kernels and build the preconditioner.
_UNTIMED_STEPS = 5


def check_timing(
    *, scheme: str, step: float | str, end: float | None = None, **options: Any
) -> tuple[float, float | None, SchemeOptions]:
    """The end time, the fixed step if there is one, and the scheme's options."""
    require_choice("scheme", scheme, SCHEMES)
    if end is None and scheme != "static":
        raise InputError("end is missing: only the static scheme needs no end time")
    if isinstance(step, str) and step != "auto":
        raise InputError(f'step must be a number or "auto", not {step!r:.80}')
    end = 1.0 if end is None else require_number("end", end, above=0)
    fixed = None if step == "auto" else require_number("step", step, above=0)
    if fixed is not None and fixed < 1e-9 * end:
        raise InputError(
            f"step is so small that the run would take {end / fixed:.1g} steps; the limit is 1e9"
        )
    return end, fixed, SchemeOptions(**options)


@dataclass(frozen=True)
class Snapshot:
    """All that the loop needs to go on from where it stopped."""

    state: State
    row: Row
    control: dict[str, float]
    mode: Vector | None
    projected_energy: float


class Simulation:
    """A problem, a scheme and the solution so far.

    `step` is a number or "auto". The run is divided into `frames` equal intervals, whose ends the
    automatic step lands on. `probes` maps names to points of the undeformed body. The remaining
    options belong to particular schemes: see docs/case-file.md.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        end: float | None = None,
        step: float | str = "auto",
        scheme: str = "febdf2",
        frames: int = 20,
        probes: Mapping[str, Sequence[float]] | None = None,
        solver: Solver | None = None,
        safety: float | None = None,
        constraint: str = "predicted",
        extrapolate_cofactor: bool = True,
        beta: float = 1.0,
        lumped_pressure: bool = False,
        rho_infinity: float = 0.5,
    ) -> None:
        self.end, fixed, options = check_timing(
            scheme=scheme,
            end=end,
            step=step,
            safety=safety,
            constraint=constraint,
            extrapolate_cofactor=extrapolate_cofactor,
            beta=beta,
            lumped_pressure=lumped_pressure,
            rho_infinity=rho_infinity,
        )
        for name, value, kind in (
            ("problem", problem, Problem),
            ("solver", solver or Solver(), Solver),
            ("probes", probes or {}, Mapping),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {value!r:.80}")
        self.problem, self.scheme, self.solver = problem, scheme, solver or Solver()
        self.frames = require_count("frames", frames, at_most=MAX_FRAMES)

        self._system = System(problem, self.solver.kernels)
        if self._system.fallback:
            warnings.warn(f"the assembled kernels run, because {self._system.fallback}", stacklevel=2)
        self._integrator = SCHEMES[scheme](self._system, self.solver, options)
        self.probes = dict(probes or {})
        self._diagnostics = Diagnostics(self._integrator, self.probes)
        self._limit = Limit(self._integrator, Spectrum(self._system))
        self._control: StepControl
        self._follows_loads = scheme == "static" and fixed is None and self._system.follows_time
        if isinstance(self._integrator, Static):
            self._integrator.ramp = None if self._system.follows_time else self.end
            self._control = LoadSteps(self.end, fixed)
        else:
            self._control = StableSteps(self._limit) if fixed is None else FixedSteps(fixed, self._limit)
        self._columns: dict[str, array[float]] = {}
        self._stopwatch = [0.0, 0]

    def run(self, *observers: Callable[["Simulation"], None]) -> dict[str, np.ndarray]:
        """Step to the end and return the history. Observers see the first state and every later one."""
        if not self._columns:
            self._accept(self._now)
            self._notify(observers)
        taken = 0
        while self.t < self.end:
            started = time.perf_counter()
            self._accept(self._advance())
            self._notify(observers)
            taken += 1
            if taken > _UNTIMED_STEPS:
                self._stopwatch[0] += time.perf_counter() - started
                self._stopwatch[1] += 1
        return self.history

    @property
    def t(self) -> float:
        return self._now.state.t

    @property
    def row(self) -> Row:
        """The history's latest row."""
        return self._now.row

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of history.csv, for the states that this object has run through."""
        return {name: np.array(values) for name, values in self._columns.items()}

    @property
    def displacement(self) -> dolfinx.fem.Function:
        """A copy of the present displacement; likewise `velocity` and `pressure`."""
        return self._system.vectors.function(self._now.state.u, "displacement")

    @property
    def velocity(self) -> dolfinx.fem.Function:
        return self._system.vectors.function(self._now.state.v, "velocity")

    @property
    def pressure(self) -> dolfinx.fem.Function:
        """Positive in tension: the stress is P_dev + pH."""
        return self._system.scalars.function(self._now.state.p, "pressure")

    @property
    def dx(self) -> ufl.Measure:
        """The UFL measure with the solver's own quadrature rule."""
        return self._system.model.dx

    @property
    def is_frame(self) -> bool:
        """Whether the present state is the first at or after one of the frame times."""
        state = self._now.state
        return self.frames > 0 and (
            not state.dt or self._frames_by(state.t) > self._frames_by(state.t - state.dt)
        )

    @property
    def summary(self) -> dict[str, object]:
        """The figures of run.json."""
        system, (seconds, steps) = self._system, self._stopwatch
        return {
            "scheme": self.scheme,
            "ranks": system.comm.size,
            "cells": system.model.mesh.topology.index_map(system.model.dim).size_global,
            "unknowns": system.vectors.total + system.scalars.total,
            "steps": int(self.row["step"]),
            "t": self.t,
            "amg": self._integrator.amg,
            "kernels": system.operators.name,
            "fallback": system.fallback,
            "projected_energy": self._now.projected_energy,
            "seconds_per_step": seconds / steps if steps else None,
        }

    def stable_step(self) -> float:
        """The scheme's stability limit in the present state: infinite for the implicit schemes."""
        if self._integrator.is_implicit:
            return math.inf
        return Limit(self._integrator, Spectrum(self._system)).at(self._now.state)

    @cached_property
    def _now(self) -> Snapshot:
        try:
            state, removed = initial_state(self._integrator)
        except StepFailure as failure:
            raise RunError(f"the run failed at t = 0: {failure}. {self._solver_advice(failure)}") from None
        return Snapshot(state, self._diagnostics.row(0, state, None), {}, None, removed)

    def _resume(self, snapshot: Snapshot) -> None:
        self._control.memory.update(snapshot.control)
        self._limit.spectrum.mode = snapshot.mode
        self._accept(snapshot)

    def _advance(self) -> Snapshot:
        now = self._now
        while True:
            t, dt = self._control.propose(now.state, self._next_stop(), now.row["min_j"])
            try:
                state = self._integrator.advance(now.state, t, dt)
                row = self._diagnostics.row(int(now.row["step"]) + 1, state, (now.state, now.row))
                self._check(row)
            except StepFailure as failure:
                if self._control.retry(now.state, dt):
                    continue
                advice = (
                    self._solver_advice(failure)
                    + self._control.advice(now.state, dt)
                    + self._barrier_advice()
                )
                raise RunError(f"the run failed at t = {now.state.t:g}: {failure}. {advice}") from None
            return Snapshot(
                state, row, dict(self._control.memory), self._limit.spectrum.mode, now.projected_energy
            )

    def _check(self, row: Row) -> None:
        if row["min_j"] <= 0:
            raise StepFailure(f"a cell turned inside out (J = {row['min_j']:.3g})")
        if not math.isfinite(row["energy"]):
            raise StepFailure("the energy is no longer finite")
        if row["min_j"] < 1e-3:
            raise StepFailure(f"J collapsed to {row['min_j']:.3g}")
        if isinstance(self._control, StableSteps) and row["min_j"] < 0.9 * self.row["min_j"]:
            # The stiffness has then outgrown the estimate that chose this step.
            raise StepFailure(f"J fell by more than a tenth in one step, to {row['min_j']:.3g}")
        if self._system.is_enclosed and abs(change := row["volume"] / self._system.model.volume - 1) > 0.01:
            raise RunError(
                f"the run failed at t = {row['t']:g}: the prescribed displacements change the volume of an "
                f"incompressible body by {change:.1%}. Leave part of the boundary free, or lower poisson"
            )

    def _barrier_advice(self) -> str:
        if self.row["min_j"] > 0.5:
            return ""
        has_barrier = any(part.material.barrier for part in self._system.model.parts)
        cure = "a larger material.barrier" if has_barrier else "material.barrier = 5"
        return f" J had fallen to {self.row['min_j']:.2g} at a point, which {cure} resists."

    def _solver_advice(self, failure: StepFailure) -> str:
        return "Check solver.rtol and any PETSc options. " if "converge" in str(failure) else ""

    def _next_stop(self) -> float:
        # Left to grow, automatic load steps would jump over whatever the loads do between frames.
        if not self.frames or not (isinstance(self._control, StableSteps) or self._follows_loads):
            return self.end
        following = self._frames_by(self.t) + 1
        return self.end if following >= self.frames else self.end * following / self.frames

    def _frames_by(self, t: float) -> int:
        return math.floor(t / self.end * self.frames + 1e-9)

    def _accept(self, snapshot: Snapshot) -> None:
        self._now = snapshot
        for name, value in snapshot.row.items():
            self._columns.setdefault(name, array("d")).append(value)

    def _notify(self, observers: Sequence[Callable[["Simulation"], None]]) -> None:
        for observer in observers:
            with collectively(self._system.comm):
                observer(self)
