"""The elastic foundation: springs and dashpots on the boundary, and mass-proportional damping."""

from collections.abc import Iterator

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.errors import InputError
from elastodyn.fem.blocks import Blocks, are_diagonal, diagonals, outers, summed, traces, with_eigenvalues
from elastodyn.fem.lumped import LumpedMatrix
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.fem.watch import Watch
from elastodyn.mechanics.impedance import impedances
from elastodyn.mechanics.loads import Support, reaction_names
from elastodyn.mechanics.values import Value
from elastodyn.plumbing.jit import compile_form
from elastodyn.plumbing.literals import numbers_as_data
from elastodyn.terms.base import Term
from elastodyn.terms.cut_loads import CutValues, lumped_positively


class Foundation(Term):
    """C v + K u."""

    def __init__(self, model: Model) -> None:
        self._model, boundaries = model, model.problem.boundaries
        self.supports = [
            (name, _Coefficient(model, boundary, "spring"), _Coefficient(model, boundary, "dashpot"))
            for name, boundary in zip(reaction_names(boundaries), boundaries, strict=True)
            if isinstance(boundary, Support)
        ]
        self.expressions = [x for _, *pair in self.supports for each in pair for x in each.expressions]
        self._watch, self.revision = Watch(model, self.expressions), 0
        """It grows whenever `refresh` changes the matrices."""
        self._lump()

    def refresh(self) -> None:
        """Follow a change in the Constants and Functions of the springs and dashpots."""
        if (revision := self._watch.revision()) != self.revision:
            self._lump()
            self.revision = revision

    @property
    def is_absent(self) -> bool:
        return self.stiffness is None and self.damping is None

    @property
    def is_slanted(self) -> bool:
        """Whether it joins the components of a node."""
        return any(x is not None and x.blocks is not None for x in (self.stiffness, self.damping))

    def energy(self, u: Vector) -> float:
        """This rank's share of what the springs store."""
        return 0.0 if self.stiffness is None else self.stiffness.local_dot(u, u) / 2

    def loss(self, v: Vector, du: Vector) -> float:
        """This rank's share of the work that damping takes at a velocity."""
        return 0.0 if self.damping is None else self.damping.local_dot(v, du)

    def forces(self, u: Vector, v: Vector) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each support: its name, entries that this rank owns, and its forces on them."""
        for name, *pair in self.supports:
            for each, x in zip(pair, (u, v), strict=True):
                yield name, self._model.vectors.expand(each.own.nodes), -each.own.times(x).ravel()

    def _lump(self) -> None:
        model, vectors = self._model, self._model.vectors
        self.stiffness = self._total([(1, springs.lumped()) for _, springs, _ in self.supports])
        dashpots = self._total([(1, dashpots.lumped()) for *_, dashpots in self.supports])
        self.has_dashpots = dashpots is not None
        self.damping = self._total(
            [(1, dashpots), (model.problem.damping, LumpedMatrix(vectors, model.mass))]
        )

    def _total(self, summands: list[tuple[float, LumpedMatrix | None]]) -> LumpedMatrix | None:
        """None if it is zero."""
        total = LumpedMatrix.total(vectors := self._model.vectors, *summands)
        return total if total.blocks is not None or vectors.dot(total.diagonal, total.diagonal) else None


class _Coefficient:
    """A support's springs or its dashpots: those along the axes, and those along each facet's own normal."""

    def __init__(self, model: Model, support: Support, kind: str) -> None:
        self._model, self._names = model, [f"the {key} on {support.on!r}" for key in (kind, f"normal_{kind}")]
        self.expressions = [
            per_component(model, self._names[0], getattr(support, kind)),
            model.time.bind(self._names[1], getattr(support, f"normal_{kind}")),
        ]
        for name, expression in zip(self._names, self.expressions, strict=True):
            if model.time.drives(expression):
                raise InputError(f"{name} may vary with position, but not with time")
        axial, normal_only = self.expressions
        if support.absorbing and kind == "dashpot":
            pairs = [impedances(part.material, model.domain.size) for part in model.parts]
            along, across = (model.by_part(values) for values in zip(*pairs, strict=True))
            axial, normal_only = axial + ufl.as_vector([along] * model.dim), normal_only + across - along
        along_axes, along_normal = (numbers_as_data(x, model.mesh) for x in (axial, normal_only))
        self._axis = dolfinx.fem.Constant(model.mesh, np.zeros(model.dim))
        normal, w = ufl.FacetNormal(model.mesh), ufl.TestFunction(model.vectors.space)
        integrands = ufl.inner(along_axes, w), along_normal * ufl.dot(normal, self._axis) * ufl.dot(normal, w)
        forms = [integrand * model.ds(support.on) for integrand in integrands]
        # UFL drops the test function from a product with a literal zero.
        self._forms = [[compile_form(form)] if form.arguments() else [] for form in forms]
        self._cut: CutValues | None = None
        if (patch := model.patch(support.on)).is_cut:
            both = ufl.as_vector([*axial, normal_only])
            self._cut = CutValues(model, self._names[0], both, patch)

    def lumped(self) -> LumpedMatrix:
        """Also sets `slanted`, the matrix's blocks, and `own`, all of it on this rank's own nodes."""
        model, dim = self._model, self._model.dim
        diagonal = model.vectors.assemble(*self._forms[0])
        if (cut := self._cut) is not None:
            diagonal += lumped_positively(model, cut.patch, cut.at(0.0)[:, :dim, None]).ravel()
        diagonal = self._positive(self._names[0], diagonal)
        self.slanted = self._add_normal(diagonal.reshape(-1, dim)) if self._forms[1] else None
        nodes = np.flatnonzero((by_node := diagonal.reshape(-1, dim)).any(axis=1))
        whole = summed((1, Blocks(nodes, diagonals(by_node[nodes]))), (1, self.slanted))
        assert whole is not None
        self.own = whole.where(whole.nodes < model.vectors.owned // dim)
        return LumpedMatrix(model.vectors, diagonal, self.slanted)

    def _add_normal(self, diagonal: np.ndarray) -> Blocks | None:
        """Add what acts along normals that are square to an axis, and return the rest."""
        model, dim, rows = self._model, self._model.dim, []
        for self._axis.value in np.eye(dim):
            rows.append(model.vectors.assemble(*self._forms[1]).reshape(-1, dim))
        matrices = np.stack(rows, axis=1)
        if (cut := self._cut) is not None:
            squares = outers(cut.normals[:, :dim], cut.normals[:, :dim])
            matrices += lumped_positively(model, cut.patch, cut.at(0.0)[:, dim, None, None] * squares)
        nodes = np.flatnonzero(self._positive(self._names[1], traces(matrices)))
        values, axes = np.linalg.eigh(matrices[nodes])
        blocks = Blocks(nodes, with_eigenvalues(axes, np.maximum(values, 0)))
        is_square = are_diagonal(blocks.matrices)
        square = blocks.matrices[is_square].diagonal(axis1=1, axis2=2)
        diagonal[nodes[is_square]] += square * (square > 1e-12 * square.sum(axis=1)[:, None])
        return blocks.where(~is_square) if model.comm.allreduce(not is_square.all(), op=MPI.LOR) else None

    def _positive(self, name: str, lumped: np.ndarray) -> np.ndarray:
        model = self._model
        model.require_finite(name, lumped)
        largest = model.comm.allreduce(abs(lumped).max(initial=0), op=MPI.MAX)
        if model.comm.allreduce(lumped.min(initial=0), op=MPI.MIN) < -0.1 * largest:
            raise InputError(f"{name} must not be negative")
        # Quadratic basis functions dip below zero, so a steep coefficient can leave small negative sums.
        return np.maximum(lumped, 0)


def per_component(model: Model, name: str, value: Value) -> ufl.core.expr.Expr:
    """A vector, from one value per component or one for them all."""
    value = model.time.call(name, value)
    return model.time.bind(name, value if is_vector(value) else [value] * model.dim, model.dim)


def is_vector(value: Value) -> bool:
    return isinstance(value, list | tuple | np.ndarray) or bool(getattr(value, "ufl_shape", ()))
