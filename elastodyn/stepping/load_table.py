"""A table of the loads over a run, fine enough to show their shortest pulses, corners and jumps."""

from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.fem import programs
from elastodyn.fem.model import Model
from elastodyn.fem.programs import Program
from elastodyn.fem.watch import users_values
from elastodyn.mechanics.motions import ANGULAR, LINEAR, least_scales
from elastodyn.terms.given import given_values

_SAMPLES = 12
_GRID = 1024
_MOST_TIMES = 20_000
# A motion with more is a noisy record, which the steps may smooth.
_MOST_BREAKPOINTS = 50


class LoadSignals:
    """Each given value that follows time, at a few sample points of the body's bounding box."""

    def __init__(self, model: Model) -> None:
        self.time = model.time
        givens = [given for given in given_values(model) if given.entities]
        # The active stress holds the fibres, but they belong to the material.
        axes = [scalar for given in givens if given.kind == "fibre" for scalar in given.scalars]
        fibres = {value for scalar in axes for value in users_values(model, scalar)}
        self.can_be_steered = any(
            (given.is_load and value not in fibres) or isinstance(value, ufl.Constant)
            for given in givens
            for scalar in given.scalars
            for value in users_values(model, scalar)
        )
        """Whether there is a Constant, or a Function in a load, which its owner may change unannounced."""
        moving = [
            (given, scalar) for given in givens for scalar in given.scalars if model.time.drives(scalar)
        ]
        self._programs = [programs.program_of(scalar, self._leaf) for _, scalar in moving]
        self._kinds, self._size = np.array([given.kind for given, _ in moving]), model.domain.size
        self._drives = [
            (given.kind, program)
            for (given, _), program in zip(moving, self._programs, strict=True)
            if given.part in ("supports", "obstacles")
        ]
        # Even a steady rate of turning accelerates a support.
        self.drives_supports = bool(self._drives) or any(x.kind.startswith("motion.") for x in givens)
        lower, upper = model.domain.bounds
        self._points = lower + (upper - lower) * np.random.default_rng(0).uniform(size=(_SAMPLES, model.dim))

    def __bool__(self) -> bool:
        return bool(self._programs)

    def tabulate(self, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Times, and for each signal that changes a row of values, scaled to a range of one or less.

        Straight lines through them are within 0.5% of the signals, except across jumps.
        """
        curves = [entry[1:] for program in self._programs for entry in program if entry[0] == "curve"]
        times = np.unique(np.concatenate([np.linspace(0, end, _GRID + 1), *(_rows(end, *x) for x in curves)]))
        times = programs.with_switches(self._programs, self._points, times, _MOST_TIMES // 4)
        least = self._least_ranges(times)
        while len(times) < 2 * _MOST_TIMES:
            middles = (times[:-1] + times[1:]) / 2
            values = self._scaled(np.concatenate([times, middles]), least)
            ends, between = values[:, : len(times)], values[:, len(times) :]
            bend = abs(between - (ends[:, :-1] + ends[:, 1:]) / 2).max(axis=0, initial=0)
            is_coarse = (bend > 0.005) & (np.diff(times) > 1e-12 * end)
            if not is_coarse.any():
                break
            times = np.union1d(times, middles[is_coarse])
        return times, self._scaled(times, least)

    def breakpoints(self, end: float) -> np.ndarray:
        """Where a support's acceleration may jump: a formula's switches, and a velocity's corners."""
        grid, found = np.linspace(0, end, _GRID + 1), [np.zeros(0)]
        for kind, program in self._drives:
            switches = programs.with_switches([program], self._points[:1], grid, 8 * _MOST_BREAKPOINTS)
            curves = [entry[1:] for entry in program if entry[0] == "curve" and kind.endswith("velocity")]
            times = np.concatenate([np.setdiff1d(switches, grid), *(_corners(*curve) for curve in curves)])
            if len(times) <= 2 * _MOST_BREAKPOINTS:
                found.append(times)
        return np.unique(np.concatenate(found))

    def _least_ranges(self, times: np.ndarray) -> np.ndarray:
        """By program. A motion's channels are judged together, since some may hold only a sensor's noise."""
        vectors = [
            np.flatnonzero(np.isin(self._kinds, [f"motion.{x}" for x in keys])) for keys in (ANGULAR, LINEAR)
        ]
        orders = [1 + (f"motion.{keys[0]}" not in self._kinds) for keys in (ANGULAR, LINEAR)]
        rates = [
            np.nan_to_num(
                [0 * times, *(self._uniform(self._programs[k], times) for k in some)], posinf=0, neginf=0
            )
            for some in vectors
        ]
        scales = least_scales(times, [abs(rate).max(axis=0) for rate in rates], orders, self._size)
        least = np.zeros(len(self._programs))
        for some, rate, scale in zip(vectors, rates, scales, strict=True):
            least[some] = max(np.ptp(rate, axis=1).max(), scale)
        return least

    def _uniform(self, program: Program, times: np.ndarray) -> np.ndarray:
        return programs.tabulated(program, self._points[:1], times)[:, 0]

    def _scaled(self, times: np.ndarray, least_ranges: np.ndarray) -> np.ndarray:
        rows = [np.zeros((0, len(times)))]
        for program, least in zip(self._programs, least_ranges, strict=True):
            points = self._points if programs.varies_in_space(program) else self._points[:1]
            rows.append(_changing(programs.tabulated(program, points, times).T, least))
            if not len(rows[-1]):
                # The load misses every sample, so its factors in time alone must speak for it.
                factors = [program[: place + 1] for place in _uniform_factors(program)]
                rows += [_changing(programs.tabulated(each, points[:1], times).T) for each in factors]
        return np.vstack(rows)

    def _leaf(self, node: Expr, index: tuple[int, ...]) -> list[Any]:
        return programs.known_leaf(self.time, node, index) or ["field", 1 + sum(index), 0.5]


def _rows(end: float, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A curve's times; of a very long one, those of the highest and lowest values in each stretch."""
    inside = (times > 0) & (times < end)
    times, values = times[inside], values[inside]
    if len(times) <= _MOST_TIMES:
        return times
    width = 2 * len(times) // _MOST_TIMES + 1
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    starts = width * np.arange(len(stretches))
    return times[np.concatenate([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])]


def _corners(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where a curve's slope changes by over a twentieth of its steepest."""
    slopes = np.pad(np.diff(values) / np.diff(times), 1)
    return times[abs(np.diff(slopes)) > 0.05 * abs(slopes).max()]


def _uniform_factors(program: Program) -> set[int]:
    """The places of the largest parts that vary in time but not in space."""
    varying: set[int] = set()
    uniform: set[int] = set()
    moving: set[int] = set()
    for place, (name, *operands) in enumerate(program):
        if name in ("t", "curve") or (name not in ("number", "x", "field") and moving.intersection(operands)):
            moving.add(place)
        if name in ("x", "field"):
            varying.add(place)
        elif name not in ("number", "t", "curve") and varying.intersection(operands):
            varying.add(place)
            uniform.update(set(operands) - varying)
    return uniform & moving


def _changing(values: np.ndarray, least: float = 0.0) -> np.ndarray:
    """The rows that change by more than round-off, each over its own range or `least`, if that is more."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    ranges = np.ptp(values, axis=1, keepdims=True)
    changes = (ranges > 1e-10 * abs(values).max(initial=0)).ravel()
    return values[changes] / np.maximum(ranges[changes], least)
