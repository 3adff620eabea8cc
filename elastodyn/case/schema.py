"""The keys of a case file and their defaults. The classes that receive the values check them."""

import dataclasses
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from elastodyn.case.formula_material import FormulaMaterial
from elastodyn.errors import InputError, require_choice, unknown
from elastodyn.loop.requests import Line, Output, Statistic, Volume
from elastodyn.mechanics.cavities import Cavity
from elastodyn.mechanics.contacts import Contact
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.obstacles import Obstacle
from elastodyn.mechanics.rigid import Rigid
from elastodyn.mechanics.rubber import (
    ArrudaBoyce,
    ExtendedTube,
    Gent,
    Hyperfoam,
    MooneyRivlin,
    NeoHookean,
    Ogden,
    Yeoh,
)
from elastodyn.mechanics.tissue import Guccione, HolzapfelGasserOgden, HolzapfelOgden
from elastodyn.output.files import require_version
from elastodyn.solvers.options import Solver
from elastodyn.stepping.timing import OPTION_DEFAULTS

CASE_VERSION = 1

Table = dict[str, Any]
REQUIRED = dataclasses.MISSING

MATERIALS: dict[str, type[Material]] = {
    "neo-hookean": NeoHookean,
    "mooney-rivlin": MooneyRivlin,
    "yeoh": Yeoh,
    "ogden": Ogden,
    "gent": Gent,
    "arruda-boyce": ArrudaBoyce,
    "extended-tube": ExtendedTube,
    "hyperfoam": Hyperfoam,
    "holzapfel-gasser-ogden": HolzapfelGasserOgden,
    "guccione": Guccione,
    "holzapfel-ogden": HolzapfelOgden,
    "custom": FormulaMaterial,
    "rigid": Rigid,
}


def defaults(cls: Any) -> Table:
    """A dataclass's fields as keys. A trailing underscore only keeps a name clear of Python's keywords."""
    return {
        field.name.rstrip("_"): field.default
        if field.default_factory is REQUIRED
        else field.default_factory()
        for field in dataclasses.fields(cls)
        if field.init
    }


# A default of None means that the key may be left out.
_SECTION = {"section": None, "thickness": None}
_GRID = {"shape": REQUIRED, "lower": REQUIRED, "upper": REQUIRED, "cells": REQUIRED}
SHAPES: dict[str, Table] = {
    "box": {**_GRID, "cell": "hexahedron"},
    "rectangle": {**_GRID, "cell": "quadrilateral", **_SECTION},
    "cook": {"shape": REQUIRED, "cells": REQUIRED, "cell": "quadrilateral", "scale": 1.0, **_SECTION},
}
MESH_FILE: Table = {
    "file": REQUIRED,
    "scale": 1.0,
    **dict.fromkeys(["facets", "fields", "encoding", "ignore"]),
    **_SECTION,
}
ACTIONS = (
    *("displacement", "rotation", "motion", "velocity", "normal_displacement"),
    *("traction", "pressure", "force"),
    *("spring", "dashpot", "normal_spring", "normal_dashpot", "absorbing"),
)
BOUNDARY: Table = {"on": REQUIRED, "name": None, **dict.fromkeys(ACTIONS)}
OBSTACLE: Table = defaults(Obstacle)
CONTACT: Table = defaults(Contact)
CAVITY: Table = {key: value for key, value in defaults(Cavity).items() if key != "law"}
CURVE: Table = dict.fromkeys(
    ["file", "time", "column", "decimal", "encoding", "times", "values", "time_scale", "time_origin"]
)
REQUESTS: dict[str, Table] = {"statistics": defaults(Statistic), "volumes": defaults(Volume)}
SECTIONS: dict[str, Table] = {
    "initial": {"displacement": None, "velocity": None, "project": True, "static": False},
    "load": {"body": None, "damping": 0.0},
    "time": {"scheme": None, "end": None, "step": "auto", "allow_inaccurate": False, **OPTION_DEFAULTS},
    "solver": defaults(Solver),
    "output": {"frames": 20, "probes": {}, "checkpoint_every": 500, **dict.fromkeys(defaults(Output))},
}
TOP_LEVEL = (
    "version",
    "mesh",
    "material",
    "boundary",
    "obstacle",
    "contact",
    "cavity",
    "curves",
    "define",
    "harmonic",
    *SECTIONS,
)
HARMONIC: Table = {"frequencies": REQUIRED, "boundary": [], "obstacle": [], "body": None}
_VIBRATING = ("displacement", "rotation", "normal_displacement", "traction", "pressure", "force")

_CHOICES = (
    "shape",
    "cell",
    "section",
    "model",
    "mode",
    "kind",
    "volumetric",
    "scheme",
    "step",
    "constraint",
    "kernels",
    "amg",
    "newton",
)
_TYPES = {
    **dict.fromkeys(["file", "case", "facets", "decimal", "encoding"], (str, "text in quotes")),
    **dict.fromkeys(["project", "static", "absorbing"], (bool, "true or false")),
    **dict.fromkeys(["probes", "petsc_options", "quantities", "moments_about", "lines"], (dict, "a table")),
}


def resolve(document: Mapping[str, Any]) -> Table:
    """The case with its keys checked, its letter case settled and its defaults filled in."""
    top = checked_table(
        "the case", document, {**dict.fromkeys(TOP_LEVEL), "mesh": REQUIRED, "material": REQUIRED}, ""
    )
    require_version("the case", top.get("version", CASE_VERSION), CASE_VERSION)
    materials = [material_table(label, table) for label, table in labelled("material", top["material"])]
    if not materials:
        raise InputError("material is missing")
    case: Table = {
        "version": CASE_VERSION,
        "mesh": _mesh(top["mesh"]),
        "material": materials if isinstance(top["material"], list) else materials[0],
        "boundary": [
            _boundary(label, table) for label, table in labelled("boundary", top.get("boundary", []))
        ],
        "obstacle": [
            checked_table(label, table, OBSTACLE)
            for label, table in labelled("obstacle", top.get("obstacle", []))
        ],
        "define": _lowered("define", top.get("define", {})),
        "curves": {
            name: _curve(name, table) for name, table in _lowered("curves", top.get("curves", {})).items()
        },
        **{name: checked_table(name, top.get(name, {}), keys) for name, keys in SECTIONS.items()},
    }
    if "contact" in top:
        case["contact"] = top["contact"] is not False and [
            checked_table(*x, CONTACT) for x in labelled("contact", top["contact"])
        ]
    if "cavity" in top:
        cavities = [checked_table(*entry, CAVITY) for entry in labelled("cavity", top["cavity"])]
        case["cavity"] = [x | {"bulk": "inf"} if x.get("bulk") == math.inf else x for x in cavities]
    if "harmonic" in top:
        case["harmonic"] = _harmonic(top["harmonic"])
    output = case["output"]
    for key in [key for key in REQUESTS if key in output]:
        tables = labelled(f"output.{key}", output[key])
        output[key] = [checked_table(label, table, REQUESTS[key]) for label, table in tables]
    for name, table in output.get("lines", {}).items():
        output["lines"] = output["lines"] | {
            name: checked_table(f"output.lines.{name}", table, defaults(Line))
        }
    return case


def labelled(name: str, value: Any) -> list[tuple[str, Any]]:
    """The tables of a section that may be repeated, each with the name that messages and --set use."""
    if isinstance(value, list):
        return [(f"{name}[{index}]", table) for index, table in enumerate(value)]
    return [(name, value)]


@contextmanager
def within(label: str, keys: Iterable[str] = ()) -> Iterator[None]:
    """Make the errors of a block name the section, and their own key if it is among `keys`."""
    try:
        yield
    except InputError as error:
        if re.split(r"[.:\[]", error.key)[0] not in keys:
            raise InputError(f"{label}: {error}") from None
        message = str(error) if str(error).startswith(error.key) else f"{error.key}: {error}"
        raise InputError(f"{label}.{message}") from None


def _mesh(value: Any) -> Table:
    given = _lowered("mesh", value)
    if "file" in given:
        if clash := [key for key in SHAPES["box"] if key in given]:
            raise InputError(
                f"mesh.file takes the place of {', '.join('mesh.' + key for key in clash)}: remove one side"
            )
        return checked_table("mesh", given, MESH_FILE)
    if "shape" not in given:
        checked_table("mesh", given, dict.fromkeys([*SHAPES["box"], *MESH_FILE]))
        raise InputError("mesh.shape or mesh.file is missing")
    with within("mesh", ["shape"]):
        require_choice("shape", shape := _choice(given["shape"]), SHAPES)
    return checked_table("mesh", given, SHAPES[shape])


def material_table(label: str, value: Any, *, is_partial: bool = False) -> Table:
    """One that `is_partial` needs no key, and gets no default."""
    given = _lowered(label, value)
    with within(label, ["model"]):
        require_choice("model", model := _choice(given.get("model", "neo-hookean")), MATERIALS)
    keys = dict.fromkeys(defaults(MATERIALS[model])) if is_partial else defaults(MATERIALS[model])
    table = checked_table(label, given, {"on": None, "model": model, **keys})
    if table.get("bulk") == math.inf or _choice(table.get("bulk")) == "inf":
        table["bulk"] = "inf"  # JSON has no infinity.
    return table


def _boundary(label: str, value: Any, actions: tuple[str, ...] = ACTIONS) -> Table:
    table = checked_table(
        label, value, {key: x for key, x in BOUNDARY.items() if key in ("on", "name", *actions)}
    )
    if not any(action in table for action in actions):
        raise InputError(f"{label} needs one of {', '.join(actions)}")
    return table


def _harmonic(value: Any) -> Table:
    table, shifted = checked_table("harmonic", value, HARMONIC), {"name": REQUIRED, "displacement": REQUIRED}
    table["boundary"] = [
        _boundary(*entry, _VIBRATING) for entry in labelled("harmonic.boundary", table["boundary"])
    ]
    table["obstacle"] = [
        checked_table(*entry, shifted) for entry in labelled("harmonic.obstacle", table["obstacle"])
    ]
    return table


def _curve(name: str, value: Any) -> Table:
    table = checked_table(f"curves.{name}", {"file": value} if isinstance(value, str) else value, CURVE)
    source = table.keys() - {"time_scale", "time_origin"}
    if not (source == {"times", "values"} or ("file" in source and source.isdisjoint({"times", "values"}))):
        raise InputError(f"curves.{name} needs either file, or times and values")
    if table.get("decimal", ".") not in (".", ","):
        raise InputError(f'curves.{name}.decimal must be "." or ","')
    return table


def checked_table(label: str, value: Any, keys: Table, prefix: str | None = None) -> Table:
    """A table with no keys but these, and with their defaults."""
    prefix = f"{label}." if prefix is None else prefix
    given = _lowered(label, value)
    for key in given:
        if key not in keys:
            raise InputError(f"{prefix}{key:.80}: {unknown('key' if prefix else 'section', key, keys)}")
    table = {}
    for key, default in keys.items():
        entry = given.get(key, default)
        if entry is REQUIRED:
            raise InputError(f"{prefix}{key} is missing")
        if entry is not None:
            if key in _TYPES and not isinstance(entry, _TYPES[key][0]):
                raise InputError(f"{prefix}{key} must be {_TYPES[key][1]}, not {entry!r:.80}")
            table[key] = _choice(entry) if key in _CHOICES else entry
    return table


def _lowered(label: str, value: Any) -> Table:
    if not isinstance(value, Mapping):
        raise InputError(f"{label} must be a table, not {value!r:.80}")
    table: Table = {}
    for key, entry in value.items():
        if str(key).lower() in table:
            raise InputError(f"{label} has the key {key!r} twice, in different letter case")
        table[str(key).lower()] = entry
    return table


def _choice(value: Any) -> Any:
    return re.sub(r"[\s_–]+", "-", value.strip().lower()) if isinstance(value, str) else value
