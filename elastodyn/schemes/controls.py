"""Which step control serves a scheme."""

import math

from elastodyn.analyses.load_steps import StaticSteps
from elastodyn.analyses.statics import Static
from elastodyn.errors import InputError
from elastodyn.schemes.accurate_steps import AccurateSteps
from elastodyn.schemes.auto import Auto
from elastodyn.schemes.auto_fixed_steps import AutoFixedSteps
from elastodyn.schemes.base import DEFAULT_TOLERANCE, Scheme
from elastodyn.schemes.implicit import BDF2, Implicit
from elastodyn.schemes.inexact import InexactSolves
from elastodyn.schemes.semi_implicit import FEBDF2
from elastodyn.stepping.auto import AutoSteps
from elastodyn.stepping.controller import FixedSteps, Limit, StableSteps, StepControl
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.load_table import LoadSignals


def load_schedule(scheme: Scheme, end: float) -> LoadSchedule:
    signals = LoadSignals(scheme.system.model)
    if isinstance(scheme, Static):
        # An equilibrium does not depend on the path between the loads' turning points.
        instant = (1e-12 if scheme.system.operators.has_history else 1e-9) * end
        return LoadSchedule(signals, end, instant, change=0.5)
    tolerance = getattr(scheme.options, "tolerance", DEFAULT_TOLERANCE)
    instant = max(1e-12 * end, min(1e-3 / scheme.frequency, 1e-6 * end)) if signals else 0.0
    return LoadSchedule(signals, end, instant, change=0.125 * math.sqrt(tolerance / DEFAULT_TOLERANCE))


def step_control(
    limit: Limit, schedule: LoadSchedule, step: float | None, end: float, frames: int, *, has_end: bool
) -> StepControl:
    scheme, interval = limit.scheme, end / max(frames, 1)
    _require_supported(scheme)
    if isinstance(scheme, Static):
        return StaticSteps(scheme, schedule, step, has_end=has_end)
    if step is not None:
        return AutoFixedSteps(scheme, limit, step) if isinstance(scheme, Auto) else FixedSteps(step, limit)
    bdf2 = scheme.implicit if isinstance(scheme, Auto) else scheme
    if type(bdf2) is BDF2 and InexactSolves.suit(scheme.system, scheme.solver):
        bdf2.inexact = InexactSolves(scheme.system, schedule, bdf2.options.tolerance)
    if isinstance(scheme, Auto):
        return AutoSteps(scheme, limit, schedule, end, interval)
    if isinstance(scheme, Implicit):
        return AccurateSteps(scheme, schedule, scheme.options.tolerance, interval)
    return StableSteps(limit)


def _require_supported(scheme: Scheme) -> None:
    system = scheme.system
    features = {
        "normal_displacement": system.constraints.rollers,
        "normal_spring or normal_dashpot on slanted faces": system.foundation.normal_supports,
        "rigid regions": system.constraints.rigid,
        "obstacles": system.contact,
    }
    used = [name for name, is_used in features.items() if is_used]
    if used and not isinstance(scheme, FEBDF2 | Implicit | Static):
        raise InputError(
            f"scheme {type(scheme).__name__.lower()!r} does not support {used[0]}. "
            'Use "auto", "febdf2" or an implicit scheme'
        )
