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
    """A rigid motion, from its `angular_velocity` and the `acceleration` of the point `centre`.

    Both follow time. Their components are along axes that turn with the boundary if `frame` is "body", and
    along fixed ones if it is "ground". In 2D the angular velocity is a scalar. `initial_velocity` is the
    centre's, and defaults to the problem's initial velocity there. `allow_partial_record` says that a
    measured curve is meant to be cut at t = 0, or to keep its first or last value beyond its ends.
    """

    centre: Sequence[float]
    angular_velocity: Value | None = None
    acceleration: Value | None = None
    frame: str = "body"
    initial_velocity: Sequence[float] | None = None
    allow_partial_record: bool = dataclasses.field(default=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre", numbers("centre", self.centre, (2, 3)))
        require_choice("frame", self.frame, ("body", "ground"))
        require_flag("allow_partial_record", self.allow_partial_record)
        if self.angular_velocity is None and self.acceleration is None:
            raise InputError("give angular_velocity, acceleration or both", key="angular_velocity")
        if self.initial_velocity is not None:
            velocity = numbers("initial_velocity", self.initial_velocity, (len(self.centre),))
            object.__setattr__(self, "initial_velocity", velocity)


def least_scales(times: np.ndarray, spin: np.ndarray, acceleration: np.ndarray, size: float) -> np.ndarray:
    """The least scales on which to judge a motion's angular velocity and its acceleration.

    Either may hold nothing but a sensor's noise. So each scale is a tenth of what would move a body of this
    size as much as the other does. `spin` and `acceleration` are magnitudes at the times.
    """
    turn, speed = (np.diff(times) @ (rate[1:] + rate[:-1]) / 2 for rate in (spin, acceleration))
    return 0.1 * np.array([speed / size, size * spin.max() ** 2 / (turn or 1)])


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
