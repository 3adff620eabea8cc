"""The [[contact]] tables of a case."""

from elastodyn.case.reader import Reader
from elastodyn.case.schema import Table, within
from elastodyn.mechanics.contacts import Contact


def build_contact(reader: Reader, label: str, table: Table) -> Contact:
    values = table | {"friction": reader.constant(f"{label}.friction", table["friction"])}
    with within(label, table):
        if isinstance(table.get("between"), list):
            values["between"] = [reader.region(side) for side in table["between"]]
        return Contact(**values)
