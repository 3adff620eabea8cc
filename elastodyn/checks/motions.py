"""Measured motions whose records do not match the run."""

from collections.abc import Iterator

import ufl
from ufl.algorithms.analysis import extract_type

from elastodyn.checks.facets import label
from elastodyn.discrete.drives import Flown
from elastodyn.discrete.system import System
from elastodyn.mechanics.values import Curve

# A curve with fewer rows was written by hand, and its ends are meant to hold.
_MEASURED_ROWS = 20
_NOTABLE_SHARE = 0.2


def record_faults(system: System, end: float) -> Iterator[str]:
    """What a motion integrates beyond its data, and what it leaves out before t = 0."""
    for drive in system.prescribed.drives:
        if not isinstance(drive, Flown):
            continue
        name, stops, starts = f"the motion on {label(drive.on)}", [], []
        for vector in (drive.rates[:3], drive.rates[3:]):
            curves = _records(system, vector)
            notable = _NOTABLE_SHARE * max((abs(curve.values).max() for curve in curves), default=0)
            stops += [c.times[-1] for c in curves if abs(c.values[-1]) > notable and c.times[-1] < 0.99 * end]
            starts += [c.times[0] for c in curves if (abs(c.values[c.times < 0]) > notable).any()]
        if stops:
            yield (
                f"the data of {name} end at t = {min(stops):g} far from zero, and their last values "
                f"hold until t = {end:g}. End the run there, or add a row that brings them to zero"
            )
        if starts:
            yield (
                f"the data of {name} are far from zero before t = 0, where the run starts, so that part "
                f"of the motion is left out. Add {-min(starts):g} to their times with time_origin"
            )


def _records(system: System, rates: list[ufl.core.expr.Expr]) -> list[Curve]:
    used = {constant for rate in rates for constant in extract_type(ufl.as_ufl(rate), ufl.Constant)}
    curves = system.model.time.curves.items()
    return [curve for curve, constant in curves if constant in used and len(curve.times) >= _MEASURED_ROWS]
