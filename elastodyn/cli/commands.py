"""The commands that need DOLFINx."""

import re
from argparse import Namespace
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.case import BUILTIN
from elastodyn.case.case import Case, load_case
from elastodyn.case.overrides import parse_assignment
from elastodyn.cli.console import say
from elastodyn.cli.harmonic import report_harmonic
from elastodyn.cli.modes import report_modes
from elastodyn.cli.report import closing_lines, report
from elastodyn.errors import InputError
from elastodyn.output.impacts import described
from elastodyn.output.recorder import record
from elastodyn.plumbing import jit
from elastodyn.plumbing.notices import recording
from elastodyn.plumbing.versions import versions
from elastodyn.simulation import loop_of, warnings_of
from elastodyn.solvers.options import Solver, has_hypre


def run(options: Namespace) -> None:
    case = _case(options)
    folder = options.out or Path("results", case.name)
    simulation = case.simulation()
    system, solver = loop_of(simulation).system, simulation.solver
    say(
        f"{case.name}: {simulation.scheme} to t = {simulation.end:g}, "
        f"{system.vectors.total + system.scalars.total:,} unknowns on {case.comm.size} rank(s), "
        f"{system.operators.name} kernels, AMG: {solver.amg}"
    )
    if split := system.model.domain.split:
        say(f"The mesh's {split}.")
    with recording(warnings_of(simulation)):
        results = record(
            simulation,
            folder,
            checkpoint_every=case.settings["output"]["checkpoint_every"],
            restart=options.restart,
            overwrite=options.overwrite,
            progress=not options.quiet,
            case=case.settings,
        )
    summary = results.run
    if summary["projected_energy"] > 1e-9 * results.history["kinetic"][0] and not options.restart:
        say(f"Projecting the initial velocity removed {summary['projected_energy']:.4g} of kinetic energy.")
    say("\n".join(closing_lines(loop_of(simulation), summary)))
    for impact in results.impacts[:5]:
        say(described(impact))
    pace = f", {summary['seconds_per_step']:.3g} s each" if summary["seconds_per_step"] else ""
    say(f"Reached t = {summary['t']:g} in {summary['steps']:,} steps{pace}. The results are in {folder}")


def check(options: Namespace) -> None:
    case = _case(options)
    say(report(loop_of(case.simulation()), case))


def modes(options: Namespace) -> None:
    # Nothing steps in time, so the case needs no end.
    options.set.append("time.scheme=static")
    report_modes(_case(options), options)


def harmonic(options: Namespace) -> None:
    report_harmonic(_case(options), options)


def material(options: Namespace) -> None:
    from elastodyn.cli.materials import report_materials

    report_materials(options)


def fit(options: Namespace) -> None:
    from elastodyn.cli.materials import report_fit

    report_fit(options)


def info(_: Namespace) -> None:
    facts = {
        **versions(),
        "ranks": MPI.COMM_WORLD.size,
        "amg": Solver().amg if has_hypre() else "gamg (this PETSc has no Hypre)",
        "mumps": "yes" if PETSc.Sys.hasExternalPackage("mumps") else "no",
        "compiler": " ".join([*jit.compiler(), *jit.compiler_flags()]),
        "cache": jit.cache_directory(),
        "cases": ", ".join(BUILTIN),
    }
    say("\n".join(f"{name:<10} {value}" for name, value in facts.items()))


def _case(options: Namespace) -> Case:
    overrides = dict(map(parse_assignment, options.set))
    overrides |= {
        f"solver.petsc_options.{name}": value for name, value in _petsc_options(options.petsc).items()
    }
    return load_case(options.case, overrides)


def _petsc_options(words: list[str]) -> dict[str, str]:
    given: dict[str, str] = {}
    name = None
    for word in words:
        if re.fullmatch(r"-[A-Za-z]\w*", word):
            given[name := word[1:]] = ""
        elif name is not None:
            given[name], name = word, None
        else:
            raise InputError(
                f"after --, {word!r:.80} is neither a PETSc option such as -ksp_view nor its value"
            )
    return given
