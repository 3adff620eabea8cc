"""The problem, discrete in space: M a + Cd v + Ks u + f_dev(u) + G(u) p = f_ext, and the constraint."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.discrete.enclosures import Enclosures
from elastodyn.discrete.ground import Ground
from elastodyn.discrete.inertia import AddedInertia
from elastodyn.discrete.loads import Loads
from elastodyn.discrete.mobility import LocalMobility, Mobility
from elastodyn.discrete.operators import Operators
from elastodyn.discrete.prescribed import Prescribed
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import InputError
from elastodyn.mechanics.loads import Roller


class Restraint(NamedTuple):
    """Forces on some of this rank's own entries, whose sum the history reports as `name`_x, _y and _z."""

    name: str
    entries: np.ndarray
    forces: np.ndarray


class System:
    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        self.model = model = operators.model
        self.comm, self.vectors, self.scalars = model.comm, model.vectors, model.scalars
        if model.problem.obstacles or any(
            isinstance(b, Roller) or getattr(b, "normal_spring", 0) or getattr(b, "normal_dashpot", 0)
            for b in model.problem.boundaries
        ):
            raise InputError("obstacles and supports along the normal are not supported")
        self.prescribed = Prescribed(model)
        self.loads = Loads(model)
        self.ground = Ground(model)
        self.inverse_mass = Mobility(self.vectors, self.freed(1 / model.mass))
        self._mobility_key, self._mobility = [0.0, 0.0, 0.0], self.inverse_mass
        self.enclosures = Enclosures(operators, self.prescribed.entries)

    @property
    def follows_time(self) -> bool:
        model = self.model
        grad_u = ufl.grad(ufl.Coefficient(model.vectors.space))
        return (
            self.loads.follows_time
            or self.prescribed.follows_time
            or any(model.time.drives(part.solid.potential(grad_u)) for part in model.parts)
        )

    def freed(self, vector: Vector) -> Vector:
        """The vector itself, with its prescribed entries set to zero."""
        vector[self.prescribed.entries] = 0
        return vector

    def diagonal(self, mass: float, damping: float, stiffness: float) -> Vector:
        """mass M + damping Cd + stiffness Ks."""
        terms = (mass, self.model.mass), (damping, self.ground.damping), (stiffness, self.ground.stiffness)
        return self.vectors.combine(*terms)

    def mobility(self, damping: float, stiffness: float, added: AddedInertia | None = None) -> Mobility:
        """(M + A + damping Cd + stiffness Ks)⁻¹ on the free entries, and zero on the prescribed ones."""
        if self.ground.is_absent and added is None:
            return self.inverse_mass
        weights = [0, 0] if self.ground.is_absent else [damping, stiffness]
        key = [*weights, self.ground.revision]
        # Equal steps differ by round-off, which is no reason to factorise again.
        if added is not self._mobility.added or not np.allclose(key, self._mobility_key, rtol=1e-10, atol=0):
            inertia = self.diagonal(1, damping, stiffness)
            if added is None:
                self._mobility = Mobility(self.vectors, self.freed(1 / inertia))
            else:
                self._mobility = LocalMobility(self.vectors, inertia, self.prescribed.entries, added)
            self._mobility_key = key
        return self._mobility

    def reaction(
        self, u: Vector, v: Vector, a: np.ndarray, internal: np.ndarray, load: Vector | None
    ) -> np.ndarray:
        """The force that holds each prescribed entry. `a` and `internal` are given at those entries."""
        held = self.prescribed.entries
        reaction = self.model.mass[held] * a + internal
        for weight, x in ((self.ground.stiffness, u), (self.ground.damping, v)):
            if weight is not None:
                reaction += weight[held] * x[held]
        return reaction if load is None else reaction - load[held]

    @property
    def restraint_names(self) -> list[str]:
        """Each name that `restraints` uses, once."""
        names = [*self.prescribed.names, *(name for name, *_ in self.ground.supports)]
        return [f"reaction_{name}" for name in dict.fromkeys(names)]

    def restraints(
        self, u: Vector, v: Vector, reaction: np.ndarray, memory: Mapping[str, Vector]
    ) -> list[Restraint]:
        """The forces of the supports on the body, in a state with these parts. Several may share a name."""
        prescribed = self.prescribed
        own = slice(prescribed.owned)
        held, groups, reaction = prescribed.entries[own], prescribed.groups[own], reaction[own]
        return [
            *(
                Restraint(f"reaction_{name}", held[groups == group], reaction[groups == group])
                for group, name in enumerate(prescribed.names)
            ),
            *(
                Restraint(f"reaction_{name}", entries, -spring * u[entries] - dashpot * v[entries])
                for name, entries, spring, dashpot in self.ground.supports
            ),
        ]

    def least_j(self, u: Vector) -> float:
        return self.comm.allreduce(self.operators.measure(u, self.scalars.zeros()).min_j, op=MPI.MIN)
