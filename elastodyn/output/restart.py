"""Finding the checkpoint to resume from, and making sure that it belongs to this simulation."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from elastodyn.body.commit import committed
from elastodyn.body.start import reconciled
from elastodyn.errors import InputError
from elastodyn.loop.loop import Loop, Snapshot
from elastodyn.output import files
from elastodyn.output.adjustable import Adjustables
from elastodyn.output.checkpoint import Checkpoints, Damaged
from elastodyn.output.fingerprint import fingerprint, first_difference
from elastodyn.output.history import times_through
from elastodyn.output.schedule import Schedule
from elastodyn.plumbing.notices import warn
from elastodyn.plumbing.parallel import on_root
from elastodyn.terms.given import given_values

SUCCESSIONS = [("auto", "febdf2")]
"""Pairs of schemes that may follow one another across a restart, in either order."""


class Identity:
    """What must not change across a restart, as it is before the first step."""

    def __init__(self, loop: Loop) -> None:
        self._loop, model = loop, loop.system.model
        self._physics = fingerprint(loop.system)
        givens = list(given_values(model))
        self._schedule = Schedule(model, givens)
        scalars = (scalar for given in givens for scalar in given.scalars)
        self.adjustables = Adjustables(model, scalars, fixed=loop.system.constraints.prescribed.integrands)
        self._settings = {
            "time.scheme": loop.timing.name,
            "time.path": loop.timing.path,
            "the end of the static load ramp": loop.analysis.ramp,
            **{
                f"time.{name}": x
                for name, x in vars(loop.timing.scheme).items()
                if isinstance(x, str | int | float)
            },
            "output.probes": [[name, np.asarray(x, dtype=float).tolist()] for name, x in loop.probes.items()],
            "the boundaries' names": loop.diagnostics.reaction_columns,
        }

    def until(self, t: float) -> dict[str, Any]:
        """What a checkpoint at `t` stores."""
        return {
            "physics": self._physics,
            "marks": self._schedule.marks,
            "schedule": self._schedule.until(t),
            "adjustables": self.adjustables.shapes,
            "settings": self._settings,
        }

    def objection(self, content: dict[str, Any], steps: np.ndarray) -> str | None:
        """Why the run cannot go on from a checkpoint that steps at these times led to."""
        stored, t = content["identity"], content["row"]["t"]
        changed = self._schedule.first_other_mark(stored.get("marks", {}))
        if "horizon" in stored:  # Version 1 sampled the loads up to its end.
            sampled = fingerprint(self._loop.system, stored["horizon"])
            changed = (
                changed or first_difference(stored["physics"], sampled) or self._schedule.first_unsampled()
            )
        else:
            changed = changed or first_difference(stored["physics"], self._physics)
            changed = changed or self._schedule.first_difference(stored["schedule"], np.append(steps[:-1], t))
        was_adjusted = content.get("constants") or content.get("functions")
        if was_adjusted and stored["adjustables"] != self.adjustables.shapes:
            changed = changed or "Constants and Functions"
        if changed:
            hint = ". Constants and Functions need their values at t = 0" if was_adjusted else ""
            return (
                f"the physics has changed since the checkpoint, in the {changed}. "
                f"Restore the case, or run it in another folder{hint}"
            )
        for name, value in ({"time.path": "load"} | stored["settings"]).items():
            now = self._settings.get(name)
            if now != value and not (name == "time.scheme" and _may_follow(value, now)):
                return f"{name} changed from {value} to {now}"
        return f"it is at t = {t:g}, past time.end" if self._loop.end < t else None


def _may_follow(earlier: object, later: object) -> bool:
    return (earlier, later) in SUCCESSIONS or (later, earlier) in SUCCESSIONS


def find_restart(
    loop: Loop, identity: Identity, checkpoints: Checkpoints, folder: Path
) -> tuple[Snapshot, dict[str, Any], dict[str, np.ndarray]]:
    """The newest sound checkpoint, its content, and the values of the Functions that had changed."""
    comm, faults = loop.system.comm, []
    for path in checkpoints.newest_first():
        try:
            content = checkpoints.content(path)
            steps = on_root(comm, partial(times_through, folder / files.HISTORY, content["row"]))
            if steps is None:
                raise Damaged(f"{files.HISTORY} does not lead up to it")
            if objection := identity.objection(content, steps):
                raise InputError(f"cannot restart in {folder}: {objection}")
            snapshot = checkpoints.read(path, content)
            functions = {
                name: checkpoints.read_function(path, content, name, identity.adjustables.keys_of(name))
                for name in content.get("functions", ())
            }
        except Damaged as damage:
            faults.append(f"checkpoint {path.name} is damaged ({damage})")
            continue
        if faults:
            warn(f"{'; '.join(faults)}, so the run resumes from {path.name}")
        state = snapshot.state
        if checkpoints.lacks_interfaces(content) and not loop.timing.is_static:
            state = reconciled(loop.body, state)
        loop.analysis.set_clock(state.t)
        state = committed(loop.system, state)
        # An earlier release's row lacks the columns that were added since.
        row = {
            name: snapshot.row.get(name, now) for name, now in loop.diagnostics.row(0, state, None).items()
        }
        return dataclasses.replace(snapshot, state=state, row=row), content, functions
    raise InputError(f"cannot restart in {folder}: {'; '.join(faults) or 'it holds no checkpoint'}")
