"""Checkpoints of versions 1 and 2, in the terms of the present version."""

import math
import re
from typing import Any

from elastodyn.fem.vectors import Vector

Arrays = dict[str, dict[str, Vector]]

_CONTROL = {
    **{name: f"stability.{name}" for name in ("limit", "first", "cap", "min_j", "waited", "wait")},
    **{name: f"error.{name}" for name in ("size", "since", "reviewed", "looked", "look")},
    **{name: f"auto.{name}" for name in ("level", "cost", "shortfall", "calibration", "phases", "gains")},
    "accurate": "error.step",
    "push": "error.impulse",
    "before trial": "error.before_trial",
    "relaxation step": "relaxation.step",
    "largest force": "relaxation.largest_force",
    "implicit cap": "convergence.step",
    "failed": "convergence.has_just_failed",
    "is implicit": "auto.is_implicit",
    "too heavy": "auto.is_too_heavy",
    "plain": "auto.plain_limit",
    "surveyed": "auto.survey",
    "held": "auto.held_step",
    "step": "auto.fixed_step",
    "kinetic at start": "auto.first_kinetic",
    "kinetic peak": "auto.peak_kinetic",
    "added peak": "auto.peak_added",
    "jolt": "auto.peak_jolt",
    "implicit steps": "auto.implicit_steps",
    "treated steps": "auto.scaled_steps",
    "most cells": "auto.most_cells",
}
# Without a stability limit, these were the steps that Newton's method could take.
_IMPLICIT = {"step": "convergence.step", "cap": "convergence.step"}
_ARRAYS = {
    "mode": "stability.mode",
    "memory.u_old": "u.1",
    "memory.v_old": "v.1",
    "memory.rate": "creep_rate",
    "memory.origin": "error.origin",
    "memory.preload": "relaxation.preload",
    "added inertia": "auto.scaling",
    "viscous weights": "stabilisation",
}


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """What state.json holds."""
    if content["version"] > 2:
        return content
    control, ledger, row = content["control"], content.get("ledger", {}), content["row"]
    names = _CONTROL if "limit" in control else _CONTROL | _IMPLICIT
    values = {names[name]: value for name, value in control.items() if name in names}
    if "memory.jerk" in content["arrays"]["vectors"]:
        # Generalized-α counted its starting steps by their pressures.
        values["stored.started"] = len(content["pressure_times"]) or math.inf
    levels = [{"t": row["t"], "dt": row["dt"], "obstacles": _obstacles(ledger, "column")}]
    if row["dt"]:
        levels.append({"t": row["t"] - row["dt"], "dt": 0.0, "obstacles": _obstacles(ledger, "old")})
    return content | {
        "notes": control.get("notes", {}),
        "values": values,
        "levels": levels,
        "variables": {f"remembered{part}": part for part in content.get("remembered", ())},
        "exchange": [0.0, 0.0, 0.0, ledger.get("dissipation:materials", 0.0)],
        "stabilisation": [ledger["viscous power"]] if "viscous cells" in ledger else None,
    }


def upgraded_arrays(content: dict[str, Any], arrays: Arrays) -> Arrays:
    if content["version"] > 2:
        return arrays
    vectors, scalars, cells = (
        {_renamed(name): x for name, x in arrays[kind].items()} for kind in ("vectors", "scalars", "cells")
    )
    for name in [name for name in vectors if name.startswith("stored.roller ")]:
        vectors["reaction"] = vectors["reaction"] + vectors.pop(name)
    # A scheme that kept no earlier state does not read one.
    earlier = {"u.1": vectors["u"] - content["row"]["dt"] * vectors["v"], "v.1": vectors["v"]}
    return {"vectors": earlier | vectors, "scalars": {"p.1": scalars["p"]} | scalars, "cells": cells}


def _renamed(name: str) -> str:
    return _ARRAYS.get(name) or re.sub(
        r"^memory\.", "" if name.startswith("memory.contact_") else "stored.", name
    )


def _obstacles(ledger: dict[str, float], age: str) -> dict[str, list[list[float]]]:
    """The offset and the velocity of each one that can move."""
    names = [match[1] for key in ledger if (match := re.fullmatch(rf"{age}:obstacle_(.+)_ux", key))]
    return {
        name: [[ledger[f"{age}:obstacle_{name}_{kind}{axis}"] for axis in "xyz"] for kind in "uv"]
        for name in names
    }
