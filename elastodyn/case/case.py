"""Loading a case from a file or by name."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from elastodyn.case import BUILTIN
from elastodyn.case.build import build_problem
from elastodyn.case.curves import build_curves
from elastodyn.case.definitions import Definitions
from elastodyn.case.expressions import plain_name
from elastodyn.case.harmonic import build_drive, frequencies_of, require_harmonic
from elastodyn.case.output import build_output
from elastodyn.case.overrides import override
from elastodyn.case.reader import Reader
from elastodyn.case.schema import SECTIONS, Table, labelled, resolve, within
from elastodyn.checks.settings import depends_on_time, unused_names
from elastodyn.errors import InputError, listed, require_count
from elastodyn.plumbing.notices import recording
from elastodyn.plumbing.parallel import on_root
from elastodyn.plumbing.text import STATE_ENCODING, read_text
from elastodyn.problem import Problem
from elastodyn.simulation import MAX_FRAMES, Simulation, warnings_of
from elastodyn.solvers.options import Solver
from elastodyn.stepping.timing import resolve_timing
from elastodyn.vibration.harmonic import HarmonicResponse, harmonic


@dataclass(frozen=True)
class Case:
    """A checked case. `settings` is its file as a dictionary, with defaults filled in and paths absolute."""

    name: str
    settings: Table
    comm: MPI.Comm

    def problem(self) -> Problem:
        problem = build_problem(self.settings, self.comm)
        # After the build, whose errors name a misspelt use better.
        if faults := list(unused_names(self.settings, plain_name)):
            raise InputError(listed(faults))
        return problem

    def simulation(self, problem: Problem | None = None) -> Simulation:
        """Of the case's own problem, or of one that was made from it."""
        time, output = self.settings["time"], self.settings["output"]
        solver = Solver(**self.settings["solver"])
        # The simulation also lists the warnings about the case file and its tables.
        texts: list[str] = []
        with recording(texts):
            problem = problem or self.problem()
            simulation = Simulation(
                problem,
                **time,
                frames=output["frames"],
                probes=output["probes"],
                solver=solver,
                output=build_output(output, problem.domain, Definitions(self.settings["define"])),
            )
        warnings_of(simulation)[:0] = texts
        return simulation

    def harmonic(self, *, progress: bool = False) -> HarmonicResponse:
        """The response that [harmonic] asks for: about the end of a static run, or else equilibrium at t
        = 0."""
        settings, table = self.settings, require_harmonic(self.settings)
        problem = self.problem()
        curves = build_curves(settings["curves"], self.comm)
        drive = build_drive(Reader(problem.domain, curves, Definitions(settings["define"], curves)), table)
        frequencies, simulation = frequencies_of(table["frequencies"]), None
        if settings["time"]["scheme"] == "static" and (
            "end" in settings["time"] or depends_on_time(settings)
        ):
            (simulation := self.simulation(problem)).run()
        return harmonic(
            simulation or problem,
            frequencies,
            drive,
            probes=settings["output"]["probes"],
            moments_about=settings["output"].get("moments_about"),
            solver=Solver(**settings["solver"]),
            progress=progress,
        )


def load_case(
    source: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Case:
    """Read a TOML file or a built-in case. `overrides` maps keys such as "time.end" to new values."""
    path, folder, document = read_document(source, comm)
    for key, value in (overrides or {}).items():
        override(document, key, value)
    settings = resolve(document)
    for table in (settings["mesh"], *settings["obstacle"], *settings["curves"].values()):
        for key in table.keys() & {"file", "facets", "fields"}:
            table[key] = absolute(table[key], folder)

    # What needs no mesh is checked now, before a large one is read.
    if "harmonic" in settings and not settings["time"].keys() & {"scheme", "end"}:
        settings["time"]["scheme"] = "static"
    with within("time", SECTIONS["time"]):
        settings["time"]["scheme"] = resolve_timing(**settings["time"]).name
    for label, table in labelled("material", settings["material"]):
        if "density" not in table and settings["time"]["scheme"] != "static":
            raise InputError(f"{label}.density is missing: only the static scheme needs none")
    with within("solver", settings["solver"]):
        settings["solver"]["amg"] = Solver(**settings["solver"]).amg
    require_count("output.frames", settings["output"]["frames"], at_most=MAX_FRAMES)
    require_count("output.checkpoint_every", settings["output"]["checkpoint_every"])
    return Case(path.stem, settings, comm)


def absolute(path: Any, folder: Path) -> Any:
    """A path, or each in a list, as seen from the folder. Anything else is left for its reader to refuse."""
    if isinstance(path, list):
        return [absolute(entry, folder) for entry in path]
    # A case written on Windows separates folders with backslashes.
    return str(folder / os.path.expanduser(path.replace("\\", "/"))) if isinstance(path, str) else path


def read_document(source: str | os.PathLike[str], comm: MPI.Comm) -> tuple[Path, Path, Table]:
    """The case's file, the folder that its paths start from, and its content."""
    return on_root(comm, lambda: _read(source))


def _read(source: str | os.PathLike[str]) -> tuple[Path, Path, Table]:
    path = Path(source)
    folder = path.absolute().parent
    if not os.path.isfile(path):
        name = str(source).lower()
        if name not in BUILTIN:
            raise InputError(
                f"{str(source)!r:.200} is neither a case file nor a built-in case ({', '.join(BUILTIN)})"
            )
        path, folder = BUILTIN[name], Path.cwd()
    try:
        text = read_text(path, limit=1)
    except InputError as error:
        # A case file has no key for its own encoding.
        raise InputError(str(error).replace(STATE_ENCODING, "save it as UTF-8")) from None
    try:
        return path, folder, tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_explanation(text, str(error))}") from None


def _explanation(text: str, message: str) -> str:
    """The offending line, and the usual slip behind it."""
    found = re.search(r"at line (\d+)", message)
    line = (text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]).strip()
    slips = {
        r"[“”‘’„]": "Use straight quotes",
        r"[^\S \t]": "It holds a non-breaking or other unusual space",
        r"−": "Write minus as a plain hyphen",
        r"\[[^\]]*;": "Separate the entries of a list with commas",
        r"=\s*[-+]?\d+,\d": "Write decimals with a point, not a comma",
        r"=\s*(True|False|TRUE|FALSE|Inf|INF)\b": "Write true, false and inf in lower case",
        r'"[^"]*\\': "Write paths with / or put them in single quotes",
        r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "A decimal point needs a digit on each side",
        r"=\s*[^\s\"'\[{]*([a-df-zA-DF-Z]|[*^/])": "Text and expressions need quotes",
    }
    hint = next((f". {advice}" for pattern, advice in slips.items() if re.search(pattern, line)), "")
    return f", in: {line:.120}{hint}"
