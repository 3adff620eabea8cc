"""A scalar field's extremes, mean and percentiles over a region, from its quadrature points."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from elastodyn.loop.requests import Statistic, region_word
from elastodyn.plumbing.exchange import all_rows

_BINS = 1024
_FEW_ENOUGH_TO_SORT = 512


def statistic_columns(request: Statistic) -> tuple[str, list[str]]:
    """The request's name, and its columns in the order of `summarise`."""
    name = request.name or "_".join(filter(None, [request.field, region_word(request.on)]))
    percentiles = [f"p{np.format_float_positional(float(p), trim='-')}" for p in request.percentiles]
    return name, [f"{name}_{kind}".replace(".", "_") for kind in ("max", "min", "mean", *percentiles)]


def summarise(
    comm: MPI.Comm, values: np.ndarray, weights: np.ndarray, percentiles: Sequence[float]
) -> list[float]:
    """The largest value on any rank, the least, the weighted mean and the percentiles.

    They are all NaN if any value is not finite, and all zero if there is no value.
    """
    low, high, count = _span(comm, values)
    totals = np.array([weights.sum(), weights @ values])
    comm.Allreduce(MPI.IN_PLACE, totals)
    if not count or not math.isfinite(totals[1] + high - low):
        return [math.nan if count else 0.0] * (3 + len(percentiles))
    # The margin keeps the order of summation from deciding where a share falls exactly between two values.
    shares = [totals[0] * (percentile / 100 - 1e-10) for percentile in percentiles]
    found = [_reaching(comm, values, weights, share, (low, high, count)) for share in shares]
    return [high, low, float(totals[1] / totals[0]), *found]


def _reaching(
    comm: MPI.Comm, values: np.ndarray, weights: np.ndarray, share: float, span: tuple[float, float, int]
) -> float:
    """The least value such that those up to it weigh `share`. Histograms narrow it down, to save a sort."""
    low, high, count = span
    while count > _FEW_ENOUGH_TO_SORT and low < high:
        scaled = values - low
        scaled /= high - low
        scaled *= _BINS
        bins = scaled.astype(np.intp)
        histogram = np.bincount(bins, weights, _BINS + 1).astype(float)
        comm.Allreduce(MPI.IN_PLACE, histogram)
        below = np.cumsum(histogram)
        chosen = min(int(np.searchsorted(below, share)), _BINS)
        share -= below[chosen - 1] if chosen else 0
        inside = np.flatnonzero(bins == chosen)
        values, weights = values[inside], weights[inside]
        low, high, count = _span(comm, values)
    if low == high:
        return low
    values, weights = all_rows(comm, np.column_stack([values, weights])).T
    order = np.argsort(values)
    return float(values[order[min(int(np.searchsorted(np.cumsum(weights[order]), share)), count - 1)]])


def _span(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float, int]:
    """The least value, the largest, and how many there are."""
    mine = np.array([values.min(initial=np.inf), values.max(initial=-np.inf), len(values)])
    everyone = np.empty((comm.size, 3))
    comm.Allgather(mine, everyone)
    return float(everyone[:, 0].min()), float(everyone[:, 1].max()), int(everyone[:, 2].sum())
