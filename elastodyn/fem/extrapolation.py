"""Polynomials through values in time: a guess from the recent ones, and rates from the first."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from mpi4py import MPI

from elastodyn.fem.vectors import Layout, Vector

FITTED = 7
"""From so many values on, the guess is fitted. With fewer it is a cubic at most."""

# At equal steps, the magnitudes of the weights in all terms add up to 63.
_WILD = 200
# From the weights of backward differences to those of the values. It is its own inverse.
_DIFFERENCES = np.array([[1, 1, 1], [0, -1, -2], [0, 0, 1]])


def extrapolate(layout: Layout, values: Sequence[tuple[float, Vector]], t: float) -> Vector:
    """Newton's series through (time, vector) pairs, newest first. Collective."""
    # Equal steps then have equal times, and share their tables.
    times = tuple(round((time - t) / (t - values[0][0] or 1), 9) for time, _ in values)
    vectors = [x for _, x in values]
    # Over very uneven steps the higher terms are wild, and the solver's error grows with the guess's.
    is_fitted = len(values) >= FITTED and abs(_newton_terms(times[1:], times[0])).sum() < _WILD
    is_fitted = is_fitted and abs(_newton_terms(times[:-1], 0)).sum() < _WILD
    weights = _fitted(layout, times, vectors) if is_fitted else _newton_terms(times[:4], 0).sum(axis=0)
    return layout.combine(*zip(weights.tolist(), vectors, strict=False))


def starting_rates(at: Callable[[float], np.ndarray], instant: float) -> tuple[np.ndarray, np.ndarray]:
    """The first two derivatives of a function at zero, from a cubic through its first `instant`."""
    h = instant / 4
    values = np.array([at(k * h) for k in (3, 2, 1, 0)])[::-1]
    first, second, third = (np.diff(values, order, axis=0)[0] for order in (1, 2, 3))
    return (first - second / 2 + third / 3) / h, (second - third) / h**2


def _fitted(layout: Layout, times: tuple[float, ...], vectors: list[Vector]) -> np.ndarray:
    """The terms beyond the parabola follow fast waves, but magnify the solver's error. So each gets the
    factor that would have given the best guess of the newest value, by least squares."""
    earlier = _newton_terms(times[1:], times[0])
    rows = np.zeros((len(times) - 3, len(times)))
    rows[0, 0], rows[0, 1:], rows[1:, 1:] = 1, -earlier.sum(axis=0), earlier[3:]
    # The differences come first, since products of the values themselves would lose them to round-off.
    terms = rows @ np.array([x[: layout.owned] for x in vectors])
    layout.comm.Allreduce(MPI.IN_PLACE, products := terms[1:] @ terms.T)
    ridge = np.diag(1e-10 * products.diagonal(1) + 1e-200)
    factors = _stable(1 + np.linalg.solve(products[:, 1:] + ridge, products[:, 0]))
    return np.array([1, 1, 1, *factors]) @ _newton_terms(times[:-1], 0)


def _stable(factors: np.ndarray) -> np.ndarray:
    """They predict the third difference from its last three values. If that recurrence could grow, so would
    any mode that the solver cannot see. So its roots are kept within the unit circle."""
    companion = np.eye(3, k=-1)
    companion[0] = _DIFFERENCES @ factors
    roots = np.linalg.eigvals(companion)
    a, b, c = (roots / np.maximum(abs(roots), 1)).tolist()
    return _DIFFERENCES @ np.real([a + b + c, -(a * b + b * c + c * a), a * b * c])


@lru_cache(maxsize=4)
def _newton_terms(times: tuple[float, ...], t: float) -> np.ndarray:
    """Row j has the values' weights in term j: the divided difference of order j, times Π (t − tᵢ)."""
    gaps = np.eye(len(times)) - np.subtract.outer(times, times)
    factors = np.ones((len(times), 1))
    factors[1:, 0] = np.subtract(t, times[:-1])
    return np.tri(len(times)) * np.cumprod(factors / gaps, axis=0)
