"""The forces that act on the body from outside."""

import dolfinx
import numpy as np
import ufl

from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.loads import Force, Pressure, Traction, follower_traction
from elastodyn.mechanics.values import Value, can_change, is_uniform
from elastodyn.plumbing.jit import PointValues, compile_form
from elastodyn.plumbing.literals import numbers_as_data
from elastodyn.terms.cut_loads import CutPressure, CutValues
from elastodyn.terms.forces import SharedForce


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
        self._cut_tractions: list[CutValues] = []
        self._cut_pressures: list[CutPressure] = []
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
                self._add_traction(boundary)
            elif isinstance(boundary, Pressure):
                self._add_pressure(boundary)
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
        changes = self._changing or self.forces or self._cut_tractions
        if not changes and self._uniform is None:
            return self._steady if factor == 1 or self._steady is None else factor * self._steady
        if self._u is not None:
            self._u.x.array[:] = u
        changing = self._assembled(t) if changes else None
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
        for pressure in self._cut_pressures:
            pressure.update(t)
        for form in self._changing:
            dolfinx.fem.assemble_vector(vector, form)
        for force in (*self.forces, *self._cut_tractions):
            force.add_to(vector, t)
        return self._model.vectors.accumulate(vector)

    def _add_traction(self, traction: Traction) -> None:
        model, name = self._model, f"the traction on {traction.on!r}"
        force = self._bind(name, traction.value, model.dim)
        self._add(force, 1, model.ds(traction.on))
        if (patch := model.patch(traction.on)).is_cut:
            cut = CutValues(model, name, force, patch)
            if can_change(force):
                self._cut_tractions.append(cut)
            else:
                cut.add_to(vector := model.vectors.zeros(), 0.0)
                self._steady = model.vectors.combine((1, self._steady), (1, model.vectors.accumulate(vector)))

    def _add_pressure(self, pressure: Pressure) -> None:
        model, name = self._model, f"the pressure on {pressure.on!r}"
        value = self._bind(name, pressure.value, None)
        self._followers.append((numbers_as_data(value, model.mesh), model.ds(pressure.on)))
        if (patch := model.patch(pressure.on)).is_cut:
            self._followers += (cut := CutPressure(model, name, value, patch)).terms
            self._cut_pressures += [cut] if can_change(value) else []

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
