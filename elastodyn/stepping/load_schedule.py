"""The steps that the loads call for, so that none of them falls between two steps."""

import math

import numpy as np

from elastodyn.stepping.load_table import LoadSignals

# Steps change gradually round a fast load, by these shares of the distance from it. After it, BDF2 would
# carry the load's trend into a long step. Before it, a short step would turn a long one's volume error
# into a spike of pressure.
_GROWTH, _SHRINKAGE = 0.2, 0.5


class LoadSchedule:
    """In one step, no load may change by more than `change` of its range, or stray far from a straight line.

    A lone change within `instant` is a jump. A step ends just before it, and the next one feels it whole.
    """

    def __init__(self, signals: LoadSignals, end: float, instant: float, change: float) -> None:
        self._change, self._bend, self._snap = change, min(0.01, 0.64 * change**2), 1e-12 * end
        self.end, self.can_be_steered = end, signals.can_be_steered
        self.is_steered = False
        """Whether the user's code may change a load at any step, which long steps would delay."""
        self._times, self._values = np.array([0, end]), np.zeros((0, 2))
        signals.time.horizon = end
        if signals:
            self._times, self._values = signals.tabulate(end)
        times, values = self._times, self._values
        self.drives_supports, self._breakpoints = signals.drives_supports, signals.breakpoints(end)

        changes, widths = abs(np.diff(values)), np.diff(times)
        is_jump = np.zeros(len(widths), dtype=bool)
        for row in changes:
            jumps = _jumps(row, times, instant)
            is_jump[jumps] = True
            _spread(row, jumps, widths, self._snap)
        starts = times[:-1][is_jump & (times[:-1] < end - self._snap)]
        self._starts, self._ends = starts, times[times.searchsorted(starts) + 1]
        self._jumps = np.append(starts[np.diff(starts, prepend=-math.inf) > self._snap], math.inf)
        # Slightly rising, so that it has an inverse.
        self._travel = np.append(0, np.cumsum(changes.max(axis=0, initial=0) + 1e-9 * widths / end))
        steps = self._within_change(times)
        self._leaving = np.minimum.accumulate(steps - _GROWTH * times)
        self._nearing = np.minimum.accumulate((steps + _SHRINKAGE * times)[::-1])[::-1]
        self._reached = np.maximum.accumulate(abs(values - values[:, :1]), axis=1).max(axis=0, initial=0)

    def __bool__(self) -> bool:
        return bool(len(self._values))

    def longest(self, t: float) -> float:
        """The longest step from `t` that follows the loads."""
        if not self:
            return math.inf
        behind = int(self._times.searchsorted(t, side="right")) - 1
        ahead = min(behind + 1, len(self._times) - 1)
        graded = self._leaving[behind] + _GROWTH * t, self._nearing[ahead] - _SHRINKAGE * t
        return float(min(self._within_change(t), *graded))

    def stop(self, t: float, dt: float, stop: float) -> float:
        """Where steps of `dt` should land next: on a jump or corner within two of them, or else on `stop`."""
        if (jump := self.next_jump(t)) <= min(t + 2 * dt, stop):
            stop = jump
        for start in (t, t + dt):
            corner = self._corner(start, min(start + dt, stop), after_jump=start == t and self.jumps_at(t))
            if corner is not None:
                return corner
        return stop

    def jumps_at(self, t: float) -> bool:
        """Whether a step from `t` starts with a jump."""
        return self.next_jump(t - 2 * self._snap) < t + self._snap and self.jump_length(t) > 0

    def jump_length(self, t: float) -> float:
        """How far a step from `t` must reach to pass the last jump that has begun by then."""
        begun = self._starts.searchsorted(t + self._snap)
        return max(float(self._ends[begun - 1]) - t, 0.0) if begun else 0.0

    def next_jump(self, t: float) -> float:
        """The last time before the first jump that lies ahead, or infinity."""
        return float(self._jumps[self._jumps.searchsorted(t + self._snap)])

    def last_breakpoint(self, t: float) -> float:
        """The last time before `t` at which a support's acceleration may jump."""
        count = self._breakpoints.searchsorted(t)
        return float(self._breakpoints[count - 1]) if count else -math.inf

    def growth(self, t: float) -> float:
        """How many times further the loads will go than they have gone by `t`."""
        return float(self._reached[-1] / max(np.interp(t, self._times, self._reached), 1e-300)) or 1.0

    def is_steady(self, start: float, end: float) -> bool:
        """Whether no load changes between two times."""
        return not self.is_steered and np.ptp(np.interp([start, end], self._times, self._travel)) < 1e-8

    def missed_by(self, step: float, *, starts_unloaded: bool) -> float | None:
        """The time of the first pulse whose peak or whose impulse fixed steps would get wrong."""
        times = self._times
        for row in self._values:
            if starts_unloaded:
                row = row / max(np.ptp(np.append(row, 0)), 1)
            if len(missed := _missed(times, row, step, 0.0 if starts_unloaded else row[0])):
                return float(missed.min())
        return None

    def _within_change(self, t: float | np.ndarray) -> np.ndarray:
        reach = np.interp(t, self._times, self._travel) + self._change
        return np.interp(reach, self._travel, self._times, right=np.inf) - t

    def _corner(self, start: float, stop: float, *, after_jump: bool) -> float | None:
        """The point that lies farthest from the straight line over a step, if that is too far."""
        times, margin = self._times, 0.05 * (stop - start)
        first, last = times.searchsorted([start + margin, stop - margin])
        if first >= last or after_jump or self._travel[last] - self._travel[first - 1] < self._bend:
            return None
        early, late = self._at(start), self._at(stop)
        line = early + (late - early) * (times[first:last] - start) / (stop - start)
        distance = abs(self._values[:, first:last] - line).max(axis=0)
        return float(times[first + distance.argmax()]) if distance.max() > self._bend else None

    def _at(self, t: float) -> np.ndarray:
        k = min(int(self._times.searchsorted(t, side="right")), len(self._times) - 1)
        share = (t - self._times[k - 1]) / (self._times[k] - self._times[k - 1])
        return (1 - share) * self._values[:, k - 1 : k] + share * self._values[:, k : k + 1]


def _missed(times: np.ndarray, row: np.ndarray, step: float, first: float) -> np.ndarray:
    """Where samples `step` apart misrepresent a signal of unit range. The sample at t = 0 is `first`."""

    def sample(k: np.ndarray) -> np.ndarray:
        return np.where(k > 0, np.interp(k * step, times, row), first)

    k = np.floor(times / step)
    beyond = np.maximum(
        row - np.maximum(sample(k), sample(k + 1)), np.minimum(sample(k), sample(k + 1)) - row
    )
    found = [times[beyond > max(1 / 3, 0.99 * beyond.max())]]

    # A pulse that the samples do hit may still last too few steps for them to give its impulse.
    integral = np.append(0, np.cumsum(np.diff(times) * (row[:-1] + row[1:]) / 2))

    def impulse(t: np.ndarray) -> np.ndarray:
        last, at = np.maximum(times.searchsorted(t, side="right") - 1, 0), np.interp(t, times, row)
        return np.where(t > 0, integral[last] + (t - times[last]) * (row[last] + at) / 2, first * t)

    k = np.unique(np.concatenate([k, k + 1]))
    for reach in (1, 2, 4):
        steps = k + np.arange(-reach, reach + 1)[:, None]
        # The first step feels its final value throughout.
        window = np.where(steps == 0, (first + sample(np.ones(1))) / 2, sample(steps))
        base, rises = (window[0] + window[-1]) / 2, window[reach] - window[[0, -1]]
        is_pulse = (rises > 1 / 3).all(axis=0) | (rises < -1 / 3).all(axis=0)
        sampled = (window - base).sum(axis=0)
        exact = (impulse((k + reach) * step) - impulse((k - reach) * step)) / step - 2 * reach * base
        found.append(step * k[is_pulse & (abs(sampled - exact) > 0.2 * abs(exact))])
    return np.concatenate(found)


def _jumps(changes: np.ndarray, times: np.ndarray, instant: float) -> np.ndarray:
    """The short intervals over which a signal changes far more than it does just beside them."""
    short = np.flatnonzero((changes > 0.01) & (np.diff(times) <= instant))
    start, stop = times[short], times[short + 1]
    travel, reach = np.append(0, np.cumsum(changes)), 10 * (stop - start)
    around = np.interp(stop + reach, times, travel) - np.interp(start - reach, times, travel)
    return short[around < 1.1 * changes[short]]


def _spread(changes: np.ndarray, jumps: np.ndarray, widths: np.ndarray, snap: float) -> None:
    """Count each jump of a signal over the time since its last, so that a square pulse gets several steps."""
    sizes, changes[jumps] = changes[jumps], 0
    for size, last, stop in zip(sizes, [-1, *jumps], jumps, strict=False):
        span = widths[last + 1 : stop]
        if span.sum() > snap:
            changes[last + 1 : stop] += size * span / span.sum()
