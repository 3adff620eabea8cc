"""The [[material]] tables of a case."""

import dataclasses
import math

from elastodyn.case.reader import Reader
from elastodyn.case.schema import MATERIALS, Table, within
from elastodyn.mechanics.material import Material


def build_material(reader: Reader, label: str, table: Table) -> Material:
    cls = MATERIALS[table["model"]]
    fields = {field.name.rstrip("_"): field.name for field in dataclasses.fields(cls)}
    values = {fields[key]: value for key, value in table.items() if key in fields}
    if values.get("bulk") == "inf":
        values["bulk"] = math.inf
    for name in ("fibre", "sheet"):
        if name in values:
            values[name] = reader.direction(f"{label}.{name}", values[name])
    if "active" in values:
        values["active"] = reader.scalar(f"{label}.active", values["active"])
    with within(label, fields):
        return cls(**values)
