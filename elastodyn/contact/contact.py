"""The body's surface beside the obstacles, and what a state says about their contact."""

import math
from collections.abc import Iterator

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.constraints.rigid_bodies import RigidBodies
from elastodyn.contact.obstacles import Obstacles
from elastodyn.errors import InputError
from elastodyn.fem.blocks import Blocks, dots, outers, sums_by, traces
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.fem.model import Model
from elastodyn.fem.rows import Rows
from elastodyn.fem.surface import Surface
from elastodyn.fem.vectors import Vector
from elastodyn.state import ContactState, State


def state_of(state: State) -> ContactState:
    assert state.contact is not None
    return state.contact


class Contact:
    """Every node of the surface may touch every obstacle. Each has a positive share of the area.

    A pair is an obstacle and a place in `nodes`, numbered obstacle by obstacle.
    """

    def __init__(self, model: Model, inverse_mass: InverseMass, rigid: RigidBodies | None) -> None:
        self.model, self.obstacles, dim = model, Obstacles(model), model.dim
        self.shapes = self.obstacles.shapes
        self.keys = [f"contact_{obstacle.name}" for obstacle in self.obstacles.given]
        """The names of the obstacles' forces."""
        self._surface = Surface(model, model.facets.indices[model.facets.are_real])
        areas = self._surface.at_nodes(self._surface.shares(of_mesh=True)[0])
        self.nodes = np.flatnonzero(areas)
        self.owned = int(np.searchsorted(self.nodes, model.vectors.owned // dim))
        """How many of the nodes, from the front, this rank owns."""
        self.is_rigid = np.isin(self.nodes, rigid.nodes if rigid else [])
        self.points = model.vectors.coordinates[self.nodes, :dim] - model.domain.bounds[0]
        self.lightness = traces(inverse_mass.at(self.nodes)) / dim
        """About one over the mass that each node carries."""
        area, count = model.comm.allreduce(np.array([areas[self.nodes[: self.owned]].sum(), self.owned]))
        self.spacing = float(area / count) ** (1 / (dim - 1))
        """The mean distance between nodes."""
        # A facet's own node has about half of its area.
        finest = areas[self._surface.nodes[:, -1]].min(initial=np.inf)
        self.finest_spacing = float(model.comm.allreduce(finest, op=MPI.MIN)) ** (1 / (dim - 1)) * 0.75
        self.touching = 1e-10 * model.domain.size
        """A gap that counts as none."""

        cells = model.vectors.space.dofmap.list[model.domain.cells()]
        pieces, self._bodies = connected_pieces((model.vectors, cells))
        body = np.zeros(model.vectors.size // dim, dtype=np.int64)
        body[cells] = pieces[:, None]
        self._body = body[self.nodes]

    def of(self, x: Vector, places: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A vector's values at the nodes, or at some of them."""
        return x.reshape(-1, self.model.dim).take(self.nodes[places], axis=0)

    def split(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The obstacle and the place of each pair."""
        return np.divmod(pairs, max(len(self.nodes), 1))

    def gaps(self, u: Vector, offsets: np.ndarray) -> np.ndarray:
        """By obstacle and node."""
        return self.shapes.gaps(self.points + self.of(u), offsets)

    def near(self, pairs: np.ndarray, u: Vector, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gaps of some pairs, and the obstacles' normals there."""
        which, places = self.split(pairs)
        return self.shapes.near(which, self.points[places] + self.of(u, places) - offsets[which])

    def totals(self, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sums over the pairs of all ranks, by obstacle."""
        which, places = self.split(pairs)
        totals = sums_by(which[places < self.owned], values[places < self.owned], len(self.keys))
        self.model.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals

    def rows(self, pairs: np.ndarray) -> Rows:
        """From the displacement to that of the pairs' points on the body."""
        return Rows(self.model.vectors, self.nodes[self.split(pairs)[1], None], np.ones((len(pairs), 1)))

    def apart(self) -> ContactState:
        """With no force, and the obstacles at rest where they were given."""
        none, still = np.zeros(0, dtype=np.int64), np.zeros(self.obstacles.is_free.shape)
        return ContactState(none, np.zeros((0, self.model.dim)), none > 0, still, still)

    def classified(self, found: ContactState, u: Vector) -> ContactState:
        """Only the pairs that have a force. One sticks if its friction is clearly below the limit."""
        pairs, forces = (x[dots(found.forces, found.forces) > 0] for x in found[:2])
        normal_forces = dots(self.near(pairs, u, found.offsets)[1], forces)
        limits = 0.99 * self.obstacles.frictions[self.split(pairs)[0]] * normal_forces
        is_stuck = (limits > 0) & (dots(forces, forces) - normal_forces**2 < limits**2)
        return found._replace(pairs=pairs, forces=forces, is_stuck=is_stuck)

    def forces(self, found: ContactState) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each obstacle: its key, entries that this rank owns, and its forces on them."""
        which, places = self.split(found.pairs)
        for k, key in enumerate(self.keys):
            chosen = (which == k) & (places < self.owned)
            yield key, self.model.vectors.expand(self.nodes[places[chosen]]), found.forces[chosen].ravel()

    def linearised(self, state: State) -> tuple[Rows, np.ndarray, np.ndarray]:
        """By pair: the directions in which it holds a small vibration, and its curvature's stiffness."""
        pairs, forces, _, offsets, *_ = state_of(state)
        which, normals, rows = self.split(pairs)[0], self.near(pairs, state.u, offsets)[1], self.rows(pairs)
        if (self.totals(pairs, dots(forces, normals)) * self.obstacles.is_free.any(axis=1)).any():
            raise InputError(
                "a vibration cannot have a free obstacle that touches the body. Mesh it as a rigid region"
            )
        sticks = self.obstacles.frictions[which, None, None] > 0
        directions = np.where(sticks, np.eye(self.model.dim), outers(normals, normals))
        turning = self.shapes.turning(which, normals, dots(forces, normals))
        return rows, directions, turning * ~sticks

    def pressure(self, state: State) -> np.ndarray:
        """The normal force per deformed area, at each of this rank's nodes."""
        pairs, forces, _, offsets, *_ = state_of(state)
        vectors, facets, dim = self.model.vectors, self._surface.nodes, self.model.dim
        (which, places), normals = self.split(pairs), self.near(pairs, state.u, offsets)[1]
        (areas, outward), pressure = self._surface.shares(state.u), np.zeros(vectors.size // dim)
        for chosen in (which == k for k in range(len(self.keys))):
            # At an edge, only the facets that face the obstacle bear the force.
            nodes, facing = self.nodes[places[chosen]], np.zeros((len(pressure), dim))
            facing[nodes] = -normals[chosen]
            bearing = self._surface.at_nodes(np.maximum((facing[facets] * outward).sum(axis=2), 1e-9 * areas))
            pressure[nodes] += np.maximum(dots(normals[chosen], forces[chosen]), 0) / (
                abs(bearing[nodes]) + 1e-300
            )
        if self.model.section.has_hoop:
            # A node on the axis has no area, so it takes the pressure of its neighbour.
            is_axial = self.model.section.on_axis(vectors.coordinates)
            pressure[is_axial] = self._surface.at_nodes(pressure[facets[:, -1:]].repeat(facets.shape[1], 1))[
                is_axial
            ]
        if self.model.section.is_sheet:
            ds, unit = self.model.measure(self.model.facets.indices), ufl.as_vector([1] * dim)
            before, after = (
                self.model.lumped(x * unit, ds)[dim * self.nodes]
                for x in (1, self.model.thinning(vectors.function(state.u)))
            )
            pressure[self.nodes] *= before / after
        return pressure

    def possible_constraints(self) -> list[Blocks]:
        """For each obstacle, the directions in which it would hold the nodes if they touched it."""
        pairs, dim = np.arange(len(self.keys) * len(self.nodes)), self.model.dim
        normals = self.near(pairs, self.model.vectors.zeros(), self.obstacles.driven(0.0))[1]
        squares = outers(normals, normals).reshape(len(self.keys), -1, dim, dim)
        return [
            Blocks(self.nodes, square + bool(friction) * np.eye(dim))
            for square, friction in zip(squares, self.obstacles.frictions, strict=True)
        ]

    def reach(self, u: Vector, offsets: np.ndarray, nodal: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """For each pair, how often the nodes' and obstacles' moves fit into its gap, or infinity."""
        pairs = np.arange(len(self.keys) * len(self.nodes))
        (gaps, normals), (which, places) = self.near(pairs, u, offsets), self.split(pairs)
        relative = nodal[places] - moves[which]
        closing = -dots(normals, relative)
        closes = closing > 1e-3 * np.sqrt(dots(relative, relative))
        return np.divide(np.maximum(gaps, 0), closing, out=np.full(len(gaps), np.inf), where=closes)

    def time_to_impact(self, state: State) -> float:
        """When, at the present velocities, a body first meets an obstacle that it does not touch yet."""
        is_apart, found = ~self._meetings(state)[1], state_of(state)
        if not is_apart.any():
            return math.inf
        times = self.reach(state.u, found.offsets, self.of(state.v), found.velocities)
        least = times[is_apart[:, self._body].ravel()].min(initial=math.inf)
        return self.model.comm.allreduce(float(least), op=MPI.MIN)

    @property
    def is_rough_and_driven(self) -> bool:
        """Whether there is friction, a single body, and no free obstacle."""
        return self._bodies == 1 and bool(self.obstacles.frictions.any()) and not self.obstacles.is_free.any()

    def has_friction_in(self, state: State) -> bool:
        rough = self.obstacles.frictions[self.split(state_of(state).pairs)[0]].any()
        return self.model.comm.allreduce(bool(rough), op=MPI.LOR)

    def has_struck(self, old: State, new: State) -> bool:
        """Whether an obstacle has begun to press on a body that it did not touch."""
        is_apart = ~self._meetings(old)[1]
        return bool(is_apart.any() and (is_apart & self._meetings(new)[0]).any())

    def has_new_touches(self, old: State, new: State) -> bool:
        """Whether any node has struck in a step, or a free obstacle presses at either end of it."""
        before, after = (state_of(state).pairs for state in (old, new))
        is_loose = self.obstacles.is_free.any(axis=1)[self.split(np.append(before, after))[0]]
        return self.model.comm.allreduce(bool(is_loose.any() or not np.isin(after, before).all()), op=MPI.LOR)

    def _meetings(self, state: State) -> np.ndarray:
        """By obstacle and body: whether there is a force, and whether there is that or no gap."""
        touches, found = state_of(state), np.zeros((2, len(self.keys), self._bodies))
        which, places = self.split(touches.pairs)
        found[:, which, self._body[places]] = 1
        which, places = np.nonzero(
            (self.gaps(state.u, touches.offsets) < self.touching) & (self.lightness > 0)
        )
        found[1, which, self._body[places]] = 1
        self.model.comm.Allreduce(MPI.IN_PLACE, found)
        return found > 0
