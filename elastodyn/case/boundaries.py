"""The [[boundary]] tables of a case."""

from elastodyn.case.reader import Reader
from elastodyn.case.schema import Table, within
from elastodyn.errors import InputError
from elastodyn.mechanics.loads import Boundary, Displacement, Pressure, Roller, Support, Traction


def build_boundary(reader: Reader, label: str, table: Table) -> list[Boundary]:
    with within(f"{label}.on"):
        on = reader.region(table["on"])
        reader.domain.entities(on) if table.keys() <= {
            "on",
            "name",
            "displacement",
        } else reader.domain.facets(on)
    parts: list[Boundary] = []
    if "displacement" in table:
        value = reader.vector(f"{label}.displacement", table["displacement"], allow_free=True)
        parts.append(Displacement(on, value, name=table.get("name")))
    if "normal_displacement" in table:
        value = reader.scalar(f"{label}.normal_displacement", table["normal_displacement"])
        parts.append(Roller(on, value, name=table.get("name")))
    for key in table.keys() & {"rotation", "motion", "velocity", "force"}:
        raise InputError(f"{label}.{key} is not supported")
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
