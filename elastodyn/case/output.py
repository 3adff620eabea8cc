"""The [output] table of a case."""

from collections.abc import Callable
from itertools import product
from typing import Any

import ufl

from elastodyn.case.definitions import Definitions
from elastodyn.case.expressions import Formula, Scoped
from elastodyn.case.reader import Reader
from elastodyn.case.schema import Table, labelled, within
from elastodyn.loop.requests import Line, Output, Statistic, Volume
from elastodyn.mechanics.quantities import BUILT_IN, SYMMETRIC, Point
from elastodyn.meshes.domain import Domain

_VECTORS = ("displacement", "velocity")


def build_output(table: Table, domain: Domain, definitions: Definitions) -> Output:
    reader = Reader(domain, {}, definitions)

    def requests(key: str, kind: Callable[..., Any], select: Callable[[Any], object]) -> list[Any]:
        made = []
        for label, given in labelled(f"output.{key}", table.get(key, [])):
            if "on" in given:
                with within(f"{label}.on"):
                    select(on := reader.region(given["on"]))
                given = given | {"on": on}
            with within(label, given):
                made.append(kind(**given))
        return made

    statistics = requests("statistics", Statistic, domain.cells)
    volumes = requests("volumes", Volume, domain.facets)
    quantities = {
        name: _quantity(f"output.quantities.{name}", definitions.scoped(str(text)), domain.dim)
        for name, text in table.get("quantities", {}).items()
    }
    lines = {}
    for name, given in table.get("lines", {}).items():
        label, rest = (
            f"output.lines.{name}",
            {key: x for key, x in given.items() if key not in ("from", "to")},
        )
        ends = [reader.constant(f"{label}.{key}", given[key]) for key in ("from", "to")]
        with within(label, given):
            lines[name] = Line(*ends, **rest)
    with within("output", table):
        return Output(
            fields=table.get("fields", ()),
            statistics=statistics,
            volumes=volumes,
            quantities=quantities,
            moments_about=table.get("moments_about", {}),
            lines=lines,
        )


def _quantity(label: str, text: Scoped, dim: int) -> Callable[[Point], Any]:
    variables = _variables(dim)
    with within(label):
        formula = Formula(text, tuple(variables))
    # Only what the formula names is built, since a material may lack the rest.
    used = variables.keys() & formula.names

    def evaluate(point: Point) -> Any:
        values = {name: _component(getattr(point, variables[name][0]), variables[name][1]) for name in used}
        with within(label):
            return formula.to_ufl(values)

    return evaluate


def _variables(dim: int) -> dict[str, tuple[str, tuple[int, ...]]]:
    """For each name in a formula, the point's attribute and the index into it."""
    variables: dict[str, tuple[str, tuple[int, ...]]] = {"xyz"[i]: ("x", (i,)) for i in range(dim)}
    for name in ("t", *BUILT_IN, "F"):
        rank = 1 if name in _VECTORS else 2 if name in (*SYMMETRIC, "F") else 0
        for index in product(range(dim if rank == 1 else 3), repeat=rank):
            variables[name.lower() + "_" * bool(rank) + "".join("xyz"[i] for i in index)] = (name, index)
    return variables


def _component(value: ufl.core.expr.Expr, index: tuple[int, ...]) -> ufl.core.expr.Expr:
    return value[index] if index else value
