"""A summary of each impact in a history."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

History = Mapping[str, np.ndarray]

# A parting that is shorter than this share of the touch before or after it does not end an impact.
_CHATTER = 0.25


def impacts(history: History, obstacles: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """`obstacles` are as in run.json. What strikes is a free one, or else all that has kinetic energy."""
    names = [x[len("contact_") : -3] for x in history if x.startswith("contact_") and x.endswith("_ix")]
    given = {x["name"]: x for x in obstacles}
    names = [name for name in names if "mass" in given.get(name, {})] or names
    found = (x for name in names for x in _of_one(history, name, given.get(name, {})))
    return sorted(found, key=lambda x: x["start"])


def _of_one(history: History, name: str, obstacle: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    def vectors(stem: str) -> np.ndarray:
        return np.nan_to_num(np.column_stack([history[stem + axis] for axis in "xyz"]))

    t, forces, blows = history["t"], vectors(f"contact_{name}_"), vectors(f"contact_{name}_i")
    impulses = np.diff(t, prepend=t[0])[:, None] * forces + np.diff(blows, axis=0, prepend=blows[:1])
    velocities = vectors(f"obstacle_{name}_v") if "mass" in obstacle else None
    energy = history["kinetic"] if velocities is None else obstacle["mass"] / 2 * (velocities**2).sum(axis=1)
    for first, stop in _touches(t, impulses.any(axis=1)):
        rows, arrival, is_over = slice(first, stop), energy[first - 1], stop < len(t)
        # A slow press is no impact.
        if arrival > 0.1 * np.ptp(history["strain"][first - 1 : stop]):
            # In a half or quarter model, the mirror image cancels the force across this direction.
            axis = impulses[rows].sum(axis=0) if velocities is None else velocities[first - 1]
            axis = np.append(obstacle.get("normal", axis), 0)[:3]
            axis = axis / (np.linalg.norm(axis) or 1)
            sizes = abs(forces[rows] @ axis)
            yield {
                "name": name,
                "start": float(t[first - 1]),
                "duration": float(t[stop - 1] - t[first - 1]) if is_over else None,
                "peak": float(sizes.max()),
                "peak_time": float(t[first + sizes.argmax()]),
                "impulse": float(abs(impulses[rows].sum(axis=0) @ axis)),
                "resilience": float(energy[stop] / arrival) if is_over else None,
                "absorbed": float(arrival - energy[stop]) if is_over else None,
            }


def _touches(t: np.ndarray, is_touching: np.ndarray) -> list[list[int]]:
    """The first row of each, and the row after its last."""
    touches: list[list[int]] = []
    for first, stop in (
        np.flatnonzero(np.diff(is_touching, prepend=False, append=False)).reshape(-1, 2).tolist()
    ):
        while touches:
            start, end = touches[-1]
            if t[first - 1] - t[end - 1] > _CHATTER * max(
                t[end - 1] - t[start - 1], t[stop - 1] - t[first - 1]
            ):
                break
            first = touches.pop()[0]
        touches.append([first, stop])
    return touches


def described(impact: Mapping[str, Any]) -> str:
    text = f"Impact on {impact['name']!r} from t = {impact['start']:.4g}: peak force {impact['peak']:.4g}, "
    if impact["duration"] is None:
        return text + f"impulse {impact['impulse']:.4g} so far; it had not ended."
    return (
        text
        + ", ".join(f"{key} {impact[key]:.4g}" for key in ("duration", "impulse", "resilience"))
        + f", energy absorbed {impact['absorbed']:.4g}."
    )
