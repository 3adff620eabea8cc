"""The list of a run's jumps and limit points."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from elastodyn.state import State
from elastodyn.stepping.control_state import PathState
from elastodyn.stepping.controller import Limiter

_MOST_TOLD = 5


@dataclass
class Events(Limiter):
    """`load_factor` gives that at a time, if the loads have one."""

    kept: PathState
    load_factor: Callable[[float], float | None] = lambda _: None

    def start(self, state: State) -> None:
        self.accept(state, state, 0.0)

    def accept(self, old: State, new: State, dissipation: float) -> None:
        if new.event:
            t = old.t if new.event == "turns" else new.t
            found = {"kind": new.event, "t": t, "load_factor": self.load_factor(t)}
            self.kept.events += ({**found, "released": new.exchange.released},)


def told(events: Sequence[Mapping[str, Any]]) -> list[str]:
    """For the closing summary."""
    lines = []
    for event in events[:_MOST_TOLD]:
        kind, factor, released = event["kind"], event["load_factor"], event["released"]
        what = "The path has a limit point" if kind == "turns" else f"The body {kind}"
        where = f"t = {event['t']:.4g}" if factor is None else f"{factor:.4g} times the load"
        lines.append(f"{what} at {where}{f', and releases an energy of {released:.3g}' * bool(released)}.")
    if any(event["kind"] == "buckles" for event in events):
        lines.append("To stay on the unstable branch, set time.allow_unstable = true.")
    return lines + [f"run.json lists all {len(events)} events."] * (len(events) > _MOST_TOLD)
