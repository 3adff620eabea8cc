"""The problem, discrete in space: M a + Cd v + Ks u + f_dev(u) + G(u) p = f_ext, and the constraint."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.constraints.constraints import Constraints, roller_key
from elastodyn.constraints.inverse_mass import InverseMass, LocalInverseMass
from elastodyn.constraints.prescribed import Prescribed
from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.constraints.rigid_inverse_mass import RigidInverseMass
from elastodyn.contact.contact import Contact, Solution
from elastodyn.contact.step import ContactStep
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.blocks import Blocks
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Operators
from elastodyn.system.null_space import PressureNullSpace
from elastodyn.terms.foundation import Foundation
from elastodyn.terms.loads import Loads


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
        self.constraints = Constraints(model, self.prescribed)
        self.loads = Loads(model)
        self.foundation = Foundation(model)
        self.inverse_mass = self.inverse(model.mass)
        """Like every W from here, it has the rigid bodies as they are at rest, until it is `posed`."""
        self._mobility_key, self._W = [0.0, 0.0, 0.0], self.inverse_mass
        self.null_space = PressureNullSpace(operators, self.constraints, self.inverse_mass)
        self.contact = (
            Contact(model, self.inverse_mass, self.constraints.rigid) if model.problem.obstacles else None
        )
        sources = self.constraints.rollers, self.contact.obstacles if self.contact else None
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
        vector[self.constraints.fixed] = 0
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
        terms = (
            (mass, self.model.mass),
            (damping, self.foundation.damping),
            (stiffness, self.foundation.stiffness),
        )
        return self.vectors.combine(*terms)

    def inverse(
        self, diagonal: Vector, blocks: Blocks | None = None, added: AddedInertia | None = None
    ) -> InverseMass:
        """(diag(`diagonal`) + blocks + A)⁻¹ on the motions that the supports and the rigid regions allow."""
        constraints = self.constraints
        if blocks is None and added is None and constraints.slides is None:
            nodal = InverseMass(self.vectors, self.freed(1 / diagonal))
        else:
            nodal = LocalInverseMass(self.vectors, diagonal, blocks, constraints, added)
        return (
            RigidInverseMass(nodal, constraints.rigid, diagonal, blocks)
            if constraints.rigid and constraints.has_free_bodies
            else nodal
        )

    def step_inverse(
        self, damping: float, stiffness: float, added: AddedInertia | None = None
    ) -> InverseMass:
        """The `inverse` of M + A + damping Cd + stiffness Ks."""
        if self.foundation.is_absent and added is None:
            return self.inverse_mass
        weights = [0, 0] if self.foundation.is_absent else [damping, stiffness]
        key = [*weights, self.foundation.revision]
        # Equal steps differ by round-off, which is no reason to factorise again.
        if added is not self._W.added or not np.allclose(key, self._mobility_key, rtol=1e-10, atol=0):
            blocks = self.foundation.blocks(damping, stiffness)
            self._W = self.inverse(self.diagonal(1, damping, stiffness), blocks, added)
            self._mobility_key = key
        return self._W

    def reaction(
        self, u: Vector, v: Vector, a: np.ndarray, internal: np.ndarray, load: Vector | None
    ) -> np.ndarray:
        """The force that holds each of `holds.entries`. `a` and `internal` are given at those entries."""
        held, foundation = self.constraints.entries, self.foundation
        reaction = self.model.mass[held] * a + internal
        if foundation.normal_supports and (resistance := foundation.resistance(u, v)) is not None:
            reaction += resistance[held]
        else:
            for weight, x in ((foundation.stiffness, u), (foundation.damping, v)):
                if weight is not None:
                    reaction += weight[held] * x[held]
        return reaction if load is None else reaction - load[held]

    def accounts(
        self, old: Solution, u: Vector, v: Vector, rolling: Mapping[str, Vector], contact: ContactStep | None
    ) -> tuple[dict[str, Vector], dict[str, float]]:
        """What the state after a step keeps of the rollers and the obstacles: its memory, and its ledger."""
        memory, ledger = contact.finish(u, v) if contact else ({}, {})
        if rolling:
            ledger["work:rollers"] = self.constraints.work(
                self.vectors.combine((1, u), (-1, old.u)), old.memory, rolling
            )
        return memory | dict(rolling), ledger

    @property
    def restraint_names(self) -> list[str]:
        """Each name that `restraints` uses, once."""
        rollers = self.constraints.rollers.names if self.constraints.rollers else []
        names = [*self.prescribed.names, *rollers, *(name for name, *_ in self.foundation.supports)]
        return [f"reaction_{name}" for name in dict.fromkeys(names)] + (
            self.contact.keys if self.contact else []
        )

    def restraints(
        self, u: Vector, v: Vector, reaction: np.ndarray, memory: Mapping[str, Vector]
    ) -> list[Restraint]:
        """The forces of the supports on the body, in a state with these parts. Several may share a name."""
        prescribed, rollers, contact = self.prescribed, self.constraints.rollers, self.contact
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
        restraints += [Restraint(f"reaction_{name}", *rest) for name, *rest in self.foundation.forces(u, v)]
        for key in contact.keys if contact else ():
            if key in memory:
                entries = np.flatnonzero(memory[key][: self.vectors.owned] != 0)
                restraints.append(Restraint(key, entries, memory[key][entries]))
        return restraints

    def least_j(self, u: Vector) -> float:
        return self.comm.allreduce(self.operators.measure(u, self.scalars.zeros()).min_j, op=MPI.MIN)
