"""What can act on a boundary."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import count
from typing import Any, ClassVar

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_flag
from elastodyn.mechanics.motions import Motion, Rotation, made_from, numbers
from elastodyn.mechanics.values import Value
from elastodyn.meshes.domain import Selector, points_of


@dataclass(frozen=True)
class Displacement:
    """A prescribed displacement. A component given as "free" or None is left alone.

    `on` is a region, or a list of vertices by their coordinates, such as [(0, 0)].
    With a `rotation`, `value` is the translation of its centre. A `motion` takes the place of both. Either
    may be a mapping of its fields. The reaction is reported under `name`, which defaults to the region's.
    """

    on: Any
    value: Value | None = None
    _: KW_ONLY
    rotation: Rotation | None = None
    motion: Motion | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", region_or_points(self.on))
        object.__setattr__(self, "rotation", made_from(Rotation, self.rotation))
        object.__setattr__(self, "motion", made_from(Motion, self.motion))
        is_placed = self.value is not None or self.rotation is not None
        if is_placed and self.motion is not None:
            raise InputError(
                "motion sets the whole displacement, so it cannot have a displacement or rotation",
                key="motion",
            )
        if not is_placed and self.motion is None:
            raise InputError("a Displacement needs a value, a rotation or a motion")

    @property
    def kind(self) -> str:
        return "motion" if self.motion else "rotation" if self.rotation else "displacement"


@dataclass(frozen=True)
class Velocity:
    """A prescribed velocity, from the initial displacement on. "Free" and `name` are as in Displacement."""

    on: Any
    value: Value
    _: KW_ONLY
    name: str | None = None

    kind: ClassVar[str] = "velocity"

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", region_or_points(self.on))
        if self.value is None:
            raise InputError("a Velocity needs a value")


@dataclass(frozen=True)
class Roller:
    """A boundary that slides freely, and is displaced as prescribed along its undeformed outward normal."""

    on: Selector
    normal_displacement: Value = 0.0
    _: KW_ONLY
    name: str | None = None

    kind: ClassVar[str] = "normal_displacement"


@dataclass(frozen=True)
class Traction:
    """A dead load: a force per unit of undeformed area, which does not turn with the body."""

    on: Selector
    value: Value


@dataclass(frozen=True)
class Pressure:
    """A follower load: it pushes along the deformed normal, per unit of deformed area."""

    on: Selector
    value: Value


@dataclass(frozen=True)
class Force:
    """A dead force, given as the total over a region or over a list of points such as [(1, 0.5)].

    Boundary facets share it by area, and cells by volume. Points, and the vertices of any other region,
    take equal shares.
    """

    on: Any
    value: Value

    def __post_init__(self) -> None:
        object.__setattr__(self, "on", region_or_points(self.on))

    @property
    def points(self) -> np.ndarray | None:
        """The coordinates, if `on` is not a region."""
        return points_of(self.on)


@dataclass(frozen=True)
class Support:
    """An elastic foundation, with dashpots: traction = −spring u − dashpot v, per undeformed area.

    Each is one value for all directions or one per component, and may vary with position.
    `normal_spring` and `normal_dashpot` act only along the undeformed normal. An `absorbing` boundary has
    the dashpots that let the material's waves leave.
    """

    on: Selector
    _: KW_ONLY
    spring: Value = 0.0
    dashpot: Value = 0.0
    normal_spring: Value = 0.0
    normal_dashpot: Value = 0.0
    absorbing: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        require_flag("absorbing", self.absorbing)


@dataclass(frozen=True)
class Load(ABC):
    """The base of your own loads, which may depend on the displacement.

    The force is per undeformed area of the boundary region `on`, or with none per undeformed volume.
    """

    on: Any = field(default=None, kw_only=True)

    @abstractmethod
    def force(self, x: Expr, t: Expr, u: Expr) -> Any:
        """A vector in UFL, from the undeformed position, the time and the displacement."""

    def as_value(self, u: Expr | None) -> Value:
        """The force as a function of (x, t). Without `u`, a fixed stretch and shear stands in for it."""

        def value(x: Expr, t: Expr) -> Any:
            trial = ufl.as_vector([0.01 * (x[i] + 2 * x[(i + 1) % len(x)]) for i in range(len(x))])
            return self.force(x, t, trial if u is None else u)

        return value


Held = Displacement | Velocity
"""The boundaries that prescribe components of the displacement."""
Boundary = Held | Roller | Traction | Pressure | Force | Support | Load


def region_or_points(on: Any) -> Any:
    """A region as it is, and coordinates as a tuple of tuples."""
    on = on.tolist() if isinstance(on, np.ndarray) else on
    parts = on if isinstance(on, list | tuple) else ()
    if any(isinstance(part, float) for part in parts):
        raise InputError(f"on takes a list of points, so write one point as [{list(parts)}]")
    if not any(isinstance(part, list | tuple | np.ndarray) for part in parts):
        return on
    first = numbers("each point", parts[0], (2, 3))
    return tuple(numbers("each point", x, [len(first)]) for x in parts)


def require_name(what: str, name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w+", name):
        raise InputError(f"{what} must be letters, digits and underscores, not {name!r:.80}", key=what)
    return name


def reaction_names(boundaries: Sequence[Boundary]) -> list[str]:
    """The name that each boundary's reaction is reported under, safe as a column heading. A load has "".

    Boundaries share a name if the user wrote the same one, as their `name` or their region. Names that
    only become alike as headings, such as "end 1" and "end-1", are told apart by a number.
    """
    written: list[str | int | None] = []
    for index, boundary in enumerate(boundaries):
        if not isinstance(boundary, Held | Roller | Support):
            written.append(None)
        elif boundary.name is None:
            written.append(str(boundary.on) if isinstance(boundary.on, str | int) else index + 1)
        else:
            written.append(require_name(f"boundaries[{index}].name", boundary.name))

    wanted = {key: _heading(key) for key in written if key is not None}
    names: dict[str | int | None, str] = {key: name for key, name in wanted.items() if key == name}
    for key, name in wanted.items():
        if key not in names:
            taken = {*names.values(), *wanted.values()}
            numbered = next(f"{name}_{n}" for n in count(2) if f"{name}_{n}" not in taken)
            names[key] = numbered if name in names.values() else name
    return [names.get(key, "") for key in written]


def _heading(key: str | int) -> str:
    """A name, or the number of a boundary that has none, as a word."""
    return f"boundary{key}" if isinstance(key, int) else re.sub(r"\W", "_", key.replace("+", "plus"))
