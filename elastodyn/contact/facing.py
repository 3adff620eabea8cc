"""What each node faces, where that takes a search. Between two searches it faces a plane."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from elastodyn.contact.between import Between
from elastodyn.contact.faceted import Faceted
from elastodyn.contact.obstacles import Obstacles
from elastodyn.contact.search import Hits, Points, relative_moves
from elastodyn.contact.surface import WholeSurface
from elastodyn.fem.blocks import dots
from elastodyn.fem.vectors import Vector
from elastodyn.state import ContactState, Facing

# Two gaps below this share of a facet are both closed, so that neither is clearly the nearer.
_CORNERED = 0.05
# Of a facet. A right-angled corner between two nodes goes less deep.
_CUT = 0.4
# The share of a facet that a node may move between searches if it is near nothing.
_LEEWAY = 0.15


class _Found(NamedTuple):
    slots: np.ndarray
    hits: Hits
    constants: np.ndarray
    weights: scipy.sparse.csr_array
    sides: np.ndarray


class Searcher:
    """`slots` has two for each counterpart that is faceted, or is made of the bodies' own faces."""

    def __init__(
        self, surface: WholeSurface, obstacles: Obstacles, between: Between | None, slots: np.ndarray
    ) -> None:
        self._surface, self._obstacles, self._between, self._slots = surface, obstacles, between, slots
        self.faceted = {k: Faceted(surface, *x.facets) for k, x in enumerate(obstacles.given) if x.facets}

    def facing(
        self, u: Vector, at: ContactState, earlier: tuple[Vector, ContactState], contacts: int, reach: float
    ) -> Facing:
        """For the obstacles and so many contacts.

        The nodes have come from `earlier`, and look `reach` times as far.
        """
        surface, shared, found = self._surface, self._surface.shared, list[_Found]()
        x, before = surface.positions(u), surface.positions(earlier[0])
        presses = (
            shared.whole(np.isin(np.arange(len(shared.nodes)), at.pairs % max(len(shared.nodes), 1))) * 1
        )
        for k, faceted in self.faceted.items():
            now, then = self._obstacles.in_frame(k, x, at), self._obstacles.in_frame(k, before, earlier[1])
            points = surface.points(now, then, np.linalg.norm(now - then, axis=1), presses)
            hits = faceted.search(points._replace(reach=reach * points.reach))
            hits = hits._replace(normals=hits.normals @ self._obstacles.turn(k, at.angles).T)
            moves = (x - surface.rest)[hits.points] - self._obstacles.carried(
                np.full(len(hits.points), k), x[hits.points] - at.offsets[k], at.offsets, at.angles
            )
            none = scipy.sparse.csr_array((len(moves), len(x)))
            found.append(
                _Found(
                    self._slots[k, self._turns(hits)],
                    hits,
                    hits.gaps - dots(hits.normals, moves),
                    none,
                    np.ones(len(moves)),
                )
            )
        if self._between and contacts:
            surface.move(x, before)
            moves = relative_moves(x - before)
            points = surface.points(x, before, moves + moves.max(), presses)
            hits, which, weights, sides = self._between.opposites(
                points._replace(reach=reach * points.reach), contacts
            )
            moves = (x - surface.rest)[hits.points] - weights @ (x - surface.rest)
            constants = (hits.gaps - dots(hits.normals, moves)) * ~self._between.is_tied[which]
            slots = self._slots[len(self._obstacles.given) + which, self._turns(hits)]
            found.append(_Found(slots, hits, constants, weights, sides))
        return self._local(found, x, at)

    def cutting(self, u: Vector, at: ContactState) -> list[int]:
        """The faceted obstacles that have a vertex deep inside the body."""
        surface, found = self._surface, []
        for k, faceted in self.faceted.items():
            surface.faces.move(x := self._obstacles.in_frame(k, surface.positions(u), at), x)
            corners = faceted.vertices
            hits = surface.faces.search(
                Points(corners, corners, 0 * corners, 3 * surface.sizes.max(), np.inf, np.inf), 2
            )
            depths = -hits.gaps * (hits.beyond < 0.1 * abs(hits.gaps)) * ~hits.is_second
            found += [k] * bool((depths > _CUT * surface.facet_sizes[hits.facets] + faceted.overlap).any())
        return found

    def _turns(self, hits: Hits) -> np.ndarray:
        """Which of its two slots each hit takes.

        In a corner that must not depend on which gap is the less.
        """
        turns, order = hits.is_second * 1, np.lexsort((hits.is_second, hits.points))
        is_twin = (np.diff(hits.points[order]) == 0) & hits.is_second[order[1:]]
        first, second = order[:-1][is_twin], order[1:][is_twin]
        skew = (hits.normals[first] - hits.normals[second]) @ np.array([1, 2.7, 7.3])[: hits.normals.shape[1]]
        swaps = (hits.gaps[second] < _CORNERED * self._surface.sizes[hits.points[second]]) & (skew > 0)
        turns[first[swaps]], turns[second[swaps]] = 1, 0
        return turns

    def _local(self, found: list[_Found], x: np.ndarray, at: ContactState) -> Facing:
        shared = self._surface.shared
        places = np.full(len(x), -1)
        places[shared.places] = np.arange(len(shared.nodes))
        points, normals = (
            np.concatenate([getattr(each.hits, name) for each in found]) for name in ("points", "normals")
        )
        slots, constants, sides = (
            np.concatenate([getattr(each, name) for each in found])
            for name in ("slots", "constants", "sides")
        )
        weights = scipy.sparse.vstack(
            [*(each.weights for each in found), scipy.sparse.csr_array((1, len(x)))], format="csr"
        )
        weights.eliminate_zeros()
        rows, is_mine = np.full((self._slots.max() + 1, len(shared.nodes)), -1), places[points] >= 0
        rows[slots[is_mine], places[points[is_mine]]] = np.flatnonzero(is_mine)
        far = 1e3 * self._surface.model.domain.size
        normals, constants = np.vstack([normals, np.eye(x.shape[1])[-1]]), np.append(constants, far)
        leeway = _LEEWAY * self._surface.sizes
        for each in found:
            nodes, is_faced = each.hits.points, np.diff(each.weights.indptr) > 0
            room = each.hits.gaps / 4
            np.minimum.at(leeway, nodes, room)
            np.minimum.at(leeway, self._surface.facets[each.hits.facets[is_faced]], room[is_faced, None])
        return Facing(
            rows.ravel(),
            normals,
            constants,
            weights if weights.nnz else None,
            np.append(sides, 0),
            x,
            at.offsets,
            at.angles,
            leeway,
        )

    def moves(self, u: Vector, at: ContactState, facing: Facing) -> np.ndarray:
        """How far each node has come since a search, relative to what it may face."""
        x, then = self._surface.positions(u), at._replace(offsets=facing.offsets, angles=facing.angles)
        moves = relative_moves(x - facing.positions)
        for k in self.faceted:
            change = self._obstacles.in_frame(k, x, at) - self._obstacles.in_frame(k, facing.positions, then)
            turn = abs(at.angles[k] - then.angles[k]) * self._surface.sizes
            moves = np.maximum(moves, np.sqrt(dots(change, change)) + turn)
        return moves
