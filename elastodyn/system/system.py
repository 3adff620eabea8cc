"""The problem, discrete in space: M a + C v + K u + f_dev(u) + G(u) p − f_ext = 0, and (q, g(J)) = C p."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.constraints.constraints import Constraints
from elastodyn.constraints.inverse_mass import InverseMass, LocalInverseMass
from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.constraints.rigid_inverse_mass import RigidInverseMass
from elastodyn.contact.between import Between
from elastodyn.contact.contact import Contact
from elastodyn.contact.meeting import MeetingWatch
from elastodyn.contact.surface import WholeSurface
from elastodyn.errors import FacesMeet
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.blocks import Blocks, dots
from elastodyn.fem.lumped import LumpedMatrix
from elastodyn.fem.surface import Surface
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.loads import Force, Traction
from elastodyn.operators.base import Measures, Operators, Sample
from elastodyn.operators.cavities import CavityOperators
from elastodyn.plumbing.notices import warn
from elastodyn.state import State
from elastodyn.system.null_space import PressureNullSpace
from elastodyn.system.polynomial_inverse import MatrixFreeInertia, PolynomialInverse
from elastodyn.terms.base import Inertia, Kinematics, Term
from elastodyn.terms.cavities import Cavities
from elastodyn.terms.foundation import Foundation
from elastodyn.terms.loads import Loads


class Residual(NamedTuple):
    force: Vector
    """The sum of the terms. The constraints and the obstacles must supply it."""
    strain: Vector
    """(q, g(J)) − C p, with stale ghosts."""
    load: Vector | None
    """f_ext."""


class System:
    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        self.model = model = operators.model
        self.comm, self.vectors, self.scalars = model.comm, model.vectors, model.scalars
        self.constraints = Constraints(model)
        self.loads, self.foundation = Loads(model), Foundation(model)
        self.terms: list[Term] = [Inertia(model), self.foundation, self.loads]

        self.inverse_mass = self.inverse(model.mass)
        """Like every W from here, it has the rigid bodies as they are at rest, until it is `posed`."""
        self._mass = LumpedMatrix(self.vectors, model.mass), self.inverse_mass
        self._step_key, self._step_matrix = [math.nan] * 3, self._mass
        self.cavities: Cavities | None = None
        if isinstance(operators, CavityOperators):
            self.cavities = Cavities(operators, self.constraints, self.inverse_mass)
            self.terms.append(self.cavities)
        problem, self.contact = model.problem, cast(Contact | None, None)
        surface = WholeSurface(model) if problem.obstacles or problem.contacts is not False else None
        self._between = (
            Between(surface, problem.all_contacts, self.constraints.prescribed.entries)
            if surface and problem.contacts is not False
            else None
        )
        lined = self._between.lined() if self._between else np.zeros(0, dtype=int)
        self.null_space = PressureNullSpace(operators, self.constraints, self.inverse_mass, lined)
        if surface and (problem.obstacles or problem.all_contacts):
            self.contact = Contact(surface, self._between, self.inverse_mass, self.constraints.rigid)
        if self._between and self._between.bodies_touch():
            self.let_faces_touch()
            warn(
                "separate bodies touch at the start, and take frictionless contact. State it with [[contact]]"
            )
        self.expressions = [
            *self.loads.expressions,
            *self.constraints.expressions,
            *(self.cavities.expressions if self.cavities else ()),
            *(self.contact.obstacles.expressions if self.contact else ()),
            *(part.solid.tension for part in model.parts if part.solid.tension is not None),
        ]
        """The values that drive the body, and that a static ramp scales."""

    def residual(self, at: Kinematics, p: Vector, samples: Sequence[Sample] | None = None) -> Residual:
        """Leaves the model's time at `at.t`, and G and D linearised at the samples: by default at `at.about`.

        With no samples at all, G and D stay as they are, and the strain is empty.
        """
        forces = {term: term.force(at) for term in self.terms}
        if samples is None or samples:
            force, strain = self.operators.linearise(samples or [Sample(at.about)], p)
            if (given := self.model.comply(p)) is not None:
                self.scalars.combine((1, strain), (-1, given), out=strain)
        else:
            force, strain = self.operators.force(at.about, p), np.zeros(0)
        if summands := [(term.sign, each) for term, each in forces.items() if each is not None]:
            self.vectors.combine((1, force), *summands, out=force)
        return Residual(force, strain, forces[self.loads])

    def require_apart(self, before: Vector, after: Vector, t: float) -> None:
        """Raise FacesMeet if a step takes faces through each other that have no contact yet."""
        between = self._between
        if between is None or (self.contact and self.contact.awake == len(between.contacts)):
            return
        if (place := self._watch.first_meeting(before, after)) is not None:
            self.let_faces_touch()
            place = np.where(abs(place) > 1e-12 * self.model.domain.size, place, 0)
            warn(
                f"faces meet by t = {t:.4g}, near ({', '.join(f'{x:.4g}' for x in place)}) of the "
                f"undeformed body. "
                "They take frictionless contact. To give them friction, or to see their force, add a "
                "[[contact]]"
            )
            raise FacesMeet

    @cached_property
    def _watch(self) -> MeetingWatch:
        assert self._between
        return MeetingWatch(self._between)

    def let_faces_touch(self) -> None:
        """From now on, also those that no declared contact has."""
        if between := self._between:
            self.contact = self.contact or Contact(
                between.surface, between, self.inverse_mass, self.constraints.rigid
            )
            self.contact.awake = len(between.contacts)

    def lumped(self, mass: float, damping: float, stiffness: float) -> LumpedMatrix:
        """mass M + damping C + stiffness K, over all the terms."""
        pairs = [((mass, x.mass), (damping, x.damping), (stiffness, x.stiffness)) for x in self.terms]
        return LumpedMatrix.total(self.vectors, *(pair for some in pairs for pair in some))

    def inverse(
        self, diagonal: Vector, blocks: Blocks | None = None, added: AddedInertia | None = None
    ) -> InverseMass:
        """(diag(`diagonal`) + blocks + A)⁻¹ on the motions that the constraints allow."""
        constraints = self.constraints
        if isinstance(added, MatrixFreeInertia):
            return PolynomialInverse(self.inverse(diagonal, blocks, added.scaling), added)
        if blocks is None and added is None and constraints.slides is None:
            nodal = InverseMass(self.vectors, self.freed(1 / diagonal))
        else:
            nodal = LocalInverseMass(self.vectors, diagonal, blocks, constraints, added)
        rigid = constraints.rigid
        return RigidInverseMass(nodal, rigid, diagonal, blocks) if rigid and rigid.can_move.any() else nodal

    def step_matrix(
        self, damping: float, stiffness: float, added: AddedInertia | None = None
    ) -> tuple[LumpedMatrix, InverseMass]:
        """M + A + damping C + stiffness K, and its constrained inverse W."""
        is_mass = all(term.damping is None and term.stiffness is None for term in self.terms)
        if is_mass and added is None:
            return self._mass
        key = [0.0] * 3 if is_mass else [damping, stiffness, self.foundation.revision]
        # Equal steps differ by round-off, which is no reason to factorise again.
        if added is not self._step_matrix[0].added or not np.allclose(
            key, self._step_key, rtol=1e-10, atol=0
        ):
            matrix = self.lumped(1, damping, stiffness)._replace(added=added)
            self._step_key, self._step_matrix = key, (matrix, self.inverse(*matrix[1:]))
        return self._step_matrix

    def freed(self, vector: Vector) -> Vector:
        """The vector itself, with zeros in the entries that cannot move by themselves."""
        vector[self.constraints.fixed] = 0
        return vector

    def allowed(self, motion: Vector, pose: Pose | None = None) -> Vector:
        """The nearest motion that the constraints allow."""
        if self.inverse_mass.is_diagonal:
            return self.freed(motion.copy())
        return self.inverse_mass.posed(pose).apply((1, self.model.mass * motion))

    def stabilise_until(self, end: float) -> None:
        """Give the stabilisation the largest pressure that the dead loads reach by then."""
        model, dim, pressure = self.model, self.model.dim, 0.0
        if model.stabilisation is None or not any(
            isinstance(x, Traction | Force) for x in model.problem.boundaries
        ):
            return
        surface, now = Surface(model, model.facets.indices), float(model.time.value)
        outward = np.column_stack([surface.at_nodes(x) for x in np.moveaxis(surface.shares()[1], 2, 0)])
        squares, factor = dots(outward, outward), float(model.time.load_factor.value)
        model.time.load_factor.value = 1
        for t in np.linspace(0, end, 33) if end and self.follows_time else [0.0]:
            if (load := self.loads.at(float(t), self.vectors.zeros())) is not None:
                pressures = -dots(load.reshape(-1, dim), outward)[squares > 0] / squares[squares > 0]
                pressure = max(pressure, pressures.max(initial=0))
        model.stabilisation.value[1], model.time.load_factor.value = (
            self.comm.allreduce(pressure, op=MPI.MAX),
            factor,
        )
        model.time.move_to(now)

    @property
    def is_rough(self) -> bool:
        return bool(self.contact and self.contact.obstacles.frictions.any())

    @property
    def follows_time(self) -> bool:
        model = self.model
        grad_u = model.section.gradient(ufl.Coefficient(model.vectors.space))
        values = [*self.expressions, *(part.solid.potential(grad_u) for part in model.parts)]
        has_own_law = any(cavity.law for cavity in model.problem.cavities)
        return (
            has_own_law or bool(self.constraints.prescribed.integrands) or any(map(model.time.drives, values))
        )

    @property
    def restraint_names(self) -> list[str]:
        """Each name that `restraints` uses, once."""
        names = dict.fromkeys([*self.constraints.names, *(name for name, *_ in self.foundation.supports)])
        return [f"reaction_{name}" for name in names] + (self.contact.keys if self.contact else [])

    def restraints(self, state: State) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """The forces of the supports and obstacles on the body: a name, owned entries, and their forces."""
        for forces in (self.constraints.forces(state.reaction), self.foundation.forces(state.u, state.v)):
            yield from ((f"reaction_{name}", entries, values) for name, entries, values in forces)
        if self.contact and state.contact:
            yield from self.contact.forces(state.contact)

    def at_rest(self, u: Vector) -> State:
        """A state at t = 0, with no velocity, pressure or load."""
        contact = self.contact.apart() if self.contact else None
        return State(0.0, 0.0, u, self.vectors.zeros(), self.scalars.zeros(), contact=contact)

    def measure(self, state: State) -> Measures:
        """This rank's share, at the model's time."""
        with self.operators.using(state.history):
            return self.operators.measure(state.u, state.p)

    def least_j(self, u: Vector) -> float:
        return self.comm.allreduce(self.operators.measure(u, self.scalars.zeros()).min_j, op=MPI.MIN)
