"""Integrals of given values over time. They have a grid of their own, so the solver's steps play no part."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from elastodyn.errors import InputError
from elastodyn.fem import programs
from elastodyn.fem.programs import Program
from elastodyn.mechanics.values import Time

MOST_PIECES = 10**6
_GRID = 1024
_AT_ONCE = 10**4
# As shares of the run's length: a piece's error over the largest value, and the shortest piece.
_TOLERANCE, _SHORTEST = 1e-14, 1e-13


def _rules() -> tuple[np.ndarray, ...]:
    """Gauss's and Lobatto's rules of degree 9 on [0, 1], each as points and weights."""
    points, weights = legendre.leggauss(5)
    fifth = legendre.Legendre.basis(5)
    closed = np.concatenate([[-1], fifth.deriv().roots().real, [1]])
    return (points + 1) / 2, weights / 2, (closed + 1) / 2, 1 / (30 * fifth(closed) ** 2)


GAUSS_POINTS, GAUSS_WEIGHTS, _LOBATTO_POINTS, _LOBATTO_WEIGHTS = _rules()
_SHARES = np.concatenate([GAUSS_POINTS, _LOBATTO_POINTS])[:, None]


class Pieces(NamedTuple):
    """Spans of time over which a value is smooth at a point, and its integrals over them."""

    starts: np.ndarray
    points: np.ndarray
    integrals: np.ndarray


def further_knots(time: Time, formulas: Sequence[Program], start: float, t: float) -> np.ndarray:
    """An even grid and the curves' corners, from `start` to the end of the run, or else to beyond `t`."""
    stop = time.horizon if t <= time.horizon else 1.25 * t
    corners = [entry[1] for program in formulas for entry in program if entry[0] == "curve"]
    return np.unique(np.concatenate([np.linspace(start, stop, _GRID + 1), *corners]).clip(start, stop))


def too_fast(name: str) -> InputError:
    return InputError(f"{name} varies too fast to be integrated. Check its units, or shorten the run")


class Integrand:
    """A program at some points, over a run of length `span`."""

    def __init__(self, name: str, program: Program, points: np.ndarray, span: float) -> None:
        self._name, self._program, self._points, self._span = name, program, points, span
        self._switches = programs.switch_places(program)
        # Spaced by the golden ratio, the times cannot all fall on the zeros of a periodic value.
        times = span * (np.arange(1, 17) * 0.6180339887 % 1)
        self._size = _largest(programs.evaluate(program, points, times)[-1])

    def over(self, knots: np.ndarray) -> np.ndarray:
        """The integral from the first knot to the last, at each point."""
        total = np.zeros(len(self._points))
        for pieces in self.pieces(knots):
            total += np.bincount(pieces.points, pieces.integrals, len(total))
        return total

    def pieces(self, knots: np.ndarray) -> Iterator[Pieces]:
        """The spans between the knots, halved at each point until they are smooth there."""
        count = len(self._points)
        stride = max(1, _AT_ONCE // max(count, 1))
        for first in range(0, len(knots) - 1, stride):
            some = knots[first : first + stride + 1]
            starts, stops = np.repeat(some[:-1], count), np.repeat(some[1:], count)
            points = np.tile(np.arange(count), len(some) - 1)
            most = max(MOST_PIECES // 4, 8 * len(points))
            while len(points):
                integrals, is_rough = self._examine(starts, stops, points)
                yield Pieces(starts[~is_rough], points[~is_rough], integrals[~is_rough])
                starts, stops, points = starts[is_rough], stops[is_rough], np.tile(points[is_rough], 2)
                middles = (starts + stops) / 2
                starts, stops = np.append(starts, middles), np.append(middles, stops)
                if len(points) > most:
                    raise too_fast(self._name)

    def _examine(self, starts: np.ndarray, stops: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each piece's integral, which is NaN unless all its values are finite, and whether to halve it."""
        times = starts * (1 - _SHARES) + stops * _SHARES
        values = programs.evaluate(self._program, self._points[points], times)
        lengths, (inner, closed) = stops - starts, np.split(values[-1], [len(GAUSS_POINTS)])
        with np.errstate(all="ignore"):
            integrals = lengths * (GAUSS_WEIGHTS @ inner)
            errors = abs(integrals - lengths * (_LOBATTO_WEIGHTS @ closed))
        is_finite = np.isfinite(errors)
        is_rough = is_finite & (errors > _TOLERANCE * self._span * max(self._size, _largest(values[-1])))
        if self._switches:
            sides = programs.sides(self._program, self._switches, values)
            is_rough |= (sides != sides[:, :1]).any(axis=(0, 1))
        return np.where(is_finite, integrals, np.nan), is_rough & (lengths > _SHORTEST * self._span)


class RunningIntegral:
    """A program's integral from time zero, at many points. It keeps only its value at one knot."""

    def __init__(self, name: str, time: Time, program: Program, points: np.ndarray) -> None:
        self._name, self._time, self._program = name, time, program
        self._points = points if programs.varies_in_space(program) else points[:1]
        self._knots, self._knot, self._total = np.zeros(1), 0, np.zeros(len(self._points))

    def at(self, t: float) -> np.ndarray:
        """The value at each point, or one for them all."""
        if t <= 0:
            return np.zeros(len(self._points))
        if t > self._knots[-1]:
            further = further_knots(self._time, [self._program], self._knots[-1], t)
            self._knots = np.append(self._knots, further[1:])
            self._integrand = Integrand(self._name, self._program, self._points, further[-1])
        knot = int(self._knots.searchsorted(t)) - 1
        if knot != self._knot:
            first, last = sorted([knot, self._knot])
            change = self._integrand.over(self._knots[first : last + 1])
            self._knot, self._total = knot, self._total + np.sign(knot - self._knot) * change
        return self._total + self._integrand.over(np.array([self._knots[knot], t]))


def _largest(values: np.ndarray) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0))
