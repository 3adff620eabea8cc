"""The highest natural frequency, which limits the step of every scheme that is not fully implicit."""

import math
from collections.abc import Callable

import numpy as np

from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Vector

Stiffness = Callable[[Vector], Vector]


class Spectrum:
    """Lanczos estimates of the largest eigenvalue ω² of M⁻¹K, each starting from the last one's mode."""

    def __init__(self, system: System) -> None:
        self._system = system
        domain = system.model.domain
        # Weighted so that every node has the same share of the energy, however small its cells.
        noise = system.vectors.noise(domain.bounds[0], domain.size) * np.sqrt(system.inverse_mass.diagonal)
        self._noise = self._normalised(noise)
        self.mode: Vector | None = None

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
        vectors, mass = self._system.vectors, self._system.model.mass
        basis = [self._normalised(vectors.combine((float(with_noise), self._noise), (1, self.mode)))]
        diagonal: list[float] = []
        off_diagonal = [0.0]
        for _ in range(products):
            force = stiffness(basis[-1])
            diagonal.append(vectors.dot(force, basis[-1]))
            self._system.inverse_mass.apply((1, force), out=force)
            before = basis[-2] if len(basis) > 1 else None
            vectors.combine((1, force), (-diagonal[-1], basis[-1]), (-off_diagonal[-1], before), out=force)
            length = math.sqrt(vectors.dot(force, force, mass))
            if not math.isfinite(length):
                return math.nan
            if length <= 1e-8 * abs(diagonal[-1]):
                break
            off_diagonal.append(length)
            basis.append(vectors.combine((1 / length, force), out=force))
        size = len(diagonal)
        values, modes = np.linalg.eigh(np.diag(diagonal) + np.diag(off_diagonal[1:size], -1))
        weights = np.copysign(1, modes[0, -1]) * modes[:, -1]
        self.mode = vectors.combine(*zip(weights.tolist(), basis, strict=False))
        return math.sqrt(max(values[-1], 0))

    def _normalised(self, x: Vector) -> Vector:
        length = math.sqrt(self._system.vectors.dot(x, x, self._system.model.mass))
        return self._system.vectors.combine((1 / (length or 1), x), out=x)


def rest_frequency(system: System) -> float:
    """Roughly ω_max of the undeformed body: the natural scale of time and stiffness."""
    u, p = system.vectors.zeros(), system.scalars.zeros()
    return Spectrum(system).refined(lambda x: system.operators.tangent(u, p, x), 8, with_noise=True)
