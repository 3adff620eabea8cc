"""The forces that act on the body from outside."""

from contextlib import suppress
from functools import cached_property

import dolfinx
import ufl
from petsc4py import PETSc
from ufl.core.expr import Expr

from elastodyn.fem.matrices import Block, SurfaceBlock
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.loads import Force, Load, Pressure, Traction
from elastodyn.mechanics.values import Value, can_change
from elastodyn.plumbing.jit import compile_form
from elastodyn.plumbing.literals import numbers_as_data
from elastodyn.terms.base import Kinematics, Term
from elastodyn.terms.cut_loads import CutPressure, CutValues
from elastodyn.terms.forces import SharedForce
from elastodyn.terms.separable import NotSeparable, SeparableForce


class Loads(Term):
    """f_ext(t, u): the body force, dead tractions and forces, follower pressures and users' own loads."""

    sign = -1

    def __init__(self, model: Model) -> None:
        self._model, self._w = model, ufl.TestFunction(model.vectors.space)
        self._steady: Vector | None = None
        self._changing: list[dolfinx.fem.Form] = []
        self._separable: SeparableForce | None = None
        self._followers: list[tuple[ufl.Form, type[Block]]] = []
        self.forces: list[SharedForce] = []
        self._cut_tractions: list[CutValues] = []
        self._cut_pressures: list[CutPressure] = []
        self.expressions: list[Expr] = []
        self.may_be_stiff = False
        """Whether they may limit the step. A pressure cannot, as its stiffness is no more than the stress."""

        if model.problem.body_force is not None:
            force = self._bind("the body force", model.problem.body_force, model.dim)
            if can_change(force):
                with suppress(NotSeparable):
                    self._separable = SeparableForce(model, force)
            if self._separable is None:
                self._add_dead(force, model.density, model.dx)
        for boundary in model.problem.boundaries:
            if isinstance(boundary, Traction):
                self._add_traction(boundary)
            elif isinstance(boundary, Pressure):
                name = f"the pressure on {boundary.on!r}"
                for value, ds in self._pieces(name, boundary, self._bind(name, boundary.value, None)):
                    self._add_follower(-value * model.area_vector(self._u), ds, SurfaceBlock)
            elif isinstance(boundary, Force):
                force = self._bind(f"the force on {boundary.on!r}", boundary.value, model.dim)
                self.forces.append(SharedForce(model, boundary, force))
            elif isinstance(boundary, Load):
                self._add_users(boundary)

    @property
    def depend_on_u(self) -> bool:
        return bool(self._followers)

    def force(self, at: Kinematics) -> Vector | None:
        return self.at(at.t, at.about)

    def at(self, t: float, u: Vector) -> Vector | None:
        """None if there is no load. Leaves the model's time at `t`."""
        model, vectors = self._model, self._model.vectors
        model.time.move_to(t)
        factor = float(model.time.load_factor.value)
        changes = self._changing or self.forces or self._cut_tractions
        if not changes and self._separable is None:
            return self._steady if factor == 1 or self._steady is None else factor * self._steady
        if self._followers:
            self._u.x.array[:] = u
        changing = self._assembled(t) if changes else None
        weight = self._separable.now() if self._separable else None
        return vectors.combine((factor, self._steady), (factor, changing), (factor, weight))

    def matrices(self, u: Vector) -> list[PETSc.Mat]:
        for block in self._stiffnesses:
            self._u.x.array[:] = u
            block.assemble()
        return [block.matrix for block in self._stiffnesses]

    def stiff_load_at_rest(self) -> bool:
        """Whether a load of the user's own that depends on u has a force at u = 0, at the model's time."""
        self._u.x.array[:] = 0
        forces = [
            self._model.vectors.assemble(compile_form(f)) for f, kind in self._followers if kind is Block
        ]
        return any(self._model.vectors.dot(force, force) for force in forces)

    @cached_property
    def _u(self) -> dolfinx.fem.Function:
        return dolfinx.fem.Function(self._model.vectors.space)

    @cached_property
    def _stiffnesses(self) -> list[Block]:
        """Forms of their own, so that a new load does not compile the others again."""
        factor = self._model.time.load_factor
        # Before any load is applied, one of the user's own is still a spring.
        weights = {SurfaceBlock: factor, Block: ufl.conditional(ufl.eq(factor, 0), 1, factor)}
        return [kind(ufl.derivative(-weights[kind] * form, self._u)) for form, kind in self._followers]

    def _assembled(self, t: float) -> Vector:
        vector = self._model.vectors.zeros()
        for pressure in self._cut_pressures:
            pressure.update(t)
        for form in self._changing:
            dolfinx.fem.assemble_vector(vector, form)
        for force in self.forces:
            force.add_to(vector, t)
        for traction in self._cut_tractions:
            traction.add_to(vector, t)
        return self._model.vectors.accumulate(vector)

    def _add_traction(self, traction: Traction) -> None:
        model, name = self._model, f"the traction on {traction.on!r}"
        force = self._bind(name, traction.value, model.dim)
        self._add_dead(force, 1, model.ds(traction.on))
        if (patch := model.patch(traction.on)).is_cut:
            cut = CutValues(model, name, force, patch)
            if can_change(force):
                self._cut_tractions.append(cut)
            else:
                cut.add_to(vector := model.vectors.zeros(), 0.0)
                self._steady = model.vectors.combine((1, self._steady), (1, model.vectors.accumulate(vector)))

    def _add_users(self, load: Load) -> None:
        model, name, self.may_be_stiff = self._model, f"the force of {type(load).__name__}", True
        self._bind(name, load.as_value(None), model.dim)
        force = numbers_as_data(model.time.bind(name, load.as_value(self._u), model.dim), model.mesh)
        pieces = [(1, model.dx)] if load.on is None else self._pieces(name, load, ufl.as_ufl(1.0))
        for share, measure in pieces:
            self._add_follower(share * force, measure, Block)

    def _pieces(self, name: str, load: Pressure | Load, value: Expr) -> list[tuple[Expr, ufl.Measure]]:
        """A scalar and its measure: on the whole facets of a load's patch, and on those that it cuts."""
        model, pieces = self._model, []
        if (patch := model.patch(load.on)).is_cut:
            pieces = (cut := CutPressure(model, name, value, patch)).terms
            self._cut_pressures += [cut] if can_change(value) else []
        return [(numbers_as_data(value, model.mesh), model.ds(load.on)), *pieces]

    def _add_follower(self, force: Expr, measure: ufl.Measure, kind: type[Block]) -> None:
        # UFL drops the test function from a product with a literal zero.
        if (form := ufl.inner(force, self._w) * measure).arguments():
            self._changing.append(compile_form(form))
            self._followers += [(form, kind)] if self._u in form.coefficients() else []

    def _add_dead(self, force: Expr, weight: Expr, measure: ufl.Measure) -> None:
        model = self._model
        changes, force = can_change(force), numbers_as_data(force, model.mesh)
        if changes:
            self._changing.append(compile_form(weight * ufl.inner(force, self._w) * measure))
        else:
            self._steady = model.vectors.combine(
                (1, self._steady), (1, model.lumped(weight * force, measure))
            )

    def _bind(self, name: str, value: Value, length: int | None) -> Expr:
        self.expressions.append(self._model.time.bind(name, value, length))
        return self.expressions[-1]
