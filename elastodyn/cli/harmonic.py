"""The command that finds a case's steady response to a vibration."""

import re
from argparse import Namespace
from pathlib import Path

import numpy as np

from elastodyn.case.case import Case
from elastodyn.cli.console import say
from elastodyn.output.products import require_room
from elastodyn.vibration.outputs import NAMES


def report_harmonic(case: Case, options: Namespace) -> None:
    folder = options.out or Path("results", f"{case.name}-harmonic")
    require_room(case.comm, folder, NAMES, options.overwrite)
    found = case.harmonic(progress=not options.quiet)
    say(f"{case.name}: the steady response about {found.about}")
    sizes = {name: abs(values).max() for name, values in found.columns.items()}
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)
    forces = [name for name in largest if re.fullmatch(r"(reaction|contact)_.*_[xyz]", name)]
    shown = sorted(forces[:2]) + [name for name in largest if re.fullmatch(r".*_u[xyz]", name)][:1]
    lines = ["   frequency" + "".join(f"{name:>20}   phase" for name in shown)]
    for k in np.unique(np.linspace(0, len(found.frequencies) - 1, 25).round().astype(int)):
        values = [found.columns[name][k] for name in shown]
        lines.append(
            f"{found.frequencies[k]:12.6g}"
            + "".join(f"{abs(x):20.5g}{np.angle(x, deg=True):7.1f}°" for x in values)
        )
    say("\n".join(lines))
    say("\n".join(f"wrote {path}" for path in found.write(folder, overwrite=options.overwrite)))
