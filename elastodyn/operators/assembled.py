"""The reference path: FFCx kernels and assembled coupling blocks."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import dolfinx
import numpy as np
import ufl

from elastodyn.fem import forms
from elastodyn.fem.cell_matrices import Tangents
from elastodyn.fem.history import History, HistoryFunctions, PointLayout
from elastodyn.fem.matrices import Block
from elastodyn.fem.model import Model, chunks
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.kinematics import stretch_bound
from elastodyn.operators.base import TANGENT_CELLS, Commitment, Measures, Operators, Sample
from elastodyn.plumbing.jit import PointValues, compile_form


class _Linearisation:
    """The forms for one pattern of samples, with the samples' displacements and weights as inputs."""

    def __init__(
        self,
        model: Model,
        samples: Sequence[Sample],
        p: dolfinx.fem.Function,
        symmetric: bool,
        history: HistoryFunctions | None,
    ) -> None:
        self.u = [dolfinx.fem.Function(model.vectors.space) for _ in samples]
        self.weights = dolfinx.fem.Constant(model.mesh, np.zeros((len(samples), 2)))
        indexed = list(enumerate(zip(samples, self.u, strict=True)))
        H = [(self.weights[k, 1], u) for k, (sample, u) in indexed if sample.cofactor]
        deviatoric = sum(
            forms.deviatoric_force(model, u, self.weights[k, 0], history)
            for k, (sample, u) in indexed
            if sample.stress
        )
        constrained = next(u for _, (sample, u) in indexed if sample.constraint)
        self.force = compile_form(deviatoric + forms.pressure_force(model, H, p), every_step=True)
        self.volume_strain = compile_form(forms.volume_strain(model, constrained), every_step=True)
        self.G = Block(
            forms.pressure_force(model, H, ufl.TrialFunction(model.scalars.space)), every_step=True
        )
        self.D = None if symmetric else Block(forms.volume_rate(model, constrained), every_step=True)


class AssembledOperators(Operators):
    name = "assembled"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._u = dolfinx.fem.Function(model.vectors.space)
        self._p = dolfinx.fem.Function(model.scalars.space)
        self._direction = dolfinx.fem.Function(model.vectors.space)
        self._patterns: dict[object, _Linearisation] = {}
        self._current: _Linearisation
        for index, part in enumerate(model.parts):
            if width := part.solid.width:
                self.layouts[index] = PointLayout(part.cells, len(model.element.points), width)
        self._functions = HistoryFunctions(model, self.layouts) if self.has_history else None

    def linearise(self, samples: Sequence[Sample], p: Vector) -> tuple[Vector, Vector]:
        self._note_symmetry(samples)
        pattern = (self.is_symmetric, *((bool(s.stress), bool(s.cofactor), s.constraint) for s in samples))
        if pattern not in self._patterns:
            self._patterns[pattern] = _Linearisation(
                self.model, samples, self._p, self.is_symmetric, self._functions
            )
        self._current = current = self._patterns[pattern]
        self._p.x.array[:] = p
        current.weights.value = [(sample.stress, sample.cofactor) for sample in samples]
        for function, sample in zip(current.u, samples, strict=True):
            function.x.array[:] = sample.u
        current.G.assemble()
        if current.D is not None:
            current.D.assemble()
        return self.model.vectors.assemble(current.force), self.model.scalars.assemble(current.volume_strain)

    def gradient(self, p: Vector, *, is_rough: bool = False) -> Vector:
        return self.model.vectors.share(self.model.vectors.multiply(self._current.G.matrix, p))

    def divergence(self, v: Vector, *, is_rough: bool = False) -> Vector:
        if self._current.D is None:
            return self.model.scalars.multiply(self._current.G.matrix, v, transpose=True)
        return self.model.scalars.multiply(self._current.D.matrix, v)

    def force(self, u: Vector, p: Vector) -> Vector:
        self._u.x.array[:], self._p.x.array[:] = u, p
        return self.model.vectors.assemble(self._force)

    def volume_strain(self, u: Vector) -> Vector:
        self._u.x.array[:] = u
        return self.model.scalars.assemble(self._volume_strain)

    def tangent(self, u: Vector, p: Vector, direction: Vector) -> Vector:
        self._u.x.array[:], self._p.x.array[:], self._direction.x.array[:] = u, p, direction
        return self.model.vectors.assemble(self._tangent)

    def tangents(self, u: Vector, p: Vector) -> Iterator[Tangents]:
        dim = self.model.dim
        inverses, cofactors, scalars = self._point_terms
        for index, cells, moduli in self._moduli(u, p):
            inverse, (strain, slope, size, curvature) = (
                inverses(cells),
                np.moveaxis(scalars[index](cells), -1, 0),
            )
            volume = size * self.model.element.weights
            pull_back = np.zeros(moduli.shape)
            pull_back[..., -1, -1] = curvature
            for i in range(0, dim * dim, dim):
                pull_back[..., i : i + dim, i : i + dim] = inverse
            yield Tangents(
                cells,
                volume[..., None, None] * (pull_back @ moduli @ pull_back.swapaxes(2, 3)),
                volume[..., None] * (pull_back @ cofactors[index](cells)[..., None])[..., 0],
                strain,
                slope,
                abs(moduli.diagonal(axis1=2, axis2=3)).sum(axis=2),
                volume,
            )

    def modulus_bounds(self, u: Vector) -> np.ndarray:
        bounds = np.zeros(len(self.model.domain.cells()))
        for _, cells, moduli in self._moduli(u, self.model.scalars.zeros()):
            fourth = np.linalg.matrix_power(moduli, 4)
            bounds[cells] = (fourth**2).sum(axis=(2, 3)).max(axis=1) ** (1 / 8)
        return bounds

    def _moduli(self, u: Vector, p: Vector) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """A part's number, some of its cells, and ∂(P_dev + pH)/∂∇u at their points."""
        self._u.x.array[:], self._p.x.array[:] = u, p
        size = len(self.model.section.entries)
        direction, evaluators = self._stress_rates
        for index, part in enumerate(self.model.parts):
            for start in range(0, len(part.cells), TANGENT_CELLS):
                cells = part.cells[start : start + TANGENT_CELLS]
                moduli = np.empty((len(cells), len(self.model.element.points), size, size))
                for k, unit in enumerate(np.eye(size)):
                    direction.value = unit
                    moduli[..., k] = evaluators[index](cells).reshape(len(cells), -1, size)
                yield index, cells, moduli

    def measure(self, u: Vector, p: Vector) -> Measures:
        return self.commit(u, p).measures

    def commit(self, u: Vector, p: Vector) -> Commitment:
        self._u.x.array[:], self._p.x.array[:] = u, p
        integrals, least, stretches = np.zeros(4), np.full(2, np.inf), np.ones(len(self.model.domain.cells()))
        kept = {index: layout.empty() for index, layout in self.layouts.items()}
        for index, (part, evaluate) in enumerate(zip(self.model.parts, self._measures, strict=True)):
            for places in chunks(np.arange(len(part.cells))):
                values = evaluate(part.cells[places])
                sums = self.model.element.weights @ values.sum(axis=0)
                integrals[:3] += sums[:3]
                least = np.minimum(least, values[..., 3:5].min(axis=(0, 1)))
                if part.solid.history:
                    integrals[3] += sums[5]
                    stretches[part.cells[places]] = values[..., 6].max(axis=1)
                if index in kept:
                    kept[index][places, :, :, 0] = values[..., 7:]
        strain, active, volume, dissipation = integrals.tolist()
        return Commitment(kept, Measures(strain, active, volume, *least.tolist()), dissipation, stretches)

    def _use_history(self, history: History) -> None:
        assert self._functions is not None
        self._functions.set_motion(history)
        if history.values is not self.history.values:
            self._functions.set_values(history.values)

    @cached_property
    def _force(self) -> dolfinx.fem.Form:
        return compile_form(
            forms.internal_force(self.model, self._u, self._p, self._functions), every_step=True
        )

    @cached_property
    def _volume_strain(self) -> dolfinx.fem.Form:
        return compile_form(forms.volume_strain(self.model, self._u), every_step=True)

    @cached_property
    def _tangent(self) -> dolfinx.fem.Form:
        force = forms.internal_force(self.model, self._u, self._p, self._functions)
        laplacian = ufl.inner(
            *map(self.model.section.gradient, (self._direction, ufl.TestFunction(self.model.vectors.space)))
        )
        added = sum(part.solid.regularisation * laplacian * part.dx for part in self.model.parts)
        return compile_form(ufl.derivative(force, self._u, self._direction) + added)

    @cached_property
    def _stress_rates(self) -> tuple[dolfinx.fem.Constant, list[PointValues]]:
        """A direction of ∇u, and each part's derivative of P_dev + pH along it."""
        mesh, section = self.model.mesh, self.model.section
        direction = dolfinx.fem.Constant(mesh, np.zeros(len(section.entries)))
        distance = ufl.variable(dolfinx.fem.Constant(mesh, np.float64(0)))
        grad_u = section.gradient(self._u) + distance * section.tensor(direction)
        history = self._functions.at_point(grad_u) if self._functions else None
        solids = [part.solid for part in self.model.parts]
        stresses = [x.deviatoric_stress(grad_u, history) + self._p * x.coupling(grad_u) for x in solids]
        rates = [
            section.flat(ufl.diff(P, distance)) + x.regularisation * direction
            for P, x in zip(stresses, solids, strict=True)
        ]
        return direction, [PointValues(mesh, rate, self.model.element.points) for rate in rates]

    @cached_property
    def _point_terms(self) -> tuple[PointValues, list[PointValues], list[PointValues]]:
        """The cell's inverse Jacobian, and for each part the cofactor, and g, g′, the size and 1/r."""
        mesh, points, section = self.model.mesh, self.model.element.points, self.model.section
        grad_u, size = section.gradient(self._u), section.weight * abs(ufl.JacobianDeterminant(mesh))
        curvature = 1 / section.radius if section.has_hoop else 0
        solids = [part.solid for part in self.model.parts]
        return (
            PointValues(mesh, ufl.JacobianInverse(mesh), points),
            [PointValues(mesh, section.flat(x.coupling(grad_u)), points) for x in solids],
            [
                PointValues(
                    mesh,
                    ufl.as_vector([x.volume_strain(grad_u), x.constraint_slope(grad_u), size, curvature]),
                    points,
                )
                for x in solids
            ],
        )

    @cached_property
    def _measures(self) -> list[PointValues]:
        """One pass for the four measures, as a functional cannot give a minimum, and for what is kept."""
        mesh, section = self.model.mesh, self.model.section
        grad_u, size = section.gradient(self._u), section.weight * abs(ufl.JacobianDeterminant(mesh))
        measures = []
        for part in self.model.parts:
            solid, variables = part.solid, []
            if solid.history and self._functions:
                response = solid.respond(grad_u, self._functions.at_point(grad_u))
                strain = response.stored + solid.pressure_energy(grad_u, self._p)
                variables = [size * response.dissipated, stretch_bound(grad_u), *response.values]
            else:
                strain = solid.stored_energy(grad_u, self._p)
            J = solid.volume_ratio(grad_u, variables[2:])
            values = ufl.as_vector(
                [
                    size * strain,
                    size * solid.active_energy(grad_u),
                    size * J,
                    J,
                    solid.slack(grad_u, variables[2:]),
                    *variables,
                ]
            )
            measures.append(PointValues(mesh, values, self.model.element.points, every_step=True))
        return measures
