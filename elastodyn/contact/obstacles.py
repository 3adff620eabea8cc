"""The obstacles' shapes and their own motion. All arrays here are the same on every rank."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl

from elastodyn.constraints.symmetry import guided_axes
from elastodyn.errors import InputError
from elastodyn.fem.blocks import dots, outers, products
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import Formulas
from elastodyn.mechanics.contacts import Contact
from elastodyn.mechanics.motions import Rotation
from elastodyn.mechanics.obstacles import Obstacle, unit
from elastodyn.mechanics.values import Value, can_change, is_uniform
from elastodyn.state import ContactState


class Shapes:
    """Distances from the obstacles where they were given. `which` has the obstacle for each point.

    Points count from an `origin` near the body, or a gap would lose its digits far from the mesh's own.
    """

    def __init__(self, obstacles: list[Obstacle], others: int, origin: np.ndarray) -> None:
        """The faceted obstacles, and so many `others` after them, stand here as planes with no normal."""
        dim = len(origin)

        def table(values: list[Any], convert: Callable[[Any], Any] = np.array) -> np.ndarray:
            return np.array([np.zeros(dim) if x is None else convert(x) for x in values + [None] * others])

        self._origins = table([x.point or x.centre for x in obstacles]) - origin
        self._flat_normals, axes = (
            table([x.normal for x in obstacles], unit),
            table([x.axis for x in obstacles], unit),
        )
        self._across = np.eye(dim) - outers(axes, axes)
        self.signs = np.array(
            [0 if not x.radius else -1 if x.inside else 1 for x in obstacles] + [0] * others
        )
        """Of the curvature: 1 for a solid sphere or cylinder, −1 for a hollow one, and 0 for a plane."""
        self.radii = np.array([x.radius or 0.0 for x in obstacles] + [0.0] * others)
        self.pivots = table([x.rotation and x.rotation.centre for x in obstacles]) - origin
        directions = [x.rotation.direction if x.rotation else np.zeros(3) for x in obstacles] + [
            np.zeros(3)
        ] * others
        self.generators = np.cross(np.eye(3), np.array(directions)[:, None])[:, :dim, :dim]
        """The skew matrices of their unit turns."""

    def turns(self, angles: np.ndarray) -> np.ndarray:
        """Rodrigues's matrices."""
        skew, angles = self.generators, angles[:, None, None]
        return np.eye(skew.shape[1]) + np.sin(angles) * skew + 2 * np.sin(angles / 2) ** 2 * (skew @ skew)

    def turned(self, angles: np.ndarray) -> "Shapes":
        if not angles.any():
            return self
        turned, turns = copy.copy(self), self.turns(angles)
        turned._origins = self.pivots + products(turns, self._origins - self.pivots)
        turned._flat_normals, turned._across = (
            products(turns, self._flat_normals),
            turns @ self._across @ turns.swapaxes(1, 2),
        )
        return turned

    def gaps(self, x: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """From each of the displaced obstacles to each point, negative inside."""
        gaps = np.empty((len(offsets), len(x)))
        for k, origin in enumerate(self._origins[: len(offsets)] + offsets):
            if self.signs[k]:
                arms = self.arms(k, x - offsets[k])
                gaps[k] = self.signs[k] * (np.sqrt(dots(arms, arms)) - self.radii[k])
            else:
                gaps[k] = x @ self._flat_normals[k] - origin @ self._flat_normals[k]
        return gaps

    def between(self, offsets: np.ndarray) -> np.ndarray:
        """The gap from each obstacle to each solid one, or NaN where endless ones are not parallel."""
        gaps = self.gaps(self._origins + offsets, offsets) - self.radii
        is_plane, identity = self.signs == 0, np.eye(self._across.shape[1])
        # The directions in which each one's gap changes, and those in which it has no end.
        varying = np.where(
            is_plane[:, None, None], outers(self._flat_normals, self._flat_normals), self._across
        )
        is_parallel = np.einsum("aij,bij->ab", varying, identity - varying) < 1e-9
        is_opposed = ~is_plane | (self._flat_normals @ self._flat_normals.T < 0)
        has_shape = ~is_plane | self._flat_normals.any(axis=1)
        return np.where(
            is_parallel & is_opposed & (self.signs >= 0) & np.outer(has_shape, has_shape), gaps, np.nan
        )

    def arms(self, k: int, x: np.ndarray) -> np.ndarray:
        """From the centre or the axis of a round obstacle."""
        return (x - self._origins[k]) @ self._across[k]

    def near(self, which: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gaps, and the unit normals that point out of the obstacles."""
        x, normals = x - self._origins[which], self._flat_normals[which]
        if not self.signs.any():
            return dots(normals, x), normals
        arms, signs = products(self._across[which], x), self.signs[which]
        normals += (signs / np.sqrt(dots(arms, arms) + 1e-300))[:, None] * arms
        return dots(normals, x) - signs * self.radii[which], normals

    def turning(self, which: np.ndarray, normals: np.ndarray, normal_forces: np.ndarray) -> np.ndarray:
        """The stiffness −λ∇n of a force λn that turns with the normal as it slides."""
        sizes = -normal_forces * (self.signs / np.where(self.signs, self.radii, 1))[which]
        return sizes[:, None, None] * (self._across[which] - outers(normals, normals))


class Obstacles:
    """An obstacle's components are driven, or else free if it has a mass.

    The arrays go on with an entry for each of the `contacts`, as if that were a fixed obstacle.
    """

    def __init__(self, model: Model, contacts: Sequence[Contact]) -> None:
        self._model, dim = model, model.dim
        self.given = list(model.problem.obstacles)
        mass = model.comm.allreduce(model.mass[: model.vectors.owned : dim].sum())
        for obstacle in self.given:
            obstacle.require_dimension(dim)
            obstacle.require_scale(model.domain.size, mass)
        self.shapes = Shapes(self.given, len(contacts), model.domain.bounds[0])
        self.frictions = np.array([float(x.friction) for x in self.given] + [x.friction for x in contacts])
        self.masses = np.array([float(x.mass or 0) for x in self.given] + [0.0] * len(contacts))
        bound = [self._bind(obstacle) for obstacle in self.given]
        is_free = np.array([is_free for is_free, _ in bound], dtype=bool).reshape(-1, dim) & ~guided_axes(
            model
        )
        self.is_free = np.pad(is_free, ((0, len(contacts)), (0, 0)))
        self.expressions = [expression for _, expression in bound]
        self._drives = [_uniform(model, "an obstacle's displacement", x) for x in self.expressions]
        angles = {k: self._bind_angle(x, x.rotation) for k, x in enumerate(self.given) if x.rotation}
        self._angles = {
            k: _uniform(model, "an obstacle's angle", ufl.as_vector([x])) for k, x in angles.items()
        }
        self.expressions += angles.values()
        self.can_turn = bool(angles)
        self._gravity = self._bind_gravity() if self.is_free.any() else None

    def driven(self, t: float) -> np.ndarray:
        """The prescribed offsets, with zeros for the free ones. Leaves the model's time at `t`."""
        time = self._model.time
        time.move_to(t)
        offsets = np.zeros(self.is_free.shape)
        for k, drive in enumerate(self._drives):
            offsets[k] = float(time.load_factor.value) * drive(t)
        if not np.isfinite(offsets).all():
            raise InputError(f"an obstacle's displacement is not a finite number at t = {t:g}")
        return offsets

    def angles(self, t: float) -> np.ndarray:
        """Leaves the model's time at `t`."""
        time, angles = self._model.time, np.zeros(len(self.masses))
        for k, angle in self._angles.items():
            time.move_to(t)
            angles[k] = float(time.load_factor.value) * angle(t)[0]
        if not np.isfinite(angles).all():
            raise InputError(f"an obstacle's angle is not a finite number at t = {t:g}")
        return angles

    def turn(self, k: int, angles: np.ndarray) -> np.ndarray:
        return self.shapes.turns(angles)[k]

    def in_frame(self, k: int, x: np.ndarray, at: ContactState) -> np.ndarray:
        """Where points are for an observer who moves with an obstacle."""
        pivot = self.shapes.pivots[k]
        return (x - at.offsets[k] - pivot) @ self.turn(k, at.angles) + pivot

    def carried(
        self, which: np.ndarray, x: np.ndarray | None, shifts: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        """How far small shifts and turns move the obstacles' points. `x` leaves out their offsets."""
        if x is None or not self.can_turn:
            return shifts[which]
        return shifts[which] + turns[which, None] * products(
            self.shapes.generators[which], x - self.shapes.pivots[which]
        )

    def weights(self, t: float) -> np.ndarray:
        """What the body force pulls the free components with."""
        if self._gravity is None:
            return np.zeros(self.is_free.shape)
        time = self._model.time
        time.move_to(t)
        return float(time.load_factor.value) * self.masses[:, None] * self.is_free * self._gravity(t)

    def columns(self, found: ContactState) -> dict[str, float]:
        """The history's, for the obstacles that can move."""
        angles = {f"obstacle_{self.given[k].name}_angle": float(found.angles[k]) for k in self._angles}
        return {
            f"obstacle_{obstacle.name}_{kind}{axis}": value
            for k, obstacle in enumerate(self.given)
            if obstacle.mass or obstacle.displacement is not None
            for kind, values in (("u", found.offsets), ("v", found.velocities))
            for axis, value in zip("xyz", [*values[k].tolist(), 0.0], strict=False)
        } | angles

    def kinetic_energy(self, found: ContactState) -> float:
        return float(self.masses @ (self.is_free * found.velocities**2).sum(axis=1)) / 2

    def _bind(self, obstacle: Obstacle) -> tuple[list[bool], ufl.core.expr.Expr]:
        """Which components are free, and the displacement of the others."""
        time, dim, name = self._model.time, self._model.dim, f"the displacement of obstacle {obstacle.name!r}"
        value = time.call(name, obstacle.displacement)
        if value is None:
            value = [None if obstacle.mass else 0.0] * dim
        is_free = [False] * dim
        if isinstance(value, list | tuple):
            is_free = [entry is None or (isinstance(entry, str) and entry == "free") for entry in value]
            value = [0.0 if free else entry for free, entry in zip(is_free, value, strict=True)]
        expression = time.bind(name, value, dim)
        if not is_uniform(expression):
            raise InputError(f"{name} may vary with time, but not with position")
        if any(is_free) and not obstacle.mass:
            raise InputError(f'{name} has a "free" component, so the obstacle needs a mass')
        if obstacle.mass and not any(is_free):
            raise InputError(
                f'{name} leaves its mass nothing to do. Make a component "free", or remove one of the two'
            )
        if any(speed and not free for speed, free in zip(obstacle.velocity or (), is_free, strict=False)):
            raise InputError(
                f"{name} drives a component in which it also has a velocity. Remove one of the two"
            )
        return is_free, expression

    def _bind_angle(self, obstacle: Obstacle, rotation: Rotation) -> ufl.core.expr.Expr:
        angle = self._model.time.bind(name := f"the angle of obstacle {obstacle.name!r}", rotation.angle)
        if not is_uniform(angle):
            raise InputError(f"{name} may vary with time, but not with position")
        return angle

    def _bind_gravity(self) -> Callable[[float], np.ndarray] | None:
        model = self._model
        force: Value | None = model.problem.body_force
        if force is None:
            return None
        expression = model.time.bind("the body force", force, model.dim)
        if not is_uniform(expression):
            raise InputError(
                "an obstacle with a mass takes its weight from the body force, which must then be the same "
                "everywhere. Drive the obstacle, or mesh it as a rigid region"
            )
        return _uniform(model, "the body force", expression)


def _uniform(model: Model, name: str, value: ufl.core.expr.Expr) -> Callable[[float], np.ndarray]:
    """A vector that is the same everywhere, as a function of time."""
    formulas = Formulas(model, name, value, np.zeros((1, model.dim)))
    steady = None if can_change(value) else formulas.at(0)[0]
    return lambda t: formulas.at(t)[0] if steady is None else steady
