"""The watch for faces that meet where no contact is declared."""

import math

import numpy as np

from elastodyn.contact.between import Between
from elastodyn.contact.search import Hits, Points, relative_moves
from elastodyn.fem.vectors import Vector

# The cosine of 30°. Two such turns leave a right-angled notch open.
_TURN = 0.866
# The share of a facet by which faces must cross.
_CROSSED = 0.002


class MeetingWatch:
    """It searches only once a gap may have closed, or a facet has turned enough to face others.

    As in Verlet's method, a search of the whole surface lists the nodes that are within a facet of another.
    A crease then makes it look at these alone, until the surface has moved by half a facet.
    """

    def __init__(self, between: Between) -> None:
        self._between, self._surface = between, (surface := between.surface)
        self._skin = surface.horizon / 2
        nodes = surface.rest[surface.facets]
        self._radii = np.linalg.norm(nodes - nodes[:, -1:], axis=2).max(axis=1)
        self._listed = np.zeros(0, dtype=int)
        self._of_all = self._of_listed = surface.rest, np.zeros(len(surface.rest))
        """Where the nodes were at the last search, and how far they may move from there."""

    def first_meeting(self, old: Vector, new: Vector) -> np.ndarray | None:
        """Where faces begin to cross in a step, in the undeformed body."""
        surface, after = self._surface, self._surface.positions(new)
        is_list_valid = surface.faces.is_within(after, *self._of_all, _TURN)
        if is_list_valid and (not len(self._listed) or surface.faces.is_within(after, *self._of_listed)):
            return None
        surface.move(after, before := surface.positions(old))
        points = surface.points(after, before, 0 * self._skin, np.zeros(len(after), dtype=int))
        lookout = self._skin if is_list_valid else surface.horizon
        hits = self._near(points._replace(reach=2 * lookout, slack=math.inf), is_list_valid)
        if (node := self._crossing(points, hits)) is not None:
            return surface.rest[node] + surface.model.domain.bounds[0]

        hits, allowed = self._between.undeclared(hits), lookout.copy()
        clearances = np.maximum(np.hypot(hits.gaps, hits.beyond) / 2, _CROSSED * surface.sizes[hits.points])
        np.minimum.at(
            allowed, np.column_stack([hits.points, surface.facets[hits.facets]]), clearances[:, None]
        )
        if not is_list_valid:
            self._of_all = after, np.maximum(allowed, self._skin)
            self._listed = np.flatnonzero(allowed < self._skin)
        self._of_listed = after, np.where(allowed < self._skin, allowed, np.inf)
        return None

    def _near(self, points: Points, is_list_valid: bool) -> Hits:
        if is_list_valid:
            return self._between.search(points, self._listed)
        # Most facets face nothing, which their middles show.
        facets, reach = self._surface.facets, np.array(points.reach)
        reach[facets[:, -1]] += self._radii
        hits = self._between.search(points._replace(reach=reach), facets[:, -1])
        if not len(hits.points):
            return hits
        is_suspect = np.isin(facets[:, -1], hits.points)
        is_suspect[hits.facets] = True
        return self._between.search(points, np.unique(facets[is_suspect]))

    def _crossing(self, points: Points, hits: Hits) -> int | None:
        moves, last = relative_moves(points.x - points.earlier), len(self._between.contacts) - 1
        if (moves >= self._surface.horizon).any():
            return self._between.crossing(points.earlier, points.x, _CROSSED, last)
        # After a short step, a node that has crossed a face is still near it.
        passed = moves + moves.max()
        is_near = np.maximum(hits.gaps, hits.beyond - self._surface.sizes[hits.points]) <= passed[hits.points]
        if not len(nodes := np.unique(hits.points[is_near])):
            return None
        return self._between.sunk(points._replace(reach=points.reach + passed), _CROSSED, last, nodes)
