"""A rigid motion, from its angular velocity ω and the acceleration a of one point.

In the body's frame, R′ = R [ω]× and d″ = R a. In the ground's, R′ = [ω]× R and d″ = a. Each smooth piece of
the data is crossed by Gauss collocation, which is of order 10 and keeps R orthogonal.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elastodyn.discrete import programs
from elastodyn.discrete.integrals import (
    GAUSS_POINTS,
    GAUSS_WEIGHTS,
    MOST_PIECES,
    Integrand,
    further_knots,
    too_fast,
)
from elastodyn.discrete.model import chunks
from elastodyn.discrete.programs import Program
from elastodyn.mechanics.values import Time

_LARGEST_TURN = 0.2
_ANYWHERE = np.zeros((1, 3))
_POWERS = np.arange(len(GAUSS_POINTS))
# From a polynomial's values at the Gauss points to its integrals up to them.
_PARTIAL_WEIGHTS = (GAUSS_POINTS[:, None] ** (_POWERS + 1) / (_POWERS + 1)) @ np.linalg.inv(
    GAUSS_POINTS[:, None] ** _POWERS
)


class Pose(NamedTuple):
    """The rotation, and the velocity and displacement of the point."""

    rotation: np.ndarray
    velocity: np.ndarray
    displacement: np.ndarray


class Trajectory:
    """`rates` are the three components of ω and then those of a."""

    def __init__(
        self, name: str, time: Time, rates: Sequence[Program], velocity: np.ndarray, *, in_body_frame: bool
    ) -> None:
        self._name, self._time, self._rates, self._in_body_frame = name, time, rates, in_body_frame
        self._knots, self._poses = np.zeros(1), [Pose(np.eye(3), velocity, np.zeros(3))]
        self._finite_until = np.inf
        self._latest = 0.0, self._poses[0]

    def at(self, t: float) -> Pose:
        if t <= 0:
            return self._poses[0]
        if t != self._latest[0]:
            if t > self._knots[-1]:
                self._extend(t)
            knot = int(self._knots.searchsorted(t)) - 1
            (pose,) = self._march(self._poses[knot], np.array([self._knots[knot], t]))
            self._latest = t, pose if t <= self._finite_until else Pose(*(np.nan * part for part in pose))
        return self._latest[1]

    def _extend(self, t: float) -> None:
        knots = self._in_small_turns(self._smooth(further_knots(self._time, self._rates, self._knots[-1], t)))
        for some in chunks(np.arange(1, len(knots))):
            self._poses += self._march(self._poses[-1], knots[some[0] - 1 : some[-1] + 1])
        self._knots = np.append(self._knots, knots[1:])

    def _smooth(self, knots: np.ndarray) -> np.ndarray:
        """The knots, and others, between which every rate is smooth."""
        found = [knots]
        for program in self._rates:
            for pieces in Integrand(self._name, program, _ANYWHERE, knots[-1]).pieces(knots):
                found.append(pieces.starts)
                self._finite_until = pieces.starts[np.isnan(pieces.integrals)].min(initial=self._finite_until)
        return np.unique(np.concatenate(found))

    def _in_small_turns(self, knots: np.ndarray) -> np.ndarray:
        turns = np.linalg.norm(self._changes(knots)[..., :3], axis=-1).max(axis=1)
        counts = 1 + np.floor(np.nan_to_num(turns, posinf=0) / _LARGEST_TURN)
        if (counts - 1).sum() > MOST_PIECES:
            raise too_fast(self._name)
        places = np.append(0, np.cumsum(counts))
        return np.interp(np.arange(places[-1] + 1), places, knots)

    def _changes(self, knots: np.ndarray) -> np.ndarray:
        """The rates times their piece's length, by piece, Gauss point and component."""
        lengths = np.diff(knots)[:, None]
        times = knots[:-1, None] + lengths * GAUSS_POINTS
        rates = [programs.evaluate(program, _ANYWHERE, times.ravel())[-1] for program in self._rates]
        return lengths[..., None] * np.hstack(rates).reshape(*times.shape, -1)

    def _march(self, pose: Pose, knots: np.ndarray) -> list[Pose]:
        """The poses at the knots after the first."""
        spins, pushes = np.split(self._changes(knots), 2, axis=-1)
        # The ground's equation is the transpose of the body's, with ω reversed.
        within, turns = _rotations(spins if self._in_body_frame else -spins)
        if self._in_body_frame:
            pushes = np.einsum("pjab,pjb->pja", within, pushes)
        gains, mean_gains = GAUSS_WEIGHTS @ pushes, (GAUSS_WEIGHTS * (1 - GAUSS_POINTS)) @ pushes

        poses = []
        for length, turn, gain, mean_gain in zip(np.diff(knots), turns, gains, mean_gains, strict=True):
            rotation, velocity, displacement = pose
            if self._in_body_frame:
                rotation, gain, mean_gain = rotation @ turn, rotation @ gain, rotation @ mean_gain
            else:
                rotation = turn.T @ rotation
            poses.append(
                pose := Pose(rotation, velocity + gain, displacement + length * (velocity + mean_gain))
            )
        return poses


def _rotations(spins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solves Q′ = Q [spin]× from Q = I over unit pieces: Q at their Gauss points, and at their ends."""
    pieces, stages, _ = spins.shape
    crosses = np.cross(np.eye(3), spins[..., None, :])
    coupling = np.einsum("jl,plab->pjbla", _PARTIAL_WEIGHTS, crosses).reshape(pieces, 3 * stages, -1)
    transposes = np.linalg.solve(np.eye(3 * stages) - coupling, np.tile(np.eye(3), (pieces, stages, 1)))
    within = transposes.reshape(pieces, stages, 3, 3).swapaxes(2, 3)
    return within, np.eye(3) + np.einsum("j,pjab->pab", GAUSS_WEIGHTS, within @ crosses)
