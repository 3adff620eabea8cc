"""The problem, discrete in space: M a + Cd v + Ks u + f_dev(u) + G(u) p = f_ext, and the constraint."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.discrete.blocks import Blocks
from elastodyn.discrete.contact import Contact, Solution
from elastodyn.discrete.contact_step import ContactStep
from elastodyn.discrete.enclosures import Enclosures
from elastodyn.discrete.ground import Ground
from elastodyn.discrete.holds import Holds, roller_key
from elastodyn.discrete.inertia import AddedInertia
from elastodyn.discrete.loads import Loads
from elastodyn.discrete.mobility import LocalMobility, Mobility
from elastodyn.discrete.operators import Operators
from elastodyn.discrete.prescribed import Prescribed
from elastodyn.discrete.rigid_bodies import Pose
from elastodyn.discrete.rigid_mobility import RigidMobility
from elastodyn.discrete.vectors import Vector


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
        self.prescribed = Prescribed(model)
        self.holds = Holds(model, self.prescribed)
        self.loads = Loads(model)
        self.ground = Ground(model)
        self.inverse_mass = self.inverse(model.mass)
        """Like every W from here, it has the rigid bodies as they are at rest, until it is `posed`."""
        self._mobility_key, self._mobility = [0.0, 0.0, 0.0], self.inverse_mass
        self.enclosures = Enclosures(operators, self.holds, self.inverse_mass)
        self.contact = (
            Contact(model, self.inverse_mass, self.holds.rigid) if model.problem.obstacles else None
        )
        sources = self.holds.rollers, self.contact.obstacles if self.contact else None
        self.expressions = [x for source in sources if source for x in source.expressions]
        """The displacements of the rollers and the obstacles."""

    @property
    def follows_time(self) -> bool:
        model = self.model
        grad_u = ufl.grad(ufl.Coefficient(model.vectors.space))
        return (
            self.loads.follows_time
            or self.prescribed.follows_time
            or any(map(model.time.drives, self.expressions))
            or any(model.time.drives(part.solid.potential(grad_u)) for part in model.parts)
        )

    def freed(self, vector: Vector) -> Vector:
        """The vector itself, with zeros in the entries that cannot move by themselves."""
        vector[self.holds.fixed] = 0
        return vector

    def allowed(self, motion: Vector, pose: Pose | None = None) -> Vector:
        """The nearest motion that the supports and the rigid regions allow."""
        if self.inverse_mass.is_diagonal:
            return self.freed(motion.copy())
        return self.inverse_mass.posed(pose).apply(
            (1, self.vectors.combine((1, motion), scale=self.model.mass))
        )

    def diagonal(self, mass: float, damping: float, stiffness: float) -> Vector:
        """mass M + damping Cd + stiffness Ks."""
        terms = (mass, self.model.mass), (damping, self.ground.damping), (stiffness, self.ground.stiffness)
        return self.vectors.combine(*terms)

    def inverse(
        self, diagonal: Vector, blocks: Blocks | None = None, added: AddedInertia | None = None
    ) -> Mobility:
        """(diag(`diagonal`) + blocks + A)⁻¹ on the motions that the supports and the rigid regions allow."""
        holds = self.holds
        if blocks is None and added is None and holds.slides is None:
            nodal = Mobility(self.vectors, self.freed(1 / diagonal))
        else:
            nodal = LocalMobility(self.vectors, diagonal, blocks, holds, added)
        return (
            RigidMobility(nodal, holds.rigid, diagonal, blocks)
            if holds.rigid and holds.has_free_bodies
            else nodal
        )

    def mobility(self, damping: float, stiffness: float, added: AddedInertia | None = None) -> Mobility:
        """The `inverse` of M + A + damping Cd + stiffness Ks."""
        if self.ground.is_absent and added is None:
            return self.inverse_mass
        weights = [0, 0] if self.ground.is_absent else [damping, stiffness]
        key = [*weights, self.ground.revision]
        # Equal steps differ by round-off, which is no reason to factorise again.
        if added is not self._mobility.added or not np.allclose(key, self._mobility_key, rtol=1e-10, atol=0):
            blocks = self.ground.blocks(damping, stiffness)
            self._mobility = self.inverse(self.diagonal(1, damping, stiffness), blocks, added)
            self._mobility_key = key
        return self._mobility

    def reaction(
        self, u: Vector, v: Vector, a: np.ndarray, internal: np.ndarray, load: Vector | None
    ) -> np.ndarray:
        """The force that holds each of `holds.entries`. `a` and `internal` are given at those entries."""
        held, ground = self.holds.entries, self.ground
        reaction = self.model.mass[held] * a + internal
        if ground.normal_supports and (resistance := ground.resistance(u, v)) is not None:
            reaction += resistance[held]
        else:
            for weight, x in ((ground.stiffness, u), (ground.damping, v)):
                if weight is not None:
                    reaction += weight[held] * x[held]
        return reaction if load is None else reaction - load[held]

    def accounts(
        self, old: Solution, u: Vector, v: Vector, rolling: Mapping[str, Vector], contact: ContactStep | None
    ) -> tuple[dict[str, Vector], dict[str, float]]:
        """What the state after a step keeps of the rollers and the obstacles: its memory, and its ledger."""
        memory, ledger = contact.finish(u, v) if contact else ({}, {})
        if rolling:
            ledger["work:rollers"] = self.holds.work(
                self.vectors.combine((1, u), (-1, old.u)), old.memory, rolling
            )
        return memory | dict(rolling), ledger

    @property
    def restraint_names(self) -> list[str]:
        """Each name that `restraints` uses, once."""
        rollers = self.holds.rollers.names if self.holds.rollers else []
        names = [*self.prescribed.names, *rollers, *(name for name, *_ in self.ground.supports)]
        return [f"reaction_{name}" for name in dict.fromkeys(names)] + (
            self.contact.keys if self.contact else []
        )

    def restraints(
        self, u: Vector, v: Vector, reaction: np.ndarray, memory: Mapping[str, Vector]
    ) -> list[Restraint]:
        """The forces of the supports on the body, in a state with these parts. Several may share a name."""
        prescribed, rollers, contact = self.prescribed, self.holds.rollers, self.contact
        own = slice(prescribed.owned)
        held, groups, reaction = prescribed.entries[own], prescribed.groups[own], reaction[own]
        restraints = [
            Restraint(f"reaction_{name}", held[groups == group], reaction[groups == group])
            for group, name in enumerate(prescribed.names)
        ]
        for index, (name, entries) in enumerate(
            zip(rollers.names, rollers.own_entries, strict=True) if rollers else ()
        ):
            force = memory.get(roller_key(index))
            restraints.append(
                Restraint(f"reaction_{name}", entries, 0.0 * entries if force is None else force[entries])
            )
        restraints += [Restraint(f"reaction_{name}", *rest) for name, *rest in self.ground.forces(u, v)]
        for key in contact.keys if contact else ():
            if key in memory:
                entries = np.flatnonzero(memory[key][: self.vectors.owned] != 0)
                restraints.append(Restraint(key, entries, memory[key][entries]))
        return restraints

    def least_j(self, u: Vector) -> float:
        return self.comm.allreduce(self.operators.measure(u, self.scalars.zeros()).min_j, op=MPI.MIN)
