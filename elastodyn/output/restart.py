"""Finding the checkpoint to resume from, and making sure that it belongs to this simulation."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from elastodyn.errors import InputError
from elastodyn.output import files
from elastodyn.output.checkpoint import Checkpoints, Damaged
from elastodyn.output.fingerprint import fingerprint, first_difference
from elastodyn.output.history import length_through
from elastodyn.parallel import on_root
from elastodyn.simulation import Simulation, Snapshot


def identity(simulation: Simulation, horizon: float) -> dict[str, Any]:
    """What must not change across a restart."""
    scheme = simulation._integrator
    return {
        "horizon": horizon,
        "physics": fingerprint(simulation._system, horizon),
        "settings": {
            "time.scheme": simulation.scheme,
            "the end of the static load ramp": getattr(scheme, "ramp", None),
            **{f"time.{name}": getattr(scheme.options, name) for name in scheme.reads},
            "output.probes": [
                [name, np.asarray(x, dtype=float).tolist()] for name, x in simulation.probes.items()
            ],
            "the boundaries' names": simulation._diagnostics._reaction_columns,
        },
    }


def find_restart(
    simulation: Simulation, checkpoints: Checkpoints, folder: Path
) -> tuple[Snapshot, dict[str, Any], int]:
    """The newest sound checkpoint, its content, and the length of the history that leads up to it."""
    comm, faults = simulation._system.comm, []
    for path in checkpoints.newest_first():
        try:
            content = checkpoints.content(path)
            _require_same(simulation, content, folder)
            length = on_root(comm, partial(length_through, folder / files.HISTORY, content["row"]["step"]))
            if length is None:
                raise Damaged(f"{files.HISTORY} does not lead up to it")
            snapshot = checkpoints.read(path, content)
        except Damaged as damage:
            faults.append(f"checkpoint {path.name} is damaged ({damage})")
            continue
        if faults:
            warnings.warn(f"{'; '.join(faults)}, so the run resumes from {path.name}", stacklevel=1)
        return snapshot, content, length
    raise InputError(f"cannot restart in {folder}: {'; '.join(faults) or 'it holds no checkpoint'}")


def _require_same(simulation: Simulation, content: dict[str, Any], folder: Path) -> None:
    stored = content["identity"]
    present = identity(simulation, stored["horizon"])
    changed = first_difference(stored["physics"], present["physics"])
    if changed:
        raise InputError(
            f"cannot restart in {folder}: the physics has changed since the checkpoint, in the {changed}. "
            "Restore the case, or run it in another folder"
        )
    for name, value in stored["settings"].items():
        if (now := present["settings"].get(name)) != value:
            raise InputError(f"cannot restart in {folder}: {name} changed from {value} to {now}")
    if simulation.end < content["row"]["t"]:
        raise InputError(f"cannot restart in {folder}: it is at t = {content['row']['t']:g}, past time.end")
