"""How each kind of prescribed boundary moves its nodes."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from elastodyn.constraints.trajectory import Pose, Trajectory
from elastodyn.errors import InputError
from elastodyn.fem.integrals import RunningIntegral
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import Formulas, NodeValues
from elastodyn.fem.watch import Watch
from elastodyn.mechanics.loads import Displacement, Held, Velocity
from elastodyn.mechanics.motions import ANGULAR, LINEAR, Motion, Rotation
from elastodyn.mechanics.values import is_uniform
from elastodyn.plumbing.parallel import collectively


class Drive(ABC):
    """One boundary's displacement. `place` gives it its nodes, once the boundaries have shared them out."""

    def __init__(self, model: Model, boundary: Held) -> None:
        self.model, self.on, self.name = model, boundary.on, f"the {boundary.kind} on {boundary.on!r}"
        self.components, self.value = self._bind(
            [0] * model.dim if boundary.value is None else boundary.value
        )
        self.expressions = [self.value]
        """The values that the user gave."""

    @abstractmethod
    def place(self, nodes: np.ndarray) -> None: ...

    @abstractmethod
    def at(self, t: float) -> np.ndarray:
        """The displacement by node, under the present load factor. The model's time must be `t`."""

    @property
    def factor(self) -> float:
        return float(self.model.time.load_factor.value)

    def _bind(self, value: Any) -> tuple[list[int], Expr]:
        time, dim = self.model.time, self.model.dim
        value = time.call(self.name, value)
        if not isinstance(value, list | tuple):
            return list(range(dim)), time.bind(self.name, value, dim)
        free = [entry is None or (isinstance(entry, str) and entry == "free") for entry in value]
        expression = time.bind(
            self.name, [0 if skip else v for skip, v in zip(free, value, strict=True)], dim
        )
        return [i for i in range(dim) if not free[i]], expression

    def _point(self, centre: Any) -> np.ndarray:
        if len(centre) != (dim := self.model.dim):
            raise InputError(f"the centre of {self.name} must have {dim} coordinates, as the mesh is {dim}D")
        return np.array(centre)


class Displaced(Drive):
    def place(self, nodes: np.ndarray) -> None:
        self._values = NodeValues(self.model, self.value, nodes)

    def at(self, t: float) -> np.ndarray:
        return self.factor * self._values()


class Turned(Drive):
    """A load ramp grows the angle, so that the boundary stays rigid on the way."""

    def __init__(self, model: Model, boundary: Displacement, rotation: Rotation) -> None:
        super().__init__(model, boundary)
        self._rotation, self.centre = rotation, self._point(rotation.centre)
        self._angle = model.time.bind(f"the angle of {self.name}", rotation.angle)
        self.expressions.append(self._angle)
        self._shift = Formulas(model, f"the translation of {self.name}", self.value, self.centre[None])
        for free in set(range(model.dim)) - set(self.components):
            if abs(np.delete(rotation.direction, free)).max() > 1e-12:
                raise InputError(
                    f'{self.name} moves points along {"xyz"[free]}, so that component cannot be "free". '
                    "Only the one along its axis can"
                )

    def place(self, nodes: np.ndarray) -> None:
        model, factor = self.model, self.model.time.load_factor
        turn = self._rotation.displacement(ufl.SpatialCoordinate(model.mesh), factor * self._angle)
        self._values, self._angles = (
            Formulas(model, self.name, vector, model.vectors.coordinates[nodes], nodes)
            for vector in (factor * self.value + ufl.as_vector(turn), ufl.as_vector([self._angle]))
        )

    def at(self, t: float) -> np.ndarray:
        return self._values.at(t)

    def shift(self, t: float) -> np.ndarray:
        """The centre's displacement."""
        return self.factor * self._shift.at(t)[0]

    def largest_angle(self, t: float) -> float:
        """Under the full load. Collective."""
        return self.model.comm.allreduce(float(abs(self._angles.at(t)).max(initial=0)), op=MPI.MAX)


class Integrated(Drive):
    """A displacement that is an integral of the given values, which must therefore not be steered."""

    def place(self, nodes: np.ndarray) -> None:
        self._nodes, self._positions = nodes, self.model.vectors.coordinates[nodes, : self.model.dim]
        self._watch, self._revision = Watch(self.model, self.expressions), 0
        self._start()

    @abstractmethod
    def _start(self) -> None:
        """Set up the integrals, from the present values of the user's Constants and Functions."""

    def _keep_up(self) -> None:
        if (revision := self._watch.revision()) != self._revision:
            self._revision = revision
            self._start()


class Carried(Integrated):
    """The initial displacement, plus the integral of a velocity."""

    def __init__(self, model: Model, boundary: Velocity) -> None:
        super().__init__(model, boundary)
        given = model.problem.initial_displacement
        start = [0] * model.dim if given is None else given
        self.expressions.append(model.time.bind("the initial displacement", start, model.dim))

    def at(self, t: float) -> np.ndarray:
        self._keep_up()
        values = self._origin.copy()
        with collectively(self.model.comm):
            for component, integral in self._integrals.items():
                values[:, component] += integral.at(t)
        return self.factor * values

    def _start(self) -> None:
        velocity, start = (
            Formulas(self.model, self.name, vector, self._positions, self._nodes)
            for vector in self.expressions
        )
        self._origin, points = start.at(0), velocity.points
        self._integrals = {
            i: RunningIntegral(self.name, self.model.time, velocity.programs[i], points)
            for i in self.components
        }


class Flown(Integrated):
    """A rigid motion from measured rates. It starts from the undeformed place, so it needs no load ramp."""

    def __init__(self, model: Model, boundary: Displacement, motion: Motion) -> None:
        super().__init__(model, boundary)
        time, dim = model.time, model.dim
        self.centre, self._motion = self._point(motion.centre), motion
        self.rates: list[Any] = [0] * 6
        """The angular one and then the linear one, each in 3D."""
        for key in (*ANGULAR, *LINEAR):
            if (value := getattr(motion, key)) is None:
                continue
            name = f"the {key.replace('_', ' ')} of {self.name}"
            if key in LINEAR:
                self.rates[3 : 3 + dim] = time.bind(name, value, dim)
            else:
                self.rates[:3] = time.bind(name, value, 3) if dim == 3 else [0, 0, time.bind(name, value)]
        if not is_uniform(vector := ufl.as_vector(self.rates)):
            raise InputError(f"{self.name} is rigid, so its rates may vary with time but not with position")

        given = motion.initial_velocity or model.problem.initial_velocity
        velocity = time.bind("the initial velocity", [0] * dim if given is None else given, dim)
        if ufl.algorithms.extract_coefficients(velocity):
            raise InputError(f"{self.name} needs its own initial_velocity, as the problem's holds a Function")
        self.expressions = [vector, velocity]

    def at(self, t: float) -> np.ndarray:
        self._keep_up()
        dim, pose = self.model.dim, self.trajectory.at(t)
        turn = pose.rotation[:dim, :dim] - np.eye(dim)
        return pose.displacement[:dim] + (self._positions - self.centre) @ turn.T

    def shift(self, t: float) -> np.ndarray:
        """The centre's displacement."""
        return self.trajectory.at(t).displacement[: self.model.dim]

    def _start(self) -> None:
        model = self.model
        rates, start = (Formulas(model, self.name, vector, self.centre[None]) for vector in self.expressions)
        motion, velocity = self._motion, np.pad(start.at(0)[0], (0, 3 - model.dim))
        spin = np.ravel(motion.initial_angular_velocity or 0.0)
        first = Pose(np.eye(3), velocity, np.zeros(3), np.pad(spin, (3 - len(spin), 0)))
        self.trajectory = Trajectory(
            self.name, model.time, rates.programs, motion.orders, first, in_body_frame=motion.frame == "body"
        )


def drive_of(model: Model, boundary: Held) -> Drive:
    if isinstance(boundary, Velocity):
        return Carried(model, boundary)
    if boundary.rotation is not None:
        return Turned(model, boundary, boundary.rotation)
    if boundary.motion is not None:
        return Flown(model, boundary, boundary.motion)
    return Displaced(model, boundary)
