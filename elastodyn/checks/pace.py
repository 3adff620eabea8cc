"""Saying early that a run will take hours, and why."""

import sys
import time

from elastodyn.loop.loop import Loop

# Seconds of stepping over which the pace is taken, and those that must remain for it to be told.
_WATCHED, _LONG = 20.0, 2 * 3600.0


class Pace:
    """It tells once, and is no warning: a large job may be sound."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._has_told = loop, loop.system.comm.rank != 0
        self._mark: tuple[float, float] | None = None

    def see_state(self) -> None:
        loop, clock = self._loop, time.monotonic()
        # The first step compiles kernels.
        if self._has_told or not loop.now.row["step"]:
            return
        self._mark = since, t = self._mark or (clock, loop.t)
        if clock - since < _WATCHED or loop.t <= t:
            return
        self._mark = clock, loop.t
        if (remaining := (clock - since) * (loop.end - loop.t) / (loop.t - t)) > _LONG:
            self._has_told = True
            print(
                f"elastodyn: at this pace the run will take {remaining / 3600:,.1f} more hours. "
                f"At t = {loop.t:.4g} the step of {loop.now.row['dt']:.2g} is set by "
                f"{loop.analysis.controller.limit}.",
                file=sys.stderr,
                flush=True,
            )
