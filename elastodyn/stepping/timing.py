"""The keys of [time]: which scheme runs, to what end and with what step."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from elastodyn.errors import InputError, require_choice, require_count, require_flag, require_number
from elastodyn.schemes import BDF2, FEBDF2, SCHEMES, Scheme

DEFAULT_TOLERANCE = 1e-3

# `auto` starts from FEBDF2, and a static run takes the rates of creep from BDF2.
_NAMED: dict[str, Any] = {"auto": FEBDF2, **SCHEMES, "static": BDF2}
_SCHEME_OPTIONS = {
    field.name: field.default for kind in _NAMED.values() for field in dataclasses.fields(kind)
}
OPTION_DEFAULTS: dict[str, Any] = {
    "safety": None,
    "allow_unstable": False,
    "path": "load",
    "tolerance": DEFAULT_TOLERANCE,
    **_SCHEME_OPTIONS,
}
"""Every scheme accepts them all, so that one key switches a case between schemes."""


@dataclass(frozen=True, kw_only=True)
class Timing:
    name: str
    scheme: Scheme
    is_auto: bool
    is_static: bool
    end: float
    has_end: bool
    """Whether `end` was given. Without it, the t of a static run may only count load steps."""
    step: float | None
    """None if it is automatic."""
    safety: float | None
    tolerance: float
    allow_inaccurate: bool
    allow_unstable: bool
    path: str
    ignored: list[str]
    """The options that were changed from their defaults, but do not apply."""

    @property
    def may_be_implicit(self) -> bool:
        return self.is_auto or self.scheme.is_implicit


def resolve_timing(
    *,
    scheme: str | Scheme | type[Scheme] | None = None,
    step: float | str = "auto",
    end: float | None = None,
    safety: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    allow_inaccurate: bool = False,
    allow_unstable: bool = False,
    path: str = "load",
    **options: Any,
) -> Timing:
    for name in options.keys() - _SCHEME_OPTIONS.keys():
        raise TypeError(f"Simulation() got an unexpected keyword argument {name!r}")
    built = {name: kind(**_among(kind, options)) for name, kind in _NAMED.items()}
    if scheme is None:
        scheme = "auto" if isinstance(step, str) else "febdf2"
    elif isinstance(scheme, type) and issubclass(scheme, Scheme):
        scheme = scheme()
    is_auto, is_static, used = scheme == "auto", scheme == "static", {}
    if isinstance(scheme, Scheme):
        name = next((name for name, kind in SCHEMES.items() if kind is type(scheme)), type(scheme).__name__)
        require_count(f"the steps of {name}", scheme.steps, at_least=1, at_most=10)
    else:
        require_choice("scheme", scheme, _NAMED)
        name, scheme, used = scheme, built[scheme], _among(_NAMED[scheme], options)

    require_flag("allow_inaccurate", allow_inaccurate)
    require_flag("allow_unstable", allow_unstable)
    require_choice("path", path, ("load", "arc-length"))
    if path == "arc-length" and not is_static:
        raise InputError('path = "arc-length" needs scheme = "static"', key="path")
    require_number("tolerance", tolerance, at_least=1e-9, at_most=0.1)
    if safety is not None:
        require_number("safety", safety, at_least=1e-3, at_most=0.99)
    if end is None and not is_static:
        raise InputError("end is missing: only the static scheme needs no end time", key="end")
    if isinstance(step, str) and step != "auto":
        raise InputError(f'step must be a number or "auto", not {step!r:.80}', key="step")
    # A step's square and its inverse must stay far inside the range of floating-point numbers.
    last = 1.0 if end is None else require_number("end", end, above=0, at_least=1e-30, at_most=1e30)
    fixed = None if step == "auto" else require_number("step", step, above=0)
    if fixed is not None and fixed < 1e-9 * last:
        raise InputError(
            f"step is so small that the run would take {last / fixed:.1g} steps; the limit is 1e9", key="step"
        )

    if is_static or not (is_auto or scheme.is_implicit):
        options["tolerance"] = tolerance
    return Timing(
        name=name,
        scheme=scheme,
        is_auto=is_auto,
        is_static=is_static,
        end=last,
        has_end=end is not None,
        step=fixed,
        safety=safety,
        tolerance=tolerance,
        allow_inaccurate=allow_inaccurate,
        allow_unstable=allow_unstable,
        path=path,
        ignored=[key for key, value in options.items() if key not in used and value != OPTION_DEFAULTS[key]],
    )


def _among(kind: Any, given: dict[str, Any]) -> dict[str, Any]:
    return {field.name: given[field.name] for field in dataclasses.fields(kind) if field.name in given}
