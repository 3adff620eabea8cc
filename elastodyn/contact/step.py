"""Contact over one step: how far each node may go, and what the step leaves in the state.

Held exactly on the obstacle, a node would leave BDF2 with up to 1.25 times the speed that it came with.
So a node may close only two thirds of its gap in a step, which is Signorini's condition on the velocity:
the contact force then never does positive work, and the gap never changes its sign.
"""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.contact.contact import Contact
from elastodyn.contact.penetration import require_outside
from elastodyn.fem.blocks import dots, traces
from elastodyn.fem.rows import SharedMatrix
from elastodyn.fem.vectors import Vector
from elastodyn.state import ContactState, Exchange, State, Step, bdf2_weights

_GAP_KEPT = 1 / 3
# A node that has sunk in is lifted with at most this share of the speed that its force gives it in a step.
_LIFT = 0.1
# A node that comes less near in a step, as a share of the nodes' spacing, is at rest.
_NEARING = 1e-7
# The search is repeated once a node has moved by a share of its facets. That grows whenever the moves fail to
# shrink, or Newton's method could go to and fro over a kink for ever.
_STALE, _GROWTH, _VERY_STALE = 1e-7, 8, 0.05


class ContactStep:
    """`guess` is the contact state at the end of the step, which the solvers improve.

    The conditions hold for the velocity, so slip counts from û. In a static step or a `smooth` one they hold
    for the displacement, and slip counts from the last state. Free obstacles always move by BDF2.
    `inverse` is the step's W, if that is not the plain inverse mass.
    """

    def __init__(
        self,
        contact: Contact,
        step: Step,
        inverse: InverseMass | None = None,
        *,
        smooth: bool = False,
        holds_free: bool = False,
    ) -> None:
        self.contact, self.step, self.old = contact, step, contact.state_of(step.now)
        obstacles, old, now = contact.obstacles, self.old, step.now
        self.was_pressed = bool(contact.model.comm.allreduce(len(old.pairs)))
        self.is_free = obstacles.is_free & (not holds_free)
        self.is_static = step.is_static
        self._is_impulsive = not (step.is_static or smooth)
        earlier, self.weights = (obstacles.weights(t) for t in (step.t - step.dt, step.t))
        self._mean_weights = (earlier + self.weights) / 2
        offsets = np.where(obstacles.is_free, old.offsets, obstacles.driven(step.t))
        self.guess = old._replace(offsets=offsets, angles=obstacles.angles(step.t))
        self.rest: tuple[Vector, ContactState] | None = None
        """A state within the step that slip counts from instead."""
        self.has_descended, self._stale, self._moved = False, _STALE, np.inf
        self.inertias, self.coasting = np.zeros(len(obstacles.masses)), self.guess.offsets
        """A free obstacle's force is inertia × (offset − coasting). In statics the solver sets both."""
        ahead = now.u
        if not step.is_static:
            self._fly()
            self._lifts = np.zeros(len(contact.all_pairs))
            blocks = (inverse or contact.inverse_mass).at(contact.nodes[contact.split(old.pairs)[1]])
            pushes = traces(blocks) / contact.model.dim * np.sqrt(dots(old.forces, old.forces))
            self._lifts[old.pairs] = _LIFT * step.gamma * step.beta * pushes
            ahead = now.u + step.dt * now.v if contact.needs_search else ahead
        if self._has_outrun_search(ahead):
            self._search(ahead)
        else:
            self._bound_gaps()
        self._first_forces = self.guess.forces

    @property
    def is_untouched(self) -> bool:
        """Whether the guess still has the forces from before the step."""
        return self.guess.forces is self._first_forces

    def follow(self, u: Vector) -> bool:
        """Search again if the nodes have moved since the last time, and say whether they had."""
        if (facing := self.guess.facing) is None:
            return False
        moves = self.contact.searcher.moves(u, self.guess, facing)
        if is_stale := (share := float((moves / self.contact.surface.sizes).max())) > self._stale:
            self._stale = min(self._stale * (_GROWTH if share > self._moved / 2 else 1), _VERY_STALE)
            self._moved = share
            self._search(u)
        return is_stale

    def candidates(self, u: Vector) -> np.ndarray:
        """The pairs that have a force, never part, or may have gone too far."""
        is_close = self.contact.gaps(u, self.guess).ravel() < self.least_gaps + self.contact.touching
        is_close[self.guess.pairs] = is_close[self.contact.bonds(self.guess)] = True
        return np.flatnonzero(is_close)

    def kinematics(self, pairs: np.ndarray, u: Vector) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For some pairs: the normal, the gap beyond the least that is allowed, and the slip."""
        contact, guess, which = self.contact, self.guess, self.contact.split(pairs)[0]
        (gaps, normals), least = contact.near(pairs, u, guess), self.least_gaps[pairs]
        if self._is_impulsive:
            lifted = np.minimum(least, self._gaps_at_rest(pairs) + self._lifts[pairs])
            least = np.where(contact.is_bilateral[which], least, lifted)
        if not contact.has_shear:
            return normals, gaps - least, 0 * normals
        start, then = self.rest or self._anchors
        # A finite turn moves a point along the chord, which is the tangent at half way.
        is_finite = contact.obstacles.can_turn and not self._is_impulsive
        middle, halfway = ((u + start) / 2, guess.towards(then, 0.5)) if is_finite else (u, guess)
        moves = contact.relative(
            pairs, middle, halfway, u - start, guess.offsets - then.offsets, guess.angles - then.angles
        )
        if contact.is_tied.any():
            moves = np.where(contact.is_tied[which, None], contact.rows(pairs, guess).gather(u), moves)
        return normals, gaps - least, moves - dots(moves, normals)[:, None] * normals

    def force(self) -> Vector:
        """That of the guess."""
        return self.contact.force(self.guess)

    @cached_property
    def geometric(self) -> SharedMatrix | None:
        return self.contact.geometric(self._searched)

    def turning(self, u: Vector) -> Vector:
        """What the forces have lost since the search, as the faces turned and slid."""
        force, facing = self.contact.model.vectors.zeros(), self.guess.facing
        if facing and self.geometric:
            self.geometric.add_force(self.contact.surface.positions(u) - facing.positions, force)
        return force

    def has_changed(self) -> bool:
        """Whether other nodes touch than before the step."""
        is_same = np.array_equal(self.guess.pairs, self.old.pairs)
        return self.contact.model.comm.allreduce(not is_same, op=MPI.LOR)

    def finish(self, new: State) -> State:
        """The state after the step, with its contact and the energy that this exchanged."""
        step, old, found = self.step, self.old, self.guess._replace(entered=require_outside(self, new.u))
        if step.is_static:
            found = found._replace(velocities=0 * found.offsets, spins=0 * found.angles)
        else:
            velocities = (found.offsets - self._resting.offsets) / self._gamma
            found = found._replace(
                velocities=velocities, spins=(found.angles - self._resting.angles) / self._gamma
            )
        found, loss = self._after_blow(found, new) if self._is_impulsive else (found, None)
        before, after = (self._exchanges(each, new, found) for each in (old, found))
        friction, _, pressed, slipped, turning = ((before + after)[:, :5] / 2).T
        forces = (before + after)[:, 5:] / 2
        if not step.is_static:
            forces = np.where(self.is_free, self._mean_weights, forces)
        exchange = Exchange(
            work=float((forces * (found.offsets - old.offsets)).sum() + turning.sum()),
            friction=float(friction.sum()),
            friction_error=abs(float(after[:, 0].sum() - before[:, 0].sum())) / 2,
            impact=loss or max(float(after[:, 1].sum()), 0.0),
        )
        sliding = np.column_stack([slipped / (pressed + 1e-300), friction])
        found = self.contact.classified(found._replace(sliding=sliding), new.u)
        new = new.replace(contact=found, exchange=exchange)
        if loss is None:
            return new
        coasting = found._replace(
            offsets=found.offsets - step.dt * found.velocities, angles=found.angles - step.dt * found.spins
        )
        return new.replace(earlier=(step.now.replace(u=new.u - step.dt * new.v, v=new.v, contact=coasting),))

    def _has_outrun_search(self, u: Vector) -> bool:
        """An old search misses the gaps by move²/facet. The jolt that makes that up must be slight."""
        contact, facing, sizes = self.contact, self.old.facing, self.contact.surface.sizes
        if self.is_static or not facing:
            return True
        lift = contact.model.comm.allreduce(self._lifts.max(initial=0), op=MPI.MAX) or np.inf
        leeway = np.maximum(facing.leeway, np.minimum(0.01 * sizes, np.sqrt(0.01 * lift * sizes)))
        return bool((contact.searcher.moves(u, self.guess, facing) > leeway).any())

    def _search(self, u: Vector) -> None:
        self.guess = self.contact.seen(self.guess, u, self.rest or (self.step.now.u, self.old))
        vars(self).pop("geometric", None)
        self._bound_gaps()

    def _bound_gaps(self) -> None:
        contact, old, slots, self._searched = self.contact, self.old, self.contact.slots, self.guess
        if self.is_static:
            # An overlap at the start is taken up along with the loads.
            lack = min(max(1 - float(contact.model.time.load_factor.value), 0), 1)
            self.least_gaps = lack * contact.overlaps[slots].ravel()
            return
        gaps = contact.gaps(self.step.now.u, old._replace(facing=self.guess.facing))
        self.least_gaps = (_GAP_KEPT * ~contact.is_tied[slots, None] * gaps).ravel()

    def _after_blow(self, found: ContactState, new: State) -> tuple[ContactState, float | None]:
        """The forces, and the energy lost if rigid parts have struck, or any part in the first step.

        A multistep formula would carry on such a change of velocity as a rebound. It starts afresh instead,
        so the impulse is γ times the force.
        """
        contact, step, model, (pairs, forces, *_) = self.contact, self.step, self.contact.model, found
        if not (is_first := len(step.past) == 1) and not contact.has_rigid:
            return found, None
        normals = contact.near(pairs, new.u, found)[1]
        before, after = (
            -dots(normals, contact.relative(pairs, new.u, found, v, x.velocities, x.spins))
            for v, x in ((step.now.v, self.old), (new.v, found))
        )
        strikes = (is_first | contact.are_rigid(pairs, found)) & ~contact.is_bilateral[
            contact.split(pairs)[0]
        ]
        strikes &= before * step.dt > _NEARING * contact.spacing
        loss = contact.totals(
            pairs, strikes * step.gamma * dots(forces, normals) * (before + after) / 2
        ).sum()
        if not loss > 0 or loss < 1e-3 * max(
            model.vectors.dot(x, x, model.mass) for x in (step.now.v, new.v)
        ):
            return found, None
        return found._replace(forces=forces * np.where(strikes, step.gamma / step.dt, 1)[:, None]), float(
            loss
        )

    def _fly(self) -> None:
        """Find where the obstacles would end with no contact, and guess where they will."""
        step, old, masses, offsets = self.step, self.old, self.contact.obstacles.masses, self.guess.offsets
        (gamma, before), older = bdf2_weights(step.past, step.dt), self.contact.state_of(step.past[:2][-1])
        self._gamma, self._resting = gamma, old.towards(older, before)
        drift = gamma * (old.velocities + before * (older.velocities - old.velocities))
        self.inertias = masses / gamma**2
        lightness = self.is_free / np.where(masses, self.inertias, 1)[:, None]
        self.coasting = np.where(
            self.is_free, self._resting.offsets + drift + lightness * self.weights, offsets
        )
        if self.is_free.any():
            offsets = self.coasting - lightness * self.contact.totals(old.pairs, old.forces)
        self.guess = self.guess._replace(offsets=offsets)
        self._obstacles_hat = self._resting.towards(self.guess, 1 - step.beta / gamma)

    @cached_property
    def _anchors(self) -> tuple[Vector, ContactState]:
        """The displacement and the obstacles that slip counts from."""
        if not self._is_impulsive:
            return self.step.now.u, self.old
        return self.contact.model.vectors.combine(*self.step.u_hat), self._obstacles_hat

    @cached_property
    def _ahead(self) -> Vector:
        return self.contact.model.vectors.combine((1, self._anchors[0]), (self.step.beta, self.step.now.v))

    def _gaps_at_rest(self, pairs: np.ndarray) -> np.ndarray:
        """The gaps that the pairs would end with if they only slid along their counterparts."""
        contact, old, beta, hat = self.contact, self.old, self.step.beta, self._obstacles_hat
        ahead = self.guess._replace(
            offsets=hat.offsets + beta * old.velocities, angles=hat.angles + beta * old.spins
        )
        gaps, normals = contact.near(pairs, self._ahead, ahead)
        return gaps - beta * dots(
            normals, contact.relative(pairs, self._ahead, ahead, self.step.now.v, old.velocities, old.spins)
        )

    def _exchanges(self, acting: ContactState, new: State, found: ContactState) -> np.ndarray:
        """By counterpart, for some forces: what friction and impact take from the step, the normal force and
        its product with the slip, the work of turning, and the force."""
        contact, step, old, (pairs, forces) = self.contact, self.step, self.old, acting[:2]
        if not len(pairs) and (acting.facing is None or acting.facing.weights is None):
            return contact.totals(pairs, np.zeros((0, 5 + contact.model.dim)))
        u, which, turns = (
            step.now.u if acting is old else new.u,
            contact.split(pairs)[0],
            found.angles - old.angles,
        )
        normals = contact.near(pairs, u, acting)[1]
        normal_forces = dots(forces, normals)
        moves = contact.relative(pairs, u, acting, new.u - step.now.u, found.offsets - old.offsets, turns)
        slips = moves - dots(normals, moves)[:, None] * normals
        impact, turning = np.zeros((2, len(pairs)))
        if contact.obstacles.can_turn:
            turning = -dots(forces, contact.relative(pairs, u, acting, 0 * u, 0 * old.offsets, turns))
        if self._is_impulsive and acting is not old:
            # BDF2 keeps the momentum of (3vⁿ − vⁿ⁻¹)/2. An impulse works on that velocity's mean.
            states = [(new.v, found), *((x.v, contact.state_of(x)) for x in step.past[:2])]
            now, last, *before = (
                contact.relative(pairs, u, acting, v, x.velocities, x.spins) for v, x in states
            )
            mean = (now + last) / 2 + sum((now - each) / 4 for each in before)
            impact = -step.dt * normal_forces * dots(normals, mean) * ~contact.is_bilateral[which]
        friction = -dots(forces, slips) * (contact.obstacles.frictions[which] > 0)
        columns = [
            friction,
            impact,
            abs(normal_forces),
            abs(normal_forces) * np.sqrt(dots(slips, slips)),
            turning,
            forces,
        ]
        return contact.totals(pairs, np.column_stack(columns))
