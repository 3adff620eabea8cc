"""A fit as a TOML file states it."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from elastodyn.case.case import Case, absolute, load_case, read_document
from elastodyn.case.materials import material_values
from elastodyn.case.overrides import override
from elastodyn.case.schema import (
    CASE_VERSION,
    REQUIRED,
    Table,
    checked_table,
    defaults,
    labelled,
    material_table,
    within,
)
from elastodyn.errors import InputError
from elastodyn.fitting.fit import fit
from elastodyn.fitting.measurements import MaterialTest
from elastodyn.fitting.report import Fit
from elastodyn.fitting.simulated import SimulatedTest
from elastodyn.mechanics.material import Material
from elastodyn.output.files import require_version
from elastodyn.simulation import Simulation

_SECTIONS: Table = {"version": CASE_VERSION, "material": REQUIRED, "fit": {}, "test": REQUIRED}
OPTIONS: Table = dict.fromkeys(["unknowns", "terms", "prony_terms", "bounds", "relative", "stable"])
SIMULATED: Table = {"case": REQUIRED, "on": None} | {
    k: x for k, x in defaults(SimulatedTest).items() if k != "simulation"
}
# A case's own material keeps these, unless the fitted one has them.
_KEPT = ("density", "fibre", "sheet", "active", "barrier")


def fit_file(path: str | os.PathLike[str], overrides: Mapping[str, Any], *, progress: bool) -> Fit:
    _, folder, document = read_document(path, MPI.COMM_WORLD)
    for key, value in overrides.items():
        override(document, key, value)
    top = checked_table("the file", document, _SECTIONS, "")
    require_version("the file", top["version"], CASE_VERSION)
    kind, given = material_values(material_table("material", top["material"], is_partial=True))
    tests: list[MaterialTest | SimulatedTest] = []
    for label, table in labelled("test", top["test"]):
        is_simulated = isinstance(table, Mapping) and "case" in map(str.lower, table)
        table = checked_table(
            label, table, (SIMULATED if is_simulated else defaults(MaterialTest)) | {"file": REQUIRED}
        )
        table |= {key: absolute(table[key], folder) for key in table.keys() & {"file", "case"}}
        with within(label, table):
            if is_simulated:
                simulation, guesses = _in_case(table.pop("case"), table.pop("on", None), kind)
                tests.append(SimulatedTest(simulation, **table))
                given = {
                    key: x for key, x in guesses.items() if not given.keys() & _RIVALS.get(key, set())
                } | given
            else:
                tests.append(MaterialTest(**table))
    return fit(kind, tests, **checked_table("fit", top["fit"], OPTIONS), progress=progress, **given)


_RIVALS = {"shear": {"young"}, "young": {"shear"}, "bulk": {"poisson"}, "poisson": {"bulk"}}


def _in_case(path: str, on: Any, kind: type[Material]) -> tuple[Callable[[Material], Simulation], Table]:
    """What runs a case with a material in place of its own; and that one's values, if it is of this kind."""
    has_material = "material" in map(str.lower, read_document(path, MPI.COMM_WORLD)[2])
    case: Case = load_case(Path(path), {} if has_material else {"material": {"shear": 1, "density": 1}})
    tables = [table for _, table in labelled("material", case.settings["material"])]
    chosen = [k for k, x in enumerate(tables) if x["model"] != "rigid" and on in (None, x.get("on"))]
    if len(chosen) != 1:
        regions = ", ".join(repr(x["on"]) for x in tables if "on" in x)
        raise InputError(f"on must be the region of one of the case's materials: {regions}", key="on")
    problem = case.problem()
    region, old = list(problem.materials.items())[chosen[0]]

    def simulation(material: Material) -> Simulation:
        kept = {key: getattr(old, key) for key in _KEPT if has_material and getattr(old, key) is not None}
        kept = {key: x for key, x in kept.items() if key in ("fibre", "sheet") or not getattr(material, key)}
        materials = {**problem.materials, region: dataclasses.replace(material, **kept)}
        return case.simulation(dataclasses.replace(problem, material=materials))

    own_kind, values = material_values(tables[chosen[0]])
    return simulation, values if has_material and own_kind is kind else {}
