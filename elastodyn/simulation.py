"""The public face of the time loop."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from elastodyn.analyses.timing import OPTION_DEFAULTS, resolve_timing
from elastodyn.checks.monitor import Monitor
from elastodyn.errors import InputError, require_count, require_number
from elastodyn.fem.model import Model
from elastodyn.loop.diagnostics import Row
from elastodyn.loop.loop import Loop, Snapshot
from elastodyn.loop.requests import Output
from elastodyn.mechanics.material import require_density
from elastodyn.operators import make_operators
from elastodyn.plumbing.interrupts import stopping_together, uninterrupted
from elastodyn.plumbing.notices import recording, warn
from elastodyn.plumbing.parallel import collectively
from elastodyn.problem import Problem
from elastodyn.solvers.options import Solver
from elastodyn.solvers.spectrum import Spectrum
from elastodyn.stepping.controller import Limit
from elastodyn.system.system import System

MAX_FRAMES = 10_000
_READ_ONCE = {
    "problem",
    "step",
    "scheme",
    "frames",
    "probes",
    "output",
    "solver",
    "allow_inaccurate",
    *OPTION_DEFAULTS,
}


class Simulation:
    """A problem, a scheme and the solution so far.

    `step` is a number or "auto". The run is divided into `frames` equal intervals, whose ends the
    automatic step lands on. `probes` maps names to points of the undeformed body. `output` asks for
    further results. The `options` are the other keys of [time] in docs/case-file.md.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        end: float | None = None,
        step: float | str = "auto",
        scheme: str | None = None,
        frames: int = 20,
        probes: Mapping[str, Sequence[float]] | None = None,
        solver: Solver | None = None,
        output: Output | None = None,
        **options: Any,
    ) -> None:
        timing = resolve_timing(scheme=scheme, end=end, step=step, **options)
        for name, value, kind in (
            ("problem", problem, Problem),
            ("solver", solver or Solver(), Solver),
            ("probes", probes or {}, Mapping),
            ("output", output or Output(), Output),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {value!r:.80}")
        self.problem, self.scheme, self.solver = problem, timing.scheme, solver or Solver()
        self.frames = require_count("frames", frames, at_most=MAX_FRAMES)
        self.probes, self.output = dict(probes or {}), output or Output()

        if timing.scheme != "static" or problem.body_force is not None:
            for material in problem.materials.values():
                require_density(material)

        self._warnings: list[str] = []
        with recording(self._warnings), stopping_together(problem.domain.mesh.comm):
            operators = make_operators(Model(problem), self.solver.kernels, self.solver.rtol)
            if operators.fallback:
                warn(f"the assembled kernels run, because {operators.fallback}")
            self._loop = Loop(System(operators), timing, self.solver, self.frames, self.probes)
            self._loop.diagnostics.add(self.output)
            self._monitor = Monitor(self._loop, self.solver, self._warnings)

    def __setattr__(self, name: str, value: object) -> None:
        if name in _READ_ONCE and "_loop" in vars(self):
            raise InputError(f"{name} cannot change once a Simulation is made: make a new one")
        super().__setattr__(name, value)

    def run(self, *observers: Callable[["Simulation"], None]) -> dict[str, np.ndarray]:
        """Step to the end and return the history. Observers see the first state and every later one."""
        return self._run(observers, may_steer=bool(observers))

    def _run(
        self, observers: Sequence[Callable[["Simulation"], None]], may_steer: bool
    ) -> dict[str, np.ndarray]:
        def observe() -> None:
            self._loop.diagnostics.outputs.accept()
            self._monitor.see_state()
            for observer in observers:
                with collectively(self._loop.system.comm):
                    observer(self)
            self._monitor.require_accuracy()
            self._monitor.follow_changes()

        with recording(self._warnings), stopping_together(self._loop.system.comm):
            if self._monitor.begin():
                self._loop.run(observe, is_observed=may_steer)
                self._monitor.finish()
        return self.history

    @property
    def t(self) -> float:
        return self._now.state.t

    @property
    def end(self) -> float:
        return self._loop.end

    @end.setter
    def end(self, end: float) -> None:
        self._loop.end = end if end == math.inf else require_number("end", end, at_least=0, at_most=1e30)

    @property
    def row(self) -> Row:
        """The history's latest row."""
        return self._now.row

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of history.csv, for the states that this object has run through."""
        return self._loop.history

    @property
    def displacement(self) -> dolfinx.fem.Function:
        """A copy of the present displacement; likewise `velocity` and `pressure`."""
        return self._loop.system.vectors.function(self._now.state.u, "displacement")

    @property
    def velocity(self) -> dolfinx.fem.Function:
        return self._loop.system.vectors.function(self._now.state.v, "velocity")

    @property
    def pressure(self) -> dolfinx.fem.Function:
        """Positive in tension: the stress is P_dev + pH."""
        return self._loop.system.scalars.function(self._now.state.p, "pressure")

    @property
    def dx(self) -> ufl.Measure:
        """The UFL measure with the solver's own quadrature rule."""
        return self._loop.system.model.dx

    @property
    def is_frame(self) -> bool:
        """Whether the present state is the first at or after one of the frame times."""
        with recording(self._warnings):
            return self._loop.is_frame

    @property
    def summary(self) -> dict[str, object]:
        """The figures of run.json."""
        with recording(self._warnings):
            return self._loop.summary | self._monitor.summary

    def stable_step(self) -> float:
        """The scheme's stability limit in the present state: infinite for the implicit schemes.

        For `auto` it is that of FEBDF2 with no cell treated.
        """
        loop = self._loop
        if loop.scheme.is_implicit:
            return math.inf
        with uninterrupted(loop.system.comm):
            return Limit(loop.scheme, Spectrum(loop.system)).at(self._now.state)

    @property
    def _now(self) -> Snapshot:
        # The first state is found on first use, which may warn.
        with recording(self._warnings):
            return self._loop.now


def warnings_of(simulation: Simulation) -> list[str]:
    """The list that `notices.recording` needs, for layers that warn about a simulation. Not public."""
    return simulation._warnings


def run_observed(
    simulation: Simulation, observers: Sequence[Callable[[Simulation], None]], *, may_steer: bool
) -> None:
    """`run`, for layers whose own observers change no load, and so need not shorten the steps. Not public."""
    simulation._run(observers, may_steer)


def loop_of(simulation: Simulation) -> Loop:
    """The loop behind a simulation, for the layers that record it and report on it. Not public."""
    return simulation._loop
