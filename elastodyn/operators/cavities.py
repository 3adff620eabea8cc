"""The rows of G, D and C that cavities add.

Each has one more entry of the pressure, q = −P, so that it too is positive in tension. The law's
balance r(V, P) = 0, linearised and divided by ∂r/∂V, reads r/r_V + D δu = C δq.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.errors import InputError, StepFailure
from elastodyn.fem.cell_matrices import Tangents
from elastodyn.fem.enclosed_volume import EnclosedVolume
from elastodyn.fem.history import History
from elastodyn.fem.matrices import SurfaceBlock
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import Formulas
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.cavities import Cavity, CavityLaw, CavityStep, Gas, Liquid
from elastodyn.mechanics.values import is_uniform
from elastodyn.operators.base import Commitment, Measures, Operators, Sample
from elastodyn.plumbing.jit import compile_form
from elastodyn.plumbing.parallel import collectively

_DIFFERENCE = 1e-7


@dataclass(frozen=True)
class _Pump(CavityLaw):
    multiple: Formulas

    def balance(self, volume: float, pressure: float, step: CavityStep) -> float:
        return volume - step.first_volume * (1 + step.load_factor * (self.multiple.at(step.t).item() - 1))


class Filling:
    """One cavity. `G` and `D` are its rows on the `entries` of its wall."""

    def __init__(self, model: Model, cavity: Cavity) -> None:
        self._model, self.name = model, cavity.name
        label, vectors = f"cavity {cavity.name!r}", model.vectors
        self.shape = EnclosedVolume(model, cavity.on, cavity.centre, cavity.axis, label)
        self.first_volume = self.shape.volume(vectors.zeros())
        if not (self.shape.is_hollow and self.first_volume > 1e-12 * model.volume):
            raise InputError(
                f"{label} encloses no hollow. It must be on the inner wall, not the body's outside"
            )
        self.expressions = (
            [] if cavity.volume is None else [model.time.bind(f"the volume of {label}", cavity.volume)]
        )
        if not all(map(is_uniform, self.expressions)):
            raise InputError(f"the volume of {label} may vary with time, but not with position")
        self.law: CavityLaw
        if self.expressions:
            self.law = _Pump(
                Formulas(model, label, ufl.as_vector(self.expressions), np.zeros((1, model.dim)))
            )
        else:
            self.law = cavity.law or (cavity.gas if isinstance(cavity.gas, Gas) else Liquid(cavity.bulk or 0))
        self.begin(0.0, None)

        facets = model.domain.facets(cavity.on)
        self._u = dolfinx.fem.Function(vectors.space)
        self._q = model.time.constant(0)
        self._form = -ufl.inner(model.area_vector(self._u), ufl.TestFunction(vectors.space)) * model.measure(
            facets
        )
        self._slopes, self._buffer = compile_form(self._form), vectors.zeros()
        marks = vectors.zeros()
        marks[vectors.expand(model.facets.nodes[np.isin(model.facets.indices, facets)])] = 1
        self.entries = np.flatnonzero(vectors.accumulate(marks))
        self.owned = int(np.searchsorted(self.entries, vectors.owned))
        self.G = self.D = self.wall(vectors.zeros())

    def begin(self, dt: float, row: Mapping[str, float] | None) -> None:
        """Prepare for a step from a row of the history."""
        prefix = f"cavity_{self.name}_"
        self._dt, self._old_volume = dt, row[f"{prefix}volume"] if row else self.first_volume
        self._variables = {
            key: row[prefix + key] if row else value for key, value in self.law.variables.items()
        }

    def columns(self, u: Vector, q: float) -> dict[str, float]:
        """For the end of the step, at the model's time."""
        volume = self.shape.volume(u)
        with collectively(self._model.comm):
            variables = self.law.evolve(volume, -q, self._step()) if self._dt else self._variables
            if variables.keys() != self._variables.keys():
                raise InputError(f"evolve must return a new value for each of {list(self._variables)}")
        values = {"pressure": 0.0 - q, "volume": volume, **variables}
        return {f"cavity_{self.name}_{key}": float(value) for key, value in values.items()}

    def wall(self, u: Vector) -> np.ndarray:
        """The force of a unit pressure."""
        self._u.x.array[self.entries], self._buffer[self.entries] = u[self.entries], 0
        dolfinx.fem.assemble_vector(self._buffer, self._slopes)
        return self._model.vectors.accumulate(self._buffer)[self.entries]

    def lids(self, u: Vector) -> np.ndarray:
        """What the volume's gradient has beyond that, since the lids move with their rims."""
        self._buffer[self.entries] = 0
        self.shape.add_lid_slopes(u, self._buffer)
        return self._model.vectors.accumulate(self._buffer)[self.entries]

    def linearised(self, u: Vector, q: float) -> tuple[float, float]:
        """r/r_V and C."""
        volume, step = self.shape.volume(u), self._step()
        if not volume > 0:
            raise StepFailure(f"cavity {self.name!r} has collapsed")
        here = self.law.balance(volume, -q, step)
        by_volume = (self.law.balance(volume * (1 + _DIFFERENCE), -q, step) - here) / (_DIFFERENCE * volume)
        change = 1e-4 * (abs(q) + self._modulus)
        by_pressure = (self.law.balance(volume, change - q, step) - here) / change
        if not (by_volume and math.isfinite(by_volume * by_pressure) and by_volume * by_pressure >= 0):
            raise InputError(
                f"the balance of cavity {self.name!r} must be finite, change with the volume, and let the "
                f"pressure fall as that grows. It does not at t = {step.t:g}"
            )
        return here / by_volume, by_pressure / by_volume

    def stiffness(self, u: Vector, q: float) -> PETSc.Mat:
        self._u.x.array[self.entries], self._q.value = u[self.entries], q
        self._stiffness.assemble()
        return self._stiffness.matrix

    @cached_property
    def _stiffness(self) -> SurfaceBlock:
        return SurfaceBlock(ufl.derivative(self._q * self._form, self._u))

    @cached_property
    def _modulus(self) -> float:
        return 1e-3 * min(part.material.shear_modulus for part in self._model.parts)

    def _step(self) -> CavityStep:
        time = self._model.time
        t, factor = float(time.value), float(time.load_factor.value)
        return CavityStep(t, self._dt, self.first_volume, self._old_volume, self._variables, factor)


class CavityOperators(Operators):
    """Those of the body, with the cavities' rows."""

    def __init__(self, inner: Operators) -> None:
        super().__init__(model := inner.model)
        self._inner, self.name, self.fallback, self.layouts = inner, inner.name, inner.fallback, inner.layouts
        self.fillings = [Filling(model, cavity) for cavity in model.problem.cavities]
        self.lids_move = True
        self._places, self.pressures = model.interfaces.cavities, np.zeros(len(self.fillings))
        """The q that the laws were last linearised at."""
        self._strain(model.vectors.zeros(), model.scalars.zeros())

    def linearise(self, samples: Sequence[Sample], p: Vector) -> tuple[Vector, Vector]:
        force, strain = self._inner.linearise(samples, p)
        self.is_symmetric, self.pressures = self._inner.is_symmetric and not self.lids_move, p[self._places]
        for filling in self.fillings:
            walls = [
                (sample, filling.wall(sample.u)) for sample in samples if sample.cofactor or sample.constraint
            ]
            filling.G = np.sum([sample.cofactor * wall for sample, wall in walls], axis=0)
            u, filling.D = next((sample.u, wall) for sample, wall in walls if sample.constraint)
            if filling.shape.has_lids:
                filling.D = filling.D + filling.lids(u)
        return self.pressed(force, p), self._strain(u, strain)

    def gradient(self, p: Vector, *, is_rough: bool = False) -> Vector:
        return self.pressed(self._inner.gradient(p, is_rough=is_rough), p)

    def pressed(self, force: Vector, p: Vector) -> Vector:
        """The force itself, with the cavities' G q added."""
        for filling, q in zip(self.fillings, p[self._places], strict=True):
            force[filling.entries] += q * filling.G
        return force

    def divergence(self, v: Vector, *, is_rough: bool = False) -> Vector:
        rate = self._inner.divergence(v, is_rough=is_rough)
        rate[self._places] = self.rates(v)
        return rate

    def rates(self, v: Vector) -> np.ndarray:
        rates = np.array([x.D[: x.owned] @ v[x.entries[: x.owned]] for x in self.fillings])
        self.model.comm.Allreduce(MPI.IN_PLACE, rates)
        return rates

    def force(self, u: Vector, p: Vector) -> Vector:
        force = self._inner.force(u, p)
        for filling, q in zip(self.fillings, p[self._places], strict=True):
            if q:
                force[filling.entries] += q * filling.wall(u)
        return force

    def volume_strain(self, u: Vector) -> Vector:
        return self._strain(u, self._inner.volume_strain(u))

    def tangent(self, u: Vector, p: Vector, direction: Vector) -> Vector:
        return self._inner.tangent(u, p, direction)

    def tangents(self, u: Vector, p: Vector) -> Iterator[Tangents]:
        return self._inner.tangents(u, p)

    def modulus_bounds(self, u: Vector) -> np.ndarray:
        return self._inner.modulus_bounds(u)

    def measure(self, u: Vector, p: Vector) -> Measures:
        return self._inner.measure(u, p)

    def commit(self, u: Vector, p: Vector) -> Commitment:
        return self._inner.commit(u, p)

    def _use_history(self, history: History) -> None:
        self._inner._set_history(history)

    def _strain(self, u: Vector, strain: Vector) -> Vector:
        """Fill in the entries that must equal C q, and follow the laws' present C."""
        rows = [
            filling.linearised(u, q)
            for filling, q in zip(self.fillings, self.pressures.tolist(), strict=True)
        ]
        misses, self.model.cavity_compliances = np.transpose(rows)
        strain[self._places] = misses + self.model.cavity_compliances * self.pressures
        return strain
