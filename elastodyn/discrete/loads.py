"""The forces that act on the body from outside."""

import dolfinx
import numpy as np
import ufl

from elastodyn.discrete.forces import SharedForce
from elastodyn.discrete.model import Model
from elastodyn.discrete.vectors import Vector
from elastodyn.mechanics.loads import Force, Pressure, Traction, follower_traction
from elastodyn.mechanics.values import Value, can_change, is_uniform
from elastodyn.plumbing.jit import PointValues, compile_form
from elastodyn.plumbing.literals import numbers_as_data


class Loads:
    """The body force, dead tractions and forces, and follower pressures."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._steady: Vector | None = None
        self._changing: list[dolfinx.fem.Form] = []
        self._uniform: PointValues | None = None
        self._followers: list[tuple[ufl.core.expr.Expr, ufl.Measure]] = []
        self._u: dolfinx.fem.Function | None = None
        self.forces: list[SharedForce] = []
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
            elif isinstance(boundary, Force):
                force = self._bind(f"the force on {boundary.on!r}", boundary.value, model.dim)
                self.forces.append(SharedForce(model, boundary, force))
        if self._followers:
            self._u = dolfinx.fem.Function(model.vectors.space)
            self._changing += [compile_form(form) for form in self.follower_forms(self._u)]

    def at(self, t: float, u: Vector) -> Vector | None:
        """f_ext, or None if there is no load. Leaves the model's time at `t`."""
        model, vectors = self._model, self._model.vectors
        model.time.move_to(t)
        factor = float(model.time.load_factor.value)
        if not self._changing and not self.forces and self._uniform is None:
            return self._steady if factor == 1 or self._steady is None else factor * self._steady
        if self._u is not None:
            self._u.x.array[:] = u
        changing = self._assembled(t) if self._changing or self.forces else None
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

    def _assembled(self, t: float) -> Vector:
        vector = self._model.vectors.zeros()
        for form in self._changing:
            dolfinx.fem.assemble_vector(vector, form)
        for force in self.forces:
            force.add_to(vector, t)
        return self._model.vectors.accumulate(vector)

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
