"""What `auto` has done, for run.json and the closing summary."""

from typing import Any

_MOST_PHASES = 50
_WORDS = {"febdf2": "FEBDF2", "treated": "FEBDF2 with treated cells", "implicit": "implicit BDF2"}


class AutoRecord:
    """Kept in the step control's memory, so that it outlives a restart."""

    def __init__(self, memory: dict[str, Any]) -> None:
        self._memory = memory

    def add(self, start: float, end: float, method: str, cells: int, gain: float) -> None:
        """Note an accepted step, whose limit was `gain` times that with no cell treated."""
        memory = self._memory
        *earlier, last = memory.get("phases") or [{"method": method, "from": start, "steps": 0}]
        if last["method"] != method:
            earlier, last = [*earlier, last][-_MOST_PHASES:], {"method": method, "from": start, "steps": 0}
        # Replaced, never changed, as snapshots share them.
        memory["phases"] = [*earlier, last | {"to": end, "steps": last["steps"] + 1}]
        memory[f"{method} steps"] = memory.get(f"{method} steps", 0) + 1
        if method == "treated":
            memory["most cells"] = max(memory.get("most cells", 0), cells)
            memory["gains"] = memory.get("gains", 0) + gain

    def add_energies(self, added: float, kinetic: float) -> None:
        memory = self._memory
        memory["added peak"] = max(memory.get("added peak", 0.0), added)
        memory["kinetic peak"] = max(memory.get("kinetic peak", 0.0), kinetic)

    def summary(self) -> dict[str, Any]:
        memory = self._memory
        treated = memory.get("treated steps", 0)
        return {
            "treated_cells": memory.get("most cells", 0),
            "step_gain": memory["gains"] / treated if treated else 1.0,
            "added_error": memory.get("added peak", 0.0) / (memory.get("kinetic peak") or 1.0),
            "implicit_steps": memory.get("implicit steps", 0),
            "phases": memory.get("phases", []),
        }

    def story(self) -> list[str]:
        figures, lines = self.summary(), []
        phases = figures["phases"]
        if figures["treated_cells"]:
            lines.append(
                f"Treating up to {figures['treated_cells']:,} cells implicitly made the step "
                f"{figures['step_gain']:,.1f} times longer, and added an error of "
                f"{figures['added_error']:.1e}."
            )
        if figures["implicit_steps"] and len(phases) <= 6:
            parts = [f"{p['steps']:,} steps of {_WORDS[p['method']]} to t = {p['to']:.4g}" for p in phases]
            lines.append(f"It took {', then '.join(parts)}.")
        elif figures["implicit_steps"]:
            lines.append(f"{figures['implicit_steps']:,} steps were implicit; run.json lists the phases.")
        return lines
