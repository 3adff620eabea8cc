"""The highest natural frequency, which limits the step of every scheme that is not fully implicit."""

import math
from collections.abc import Callable

import numpy as np

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.fem.vectors import Layout, Vector
from elastodyn.system.system import System

Stiffness = Callable[[Vector], Vector]


class Spectrum:
    """Lanczos estimates of the largest eigenvalue ω² of M⁻¹K, each starting from the last one's mode.

    M includes any inertia that mass scaling adds.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self.mode: Vector | None = None
        self.use(system.inverse_mass)

    def use(self, inverse: InverseMass) -> None:
        """Measure against another inertia from now on."""
        system, domain = self._system, self._system.model.domain
        self._W, self.mode = inverse, None
        masses = system.vectors.combine(
            (1, system.model.mass), (1, inverse.added.diagonal if inverse.added else None)
        )
        # Weighted so that every node has the same share of the energy, however small its cells.
        noise = system.allowed(system.vectors.noise(domain.bounds[0], domain.size) / np.sqrt(masses))
        self._noise = self._normalised(noise)[0]

    def frequency(self, stiffness: Stiffness) -> float:
        """ω_max: zero if nothing is free to move, and NaN if the stiffness is not finite."""
        if self.mode is not None:
            return self.refined(stiffness, 8, with_noise=True)
        # Restarting costs a few more products than one long run, but a third of the memory.
        if math.isnan(self.refined(stiffness, 10, with_noise=True)):
            return math.nan
        self.refined(stiffness, 10, with_noise=False)
        return self.refined(stiffness, 10, with_noise=False)

    def refined(self, stiffness: Stiffness, products: int, *, with_noise: bool) -> float:
        """One Lanczos run. Fresh noise lets a mode from elsewhere in the body overtake the last one."""
        vectors = self._system.vectors
        start, momentum = self._normalised(vectors.combine((float(with_noise), self._noise), (1, self.mode)))
        basis: list[Vector] = []
        square, weights = lanczos(vectors, stiffness, self._W, start, momentum, products, basis)
        if math.isnan(square):
            return math.nan
        self.mode = vectors.combine(*zip(weights, basis, strict=True))
        return math.sqrt(max(square, 0))

    def _normalised(self, x: Vector) -> tuple[Vector, Vector]:
        """x at unit length, and M times that."""
        vectors, added = self._system.vectors, self._W.added
        momentum = vectors.combine((1, x), scale=self._system.model.mass)
        if added is not None:
            momentum += added.multiply(x)
        scale = 1 / (math.sqrt(vectors.dot(x, momentum)) or 1)
        return vectors.combine((scale, x), out=x), vectors.combine((scale, momentum), out=momentum)


def lanczos(
    vectors: Layout,
    stiffness: Stiffness,
    inverse: InverseMass,
    x: Vector,
    momentum: Vector,
    products: int,
    basis: list[Vector] | None = None,
) -> tuple[float, list[float]]:
    """The largest Ritz value of W K, or NaN, and its mode's weights in the `basis`, which is filled if given.

    The start has x = W `momentum` and x · `momentum` = 1.
    """
    diagonal: list[float] = []
    off_diagonal, earlier = [0.0], None
    for _ in range(products):
        if basis is not None:
            basis.append(x)
        force = stiffness(x)
        diagonal.append(vectors.dot(force, x))
        vectors.combine((1, force), (-diagonal[-1], momentum), (-off_diagonal[-1], earlier), out=force)
        x = inverse.apply((1, force))
        length = math.sqrt(abs(vectors.dot(force, x)))
        if not math.isfinite(length):
            return math.nan, []
        if length <= 1e-8 * abs(diagonal[-1]):
            break
        off_diagonal.append(length)
        vectors.combine((1 / length, x), out=x)
        earlier, momentum = momentum, vectors.combine((1 / length, force), out=force)
    values, modes = np.linalg.eigh(np.diag(diagonal) + np.diag(off_diagonal[1 : len(diagonal)], -1))
    return float(values[-1]), (np.copysign(1, modes[0, -1]) * modes[:, -1]).tolist()


def rest_frequency(system: System) -> float:
    """Roughly ω_max of the undeformed body: the natural scale of time and stiffness."""
    u, p = system.vectors.zeros(), system.scalars.zeros()
    return Spectrum(system).refined(lambda x: system.operators.tangent(u, p, x), 8, with_noise=True)
