"""The obstacles' shapes and their own motion. All arrays here are the same on every rank."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import ufl

from elastodyn.constraints.constraints import starting_rates
from elastodyn.constraints.symmetry import guided_axes
from elastodyn.errors import InputError
from elastodyn.fem.blocks import dots, outers, products
from elastodyn.fem.model import Model
from elastodyn.mechanics.obstacles import Obstacle, unit
from elastodyn.mechanics.values import Value, can_change, is_uniform


class Shapes:
    """Distances from the obstacles where they were given. `which` has the obstacle for each point."""

    def __init__(self, obstacles: list[Obstacle], dim: int) -> None:
        def units(vectors: list[tuple[float, ...] | None]) -> np.ndarray:
            return np.array([np.zeros(dim) if x is None else unit(x) for x in vectors])

        self._origins = np.array([x.point or x.centre for x in obstacles])
        self._flat_normals, axes = units([x.normal for x in obstacles]), units([x.axis for x in obstacles])
        self._across = np.eye(dim) - outers(axes, axes)
        self.signs = np.array([0 if x.shape == "plane" else -1 if x.inside else 1 for x in obstacles])
        """Of the curvature: 1 for a solid sphere or cylinder, −1 for a hollow one, and 0 for a plane."""
        self.radii = np.array([x.radius or 0.0 for x in obstacles])

    def gaps(self, x: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """From each of the displaced obstacles to each point, negative inside."""
        gaps = np.empty((len(offsets), len(x)))
        for k, origin in enumerate(self._origins + offsets):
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
        return np.where(is_parallel & is_opposed & (self.signs >= 0), gaps, np.nan)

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

    def curvatures(self, which: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The derivative of the normal along the surface."""
        sizes = self.signs / np.where(self.signs, self.radii, 1)
        return sizes[which, None, None] * (self._across[which] - outers(normals, normals))


class Travel(NamedTuple):
    """Each obstacle's offset and velocity, now and a step earlier."""

    offsets: np.ndarray
    velocities: np.ndarray
    old_offsets: np.ndarray
    old_velocities: np.ndarray


class Obstacles:
    """An obstacle's components are driven, or else free if it has a mass."""

    def __init__(self, model: Model) -> None:
        self._model, dim = model, model.dim
        self.given = list(model.problem.obstacles)
        mass = model.comm.allreduce(model.mass[: model.vectors.owned : dim].sum())
        for obstacle in self.given:
            obstacle.require_dimension(dim)
            obstacle.require_scale(model.domain.size, mass)
        self.shapes = Shapes(self.given, dim)
        self.frictions = np.array([float(x.friction) for x in self.given])
        self.masses = np.array([float(x.mass or 0) for x in self.given])
        bound = [self._bind(obstacle) for obstacle in self.given]
        self.is_free = np.array([is_free for is_free, _ in bound]) & ~guided_axes(model)
        self.expressions = [expression for _, expression in bound]
        self._moving = [k for k, x in enumerate(self.given) if x.mass or x.displacement is not None]
        self._speaker = model.comm.allgather(len(model.domain.cells()) > 0).index(True)
        self._drives = [_Uniform(model, value, self._speaker) for value in self.expressions]
        self._gravity = self._bind_gravity() if self.is_free.any() else None

    def driven(self, t: float) -> np.ndarray:
        """The prescribed offsets, with zeros for the free ones. Leaves the model's time at `t`."""
        time = self._model.time
        time.move_to(t)
        offsets = float(time.load_factor.value) * np.array([drive() for drive in self._drives])
        if not np.isfinite(offsets).all():
            raise InputError(f"an obstacle's displacement is not a finite number at t = {t:g}")
        return offsets

    def weights(self, t: float) -> np.ndarray:
        """What the body force pulls the free components with."""
        if self._gravity is None:
            return np.zeros(self.is_free.shape)
        time = self._model.time
        time.move_to(t)
        return float(time.load_factor.value) * self.masses[:, None] * self.is_free * self._gravity()

    def start(self, instant: float) -> Travel:
        """At t = 0, with rates that are taken over an `instant`."""
        launches = np.array([x.velocity or np.zeros(self._model.dim) for x in self.given])
        velocities = np.where(self.is_free, launches, starting_rates(self.driven, instant)[0])
        offsets = self.driven(0)
        return Travel(offsets, velocities, offsets, velocities)

    def read(self, ledger: Mapping[str, float]) -> Travel:
        arrays = np.zeros((4, *self.is_free.shape))
        for k in self._moving:
            arrays[:, k] = [[ledger.get(key, 0.0) for key in keys] for keys in self._keys(k)]
        return Travel(*arrays)

    def written(self, travel: Travel) -> dict[str, float]:
        """The entries of a ledger, which `read` reads."""
        ledger: dict[str, float] = {}
        dim = self._model.dim
        for k in self._moving:
            for keys, values in zip(self._keys(k, 3), travel, strict=True):
                ledger |= dict(zip(keys, [*values[k].tolist(), *[0.0] * (3 - dim)], strict=True))
        if self.is_free.any():
            ledger["kinetic:obstacles"] = (
                float(self.masses @ (self.is_free * travel.velocities**2).sum(axis=1)) / 2
            )
        return ledger

    def _keys(self, k: int, count: int | None = None) -> list[list[str]]:
        stem, axes = f"obstacle_{self.given[k].name}", "xyz"[: count or self._model.dim]
        return [[f"{age}:{stem}_{kind}{axis}" for axis in axes] for age in ("column", "old") for kind in "uv"]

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

    def _bind_gravity(self) -> "_Uniform | None":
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
        return _Uniform(model, expression, self._speaker)


class _Uniform:
    """A vector that is the same everywhere. One rank speaks for all, since some may have no cell."""

    def __init__(self, model: Model, expression: ufl.core.expr.Expr, speaker: int) -> None:
        self._comm, self._speaker = model.comm, speaker
        self._evaluate = model.point_values(expression, model.element.points[:1])
        self._steady: np.ndarray | None = None
        self._steady = None if can_change(expression) else self()

    def __call__(self) -> np.ndarray:
        if self._steady is not None:
            return self._steady
        speaks = self._comm.rank == self._speaker
        return self._comm.bcast(
            self._evaluate(np.zeros(1, np.int32))[0, 0] if speaks else None, self._speaker
        )
