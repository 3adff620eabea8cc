"""Springs and dashpots to the ground."""

from collections.abc import Iterator, Sequence

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.errors import InputError
from elastodyn.fem.blocks import Blocks, are_diagonal, outers, summed, traces, with_eigenvalues
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Summand, Vector
from elastodyn.fem.watch import Watch
from elastodyn.mechanics.loads import Support, reaction_names
from elastodyn.mechanics.values import Value
from elastodyn.plumbing.jit import compile_form
from elastodyn.plumbing.literals import numbers_as_data
from elastodyn.terms.cut_loads import CutValues, lumped_positively


class Foundation:
    """Springs, dashpots and mass-proportional damping. Lumped like the mass, they can all be implicit."""

    def __init__(self, model: Model) -> None:
        self._model, self._vectors = model, model.vectors
        self.stiffness: Vector | None = None
        self.damping: Vector | None = None
        self.supports: list[tuple[str, np.ndarray, np.ndarray, np.ndarray]] = []
        """For each support: its name, the entries that this rank owns, and their stiffness and damping."""
        self.normal_stiffness: Blocks | None = None
        self.normal_damping: Blocks | None = None
        self.normal_supports: list[tuple[str, Blocks | None, Blocks | None]] = []
        """Likewise for what acts along normals that are not along an axis, and so couples the components."""
        self.has_dashpots = False
        self.revision = 0
        """It grows whenever `refresh` changes the attributes above."""
        boundaries = model.problem.boundaries
        self._given = [
            (name, _Coefficient(model, boundary, "spring"), _Coefficient(model, boundary, "dashpot"))
            for name, boundary in zip(reaction_names(boundaries), boundaries, strict=True)
            if isinstance(boundary, Support)
        ]
        self.expressions = [
            x for _, *pair in self._given for coefficient in pair for x in coefficient.expressions
        ]
        self._watch = Watch(model, self.expressions)
        self._lump()

    def refresh(self) -> None:
        """Follow a change in the Constants and Functions of the springs and dashpots."""
        if (revision := self._watch.revision()) != self.revision:
            self._lump()
            self.revision = revision

    @property
    def is_absent(self) -> bool:
        return self.stiffness is None and self.damping is None and not self.normal_supports

    def blocks(self, damping: float, stiffness: float) -> Blocks | None:
        """What `stiffness` and `damping` leave out of damping Cd + stiffness Ks."""
        return summed((damping, self.normal_damping), (stiffness, self.normal_stiffness))

    def resistance(self, u: Vector | None, v: Vector | None) -> Vector | None:
        """The force that opposes a displacement and a velocity."""
        if self.is_absent:
            return None
        combine = self._vectors.combine
        pairs = [(self.stiffness, u), (self.damping, v)]
        force = combine(*[(1, combine((1, x), scale=weight)) for weight, x in pairs if weight is not None])
        for blocks, x in ((self.normal_stiffness, u), (self.normal_damping, v)):
            if blocks is not None and x is not None:
                blocks.add_product(x, force)
        return force

    def energy(self, u: Vector) -> float:
        """This rank's share of what the springs store."""
        return self._product(self.stiffness, self.normal_stiffness, u, u) / 2

    def loss(self, before: Vector, after: Vector, du: Vector) -> float:
        """This rank's share of what damping takes from a step, between two velocities."""
        return sum(self._product(self.damping, self.normal_damping, v, du) for v in (before, after)) / 2

    def forces(self, u: Vector, v: Vector) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each support: its name, entries that this rank owns, and its forces on them."""
        for name, entries, spring, dashpot in self.supports:
            yield name, entries, -spring * u[entries] - dashpot * v[entries]
        for name, *pair in self.normal_supports:
            for blocks, x in zip(pair, (u, v), strict=True):
                if blocks is not None:
                    own = self._own(blocks)
                    yield name, self._vectors.expand(own.nodes), -own.times(x).ravel()

    def _own(self, blocks: Blocks) -> Blocks:
        return blocks.where(blocks.nodes < self._vectors.owned // self._model.dim)

    def _product(self, diagonal: Vector | None, blocks: Blocks | None, x: Vector, y: Vector) -> float:
        total = 0.0 if diagonal is None else self._vectors.local_dot(x, y, diagonal)
        return (
            total
            if blocks is None
            else total + float(np.vdot((own := self._own(blocks)).of(x), own.times(y)))
        )

    def _lump(self) -> None:
        model, vectors = self._model, self._vectors
        self.supports, self.normal_supports = [], []
        springs, dashpots = [], [(model.problem.damping, model.mass)]
        for name, *pair in self._given:
            (spring, normal_spring), (dashpot, normal_dashpot) = (
                coefficient.lumped() for coefficient in pair
            )
            entries = np.flatnonzero((spring + dashpot)[: vectors.owned])
            self.supports.append((name, entries, spring[entries], dashpot[entries]))
            springs.append((1.0, spring))
            dashpots.append((1.0, dashpot))
            if normal_spring is not None or normal_dashpot is not None:
                self.normal_supports.append((name, normal_spring, normal_dashpot))
        self.stiffness = self._total(springs, self.stiffness)
        self.damping = self._total(dashpots, self.damping)
        self.normal_stiffness = summed(*((1.0, spring) for _, spring, _ in self.normal_supports))
        self.normal_damping = summed(*((1.0, dashpot) for *_, dashpot in self.normal_supports))
        is_damped = self.normal_damping is not None or any(dashpot.any() for *_, dashpot in self.supports)
        self.has_dashpots = model.comm.allreduce(is_damped, op=MPI.LOR)

    def _total(self, terms: Sequence[Summand], before: Vector | None) -> Vector | None:
        """The sum, or None while it has always been zero."""
        total = self._vectors.combine(*terms)
        return total if before is not None or self._vectors.dot(total, total) else None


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
        along_axes, along_normal = (numbers_as_data(x, model.mesh) for x in self.expressions)
        self._axis = dolfinx.fem.Constant(model.mesh, np.zeros(model.dim))
        normal, w = ufl.FacetNormal(model.mesh), ufl.TestFunction(model.vectors.space)
        integrands = ufl.inner(along_axes, w), along_normal * ufl.dot(normal, self._axis) * ufl.dot(normal, w)
        forms = [integrand * model.ds(support.on) for integrand in integrands]
        # UFL drops the test function from a product with a literal zero.
        self._forms = [[compile_form(form)] if form.arguments() else [] for form in forms]
        self._cut: CutValues | None = None
        if (patch := model.patch(support.on)).is_cut:
            both = ufl.as_vector([*self.expressions[0], self.expressions[1]])
            self._cut = CutValues(model, self._names[0], both, patch)

    def lumped(self) -> tuple[Vector, Blocks | None]:
        """A diagonal, and the blocks that it cannot hold."""
        model, dim = self._model, self._model.dim
        diagonal, cut = model.vectors.assemble(*self._forms[0]), self._cut
        if cut is not None:
            values = cut.at(0.0)
            diagonal += lumped_positively(model, cut.patch, values[:, :dim, None])[:, :, 0].ravel()
        diagonal = self._positive(self._names[0], diagonal)
        if not self._forms[1]:
            return diagonal, None
        rows = []
        for self._axis.value in np.eye(dim):
            rows.append(model.vectors.assemble(*self._forms[1]).reshape(-1, dim))
        matrices = np.stack(rows, axis=1)
        if cut is not None:
            normals = cut.normals[:, :dim]
            matrices += lumped_positively(
                model, cut.patch, values[:, dim, None, None] * outers(normals, normals)
            )
        nodes = np.flatnonzero(self._positive(self._names[1], traces(matrices)))
        values, axes = np.linalg.eigh(matrices[nodes])
        blocks = Blocks(nodes, with_eigenvalues(axes, np.maximum(values, 0)))
        is_square = are_diagonal(blocks.matrices)
        square = blocks.matrices[is_square].diagonal(axis1=1, axis2=2)
        diagonal.reshape(-1, dim)[nodes[is_square]] += square * (square > 1e-12 * square.sum(axis=1)[:, None])
        return diagonal, blocks.where(~is_square) if model.comm.allreduce(
            not is_square.all(), op=MPI.LOR
        ) else None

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
