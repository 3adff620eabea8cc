"""The [[boundary]] tables of a case."""

import dataclasses
from typing import Any

from elastodyn.case.reader import Reader
from elastodyn.case.schema import Table, checked_table, within
from elastodyn.errors import InputError
from elastodyn.mechanics.loads import (
    Boundary,
    Displacement,
    Force,
    Pressure,
    Roller,
    Support,
    Traction,
    Velocity,
)
from elastodyn.mechanics.motions import Motion, Rotation

_DISPLACING = {"displacement", "rotation", "motion"}


def build_boundary(reader: Reader, label: str, table: Table) -> list[Boundary]:
    with within(f"{label}.on"):
        on = _checked_region(reader, table)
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
    if coefficients:
        parts.append(Support(on, **coefficients, name=table.get("name")))
    return parts


def _checked_region(reader: Reader, table: Table) -> Any:
    on, actions = reader.region(table["on"]), table.keys() - {"on", "name"}
    if actions == {"force"}:
        if Force(on, ()).points is None:
            _require_sites(reader, on)
    elif isinstance(on, tuple) and any(isinstance(part, tuple) for part in on):
        raise InputError("only a force can be placed by coordinates. Give the other keys a region")
    elif actions <= {*_DISPLACING, "velocity", "force"}:
        reader.domain.entities(on)
    else:
        reader.domain.facets(on)
    return on


def _require_sites(reader: Reader, on: Any) -> None:
    try:
        reader.domain.sites(on)
    except InputError as error:
        if not (isinstance(on, tuple) and all(isinstance(part, int) for part in on)):
            raise
        raise InputError(f"{error}. Whole numbers are tags: write one point as [{list(on)}]") from None


def _held(reader: Reader, label: str, table: Table, on: Any) -> list[Boundary]:
    """What prescribes components of the displacement."""
    parts: list[Boundary] = []
    displacement, velocity = (
        reader.vector(f"{label}.{key}", table.get(key), allow_free=True)
        for key in ("displacement", "velocity")
    )
    if table.keys() & _DISPLACING:
        rotation = _rigid(reader, f"{label}.rotation", Rotation, table.get("rotation"))
        motion = _rigid(reader, f"{label}.motion", Motion, table.get("motion"))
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


def _rigid(reader: Reader, label: str, kind: Any, given: Any) -> Any:
    """A Rotation or a Motion."""
    if given is None:
        return None
    keys = {field.name: field.default for field in dataclasses.fields(kind)}
    values = {}
    for key, value in checked_table(label, given, keys).items():
        if key == "angle" or (key == "angular_velocity" and reader.domain.dim == 2):
            values[key] = reader.scalar(f"{label}.{key}", value)
        elif key in ("angular_velocity", "acceleration"):
            values[key] = reader.vector(f"{label}.{key}", value)
        elif key == "frame":
            values[key] = value.lower() if isinstance(value, str) else value
        else:
            values[key] = reader.constant(f"{label}.{key}", value)
    reader.vector(f"{label}.centre", values["centre"])
    with within(label, keys):
        return kind(**values)
