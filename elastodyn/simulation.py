"""The public face of the time loop."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from elastodyn.discrete.model import Model
from elastodyn.discrete.system import System
from elastodyn.errors import InputError, require_count
from elastodyn.loop.diagnostics import Row
from elastodyn.loop.loop import Loop
from elastodyn.operators import make_operators
from elastodyn.plumbing.parallel import collectively
from elastodyn.problem import Problem
from elastodyn.schemes.control import Limit
from elastodyn.schemes.timing import resolve_timing
from elastodyn.solvers.options import Solver
from elastodyn.solvers.spectrum import Spectrum

MAX_FRAMES = 10_000


class Simulation:
    """A problem, a scheme and the solution so far.

    `step` is a number or "auto". The run is divided into `frames` equal intervals, whose ends the
    automatic step lands on. `probes` maps names to points of the undeformed body. The `options`
    belong to particular schemes: see [time] in docs/case-file.md.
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
        **options: Any,
    ) -> None:
        timing = resolve_timing(scheme=scheme, end=end, step=step, **options)
        for name, value, kind in (
            ("problem", problem, Problem),
            ("solver", solver or Solver(), Solver),
            ("probes", probes or {}, Mapping),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {value!r:.80}")
        self.problem, self.scheme, self.solver = problem, timing.scheme, solver or Solver()
        self.frames = require_count("frames", frames, at_most=MAX_FRAMES)
        self.probes = dict(probes or {})

        operators = make_operators(Model(problem), self.solver.kernels, self.solver.rtol)
        if operators.fallback:
            warnings.warn(f"the assembled kernels run, because {operators.fallback}", stacklevel=2)
        self._loop = Loop(System(operators), timing, self.solver, self.frames, self.probes)

    def run(self, *observers: Callable[["Simulation"], None]) -> dict[str, np.ndarray]:
        """Step to the end and return the history. Observers see the first state and every later one."""

        def observe() -> None:
            for observer in observers:
                with collectively(self._loop.system.comm):
                    observer(self)

        self._loop.run(observe)
        return self.history

    @property
    def t(self) -> float:
        return self._loop.t

    @property
    def end(self) -> float:
        return self._loop.end

    @end.setter
    def end(self, end: float) -> None:
        self._loop.end = end

    @property
    def row(self) -> Row:
        """The history's latest row."""
        return self._loop.now.row

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of history.csv, for the states that this object has run through."""
        return self._loop.history

    @property
    def displacement(self) -> dolfinx.fem.Function:
        """A copy of the present displacement; likewise `velocity` and `pressure`."""
        return self._loop.system.vectors.function(self._loop.now.state.u, "displacement")

    @property
    def velocity(self) -> dolfinx.fem.Function:
        return self._loop.system.vectors.function(self._loop.now.state.v, "velocity")

    @property
    def pressure(self) -> dolfinx.fem.Function:
        """Positive in tension: the stress is P_dev + pH."""
        return self._loop.system.scalars.function(self._loop.now.state.p, "pressure")

    @property
    def dx(self) -> ufl.Measure:
        """The UFL measure with the solver's own quadrature rule."""
        return self._loop.system.model.dx

    @property
    def is_frame(self) -> bool:
        """Whether the present state is the first at or after one of the frame times."""
        return self._loop.is_frame

    @property
    def summary(self) -> dict[str, object]:
        """The figures of run.json."""
        return self._loop.summary

    def stable_step(self) -> float:
        """The scheme's stability limit in the present state: infinite for the implicit schemes."""
        loop = self._loop
        if loop.scheme.is_implicit:
            return math.inf
        return Limit(loop.scheme, Spectrum(loop.system)).at(loop.now.state)


def loop_of(simulation: Simulation) -> Loop:
    """The loop behind a simulation, for the layers that record it and report on it. Not public."""
    return simulation._loop
