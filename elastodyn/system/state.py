"""The solution at one time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from elastodyn.fem.history import History, PointArrays
from elastodyn.fem.vectors import Layout, Vector

# A cubic through four pressures makes the guess for the next.
_GUESS_POINTS = 4

Pressures = tuple[tuple[float, Vector], ...]


@dataclass(frozen=True, eq=False)
class State:
    """Everything that a scheme needs to go on. States are never changed, so a failed step loses nothing."""

    t: float
    dt: float
    """The step that led here, or zero at the start."""
    u: Vector
    v: Vector
    p: Vector
    load: Vector | None
    """f_ext."""
    reaction: np.ndarray
    """The force on each prescribed entry."""
    iterations: int = 0
    memory: Mapping[str, Vector] = field(default_factory=dict)
    """The scheme's own vectors in the velocity space, such as earlier states."""
    pressures: Pressures = ()
    """Recent pressures with their times, newest first."""
    by_cell: Mapping[str, Vector] = field(default_factory=dict)
    """The scheme's own vectors with one value per cell."""
    ledger: Mapping[str, float] = field(default_factory=dict)
    """Numbers that are the same on all ranks.

    "work:…" and "dissipation:…" are this step's increments, "kinetic:…" and "strain:…" are present
    energies, and "column:NAME" is a further column of the history. Other keys are their owner's.
    """
    variables: PointArrays = field(default_factory=dict)
    """What the materials keep at their quadrature points."""

    @property
    def history(self) -> History:
        """For the instantaneous response from here, with no viscous stress."""
        return History(0.0, self.u, self.variables)

    @property
    def rate(self) -> Vector:
        """The velocity that the materials feel. A static state has one too, although its `v` is zero."""
        return self.memory.get("rate", self.v)

    def pressure_guess(self, scalars: Layout, t: float) -> Vector:
        if not self.pressures:
            return self.p
        terms = []
        for time, p in self.pressures:
            weight = 1.0
            for other, _ in self.pressures:
                weight *= 1 if other == time else (t - other) / (time - other)
            terms.append((weight, p))
        return scalars.combine(*terms)

    def remembering(self, t: float, p: Vector) -> Pressures:
        return ((t, p), *self.pressures[: _GUESS_POINTS - 1])
