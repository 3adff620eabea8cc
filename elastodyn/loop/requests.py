"""What a user may ask a simulation to report, beyond what it always does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from elastodyn.errors import InputError, require_number


@dataclass(frozen=True, kw_only=True)
class Output:
    """Further results. `moments_about` maps the name of a boundary or an obstacle to a fixed point."""

    moments_about: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.moments_about, Mapping):
            raise InputError("moments_about must map names to points")


def require_point(name: str, point: object, dim: int) -> list[float]:
    """A point of the mesh's dimension, with three coordinates."""
    if not isinstance(point, list | tuple | np.ndarray) or len(point) != dim:
        raise InputError(f"{name} must have {dim} coordinates, not {point!r:.80}")
    return [require_number(name, coordinate) for coordinate in point] + [0.0] * (3 - dim)
