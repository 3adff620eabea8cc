"""The impulses of a blow, which are booked apart from the forces.

A face that is struck flat stops at once, and an incompressible body behind it moves at once. That takes a
finite impulse in no time, so the force that the steps find for it grows without bound as they shrink.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from elastodyn.contact.contact import Contact
from elastodyn.fem.blocks import dots
from elastodyn.state import State

# The contact law stops a node over about so many steps, and its force then falls by two thirds in each.
_STRIKING, _FALLING = 3, 0.9
# Of the body's mass: what a blow stops in a step. A round body's first nodes weigh less than the first,
# and a force that seems to stop more than the second has stopped nothing but round-off.
_NOTABLE, _CREDIBLE = 1e-3, 1e4
# In units of 1/ω_max. In a longer step, the body's stiffness takes part in the force.
_BRIEF = 10


class Impulses:
    """During a blow the forces and the `accelerations` keep their values, and `blow` counts its steps."""

    def __init__(
        self,
        contact: Contact,
        restraints: Sequence[str],
        accelerations: Sequence[str],
        frequency: Callable[[], float],
    ) -> None:
        self._contact, self._frequency, vectors = contact, frequency, contact.model.vectors
        self._impulses = {f"{name}_{axis}": f"{name}_i{axis}" for name in restraints for axis in "xyz"}
        moments = [
            f"{name}_{x}" for name in restraints for x in ("mx", "my", "mz", "normal", "peak_pressure")
        ]
        self._held = [*self._impulses, *moments, *accelerations]
        self._mass = vectors.comm.allreduce(contact.model.mass[: vectors.owned : contact.model.dim].sum())

    def row(
        self, state: State, row: Mapping[str, float], previous: tuple[State, Mapping[str, float]] | None
    ) -> dict[str, float]:
        """The further columns, and those of `row` that change."""
        old, before = previous or (state, {})
        booked = {name: before.get(name, 0.0) for name in self._impulses.values()}
        if not self._is_blow(old, state, count := before.get("blow", 0)):
            return booked | {"blow": 0}
        for force, name in self._impulses.items():
            booked[name] += state.dt * (row[force] - before[force])
        return {name: before[name] for name in self._held if name in before} | booked | {"blow": count + 1}

    def _is_blow(self, old: State, new: State, count: float) -> bool:
        if not (count or new.exchange.impact) or new.dt * self._frequency() > _BRIEF:
            return False
        before, after = map(self._forces, (old, new))
        if count:
            return count < _STRIKING or bool((after < _FALLING * before).any())
        # An impulse I that stops a mass m takes the energy I²/2m.
        impulse = new.dt * (after * (after > 2 * before)).sum()
        return bool(_NOTABLE < impulse**2 / (2 * new.exchange.impact * self._mass) < _CREDIBLE)

    def _forces(self, state: State) -> np.ndarray:
        """By counterpart, the sum of their sizes."""
        found = self._contact.state_of(state)
        return self._contact.totals(found.pairs, np.sqrt(dots(found.forces, found.forces)))
