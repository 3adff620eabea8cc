"""Springs and dashpots to the ground."""

from collections.abc import Sequence

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.discrete.model import Model
from elastodyn.discrete.vectors import Term, Vector
from elastodyn.discrete.watch import Watch
from elastodyn.errors import InputError
from elastodyn.mechanics.loads import Support, reaction_names
from elastodyn.mechanics.values import Value
from elastodyn.plumbing.jit import compile_form
from elastodyn.plumbing.literals import numbers_as_data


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
