"""The body's surface beside what it may touch, and what a state says about their contact."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.constraints.rigid_bodies import RigidBodies
from elastodyn.contact.between import Between
from elastodyn.contact.facing import Searcher
from elastodyn.contact.geometric import geometric_stiffness
from elastodyn.contact.obstacles import Obstacles
from elastodyn.contact.surface import WholeSurface
from elastodyn.errors import InputError
from elastodyn.fem.blocks import Blocks, dots, outers, sums_by, traces
from elastodyn.fem.rows import Links, Rows, SharedMatrix
from elastodyn.fem.surface import Surface
from elastodyn.fem.vectors import Vector
from elastodyn.state import ContactState, Facing, State

# How many times further than usual the search looks for what might hold a body.
_WIDE = 8


class Contact:
    """Every node of the surface may touch every counterpart: an obstacle, or the other side of a contact.

    A pair is a slot and a place in `nodes`, numbered slot by slot. Each counterpart has a slot, and a second
    one if it can have hollow corners. Methods that take a state `at` use its obstacles and its facing.
    """

    def __init__(
        self,
        surface: WholeSurface,
        between: Between | None,
        inverse_mass: InverseMass,
        rigid: RigidBodies | None,
    ) -> None:
        self.surface, self.between, self.model = surface, between, (model := surface.model)
        contacts, dim = between.contacts if between else [], model.dim
        self.obstacles = obstacles = Obstacles(model, contacts)
        self.shapes, count = obstacles.shapes, len(obstacles.given)
        self.keys = [f"contact_{x.name}" for group in (obstacles.given, contacts[:-1]) for x in group]
        """The names of the forces. Faces with no declared contact have none."""
        self.labels = [f"obstacle {x.name!r}" for x in obstacles.given] + [
            f"contact {x.name!r}" for x in contacts
        ]
        self.is_tied, self.is_bilateral = (
            np.append([False] * count, getattr(between, name, [])).astype(bool)
            for name in ("is_tied", "is_bilateral")
        )
        self.has_shear = bool(obstacles.frictions.any() or self.is_tied.any())

        faceted = [k for k, each in enumerate(obstacles.given) if each.facets]
        self._owners = np.array(
            [*range(count), *faceted, *np.repeat(count + np.arange(len(contacts)), 2)], dtype=int
        )
        slots = np.array([np.flatnonzero(self._owners == k)[[0, -1]] for k in range(len(self.labels))])
        self.searcher, self._is_searched = (
            Searcher(surface, obstacles, between, slots),
            slots[:, 1] > slots[:, 0],
        )
        self._recent = deque[tuple[Facing, np.ndarray, scipy.sparse.csr_array]](maxlen=4)
        self.awake = len(contacts[:-1])
        """How many of the contacts take part. The last does only once its faces have met."""

        self.facets = Surface(model, model.facets.indices[model.facets.are_real])
        self.nodes, areas = surface.shared.nodes, self.facets.at_nodes(self.facets.shares(of_mesh=True)[0])
        self.owned = int(np.searchsorted(self.nodes, model.vectors.owned // dim))
        """How many of the nodes, from the front, this rank owns."""
        self._is_rigid = np.isin(self.nodes, rigid.nodes if rigid else [])
        self._all_rigid = surface.shared.whole(self._is_rigid * 1.0)
        self.has_rigid = bool(self._all_rigid.any())
        self.points, self._body = surface.rest[surface.shared.places], surface.bodies[surface.shared.places]
        self.inverse_mass, self.can_move = inverse_mass, traces(inverse_mass.at(self.nodes)) > 0
        area, total = model.comm.allreduce(np.array([areas[self.nodes[: self.owned]].sum(), self.owned]))
        self.spacing = float(area / total) ** (1 / (dim - 1))
        """The mean distance between nodes."""
        # A facet's own node has about half of its area.
        finest = areas[self.facets.nodes[:, -1]].min(initial=np.inf)
        self.finest_spacing = float(model.comm.allreduce(finest, op=MPI.MIN)) ** (1 / (dim - 1)) * 0.75
        self.touching = 1e-10 * model.domain.size
        """A gap that counts as none."""
        self.overlaps = np.minimum(
            self.nearest(model.vectors.zeros(), self.at_start(0 * obstacles.driven(0.0))), 0
        )
        """By counterpart and node, before anything has moved."""

    @property
    def slots(self) -> np.ndarray:
        """The counterpart of each that takes part."""
        return self._owners[self._owners < len(self.obstacles.given) + self.awake]

    @property
    def all_pairs(self) -> np.ndarray:
        return np.arange(len(self.slots) * len(self.nodes))

    @property
    def needs_search(self) -> bool:
        return bool(self.awake or self.searcher.faceted)

    def of(self, x: Vector, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A vector's values at the nodes, or at some of them."""
        return x.reshape(-1, self.model.dim).take(self.nodes[places], axis=0)

    def split(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counterpart and the place of each pair."""
        slots, places = np.divmod(pairs, max(len(self.nodes), 1))
        return self._owners[slots], places

    def apart(self) -> ContactState:
        """With no force, and the obstacles at rest where they were given."""
        none, still = np.zeros(0, dtype=np.int64), np.zeros(self.obstacles.is_free.shape)
        return ContactState(
            none, np.zeros((0, self.model.dim)), none > 0, still, still, still[:, 0], still[:, 0]
        )

    def state_of(self, state: State) -> ContactState:
        return state.contact or self.apart()

    def at_start(self, offsets: np.ndarray, reach: float = 1.0) -> ContactState:
        return self.seen(self.apart()._replace(offsets=offsets), self.model.vectors.zeros(), reach=reach)

    def seen(
        self,
        at: ContactState,
        u: Vector,
        earlier: tuple[Vector, ContactState] | None = None,
        reach: float = 1.0,
    ) -> ContactState:
        """After a search at `u`, to which the nodes have come from `earlier`. Pairs that face nothing go."""
        if not self.needs_search:
            return at
        at = at._replace(facing=self.searcher.facing(u, at, earlier or (u, at), self.awake, reach))
        return at.where(self.exist(at.pairs, at))

    def exist(self, pairs: np.ndarray, at: ContactState) -> np.ndarray:
        is_faced = False if at.facing is None else at.facing.rows[pairs] >= 0
        return ~self._is_searched[self.split(pairs)[0]] | is_faced

    def rows(self, pairs: np.ndarray, at: ContactState) -> Rows:
        """From the displacement to that of the pairs' nodes, less that of any body's points which they
        face."""
        rows = Rows(self.model.vectors, self.nodes[self.split(pairs)[1]])
        if at.facing is None or at.facing.weights is None:
            return rows
        # A step asks for the same few many times.
        known = (
            x for facing, those, x in self._recent if facing is at.facing and np.array_equal(those, pairs)
        )
        if (opposite := next(known, None)) is None:
            self._recent.appendleft((at.facing, pairs, opposite := at.facing.weights[at.facing.rows[pairs]]))
        return rows._replace(shared=self.surface.shared, opposite=opposite)

    def force(self, at: ContactState) -> Vector:
        return self.rows(at.pairs, at).scatter(at.forces)

    def gaps(self, u: Vector, at: ContactState) -> np.ndarray:
        """By slot and node."""
        count = len(self.obstacles.given)
        gaps = self.shapes.turned(at.angles).gaps(self.points + self.of(u), at.offsets[:count])
        if not self.needs_search:
            return gaps
        gaps = np.vstack([gaps, np.zeros((len(self.slots) - count, len(self.nodes)))])
        gaps[self._is_searched[self.slots]] = 1e3 * self.model.domain.size
        if at.facing is not None and len(at.facing.constants) > 1:
            pairs = np.flatnonzero(at.facing.rows >= 0)
            gaps.ravel()[pairs] = self.near(pairs, u, at)[0]
        return gaps

    def nearest(self, u: Vector, at: ContactState) -> np.ndarray:
        """The gaps by counterpart and node."""
        least = np.full((len(self.labels), len(self.nodes)), np.inf)
        for k, gaps in zip(self.slots, self.gaps(u, at), strict=True):
            least[k] = np.minimum(least[k], gaps)
        return least

    def near(self, pairs: np.ndarray, u: Vector, at: ContactState) -> tuple[np.ndarray, np.ndarray]:
        """The gaps of some pairs, and the counterparts' normals there."""
        which, places = self.split(pairs)
        gaps, normals = self.shapes.turned(at.angles).near(
            which, self.points[places] + self.of(u, places) - at.offsets[which]
        )
        if (facing := at.facing) is None:
            return gaps, normals
        rows, is_searched = facing.rows[pairs], self._is_searched[which]
        arms = facing.positions[self.surface.shared.places[places]] - facing.offsets[which]
        moves = self.rows(pairs, at).gather(u) - self.obstacles.carried(which, arms, at.offsets, at.angles)
        gaps = np.where(is_searched, facing.constants[rows] + dots(facing.normals[rows], moves), gaps)
        return gaps, np.where(is_searched[:, None], facing.normals[rows], normals)

    def relative(
        self,
        pairs: np.ndarray,
        u: Vector,
        at: ContactState,
        motion: Vector,
        shifts: np.ndarray,
        turns: np.ndarray,
    ) -> np.ndarray:
        """A further motion of the pairs' nodes, less that of what they face. The obstacles shift and turn."""
        which, places = self.split(pairs)
        arms = (
            self.points[places] + self.of(u, places) - at.offsets[which] if self.obstacles.can_turn else None
        )
        return self.rows(pairs, at).gather(motion) - self.obstacles.carried(which, arms, shifts, turns)

    def flexibilities(self, pairs: np.ndarray, at: ContactState, inverse: InverseMass) -> np.ndarray:
        """About the diagonal blocks of N W Nᵀ."""
        rows, dim = self.rows(pairs, at), self.model.dim
        blocks = inverse.at(rows.nodes)
        if rows.opposite is None:
            return blocks
        others = self.surface.shared.whole(inverse.at(self.nodes)).reshape(-1, dim * dim)
        return blocks + (rows.opposite.power(2) @ others).reshape(blocks.shape)

    def are_rigid(self, pairs: np.ndarray, at: ContactState) -> np.ndarray:
        """Whether neither side of each pair deforms."""
        is_rigid = self._is_rigid[self.split(pairs)[1]]
        if not self.has_rigid or (opposite := self.rows(pairs, at).opposite) is None:
            return is_rigid
        return is_rigid & (abs(opposite) @ (1 - self._all_rigid) < 1e-9)

    def totals(self, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sums over the pairs of all ranks, by counterpart."""
        which, places = self.split(pairs)
        totals = sums_by(which[places < self.owned], values[places < self.owned], len(self.labels))
        self.model.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals

    def classified(self, found: ContactState, u: Vector) -> ContactState:
        """Only the pairs that have a force. One sticks if its friction is clearly below the limit."""
        found = found.where(dots(found.forces, found.forces) > 0)
        (pairs, forces, *_), which = found, self.split(found.pairs)[0]
        normal_forces = dots(self.near(pairs, u, found)[1], forces)
        limits = 0.99 * self.obstacles.frictions[which] * normal_forces
        is_stuck = (limits > 0) & (dots(forces, forces) - normal_forces**2 < limits**2)
        return found._replace(is_stuck=is_stuck | self.is_tied[which])

    def forces(self, found: ContactState) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each key: entries that this rank owns, and the forces there.

        Of a contact, those on its first side.
        """
        (which, places), forces = self.split(found.pairs), found.forces
        if found.facing is not None:
            sides = found.facing.sides[found.facing.rows[found.pairs]]
            forces = forces * np.where(which < len(self.obstacles.given), 1, sides)[:, None]
        for k, key in enumerate(self.keys):
            chosen = (which == k) & (places < self.owned)
            yield key, self.model.vectors.expand(self.nodes[places[chosen]]), forces[chosen].ravel()

    def geometric(self, at: ContactState) -> SharedMatrix | None:
        """The stiffness of the pressure between faces that slide, where the search found them."""
        if at.facing is None or at.facing.weights is None:
            return None
        facing = at.facing
        at = at.where((self.split(at.pairs)[0] >= len(self.obstacles.given)) & ~at.is_stuck)
        normals = facing.normals[facing.rows[at.pairs]]
        forces = self.force(at._replace(forces=normals * dots(normals, at.forces)[:, None]))
        return geometric_stiffness(self.surface, facing.positions, self.surface.shared.of(forces))

    def linearised(self, state: State) -> tuple[Rows, np.ndarray, np.ndarray]:
        """By pair: the directions in which it holds a small vibration, and its curvature's stiffness."""
        found = self.with_bonds(state)
        (pairs, forces, *_), which = found, self.split(found.pairs)[0]
        normals = self.near(pairs, state.u, found)[1]
        if (self.totals(pairs, dots(forces, normals)) * self.obstacles.is_free.any(axis=1)).any():
            raise InputError(
                "a vibration cannot have a free obstacle that touches the body. Mesh it as a rigid region"
            )
        turning = self.shapes.turned(found.angles).turning(which, normals, dots(forces, normals))
        return self.rows(pairs, found), self._held(which, normals), turning * ~self._sticks[which, None, None]

    def with_bonds(self, state: State) -> ContactState:
        """The state's contact, with those pairs too that never part and have no force."""
        found = self.state_of(state)
        if not self.is_bilateral.any():
            return found
        found = found if found.facing else self.seen(found, state.u)
        pairs = np.union1d(found.pairs, self.bonds(found))
        return found._replace(
            pairs=pairs, forces=found.of(pairs)[1], is_stuck=self.is_tied[self.split(pairs)[0]]
        )

    def bonds(self, at: ContactState) -> np.ndarray:
        """The pairs that never part."""
        pairs = np.flatnonzero(at.facing.rows >= 0) if at.facing else at.pairs[:0]
        return pairs[self.is_bilateral[self.split(pairs)[0]]]

    def possible_constraints(self) -> tuple[list[Blocks], Links | None]:
        """The directions in which each obstacle, and the contacts, would hold the nodes that touched."""
        at = self.at_start(self.obstacles.driven(0.0), _WIDE)
        pairs = self.all_pairs[self.exist(self.all_pairs, at)]
        which, rows = self.split(pairs)[0], self.rows(pairs, at)
        held = self._held(which, self.near(pairs, self.model.vectors.zeros(), at)[1])
        blocks = [rows.where(which == k).blocks(held[which == k]) for k in range(len(self.obstacles.given))]
        return blocks, rows.links(held)

    def reach(
        self, u: Vector, at: ContactState, motion: Vector, shifts: np.ndarray, turns: np.ndarray
    ) -> np.ndarray:
        """For each pair, how often a relative motion fits into its gap, or infinity."""
        pairs = self.all_pairs
        (gaps, normals), relative = (
            self.near(pairs, u, at),
            self.relative(pairs, u, at, motion, shifts, turns),
        )
        closing = -dots(normals, relative)
        closes = (closing > 1e-3 * np.sqrt(dots(relative, relative))) & self.exist(pairs, at)
        return np.divide(np.maximum(gaps, 0), closing, out=np.full(len(gaps), np.inf), where=closes)

    def time_to_impact(self, state: State) -> float:
        """When, at the present velocities, a body first meets something that it does not touch yet."""
        is_apart, found = ~self._meetings(state)[1][self.slots], self.state_of(state)
        if not is_apart.any():
            return math.inf
        times = self.reach(state.u, found, state.v, found.velocities, found.spins)
        least = times[is_apart[:, self._body].ravel()].min(initial=math.inf)
        return self.model.comm.allreduce(float(least), op=MPI.MIN)

    @property
    def is_rough_and_driven(self) -> bool:
        """Whether there is friction, a single body, and no free obstacle."""
        obstacles = self.obstacles
        return (
            self.surface.body_count == 1 and bool(obstacles.frictions.any()) and not obstacles.is_free.any()
        )

    def has_friction_in(self, state: State) -> bool:
        rough = self.obstacles.frictions[self.split(self.state_of(state).pairs)[0]].any()
        return self.model.comm.allreduce(bool(rough), op=MPI.LOR)

    def has_struck(self, old: State, new: State) -> bool:
        """Whether something has begun to press on a body that it did not touch."""
        is_apart = ~self._meetings(old)[1]
        return bool(is_apart.any() and (is_apart & self._meetings(new)[0]).any())

    def has_new_touches(self, old: State, new: State) -> bool:
        """Whether any node has struck in a step, or a free obstacle presses at either end of it."""
        before, after = (self.state_of(state).pairs for state in (old, new))
        is_loose = self.obstacles.is_free.any(axis=1)[self.split(np.append(before, after))[0]]
        has_struck = not np.isin(after[~self.is_bilateral[self.split(after)[0]]], before).all()
        return self.model.comm.allreduce(bool(is_loose.any() or has_struck), op=MPI.LOR)

    @property
    def _sticks(self) -> np.ndarray:
        return (self.obstacles.frictions > 0) | self.is_tied

    def _held(self, which: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return np.where(self._sticks[which, None, None], np.eye(self.model.dim), outers(normals, normals))

    def _meetings(self, state: State) -> np.ndarray:
        """By counterpart and body: whether there is a force, and whether there is that or no gap."""
        touches, found = self.state_of(state), np.zeros((2, len(self.labels), self.surface.body_count))
        which, places = self.split(touches.pairs)
        found[:, which, self._body[places]] = 1
        slots, places = np.nonzero((self.gaps(state.u, touches) < self.touching) & self.can_move)
        found[1, self._owners[slots], self._body[places]] = found[1, self.is_bilateral] = 1
        self.model.comm.Allreduce(MPI.IN_PLACE, found)
        return found > 0
