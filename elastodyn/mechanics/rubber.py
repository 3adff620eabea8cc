"""Isotropic materials. Invariants and stretches are those of the isochoric deformation."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.kinematics import first_invariant, second_invariant
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.spectral import power_sums


@dataclass(frozen=True, kw_only=True)
class NeoHookean(Material):
    """W = μ/2 (I₁ − 3). Give `shear`, or `young` and `poisson`."""

    shear: float | None = None
    young: float | None = None

    def energy(self, F: Expr) -> Expr:
        return self.shear_modulus / 2 * (first_invariant(F) - 3)

    @property
    def shear_modulus(self) -> float:
        if self.young is not None and self.poisson is not None:
            return require_number("young", self.young, above=0) / (2 * (1 + self.poisson))
        return require_number("shear", self.shear, above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.shear is None) == (self.young is None) or (self.shear is None and self.poisson is None):
            raise InputError("give either young and poisson, or shear")
        _require_stiffness("shear", self)


@dataclass(frozen=True, kw_only=True)
class MooneyRivlin(Material):
    """W = c10 (I₁ − 3) + c01 (I₂ − 3)."""

    c10: float
    c01: float

    def energy(self, F: Expr) -> Expr:
        return self.c10 * (first_invariant(F) - 3) + self.c01 * (second_invariant(F) - 3)

    @property
    def shear_modulus(self) -> float:
        return 2 * (self.c10 + self.c01)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("c10", self.c10)
        require_number("c01", self.c01)
        _require_stiffness("2 (c10 + c01)", self)


@dataclass(frozen=True, kw_only=True)
class Yeoh(Material):
    """W = c10 (I₁ − 3) + c20 (I₁ − 3)² + c30 (I₁ − 3)³."""

    c10: float
    c20: float = 0.0
    c30: float = 0.0

    def energy(self, F: Expr) -> Expr:
        strain = first_invariant(F) - 3
        return strain * (self.c10 + strain * (self.c20 + strain * self.c30))

    @property
    def shear_modulus(self) -> float:
        return 2 * self.c10

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("c10", self.c10, above=0)
        require_number("c20", self.c20)
        require_number("c30", self.c30)


@dataclass(frozen=True, kw_only=True)
class Ogden(Material):
    """W = Σ μₖ/αₖ (λ₁^αₖ + λ₂^αₖ + λ₃^αₖ − 3), in Ogden's convention: μ = ½ Σ μₖ αₖ."""

    mu: Sequence[float]
    alpha: Sequence[float]

    def energy(self, F: Expr) -> Expr:
        sums = power_sums(ufl.dot(F.T, F), [alpha / 2 for alpha in self.alpha])
        return sum(mu / alpha * (s - 3) for mu, alpha, s in zip(self.mu, self.alpha, sums, strict=True))

    @property
    def shear_modulus(self) -> float:
        return sum(mu * alpha for mu, alpha in zip(self.mu, self.alpha, strict=True)) / 2

    def __post_init__(self) -> None:
        super().__post_init__()
        lists = isinstance(self.mu, list | tuple) and isinstance(self.alpha, list | tuple)
        if not lists or not 1 <= len(self.mu) == len(self.alpha) <= 6:
            raise InputError("mu and alpha must be lists of the same length, with one to six terms", key="mu")
        for mu, alpha in zip(self.mu, self.alpha, strict=True):
            require_number("mu", mu)
            if require_number("alpha", alpha, at_least=-50, at_most=50) == 0:
                raise InputError("alpha must not be 0", key="alpha")
        _require_stiffness("Σ mu alpha / 2", self)


def _require_stiffness(formula: str, material: Material) -> None:
    require_number(f"the shear modulus, {formula},", material.shear_modulus, above=0)
