"""What can be reported at a point of the body. Each quantity is one UFL expression."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.mechanics.kinematics import deformation_gradient, fibre_invariant
from elastodyn.mechanics.sections import Section
from elastodyn.mechanics.solid import Solid

NUMPY = SimpleNamespace(sqrt=np.sqrt, max_value=np.maximum)
"""Takes the place of `ufl` in an invariant, for a tensor whose entries are arrays."""

Invariant = Callable[[Any, Any], Any]


class Undefined(Exception):
    """A material lacks what a quantity needs, which the message names."""


class _Variables(dict[str, Expr]):
    def __missing__(self, name: str) -> Expr:
        raise Undefined(f"the variable {name!r}")


def von_mises(A: Any, maths: Any = ufl) -> Any:
    return maths.sqrt(3 * _deviator_size(A))


def largest_eigenvalue(A: Any, maths: Any = ufl) -> Any:
    """That of a symmetric 3×3 tensor, by Viète's formula."""
    mean = (A[0, 0] + A[1, 1] + A[2, 2]) / 3
    radius = maths.sqrt(_deviator_size(A) / 3)
    scale = 1 / maths.max_value(radius, 1e-150)
    # From differences, so that it is exactly zero whenever the radius is.
    gaps = _gaps(A)
    xx, yy, zz = (scale * (gaps[i] - gaps[i - 1]) / 3 for i in range(3))
    xy, xz, yz = scale * A[0, 1], scale * A[0, 2], scale * A[1, 2]
    half_determinant = (xx * (yy * zz - yz * yz) - yy * xz * xz - zz * xy * xy) / 2 + xy * xz * yz
    return mean + 2 * radius * _cosine_of_a_third(half_determinant, maths)


def _cosine_of_a_third(cosine: Any, maths: Any) -> Any:
    """cos(acos(c)/3) to 1e-12, with no call of acos, which would take most of a kernel's time.

    It is ½ + wz, where w² = 1 + c and z² (6 + 4wz) = 1. That root is simple, so Newton's method is quick.
    """
    w = maths.sqrt(maths.max_value(1 + cosine, 0))
    z = 0.40817 + w * (-0.0525 + 0.0099 * w)
    for _ in range(2):
        y = w * z
        z = (z * z * (6 + 8 * y) + 1) / (12 * z * (1 + y))
    return 0.5 + w * z


def _deviator_size(A: Any) -> Any:
    """J₂."""
    return sum(gap**2 for gap in _gaps(A)) / 6 + A[0, 1] ** 2 + A[0, 2] ** 2 + A[1, 2] ** 2


def _gaps(A: Any) -> list[Any]:
    return [A[0, 0] - A[1, 1], A[1, 1] - A[2, 2], A[2, 2] - A[0, 0]]


SYMMETRIC = ("cauchy_stress", "green_strain")
INVARIANTS: dict[str, tuple[str, Invariant]] = {
    "von_mises": ("cauchy_stress", von_mises),
    "principal_stress": ("cauchy_stress", largest_eigenvalue),
    "principal_strain": ("green_strain", largest_eigenvalue),
}
"""Each is a function of another quantity."""
BUILT_IN = (
    "displacement",
    "velocity",
    "pressure",
    "J",
    *SYMMETRIC,
    *INVARIANTS,
    "fibre_stretch",
    "thickness",
)


class Point:
    """The state at a point of one material, in UFL. Tensors are 3×3, also in plane strain.

    It has `x`, `t`, `F`, the material's own `variables`, and each name in `BUILT_IN`.
    """

    def __init__(
        self, solid: Solid | None, section: Section, stresses: Any, t: Expr, u: Expr, v: Expr, p: Expr
    ) -> None:
        """`solid` is None in a rigid region. Without `stresses`, the stress is the long-term one."""
        self._solid, self._section, self._stresses = solid, section, stresses
        self.x, self.t = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(u)), t
        self.has_given_fibres = False
        self.displacement, self.velocity, self._p, self._grad_u = u, v, p, section.gradient(u)

    @cached_property
    def _history(self) -> tuple[Sequence[Expr], Expr | None]:
        """The point's values, and the velocity's gradient."""
        return (
            self._stresses.history() if self._stresses and self._solid and self._solid.history else ((), None)
        )

    @cached_property
    def F(self) -> Expr:
        if self._solid is None or not self._section.is_sheet:
            return deformation_gradient(self._grad_u)
        return deformation_gradient(self._solid.full_gradient(self._grad_u, self._history[0]))

    @cached_property
    def J(self) -> Expr:
        return ufl.as_ufl(1.0) if self._solid is None else ufl.det(self.F)

    @cached_property
    def pressure(self) -> Expr:
        history = self._history if self._section.is_sheet else ()
        return (
            ufl.zero() if self._solid is None else self._solid.true_pressure(self._grad_u, self._p, *history)
        )

    @cached_property
    def cauchy_stress(self) -> Expr:
        if self._solid is None:
            return ufl.zero(3, 3)
        return self._solid.cauchy_stress(self._grad_u, self._p, *self._history)

    @property
    def thickness(self) -> Expr:
        if not self._section.is_sheet:
            raise InputError('the field thickness needs mesh.section = "plane-stress"')
        return self._section.weight * self.F[2, 2]

    @property
    def variables(self) -> Mapping[str, Expr]:
        return _Variables(self._stresses.variables(self._solid) if self._stresses and self._solid else {})

    @property
    def green_strain(self) -> Expr:
        return ufl.zero(3, 3) if self._solid is None else (self.F.T * self.F - ufl.Identity(3)) / 2

    @property
    def fibre_stretch(self) -> Expr:
        """With two families of fibres, that of the more stretched."""
        if self._solid is None or not (fibres := self._solid.fibres):
            raise Undefined("a fibre")
        self.has_given_fibres = True
        squares = [fibre_invariant(self.F, fibre) for fibre in fibres]
        return ufl.sqrt(ufl.max_value(*squares) if len(squares) > 1 else squares[0])

    def __getattr__(self, name: str) -> Expr:
        if name not in INVARIANTS:
            raise AttributeError(f"a point has no {name!r}. It has x, t, F, variables, {', '.join(BUILT_IN)}")
        tensor, invariant = INVARIANTS[name]
        return invariant(getattr(self, tensor), ufl)
