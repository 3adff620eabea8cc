"""Signorini's and Coulomb's conditions, linearised about a guess: one step of an active-set method.

A node that touches gets the force λ − κ d, where λ is its force so far and d is the motion that it must not
make. κ is far stiffer than the node, so d vanishes as λ settles (an augmented Lagrangian). Unlike exact
elimination, this needs no special case for corners, rollers, or the many nodes of one rigid body.
"""

import copy
from functools import cached_property

import numpy as np

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.contact.active_set import GRIP, ActiveSet, Pairs
from elastodyn.contact.step import ContactStep
from elastodyn.fem.blocks import Blocks, diagonals, dots, outers, products
from elastodyn.fem.rows import Links
from elastodyn.fem.vectors import Summand, Vector
from elastodyn.state import ContactState

# κ over the node's own stiffness. Round-off in the forces grows as its square.
_STIFFER = 1e4


class ContactLaw:
    """The forces of some pairs, as an affine function of the displacement near `u`, where they are `found`.

    `positive` is the symmetric and positive part of their `matrices`. `inverse` is W without them, which is
    `scale` times the inverse of the stiffness.
    """

    def __init__(
        self,
        step: ContactStep,
        u: Vector,
        found: ContactState,
        matrices: np.ndarray,
        positive: np.ndarray,
        inverse: InverseMass,
        scale: float = 1.0,
    ) -> None:
        self.step, self._contact, self._found, self.scale = step, step.contact, found, scale
        self._matrices, self._positive, self._inverse = matrices, positive, inverse
        self._which, self.rows = step.contact.split(found.pairs)[0], step.contact.rows(found.pairs, found)
        self._u = self.rows.gather(u)
        self.has_any = bool(step.contact.model.comm.allreduce(len(found.pairs)))

    def blocks(self, *, symmetric: bool = False) -> Blocks:
        """The stiffness with the obstacles held. Its symmetric part is positive."""
        return self.rows.blocks(self._positive if symmetric else self._matrices)

    def links(self, *, symmetric: bool = False) -> Links | None:
        """The rest of it, which joins nodes."""
        return self.rows.links(self._positive if symmetric else self._matrices)

    @cached_property
    def inverse(self) -> InverseMass:
        """W with this law's stiffness added."""
        if not self.has_any:
            return self._inverse
        inverse = self._inverse.stiffened(self.rows, self._matrices / self.scale)
        return _Yielding(inverse, self) if self.step.is_free.any() else inverse

    def at(self, u: Vector) -> ContactState:
        """The forces at a displacement, with the free obstacles where they balance them."""
        step, (pairs, forces, _, offsets, *_) = self.step, self._found
        forces = forces - products(self._matrices, self.rows.gather(u) - self._u)
        if step.is_free.any():
            lack = step.inertias[:, None] * (step.coasting - offsets) - self._contact.totals(pairs, forces)
            shifts = products(self._compliances, lack)
            forces, offsets = forces + products(self._matrices, shifts[self._which]), offsets + shifts
        return self._found._replace(forces=forces, offsets=offsets)

    def resistance(self, du: Vector) -> Vector:
        """The force that opposes a further displacement."""
        forces = products(self._matrices, self.rows.gather(du))
        if self.step.is_free.any():
            forces -= products(
                self._matrices, products(self._compliances, self.obstacle_forces(du))[self._which]
            )
        return self.rows.scatter(forces)

    def obstacle_forces(self, du: Vector) -> np.ndarray:
        """The force that a further displacement puts on each obstacle while that is held."""
        forces = products(self._matrices, self.rows.gather(du))
        return self._contact.totals(self._found.pairs, forces)

    def node_forces(self, obstacle: int, axis: int) -> Vector:
        """The force that an obstacle's unit shift puts on the nodes while they are held."""
        forces = self._matrices[:, :, axis] * (self._which == obstacle)[:, None]
        return self.rows.scatter(forces)

    @cached_property
    def obstacle_stiffness(self) -> np.ndarray:
        """With the nodes held. It is the identity in the driven components."""
        is_free, totals = self.step.is_free, self._contact.totals(self._found.pairs, self._matrices)
        return totals * outers(is_free, is_free) + diagonals(
            np.where(is_free, self.step.inertias[:, None], 1)
        )

    @cached_property
    def _compliances(self) -> np.ndarray:
        return np.linalg.inv(self.obstacle_stiffness) * outers(self.step.is_free, self.step.is_free)


def linearised(active: ActiveSet, u: Vector, *, is_exact: bool) -> ContactLaw:
    """Unless it `is_exact`, the law is symmetric: it keeps the normals and the limit of friction fixed."""
    step, contact, pairs = active.step, active.step.contact, active.pairs
    stiff = _STIFFER * pairs.own
    normal_forces = pairs.normal_forces - stiff * pairs.gaps
    forces = normal_forces[:, None] * pairs.normals
    matrices = positive = outers(stiff[:, None] * pairs.normals, pairs.normals)
    if contact.has_shear:
        limits = pairs.frictions * normal_forces if is_exact else pairs.limits
        friction, sideways, directions = _friction(pairs, limits)
        forces += friction
        matrices = positive = positive + sideways
        if is_exact:
            matrices = matrices + outers((stiff * pairs.frictions)[:, None] * directions, pairs.normals)
    if is_exact and contact.shapes.signs.any():
        which = contact.split(pairs.numbers)[0]
        bearing = np.clip(pairs.normal_forces, 0, pairs.own * contact.shapes.radii[which] / 2)
        turning = contact.shapes.turned(step.guess.angles).turning(which, pairs.normals, bearing)
        # Friction stays in the tangent plane as that turns.
        ratios = pairs.friction_forces / np.where(bearing > 0, pairs.normal_forces, np.inf)[:, None]
        matrices = matrices + turning - outers(pairs.normals, products(turning, ratios))
    found = step.guess._replace(pairs=pairs.numbers, forces=forces, is_stuck=pairs.is_stuck)
    return ContactLaw(step, u, found, matrices, positive, active.inverse, active.scale)


def _friction(pairs: Pairs, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its force, if slipping pairs have these `limits`, its stiffness, and its direction where they slip."""
    sizes, slips = np.sqrt(dots(pairs.trials, pairs.trials)), ~pairs.is_stuck
    directions = pairs.trials * (slips / (sizes + 1e-300))[:, None]
    # Across its direction, slip meets only the stiffness with which Coulomb's disc turns the force.
    turning = pairs.limits / np.maximum(sizes - pairs.limits, pairs.limits / _STIFFER + 1e-300)
    gripping = GRIP * np.where(slips, np.minimum(pairs.limits / (sizes + 1e-300), 1), 1)
    factors = np.where(pairs.is_rigid, gripping, np.where(slips, turning, _STIFFER))
    across = (
        np.eye(directions.shape[1]) - outers(pairs.normals, pairs.normals) - outers(directions, directions)
    )
    sideways = (pairs.own * factors)[:, None, None] * across
    forces = np.where(slips[:, None], limits[:, None] * directions, pairs.friction_forces)
    return forces - products(sideways, pairs.slip) * ~(slips & pairs.is_rigid)[:, None], sideways, directions


class _Yielding(InverseMass):
    """W where free obstacles give way: W + W U (K − Vᵀ W U)⁻¹ Vᵀ W, by Woodbury's formula.

    U and Vᵀ are the stiffnesses between the nodes and the obstacles' free components, and K is theirs.
    """

    is_diagonal = False

    def __init__(self, inner: InverseMass, law: ContactLaw) -> None:
        super().__init__(inner.vectors, inner.diagonal)
        # The copy lacks this W, so no cycle keeps the columns until the collector runs.
        self._inner, self.added, self._law = inner, inner.added, copy.copy(law)
        self._free = obstacles, axes = np.nonzero(law.step.is_free)
        self._columns = [
            inner.apply((1 / law.scale, law.node_forces(int(k), int(i))))
            for k, i in zip(obstacles, axes, strict=True)
        ]
        held = law.obstacle_stiffness[obstacles[:, None], axes[:, None], axes] * (
            obstacles[:, None] == obstacles
        )
        relief = np.column_stack([law.obstacle_forces(column)[self._free] for column in self._columns])
        self._compliance = np.linalg.inv(held - relief)

    def apply(self, *forces: Summand, out: Vector | None = None) -> Vector:
        motion = self._inner.apply(*forces, out=out)
        shifts = (self._compliance @ self._law.obstacle_forces(motion)[self._free]).tolist()
        return self.vectors.combine((1, motion), *zip(shifts, self._columns, strict=True), out=motion)
