"""Forces from outside the body: loads, springs and dashpots."""

from collections.abc import Sequence

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.discrete.model import Model
from elastodyn.discrete.vectors import Term, Vector
from elastodyn.discrete.watch import Watch
from elastodyn.errors import InputError
from elastodyn.mechanics.loads import Pressure, Support, Traction, follower_traction, reaction_names
from elastodyn.mechanics.values import Value, can_change, is_uniform
from elastodyn.plumbing.jit import PointValues, compile_form
from elastodyn.plumbing.literals import numbers_as_data


class Loads:
    """The body force, dead tractions and follower pressures."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._steady: Vector | None = None
        self._changing: list[dolfinx.fem.Form] = []
        self._uniform: PointValues | None = None
        self._followers: list[tuple[ufl.core.expr.Expr, ufl.Measure]] = []
        self._u: dolfinx.fem.Function | None = None
        self.follows_time = False
        self.expressions: list[ufl.core.expr.Expr] = []

        if model.problem.body_force is not None:
            force = self._bind("the body force", model.problem.body_force, model.dim)
            if is_uniform(force) and can_change(force):
                # The lumped mass integrates a uniform force exactly, with no loop over cells.
                self._uniform = model.point_values(force, model.element.points[:1])
            else:
                self._add(force, model.density, model.dx)
        for boundary in model.problem.boundaries:
            if isinstance(boundary, Traction):
                force = self._bind(f"the traction on {boundary.on!r}", boundary.value, model.dim)
                self._add(force, 1, model.ds(boundary.on))
            elif isinstance(boundary, Pressure):
                pressure = self._bind(f"the pressure on {boundary.on!r}", boundary.value, None)
                self._followers.append((numbers_as_data(pressure, model.mesh), model.ds(boundary.on)))
        if self._followers:
            self._u = dolfinx.fem.Function(model.vectors.space)
            self._changing += [compile_form(form) for form in self.follower_forms(self._u)]

    def at(self, t: float, u: Vector) -> Vector | None:
        """f_ext, or None if there is no load. Leaves the model's time at `t`."""
        model, vectors = self._model, self._model.vectors
        model.time.move_to(t)
        factor = float(model.time.load_factor.value)
        if not self._changing and self._uniform is None:
            return self._steady if factor == 1 or self._steady is None else factor * self._steady
        if self._u is not None:
            self._u.x.array[:] = u
        changing = vectors.assemble(*self._changing) if self._changing else None
        weight = None
        if self._uniform is not None and vectors.size:
            weight = vectors.empty()
            acceleration = self._uniform(np.zeros(1, dtype=np.int32))[0, 0]
            for i in range(model.dim):
                np.multiply(model.mass[i :: model.dim], acceleration[i], out=weight[i :: model.dim])
        return vectors.combine((factor, self._steady), (factor, changing), (factor, weight))

    def follower_forms(self, u: dolfinx.fem.Function) -> list[ufl.Form]:
        """The loads that depend on the displacement, without the load factor."""
        w, normal = ufl.TestFunction(u.function_space), ufl.FacetNormal(self._model.mesh)
        forms = [ufl.inner(follower_traction(value, u, normal), w) * ds for value, ds in self._followers]
        return [form for form in forms if form.arguments()]

    def _bind(self, name: str, value: Value, length: int | None) -> ufl.core.expr.Expr:
        expression = self._model.time.bind(name, value, length)
        self.follows_time |= self._model.time.drives(expression)
        self.expressions.append(expression)
        return expression

    def _add(self, force: ufl.core.expr.Expr, weight: ufl.core.expr.Expr, measure: ufl.Measure) -> None:
        vectors = self._model.vectors
        changes, force = can_change(force), numbers_as_data(force, self._model.mesh)
        if changes:
            self._changing.append(
                compile_form(weight * ufl.inner(force, ufl.TestFunction(vectors.space)) * measure)
            )
        else:
            self._steady = vectors.combine(
                (1, self._steady), (1, self._model.lumped(weight * force, measure))
            )


class Ground:
    """Springs, dashpots and mass-proportional damping. Lumped like the mass, they can all be implicit."""

    def __init__(self, model: Model) -> None:
        self._model, self._vectors = model, model.vectors
        self.stiffness: Vector | None = None
        self.damping: Vector | None = None
        self.supports: list[tuple[str, np.ndarray, np.ndarray, np.ndarray]] = []
        """For each support: its name, the entries that this rank owns, and their stiffness and damping."""
        self.revision = 0
        """It grows whenever `refresh` changes the three attributes above."""
        boundaries = model.problem.boundaries
        self._given = [
            (name, _Coefficient(model, boundary, "spring"), _Coefficient(model, boundary, "dashpot"))
            for name, boundary in zip(reaction_names(boundaries), boundaries, strict=True)
            if isinstance(boundary, Support)
        ]
        self.expressions = [coefficient.expression for _, *pair in self._given for coefficient in pair]
        self._watch = Watch(model, self.expressions)
        self._lump()

    def refresh(self) -> None:
        """Follow a change in the Constants and Functions of the springs and dashpots."""
        if (revision := self._watch.revision()) != self.revision:
            self._lump()
            self.revision = revision

    @property
    def is_absent(self) -> bool:
        return self.stiffness is None and self.damping is None

    def resistance(self, u: Vector, v: Vector) -> Vector | None:
        """The force that opposes a displacement and a velocity."""
        if self.is_absent:
            return None
        combine = self._vectors.combine
        pairs = [(self.stiffness, u), (self.damping, v)]
        return combine(*[(1, combine((1, x), scale=weight)) for weight, x in pairs if weight is not None])

    def _lump(self) -> None:
        model, vectors = self._model, self._vectors
        lumped = [(name, spring.lumped(), dashpot.lumped()) for name, spring, dashpot in self._given]
        self.supports = []
        for name, spring, dashpot in lumped:
            entries = np.flatnonzero((spring + dashpot)[: vectors.owned])
            self.supports.append((name, entries, spring[entries], dashpot[entries]))
        springs = [(1.0, spring) for _, spring, _ in lumped]
        dashpots = [(model.problem.damping, model.mass), *((1.0, dashpot) for *_, dashpot in lumped)]
        self.stiffness = self._total(springs, self.stiffness)
        self.damping = self._total(dashpots, self.damping)

    def _total(self, terms: Sequence[Term], before: Vector | None) -> Vector | None:
        """The sum, or None while it has always been zero."""
        total = self._vectors.combine(*terms)
        return total if before is not None or self._vectors.dot(total, total) else None


class _Coefficient:
    """A support's spring or dashpot."""

    def __init__(self, model: Model, support: Support, kind: str) -> None:
        self._model, self._name = model, f"the {kind} on {support.on!r}"
        self.expression = per_component(model, self._name, getattr(support, kind))
        if model.time.drives(self.expression):
            raise InputError(f"{self._name} may vary with position, but not with time")
        weight = numbers_as_data(self.expression, model.mesh)
        form = ufl.inner(weight, ufl.TestFunction(model.vectors.space)) * model.ds(support.on)
        # UFL drops the test function from a product with a literal zero.
        self._forms = [compile_form(form)] if form.arguments() else []

    def lumped(self) -> Vector:
        model = self._model
        lumped = model.vectors.assemble(*self._forms)
        model.require_finite(self._name, lumped)
        largest = model.comm.allreduce(abs(lumped).max(initial=0), op=MPI.MAX)
        if model.comm.allreduce(lumped.min(initial=0), op=MPI.MIN) < -0.1 * largest:
            raise InputError(f"{self._name} must not be negative")
        # Quadratic basis functions dip below zero, so a steep coefficient can leave small negative sums.
        return np.maximum(lumped, 0)


def per_component(model: Model, name: str, value: Value) -> ufl.core.expr.Expr:
    """A vector, from one value per component or one for them all."""
    value = model.time.call(name, value)
    return model.time.bind(name, value if is_vector(value) else [value] * model.dim, model.dim)


def is_vector(value: Value) -> bool:
    return isinstance(value, list | tuple | np.ndarray) or bool(getattr(value, "ufl_shape", ()))
