"""Contact over one step: how far each node may go, and what the step leaves in the state.

Held exactly on the obstacle, a node would leave BDF2 with up to 1.25 times the speed that it came with.
So a node may close only two thirds of its gap in a step, which is Signorini's condition on the velocity:
the contact force then never does positive work, and the gap never changes its sign.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from elastodyn.contact.contact import Contact, ContactState, Solution
from elastodyn.contact.obstacles import Travel
from elastodyn.errors import StepFailure
from elastodyn.fem.blocks import dots
from elastodyn.fem.vectors import Vector

_GAP_KEPT = 1 / 3
# A node that has sunk in is lifted with at most this share of the speed that its force gives it in a step.
_LIFT = 0.1
# A node that its force leaves this share of the nodes' spacing short has no room to give way.
_FORCED = 2e-3


class Formula(NamedTuple):
    """A step of BDF2: x = (1 − before) xⁿ + before xⁿ⁻¹ + gamma ẋ."""

    dt: float
    gamma: float
    before: float


class ContactStep:
    """`touches` holds the latest guess at the end of the step, which the solvers improve.

    With no `formula` the step is static. Slip is counted from where BDF2 would be with no velocity, or, if
    the body is stepped in another way (`is_smooth`), from the last state.
    """

    def __init__(
        self,
        contact: Contact,
        state: Solution,
        t: float,
        formula: Formula | None = None,
        *,
        is_smooth: bool = False,
        holds_free: bool = False,
    ) -> None:
        self.contact, self._state, self._formula = contact, state, formula
        obstacles = contact.obstacles
        self._travel, self.old = obstacles.read(state.ledger), contact.touches(state)
        self.was_pressed = bool(contact.model.comm.allreduce(len(self.old.pairs)))
        self.is_free = obstacles.is_free & (not holds_free)
        self._before = 0.0 if formula is None or is_smooth else formula.before
        self._is_dynamic = formula is not None and not is_smooth
        earlier, self.weights = (obstacles.weights(time) for time in (t - formula.dt if formula else t, t))
        self._mean_weights, driven = (earlier + self.weights) / 2, obstacles.driven(t)
        self._fly(np.where(obstacles.is_free, self._travel.offsets, driven))
        if formula is None:
            # An overlap at the start is taken up along with the loads.
            lack = 1 - float(contact.model.time.load_factor.value)
            self._ceilings = (
                lack * np.minimum(contact.gaps(contact.model.vectors.zeros(), 0 * driven), 0).ravel()
            )
        else:
            self._ceilings = _GAP_KEPT * contact.gaps(state.u, self._travel.offsets).ravel()
        self._lifts = np.zeros(len(self._ceilings))
        if formula is not None:
            sizes = np.sqrt(dots(self.old.forces, self.old.forces))
            lightness = contact.lightness[contact.split(self.old.pairs)[1]]
            self._lifts[self.old.pairs] = _LIFT * formula.gamma**2 * lightness * sizes

    def candidates(self, u: Vector) -> np.ndarray:
        """The pairs that have a force, or may have gone too far."""
        is_close = self.contact.gaps(u, self.touches.offsets).ravel() < self._ceilings + self.contact.touching
        is_close[self.touches.pairs] = True
        return np.flatnonzero(is_close)

    def kinematics(self, pairs: np.ndarray, u: Vector) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For some pairs: the normal, the room that is left along it, and the slip."""
        contact, offsets, (which, places) = self.contact, self.touches.offsets, self.contact.split(pairs)
        gaps, normals = contact.near(pairs, u, offsets)
        anchors = self._anchors(which, places)
        moves = contact.of(u, places) - offsets[which] - anchors
        least = self._ceilings[pairs]
        if self._is_dynamic:
            least = np.minimum(least, self._gaps_at_rest(which, places, anchors) + self._lifts[pairs])
        return normals, gaps - least, moves - dots(moves, normals)[:, None] * normals

    def has_changed(self) -> bool:
        """Whether other nodes touch than before the step."""
        is_same = np.array_equal(self.touches.pairs, self.old.pairs)
        return self.contact.model.comm.allreduce(not is_same, op=MPI.LOR)

    def finish(self, u: Vector, v: Vector) -> tuple[dict[str, Vector], dict[str, float]]:
        """What the new state keeps in its memory and in its ledger."""
        contact, (pairs, forces, _, offsets), old = self.contact, self.touches, self._travel
        self._require_outside(u)
        which = contact.split(pairs)[0]
        memory = {
            key: contact.spread(pairs[which == k], forces[which == k]) for k, key in enumerate(contact.keys)
        }
        velocities = 0 * offsets if self._formula is None else (offsets - self._resting) / self._formula.gamma
        new = Travel(offsets, velocities, old.offsets, old.velocities)

        before, after = (self._exchanges(touches, u, v, new) for touches in (self.old, self.touches))
        pushes = (before[:, 2:] + after[:, 2:]) / 2
        if self._formula is not None:
            pushes = np.where(self.is_free, self._mean_weights, pushes)
        ledger = {
            "work:obstacles": float((pushes * (offsets - old.offsets)).sum()),
            "dissipation:friction": float(before[:, 0].sum() + after[:, 0].sum()) / 2,
            "dissipation:impact": max(float(after[:, 1].sum()), 0.0),
        }
        if self._has_begun_with_a_blow(v, ledger["dissipation:impact"]):
            assert self._formula is not None
            memory |= {"u_old": u - self._formula.dt * v, "v_old": v}
            new = Travel(offsets, velocities, offsets - self._formula.dt * velocities, velocities)
        return memory, contact.obstacles.written(new) | ledger

    def _has_begun_with_a_blow(self, v: Vector, loss: float) -> bool:
        """Whether a step of backward Euler struck. BDF2 would then carry on its change of velocity."""
        if self._before or not loss:
            return False
        model = self.contact.model
        return loss > 1e-3 * max(model.vectors.dot(x, x, model.mass) for x in (self._state.v, v))

    def _fly(self, offsets: np.ndarray) -> None:
        """Find where the obstacles would end with no contact, and guess where they will."""
        travel, formula, masses = self._travel, self._formula, self.contact.obstacles.masses
        self.inertias, self.coasting = np.zeros(len(masses)), offsets
        """A free obstacle's force is inertia × (offset − coasting). In statics the solver sets both."""
        if formula is not None:
            _, gamma, before = formula
            self._resting = travel.offsets + before * (travel.old_offsets - travel.offsets)
            drift = gamma * (travel.velocities + before * (travel.old_velocities - travel.velocities))
            self.inertias = masses / gamma**2
            lightness = self.is_free / np.where(masses, self.inertias, 1)[:, None]
            self.coasting = np.where(self.is_free, self._resting + drift + lightness * self.weights, offsets)
            if self.is_free.any():
                offsets = self.coasting - lightness * self.contact.totals(self.old.pairs, self.old.forces)
        self.touches = self.old._replace(offsets=offsets)

    def _anchors(self, which: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The relative displacements at which the pairs would be at rest."""
        of, state, travel = self.contact.of, self._state, self._travel
        now = of(state.u, places) - travel.offsets[which]
        if not self._before:
            return now
        return now + self._before * (of(state.memory["u_old"], places) - travel.old_offsets[which] - now)

    def _gaps_at_rest(self, which: np.ndarray, places: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """The gaps that the pairs would end with if they only slid along the obstacle."""
        assert self._formula is not None
        contact = self.contact
        ahead = self._formula.gamma * (contact.of(self._state.v, places) - self._travel.velocities[which])
        gaps, normals = contact.shapes.near(which, contact.points[places] + anchors + ahead)
        return gaps - dots(normals, ahead)

    def _exchanges(self, touches: ContactState, u: Vector, v: Vector, new: Travel) -> np.ndarray:
        """By obstacle: what these forces take from the step by friction and by impact, and their sum."""
        contact, state, old, (pairs, forces, _, offsets) = self.contact, self._state, self._travel, touches
        if not len(pairs):
            return contact.totals(pairs, np.zeros((0, 2 + contact.model.dim)))
        of, (which, places) = contact.of, contact.split(pairs)
        normals = contact.near(pairs, state.u if touches is self.old else u, offsets)[1]
        pushes = dots(forces, normals)
        moves = of(u, places) - of(state.u, places) - (new.offsets - old.offsets)[which]
        friction = (pushes * dots(normals, moves) - dots(forces, moves)) * (
            contact.obstacles.frictions[which] > 0
        )
        striking = np.zeros(len(pairs))
        if self._is_dynamic and self._formula is not None and touches is not self.old:
            # BDF2 keeps the momentum of (3vⁿ − vⁿ⁻¹)/2. An impulse works on that velocity's mean.
            now = of(v, places) - new.velocities[which]
            mean = (now + of(state.v, places) - old.velocities[which]) / 2
            if self._before:
                mean += (now - of(state.memory["v_old"], places) + old.old_velocities[which]) / 4
            striking = -self._formula.dt * pushes * dots(normals, mean)
        return contact.totals(pairs, np.column_stack([friction, striking, forces]))

    def _require_outside(self, u: Vector) -> None:
        contact, touches, size = self.contact, self.touches, self.contact.model.domain.size
        gaps = contact.gaps(u, touches.offsets)
        depths = np.minimum(self._ceilings, 0) - gaps.ravel()
        sunk = touches.pairs[depths[touches.pairs] > _FORCED * contact.spacing]
        forced = sunk[self.kinematics(sunk, u)[1] < -_FORCED * contact.spacing] if len(sunk) else sunk
        depths[touches.pairs] = 0
        found = np.zeros((3, len(gaps)))
        found[0, contact.split(forced)[0]] = 1
        found[1] = [sign > 0 and self._has_passed(k, u) for k, sign in enumerate(contact.shapes.signs)]
        found[2] = (depths.reshape(gaps.shape) > max(0.3 * contact.spacing, 1e-3 * size)).any(axis=1)
        contact.model.comm.Allreduce(MPI.IN_PLACE, found)
        for obstacle, is_squeezed, has_passed, is_inside in zip(contact.obstacles.given, *found, strict=True):
            if is_squeezed:
                raise StepFailure(
                    f"obstacle {obstacle.name!r} was forced into the body",
                    "Leave an incompressible body or a rigid region room to give way.",
                )
            if has_passed:
                raise StepFailure(f"obstacle {obstacle.name!r} passed through the surface within one step")
            if is_inside:
                contact.entered.add(obstacle.name)

    def _has_passed(self, k: int, u: Vector) -> bool:
        """Whether a node's straight path has cut deeply through a solid sphere or cylinder."""
        contact, radius = self.contact, self.contact.shapes.radii[k]
        start = contact.shapes.arms(k, contact.points + contact.of(self._state.u) - self._travel.offsets[k])
        path = contact.shapes.arms(k, contact.points + contact.of(u) - self.touches.offsets[k]) - start
        share = -dots(start, path) / (dots(path, path) + 1e-300)
        nearest = start + share[:, None] * path
        cuts = (share > 0) & (share < 1) & (dots(nearest, nearest) < (0.9 * radius) ** 2)
        return bool((cuts & (contact.lightness > 0) & (dots(start, start) > (0.95 * radius) ** 2)).any())
