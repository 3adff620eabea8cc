"""Least squares from several starts, among the stable materials."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
from scipy.optimize import least_squares

from elastodyn.errors import RunError
from elastodyn.fitting.constants import Constants
from elastodyn.fitting.experiments import Experiment, stepped
from elastodyn.specimens.specimen import STEP, Specimen
from elastodyn.specimens.stability import STRETCHED, least_stiffness

_DRAWS, _STARTS = 300, 5
# The least stiffness that the search aims for, over the data's modulus.
_MARGIN = 2e-3


class Misfit:
    """The weighted differences from the data. `weights` has an array for each experiment."""

    def __init__(self, experiments: Sequence[Experiment], weights: Sequence[np.ndarray]) -> None:
        self._experiments, self._weights = experiments, np.concatenate(weights)
        self._measured = np.concatenate([each.measured.values.ravel() for each in experiments])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._weights * (
            np.concatenate([each.predict(x) for each in self._experiments]) - self._measured
        )

    def slopes(self, x: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        among = np.arange(len(x)) if among is None else among
        return self._weights[:, None] * np.nan_to_num(
            np.vstack([each.slopes(x, among) for each in self._experiments])
        )

    def cost(self, x: np.ndarray) -> float:
        return float(np.nan_to_num(np.sum(self(x) ** 2), nan=np.inf, posinf=np.inf))


class Instability:
    """How far a material is from stable in each standard mode, between two stretches."""

    def __init__(
        self, constants: Constants, specimen: Specimen, ends: tuple[float, float], modulus: float
    ) -> None:
        self._constants, self._specimen, self._modulus = constants, specimen, modulus
        self._paths = [(mode, np.geomspace(1, end, 40)) for mode in STRETCHED for end in ends]

    def holds(self, x: np.ndarray) -> bool:
        return bool((self._least(x[None] + 0j).real <= 0).any())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.arcsinh(self._least(x[None] + 0j)[0].real) - _MARGIN, 0)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        least = self._least(stepped(x, np.arange(len(x))))
        return np.nan_to_num((least.real < _MARGIN) * least.imag / STEP / np.hypot(1, least.real)).T

    def _least(self, sets: np.ndarray) -> np.ndarray:
        inputs = self._constants.inputs(sets)
        least = np.hstack([least_stiffness(self._specimen, *path, inputs) for path in self._paths])
        return np.where(np.isfinite(least), least / self._modulus, 1)


def descend(
    misfit: Misfit,
    constants: Constants,
    x: np.ndarray,
    tolerance: float,
    most: int,
    instability: Instability | None = None,
) -> np.ndarray:
    """A local minimum. If that is unstable, a rising penalty on the `instability` moves it."""
    options = {
        "bounds": (constants.lower, constants.upper),
        "x_scale": "jac",
        "ftol": tolerance,
        "xtol": tolerance,
    }
    options |= {"gtol": 1e-3 * tolerance, "max_nfev": most}
    x = least_squares(misfit, x, misfit.slopes, **options).x
    for weight in (0.3, 10, 300, 1e4):
        if instability is None or not instability.holds(x):
            break
        x = least_squares(
            lambda x, w=weight: np.append(misfit(x), w * instability(x)),
            x,
            lambda x, w=weight: np.vstack([misfit.slopes(x), w * instability.slopes(x)]),
            **options,
        ).x
    return x


def draws(misfit: Misfit, constants: Constants) -> list[np.ndarray]:
    """Random constants, each set with the moduli that suit it, best first. The seed is fixed."""
    random, moduli, found = np.random.default_rng(0), np.flatnonzero(constants.is_modulus), []
    for x in (constants.drawn(random) for _ in range(_STARTS if constants.is_modulus.all() else _DRAWS)):
        if np.isfinite(residual := misfit(x)).all():
            found.append((misfit.cost(x), x))
            if (
                len(moduli)
                and np.isfinite(sizes := np.linalg.norm(slopes := misfit.slopes(x, moduli), axis=0)).all()
            ):
                sizes, better = np.where(sizes, sizes, 1), x.copy()
                better[moduli] -= np.linalg.lstsq(slopes / sizes, residual, rcond=1e-10)[0] / sizes
                # A modulus that starts from zero would hide the constants of its term.
                better = np.where(better > constants.lower, better, 1e-3 * x).clip(
                    constants.lower, constants.upper
                )
                found[-1] = min(found[-1], (misfit.cost(better), better), key=lambda entry: entry[0])
    return [x for cost, x in sorted(found, key=lambda entry: entry[0]) if cost < np.inf]


def best_minimum(
    misfit: Misfit,
    constants: Constants,
    drawn: list[np.ndarray],
    instability: Instability | None,
    is_wild: Callable[[np.ndarray], bool],
) -> np.ndarray:
    """A stable one, and one that is not wild unless that would double the error."""
    starts = drawn[:_STARTS] + [constants.guess] * bool(
        constants.is_guessed and misfit.cost(constants.guess) < np.inf
    )
    if not starts:
        raise RunError(
            "the material locks or fails in these tests with every start that was tried. Give first guesses"
        )

    def rank(x: np.ndarray) -> tuple[bool, float]:
        return bool(instability and instability.holds(x)), misfit.cost(x) * (4 if is_wild(x) else 1)

    minima = sorted((descend(misfit, constants, x, 1e-6, 100) for x in starts), key=misfit.cost)
    if rank(minima[0]) == (False, misfit.cost(minima[0])):
        return minima[0]
    more = list(islice((x for x in drawn[_STARTS:] if not (is_wild(x) or rank(x)[0])), _STARTS))
    return min(
        [descend(misfit, constants, x, 1e-5, 60, instability) for x in minima[:3] + more] + minima + more,
        key=rank,
    )
