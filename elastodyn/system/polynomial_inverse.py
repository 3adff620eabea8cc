"""W with the viscosity's stabilisation B, by a few products with B and no factor."""

import math
from collections.abc import Callable

import numpy as np

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.lumped import LumpedMatrix
from elastodyn.fem.model import Model
from elastodyn.fem.rows import Rows
from elastodyn.fem.vectors import Summand, Vector

# The polynomial falls short of the inverse by at most this share.
_SHORTFALL = 0.3
# A step in contact adds up changes from different polynomials, so these must agree more closely.
_SHORTFALL_IN_CONTACT = 0.03


class MatrixFreeInertia(AddedInertia):
    """A + B, with the `weights` of both. `stiffest` bounds the eigenvalues of B against M + A."""

    def __init__(
        self,
        model: Model,
        weights: Vector,
        scaling: AddedInertia | None,
        stabiliser: Callable[..., Vector],
        stiffest: float,
        degree: int,
    ) -> None:
        super().__init__(model, weights)
        self.scaling, self.stabiliser, self.stiffest, self.degree = scaling, stabiliser, stiffest, degree

    def multiply(self, x: Vector) -> Vector:
        return self.stabiliser(x, self.scaling and self.scaling.multiply(x))


class PolynomialInverse(InverseMass):
    """q(I + W₀B) W₀, where W₀ is the `inner` inverse, with all that acts on the body but B.

    q(x) is at most 1/x, so this is the exact inverse for a larger B, which stabilises no less. And q(1) = 1,
    so smooth motions and the momentum are left alone. It is Chebyshev's iteration, scaled down to do both.
    """

    is_diagonal = False
    added: MatrixFreeInertia

    def __init__(self, inner: InverseMass, added: MatrixFreeInertia) -> None:
        super().__init__(inner.vectors, inner.diagonal)
        self._inner, self.added = inner, added
        self._centre, self._radius, shortfall = _interval(added.stiffest, added.degree)
        self._share = 1 - shortfall / 2

    def apply(self, *forces: Summand, out: Vector | None = None) -> Vector:
        return self._polynomial(self._inner.apply(*forces, out=out))

    def response(
        self, matrix: LumpedMatrix, residual: Vector, gamma: float, held: np.ndarray, offset: np.ndarray
    ) -> Vector:
        """The polynomial's error must act on the whole change alone, which is smaller than these parts."""
        change = self._inner.response(
            matrix._replace(added=self.added.scaling), residual, gamma, held, offset
        )
        change[held] += offset
        self._polynomial(change)[held] -= offset
        return change

    def _polynomial(self, first: Vector) -> Vector:
        """Multiply by q(I + W₀B), in place."""
        combine, centre, radius = self.vectors.combine, self._centre, self._radius
        x, before, weight = combine((self._share / centre, first)), None, 2.0
        for _ in range(self.added.degree):
            weight = 1 / (1 - weight * (radius / centre / 2) ** 2)
            force = self.added.stabiliser(x)
            step, drag = weight / centre, self._inner.apply((1, force), out=force)
            terms = (weight - step, x), (1 - weight, before), (step * self._share, first), (-step, drag)
            x, before = combine(*terms, out=drag), x
        first[:] = x
        return first

    def at(self, nodes: np.ndarray) -> np.ndarray:
        blocks = self._inner.at(nodes)
        added, dim = self.added, self.vectors.block
        own = added.diagonal[dim * nodes] - (added.scaling.diagonal[dim * nodes] if added.scaling else 0)
        return np.linalg.solve(np.eye(dim) + blocks * own[:, None, None], blocks)

    def posed(self, pose: Pose | None) -> InverseMass:
        return self if pose is None else PolynomialInverse(self._inner.posed(pose), self.added)

    def stiffened(self, rows: Rows, matrices: np.ndarray) -> InverseMass:
        return PolynomialInverse(self._inner.stiffened(rows, matrices), self.added)


def polynomial_degree(stiffest: float, *, has_contact: bool) -> int:
    """The least that will do. With no contact it is about 1.8 √`stiffest`."""
    degree = max(int(1.5 * math.sqrt(stiffest)), 1)
    while _interval(stiffest, degree)[2] > (_SHORTFALL_IN_CONTACT if has_contact else _SHORTFALL):
        degree += 1 + degree // 50
    return degree


def _interval(stiffest: float, degree: int) -> tuple[float, float, float]:
    """The centre and radius that make x = 1 the first minimum of 1 − x q(x), and the largest of that."""
    radius = stiffest / (1 + math.cos(math.pi / (degree + 1)))
    centre = 1 + stiffest - radius
    if not 0 < radius < centre:
        return centre, radius, float(radius > 0)
    return centre, radius, 2 / (1 + math.cosh(min((degree + 1) * math.acosh(centre / radius), 700)))
