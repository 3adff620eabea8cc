"""A rigid motion, from its angular velocity ω and the acceleration a of one point, or from ω′ or d′.

In the body's frame, R′ = R [ω]× and d″ = R a. In the ground's, R′ = [ω]× R and d″ = a. Each smooth piece of
the data is crossed by Gauss collocation, which is of order 10 and keeps R orthogonal.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elastodyn.fem import programs
from elastodyn.fem.integrals import (
    GAUSS_POINTS,
    GAUSS_WEIGHTS,
    MOST_PIECES,
    Integrand,
    further_knots,
    too_fast,
)
from elastodyn.fem.programs import Program
from elastodyn.mechanics.values import Time

_LARGEST_TURN = 0.2
# Of a long record, poses are kept only this often, and the others are found again when they are needed.
_MOST_POSES = 50_000
_AT_ONCE = 2000
_ANYWHERE = np.zeros((1, 3))
_POWERS = np.arange(len(GAUSS_POINTS))
# From a polynomial's values at the Gauss points to its integrals up to them.
_PARTIAL_WEIGHTS = (GAUSS_POINTS[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(
    GAUSS_POINTS[:, None] ** _POWERS
)


class Pose(NamedTuple):
    """The rotation, and the velocity and displacement of the point. `spin` is ω, if ω′ is given."""

    rotation: np.ndarray
    velocity: np.ndarray
    displacement: np.ndarray
    spin: np.ndarray


class Trajectory:
    """`rates` are three angular components and three linear ones, and `orders` say which derivatives."""

    def __init__(
        self,
        name: str,
        time: Time,
        rates: Sequence[Program],
        orders: tuple[int, int],
        first: Pose,
        *,
        in_body_frame: bool,
    ) -> None:
        self._name, self._time, self.rates, self._in_body_frame = name, time, rates, in_body_frame
        self.orders, self._knots, self._poses = orders, np.zeros(1), [first]
        self._posed = [0]
        """The knots of the poses, by index."""
        self._finite_until = np.inf
        self._latest = 0.0, self._poses[0]

    def at(self, t: float) -> Pose:
        if t <= 0:
            return self._poses[0]
        if t != self._latest[0]:
            if t > self._knots[-1]:
                self._extend(t)
            knot = int(self._knots.searchsorted(t)) - 1
            kept = bisect.bisect_right(self._posed, knot) - 1
            poses = self._march(self._poses[kept], np.append(self._knots[self._posed[kept] : knot + 1], t))
            pose = Pose(*(part[-1] for part in poses))
            self._latest = t, pose if t <= self._finite_until else Pose(*(np.nan * part for part in pose))
        return self._latest[1]

    def _extend(self, t: float) -> None:
        knots = self._in_small_turns(self._smooth(further_knots(self._time, self.rates, self._knots[-1], t)))
        stride = 1 + len(knots) // _MOST_POSES
        for some in _runs(knots):
            poses = self._march(self._poses[-1], some)
            kept = np.arange(len(some) - 2, -1, -stride)[::-1]
            self._poses += map(Pose, *(part[kept] for part in poses))
            self._posed += (self._posed[-1] + 1 + kept).tolist()
        self._knots = np.append(self._knots, knots[1:])

    def _smooth(self, knots: np.ndarray) -> np.ndarray:
        """The knots, and others, between which every rate is smooth."""
        found = [knots]
        for program in self.rates:
            for pieces in Integrand(self._name, program, _ANYWHERE, knots[-1]).pieces(knots):
                found.append(pieces.starts[knots[knots.searchsorted(pieces.starts)] != pieces.starts])
                self._finite_until = pieces.starts[np.isnan(pieces.integrals)].min(initial=self._finite_until)
        return np.unique(np.concatenate(found))

    def _in_small_turns(self, knots: np.ndarray) -> np.ndarray:
        turns, ends = [], self._poses[-1].spin[None]
        for some in _runs(knots):
            spins, ends = self._spins(ends[-1], some)
            turns.append(np.linalg.norm(spins, axis=-1).max(axis=1))
        counts = 1 + np.floor(np.nan_to_num(np.concatenate(turns), posinf=0) / _LARGEST_TURN)
        if (counts - 1).sum() > MOST_PIECES:
            raise too_fast(self._name)
        places = np.append(0, np.cumsum(counts))
        return np.interp(np.arange(places[-1] + 1), places, knots)

    @staticmethod
    def _changes(knots: np.ndarray, rates: Sequence[Program]) -> np.ndarray:
        """The rates times their piece's length, by piece, Gauss point and component."""
        lengths = np.diff(knots)[:, None]
        times = knots[:-1, None] + lengths * GAUSS_POINTS
        values = [programs.evaluate(program, _ANYWHERE, times.ravel())[-1] for program in rates]
        return lengths[..., None] * np.hstack(values).reshape(*times.shape, -1)

    def _spins(self, first: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `_changes` of ω, and ω at the knots after the first if that has to be carried on."""
        changes = self._changes(knots, self.rates[:3])
        if self.orders[0] == 1:
            return changes, 0 * changes[:, 0]
        gains = GAUSS_WEIGHTS @ changes
        ends = first + gains.cumsum(axis=0)
        return np.diff(knots)[:, None, None] * ((ends - gains)[:, None] + _PARTIAL_WEIGHTS @ changes), ends

    def _march(self, pose: Pose, knots: np.ndarray) -> Pose:
        """The poses at the knots after the first, with each part stacked."""
        (spins, ends), accelerations = self._spins(pose.spin, knots), self._changes(knots, self.rates[3:])
        # The ground's equation is the transpose of the body's, with ω reversed.
        within, turns = _rotations(spins if self._in_body_frame else -spins)
        if self._in_body_frame:
            accelerations = np.einsum("pjab,pjb->pja", within, accelerations)
        gains, mean_gains = (
            GAUSS_WEIGHTS @ accelerations,
            (GAUSS_WEIGHTS * (1 - GAUSS_POINTS)) @ accelerations,
        )

        rotations = _running_products(turns)
        if self._in_body_frame:
            rotations = pose.rotation @ rotations
            before = np.concatenate([pose.rotation[None], rotations[:-1]])
            gains, mean_gains = (np.einsum("pab,pb->pa", before, x) for x in (gains, mean_gains))
        else:
            rotations = rotations.swapaxes(1, 2) @ pose.rotation
        velocities = pose.velocity + gains.cumsum(axis=0)
        shifts = gains if self.orders[1] == 1 else np.diff(knots)[:, None] * (velocities - gains + mean_gains)
        return Pose(rotations, velocities, pose.displacement + shifts.cumsum(axis=0), ends)


def _runs(knots: np.ndarray) -> list[np.ndarray]:
    """The knots in batches, each of which starts where the last ended."""
    return [knots[first : first + _AT_ONCE + 1] for first in range(0, len(knots) - 1, _AT_ONCE)]


def _running_products(matrices: np.ndarray) -> np.ndarray:
    """A₀, A₀A₁, A₀A₁A₂ and so on, in place, by doubling."""
    for reach in 2 ** np.arange((len(matrices) - 1).bit_length()):
        matrices[reach:] = matrices[:-reach] @ matrices[reach:]
    return matrices


def _rotations(spins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solves Q′ = Q [spin]× from Q = I over unit pieces: Q at their Gauss points, and at their ends."""
    crosses = np.cross(np.eye(3), spins[..., None, :])
    # Picard's iteration gains a factor of the turn or more each time.
    largest = np.clip(2 * abs(spins[np.isfinite(spins)]).max(initial=0), 1e-17, _LARGEST_TURN)
    slopes = crosses
    for _ in range(math.ceil(-17 / math.log10(largest))):
        within = np.eye(3) + (_PARTIAL_WEIGHTS @ slopes.reshape(*spins.shape[:2], 9)).reshape(crosses.shape)
        slopes = within @ crosses
    return within, np.eye(3) + np.einsum("j,pjab->pab", GAUSS_WEIGHTS, slopes)
