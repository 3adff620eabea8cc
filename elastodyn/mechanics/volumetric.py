"""Volumetric laws, written as p/κ = g(J) so that κ = ∞ is an ordinary value."""

from collections.abc import Callable
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr


@dataclass(frozen=True)
class VolumetricLaw:
    strain: Callable[[Expr], Expr]
    """g(J)."""

    energy: Callable[[Expr], Expr]
    """W/κ as a function of g. The mixed form holds p/κ = g only weakly, so p carries the energy."""

    at_volume: Callable[[Expr], Expr]
    """W/κ as a function of J."""

    def secant(self, J: Expr) -> Expr:
        """2W/(κg), which is g itself for the quadratic law, and for any near J = 1."""
        g = self.strain(J)
        is_far = abs(g) > 1e-4
        return ufl.conditional(is_far, 2 * self.at_volume(J) / ufl.conditional(is_far, g, 1), g)

    def slope(self, J: Expr) -> Expr:
        """g′(J)."""
        J = ufl.variable(J)
        return ufl.diff(self.strain(J), J)


def _simo_taylor(J: Expr) -> Expr:
    return (J * J - 1 - 2 * ufl.ln(J)) / 4


VOLUMETRIC_LAWS = {
    "quadratic": VolumetricLaw(lambda J: J - 1, lambda g: g * g / 2, lambda J: (J - 1) ** 2 / 2),
    "liu": VolumetricLaw(ufl.ln, lambda g: ufl.exp(g) * (g - 1) + 1, lambda J: J * ufl.ln(J) - J + 1),
    "simo-taylor": VolumetricLaw(
        lambda J: (J - 1 / J) / 2, lambda g: _simo_taylor(g + ufl.sqrt(1 + g * g)), _simo_taylor
    ),
}
