"""Taking a scheme's steps with materials that have memory."""

import dataclasses
import math
from functools import partial

from elastodyn.analyses.statics import Static
from elastodyn.body.start import initial_state
from elastodyn.body.viscosity import DISSIPATION, STRETCHES
from elastodyn.errors import InputError
from elastodyn.fem.added_inertia import cell_vector
from elastodyn.fem.history import FOREVER, History
from elastodyn.fem.vectors import Vector
from elastodyn.plumbing.notices import warn
from elastodyn.schemes.auto import Auto
from elastodyn.schemes.base import BDF, Scheme
from elastodyn.schemes.implicit import Implicit
from elastodyn.schemes.semi_implicit import FEBDF2, MSBDF2
from elastodyn.stepping.controller import StepControl
from elastodyn.system.state import State

PRELOAD = "preload"
"""The key of a state's memory for f_dev at the start, if the run starts from an equilibrium."""

# A sudden start takes this long, in units of 1/ω_max.
_INSTANT = 1e-6


class Remembering:
    """The scheme sees materials that answer as at the end of its step. Their new values go into its state.

    The old state keeps its own, so a step that is rejected leaves no trace.
    """

    def __init__(self, scheme: Scheme, name: str) -> None:
        self._scheme, self._system, self._operators = scheme, scheme.system, scheme.system.operators
        cure = 'Use "auto", "febdf2" or an implicit scheme'
        if self._operators.is_viscous and not isinstance(scheme, FEBDF2 | Implicit | Static):
            raise InputError(f"scheme {name!r} does not support material.viscosity. {cure}")
        if self._operators.has_history and isinstance(scheme, MSBDF2):
            raise InputError(f"scheme {name!r} does not support material.prony or internal variables. {cure}")

    def initial_state(self, control: StepControl) -> tuple[State, float]:
        """An equilibrium at t = 0 has lasted for ever. Any other displacement there is sudden."""
        scheme, system = self._scheme, self._system
        if not self._operators.has_history or self._is_timeless:
            return initial_state(scheme, control)
        is_relaxed = isinstance(scheme, Static) or system.model.problem.start_static
        history = History(FOREVER if is_relaxed else _INSTANT / scheme.frequency)
        with self._operators.using(history):
            state, removed = initial_state(scheme, control)
        if is_relaxed:
            preload = self._operators.force(state.u, system.scalars.zeros())
            state = dataclasses.replace(state, memory={**state.memory, PRELOAD: preload})
        return self._committed(state, history)[0], removed

    def advance(self, state: State, t: float, dt: float) -> State:
        scheme, operators, combine = self._scheme, self._operators, self._system.vectors.combine
        if not operators.has_history:
            return scheme.advance(state, t, dt)
        history = History(FOREVER if self._is_timeless else dt, state.u, state.variables)
        v, slope = self._velocity(state, dt)
        with operators.using(history._replace(v=v, v_slope=slope)):
            advance = partial(scheme.advance, state, t, dt)
            if operators.is_viscous and isinstance(scheme, FEBDF2) and not scheme.takes_implicit_steps:
                self._warn_of_factor(scheme, state, dt)
                new = scheme.viscosity.step(state, dt, advance)
            else:
                new = advance()

        memory = {**new.memory, **({PRELOAD: state.memory[PRELOAD]} if PRELOAD in state.memory else {})}
        if slope:
            memory |= {"u_old": state.u, "rate": combine((1, v), (slope, new.u))}
        new = dataclasses.replace(new, memory=memory)
        midway = combine((0.5, state.rate), (0.5, new.rate)) if operators.is_viscous else None
        new, dissipation = self._committed(new, history._replace(v=midway))
        return dataclasses.replace(new, ledger={**new.ledger, DISSIPATION: dissipation})

    @property
    def _is_timeless(self) -> bool:
        return isinstance(self._scheme, Static) and self._scheme.is_timeless

    def _warn_of_factor(self, scheme: FEBDF2, state: State, dt: float) -> None:
        if not state.dt and not isinstance(scheme, Auto) and scheme.viscosity.cost(state, dt) == math.inf:
            warn(
                "material.viscosity needs a sparse factor on so many cells that FEBDF2 may take minutes to "
                'start, and gigabytes of memory. Set time.scheme = "auto", or describe the material by prony'
            )

    def _velocity(self, state: State, dt: float) -> tuple[Vector | None, float]:
        """`Past.v` and `Past.v_slope` for a step. The implicit schemes put their own in place of these."""
        bdf, combine = BDF.after(state, dt), self._system.vectors.combine
        if isinstance(self._scheme, Static) and not self._is_timeless:
            return combine(*[(-weight / bdf.gamma, u) for weight, u in bdf.history(state)[0]]), 1 / bdf.gamma
        if not self._operators.is_viscous:
            return None, 0.0
        return combine((1 + bdf.ratio, state.v), (-bdf.ratio, state.memory.get("v_old"))), 0.0

    def _committed(self, state: State, history: History) -> tuple[State, float]:
        """The state with what the step from `past` leaves in the materials, and the energy that they took."""
        self._scheme.set_clock(state.t)
        with self._operators.using(history):
            values, measures, dissipation, stretches = self._operators.commit(state.u, state.p)
        self._scheme.measured = state.u, measures
        by_cell = dict(state.by_cell)
        if self._operators.is_viscous:
            by_cell[STRETCHES] = cell_vector(self._system.model, stretches)
        state = dataclasses.replace(state, variables=values, by_cell=by_cell)
        return state, self._system.comm.allreduce(dissipation)
