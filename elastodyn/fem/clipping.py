"""Quadrature on the parts of facets where a condition holds. The condition is only ever asked yes or no."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import basix
import numpy as np

Test = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Whether the condition holds, from facets and reference coordinates that broadcast against each other."""

_BISECTIONS = 36
# Triangles are halved until the limit strays from its chord by less than this share of the chord.
_STRAIGHT = 5e-4
_MOST_HALVINGS, _MOST_TRIANGLES = 32, 2000
_FACETS_AT_ONCE = 200


class Rule(NamedTuple):
    """For each quadrature point: its facet, its reference coordinates, and its weight in those."""

    which: np.ndarray
    reference: np.ndarray
    weights: np.ndarray


def lattice(kind: basix.CellType, divisions: int) -> np.ndarray:
    """Evenly spread reference points, which stay a thousandth clear of the facet's rim."""
    points = basix.create_lattice(kind, divisions, basix.LatticeType.equispaced, True)
    return points + 2e-3 * (basix.geometry(kind).mean(axis=0) - points)


def clipped_rule(kind: basix.CellType, which: np.ndarray, test: Test, divisions: int) -> Rule:
    """It finds every part that holds a point of the `lattice` with these divisions."""
    dim = basix.geometry(kind).shape[1]
    rules = [Rule(which[:0], np.zeros((0, dim)), np.zeros(0))]
    points = lattice(kind, divisions * -(-(2048 if dim == 1 else 48) // divisions))
    for start in range(0, len(which), _FACETS_AT_ONCE):
        some = which[start : start + _FACETS_AT_ONCE]
        if dim == 1:
            rules.append(_on_simplices(*_intervals(some, test, points), degree=23))
            continue
        for owners, triangles in _triangles(kind, some, test, points):
            is_large = _sizes(triangles) > 1e-3
            rules += [
                _on_simplices(owners[chosen], triangles[chosen], degree)
                for chosen, degree in ((is_large, 6), (~is_large, 2))
            ]
    rule = Rule(*map(np.concatenate, zip(*rules, strict=True)))
    # A load's formula may have no value beyond its limit, which a chord can overstep by a hair.
    kept = (rule.weights > 1e-16) & test(rule.which, rule.reference)
    return Rule(*(each[kept] for each in rule))


def _intervals(which: np.ndarray, test: Test, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points = np.vstack([[1e-10], np.sort(points, axis=0), [1 - 1e-10]])
    changes = np.diff(test(which[:, None], points), axis=1, prepend=False, append=False)
    rows, places = np.nonzero(changes)
    points = np.vstack([[0], points, [1]])
    before, after = points[places], points[places + 1]
    was_inside = np.arange(len(rows)) % 2 == 1
    limits = before + _crossing(test, which[rows], before, after, was_inside)[:, None] * (after - before)
    return which[rows[::2]], limits.reshape(-1, 2, 1)


def _triangles(
    kind: basix.CellType, which: np.ndarray, test: Test, points: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Triangles that tile the parts, with their facets.

    Each is cut along the chord between the limit's crossings of its sides, or halved if a sample disagrees.
    A sample keeps its barycentric coordinates in the triangle that is its `home`.
    """
    halves = np.array([[[1.0, 0], [0, 1], [0, 0]], [[0, 1], [1, 0], [1, 1]]])[: len(basix.geometry(kind)) - 2]
    owners, triangles = np.repeat(which, len(halves)), np.tile(halves, (len(which), 1, 1))
    is_far = points.sum(axis=1) > 1
    near = np.where(is_far[:, None], 1 - points, points)
    samples = np.tile(np.column_stack([near, 1 - near.sum(axis=1)]), (len(which), 1))
    home = (len(halves) * np.arange(len(which))[:, None] + is_far).ravel()
    truth = test(which[:, None], points).ravel()
    fresh = lattice(basix.CellType.triangle, 4)
    fresh = np.column_stack([fresh, 1 - fresh.sum(axis=1)])
    for halvings in range(_MOST_HALVINGS + 1):
        rows = np.arange(len(owners))
        samples = np.vstack([samples, np.tile(fresh, (len(rows), 1))])
        home = np.append(home, np.repeat(rows, len(fresh)))
        truth = np.append(truth, test(owners[:, None], fresh @ triangles))

        # The limit parts the tip from the other two vertices, at the fractions p and q of the way to them.
        holds = test(owners[:, None], triangles + 1e-10 * (triangles.mean(axis=1, keepdims=True) - triangles))
        order = ((holds != (holds.sum(axis=1, keepdims=True) > 1)).argmax(axis=1)[:, None] + np.arange(3)) % 3
        tip, a, b = triangles[rows[:, None], order].swapaxes(0, 1)
        has_tip, is_cut = holds[rows, order[:, 0]], holds.any(axis=1) & ~holds.all(axis=1)
        p, q = fractions = np.ones((2, len(rows)))
        fractions[:, is_cut] = _crossing(
            test, owners[is_cut], tip[is_cut], np.stack([a, b])[:, is_cut], has_tip[is_cut]
        )
        start, end = tip + p[:, None] * (a - tip), tip + q[:, None] * (b - tip)

        to_a, to_b = np.take_along_axis(samples, order[home, 1:], axis=1).T
        beyond = (to_a * q[home] + to_b * p[home] - (p * q)[home]) / np.hypot(p, q)[home]
        is_clear = ~is_cut[home] | (abs(beyond) > 4 * _STRAIGHT)
        is_rough = np.bincount(home, is_clear & (truth != (has_tip[home] == (beyond < 0))), len(rows)) > 0
        chord = (end - start)[:, None]
        beside = start[:, None] + np.array([[0.3], [0.3], [0.7], [0.7]]) * chord
        beside = test(owners[:, None], beside + _STRAIGHT * chord[..., ::-1] * ([[1, -1], [-1, 1]] * 2))
        is_rough |= (
            is_cut & (beside[:, ::2] == beside[:, 1::2]).any(axis=1) & (abs(chord).max(axis=(1, 2)) > 1e-6)
        )
        is_rough &= (halvings < _MOST_HALVINGS) & (np.bincount(owners)[owners] < _MOST_TRIANGLES)

        for corners, is_inside in (
            ((tip, start, end), has_tip),
            ((start, a, b), is_cut & ~has_tip),
            ((start, b, end), is_cut & ~has_tip),
        ):
            yield owners[is_inside & ~is_rough], np.stack(corners, axis=1)[is_inside & ~is_rough]
        if not is_rough.any():
            return

        # Newest-vertex bisection keeps the triangles' shape.
        a, b, c = triangles[is_rough].swapaxes(0, 1)
        triangles = np.stack([c, a, (a + b) / 2, b, c, (a + b) / 2], axis=1).reshape(-1, 3, 2)
        owners, kept = np.repeat(owners[is_rough], 2), is_rough[home]
        (a, b, c), truth = samples[kept].T, truth[kept]
        samples = np.where(a < b, [b - a, c, 2 * a], [c, a - b, 2 * b]).T
        home = 2 * (np.cumsum(is_rough) - 1)[home[kept]] + (a < b)


def _crossing(
    test: Test, which: np.ndarray, start: np.ndarray, end: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """The fraction of the way from `start` to `end` at which the test stops giving the answer `first`."""
    fraction = np.full(end.shape[:-1], 0.5)
    for step in 0.25 * 0.5 ** np.arange(_BISECTIONS):
        fraction += np.where(test(which, start + fraction[..., None] * (end - start)) == first, step, -step)
    return fraction


def _sizes(simplices: np.ndarray) -> np.ndarray:
    return abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1]))


def _on_simplices(owners: np.ndarray, simplices: np.ndarray, degree: int) -> Rule:
    dim = simplices.shape[2]
    points, weights = basix.make_quadrature(
        [basix.CellType.interval, basix.CellType.triangle][dim - 1], degree
    )
    return Rule(
        np.repeat(owners, len(weights)),
        (simplices[:, :1] + points @ (simplices[:, 1:] - simplices[:, :1])).reshape(-1, dim),
        np.outer(_sizes(simplices), weights).ravel(),
    )
