"""The part of the boundary that a load acts on: whole facets, and the parts of those that a limit cuts."""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from elastodyn.fem.clipping import Rule, clipped_rule, lattice
from elastodyn.fem.facets import Facets
from elastodyn.fem.quadrics import Quadrics
from elastodyn.meshes.domain import Condition, Domain
from elastodyn.plumbing.parallel import collectively

# How many points of the whole boundary are tried: at first, and if the condition holds at too few of those.
_SAMPLES, _ENOUGH = (200_000, 4_000_000), 100
_AT_ONCE = 200_000
# A limit that joins two vertices may leave this share of a facet on the wrong side, as an arc does.
_BULGE = 0.25
_BLUNT = np.cos(np.radians(25))


class Patch:
    """`whole` and `cut` are masks of the facets, and `rule` integrates over the cut parts. Collective."""

    def __init__(self, facets: Facets, covers: list["Cover"], named: ArrayLike = ()) -> None:
        self.facets, comm = facets, facets.vectors.comm
        self.whole = np.isin(facets.indices, named)
        self.cut = np.zeros_like(self.whole)
        for cover in covers:
            self.whole |= cover.whole
            self.cut |= cover.cut
        self.cut &= ~self.whole
        self.is_cut: bool = comm.allreduce(bool(self.cut.any()), op=MPI.LOR)

        def test(which: np.ndarray, reference: np.ndarray) -> np.ndarray:
            return np.any([cover.cut[which] & cover.holds(which, reference) for cover in covers], axis=0)

        self.rule = Rule(np.zeros(0, dtype=int), np.zeros((0, facets.dim - 1)), np.zeros(0))
        with collectively(comm):
            if self.cut.any():
                divisions = max(cover.divisions for cover in covers)
                self.rule = clipped_rule(facets.kind, np.flatnonzero(self.cut), test, divisions)
        self.area_vectors = self.rule.weights[:, None] * facets.area_vectors(*self.rule[:2])
        self.area_vectors *= facets.weights(*self.rule[:2])
        self.areas = np.linalg.norm(self.area_vectors, axis=1)
        """What each point of the rule stands for."""
        self.cut_area: float = comm.allreduce(float(self.areas.sum()))


class Cover:
    """The facets that one condition takes `whole`, and those that it `cut`s. Collective."""

    def __init__(self, domain: Domain, facets: Facets, condition: Condition) -> None:
        self._facets, self._comm, self.condition = facets, domain.mesh.comm, condition
        self._tolerance = 1e-6 * domain.size
        self._quadrics: Quadrics | None = None
        taken = np.isin(facets.indices, domain.facets_where(condition))
        self._all = np.arange(len(taken))
        with collectively(self._comm):
            at_vertices = self._test(facets.x)
        self._follow_curves()
        for count in _SAMPLES:
            per_facet = (count / self._total(self._all >= 0)) ** (1 / (facets.dim - 1))
            self.divisions = int(np.clip(per_facet, 4, count**0.5))
            shares = self._shares(points := lattice(facets.kind, self.divisions))
            hits = self._comm.allreduce(shares.sum()) * len(points)
            if hits > _ENOUGH or self._total(taken) or (not hits and self._total(at_vertices)):
                break

        # Between its vertices a curved face, or a coarse polygon, lies off the surface that they meet.
        curved = taken & (facets.is_curved | (not self._total(shares > 0)))
        is_off = curved & (shares < 1)
        if self._quadrics is not None and 2 * self._total(is_off) < self._total(curved):
            is_off &= ~self._quadrics.fits
        self.cut = (shares > 0) & (shares < 1) & ~is_off
        self.cut &= ~self._margins(self.cut * shares, taken, at_vertices)
        self.whole = (shares == 1) | is_off
        if not self._total(self._leaves_mesh_lines(shares)):
            self.whole, self.cut = self.whole | (self.cut & (shares > 0.5)), np.zeros_like(taken)
        is_blind = self._comm.allreduce((1 - shares[is_off]).sum()) > 0.1 * self._total(curved)
        self.is_unresolved = bool(is_blind and self._total(self.cut & facets.is_curved))
        """Whether it ends inside the facets of a surface whose shape between the vertices is unknown."""
        self.is_empty = not self._total(self.whole | self.cut)
        self.follows_vertices = not self._total(self.cut | (self.whole != taken))
        """Whether it takes just the facets at all of whose vertices it holds."""

    def holds(self, which: np.ndarray, reference: np.ndarray) -> np.ndarray:
        x = self._facets.positions(which, reference)
        which = np.broadcast_to(which, x.shape[:-1])
        holds = self._holds_at(which, x)
        if self._quadrics is not None:
            again = ~holds & self._quadrics.fits[which]
            holds[again] = self._holds_at(which[again], self._quadrics.projected(which[again], x[again]))
        return holds

    def _holds_at(self, which: np.ndarray, x: np.ndarray) -> np.ndarray:
        holds = self._test(x)
        if hasattr(self.condition, "formula"):
            # A formula's tolerance is for round-off across the surface, and must not move a limit along it.
            step = self._tolerance * self._facets.normals[which[holds]]
            holds[holds] = self._test(x[holds] + np.multiply.outer([-1, 0, 1], step), sharp=True).any(axis=0)
        return holds

    def _follow_curves(self) -> None:
        """A condition that picks a thin layer round a curved face is tested on the face's true surface."""
        facets = self._facets
        if not self._total(facets.is_curved):
            return
        quadrics = Quadrics(facets)
        which = self._all[quadrics.fits, None]
        x = facets.positions(which, lattice(facets.kind, 4))
        lifted = quadrics.projected(which, x)
        sag = 2 * np.linalg.norm(lifted - x, axis=2).max(axis=1)[:, None, None] * facets.normals[which]
        with collectively(self._comm):
            below, on, above = self._test(lifted + np.multiply.outer([-1, 0, 1], sag))
        if self._total(on & ~(below & above)) >= self._total(on & below & above):
            self._quadrics = quadrics

    def _shares(self, points: np.ndarray) -> np.ndarray:
        with collectively(self._comm):
            batches = np.array_split(self._all, 1 + len(self._all) * len(points) // _AT_ONCE)
            return np.concatenate([self.holds(some[:, None], points).mean(axis=1) for some in batches])

    def _margins(self, shares: np.ndarray, taken: np.ndarray, at_vertices: np.ndarray) -> np.ndarray:
        """The facets that a layer, such as x > 0.99, meets only with its thickness, just round a corner.

        From the corner, the condition then goes on along the other face for twice as far as along the facet.
        """
        facets = self._facets
        # A blunt corner may be part of a curve, where a limit can lie anywhere in a facet.
        is_blunt = np.einsum("fri,fi->fr", facets.neighbours, facets.normals) < _BLUNT
        is_corner = ~facets.is_smooth | (is_blunt & (shares < 0.15)[:, None])
        which, ridges = np.nonzero((shares > 0)[:, None] & is_corner)
        reference = facets.along_ridges(np.linspace(0.002, 0.998, 33))[ridges]
        x = facets.positions(which[:, None], reference)
        own, other = facets.normals[which], facets.neighbours[which, ridges]
        cosines = (own * other).sum(axis=1, keepdims=True)
        away, deep = (
            (cosines * b - a)[:, None] / np.sqrt(np.maximum(1 - cosines**2, 1e-6))[:, None]
            for a, b in ((other, own), (own, other))
        )
        sense = np.sign(((facets.x[which].mean(axis=1) - x[:, 16]) * away[:, 0]).sum(axis=1))
        away, deep = sense[:, None, None] * away, sense[:, None, None] * deep
        heights = abs(((facets.x[which] - x[:, :1]) * away).sum(axis=2)).max(axis=1)
        steps = np.multiply.outer(0.5 ** np.arange(1, 11), heights)[..., None, None]
        x = x + 1e-5 * heights[:, None, None] * away
        # A face that is taken does go on, though perhaps in a curve.
        depths = np.where(facets.beyond(taken)[which, ridges, None, None], steps[-1] / 10, 2 * steps)
        with collectively(self._comm):
            is_layer = (self._test(x + depths * deep) & ~self._test(x + steps * away)).any(axis=0)
            votes = (self._test(x) * np.where(is_layer, 1, -1)).sum(axis=1)
        is_margin = np.bincount(which, votes, len(shares)) > 0
        # A triangle may touch the corner with a vertex alone.
        marks = facets.at_nodes(facets.vertices, is_margin[:, None] * facets.normals)
        is_marked = np.einsum("fvi,fi->fv", marks, facets.normals) > 0.5
        return is_margin | (at_vertices.any(axis=1) & (is_marked | ~at_vertices).all(axis=1))

    def _leaves_mesh_lines(self, shares: np.ndarray) -> np.ndarray:
        """For each cut facet, whether the limit does more there than to bulge between two vertices."""
        facets, shares = self._facets, shares[self.cut]
        if facets.dim == 2:
            return shares > 0
        with collectively(self._comm):
            edges = self.holds(
                self._all[self.cut, None, None], facets.along_ridges(np.linspace(0.01, 0.99, 50))
            )
        is_crossed = (edges.any(axis=2) & ~edges.all(axis=2)).any(axis=1)
        astray = (edges[:, :, 0] != (shares > 0.5)[:, None]).sum(axis=1)
        bulges = (astray > 0) & (np.minimum(shares, 1 - shares) * astray < _BULGE)
        return is_crossed | ~bulges

    def _test(self, x: np.ndarray, **options: bool) -> np.ndarray:
        if not x.size:
            return np.zeros(x.shape[:-1], dtype=bool)
        with np.errstate(all="ignore"):
            return np.array(self.condition(x.reshape(-1, 3).T, **options)).reshape(x.shape[:-1])

    def _total(self, chosen: np.ndarray) -> int:
        return self._comm.allreduce(int(np.count_nonzero(chosen)))
