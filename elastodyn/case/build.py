"""From a resolved case to a problem."""

from typing import Any

from mpi4py import MPI

from elastodyn.case.boundaries import build_boundary
from elastodyn.case.cavities import build_cavity
from elastodyn.case.contacts import build_contact
from elastodyn.case.curves import build_curves
from elastodyn.case.definitions import Definitions
from elastodyn.case.materials import build_material
from elastodyn.case.obstacles import build_obstacle
from elastodyn.case.reader import Reader
from elastodyn.case.schema import Table, labelled, within
from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.material import Material
from elastodyn.meshes import shapes
from elastodyn.meshes.read import read_mesh
from elastodyn.problem import Problem


def build_problem(case: Table, comm: MPI.Comm) -> Problem:
    curves = build_curves(case["curves"], comm)
    definitions = Definitions(case["define"], curves)
    with within("mesh", case["mesh"]):
        settings = dict(case["mesh"])
        if "file" in settings:
            if case.get("contact") and isinstance(ignored := settings.get("ignore", []), list | str):
                settings["ignore"] = ["unmerged", *([ignored] if isinstance(ignored, str) else ignored)]
            domain = read_mesh(settings.pop("file"), **settings, comm=comm)
        else:
            domain = getattr(shapes, settings.pop("shape"))(**settings, comm=comm)
    reader = Reader(domain, curves, definitions)

    materials: dict[Any, Material] = {}
    for label, table in labelled("material", case["material"]):
        on = None
        if "on" in table:
            with within(f"{label}.on"):
                domain.cells(on := reader.region(table["on"]))
        if on in materials:
            raise InputError(f"{label}.on: another material is already on {on or 'the remaining cells'}")
        if isinstance(table.get("formula"), str):
            table = table | {"formula": definitions.scoped(table["formula"])}
        materials[on] = build_material(reader, label, table)

    initial, load = case["initial"], case["load"]
    return Problem(
        domain,
        materials,
        [
            part
            for label, table in labelled("boundary", case["boundary"])
            for part in build_boundary(reader, label, table)
        ],
        obstacles=[build_obstacle(reader, *entry) for entry in labelled("obstacle", case["obstacle"])],
        contacts=case.get("contact") is not False
        and [build_contact(reader, *entry) for entry in labelled("contact", case.get("contact", []))],
        cavities=[build_cavity(reader, *entry) for entry in labelled("cavity", case.get("cavity", []))],
        body_force=reader.vector("load.body", load.get("body")),
        damping=require_number("load.damping", load["damping"], at_least=0),
        initial_displacement=reader.vector("initial.displacement", initial.get("displacement")),
        initial_velocity=reader.vector("initial.velocity", initial.get("velocity")),
        project=initial["project"],
        start_static=initial["static"],
    )
