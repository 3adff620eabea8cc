"""Sums of powers of eigenvalues, in a form that can be differentiated twice everywhere.

Single eigenvalues have no derivative where they coincide, but their power sums do. Near three equal
eigenvalues the sum is a series in the invariants. Elsewhere one eigenvalue is well separated, and the
other two enter only through their mean and squared gap. Both sides of every conditional stay finite,
because differentiation may multiply the unused side by zero.
"""

import math
from collections.abc import Sequence
from itertools import permutations

import ufl
from ufl.algorithms import expand_indices
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

# Series replace closed forms where eigenvalues lie within this fraction of their mean.
_CLOSE = 2e-3
_TERMS = 8


def stretch_sums(F: Expr, exponents: Sequence[float]) -> list[Expr]:
    """λ₁ᵃ + λ₂ᵃ + λ₃ᵃ, for each exponent a. The diagonal F of a test specimen needs no eigenvalues."""
    shears = (expand_indices(apply_algebra_lowering(F[index])) for index in permutations(range(3), 2))
    if all(isinstance(shear, ufl.classes.Zero) for shear in shears):
        return [sum(F[i, i] ** a for i in range(3)) for a in exponents]
    return power_sums(ufl.dot(F.T, F), [a / 2 for a in exponents])


def power_sums(C: Expr, exponents: Sequence[float]) -> list[Expr]:
    """tr Cᵃ of a symmetric positive definite 3×3 tensor, for each exponent a."""
    mean = ufl.tr(C) / 3
    deviator = C / mean - ufl.Identity(3)
    j2, j3 = ufl.inner(deviator, deviator) / 2, ufl.det(deviator)

    # tr of the deviator's powers, by Newton's identities.
    traces = [3, 0, 2 * j2]
    for k in range(3, _TERMS):
        traces.append(j2 * traces[k - 2] + j3 * traces[k - 3])

    all_close = ufl.lt(j2, _CLOSE**2)
    j2_apart = ufl.conditional(all_close, _CLOSE**2, j2)
    lone = _lone_root(j2_apart, j3)
    centre = 1 - lone / 2
    gap_squared = (j2_apart - 0.75 * lone * lone) / (centre * centre)

    pair_close = ufl.lt(gap_squared, _CLOSE**2)
    gap = ufl.sqrt(ufl.conditional(pair_close, _CLOSE**2, gap_squared))
    sums = []
    for a in exponents:
        series = sum(_binomial(a, k) * trace for k, trace in enumerate(traces))
        pair_series = 0
        for k in range(_TERMS - 2, -1, -2):
            pair_series = 2 * _binomial(a, k) + gap_squared * pair_series
        pair = ufl.conditional(pair_close, pair_series, (1 + gap) ** a + (1 - gap) ** a)
        sums.append(mean**a * ufl.conditional(all_close, series, (1 + lone) ** a + centre**a * pair))
    return sums


def _binomial(a: float, k: int) -> float:
    # SciPy's is NaN at negative whole numbers.
    return math.prod((a - i) / (i + 1) for i in range(k))


def _lone_root(j2: Expr, j3: Expr) -> Expr:
    """The root of x³ − j2 x − j3 that is largest in magnitude, which is always simple."""
    radius = ufl.conditional(ufl.lt(j3, 0), -1, 1) * ufl.sqrt(4 * j2 / 3)
    r = 4 * j3 / radius**3
    # cos(acos(r)/3) solves 4c³ − 3c = r, but acos has no derivative at r = 1. Newton's method has.
    c = 0.866094 + r * (0.165221 + r * (-0.040631 + r * 0.009374))
    for _ in range(3):
        c = (8 * c**3 + r) / (12 * c**2 - 3)
    return radius * c
