"""A line search that needs no energy, only forces: the merit changes by their work."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from elastodyn.fem.vectors import Vector

_SHORTEST, _LONGEST = 2.0**-20, 8.0


class Point(NamedTuple):
    place: Vector
    force: Vector
    """The gradient of the merit, but for its penalty."""
    penalty: float
    """To first order, the correction takes this to zero as (1 − share)²."""


def search(
    at: Callable[[float], Point],
    is_admissible: Callable[[float], bool],
    dot: Callable[[Vector, Vector], float],
    longest: float,
) -> float:
    """The share of a correction to take, or zero if it goes uphill. Each share gives a point of the path."""
    at, is_admissible = cache(at), cache(is_admissible)

    def slopes(share: float) -> tuple[float, float, float]:
        """At the start, the middle and the end, along the parabola through them."""
        first, middle, last = at(0), at(share / 2), at(share)
        half, whole = middle.place - first.place, last.place - first.place
        return (
            dot(first.force, 4 * half - whole),
            dot(middle.force, whole),
            dot(last.force, 3 * whole - 4 * half),
        )

    def change(share: float) -> float:
        """That of the merit, by Simpson's rule."""
        if not is_admissible(share):
            return float("inf")
        first, middle, last = slopes(share)
        return (first + 4 * middle + last) / 6 + at(share).penalty - at(0).penalty

    share = admissible_share(is_admissible)
    if not share or slopes(share)[0] >= 2 * share * at(0).penalty:
        return 0.0
    while not (gain := change(share)) < 0:
        if (share := share / 2) < _SHORTEST:
            return 0.0
    # Beside a saddle, the slope hardly flattens.
    while 1 <= share <= min(longest, _LONGEST) / 2 and slopes(share)[2] < slopes(share)[0] / 2 < 0:
        if not (further := change(2 * share)) < gain:
            break
        share, gain = 2 * share, further
    return share


def admissible_share(is_admissible: Callable[[float], bool]) -> float:
    """The largest of 1, ½, ¼ and so on, or zero."""
    share = 1.0
    while share and not is_admissible(share):
        share = share / 2 if share > _SHORTEST else 0.0
    return share
