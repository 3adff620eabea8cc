"""From a resolved case to a problem."""

import dataclasses
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from elastodyn.case.expressions import RESERVED, Formula
from elastodyn.case.schema import MATERIALS, Table, labelled, within
from elastodyn.case.tables import read_curve
from elastodyn.errors import InputError, require_number, unknown
from elastodyn.mechanics.loads import Boundary, Displacement, Pressure, Support, Traction
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.values import Curve, Value
from elastodyn.meshes import shapes
from elastodyn.meshes.domain import Domain
from elastodyn.meshes.read import read_mesh
from elastodyn.plumbing.notices import on_root_aloud
from elastodyn.problem import Problem


def build_problem(case: Table, comm: MPI.Comm) -> Problem:
    curves = {name: build_curve(name, table, comm) for name, table in case["curves"].items()}
    with within("mesh", case["mesh"]):
        settings = dict(case["mesh"])
        if "file" in settings:
            domain = read_mesh(settings.pop("file"), **settings, comm=comm)
        else:
            domain = getattr(shapes, settings.pop("shape"))(**settings, comm=comm)
    reader = _Reader(domain, curves)

    materials: dict[Any, Material] = {}
    for label, table in labelled("material", case["material"]):
        on = None
        if "on" in table:
            with within(f"{label}.on"):
                domain.cells(on := reader.region(table["on"]))
        if on in materials:
            raise InputError(f"{label}.on: another material is already on {on or 'the remaining cells'}")
        materials[on] = reader.material(label, table)

    initial, load = case["initial"], case["load"]
    return Problem(
        domain,
        materials,
        [
            part
            for label, table in labelled("boundary", case["boundary"])
            for part in reader.boundary(label, table)
        ],
        body_force=reader.vector("load.body", load.get("body")),
        damping=require_number("load.damping", load["damping"], at_least=0),
        initial_displacement=reader.vector("initial.displacement", initial.get("displacement")),
        initial_velocity=reader.vector("initial.velocity", initial.get("velocity")),
        project=initial["project"],
        start_static=initial["static"],
    )


def build_curve(name: str, table: Table, comm: MPI.Comm) -> Curve:
    with within(f"curves.{name}"):
        if not re.fullmatch(r"[a-z_]\w*", name, re.ASCII) or name in RESERVED:
            raise InputError("a curve's name must be a word that expressions do not already use")
        if "file" not in table:
            return Curve(table["times"], table["values"])
        options = {key: value for key, value in table.items() if key != "file"}
        return on_root_aloud(comm, lambda: read_curve(Path(table["file"]), **options))


@dataclasses.dataclass(frozen=True)
class _Condition:
    formula: Formula
    tolerance: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        holds = self.formula.holds(dict(zip("xyz", x, strict=True)), self.tolerance)
        return np.broadcast_to(holds, x.shape[1]).copy()

    def __repr__(self) -> str:
        return repr(self.formula)


@dataclasses.dataclass(frozen=True)
class _Reader:
    """Turns the values of a case into those of the Python interface."""

    domain: Domain
    curves: dict[str, Curve]

    def material(self, label: str, table: Table) -> Material:
        cls = MATERIALS[table["model"]]
        fields = {field.name.rstrip("_"): field.name for field in dataclasses.fields(cls)}
        values = {fields[key]: value for key, value in table.items() if key in fields}
        if values.get("bulk") == "inf":
            values["bulk"] = math.inf
        for name in ("fibre", "sheet"):
            if name in values:
                values[name] = self.direction(f"{label}.{name}", values[name])
        if "active" in values:
            values["active"] = self.scalar(f"{label}.active", values["active"])
        with within(label, fields):
            return cls(**values)

    def boundary(self, label: str, table: Table) -> list[Boundary]:
        with within(f"{label}.on"):
            on = self.region(table["on"])
            self.domain.entities(on) if table.keys() <= {
                "on",
                "name",
                "displacement",
            } else self.domain.facets(on)
        parts: list[Boundary] = []
        if "displacement" in table:
            value = self.vector(f"{label}.displacement", table["displacement"], allow_free=True)
            parts.append(Displacement(on, value, name=table.get("name")))
        if "traction" in table:
            parts.append(Traction(on, self.vector(f"{label}.traction", table["traction"])))
        if "pressure" in table:
            parts.append(Pressure(on, self.scalar(f"{label}.pressure", table["pressure"])))
        coefficients = {
            key: (self.vector if isinstance(table[key], list) else self.scalar)(f"{label}.{key}", table[key])
            for key in ("spring", "dashpot")
            if key in table
        }
        if coefficients:
            parts.append(Support(on, **coefficients, name=table.get("name")))
        return parts

    def region(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(self.region(part) for part in value)
        if isinstance(value, str) and value not in self.domain.regions and re.search("[<>=]", value):
            formula = Formula(value, tuple("xyz"))
            if not formula.is_condition:
                raise InputError(f'{formula!r} is not a condition such as "x <= 0"')
            return _Condition(formula, 1e-6 * self.domain.size)
        return value

    def direction(self, label: str, value: Any) -> Any:
        if not isinstance(value, dict):
            return self.vector(label, value, lengths={self.domain.dim, 3})
        if value.keys() != {"field"} or not isinstance(value["field"], str):
            raise InputError(f'{label} must be a vector, or {{ field = "name" }}')
        if value["field"] not in self.domain.fields:
            error = unknown("field", value["field"], self.domain.fields)
            raise InputError(f"{label}: {error}. If it is in another file, name that in mesh.fields")
        return self.domain.fields[value["field"]]

    def vector(
        self, label: str, value: Any, *, allow_free: bool = False, lengths: set[int] | None = None
    ) -> Any:
        if value is None:
            return None
        dim = self.domain.dim
        if not isinstance(value, list) or len(value) not in (lengths or {dim}):
            raise InputError(f"{label} must have {dim} components, as the mesh is {dim}D, not {value!r:.80}")
        return [
            None
            if allow_free and str(entry).strip().lower() == "free"
            else self.scalar(f"{label}[{index}]", entry)
            for index, entry in enumerate(value)
        ]

    def scalar(self, label: str, value: Any) -> Value:
        if not isinstance(value, str):
            return require_number(label, value)
        axes = "xyz"[: self.domain.dim]
        with within(label):
            formula = Formula(value, (*axes, "t"), tuple(self.curves))

        def evaluate(x: Any, t: Any) -> Any:
            values = {"t": t, **{axis: x[i] for i, axis in enumerate(axes)}}
            with within(label):
                return formula.to_ufl(values | {name: curve(t) for name, curve in self.curves.items()})

        return evaluate
