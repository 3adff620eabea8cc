"""The cylinders, spheres and other quadric surfaces that curved facets stand for."""

import numpy as np

from elastodyn.fem.blocks import dots, outers, sums_by, with_eigenvalues
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.fem.facets import Facets

# How far the vertices of a face may lie from its quadric, as a share of its size.
_MISFIT = 1e-4


class Quadrics:
    """Fits q(x) = (x, 1)ᵀ Q (x, 1) = 0 to the vertices of each smooth, curved face. Collective."""

    def __init__(self, facets: Facets) -> None:
        curved, comm = np.flatnonzero(facets.is_curved), facets.vectors.comm
        faces, count = connected_pieces(
            (facets.vectors, np.where(facets.is_smooth, facets.ridges, -1)[curved])
        )

        def means(values: np.ndarray) -> np.ndarray:
            """By face, of values by facet and vertex."""
            sums = comm.allreduce(sums_by(faces, values.mean(axis=1), count))
            return (sums.T / sizes).T

        x, sizes = facets.x[curved], comm.allreduce(np.bincount(faces, minlength=count))
        self._centres = means(x)
        self._radii = np.sqrt(means(((x - self._centres[faces, None]) ** 2).sum(axis=2)))
        y, (i, j) = self._scaled(faces[:, None], x), np.triu_indices(4)
        n = np.pad(facets.normals[curved, None], ((0, 0), (0, 0), (0, 1)))
        terms, slopes = y[..., i] * y[..., j], means(y[..., i] * n[..., j] + n[..., i] * y[..., j])
        gram = means(terms[..., None] * terms[..., None, :])
        # Where the vertices leave a choice, the surface is round in the directions in which N turns.
        values, axes = np.linalg.eigh(means(n[..., :3, None] * n[..., None, :3]))
        turning = np.pad(with_eigenvalues(axes, 1.0 * (values > 1e-6)), ((0, 0), (0, 1), (0, 1)))
        ball = turning[:, i, j] * np.where(i == j, 1, 2)
        unround = np.diag(1.0 * (j < 3)) - outers(ball, ball) / dots(ball, ball)[:, None, None]
        # The least q² for a mean ∇q·N of 1.
        fit = np.linalg.solve(gram + 1e-9 * unround + 1e-15 * np.eye(10), slopes[..., None])[..., 0]
        fit /= (fit * slopes).sum(axis=1, keepdims=True)
        halves = np.zeros((count, 4, 4))
        halves[:, i, j] = fit / 2
        self._matrices = halves + halves.swapaxes(1, 2)
        self._faces, self.fits = np.zeros(len(facets.indices), dtype=int), facets.is_curved.copy()
        self._faces[curved] = faces
        self.fits[curved] = np.einsum("fa,fab,fb->f", fit, gram, fit)[faces] < _MISFIT**2
        """Whether each facet has a quadric."""

    def projected(self, which: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Points of facets that have a quadric, moved onto it."""
        y = self._scaled(faces := self._faces[which], x)
        matrices = self._matrices[faces]
        gradient = 2 * np.einsum("...ij,...j->...i", matrices, y)
        value, gradient = (gradient * y).sum(axis=-1) / 2, gradient[..., :3]
        # Along the gradient, q is a parabola. Two planes are a quadric too, with no gradient where they meet.
        slope = (gradient**2).sum(axis=-1) + 1e-12
        bend = np.einsum("...i,...ij,...j->...", gradient, matrices[..., :3, :3], gradient)
        step = 2 * value / (slope + np.sqrt(np.maximum(slope**2 - 4 * bend * value, 0)))
        return x - (step * self._radii[faces])[..., None] * gradient

    def _scaled(self, faces: np.ndarray, x: np.ndarray) -> np.ndarray:
        y = (x - self._centres[faces]) / self._radii[faces][..., None]
        return np.concatenate([y, np.ones_like(y[..., :1])], axis=-1)
