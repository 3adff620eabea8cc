"""The values that a problem gives, and where each acts."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.discrete.model import Model
from elastodyn.mechanics.loads import Displacement, Roller, Support, Traction
from elastodyn.mechanics.values import Curve


class Given(NamedTuple):
    """One value of a problem, entry by entry."""

    kind: str
    part: str
    """The fingerprint's name for it."""
    scalars: list[Expr]
    entities: list[tuple[int, np.ndarray]]
    """Where it acts, by dimension. Empty for values that cannot follow time."""

    @property
    def is_load(self) -> bool:
        return self.part != "material" or self.kind == "active"


def given_values(model: Model) -> Iterator[Given]:
    problem, domain, dim = model.problem, model.domain, model.dim
    scalars, everywhere = partial(_scalars, model), [(dim, domain.cells())]
    yield Given("body force", "loads", scalars(problem.body_force), everywhere)
    for boundary in problem.boundaries:
        if isinstance(boundary, Displacement):
            yield Given("displacement", "supports", scalars(boundary.value), domain.entities(boundary.on))
        elif isinstance(boundary, Roller):
            value = scalars(boundary.normal_displacement)
            yield Given("displacement", "supports", value, domain.entities(boundary.on))
        elif isinstance(boundary, Support):
            values = boundary.spring, boundary.dashpot, boundary.normal_spring, boundary.normal_dashpot
            yield Given("support", "supports", scalars(values), [])
        else:
            kind = "traction" if isinstance(boundary, Traction) else "pressure"
            yield Given(kind, "loads", scalars(boundary.value), [(dim - 1, domain.facets(boundary.on))])
    for obstacle in problem.obstacles:
        yield Given("displacement", "supports", scalars(obstacle.displacement), everywhere)
    for part in model.parts:
        material = part.material
        values = {
            field.name: scalars(getattr(material, field.name)) for field in dataclasses.fields(material)
        }
        if material.active is not None:
            # A tension that starts from zero hides its direction from the fingerprint.
            (tension,), fibre = values["active"], values["fibre"]
            length = sum(a * a for a in fibre)
            values["active"] = [tension * a * b / length for k, a in enumerate(fibre) for b in fibre[: k + 1]]
        yield from (Given(name, "material", value, [(dim, part.cells)]) for name, value in values.items())
    for value in (problem.initial_displacement, problem.initial_velocity):
        yield Given("initial value", "initial conditions", scalars(value), [])


def _scalars(model: Model, value: Any) -> list[Expr]:
    """A value's entries, in the user's own Functions rather than the stand-ins that forms get."""
    if isinstance(value, Curve):
        value = value(model.time)
    elif callable(value) and not isinstance(value, Expr):
        return _scalars(model, value(ufl.SpatialCoordinate(model.mesh), model.time))
    if isinstance(value, Expr):
        return [value[index] if index else value for index in np.ndindex(value.ufl_shape)]
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [scalar for entry in value for scalar in _scalars(model, entry)]
    return [ufl.as_ufl(float(value) if isinstance(value, int | float | np.number) else 0.0)]
