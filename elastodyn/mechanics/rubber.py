"""Isotropic materials. Invariants and stretches are those of the isochoric deformation, but in the foam."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.kinematics import first_invariant, second_invariant
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.spectral import stretch_sums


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
            return self.young / (2 * (1 + self.poisson))
        return self.shear or 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.shear is None) == (self.young is None) or (self.shear is None and self.poisson is None):
            raise InputError("give either young and poisson, or shear")
        key = "shear" if self.young is None else "young"
        require_number(key, getattr(self, key), above=0)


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
        sums = stretch_sums(F, self.alpha)
        return sum(mu / alpha * (s - 3) for mu, alpha, s in zip(self.mu, self.alpha, sums, strict=True))

    @property
    def shear_modulus(self) -> float:
        return sum(mu * alpha for mu, alpha in zip(self.mu, self.alpha, strict=True)) / 2

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_terms(self.mu, self.alpha)
        _require_stiffness("Σ mu alpha / 2", self)


@dataclass(frozen=True, kw_only=True)
class Gent(Material):
    """W = −μ jm/2 ln(1 − (I₁ − 3)/jm). It locks as I₁ − 3 reaches `jm`."""

    shear: float
    jm: float

    def energy(self, F: Expr) -> Expr:
        return -self.shear * self.jm / 2 * ufl.ln(self.slack(F))

    def slack(self, F: Expr) -> Expr:
        return _slack((first_invariant(F) - 3) / self.jm)

    @property
    def shear_modulus(self) -> float:
        return self.shear

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("shear", self.shear, above=0)
        require_number("jm", self.jm, above=0)


@dataclass(frozen=True, kw_only=True)
class ArrudaBoyce(Material):
    """The eight-chain model's first five terms: W = mu Σ Cₖ (I₁ᵏ − 3ᵏ)/lambda_m²ᵏ⁻²."""

    mu: float
    lambda_m: float

    def energy(self, F: Expr) -> Expr:
        return sum(c * (first_invariant(F) ** k - 3**k) for k, c in self._terms)

    @property
    def shear_modulus(self) -> float:
        return 2 * sum(c * k * 3 ** (k - 1) for k, c in self._terms)

    @property
    def _terms(self) -> list[tuple[int, float]]:
        series = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)
        return [(k, self.mu * c / self.lambda_m ** (2 * k - 2)) for k, c in enumerate(series, 1)]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("mu", self.mu, above=0)
        require_number("lambda_m", self.lambda_m, at_least=1)


@dataclass(frozen=True, kw_only=True)
class ExtendedTube(Material):
    """W = gc/2 ((1 − δ²)(I₁ − 3)/s + ln s) + 2 ge/β² (Σ λᵢ^−β − 3), with s = 1 − δ² (I₁ − 3)."""

    gc: float
    ge: float
    beta: float
    delta: float

    def energy(self, F: Expr) -> Expr:
        strain, (tube,) = first_invariant(F) - 3, stretch_sums(F, [-self.beta])
        slack = self.slack(F)
        network = (1 - self.delta**2) * strain / slack + ufl.ln(slack)
        return self.gc / 2 * network + 2 * self.ge / self.beta**2 * (tube - 3)

    def slack(self, F: Expr) -> Expr:
        return _slack(self.delta**2 * (first_invariant(F) - 3))

    @property
    def shear_modulus(self) -> float:
        return self.gc * (1 - 2 * self.delta**2) + self.ge

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("gc", self.gc, at_least=0)
        require_number("ge", self.ge, at_least=0)
        require_number("beta", self.beta, above=0, at_most=50)
        require_number("delta", self.delta, at_least=0, at_most=1)
        _require_stiffness("gc (1 − 2 delta²) + ge", self)


@dataclass(frozen=True, kw_only=True)
class Hyperfoam(Material):
    """W = Σ 2μₖ/αₖ² (λ₁^αₖ + λ₂^αₖ + λ₃^αₖ − 3 + (J^(−αₖβₖ) − 1)/βₖ), with β = ν/(1 − 2ν).

    These are the whole stretches, and μ = Σ μₖ. `nu` is one Poisson's ratio, or one for each term.
    """

    mu: Sequence[float]
    alpha: Sequence[float]
    nu: float | Sequence[float] = 0.0
    bulk: float | None = 0.0

    sees_volume = True

    def energy(self, F: Expr) -> Expr:
        log_j, energy = ufl.ln(ufl.det(F)), 0
        for mu, alpha, nu, total in zip(
            self.mu, self.alpha, self._ratios, stretch_sums(F, self.alpha), strict=True
        ):
            x = -alpha * nu / (1 - 2 * nu) * log_j
            is_small = ufl.lt(x * x, 1e-8)
            growth = (ufl.exp(x) - 1) / ufl.conditional(is_small, 1, x)
            growth = ufl.conditional(is_small, 1 + x * (1 / 2 + x * (1 / 6 + x / 24)), growth)
            energy += 2 * mu / alpha**2 * (total - 3 - alpha * log_j * growth)
        return energy

    @property
    def shear_modulus(self) -> float:
        return sum(self.mu)

    @property
    def _ratios(self) -> Sequence[float]:
        return self.nu if isinstance(self.nu, Sequence) else [self.nu] * len(self.mu)

    def __post_init__(self) -> None:
        if self.poisson is not None:
            raise InputError("a hyperfoam takes its Poisson's ratio as nu", key="poisson")
        super().__post_init__()
        _require_terms(self.mu, self.alpha)
        ratios = [require_number("nu", nu, above=-1, at_most=0.49) for nu in self._ratios]
        if len(ratios) != len(self.mu):
            raise InputError("nu must be one number, or one for each term", key="nu")
        _require_stiffness("Σ mu", self)


def _slack(share: Expr) -> Expr:
    """1 − share. Past the locking stretch neither it nor the stress is a number, so such a step fails."""
    return ufl.sqrt(1 - share) ** 2


def _require_terms(mu: Sequence[float], alpha: Sequence[float]) -> None:
    if not (
        isinstance(mu, list | tuple) and isinstance(alpha, list | tuple) and 1 <= len(mu) == len(alpha) <= 6
    ):
        raise InputError("mu and alpha must be lists of the same length, with one to six terms", key="mu")
    for modulus, exponent in zip(mu, alpha, strict=True):
        require_number("mu", modulus)
        if require_number("alpha", exponent, at_least=-50, at_most=50) == 0:
            raise InputError("alpha must not be 0", key="alpha")


def _require_stiffness(formula: str, material: Material) -> None:
    require_number(f"the shear modulus, {formula},", material.shear_modulus, above=0)
