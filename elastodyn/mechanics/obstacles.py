"""Rigid shapes that the body may touch."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from elastodyn.errors import InputError, require_choice, require_flag, require_number
from elastodyn.mechanics.faceted import Facets, polygon, stl_surface
from elastodyn.mechanics.loads import require_name
from elastodyn.mechanics.motions import Rotation, made_from
from elastodyn.mechanics.values import Value

_KEYS = {
    "plane": ("point", "normal"),
    "sphere": ("centre", "radius"),
    "cylinder": ("centre", "radius", "axis"),
    "polygon": ("points",),
    "mesh": ("file", "scale"),
}
_VECTORS = ("point", "normal", "centre", "axis", "velocity")
# Beyond this many times the body's own size or mass, round-off swamps the gaps and the forces.
_FARTHEST = 1e10


@dataclass(frozen=True, kw_only=True)
class Obstacle:
    """A rigid plane, sphere, cylinder, polygon or STL mesh, whose force is reported as contact_`name`.

    A plane's `normal` points towards the body. The body is outside any other shape, or `inside` it.
    `friction` is Coulomb's coefficient. The obstacle turns only by a `rotation`. It is fixed, or driven by a
    `displacement`, or it has a `mass` and a `velocity` and is free in the components that nothing drives.
    With no displacement, it stays on the model's planes of symmetry.
    """

    name: str
    shape: str
    point: Any = None
    normal: Any = None
    centre: Any = None
    radius: float | None = None
    axis: Any = None
    inside: bool = False
    friction: float = 0.0
    displacement: Value | None = None
    mass: float | None = None
    velocity: Any = None
    rotation: Rotation | None = None
    points: Any = None
    file: str | os.PathLike[str] | None = field(default=None, compare=False)
    scale: float | None = None
    facets: Facets | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        require_name("name", self.name)
        require_choice("shape", self.shape, _KEYS)
        self._check_shape()
        require_number("friction", self.friction, at_least=0, at_most=_FARTHEST)
        for key in ("radius", "mass"):
            if getattr(self, key) is not None:
                require_number(key, getattr(self, key), above=0)
        for key in _VECTORS:
            if getattr(self, key) is not None:
                object.__setattr__(self, key, _vector(key, getattr(self, key)))
        object.__setattr__(self, "rotation", made_from(Rotation, self.rotation))
        if self.shape in ("polygon", "mesh"):
            scale = 1 if self.scale is None else require_number("scale", self.scale, above=0)
            corners, is_closed = polygon(self.points) if self.file is None else stl_surface(self.file, scale)
            object.__setattr__(
                self, "facets", Facets(corners[:, ::-1] if self.inside else corners, is_closed)
            )
        if self.velocity is not None and self.mass is None:
            raise InputError(
                "velocity is that of a free obstacle at the start: add a mass, or give a displacement",
                key="velocity",
            )

    def require_dimension(self, dim: int) -> None:
        label = f"obstacle {self.name!r}"
        if self.shape == "cylinder" and (self.axis is None) == (dim == 3):
            fault = "axis is missing" if dim == 3 else "a cylinder is a circle in 2D, so leave its axis out"
            raise InputError(f"{label}: {fault}")
        if self.facets and self.facets.corners.shape[1] != dim:
            raise InputError(
                f'{label}: the mesh is {dim}D, so its shape must be "{"polygon" if dim == 2 else "mesh"}"'
            )
        if self.rotation and len(self.rotation.centre) != dim:
            raise InputError(f"{label}: the centre of its rotation must have {dim} coordinates")
        for key in _VECTORS:
            if getattr(self, key) is not None and len(getattr(self, key)) != dim:
                raise InputError(f"{label}: {key} must have {dim} components, as the mesh is {dim}D")

    def require_scale(self, size: float, mass: float) -> None:
        """`size` and `mass` are the body's."""
        label = f"obstacle {self.name!r}"
        for key in ("point", "centre", "radius"):
            if np.max(np.abs(getattr(self, key) or 0)) > _FARTHEST * size:
                raise InputError(
                    f"{label}: {key} is over {_FARTHEST:g} times the body's size, so round-off would swamp "
                    "the gap. Check its units"
                )
        if self.mass is not None and not mass / _FARTHEST**2 <= self.mass <= mass * _FARTHEST**2:
            raise InputError(
                f"{label}: its mass of {self.mass:g} is out of all proportion to the body's {mass:.3g}. "
                "Check its units, or drive the obstacle with a displacement"
            )
        if np.max(np.abs(self.velocity or 0)) > _FARTHEST**2 * size:
            raise InputError(
                f"{label}: its velocity is out of all proportion to the body's size. Check its units"
            )

    def _check_shape(self) -> None:
        wanted = _KEYS[self.shape]
        for key in ("point", "normal", "centre", "radius", "axis", "points", "file", "scale"):
            if key not in wanted and getattr(self, key) is not None:
                raise InputError(
                    f"{key} does not describe a {self.shape}, which has {', '.join(wanted)}", key=key
                )
        for key in wanted[: 1 if self.shape == "mesh" else 2]:
            if getattr(self, key) is None:
                raise InputError(f"{key} is missing: a {self.shape} needs it", key=key)
        require_flag("inside", self.inside)
        if self.inside and self.shape == "plane":
            raise InputError(
                "inside does not describe a plane, whose normal points towards the body", key="inside"
            )


def unit(vector: Sequence[float]) -> np.ndarray:
    """Of any length whose square may overflow or underflow."""
    scaled = np.divide(vector, np.abs(vector).max())
    return scaled / np.linalg.norm(scaled)


def _vector(key: str, value: Any) -> tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) not in (2, 3):
        raise InputError(f"{key} must be a list of two or three numbers, not {value!r:.80}", key=key)
    vector = tuple(require_number(key, entry) for entry in value)
    if key in ("normal", "axis") and not any(vector):
        raise InputError(f"{key} must not be zero", key=key)
    return vector
