"""The keys of [time]: which scheme runs, to what end and with what step."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from elastodyn.errors import InputError, require_choice, require_flag, require_number
from elastodyn.schemes import SCHEMES

OPTION_DEFAULTS: dict[str, Any] = {
    field.name: field.default
    for scheme in SCHEMES.values()
    for field in dataclasses.fields(scheme.options_type)
}
"""The options of all schemes. Each accepts them all, so that one key switches a case between schemes."""


@dataclass(frozen=True)
class Timing:
    scheme: str
    end: float
    step: float | None
    """None if it is automatic."""
    options: dict[str, Any]
    """The scheme's own."""
    ignored: list[str]
    """Other schemes' options that were changed from their defaults."""
    allow_inaccurate: bool
    """Whether the run goes on once it has lost its accuracy."""
    has_end: bool
    """Whether `end` was given. Without it, the t of a static run may only count load steps."""


def resolve_timing(
    *,
    scheme: str | None = None,
    step: float | str = "auto",
    end: float | None = None,
    allow_inaccurate: bool = False,
    **options: Any,
) -> Timing:
    if scheme is None:
        scheme = "auto" if isinstance(step, str) else "febdf2"
    require_choice("scheme", scheme, SCHEMES)
    require_flag("allow_inaccurate", allow_inaccurate)
    if end is None and scheme != "static":
        raise InputError("end is missing: only the static scheme needs no end time", key="end")
    if isinstance(step, str) and step != "auto":
        raise InputError(f'step must be a number or "auto", not {step!r:.80}', key="step")
    has_end = end is not None
    # A step's square and its inverse must stay far inside the range of floating-point numbers.
    end = 1.0 if end is None else require_number("end", end, above=0, at_least=1e-30, at_most=1e30)
    fixed = None if step == "auto" else require_number("step", step, above=0)
    if fixed is not None and fixed < 1e-9 * end:
        raise InputError(
            f"step is so small that the run would take {end / fixed:.1g} steps; the limit is 1e9", key="step"
        )

    for name in options.keys() - OPTION_DEFAULTS.keys():
        raise TypeError(f"Simulation() got an unexpected keyword argument {name!r}")
    for other in SCHEMES.values():
        other.options_type(**_among(other.options_type, options))
    own = _among(SCHEMES[scheme].options_type, options)
    ignored = [name for name, value in options.items() if name not in own and value != OPTION_DEFAULTS[name]]
    return Timing(scheme, end, fixed, own, ignored, allow_inaccurate, has_end)


def _among(options_type: type, given: dict[str, Any]) -> dict[str, Any]:
    return {
        field.name: given[field.name] for field in dataclasses.fields(options_type) if field.name in given
    }
