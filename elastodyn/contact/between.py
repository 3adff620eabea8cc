"""Contact between the bodies' own faces: which node faces which facet, and whether any has passed through."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from elastodyn.contact.search import Hits, Points, relative_moves
from elastodyn.contact.surface import FACETING, WholeSurface
from elastodyn.errors import InputError
from elastodyn.fem.blocks import dots
from elastodyn.mechanics.contacts import Contact as Declared
from elastodyn.meshes.domain import Selector

# The share of a facet by which a node of the coarser side may sink.
_ALLOWANCE = 0.005
# Further from its opposite, a node needs no mortar weights.
_CLOSE = 0.25
# Any direction will do that no mesh is likely to follow.
_SKEW = np.array([1, math.e, math.pi**2])


class Opposites(NamedTuple):
    """Nodes of the whole surface, each with the point that it faces."""

    hits: Hits
    which: np.ndarray
    """Among the contacts."""
    weights: scipy.sparse.csr_array
    sides: np.ndarray
    """1 where the node is on the contact's first side, −1 on its second, and 0 if the two are the same."""


class Between:
    """The declared contacts, and after them a frictionless one of all other faces.

    The nodes of the finer side are held against the other, through mortar weights. Those of the coarser side
    act only once they have sunk a little, as at a corner. So the two sides do not lock each other.
    """

    def __init__(self, surface: WholeSurface, declared: list[Declared], held: np.ndarray) -> None:
        """`held` are this rank's prescribed entries."""
        self.surface, self.contacts = surface, [*declared, Declared(name="faces")]
        everywhere = np.ones(len(surface.facets), dtype=bool)
        self._facets = np.array(
            [
                [self._side(each, on) for on in each.between] if each.between else [everywhere] * 2
                for each in self.contacts
            ]
        )
        """By contact, side and facet; likewise by node."""
        self._nodes = np.array([[~surface.least(~side) for side in sides] for sides in self._facets])
        self._order_bodies()
        marks = surface.model.vectors.zeros()
        marks[held] = 1
        self._is_bonded = surface.shared.of(marks).all(axis=1)[surface.facets].all(axis=1) & ~self._is_rigid
        self._is_bonded_node = surface.least(self._is_bonded)
        self.is_tied, self.is_bilateral = (
            np.array([x.kind in kinds for x in self.contacts]) for kinds in (["tied"], ["tied", "sliding"])
        )
        self._lifts = np.zeros(len(surface.rest))
        """What is added to each node's gaps, since it was a little inside at the start."""
        self._require_no_overlap(declared)
        self._settle_first_gaps()

    def opposites(self, points: Points, count: int) -> Opposites:
        """Those of the first `count` contacts. The surface's faces must be where the points are."""
        hits, which, sides, is_finer = self._sorted(self.search(points))
        allowances = ~is_finer * _ALLOWANCE * self.surface.facet_sizes[hits.facets]
        is_kept = (
            (which < count)
            & ~self.is_tied[which]
            & (~self.is_bilateral[which] | (is_finer & self._is_joined[hits.points]))
        )
        found = self._weighted(points.x, hits, which, sides, is_finer, is_kept, allowances)
        if self._tied is None:
            return found
        joined = (np.concatenate(x) for x in zip(found.hits, self._tied.hits, strict=True))
        weights = scipy.sparse.vstack([found.weights, self._tied.weights], format="csr")
        return Opposites(
            Hits(*joined),
            np.append(found.which, self._tied.which),
            weights,
            np.append(found.sides, self._tied.sides),
        )

    def has_tunnelled(self, before: np.ndarray, after: np.ndarray, k: int) -> bool:
        """In a contact that takes part, whose searches see all of a short way."""
        is_long = (relative_moves(after - before) > self.surface.horizon / 2).any()
        return bool(is_long) and self.crossing(before, after, math.inf, k) is not None

    def crossing(self, before: np.ndarray, after: np.ndarray, depth: float, contact: int) -> int | None:
        """The first node that on its straight way goes this share of a facet behind one, or out of sight."""
        surface, moves = self.surface, relative_moves(after - before)
        count = min(math.ceil((moves / surface.horizon).max()) or 1, 100)
        for k in range(count):
            earlier, x = (before + share / count * (after - before) for share in (k, k + 1))
            surface.move(x, earlier)
            points = surface.points(x, earlier, 0 * moves, np.zeros(len(x), dtype=int))
            points = points._replace(reach=points.reach + (moves + moves.max()) / count)
            if (node := self.sunk(points, depth, contact)) is not None:
                return node
        return None

    def sunk(self, points: Points, depth: float, contact: int, among: np.ndarray | None = None) -> int | None:
        """Likewise after a short way. The surface's faces must be where the points are."""
        surface = self.surface
        hits, which, *_ = self._sorted(self.search(points, among))
        sizes = np.maximum(surface.sizes[hits.points], surface.facet_sizes[hits.facets])
        depths = np.minimum(surface.depths[hits.points], surface.faces.depths[hits.facets])
        is_deep = hits.gaps < -np.minimum(depth * sizes, depths) - abs(self._lifts[hits.points])
        is_deep &= hits.beyond <= np.take(points.slack, hits.points)
        return next(iter(hits.points[is_deep & (which == contact) & ~self.is_bilateral[which]]), None)

    def search(self, points: Points, among: np.ndarray | None = None) -> Hits:
        """For the surface's nodes, or some of them."""
        points = points._replace(lifts=abs(self._lifts))
        if among is None:
            return self.surface.faces.search(points)
        some: list[Any] = [np.take(x, among, 0) if np.ndim(x) else x for x in points]
        hits = self.surface.faces.search(Points(*some))
        return hits._replace(points=among[hits.points])

    def undeclared(self, hits: Hits) -> Hits:
        """Those that no declared contact and no support covers."""
        hits, which, *_ = self._sorted(hits)
        return hits.where(which == len(self.contacts) - 1)

    def bodies_touch(self) -> bool:
        """Whether separate ones do at the start, where no contact is declared."""
        hits, which, *_ = self._at_rest
        is_apart = self.surface.bodies[hits.points] != self.surface.facet_bodies[hits.facets]
        return bool(
            (
                is_apart
                & (which == len(self.contacts) - 1)
                & (hits.gaps < 1e-6 * self.surface.sizes[hits.points])
            ).any()
        )

    def lined(self) -> np.ndarray:
        """This rank's nodes that can never leave a rigid region, if that is the same one for all."""
        surface, (hits, which, *_) = self.surface, self._at_rest
        hits = hits.where(
            self._is_joined[hits.points] & self.is_bilateral[which] & self._is_rigid[hits.facets]
        )
        is_one = len(np.unique(surface.facet_bodies[hits.facets])) == 1
        return surface.shared.nodes[np.isin(surface.shared.places, hits.points) & is_one]

    def _side(self, contact: Declared, on: Selector) -> np.ndarray:
        """The facets of a region, or those on the outside of its cells."""
        model = self.surface.model
        try:
            is_in = np.isin(model.facets.indices, model.domain.facets(on))
        except InputError as error:
            try:
                is_in = np.isin(model.facets.cells, model.domain.cells(on))
            except InputError:
                raise InputError(f"contact {contact.name!r}: {error}") from None
        if not (side := self.surface.of_facets(is_in)).any():
            raise InputError(f"contact {contact.name!r}: {on!r} has no face on the outside of the body")
        return side

    def _order_bodies(self) -> None:
        """For each contact, a rank of each body: the finer ones first. A rigid facet comes after all."""
        surface, model = self.surface, self.surface.model
        self._centres = surface.rest[surface.facets].mean(axis=1) @ _SKEW[: model.dim]
        self._is_rigid = surface.of_facets(np.isin(model.facets.cells, model.rigid_cells))
        self._is_rigid_node = surface.least(self._is_rigid)
        self._ranks = np.zeros((len(self.contacts), surface.body_count))
        order = np.argsort(surface.facet_bodies, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(surface.facet_bodies[order])) + 1)
        for ranks, is_side in zip(self._ranks, self._facets.any(axis=1), strict=True):
            sizes = [np.median(surface.facet_sizes[x[is_side[x]]]) if is_side[x].any() else 1 for x in groups]
            ranks[np.lexsort(([self._centres[x].mean() for x in groups], np.log(sizes).round(2)))] = range(
                len(groups)
            )

    def _sorted(self, hits: Hits) -> tuple[Hits, np.ndarray, np.ndarray, np.ndarray]:
        """For each hit: the contact that it belongs to, its side, and whether its node is on the finer
        one."""
        surface, nodes, facets = self.surface, hits.points, hits.facets
        matches = self._nodes[:, :, nodes] & self._facets[:, ::-1, facets]
        # A contact that names its sides goes before one that does not.
        priority = np.array([2 * bool(x.between) + (x is not self.contacts[-1]) + 1 for x in self.contacts])
        which = (priority[:, None] * matches.any(axis=1)).argmax(axis=0)
        first, second = matches[which, :, np.arange(len(nodes))].T
        own = self._ranks[which, surface.bodies[nodes]] + surface.body_count * self._is_rigid_node[nodes]
        other = self._ranks[which, surface.facet_bodies[facets]] + surface.body_count * self._is_rigid[facets]
        is_before = surface.rest[nodes] @ _SKEW[: surface.model.dim] < self._centres[facets]
        # A support covers the face that it holds, so the body's own bulge meets the support and never that.
        is_covered = (self._is_bonded[facets] | self._is_bonded_node[nodes]) & (which == len(priority) - 1)
        kept = ~(is_covered & (surface.bodies[nodes] == surface.facet_bodies[facets]))
        is_finer = (own < other) | ((own == other) & is_before)
        return hits.where(kept), which[kept], (first * 1 - second)[kept], is_finer[kept]

    def _weighted(
        self,
        x: np.ndarray,
        hits: Hits,
        which: np.ndarray,
        sides: np.ndarray,
        is_finer: np.ndarray,
        is_kept: np.ndarray,
        allowances: np.ndarray,
    ) -> Opposites:
        """The gaps are those that the weights give."""
        surface = self.surface
        is_close = is_kept & is_finer & (hits.gaps < _CLOSE * surface.sizes[hits.points])
        # In a corner the two sides' weights would mix.
        is_close &= ~np.isin(hits.points, hits.points[hits.is_second & is_close])
        # In a crease the sides join within the node's own facets, so the integrals would lack most of those.
        is_close[is_close] = ~surface.adjoin(hits.points[is_close], hits.facets[is_close])
        order = np.flatnonzero(is_kept)[np.argsort(~is_close[is_kept], kind="stable")]
        hits = hits.where(order)
        weights, normals = surface.weights(x, hits, int(is_close.sum()))
        gaps = dots(normals, x[hits.points] - weights @ x) + self._lifts[hits.points] + allowances[order]
        return Opposites(hits._replace(gaps=gaps, normals=normals), which[order], weights, sides[order])

    def _settle_first_gaps(self) -> None:
        surface, rest = self.surface, self.surface.rest
        points = surface.points(rest, rest, 0 * surface.sizes, np.ones(len(rest), dtype=int))
        self._at_rest = hits, which, sides, is_finer = self._sorted(surface.faces.search(points))
        is_near = abs(hits.gaps) <= FACETING * np.maximum(
            surface.sizes[hits.points], surface.facet_sizes[hits.facets]
        )
        is_joined = self.is_bilateral[which] & is_finer & is_near & ~hits.is_second
        if (is_first := is_near & ~hits.is_second).any():
            first = self._weighted(rest, hits, which, sides, is_finer, is_first, 0 * hits.gaps).hits
            is_lifted = (first.gaps < 0) | np.isin(first.points, hits.points[is_joined])
            self._lifts[first.points[is_lifted]] = -first.gaps[is_lifted]
        self._is_joined = np.isin(np.arange(len(rest)), hits.points[is_joined])
        for k in np.setdiff1d(np.flatnonzero(self.is_bilateral), which[is_joined]):
            raise InputError(
                f"the sides of contact {self.contacts[k].name!r} do not meet, so they cannot be "
                f"{self.contacts[k].kind}. They must start within a tenth of a cell of each other"
            )
        self._tied: Opposites | None = None
        if (is_tied := is_joined & self.is_tied[which]).any():
            self._tied = self._weighted(rest, hits, which, sides, is_finer, is_tied, 0 * hits.gaps)

    def _require_no_overlap(self, declared: list[Declared]) -> None:
        """Where bodies do, some node's nearest facet of another body has it behind."""
        surface = self.surface
        if not declared or surface.body_count == 1:
            return
        for body in np.unique(surface.facet_bodies[self._facets[:-1].any(axis=(0, 1))]):
            others = np.flatnonzero(surface.bodies != body)
            x, faces = surface.rest[others], surface.part(surface.facet_bodies == body)
            hits = faces.search(Points(x, x, 0 * x, 2 * surface.horizon[others], math.inf, math.inf), 2)
            sizes = np.maximum(
                surface.sizes[others[hits.points]],
                surface.facet_sizes[surface.facet_bodies == body][hits.facets],
            )
            depths = -hits.gaps * ~hits.is_second * (hits.beyond < 1e-3 * sizes)
            if (depths > FACETING * sizes).any():
                place = ", ".join(
                    f"{y:.4g}" for y in x[hits.points[depths.argmax()]] + surface.model.domain.bounds[0]
                )
                raise InputError(
                    f"two bodies overlap by {depths.max():.3g} or more at ({place}). Draw them apart, and "
                    "bring them together with a displacement"
                )
