"""The [harmonic] section of a case."""

from typing import Any

import numpy as np

from elastodyn.case.boundaries import build_boundary
from elastodyn.case.reader import Reader
from elastodyn.case.schema import REQUIRED, Table, checked_table, labelled, within
from elastodyn.errors import InputError, require_count, require_flag, require_number
from elastodyn.vibration.drive import Drive
from elastodyn.vibration.harmonic import MOST_FREQUENCIES


def build_drive(reader: Reader, table: Table) -> Drive:
    boundaries: list[Any] = [
        part
        for entry in labelled("harmonic.boundary", table["boundary"])
        for part in build_boundary(reader, *entry)
    ]
    obstacles = {
        x["name"]: reader.constant(f"{label}.displacement", x["displacement"])
        for label, x in labelled("harmonic.obstacle", table["obstacle"])
    }
    body_force = reader.vector("harmonic.body", table.get("body"))
    with within("harmonic"):
        return Drive(boundaries, body_force=body_force, obstacles=obstacles)


def frequencies_of(given: Any) -> list[float]:
    """A list, a number, or a range."""
    if not isinstance(given, dict):
        return given if isinstance(given, list) else [given]
    label = "harmonic.frequencies"
    table = checked_table(label, given, {"from": REQUIRED, "to": REQUIRED, "count": REQUIRED, "log": False})
    low = require_number(f"{label}.from", table["from"], above=0)
    high = require_number(f"{label}.to", table["to"], above=low)
    count = require_count(f"{label}.count", table["count"], at_least=2, at_most=MOST_FREQUENCIES)
    require_flag(f"{label}.log", table["log"])
    return (np.geomspace if table["log"] else np.linspace)(low, high, count).tolist()


def require_harmonic(settings: Table) -> Table:
    if "harmonic" not in settings:
        raise InputError(
            "the case has no [harmonic], which gives the frequencies and what drives the vibration"
        )
    return settings["harmonic"]
