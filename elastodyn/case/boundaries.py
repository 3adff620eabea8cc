"""The [[boundary]] tables of a case."""

import dataclasses
from typing import Any

import basix.ufl
import dolfinx

from elastodyn.case.reader import Reader
from elastodyn.case.schema import Table, checked_table, within
from elastodyn.errors import InputError
from elastodyn.fem.elements import taylor_hood
from elastodyn.fem.facets import Facets
from elastodyn.fem.patches import Cover
from elastodyn.fem.vectors import Layout
from elastodyn.mechanics.loads import (
    Boundary,
    Displacement,
    Force,
    Pressure,
    Roller,
    Support,
    Traction,
    Velocity,
    region_or_points,
    require_name,
)
from elastodyn.mechanics.motions import ANGULAR, LINEAR, Motion, Rotation
from elastodyn.mechanics.sections import Section
from elastodyn.meshes.domain import Condition, Domain, parts_of, points_of

_DISPLACING = {"displacement", "rotation", "motion"}


def build_boundary(reader: Reader, label: str, table: Table) -> list[Boundary]:
    with within(f"{label}.on"):
        on = _checked_region(reader, table)
    if "name" in table:
        require_name(f"{label}.name", table["name"])
    parts = _held(reader, label, table, on)
    if "normal_displacement" in table:
        value = reader.scalar(f"{label}.normal_displacement", table["normal_displacement"])
        parts.append(Roller(on, value, name=table.get("name")))
    if "force" in table:
        parts.append(Force(on, reader.vector(f"{label}.force", table["force"])))
    if "traction" in table:
        parts.append(Traction(on, reader.vector(f"{label}.traction", table["traction"])))
    if "pressure" in table:
        parts.append(Pressure(on, reader.scalar(f"{label}.pressure", table["pressure"])))
    coefficients = {
        key: (reader.vector if isinstance(table[key], list) else reader.scalar)(f"{label}.{key}", table[key])
        for key in ("spring", "dashpot", "normal_spring", "normal_dashpot")
        if key in table
    }
    if coefficients or table.get("absorbing"):
        parts.append(
            Support(on, **coefficients, absorbing=table.get("absorbing", False), name=table.get("name"))
        )
    return parts


def _checked_region(reader: Reader, table: Table) -> Any:
    domain, actions = reader.domain, table.keys() - {"on", "name"}
    on = region_or_points(reader.region(table["on"]))
    holding = actions & {*_DISPLACING, "velocity"}
    if points_of(on) is not None:
        if others := actions - holding - {"force"}:
            raise InputError(
                f"{min(others)} needs facets, so it cannot be placed by coordinates. Give it a region"
            )
        if holding:
            domain.entities(on)
        return on
    for part in parts_of(on):
        try:
            (domain.entities if actions <= {*holding, "force"} else domain.facets)(part)
        except InputError as error:
            if isinstance(on, tuple) and len(on) == domain.dim and all(isinstance(x, int) for x in on):
                raise InputError(
                    f"{error}. Whole numbers are tags: write one point as [{list(on)}]"
                ) from None
            # A load's patch may be smaller than a facet.
            if holding or "normal_displacement" in actions or not callable(part) or _is_nowhere(domain, part):
                raise
    return on


def _is_nowhere(domain: Domain, condition: Condition) -> bool:
    element = taylor_hood(domain.mesh.topology.cell_type.name).velocity
    space = dolfinx.fem.functionspace(domain.mesh, basix.ufl.blocked_element(element, shape=(domain.dim,)))
    return Cover(domain, Facets(Layout(space), Section(domain)), condition).is_empty


def _held(reader: Reader, label: str, table: Table, on: Any) -> list[Boundary]:
    """What prescribes components of the displacement."""
    parts: list[Boundary] = []
    displacement, velocity = (
        reader.vector(f"{label}.{key}", table.get(key), allow_free=True)
        for key in ("displacement", "velocity")
    )
    if table.keys() & _DISPLACING:
        rotation = rigid_motion(reader, f"{label}.rotation", Rotation, table.get("rotation"))
        motion = rigid_motion(reader, f"{label}.motion", Motion, table.get("motion"))
        with within(label, table):
            parts.append(
                Displacement(on, displacement, rotation=rotation, motion=motion, name=table.get("name"))
            )
    if velocity is not None:
        for axis, entry in enumerate(velocity if parts else ()):
            if entry is not None and (displacement is None or displacement[axis] is not None):
                raise InputError(
                    f"{label} prescribes both the displacement and the velocity along {'xyz'[axis]}. "
                    'Make one of them "free"'
                )
        parts.append(Velocity(on, velocity, name=table.get("name")))
    return parts


def rigid_motion(reader: Reader, label: str, kind: Any, given: Any) -> Any:
    """A Rotation or a Motion."""
    if given is None:
        return None
    keys = {field.name: field.default for field in dataclasses.fields(kind)}
    values = {}
    for key, value in checked_table(label, given, keys).items():
        if key == "angle" or (key in ANGULAR and reader.domain.dim == 2):
            values[key] = reader.scalar(f"{label}.{key}", value)
        elif key in (*ANGULAR, *LINEAR):
            values[key] = reader.vector(f"{label}.{key}", value)
        elif key == "frame":
            values[key] = value.lower() if isinstance(value, str) else value
        else:
            values[key] = reader.constant(f"{label}.{key}", value)
    reader.vector(f"{label}.centre", values["centre"])
    with within(label, keys):
        return kind(**values)
