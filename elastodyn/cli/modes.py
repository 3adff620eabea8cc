"""The command that finds a case's natural frequencies."""

from argparse import Namespace
from pathlib import Path

from elastodyn.case.case import Case
from elastodyn.cli.console import say
from elastodyn.errors import require_count
from elastodyn.modal.modes import Modes, modes
from elastodyn.modal.writing import NAMES
from elastodyn.output.products import require_room
from elastodyn.solvers.options import Solver


def report_modes(case: Case, options: Namespace) -> None:
    folder = options.out or Path("results", f"{case.name}-modes")
    require_count("--count", options.count, at_least=1)
    require_room(case.comm, folder, NAMES, options.overwrite)
    problem = case.problem()
    found = modes(
        problem,
        options.count,
        solver=Solver(**case.settings["solver"]),
        moduli=options.moduli,
        allow_switch=options.allow_switch,
        allow_unstable=case.settings["time"]["allow_unstable"],
    )
    state = "its equilibrium at t = 0" if problem.start_static else "its undeformed shape, with no loads"
    say(f"{case.name}: natural frequencies about {state}")
    if any(material.prony or material.variables for material in problem.materials.values()):
        say(f"The moduli are the {found.moduli} ones.")
    if found.switch:
        say(f"Fibres at their switch have no linear modes, and were taken as {found.switch}.")
    if found.rigid:
        say(f"Not listed: {found.rigid} rigid motion(s), with a frequency of zero.")
    say(_table(found))
    say("\n".join(f"wrote {path}" for path in found.write(folder, overwrite=options.overwrite)))


def _table(found: Modes) -> str:
    axes = "xyz"[: found.mass_shares.shape[1]]
    lines = ["mode  frequency (Hz)" + "".join(f"  mass in {axis}" for axis in axes)]
    for number, (frequency, shares) in enumerate(zip(found.frequencies, found.mass_shares, strict=True), 1):
        lines.append(f"{number:4}{frequency:16.6g}" + "".join(f"{share:11.1%}" for share in shares))
    return "\n".join(lines)
