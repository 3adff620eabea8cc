"""Starting a multistep scheme while the supports accelerate.

A support's velocity and acceleration are differences of its past displacements. Across a start, or a jump in
its acceleration, those are wrong by a factor however short the steps are, and so are the reactions and the
pressure. A few substeps, which leave no rows, take the differences past that point.
"""

from typing import NamedTuple

from elastodyn.state import State
from elastodyn.stepping.load_schedule import LoadSchedule

# BDF2's acceleration reaches back over four steps. These grow, so that the next step is no leap.
_SHARES = (1 / 16, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
# A breakpoint within this share of a step from its end belongs to that end.
_NEAR = 1e-3


class Substep(NamedTuple):
    t: float
    dt: float
    is_afresh: bool = False
    """Whether the scheme forgets the states before it."""


def substeps(schedule: LoadSchedule, start: State, t: float, dt: float) -> list[Substep]:
    """The parts of the step to `t`: nearly always just itself."""
    if not schedule.drives_supports:
        return [Substep(t, dt)]
    last = schedule.last_breakpoint(t - _NEAR * dt)
    if last < start.t - _NEAR * dt and len(start.past(dt)) > 1:
        return [Substep(t, dt)]
    parts = [Substep(last, last - start.t)] if last > start.t + _NEAR * dt else []
    span, left = t - last if parts else dt, 1.0
    for share in _SHARES:
        parts.append(Substep(t - (left - share) * span, share * span, is_afresh=left == 1))
        left -= share
    return parts
