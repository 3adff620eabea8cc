"""What `auto` has done, for run.json and the closing summary."""

from typing import Any

from elastodyn.stepping.control_state import AutoState

_MOST_PHASES = 50
_WORDS = {"febdf2": "FEBDF2", "treated": "FEBDF2 with mass scaling", "implicit": "implicit BDF2"}


def note_step(kept: AutoState, start: float, end: float, cells: int, gain: float) -> None:
    """An accepted one, whose limit was `gain` times as long for the mass scaling of so many cells."""
    method = "implicit" if kept.is_implicit else "treated" if cells else "febdf2"
    fresh: dict[str, Any] = {"method": method, "from": start, "steps": 0}
    *earlier, last = kept.phases or [fresh]
    if last["method"] != method:
        earlier, last = [*earlier, last][-_MOST_PHASES:], fresh
    kept.phases = (*earlier, last | {"to": end, "steps": last["steps"] + 1})
    kept.implicit_steps += kept.is_implicit
    if method == "treated":
        kept.scaled_steps, kept.most_cells = kept.scaled_steps + 1, max(kept.most_cells, cells)
        kept.gains += gain


def summary(kept: AutoState) -> dict[str, Any]:
    return {
        "treated_cells": kept.most_cells,
        "step_gain": kept.gains / kept.scaled_steps if kept.scaled_steps else 1.0,
        "added_error": kept.peak_added / (kept.peak_kinetic or 1.0),
        "implicit_steps": kept.implicit_steps,
        "phases": list(kept.phases),
    }


def story(kept: AutoState) -> list[str]:
    figures, lines = summary(kept), []
    if kept.most_cells:
        lines.append(
            f"Selective mass scaling of up to {kept.most_cells:,} cells made the step "
            f"{figures['step_gain']:,.1f} times longer, and added an error of {figures['added_error']:.1e}."
        )
    if kept.implicit_steps and len(kept.phases) <= 6:
        parts = [f"{p['steps']:,} steps of {_WORDS[p['method']]} to t = {p['to']:.4g}" for p in kept.phases]
        lines.append(f"It took {', then '.join(parts)}.")
    elif kept.implicit_steps:
        lines.append(f"{kept.implicit_steps:,} steps were implicit; run.json lists the phases.")
    return lines
