"""The [[material]] tables of a case."""

import dataclasses
import math

from elastodyn.case.reader import Reader
from elastodyn.case.schema import MATERIALS, Table, within
from elastodyn.mechanics.material import Material


def build_material(reader: Reader, label: str, table: Table) -> Material:
    kind, values = material_values(table)
    for name in ("fibre", "sheet"):
        if name in values:
            values[name] = reader.direction(f"{label}.{name}", values[name])
    if "active" in values:
        values["active"] = reader.scalar(f"{label}.active", values["active"])
    with within(label, [field.name.rstrip("_") for field in dataclasses.fields(kind)]):
        return kind(**values)


def material_values(table: Table) -> tuple[type[Material], Table]:
    """The class and its arguments. Directions and the active tension are still as the file has them."""
    kind = MATERIALS[table["model"]]
    fields = {field.name.rstrip("_"): field.name for field in dataclasses.fields(kind)}
    values = {fields[key]: value for key, value in table.items() if key in fields}
    return kind, values | ({"bulk": math.inf} if values.get("bulk") == "inf" else {})
