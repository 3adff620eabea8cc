"""The errors that users are meant to see, and checks that raise them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

_MOST_LISTED = 5


class InputError(ValueError):
    """The problem, case or file is wrong. The command line exits with status 2.

    `key` is the argument at fault, or a path into it such as prony[0].g.
    """

    def __init__(self, message: str, *, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class RunError(RuntimeError):
    """A run could not reach its end. The command line exits with status 3."""


class LostAccuracy(RunError):
    """The solution so far is too far from the true one to go on with."""


class StepFailure(Exception):
    """One step failed, and a smaller one may succeed. `cure` is advice for when none does."""

    def __init__(self, reason: str, cure: str = "") -> None:
        super().__init__(reason)
        self.cure = cure


class FacesMeet(Exception):
    """Faces with no declared contact crossed in a step.

    It must be taken again, now that they have contact.
    """


class CaseWarning(UserWarning):
    """A warning of elastodyn's own, as against a library's."""


class StabilityWarning(CaseWarning):
    """A fixed step is above the scheme's stability limit."""


def listed(faults: Iterable[str]) -> str:
    """One message for several faults."""
    faults = list(dict.fromkeys(faults))
    if len(faults) == 1:
        return faults[0]
    lines = [f"there are {len(faults):,} faults", *faults[:_MOST_LISTED]]
    if len(faults) > _MOST_LISTED:
        lines.append(f"and {len(faults) - _MOST_LISTED:,} more")
    return "\n- ".join(lines)


def unknown(what: str, given: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among `valid`, which it lists."""
    names = list(valid)
    close = difflib.get_close_matches(str(given).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"unknown {what} {given!r:.80}.{hint} Valid: {', '.join(names) or 'none'}", key=what)


def require_choice(name: str, value: object, valid: Iterable[str]) -> None:
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise unknown(name, value, names)


def require_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r:.80}", key=name)


def require_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """`value` as a float, if it is a finite number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < math.inf:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {value!r:.80}", key=name)
    number = float(value)
    if above is not None and number <= above:
        raise InputError(f"{name} must be above {above:g}, not {number:g}", key=name)
    if at_least is not None and number < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {number:g}", key=name)
    if at_most is not None and number > at_most:
        raise InputError(f"{name} must be at most {at_most:g}, not {number:g}", key=name)
    return number


def require_count(name: str, value: object, *, at_least: int = 0, at_most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not at_least <= int(value) <= at_most:
        raise InputError(
            f"{name} must be a whole number from {at_least} to {at_most:,}, not {value!r:.80}", key=name
        )
    return int(value)


def require_point(name: str, point: Any, dim: int) -> list[float]:
    """A point of the mesh's dimension, with three coordinates."""
    if not (isinstance(point, list | tuple) or getattr(point, "ndim", 0) == 1) or len(point) != dim:
        raise InputError(f"{name} must have {dim} coordinates, not {point!r:.80}", key=name)
    return [require_number(name, coordinate) for coordinate in point] + [0.0] * (3 - dim)
