"""The part of Kelvin–Voigt viscosity that a semi-implicit step treats implicitly.

The true viscous force is taken at the extrapolated velocity v*. That alone is stable only for steps below
about ρh²/η, so the cells that need it add the force B (v − v*)/γ, with B = Σ θ_e L_e ⊗ I. It is of second
order, and B joins the added inertia in W. Where B outweighs the true viscosity, as in bending, it would feed
the elastic waves; a further inertia of second order, as in `treatment`, prevents that.
"""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from elastodyn.discrete.inertia import AddedInertia, cell_vector
from elastodyn.discrete.laplacians import CellLaplacians
from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Vector
from elastodyn.schemes.base import BDF
from elastodyn.schemes.state import State
from elastodyn.schemes.treatment import cell_moduli

STRETCHES, CELLS = "stretches", "viscous cells"
_DAMPING, _INERTIA, _AGE = "viscous damping", "viscous inertia", "viscous age"

# θ_e, in units of the least stable value: what a plan sets, and the range in which it is kept.
_PLANNED, _LEAST, _MOST = 1.4, 1.05, 3.0
# The θ_e that a cell's own mass makes up for, times ω_e²/ρ. It leaves the elastic waves 0.9 of their limit.
_ALLOWANCE = 0.115
_STEPS_BETWEEN_LOOKS = 25


class _Plan(NamedTuple):
    """The weights of B and of the further inertia, by cell, and the steps since the moduli were looked at."""

    damping: Vector
    inertia: Vector
    age: float


class ImplicitViscosity:
    def __init__(self, system: System) -> None:
        self._system, self._model = system, system.model
        self._plan: _Plan | None = None
        self._sources: tuple[Vector | None, AddedInertia | None] = None, None
        self._stabiliser: AddedInertia | None = None
        self._total: AddedInertia | None = None

    def of_step(
        self, state: State, dt: float, added: AddedInertia | None
    ) -> tuple[AddedInertia | None, Vector | None]:
        """All that the step adds to M, and a force that joins the internal one."""
        operators = self._system.operators
        if not operators.is_viscous:
            return added, None
        self._plan = plan = self._planned(state, dt)
        if plan.damping is not self._sources[0] or added is not self._sources[1]:
            self._build(plan, added)
        if self._stabiliser is None:
            return added, None
        # W accounts for B (v − v̂), and this for the rest.
        bdf = BDF.after(state, dt)
        lag = self._system.vectors.combine(*bdf.history(state)[1], (-1, operators.past.v))
        return self._total, self._stabiliser.multiply(lag) / bdf.gamma

    def noted(self, new: State) -> State:
        """A new state with the plan of its step, which later steps keep for as long as it serves."""
        plan, self._plan = self._plan, None
        if plan is None:
            return new
        cells = self._stabiliser.cell_count if self._stabiliser else 0
        return dataclasses.replace(
            new,
            by_cell={**new.by_cell, _DAMPING: plan.damping, _INERTIA: plan.inertia},
            ledger={**new.ledger, _AGE: plan.age + 1, CELLS: cells},
        )

    def _planned(self, state: State, dt: float) -> _Plan:
        """Each new plan needs a new factor, so it has a margin."""
        demand = dt / 2 * self._viscosities * state.by_cell[STRETCHES]
        fresh = np.maximum(_PLANNED * demand - self._allowances, 0)
        if _DAMPING not in state.by_cell:
            return _Plan(fresh, self._inertia(state, dt, fresh), 0)
        kept = _Plan(state.by_cell[_DAMPING], state.by_cell[_INERTIA], state.ledger[_AGE])
        supply = kept.damping + self._allowances
        if self._anywhere((kept.damping > 0) & (supply > _MOST * demand)):
            return _Plan(fresh, self._inertia(state, dt, fresh), 0)
        if self._anywhere(supply < _LEAST * demand):
            # Cells that take turns to stretch must not make every step a new plan.
            fresh = np.maximum(fresh, np.where(supply < 0.7 * _MOST * demand, kept.damping, 0))
            return _Plan(fresh, self._inertia(state, dt, fresh), 0)
        if kept.age < _STEPS_BETWEEN_LOOKS or not state.ledger[CELLS]:
            return kept
        inertia = self._inertia(state, dt, kept.damping)
        if self._anywhere(inertia > 1.5 * kept.inertia + self._allowances):
            return _Plan(kept.damping.copy(), inertia, 0)
        return kept._replace(age=0)

    def _inertia(self, state: State, dt: float, damping: Vector) -> Vector:
        """B's viscosity times Δt²/τ, where τ = η/μ_e is the time in which the cell creeps."""
        if not self._anywhere(damping > 0):
            return damping
        moduli = cell_vector(self._model, cell_moduli(self._system, state))
        steps = np.divide(dt * moduli, self._viscosities, out=np.zeros_like(moduli), where=damping > 0)
        return 1.5 * damping * np.minimum(steps, 4)

    def _build(self, plan: _Plan, added: AddedInertia | None) -> None:
        if plan.damping is not self._sources[0]:
            is_needed = self._anywhere(plan.damping > 0)
            self._stabiliser = (
                AddedInertia(self._model, self._laplacians, plan.damping) if is_needed else None
            )
        weights = plan.damping + plan.inertia + (added.weights if added else 0)
        self._total = self._stabiliser and AddedInertia(self._model, self._laplacians, weights)
        self._sources = plan.damping, added

    def _anywhere(self, holds: np.ndarray) -> bool:
        return self._model.comm.allreduce(bool(holds.any()), op=MPI.LOR)

    @cached_property
    def _laplacians(self) -> CellLaplacians:
        return CellLaplacians(self._model)

    @cached_property
    def _viscosities(self) -> Vector:
        values = np.zeros(len(self._model.domain.cells()))
        for part in self._model.parts:
            values[part.cells] = part.material.viscosity
        return cell_vector(self._model, values)

    @cached_property
    def _allowances(self) -> Vector:
        return (
            _ALLOWANCE * self._model.density.x.array / cell_vector(self._model, self._laplacians.eigenvalues)
        )
