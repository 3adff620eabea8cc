"""The body's surface beside the obstacles, and what a state says about their contact."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import dolfinx
import numpy as np
from mpi4py import MPI

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.constraints.rigid_bodies import RigidBodies
from elastodyn.contact.obstacles import Obstacles
from elastodyn.fem.blocks import Blocks, dots, find, outers, sums_by, traces
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.fem.model import Model
from elastodyn.fem.surface import Surface
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.obstacles import Obstacle


class Solution(Protocol):
    """What contact reads of a scheme's state."""

    @property
    def u(self) -> Vector: ...
    @property
    def v(self) -> Vector: ...
    @property
    def memory(self) -> Mapping[str, Vector]: ...
    @property
    def ledger(self) -> Mapping[str, float]: ...


class ContactState(NamedTuple):
    """The forces of the obstacles on the body, and where the obstacles are.

    A pair is an obstacle and a place in `Contact.nodes`, numbered obstacle by obstacle. Pairs are sorted.
    """

    pairs: np.ndarray
    forces: np.ndarray
    is_stuck: np.ndarray
    offsets: np.ndarray

    def of(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For any pairs: whether they touch, their forces, and whether they stick."""
        touches, places = find(self.pairs, pairs)
        forces, is_stuck = np.zeros((len(pairs), self.forces.shape[1])), np.zeros(len(pairs), dtype=bool)
        forces[touches], is_stuck[touches] = self.forces[places], self.is_stuck[places]
        return touches, forces, is_stuck


class Contact:
    """Every node of the surface may touch every obstacle. Each has a positive share of the area."""

    def __init__(self, model: Model, inverse_mass: InverseMass, rigid: RigidBodies | None) -> None:
        self.model, self.obstacles, dim = model, Obstacles(model), model.dim
        self.shapes = self.obstacles.shapes
        self.keys = [f"contact_{obstacle.name}" for obstacle in self.obstacles.given]
        """Where a state's memory has each obstacle's nodal forces, and the names of their sums."""
        self._surface = Surface(model, dolfinx.mesh.exterior_facet_indices(model.mesh.topology))
        areas = self._surface.at_nodes(self._surface.shares()[0])
        self.nodes = np.flatnonzero(areas)
        self.owned = int(np.searchsorted(self.nodes, model.vectors.owned // dim))
        """How many of the nodes, from the front, this rank owns."""
        self.is_rigid = np.isin(self.nodes, rigid.nodes if rigid else [])
        self.points = model.vectors.coordinates[self.nodes, :dim]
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
        self.entered: set[str] = set()
        """The obstacles that a prescribed boundary has been driven into."""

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

    def spread(self, pairs: np.ndarray, forces: np.ndarray) -> Vector:
        """The pairs' forces as a vector."""
        vector = self.model.vectors.zeros()
        np.add.at(vector.reshape(-1, self.model.dim), self.nodes[self.split(pairs)[1]], forces)
        return vector

    def touches(self, state: Solution) -> ContactState:
        """Those of a state. A node is taken to stick if its friction is clearly below the limit."""
        offsets, dim = self.obstacles.read(state.ledger).offsets, self.model.dim
        pairs, forces = [np.zeros(0, dtype=np.int64)], [np.zeros((0, dim))]
        for k, key in enumerate(self.keys):
            if key in state.memory:
                nodal = self.of(state.memory[key])
                pairs.append(k * len(self.nodes) + (places := np.flatnonzero(dots(nodal, nodal))))
                forces.append(nodal[places])
        found, force = np.concatenate(pairs), np.concatenate(forces)
        pushes = dots(self.near(found, state.u, offsets)[1], force)
        limits = 0.99 * self.obstacles.frictions[self.split(found)[0]] * pushes
        return ContactState(
            found, force, (limits > 0) & (dots(force, force) - pushes**2 < limits**2), offsets
        )

    def placed(self, state: Solution) -> list[tuple[Obstacle, np.ndarray]]:
        """Each obstacle, and its offset from where it was given. Not collective."""
        return list(zip(self.obstacles.given, self.obstacles.read(state.ledger).offsets, strict=True))

    def pressure(self, state: Solution) -> np.ndarray:
        """The normal force per deformed area, at each of this rank's nodes."""
        pairs, forces, _, offsets = self.touches(state)
        vectors, facets, dim = self.model.vectors, self._surface.nodes, self.model.dim
        (which, places), normals = self.split(pairs), self.near(pairs, state.u, offsets)[1]
        (areas, outward), pressure = self._surface.shares(state.u), np.zeros(vectors.size // dim)
        for chosen in (which == k for k in range(len(self.keys))):
            # At an edge, only the facets that face the obstacle bear the force.
            nodes, facing = self.nodes[places[chosen]], np.zeros((len(pressure), dim))
            facing[nodes] = -normals[chosen]
            bearing = self._surface.at_nodes(np.maximum((facing[facets] * outward).sum(axis=2), 1e-9 * areas))
            pressure[nodes] += np.maximum(dots(normals[chosen], forces[chosen]), 0) / bearing[nodes]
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

    def time_to_impact(self, state: Solution) -> float:
        """When, at the present velocities, a body first meets an obstacle that it does not touch yet."""
        is_apart, travel = ~self._meetings(state)[1], self.obstacles.read(state.ledger)
        if not is_apart.any():
            return math.inf
        times = self.reach(state.u, travel.offsets, self.of(state.v), travel.velocities)
        least = times[is_apart[:, self._body].ravel()].min(initial=math.inf)
        return self.model.comm.allreduce(float(least), op=MPI.MIN)

    def has_struck(self, old: Solution, new: Solution) -> bool:
        """Whether an obstacle has begun to press on a body that it did not touch."""
        is_apart = ~self._meetings(old)[1]
        return bool(is_apart.any() and (is_apart & self._meetings(new)[0]).any())

    def has_new_touches(self, old: Solution, new: Solution) -> bool:
        """Whether any node has struck in a step, or a free obstacle presses at either end of it."""
        before, after = (self.touches(state).pairs for state in (old, new))
        is_loose = self.obstacles.is_free.any(axis=1)[self.split(np.append(before, after))[0]]
        return self.model.comm.allreduce(bool(is_loose.any() or not np.isin(after, before).all()), op=MPI.LOR)

    def _meetings(self, state: Solution) -> np.ndarray:
        """By obstacle and body: whether there is a force, and whether there is that or no gap."""
        touches, found = self.touches(state), np.zeros((2, len(self.keys), self._bodies))
        which, places = self.split(touches.pairs)
        found[:, which, self._body[places]] = 1
        which, places = np.nonzero(
            (self.gaps(state.u, touches.offsets) < self.touching) & (self.lightness > 0)
        )
        found[1, which, self._body[places]] = 1
        self.model.comm.Allreduce(MPI.IN_PLACE, found)
        return found > 0
