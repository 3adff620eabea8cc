"""The public face of the time loop."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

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
from elastodyn.schemes import Scheme
from elastodyn.solvers.options import Solver
from elastodyn.solvers.spectrum import Spectrum
from elastodyn.stepping.stability import stable_step
from elastodyn.stepping.timing import OPTION_DEFAULTS, resolve_timing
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
        scheme: str | Scheme | type[Scheme] | None = None,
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
        self.problem, self.scheme, self.solver = problem, timing.name, solver or Solver()
        self.frames = require_count("frames", frames, at_most=MAX_FRAMES)
        self.probes, self.output = dict(probes or {}), output or Output()

        if not timing.is_static or problem.body_force is not None:
            for material in problem.materials.values():
                require_density(material)

        self._warnings: list[str] = []
        self._before: tuple[Snapshot, dict[str, Any], dict[str, np.ndarray]] | None = None
        with recording(self._warnings), stopping_together(problem.domain.mesh.comm):
            operators = make_operators(
                Model(problem, is_stabilised=timing.is_auto or timing.is_static),
                self.solver.kernels,
                self.solver.rtol,
            )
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
        self._run(observers, may_steer=bool(observers))
        return self.history

    def step(self, dt: float | None = None) -> Row:
        """Take one step, or advance by `dt` in as many as that needs. Returns the new `row`."""
        loop = self._loop
        if dt is not None:
            require_number("dt", dt, above=1e-12 * self.t)
        if self.t >= self.end:
            raise InputError(
                f"the simulation has reached its end, t = {self.end:g}. Raise simulation.end to go on"
            )
        until = math.inf if dt is None else self.t + dt
        # A sum of equal increments misses the end by round-off.
        until = loop.end if dt and until > loop.end - 1e-6 * dt else until
        self._run((), may_steer=True, until=until, most=1 if dt is None else math.inf, can_undo=True)
        return self.row

    def undo(self) -> None:
        """Go back to where the last call of `step` began, even if it failed. Constants keep their values."""
        if self._before is None:
            raise InputError("there is no step to undo: undo() takes back the last call of step(), once")
        (snapshot, self._loop.notes, self._loop.diagnostics.outputs.peaks), self._before = self._before, None
        with uninterrupted(self._loop.system.comm):
            self._loop.resume(snapshot)
        self._monitor.forget_later_states()

    def _run(
        self,
        observers: Sequence[Callable[["Simulation"], None]],
        may_steer: bool,
        until: float = math.inf,
        most: float = math.inf,
        can_undo: bool = False,
    ) -> None:
        loop, monitor, self._before = self._loop, self._monitor, None

        def observe() -> None:
            loop.diagnostics.outputs.accept()
            monitor.see_state()
            for observer in observers:
                with collectively(loop.system.comm):
                    observer(self)
            monitor.require_accuracy()
            monitor.follow_changes()

        with recording(self._warnings), stopping_together(loop.system.comm):
            if not monitor.begin():
                return
            loop.begin(observe)
            if can_undo:
                self._before = loop.now, copy.deepcopy(loop.notes), loop.diagnostics.outputs.peaks
            loop.run(observe, is_observed=may_steer, until=until, most=most, further_advice=monitor.advice)
            if loop.t >= loop.end:
                monitor.finish()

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
        model, state = self._loop.system.model, self._now.state
        return model.scalars.function(model.true_pressure(state.u, state.p), "pressure")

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

        For `auto` it is that of FEBDF2 with no mass scaling.
        """
        loop = self._loop
        if loop.timing.scheme.is_implicit:
            return math.inf
        with uninterrupted(loop.system.comm):
            return stable_step(loop.body, loop.timing.scheme, Spectrum(loop.system), self._now.state)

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
