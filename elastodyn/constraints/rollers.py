"""Displacements that are prescribed along the undeformed normal."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from elastodyn.fem.blocks import Blocks, diagonals, dots, outers, products, sums_by, with_eigenvalues
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import NodeValues
from elastodyn.fem.surface import Surface
from elastodyn.mechanics.loads import Roller, reaction_names
from elastodyn.mechanics.values import can_change

# Facets that meet at a smaller angle are one smooth face: within a roller, and from one roller to another.
_SMOOTH, _SMOOTH_ACROSS = math.cos(math.radians(35)), math.cos(math.radians(20))
# A normal holds nothing more if the square of its angle to the directions that are held already is less.
_PARALLEL = 1e-6


class Rollers:
    """Each smooth face through a node gives it one condition n · u = g, so a node on an edge has two.

    n is along ∫φ N dA, with which sliding keeps the volume. Prescribed components come first. Where two
    rollers share a facet, the later one holds.
    """

    def __init__(self, model: Model, prescribed: np.ndarray) -> None:
        self._model, dim, boundaries = model, model.dim, model.problem.boundaries
        named = [
            x for x in zip(reaction_names(boundaries), boundaries, strict=True) if isinstance(x[1], Roller)
        ]
        self.names = [name for name, _ in named]
        self.given: list[Roller] = [roller for _, roller in named if isinstance(roller, Roller)]
        self.expressions = [
            model.time.bind(f"the normal_displacement on {roller.on!r}", roller.normal_displacement)
            for roller in self.given
        ]
        nodes, self._normals, self._shares = _conditions(model, self.given)
        self.nodes, self._places = np.unique(nodes, return_inverse=True)

        is_free = ~np.isin(model.vectors.expand(self.nodes), prescribed).reshape(-1, dim)
        self._free_normals = self._normals * is_free[self._places]
        values, axes = np.linalg.eigh(self._by_node(outers(self._free_normals, self._free_normals)))
        is_held = values > _PARALLEL
        self._inverses = with_eigenvalues(axes, is_held / np.maximum(values, _PARALLEL))
        self.slides = Blocks(self.nodes, diagonals(is_free * 1.0) - with_eigenvalues(axes, is_held * 1.0))
        """The projectors onto the directions that are left free."""

        self._own = [
            np.searchsorted(self.nodes, blocks.nodes[blocks.nodes < model.vectors.owned // dim])
            for blocks in self.resistances()
        ]
        self._evaluators = [
            NodeValues(model, value, nodes[share > 0])
            for value, share in zip(self.expressions, self._shares.T, strict=True)
        ]
        self.is_steady = not any(map(can_change, self.expressions))
        self._values = self._evaluate()

    def at(self, t: float) -> np.ndarray:
        """g for each condition. Leaves the model's time at `t`."""
        time = self._model.time
        time.move_to(t)
        return float(time.load_factor.value) * (self._values if self.is_steady else self._evaluate())

    def retract(self, u: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The nearest displacements of `nodes` that meet the conditions, with no prescribed one changed."""
        misses = values - dots(self._normals, u[self._places])
        return u + products(self._inverses, self._by_node(misses[:, None] * self._free_normals))

    def forces(self, reaction: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each roller: its name, the places of its own nodes in `nodes`, and its part of a force."""
        sizes = dots(self._free_normals, products(self._inverses, reaction)[self._places])
        forces = (self._by_node((share * sizes)[:, None] * self._normals) for share in self._shares.T)
        return zip(self.names, self._own, forces, strict=True)

    def resistances(self) -> list[Blocks]:
        """For each roller, Σ n ⊗ n at its nodes."""
        squares = outers(self._normals, self._normals)
        return [
            Blocks.merged(self.nodes[self._places[share > 0]], squares[share > 0]) for share in self._shares.T
        ]

    def _by_node(self, values: np.ndarray) -> np.ndarray:
        return sums_by(self._places, values, len(self.nodes))

    def _evaluate(self) -> np.ndarray:
        values = np.zeros(len(self._normals))
        for share, evaluate in zip(self._shares.T, self._evaluators, strict=True):
            values[share > 0] += share[share > 0] * evaluate().ravel()
        self._model.require_finite("a normal_displacement", values)
        return values


def _conditions(model: Model, rollers: list[Roller]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The node and the unit normal of each condition, and the share that each roller has in it."""
    nodes, owners, vectors = _facet_shares(model, rollers)
    sizes = np.linalg.norm(vectors, axis=1)
    count, faces = _smooth_faces(nodes, owners, vectors / sizes[:, None])
    normals = sums_by(faces, vectors, count)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    normals[abs(normals) < 1e-12] = 0
    shares = sums_by(faces, sizes[:, None] * (owners[:, None] == np.arange(len(rollers))), count)
    of_faces = np.zeros(count, dtype=np.int64)
    of_faces[faces] = nodes
    return of_faces, normals, shares / shares.sum(axis=1, keepdims=True)


def _facet_shares(model: Model, rollers: list[Roller]) -> list[np.ndarray]:
    """For each facet of any rank and each of its nodes that this rank has: the node, roller and ∫φ N dA."""
    records, taken = [], np.zeros(0, dtype=np.int32)
    for index, roller in reversed(list(enumerate(rollers))):
        facets = np.setdiff1d(model.domain.facets(roller.on), taken)
        surface, taken = Surface(model, facets), np.union1d(taken, facets)
        nodes = surface.nodes.ravel()
        # A node on the axis has no area, and so takes its normal from the mesh's own.
        is_axial = model.section.on_axis(model.vectors.coordinates[surface.nodes])[..., None]
        shares = np.where(is_axial, surface.shares(of_mesh=True)[1], surface.shares()[1])
        records.append((nodes, np.full(len(nodes), index), shares.reshape(-1, model.dim)))
    return model.vectors.around(*map(np.concatenate, zip(*records, strict=True)))


def _smooth_faces(nodes: np.ndarray, owners: np.ndarray, normals: np.ndarray) -> tuple[int, np.ndarray]:
    """Group the facets around each node, wherever one leads to the next by a small angle."""
    size = len(nodes)
    incidence = scipy.sparse.csr_array(
        (np.ones(size), (np.arange(size), nodes)), (size, nodes.max(initial=0) + 1)
    )
    a, b = (incidence @ incidence.T).nonzero()
    joins = dots(normals[a], normals[b]) > np.where(owners[a] == owners[b], _SMOOTH, _SMOOTH_ACROSS)
    graph = scipy.sparse.csr_array((np.ones(joins.sum()), (a[joins], b[joins])), (size, size))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)
