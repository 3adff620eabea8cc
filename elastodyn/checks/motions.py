"""Measured motions whose records do not cover the run."""

from collections.abc import Iterator

import numpy as np

from elastodyn.checks.facets import label
from elastodyn.constraints.drives import Flown
from elastodyn.constraints.trajectory import Trajectory
from elastodyn.fem import programs
from elastodyn.mechanics.motions import least_scales
from elastodyn.system.system import System

# A curve with fewer rows was written by hand, and its ends are meant to hold.
_MEASURED_ROWS = 20
_NOTABLE_SHARE = 0.2
_ANYWHERE = np.zeros((1, 3))


def record_faults(system: System, end: float) -> Iterator[str]:
    """What a motion integrates beyond its data, and what it leaves out before t = 0."""
    meant = {
        id(boundary.on)
        for boundary in system.model.problem.boundaries
        if getattr(getattr(boundary, "motion", None), "allow_partial_record", False)
    }
    for drive in system.constraints.prescribed.drives:
        if isinstance(drive, Flown) and id(drive.on) not in meant:
            for fault in _faults(drive.trajectory, system.model.domain.size, end).values():
                yield (
                    f"the data of the motion on {label(drive.on)} {fault}. If that is meant, set "
                    "boundary.motion.allow_partial_record = true"
                )


def _faults(trajectory: Trajectory, size: float, end: float) -> dict[str, str]:
    """One of each kind."""
    rates = trajectory.rates
    records = [[e[1:] for e in rate if e[0] == "curve" and len(e[1]) >= _MEASURED_ROWS] for rate in rates]
    rows = [times for some in records for times, _ in some]
    if not rows:
        return {}
    grid = np.unique(np.concatenate([np.linspace(0, end, 1025), *rows]))
    sizes = [np.nan_to_num(abs(programs.tabulated(rate, _ANYWHERE, grid)[:, 0]), posinf=0) for rate in rates]
    vectors = np.maximum.reduce(sizes[:3]), np.maximum.reduce(sizes[3:])
    scales = np.maximum(
        [vector.max() for vector in vectors], least_scales(grid, vectors, trajectory.orders, size)
    )

    faults = {}
    shift = "Set time_origin to the first time of their table"
    for component, some in enumerate(records):
        # A formula may cancel a curve's offset, or switch the curve off.
        moving = grid[sizes[component] > _NOTABLE_SHARE * scales[component // 3]]
        for times, values in some:
            is_far, first, last = abs(values) > _NOTABLE_SHARE * abs(values).max(), times[0], times[-1]
            if is_far[-1] and ((last + 0.01 * end < moving) & (moving <= end)).any():
                faults["end"] = (
                    f"end at t = {last:g} far from zero, so their last values would hold until t = {end:g}. "
                    + (f"Set time.end = {last:g}, or add" if last > 0 else "Add")
                    + " a row that brings them to zero"
                )
            if is_far[times < -1e-6 * end].any() and (moving < 0).any():
                faults["start"] = f"are far from zero before t = 0, which the run leaves out. {shift}"
            elif is_far[0] and ((moving >= 0) & (moving < first - 0.01 * end)).any():
                faults["start"] = (
                    f"start at t = {first:g} far from zero, so their first values would hold from "
                    f"t = 0. {shift}"
                )
    return faults
