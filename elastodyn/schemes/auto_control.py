"""What the automatic and the fixed step of `auto` share."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.history import History
from elastodyn.fem.laplacians import CellLaplacians
from elastodyn.schemes.auto import WEIGHTS, Auto
from elastodyn.schemes.inexact import STEP_COST
from elastodyn.solvers.newton import implicit_step_cost
from elastodyn.stepping.auto_record import AutoRecord
from elastodyn.stepping.controller import Limit, StableSteps
from elastodyn.stepping.mass_scaling import Census
from elastodyn.system.state import State

_LARGEST_RINGING = 0.02


class AutoControl(StableSteps):
    """Treats cells, and keeps the record."""

    def __init__(self, scheme: Auto, limit: Limit) -> None:
        super().__init__(limit)
        self._scheme, self._system, self._spectrum = scheme, scheme.system, limit.spectrum
        self._tolerance = scheme.options.tolerance
        # The fastest waves of treated cells are artificial, so their damping near the limit does no harm.
        self._treated_safety = scheme.options.safety or 0.75
        self._is_preparing = False
        self._record = AutoRecord(self.memory)

    def summary(self) -> dict[str, Any]:
        return {"auto": self._record.summary()}

    def story(self) -> list[str]:
        return self._record.story()

    def prepare(self, start: State) -> AddedInertia | None:
        self.memory.clear()
        self._use(None)
        self._measure_limit(start, 1.0)
        self._is_preparing = True
        # As at every later step, which a restart must be able to repeat.
        with self._system.operators.using(History()):
            self._plan_start(start)
        self._is_preparing = False
        return self._scheme.added_inertia

    @abstractmethod
    def _plan_start(self, start: State) -> None: ...

    def resume(self, state: State) -> None:
        if WEIGHTS in state.by_cell:
            mode = self._spectrum.mode
            self._use(AddedInertia(self._system.model, self._laplacians, state.by_cell[WEIGHTS]))
            self._spectrum.mode = mode

    @property
    def plain_limit(self) -> float:
        """The limit with no cell treated, as of the last census if some are."""
        return self.memory["plain" if self._scheme.added_inertia else "limit"]

    @cached_property
    def _laplacians(self) -> CellLaplacians:
        return CellLaplacians(self._system.model)

    @cached_property
    def _implicit_cost(self) -> float:
        if self._scheme.implicit.inexact is not None:
            return STEP_COST
        return implicit_step_cost(self._system, self._scheme.solver)

    def _census(self, state: State) -> Census:
        """Also follows the plain limit, which only an untreated body shows directly."""
        self._scheme.set_clock(state.t)
        census, memory = Census(self._system, self._laplacians, state), self.memory
        if self._scheme.added_inertia is None:
            memory["calibration"] = memory["limit"] * census.highest
        memory["plain"] = memory["calibration"] / census.highest if census.highest else memory["limit"]
        return census

    def _treat(self, census: Census, level: float, state: State, min_j: float) -> None:
        self._use(inertia := census.inertia(level))
        if inertia and self._is_preparing and census.ringing_strain(level) > _LARGEST_RINGING:
            # A velocity that jumps across a thin cell, as beside a clamp, would carry its added inertia on
            # until it inverted. Give the heavier body the same momentum instead.
            state.v[:] -= self._system.step_inverse(0, 0, inertia).apply((1, inertia.multiply(state.v)))
        self._measure_limit(state, min_j)

    def _measure_limit(self, state: State, min_j: float) -> None:
        self._watch.renew(state, min_j)
        self.memory["cap"] = self.memory["limit"]

    def _use(self, inertia: AddedInertia | None) -> None:
        if inertia is self._scheme.added_inertia:
            return
        self._scheme.added_inertia = inertia
        self._safety = self._treated_safety if inertia else self._scheme.safety
        self._spectrum.use(self._system.step_inverse(0, 0, inertia) if inertia else self._system.inverse_mass)

    def _energies(self, state: State) -> tuple[float, float]:
        """The kinetic energy of the added inertia, and the true one."""
        added = None if self._scheme.takes_implicit_steps else self._scheme.added_inertia
        kinetic = self._system.vectors.dot(state.v, state.v, self._system.model.mass) / 2
        return added.energy(state.v) if added else 0.0, kinetic

    def _note(self, old: State, new: State) -> None:
        added = self._scheme.added_inertia
        method = "implicit" if self._scheme.takes_implicit_steps else "treated" if added else "febdf2"
        gain = self.memory["limit"] / self.plain_limit
        self._record.add(old.t, new.t, method, added.cell_count if added else 0, gain)
