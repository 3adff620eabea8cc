"""The values that a problem gives, and where each acts."""

import dataclasses
import zlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.constraints.symmetry import guided_axes
from elastodyn.fem.model import Model, Part
from elastodyn.mechanics.loads import (
    Boundary,
    Displacement,
    Force,
    Load,
    Pressure,
    Roller,
    Support,
    Traction,
    Velocity,
)
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.obstacles import Obstacle
from elastodyn.mechanics.values import Curve
from elastodyn.terms.forces import sites_of

Entities = list[tuple[int, np.ndarray]]

# The fields that every material has and that the fingerprint sees, as it sees those of each energy.
_SAMPLED = (
    "density",
    "bulk",
    "poisson",
    "volumetric",
    "barrier",
    "fibre",
    "sheet",
    "active",
    "prony",
    "viscosity",
)
_PRESENT = [ufl.as_ufl(1.0)]


class Given(NamedTuple):
    """One value of a problem, entry by entry. Checkpoints store its kind and its part."""

    kind: str
    part: str
    """The fingerprint's name for it."""
    scalars: list[Expr]
    entities: Entities
    """Where it acts, by dimension. Empty for sampled values that cannot follow time."""
    is_sampled: bool = True
    """Whether the fingerprint sees its value at t = 0."""

    @property
    def is_load(self) -> bool:
        return self.part != "material" or self.kind == "active"


def given_values(model: Model) -> Iterator[Given]:
    problem, everywhere = model.problem, [(model.dim, model.domain.cells())]
    yield Given("body force", "loads", _scalars(model, problem.body_force), everywhere)
    for boundary in problem.boundaries:
        yield from _of_boundary(model, boundary, everywhere)
    for obstacle, is_guided in zip(problem.obstacles, guided_axes(model), strict=True):
        for kind, scalars in _of_obstacle(model, obstacle, is_guided):
            yield Given(f"{kind} of {obstacle.name}", "obstacles", scalars, everywhere, is_sampled=False)
    for contact in problem.all_contacts:
        for kind, scalars in [("presence", _PRESENT), *_fields(model, contact, skip=["name", "between"])]:
            yield Given(
                f"{kind} of contact {contact.name}", "obstacles", scalars, everywhere, is_sampled=False
            )
    for cavity in problem.cavities:
        wall = [(model.dim - 1, model.domain.facets(cavity.on))]
        for kind, scalars in _fields(model, cavity, skip=["name", "on"]):
            yield Given(f"{kind} of cavity {cavity.name}", "loads", scalars, wall, is_sampled=False)
    for part in model.parts:
        yield from _of_material(model, part)
    for rigid in model.rigid_parts:
        for kind, scalars in [("rigid region", _PRESENT), *_fields(model, rigid.material, skip=_SAMPLED)]:
            yield Given(kind, "material", scalars, [(model.dim, rigid.cells)], is_sampled=False)
    for value in (problem.initial_displacement, problem.initial_velocity):
        yield Given("initial value", "initial conditions", _scalars(model, value), [])


def _of_boundary(model: Model, boundary: Boundary, everywhere: Entities) -> Iterator[Given]:
    on: Entities | None = None
    kind = type(boundary).__name__.lower()
    if isinstance(boundary, Load) and boundary.on is None:
        on = everywhere
    elif isinstance(boundary, Force):
        on = everywhere if boundary.points is not None else sites_of(model, boundary.on)
        kind = "force" if boundary.points is None else f"force at {boundary.points.tolist()}"
    elif isinstance(boundary, Displacement | Velocity):
        on, kind = model.domain.entities(boundary.on), "displacement"
    elif isinstance(boundary, Roller):
        on = [(model.dim - 1, model.domain.facets(boundary.on))]
    if on is None:
        patch = model.patch(boundary.on)
        on = [(model.dim - 1, model.facets.indices[patch.whole | patch.cut])]
        if patch.is_cut:
            # Two limits within one facet differ in nothing else while the load is zero.
            area = _scalars(model, float(f"{patch.cut_area:.6g}"))
            yield Given(f"area of the {kind}", "loads", area, on, is_sampled=False)

    part, known = "supports", ["on", "name", "value"]
    match boundary:
        case Traction() | Pressure() | Force():
            yield Given(kind, part := "loads", _scalars(model, boundary.value), on)
        case Load():
            yield Given(kind, "loads", _scalars(model, boundary.as_value(None)), on)
            return
        case Velocity():
            yield Given("velocity", part, _scalars(model, boundary.value), on, is_sampled=False)
        case Displacement():
            known.append("rotation")
            yield from _of_displacement(model, boundary, on)
        case Support():
            known += ["spring", "dashpot"]
            yield Given("support", part, _scalars(model, [boundary.spring, boundary.dashpot]), [])
        case Roller():
            yield Given("roller", part, _PRESENT, on, is_sampled=False)
    for kind, scalars in _fields(model, boundary, skip=known):
        yield Given(kind, part, scalars, on, is_sampled=False)


def _of_displacement(model: Model, boundary: Displacement, on: Entities) -> Iterator[Given]:
    scalars = _scalars(model, [0] * model.dim if boundary.value is None else boundary.value)
    if rotation := boundary.rotation:
        (angle,) = _scalars(model, rotation.angle)
        turn = rotation.displacement(ufl.SpatialCoordinate(model.mesh), angle)
        scalars = [shift + chord for shift, chord in zip(scalars, turn, strict=True)]
        if not model.time.drives(angle):
            # Whole turns leave the displacement as it is, but not the load ramp that leads to it.
            yield Given("rotation.angle", "supports", [angle], on, is_sampled=False)
    yield Given("displacement", "supports", scalars, on)


def _of_obstacle(model: Model, obstacle: Obstacle, is_guided: np.ndarray) -> Iterator[tuple[str, list[Expr]]]:
    yield from _fields(model, obstacle, skip=["name", "points"])
    if obstacle.facets:
        corners = obstacle.facets.corners.reshape(-1, model.dim)
        yield "surface", _scalars(model, [corners.mean(axis=0), corners.std(axis=0)])
    if is_guided.any() and obstacle.mass:
        yield "freedom", _scalars(model, is_guided)
    if obstacle.mass and obstacle.displacement is not None:
        # With a mass, a component that is held at zero differs from one that is free.
        given = model.time.call("displacement", obstacle.displacement)
        entries = given if isinstance(given, list | tuple) else [0] * model.dim
        yield "freedom", _scalars(model, [not (x is None or isinstance(x, str)) for x in entries])


def _of_material(model: Model, part: Part) -> Iterator[Given]:
    material, on = part.material, [(model.dim, part.cells)]
    shared = {field.name for field in dataclasses.fields(Material)}
    sampled = [f.name for f in dataclasses.fields(material) if f.name in _SAMPLED or f.name not in shared]
    values = {name: _scalars(model, getattr(material, name)) for name in sampled}
    if material.active is not None:
        # A tension that starts from zero hides its direction from the fingerprint.
        (tension,), fibre = values["active"], values["fibre"]
        length = sum(a * a for a in fibre)
        values["active"] = [tension * a * b / length for k, a in enumerate(fibre) for b in fibre[: k + 1]]
    yield from (Given(name, "material", value, on) for name, value in values.items())
    for kind, scalars in _fields(model, material, skip=sampled):
        yield Given(kind, "material", scalars, on, is_sampled=False)


def _fields(model: Model, owner: Any, skip: Collection[str] = ()) -> Iterator[tuple[str, list[Expr]]]:
    """A dataclass's values by their paths, such as motion.centre.

    Those left at their defaults are passed over, so a field that a later release adds changes nothing. So
    are those with `compare=False`, which only settle a check.
    """
    for field in dataclasses.fields(owner):
        if field.name in skip or not (field.init and field.compare):
            continue
        value = getattr(owner, field.name)
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        if isinstance(value, Expr) or repr(value) != repr(default):
            if isinstance(default, int | float) and default:
                # Measured from the default, so that zero means the same as absent.
                yield field.name, [scalar - float(default) for scalar in _scalars(model, value)]
            else:
                yield from _paths(model, field.name, value)


def _paths(model: Model, path: str, value: Any) -> Iterator[tuple[str, list[Expr]]]:
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from _paths(model, f"{path}.{key}", entry)
    elif _is_record(value):
        yield from ((f"{path}.{name}", scalars) for name, scalars in _fields(model, value))
    elif isinstance(value, list | tuple) and any(isinstance(x, Mapping) or _is_record(x) for x in value):
        for index, entry in enumerate(value):
            yield from _paths(model, f"{path}[{index}]", entry)
    elif isinstance(value, str):
        yield path, [ufl.as_ufl(zlib.crc32(value.encode()))]
    else:
        yield path, _scalars(model, value)


def _is_record(value: Any) -> bool:
    return dataclasses.is_dataclass(value) and not callable(value)


def _scalars(model: Model, value: Any) -> list[Expr]:
    """A value's entries, in the user's own Functions rather than the stand-ins that forms get."""
    if isinstance(value, Curve):
        value = value(model.time)
    elif callable(value) and not isinstance(value, Expr):
        return _scalars(model, value(ufl.SpatialCoordinate(model.mesh), model.time))
    if isinstance(value, Expr):
        return [value[index] if index else value for index in np.ndindex(value.ufl_shape)]
    if isinstance(value, Mapping):
        value = [value[key] for key in sorted(value, key=str)]
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [scalar for entry in value for scalar in _scalars(model, entry)]
    is_number = isinstance(value, int | float | np.number | np.bool_ | np.ndarray)
    return [ufl.as_ufl(float(value) if is_number else 0.0)]
