"""The commands that test a material, and that fit one."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from elastodyn.case.case import read_document
from elastodyn.case.definitions import Definitions
from elastodyn.case.materials import material_values
from elastodyn.case.overrides import override, parse_assignment
from elastodyn.case.schema import REQUIRED, TOP_LEVEL, checked_table, labelled, material_table, within
from elastodyn.cli.console import say
from elastodyn.errors import InputError
from elastodyn.fitting.fit_file import fit_file
from elastodyn.fitting.report import NAMES
from elastodyn.output.products import require_room
from elastodyn.specimens.curves import MaterialCurves


def report_materials(options: Namespace) -> None:
    """Only the materials are read, so a file that holds nothing else will do."""
    path, _, document = read_document(options.case, MPI.COMM_WORLD)
    for key, value in map(parse_assignment, options.set):
        override(document, key, value)
    top = checked_table(
        "the case", document, dict.fromkeys(TOP_LEVEL) | {"material": REQUIRED, "define": {}}, ""
    )
    tables = [(label, material_table(label, table)) for label, table in labelled("material", top["material"])]
    stems = {
        label: label.replace("[", "-").rstrip("]") for label, table in tables if table["model"] != "rigid"
    }
    if not stems:
        raise InputError("the case has no material that deforms")
    folder = options.out or Path("results", f"{path.stem}-material")
    require_room(
        MPI.COMM_WORLD,
        folder,
        [f"{x}.{kind}" for x in stems.values() for kind in ("csv", "png")],
        options.overwrite,
    )
    for label, table in (entry for entry in tables if entry[0] in stems):
        if isinstance(table.get("formula"), str):
            table["formula"] = Definitions(top["define"]).scoped(table["formula"])
        kind, values = material_values(table)
        with within(label, table):
            material = kind(**values)
            curves = MaterialCurves(material, options.stretch)
        region = f" on {table['on']!r}" if "on" in table else ""
        say(
            f"{label}: {table['model']}{region}, with a shear modulus of "
            f"{material.shear_modulus:.5g}\n{curves}"
        )
        say(
            "\n".join(
                f"wrote {x}" for x in curves.write(folder, overwrite=options.overwrite, stem=stems[label])
            )
        )


def report_fit(options: Namespace) -> None:
    if not Path(options.file).is_file():
        raise InputError(f"{options.file!r:.200} is not a file")
    folder = options.out or Path("results", f"{Path(options.file).stem}-fit")
    require_room(MPI.COMM_WORLD, folder, NAMES, options.overwrite)
    found = fit_file(options.file, dict(map(parse_assignment, options.set)), progress=not options.quiet)
    say(f"{found}\n")
    say("\n".join(f"wrote {path}" for path in found.write(folder, overwrite=options.overwrite)))
