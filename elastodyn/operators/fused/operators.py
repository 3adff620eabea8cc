"""The operator interface, on the C kernels."""

from collections.abc import Iterator, Sequence

import numpy as np

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.fem.cell_matrices import Tangents
from elastodyn.fem.history import History
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Commitment, Measures, Operators, Sample
from elastodyn.operators.fused.batches import Batches


class FusedOperators(Operators):
    name = "fused"

    def __init__(self, model: Model, rtol: float = 0.0) -> None:
        """G and D only ever act on corrections. Single precision serves for them, unless `rtol` is finer."""
        super().__init__(model)
        stored_type = "float" if rtol >= np.finfo(np.float32).eps / 2 else "double"
        self._parts = [Batches(model, part, stored_type) for part in model.parts]
        self.layouts = {index: part.layout for index, part in enumerate(self._parts) if part.layout}
        self._largest = max(self._parts, key=lambda part: part.count)

    def linearise(self, samples: Sequence[Sample], p: Vector) -> tuple[Vector, Vector]:
        self._note_symmetry(samples)
        force, strain = self.model.vectors.zeros(), self.model.scalars.zeros()
        for part in self._parts:
            cells, doubles, nothing = part.refreshed(), part.doubles, part.doubles(None)
            extend_G = False
            for sample in samples:
                part.kernels.linearise(
                    cells,
                    doubles(sample.u),
                    doubles(p),
                    sample.stress,
                    sample.cofactor,
                    doubles(force) if sample.stress or sample.cofactor else nothing,
                    part.G if sample.cofactor else nothing,
                    extend_G,
                    part.D if sample.constraint and not self.is_symmetric else nothing,
                    doubles(strain) if sample.constraint else nothing,
                )
                extend_G |= bool(sample.cofactor)
        return self.model.vectors.accumulate(force), self.model.scalars.collect(strain)

    def gradient(self, p: Vector, *, is_rough: bool = False) -> Vector:
        force = self.model.vectors.zeros()
        for part in self._parts:
            if is_rough:
                part.stored.gradient(part.G, p, force)
            else:
                part.kernels.gradient(part.cells, part.G, part.doubles(p), part.doubles(force))
        return self.model.vectors.accumulate(force)

    def divergence(self, v: Vector, *, is_rough: bool = False) -> Vector:
        rate = self.model.scalars.zeros()
        for part in self._parts:
            if is_rough:
                part.stored.divergence(self._D(part), v, rate)
            else:
                part.kernels.divergence(part.cells, self._D(part), part.doubles(v), part.doubles(rate))
        return self.model.scalars.collect(rate)

    def schur(self, p: Vector, inverse: InverseMass, *, is_rough: bool = False) -> Vector:
        """The inside of the largest part takes a single sweep. The halo exchange needs the rest first."""
        if not (is_rough and inverse.is_diagonal):
            return super().schur(p, inverse, is_rough=is_rough)
        force, rate, main = self.model.vectors.zeros(), self.model.scalars.zeros(), self._largest
        for part in self._parts:
            part.stored.gradient(part.G, p, force, rim_only=part is main)
        self.model.vectors.accumulate(force)
        main.stored.schur_inside(main.G, self._D(main), p, inverse.diagonal, force, rate)
        for part in self._parts:
            part.stored.divergence(self._D(part), force, rate, rim_only=part is main)
        return self.model.scalars.collect(rate)

    def force(self, u: Vector, p: Vector) -> Vector:
        force = self.model.vectors.zeros()
        self._evaluate(u, p, force, None)
        return self.model.vectors.accumulate(force)

    def volume_strain(self, u: Vector) -> Vector:
        strain = self.model.scalars.zeros()
        self._evaluate(u, None, None, strain)
        return self.model.scalars.collect(strain)

    def tangent(self, u: Vector, p: Vector, direction: Vector) -> Vector:
        force = self.model.vectors.zeros()
        for part in self._parts:
            part.kernels.tangent(part.refreshed(), *map(part.doubles, (u, p, direction, force)))
        return self.model.vectors.accumulate(force)

    def tangents(self, u: Vector, p: Vector) -> Iterator[Tangents]:
        for part in self._parts:
            yield from part.tangents(u, p)

    def modulus_bounds(self, u: Vector) -> np.ndarray:
        bounds = np.zeros(len(self.model.domain.cells()))
        for part in self._parts:
            part.modulus_bounds(u, bounds)
        return bounds

    def measure(self, u: Vector, p: Vector) -> Measures:
        totals = np.array([0, 0, 0, 0, np.inf, 1])
        for part in self._parts:
            part.kernels.measure(part.refreshed(), *map(part.doubles, (u, p, totals, None, None)))
        return Measures(*totals[[0, 1, 2, 4, 5]].tolist())

    def commit(self, u: Vector, p: Vector) -> Commitment:
        totals, stretches = np.array([0, 0, 0, 0, np.inf, 1]), np.ones(len(self.model.domain.cells()))
        values = [part.commit(u, p, totals, stretches) for part in self._parts]
        strain, active, volume, dissipation, *least = totals.tolist()
        kept = {index: array for index, array in enumerate(values) if array is not None}
        return Commitment(kept, Measures(strain, active, volume, *least), dissipation, stretches)

    def _use_history(self, history: History) -> None:
        for index, part in enumerate(self._parts):
            part.use_history(history, history.values.get(index))

    def _D(self, part: Batches) -> object:
        return part.G if self.is_symmetric else part.D

    def _evaluate(self, u: Vector, p: Vector | None, force: Vector | None, strain: Vector | None) -> None:
        for part in self._parts:
            doubles, nothing = part.doubles, part.doubles(None)
            part.kernels.linearise(
                part.refreshed(),
                doubles(u),
                doubles(p),
                1,
                1,
                doubles(force),
                nothing,
                0,
                nothing,
                doubles(strain),
            )
