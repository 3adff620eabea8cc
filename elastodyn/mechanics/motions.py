"""Rigid motions that drive a boundary."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_choice, require_flag, require_number, unknown
from elastodyn.mechanics.values import Value

ANGULAR, LINEAR = ("angular_velocity", "angular_acceleration"), ("velocity", "acceleration")
"""The keys of a motion: first and second derivatives."""


@dataclass(frozen=True, kw_only=True)
class Rotation:
    """A turn by `angle` radians, right-handed about `axis` through `centre`. In 2D the axis is z."""

    centre: Sequence[float]
    axis: Sequence[float] | None = None
    angle: Value

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre", numbers("centre", self.centre, (2, 3)))
        if self.axis is None:
            if len(self.centre) == 3:
                raise InputError("axis is missing: only a rotation in 2D needs none", key="axis")
            return
        object.__setattr__(self, "axis", axis := numbers("axis", self.axis, (3,)))
        if not any(axis):
            raise InputError("axis must not be zero", key="axis")
        if len(self.centre) == 2 and any(axis[:2]):
            raise InputError("axis must be along z in 2D. Leave it out", key="axis")

    @property
    def direction(self) -> np.ndarray:
        axis = np.array(self.axis or (0.0, 0.0, 1.0))
        axis /= abs(axis).max()  # Its square may overflow or underflow.
        return axis / np.linalg.norm(axis)

    def displacement(self, x: Expr, angle: Expr) -> list[Expr]:
        """(R − I)(x − centre), by Rodrigues's formula."""
        dim = len(self.centre)
        cross = np.cross(np.eye(3), self.direction)
        arm = [x[i] - self.centre[i] for i in range(dim)]
        along, inward = (
            [sum(float(matrix[i, j]) * arm[j] for j in range(dim)) for i in range(dim)]
            for matrix in (cross, cross @ cross)
        )
        # Unlike 1 − cos, this keeps its digits at small angles.
        versine = 2 * ufl.sin(angle / 2) ** 2
        return [ufl.sin(angle) * a + versine * b for a, b in zip(along, inward, strict=True)]


@dataclass(frozen=True, kw_only=True)
class Motion:
    """A rigid motion, from a velocity or an acceleration of its turn, and one of the point `centre`.

    They follow time. Their components are along axes that turn with the boundary if `frame` is "body", and
    along fixed ones if it is "ground". In 2D the angular ones are scalars. `initial_velocity` is the
    centre's, and defaults to the problem's initial velocity there. `allow_partial_record` says that a
    measured curve is meant to be cut at t = 0, or to keep its first or last value beyond its ends.
    """

    centre: Sequence[float]
    angular_velocity: Value | None = None
    acceleration: Value | None = None
    angular_acceleration: Value | None = None
    velocity: Value | None = None
    frame: str = "body"
    initial_velocity: Sequence[float] | None = None
    initial_angular_velocity: Sequence[float] | float | None = None
    allow_partial_record: bool = dataclasses.field(default=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre", numbers("centre", self.centre, (2, 3)))
        require_choice("frame", self.frame, ("body", "ground"))
        require_flag("allow_partial_record", self.allow_partial_record)
        if all(getattr(self, key) is None for key in (*ANGULAR, *LINEAR)):
            raise InputError(
                "give angular_velocity or angular_acceleration, velocity or acceleration, or one of each",
                key="angular_velocity",
            )
        for rate, second in (ANGULAR, LINEAR):
            for other in (second, f"initial_{rate}"):
                if getattr(self, rate) is not None and getattr(self, other) is not None:
                    raise InputError(f"{rate} takes the place of {other}: remove one", key=rate)
        if (spin := self.initial_angular_velocity) is not None:
            name, is_flat = "initial_angular_velocity", len(self.centre) == 2
            object.__setattr__(
                self, name, require_number(name, spin) if is_flat else numbers(name, spin, (3,))
            )
        if self.initial_velocity is not None:
            velocity = numbers("initial_velocity", self.initial_velocity, (len(self.centre),))
            object.__setattr__(self, "initial_velocity", velocity)

    @property
    def orders(self) -> tuple[int, int]:
        """Which derivatives of the turn and of the centre's place are given."""
        return 1 + (self.angular_velocity is None), 1 + (self.velocity is None)


def least_scales(
    times: np.ndarray, rates: Sequence[np.ndarray], orders: Sequence[int], size: float
) -> np.ndarray:
    """The least scales on which to judge a motion's angular and linear `rates`, which are magnitudes.

    Either may hold nothing but a sensor's noise. So each scale is a tenth of what would move a body of this
    size as much as the other does.
    """
    peaks = np.array([rate.max() for rate in rates])
    durations = np.array([np.diff(times) @ (x[1:] + x[:-1]) / 2 for x in rates]) / np.where(peaks, peaks, 1)
    others = peaks * np.where(durations, durations, 1) ** np.subtract(orders, orders[::-1])
    return 0.1 * others[::-1] * [1 / size, size]


def numbers(name: str, value: Any, lengths: Sequence[int]) -> tuple[float, ...]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or len(value) not in lengths:
        raise InputError(
            f"{name} must be {' or '.join(map(str, lengths))} numbers, not {value!r:.80}", key=name
        )
    return tuple(require_number(name, entry) for entry in value)


def made_from(kind: Any, value: Any) -> Any:
    """A Rotation or a Motion, from itself or from a mapping of its fields. None stays None."""
    name = kind.__name__.lower()
    if value is None or isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a {kind.__name__} or a mapping, not {value!r:.80}")
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    for key in value:
        if key not in defaults:
            raise InputError(f"{name}: {unknown('key', key, defaults)}")
    for key, default in defaults.items():
        if default is dataclasses.MISSING and key not in value:
            raise InputError(f"{name}.{key} is missing")
    return kind(**value)
