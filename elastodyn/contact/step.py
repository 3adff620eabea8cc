"""Contact over one step: how far each node may go, and what the step leaves in the state.

Held exactly on the obstacle, a node would leave BDF2 with up to 1.25 times the speed that it came with.
So a node may close only two thirds of its gap in a step, which is Signorini's condition on the velocity:
the contact force then never does positive work, and the gap never changes its sign.
"""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from elastodyn.contact.contact import Contact, state_of
from elastodyn.errors import StepFailure
from elastodyn.fem.blocks import dots
from elastodyn.fem.vectors import Vector
from elastodyn.state import ContactState, Exchange, State, Step, bdf2_weights

_GAP_KEPT = 1 / 3
# A node that has sunk in is lifted with at most this share of the speed that its force gives it in a step.
_LIFT = 0.1
# A node that its force leaves this share of the nodes' spacing short has no room to give way.
_FORCED = 2e-3


class ContactStep:
    """`guess` is the contact state at the end of the step, which the solvers improve.

    The conditions hold for the velocity, so slip counts from û. In a static step or a `smooth` one they hold
    for the displacement, and slip counts from the last state. Free obstacles always move by BDF2.
    """

    def __init__(
        self, contact: Contact, step: Step, *, smooth: bool = False, holds_free: bool = False
    ) -> None:
        self.contact, self._step, self.old = contact, step, state_of(step.now)
        obstacles, vectors, old = contact.obstacles, contact.model.vectors, self.old
        self.was_pressed = bool(contact.model.comm.allreduce(len(old.pairs)))
        self.is_free = obstacles.is_free & (not holds_free)
        self.is_static = step.is_static
        self._is_impulsive = not (step.is_static or smooth)
        earlier, self.weights = (obstacles.weights(t) for t in (step.t - step.dt, step.t))
        self._mean_weights = (earlier + self.weights) / 2
        self.guess = old._replace(offsets=np.where(obstacles.is_free, old.offsets, obstacles.driven(step.t)))
        self.rest: np.ndarray | None = None
        """By obstacle and node, a relative displacement within the step that slip counts from instead."""
        self.inertias, self.coasting = np.zeros(len(obstacles.masses)), self.guess.offsets
        """A free obstacle's force is inertia × (offset − coasting). In statics the solver sets both."""
        if step.is_static:
            # An overlap at the start is taken up along with the loads.
            lack = min(max(1 - float(contact.model.time.load_factor.value), 0), 1)
            self._least_gaps = lack * np.minimum(contact.gaps(vectors.zeros(), 0 * old.offsets), 0).ravel()
            return
        self._fly()
        self._least_gaps = _GAP_KEPT * contact.gaps(step.now.u, old.offsets).ravel()
        self._lifts, lightness = (
            np.zeros(len(self._least_gaps)),
            contact.lightness[contact.split(old.pairs)[1]],
        )
        self._lifts[old.pairs] = (
            _LIFT * step.gamma * step.beta * lightness * np.sqrt(dots(old.forces, old.forces))
        )

    def candidates(self, u: Vector) -> np.ndarray:
        """The pairs that have a force, or may have gone too far."""
        is_close = self.contact.gaps(u, self.guess.offsets).ravel() < self._least_gaps + self.contact.touching
        is_close[self.guess.pairs] = True
        return np.flatnonzero(is_close)

    def kinematics(self, pairs: np.ndarray, u: Vector) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For some pairs: the normal, the gap beyond the least that is allowed, and the slip."""
        contact, offsets, (which, places) = self.contact, self.guess.offsets, self.contact.split(pairs)
        gaps, normals = contact.near(pairs, u, offsets)
        anchors = self._anchors[0][places] - self._anchors[1][which]
        moves = contact.of(u, places) - offsets[which] - anchors
        least = self._least_gaps[pairs]
        if self._is_impulsive:
            least = np.minimum(least, self._gaps_at_rest(which, places, anchors) + self._lifts[pairs])
        if self.rest is not None:
            moves = contact.of(u, places) - offsets[which] - self.rest[which, places]
        return normals, gaps - least, moves - dots(moves, normals)[:, None] * normals

    def force(self) -> Vector:
        """That of the guess."""
        return self.contact.rows(self.guess.pairs).scatter(self.guess.forces)

    def has_changed(self) -> bool:
        """Whether other nodes touch than before the step."""
        is_same = np.array_equal(self.guess.pairs, self.old.pairs)
        return self.contact.model.comm.allreduce(not is_same, op=MPI.LOR)

    def finish(self, new: State) -> State:
        """The state after the step, with its contact and the energy that this exchanged."""
        step, old, offsets = self._step, self.old, self.guess.offsets
        velocities = 0 * offsets if step.is_static else (offsets - self._resting) / self._gamma
        found = self.guess._replace(velocities=velocities, entered=self._require_outside(new.u))
        before, after = (self._exchanges(each, new, found) for each in (old, found))
        forces = (before[:, 2:] + after[:, 2:]) / 2
        if not step.is_static:
            forces = np.where(self.is_free, self._mean_weights, forces)
        exchange = Exchange(
            work=float((forces * (offsets - old.offsets)).sum()),
            friction=float(before[:, 0].sum() + after[:, 0].sum()) / 2,
            friction_error=abs(float(after[:, 0].sum() - before[:, 0].sum())) / 2,
            impact=max(float(after[:, 1].sum()), 0.0),
        )
        found = self.contact.classified(found, new.u)
        new = new.replace(contact=found, exchange=exchange)
        if not self._has_begun_with_a_blow(new):
            return new
        coasting = found._replace(offsets=offsets - step.dt * velocities)
        return new.replace(earlier=(step.now.replace(u=new.u - step.dt * new.v, v=new.v, contact=coasting),))

    def _has_begun_with_a_blow(self, new: State) -> bool:
        """Whether a first step struck. A multistep formula would then carry on its change of velocity."""
        model, loss = self.contact.model, new.exchange.impact
        if len(self._step.past) > 1 or not loss:
            return False
        return loss > 1e-3 * max(model.vectors.dot(x, x, model.mass) for x in (self._step.now.v, new.v))

    def _fly(self) -> None:
        """Find where the obstacles would end with no contact, and guess where they will."""
        step, old, masses, offsets = self._step, self.old, self.contact.obstacles.masses, self.guess.offsets
        (gamma, before), older = bdf2_weights(step.past, step.dt), state_of(step.past[:2][-1])
        self._gamma, self._resting = gamma, old.offsets + before * (older.offsets - old.offsets)
        drift = gamma * (old.velocities + before * (older.velocities - old.velocities))
        self.inertias = masses / gamma**2
        lightness = self.is_free / np.where(masses, self.inertias, 1)[:, None]
        self.coasting = np.where(self.is_free, self._resting + drift + lightness * self.weights, offsets)
        if self.is_free.any():
            offsets = self.coasting - lightness * self.contact.totals(old.pairs, old.forces)
        self.guess = old._replace(offsets=offsets)
        self._obstacles_hat = self._resting + (1 - step.beta / gamma) * (offsets - self._resting)

    @cached_property
    def _anchors(self) -> tuple[np.ndarray, np.ndarray]:
        """The displacements of the nodes and of the obstacles that slip counts from."""
        of = self.contact.of
        if not self._is_impulsive:
            return of(self._step.now.u), self.old.offsets
        return of(self.contact.model.vectors.combine(*self._step.u_hat)), self._obstacles_hat

    def _gaps_at_rest(self, which: np.ndarray, places: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """The gaps that the pairs would end with if they only slid along the obstacle."""
        contact, step = self.contact, self._step
        ahead = step.beta * (contact.of(step.now.v, places) - self.old.velocities[which])
        gaps, normals = contact.shapes.near(which, contact.points[places] + anchors + ahead)
        return gaps - dots(normals, ahead)

    def _exchanges(self, acting: ContactState, new: State, found: ContactState) -> np.ndarray:
        """By obstacle: what some forces take from the step by friction and by impact, and their sum."""
        contact, step, old, (pairs, forces) = self.contact, self._step, self.old, acting[:2]
        if not len(pairs):
            return contact.totals(pairs, np.zeros((0, 2 + contact.model.dim)))
        rows, which = contact.rows(pairs), contact.split(pairs)[0]
        normals = contact.near(pairs, step.now.u if acting is old else new.u, acting.offsets)[1]
        normal_forces = dots(forces, normals)
        moves = rows.gather(new.u) - rows.gather(step.now.u) - (found.offsets - old.offsets)[which]
        friction = (normal_forces * dots(normals, moves) - dots(forces, moves)) * (
            contact.obstacles.frictions[which] > 0
        )
        impact = np.zeros(len(pairs))
        if self._is_impulsive and acting is not old:
            # BDF2 keeps the momentum of (3vⁿ − vⁿ⁻¹)/2. An impulse works on that velocity's mean.
            last, *before = (rows.gather(x.v) - state_of(x).velocities[which] for x in step.past[:2])
            now = rows.gather(new.v) - found.velocities[which]
            mean = (now + last) / 2 + sum((now - each) / 4 for each in before)
            impact = -step.dt * normal_forces * dots(normals, mean)
        return contact.totals(pairs, np.column_stack([friction, impact, forces]))

    def _require_outside(self, u: Vector) -> tuple[str, ...]:
        """Returns the obstacles that constrained nodes are deep inside."""
        contact, pairs, size = self.contact, self.guess.pairs, self.contact.model.domain.size
        gaps = contact.gaps(u, self.guess.offsets)
        depths = np.minimum(self._least_gaps, 0) - gaps.ravel()
        sunk = pairs[depths[pairs] > _FORCED * contact.spacing]
        forced = sunk[self.kinematics(sunk, u)[1] < -_FORCED * contact.spacing] if len(sunk) else sunk
        depths[pairs] = 0
        found = np.zeros((3, len(gaps)))
        found[0, contact.split(forced)[0]] = 1
        found[1] = [sign > 0 and self._has_passed(k, u) for k, sign in enumerate(contact.shapes.signs)]
        found[2] = (depths.reshape(gaps.shape) > max(0.3 * contact.spacing, 1e-3 * size)).any(axis=1)
        contact.model.comm.Allreduce(MPI.IN_PLACE, found)
        squeezing, passed, entered = (
            [contact.obstacles.given[k].name for k in np.flatnonzero(x)] for x in found
        )
        if squeezing:
            raise StepFailure(
                f"obstacle {squeezing[0]!r} was forced into the body",
                "Leave an incompressible body or a rigid region room to give way.",
            )
        if passed:
            raise StepFailure(f"obstacle {passed[0]!r} passed through the surface within one step")
        return tuple(entered)

    def _has_passed(self, k: int, u: Vector) -> bool:
        """Whether a node's straight path has cut deeply through a solid sphere or cylinder."""
        contact, radius = self.contact, self.contact.shapes.radii[k]
        before = contact.of(self._step.now.u) - self.old.offsets[k] if self.rest is None else self.rest[k]
        start = contact.shapes.arms(k, contact.points + before)
        path = contact.shapes.arms(k, contact.points + contact.of(u) - self.guess.offsets[k]) - start
        share = -dots(start, path) / (dots(path, path) + 1e-300)
        nearest = start + share[:, None] * path
        cuts = (share > 0) & (share < 1) & (dots(nearest, nearest) < (0.9 * radius) ** 2)
        return bool((cuts & (contact.lightness > 0) & (dots(start, start) > (0.95 * radius) ** 2)).any())
