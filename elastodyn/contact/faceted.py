"""An obstacle that is a surface of triangles, or a polygon."""

import math

import numpy as np

from elastodyn.contact.search import Faces, Hits, Points
from elastodyn.contact.surface import WholeSurface

# The coefficients of 1, t and s among the monomials, for each corner of a segment and of a triangle.
_LINEAR: dict[int, dict[int, tuple[int, ...]]] = {
    2: {0: (1, 0), 3: (-1, 1)},
    3: {0: (1, 0, 0), 1: (-1, 0, 1), 3: (-1, 1, 0)},
}


class Faceted:
    """`corners` is by facet, corner and axis.

    Points are given in the frame in which the obstacle stands still.
    """

    def __init__(self, surface: WholeSurface, corners: np.ndarray, is_closed: bool) -> None:
        self._surface, dim = surface, surface.model.dim
        self.vertices = corners.reshape(-1, dim) - surface.model.domain.bounds[0]
        basis, nodes = np.zeros((9, dim)), np.arange(len(self.vertices)).reshape(-1, dim)
        basis[list(_LINEAR[dim])] = list(_LINEAR[dim].values())
        self._faces = Faces(surface.model.comm, self.vertices, nodes, basis, np.ones(len(nodes)))
        if not is_closed and np.nansum(np.sign(self.distances(surface.rest))) < 0:
            self._faces = Faces(surface.model.comm, self.vertices, nodes, basis, -np.ones(len(nodes)))
        self.overlap = -np.nanmin(np.append(self.distances(surface.rest), 0))

    def distances(self, x: np.ndarray) -> np.ndarray:
        """They are negative inside, and NaN beyond the rim of an open surface or behind a sharp edge."""
        hits = self._faces.search(Points(x, x, 0 * x, math.inf, math.inf, math.inf), 2)
        hits = hits.where(~hits.is_second)
        is_sure = (hits.gaps >= 0) | (hits.beyond <= 0.4 * abs(hits.gaps))
        return np.where(is_sure, np.copysign(np.hypot(hits.gaps, hits.beyond), hits.gaps), np.nan)

    def search(self, points: Points) -> Hits:
        return self._faces.search(
            points._replace(reach=points.reach + self.overlap, lifts=self.overlap, nodes=-1)
        )

    def is_crossed(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Whether a node on its straight way goes further behind a facet than a search would look."""
        moves = np.linalg.norm(after - before, axis=1)
        count = min(math.ceil((moves / self._surface.horizon).max()), 100)
        for k in range(count if count > 1 else 0):
            earlier, x = (before + share / count * (after - before) for share in (k, k + 1))
            hits = self.search(self._surface.points(x, earlier, moves / count, np.zeros(len(x), dtype=int)))
            if (hits.gaps < -self._surface.depths[hits.points] - self.overlap).any():
                return True
        return False
