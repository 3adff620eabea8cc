"""Rigid shapes that the body may touch."""

from dataclasses import dataclass
from typing import Any

from elastodyn.mechanics.values import Value


@dataclass(frozen=True, kw_only=True)
class Obstacle:
    """A rigid plane, sphere or cylinder. Its force on the body is reported as contact_`name`."""

    name: str
    shape: str
    point: Any = None
    normal: Any = None
    centre: Any = None
    radius: float | None = None
    axis: Any = None
    friction: float = 0.0
    displacement: Value | None = None
    mass: float | None = None
    velocity: Any = None
