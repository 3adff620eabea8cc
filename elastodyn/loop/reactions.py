"""The force and the moment of each restraint, and how far the driven boundaries have moved and turned."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.errors import require_point, unknown
from elastodyn.mechanics.loads import Held, Support, reaction_names
from elastodyn.state import State
from elastodyn.system.system import System

Row = dict[str, float]


class Reactions:
    """A moment is Σ (x − c) × f over the deformed nodes x.

    c is the user's point, or else the boundary's moving centre of rotation, or else the origin.
    """

    def __init__(self, system: System) -> None:
        self._system, self._names = system, system.restraint_names
        self.force_columns = [f"{name}_{axis}" for name in self._names for axis in "xyz"]
        self.points: dict[str, list[float]] = {}
        """The user's points, by the restraint's name."""
        self._travels: dict[str, _Travel] | None = None

    def take_moments_about(self, points: Mapping[str, Sequence[float]]) -> None:
        """Each key names a boundary or an obstacle."""
        named = [(name.partition("_")[2], name) for name in self._names]
        for key, point in points.items():
            if key not in dict(named):
                raise unknown("name in output.moments_about:", key, dict(named))
            point = require_point(f"output.moments_about.{key}", point, self._system.model.dim)
            self.points |= {name: point for short, name in named if short == key}

    def sums(self, state: State) -> np.ndarray:
        """This rank's share of Σ f and Σ f ⊗ x, by restraint. Collective when it is first called."""
        system, dim = self._system, self._system.model.dim
        sums = np.zeros((len(self._names), 3, 4))
        restraints = list(system.restraints(state))
        if self._travels is None:
            self._travels = {name: _Travel(system, name, restraints) for name in _driven(system)}
        for name, entries, forces in restraints:
            nodes, axes = np.divmod(entries, dim)
            x = system.vectors.coordinates.take(nodes, 0)[:, :dim] + state.u.reshape(-1, dim).take(nodes, 0)
            total = sums[self._names.index(name)]
            total[:, 3] += np.bincount(axes, forces, 3)
            total[:dim, :dim] += ((axes == np.arange(dim)[:, None]) * forces) @ x
        return np.concatenate([sums.ravel(), *(travel.sums(state) for travel in self._travels.values())])

    def columns(self, sums: list[float], state: State, previous: Row) -> tuple[Row, Row]:
        """From all ranks' sums: the forces, and the moments and motions."""
        forces, rest, centres = {}, {}, self._centres()
        for index, name in enumerate(self._names):
            rows = [sums[12 * index + 4 * i :][:4] for i in range(3)]
            centre = self.points.get(name) or centres.get(name, _ORIGIN)[1]
            for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                forces[f"{name}_{'xyz'[i]}"] = rows[i][3]
                about_origin = rows[k][j] - rows[j][k]
                rest[f"{name}_m{'xyz'[i]}"] = about_origin - centre[j] * rows[k][3] + centre[k] * rows[j][3]
        motions = np.reshape(sums[12 * len(self._names) :], (-1, 4, 3))
        for (name, travel), motion in zip((self._travels or {}).items(), motions, strict=True):
            rest |= travel.columns(motion, centres.get(name), previous)
        return forces, rest

    def _centres(self) -> dict[str, tuple[list[float], list[float]]]:
        """Each centre of rotation at the start and now, by the restraint's name."""
        return {
            f"reaction_{name}": ([*start.tolist(), 0.0][:3], [*now.tolist(), 0.0][:3])
            for name, (start, now) in self._system.constraints.prescribed.centres().items()
        }


_ORIGIN = ([0.0] * 3, [0.0] * 3)


class _Travel:
    """The rigid motion that best fits a boundary's nodes, which are weighted by their masses."""

    def __init__(
        self, system: System, name: str, restraints: Sequence[tuple[str, np.ndarray, np.ndarray]]
    ) -> None:
        self._dim = dim = system.model.dim
        held = [entries // dim for each, entries, _ in restraints if each == name]
        self._nodes = np.unique(np.concatenate([np.zeros(0, dtype=int), *held]))
        masses, x = system.model.mass[dim * self._nodes], system.vectors.coordinates[self._nodes]
        shares = masses / (system.comm.allreduce(masses.sum()) or 1)
        arms = x - system.comm.allreduce(shares @ x)
        self._weights = np.vstack([shares, shares * arms.T])
        spread = self._weights[1:] @ arms
        system.comm.Allreduce(MPI.IN_PLACE, spread)
        # A line or a point does not show its turn about itself. The small addition makes that turn zero.
        self._spread = spread + 1e-11 * (np.trace(spread) or 1) * np.eye(3)
        stem = f"motion_{name.partition('_')[2]}"
        self._shifts, self._turns = ([f"{stem}_{kind}{axis}" for axis in "xyz"] for kind in "dr")

    def sums(self, state: State) -> np.ndarray:
        """This rank's share of the mean of u, and of the mean of (X − X̄) ⊗ u."""
        sums = np.zeros((4, 3))
        sums[:, : self._dim] = self._weights @ state.u.reshape(-1, self._dim).take(self._nodes, 0)
        return sums.ravel()

    def columns(self, sums: np.ndarray, centre: tuple[list[float], list[float]] | None, previous: Row) -> Row:
        shift = sums[0] if centre is None else np.subtract(centre[1], centre[0])
        turn = self._turn(self._spread + sums[1:]) if np.isfinite(sums).all() else np.zeros(3)
        turn = _unwound(turn, np.array([previous.get(name, 0.0) for name in self._turns]))
        return dict(zip([*self._shifts, *self._turns], [*shift.tolist(), *turn.tolist()], strict=True))

    def _turn(self, covariance: np.ndarray) -> np.ndarray:
        """The rotation vector, by Kabsch's method."""
        if self._dim == 2:
            (xx, xy), (yx, yy) = covariance[:2, :2]
            return np.array([0, 0, np.arctan2(xy - yx, xx + yy)])
        left, _, right = np.linalg.svd(covariance.T)
        left[:, 2] *= np.sign(np.linalg.det(left @ right))
        turn = scipy.spatial.transform.Rotation.from_matrix(left @ right).as_rotvec()
        return np.where(abs(turn) < 1e-13, 0.0, turn)


def _unwound(turn: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Among the rotation vectors that differ from `turn` by whole turns, the nearest to `before`."""
    if before @ before < 1:
        return turn
    # Near a whole number of turns, the axis that `turn` shows is only round-off.
    axis = turn if turn @ turn > 1e-12 else before
    axis = axis / np.sqrt(axis @ axis)
    return turn + 2 * np.pi * np.round((before - turn) @ axis / (2 * np.pi)) * axis


def _driven(system: System) -> list[str]:
    """The restraints whose boundaries are told to move."""
    boundaries = system.model.problem.boundaries
    names = {
        f"reaction_{name}"
        for name, boundary in zip(reaction_names(boundaries), boundaries, strict=True)
        if name and not _stands_still(boundary)
    }
    return [name for name in system.restraint_names if name in names]


def _stands_still(boundary: Any) -> bool:
    def is_nothing(value: Any) -> bool:
        if isinstance(value, list | tuple | np.ndarray):
            return all(map(is_nothing, value))
        return value is None or isinstance(value, str) or (isinstance(value, Real) and value == 0)

    if isinstance(boundary, Held):
        return boundary.kind not in ("rotation", "motion") and is_nothing(boundary.value)
    return isinstance(boundary, Support) or is_nothing(getattr(boundary, "normal_displacement", 1))
