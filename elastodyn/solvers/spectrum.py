"""The highest natural frequency, which limits the step of every scheme that is not fully implicit."""

import math
from collections.abc import Callable

import numpy as np

from elastodyn.operators.system import System
from elastodyn.operators.vectors import Vector

Stiffness = Callable[[Vector], Vector]


class Spectrum:
    """Lanczos estimates of the largest eigenvalue ω² of M⁻¹K, each starting from the last one's mode."""

    def __init__(self, system: System) -> None:
        self._system = system
        domain = system.model.domain
        # Weighted so that every node has the same share of the energy, however small its cells.
        noise = system.vectors.noise(domain.bounds[0], domain.size) * np.sqrt(system.inverse_mass)
        self._noise = self._normalised(noise)
        self.mode: Vector | None = None

    def frequency(self, stiffness: Stiffness) -> float:
        """ω_max: zero if nothing is free to move, and NaN if the stiffness is not finite."""
        vectors, mass = self._system.vectors, self._system.model.mass
        # Fresh noise lets a mode from elsewhere in the body overtake the last one.
        basis = [self._normalised(vectors.combine((1, self._noise), (1, self.mode)))]
        diagonal: list[float] = []
        off_diagonal = [0.0]
        for _ in range(24 if self.mode is None else 8):
            force = stiffness(basis[-1])
            diagonal.append(vectors.dot(force, basis[-1]))
            vectors.combine((1, force), scale=self._system.inverse_mass, out=force)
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
        return x / length if length else x


def rest_frequency(system: System) -> float:
    """ω_max of the undeformed body's shear waves: the natural scale of time and stiffness."""
    u, p = system.vectors.zeros(), system.scalars.zeros()
    return Spectrum(system).frequency(lambda x: system.operators.tangent(u, p, x))
