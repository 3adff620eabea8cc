"""What a user may ask a simulation to report, beyond what it always does."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from elastodyn.errors import InputError, require_count, require_number
from elastodyn.mechanics.motions import numbers
from elastodyn.meshes.domain import Selector


@dataclass(frozen=True)
class Statistic:
    """History columns for a scalar field over the cells `on`, or over the whole body.

    They are `name`_max, _min and _mean, and one such as _p95 for each of the `percentiles`. `name` defaults
    to the field's, followed by the region's.
    """

    field: str
    on: Selector | None = None
    _: KW_ONLY
    percentiles: Sequence[float] = ()
    name: str | None = None

    def __post_init__(self) -> None:
        require_word("field", self.field)
        if self.name is not None:
            require_word("name", self.name)
        if not isinstance(self.percentiles, list | tuple | np.ndarray):
            raise InputError(
                f"percentiles must be a list such as [95], not {self.percentiles!r:.80}", key="percentiles"
            )
        for percentile in self.percentiles:
            require_number("percentiles", percentile, at_least=0, at_most=100)


@dataclass(frozen=True)
class Volume:
    """The history column volume_`name`: what the facets `on` enclose. `name` defaults to the region's.

    Each open rim gets a lid. With `centre`, the volume is instead that between the surface and this fixed
    point, or with `axis` too, this line.
    """

    on: Selector
    _: KW_ONLY
    name: str | None = None
    centre: Sequence[float] | None = None
    axis: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.name is not None:
            require_word("name", self.name)
        if self.axis is not None and self.centre is None:
            raise InputError("centre is missing: axis needs a point to pass through", key="centre")


@dataclass(frozen=True)
class Line:
    """So many evenly spaced `points` of the undeformed body, at which a recorded run writes its `fields`.

    It does so in every step, or at about `times` evenly spaced times if there are more steps than that.
    """

    from_: Sequence[float]
    to: Sequence[float]
    _: KW_ONLY
    points: int = 100
    times: int = 500
    fields: Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "from_", numbers("from", self.from_, (2, 3)))
        object.__setattr__(self, "to", numbers("to", self.to, (len(self.from_),)))
        if self.to == self.from_:
            raise InputError("to must differ from the line's start", key="to")
        require_count("points", self.points, at_least=2, at_most=10_000)
        require_count("times", self.times, at_least=1)
        is_list = isinstance(self.fields, list | tuple) and all(isinstance(x, str) for x in self.fields)
        if self.fields is not None and not (is_list and self.fields):
            raise InputError(f"fields must be a list of names, not {self.fields!r:.80}", key="fields")


@dataclass(frozen=True, kw_only=True)
class Output:
    """Further results.

    `fields` names quantities for the frames and the probes; "peak_" before a name gives its largest value
    so far. `quantities` defines new ones, each as a function from a point's state to UFL. `moments_about`
    maps the name of a boundary or an obstacle to a fixed point. `lines` maps names to a Line.
    """

    fields: Sequence[str] = ()
    statistics: Sequence[Statistic] = ()
    volumes: Sequence[Volume] = ()
    quantities: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    moments_about: Mapping[str, Sequence[float]] = field(default_factory=dict)
    lines: Mapping[str, Line] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, kind, words in (
            ("fields", str, "names"),
            ("statistics", Statistic, "Statistic"),
            ("volumes", Volume, "Volume"),
        ):
            given = getattr(self, name)
            if not isinstance(given, list | tuple) or not all(isinstance(entry, kind) for entry in given):
                raise InputError(f"{name} must be a list of {words}, not {given!r:.80}", key=name)
        for name, words in (("quantities", "functions"), ("moments_about", "points"), ("lines", "Line")):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(
                    f"{name} must map names to {words}, not {getattr(self, name)!r:.80}", key=name
                )
        for name in self.quantities:
            require_word("quantities: a name", name)
        for name, line in self.lines.items():
            require_word("lines: a name", name)
            if not isinstance(line, Line):
                raise InputError(f"lines must map names to Line, not to {line!r:.80}", key="lines")
        if len({name.lower() for name in self.lines}) < len(self.lines):
            raise InputError("lines become files, so their names must differ in more than case", key="lines")


def region_word(on: Selector | None) -> str | None:
    """A region's name as part of a column's, if it has one."""
    return re.sub(r"\W", "_", str(on)) if isinstance(on, str | int) else None


def require_word(name: str, value: object) -> None:
    # It becomes a column heading, which a spreadsheet must never take for a formula.
    if not isinstance(value, str) or not re.fullmatch(r"\w+", value):
        raise InputError(
            f"{name} must be made of letters, digits and underscores, not {value!r:.80}", key=name
        )
