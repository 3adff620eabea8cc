"""Selective mass scaling: the cells whose fastest waves an added inertia slows down.

A scaling has a level ω_t. Each cell whose own highest frequency ω_e is above it gets the added inertia
μ_e (1/ω_t² − 1/ω_e²) L_e, which brings that frequency down to ω_t. μ_e bounds the cell's tangent modulus.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.fem.added_inertia import AddedInertia, cell_vector, step_cost
from elastodyn.plumbing.jit import compile_form
from elastodyn.state import State
from elastodyn.system.system import System

# μ_e is 2.45 μ where the stiffest wave has 4μ/3, so the body's highest frequency ends up below the level.
SLACK = 1.35
_RUNGS_PER_OCTAVE = 4
# So small a share of the cells are a mesh's flaws. A refined region has more.
_FEW = 0.05


class Scaling(NamedTuple):
    level: float
    cells: int
    cost: float
    """Of a step, over that of a plain one."""


class CellFrequencies:
    """The stiffness of every cell in one state, and what each scaling would then take."""

    def __init__(self, system: System, state: State) -> None:
        self._system, self._v = system, state.v
        model = system.model
        self._entries = model.cell_entries[model.domain.cells()]
        with system.operators.using(state.history):
            bounds = system.operators.modulus_bounds(state.u)
        # Single precision, so that round-off does not change the choice.
        self._moduli = np.nan_to_num(bounds.astype(np.float32).astype(float), posinf=0)
        self._squares = self._moduli / model.density.x.array[self._entries] * model.laplacians.eigenvalues
        self.highest = math.sqrt(model.comm.allreduce(self._squares.max(initial=0), op=MPI.MAX))
        """The largest ω_e."""

    def scalings(self, lowest: float) -> Iterator[Scaling]:
        """Those on a ladder of levels, from the lightest down to the level `lowest`."""
        if not 0 < lowest < self.highest:
            return
        top, bottom = (math.floor(_RUNGS_PER_OCTAVE * math.log2(x)) for x in (self.highest, lowest))
        levels = 2 ** (np.arange(top, bottom - 1, -1) / _RUNGS_PER_OCTAVE)
        below = np.searchsorted(np.sort(self._squares), levels**2, side="right")
        counts = self._system.comm.allreduce(len(self._squares) - below)
        for level, count in zip(levels.tolist(), counts.tolist(), strict=True):
            yield Scaling(level, count, step_cost(self._system.model, count))

    @property
    def typical(self) -> float:
        """The lowest level that leaves all but a few cells alone."""
        most = _FEW * self._system.model.by_cell.total
        return min(
            (x.level for x in self.scalings(1e-6 * self.highest) if x.cells <= most), default=self.highest
        )

    def at(self, level: float) -> Scaling:
        count = self._system.comm.allreduce(int((self._squares > level**2).sum()))
        return Scaling(level, count, step_cost(self._system.model, count))

    def added_energy(self, level: float) -> float:
        """vᵀAv/2 in this state."""
        return self._system.comm.allreduce(float(self._weights(level) @ self._roughness)) / 2

    def ringing_strain(self, level: float) -> float:
        """The largest strain that this state's velocity would build up in a scaled cell."""
        model = self._system.model
        volumes = model.by_cell.assemble(compile_form(ufl.TestFunction(model.by_cell.space) * model.dx))
        rates = (self._roughness / volumes[self._entries])[self._squares > level**2]
        return math.sqrt(model.comm.allreduce(rates.max(initial=0), op=MPI.MAX)) / level

    def inertia(self, level: float) -> AddedInertia | None:
        """None if no cell is above the level."""
        if level >= self.highest:
            return None
        model = self._system.model
        return AddedInertia(model, cell_vector(model, self._weights(level)))

    def _weights(self, level: float) -> np.ndarray:
        return self._moduli * (1 / level**2 - 1 / np.maximum(self._squares, level**2))

    @cached_property
    def _roughness(self) -> np.ndarray:
        return self._system.model.laplacians.roughness(self._v)
