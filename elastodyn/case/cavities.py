"""The [[cavity]] tables of a case."""

import math

from elastodyn.case.reader import Reader
from elastodyn.case.schema import Table, checked_table, within
from elastodyn.mechanics.cavities import Cavity


def build_cavity(reader: Reader, label: str, table: Table) -> Cavity:
    with within(f"{label}.on"):
        reader.domain.facets(on := reader.region(table["on"]))
    values = {key: table[key] for key in table.keys() & {"bulk", "centre", "axis"}}
    values = {
        key: math.inf if x == "inf" else reader.constant(f"{label}.{key}", x) for key, x in values.items()
    }
    if "volume" in table:
        values["volume"] = reader.scalar(f"{label}.volume", table["volume"])
    if "gas" in table:
        gas = checked_table(f"{label}.gas", table["gas"], dict.fromkeys(["pressure", "exponent", "ambient"]))
        values["gas"] = {key: reader.constant(f"{label}.gas.{key}", x) for key, x in gas.items()}
    with within(label, table):
        return Cavity(on, name=table["name"], **values)
