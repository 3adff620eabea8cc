"""Finding the checkpoint to resume from, and making sure that it belongs to this simulation."""

import dataclasses
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from elastodyn.errors import InputError
from elastodyn.loop.loop import Loop, Snapshot
from elastodyn.output import files
from elastodyn.output.checkpoint import Checkpoints, Damaged
from elastodyn.output.fingerprint import fingerprint, first_difference
from elastodyn.output.history import length_through
from elastodyn.plumbing.parallel import on_root
from elastodyn.schemes.initial import reconciled


def identity(loop: Loop, horizon: float) -> dict[str, Any]:
    """What must not change across a restart."""
    scheme = loop.scheme
    return {
        "horizon": horizon,
        "physics": fingerprint(loop.system, horizon),
        "settings": {
            "time.scheme": loop.timing.scheme,
            "the end of the static load ramp": getattr(scheme, "ramp", None),
            **{f"time.{name}": value for name, value in scheme.options.of_the_equations().items()},
            "output.probes": [[name, np.asarray(x, dtype=float).tolist()] for name, x in loop.probes.items()],
            "the boundaries' names": loop.diagnostics.reaction_columns,
        },
    }


def find_restart(loop: Loop, checkpoints: Checkpoints, folder: Path) -> tuple[Snapshot, dict[str, Any], int]:
    """The newest sound checkpoint, its content, and the length of the history that leads up to it."""
    comm, faults = loop.system.comm, []
    for path in checkpoints.newest_first():
        try:
            content = checkpoints.content(path)
            _require_same(loop, content, folder)
            length = on_root(comm, partial(length_through, folder / files.HISTORY, content["row"]["step"]))
            if length is None:
                raise Damaged(f"{files.HISTORY} does not lead up to it")
            snapshot = checkpoints.read(path, content)
        except Damaged as damage:
            faults.append(f"checkpoint {path.name} is damaged ({damage})")
            continue
        if faults:
            warnings.warn(f"{'; '.join(faults)}, so the run resumes from {path.name}", stacklevel=1)
        if checkpoints.lacks_seams(content):
            snapshot = dataclasses.replace(snapshot, state=reconciled(loop.scheme, snapshot.state))
        return snapshot, content, length
    raise InputError(f"cannot restart in {folder}: {'; '.join(faults) or 'it holds no checkpoint'}")


def _require_same(loop: Loop, content: dict[str, Any], folder: Path) -> None:
    stored = content["identity"]
    present = identity(loop, stored["horizon"])
    changed = first_difference(stored["physics"], present["physics"])
    if changed:
        raise InputError(
            f"cannot restart in {folder}: the physics has changed since the checkpoint, in the {changed}. "
            "Restore the case, or run it in another folder"
        )
    for name, value in stored["settings"].items():
        if (now := present["settings"].get(name)) != value:
            raise InputError(f"cannot restart in {folder}: {name} changed from {value} to {now}")
    if loop.end < content["row"]["t"]:
        raise InputError(f"cannot restart in {folder}: it is at t = {content['row']['t']:g}, past time.end")
