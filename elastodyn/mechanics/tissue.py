"""Fibre-reinforced materials. Invariants and strains are those of the isochoric deformation."""

import math
from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_number
from elastodyn.mechanics.kinematics import fibre_invariant, first_invariant
from elastodyn.mechanics.material import Material


@dataclass(frozen=True, kw_only=True)
class HolzapfelGasserOgden(Material):
    """W = μ/2 (I₁ − 3) + Σ k1/(2 k2) (exp(k2 ⟨E⟩²) − 1), with E = d (I₁ − 3) + (1 − 3d)(I₄ − 1).

    d is the `dispersion`, and ⟨E⟩ = max(E, 0). One family of fibres runs along `fibre`. With `angle`,
    in degrees, there are two, turned by ±angle from `fibre` towards `sheet`.
    """

    shear: float
    k1: float
    k2: float
    dispersion: float = 0.0
    angle: float | None = None

    @property
    def directions(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("fibre",) if self.angle is None else ("fibre", "sheet")

    def energy(self, F: Expr) -> Expr:
        matrix, d = first_invariant(F) - 3, self.dispersion
        strains = [d * matrix + (1 - 3 * d) * (fibre_invariant(F, a) - 1) for a in self._families]
        return self.shear / 2 * matrix + sum(_fung(self.k1, self.k2, _taut(E) ** 2) for E in strains)

    @property
    def shear_modulus(self) -> float:
        return self.shear

    @property
    def _families(self) -> list[Expr]:
        if self.angle is None:
            return [self.fibre]
        along, across = ufl.cos(math.pi / 180 * self.angle), ufl.sin(math.pi / 180 * self.angle)
        return [along * self.fibre + side * across * self.sheet for side in (1, -1)]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("shear", self.shear, above=0)
        require_number("k1", self.k1, at_least=0)
        require_number("k2", self.k2, at_least=0)
        require_number("dispersion", self.dispersion, at_least=0, at_most=1 / 3)
        if self.angle is not None:
            require_number("angle", self.angle)


@dataclass(frozen=True, kw_only=True)
class Guccione(Material):
    """W = c/2 (exp Q − 1), Q = bf E_ff² + bt (E_ss² + E_nn² + 2 E_sn²) + 2 bfs (E_fs² + E_fn²)."""

    c: float
    bf: float
    bt: float
    bfs: float

    directions = ("fibre",)

    def energy(self, F: Expr) -> Expr:
        # Written with invariants, since a transversely isotropic material needs no sheet direction.
        E = (ufl.dot(F.T, F) - ufl.Identity(3)) / 2
        row = E * self.fibre
        along = ufl.dot(self.fibre, row) ** 2
        mixed = 2 * (ufl.dot(row, row) - along)
        across = ufl.inner(E, E) - along - mixed
        return _fung(self.c, 1, self.bf * along + self.bt * across + self.bfs * mixed)

    @property
    def shear_modulus(self) -> float:
        return self.c * (self.bt + 2 * self.bfs) / 6

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("c", "bf", "bt", "bfs"):
            require_number(name, getattr(self, name), above=0)


@dataclass(frozen=True, kw_only=True)
class HolzapfelOgden(Material):
    """W = φ(a, b, I₁ − 3) + φ(af, bf, ⟨I₄f − 1⟩²) + φ(as_, bs, ⟨I₄s − 1⟩²) + φ(afs, bfs, I₈fs²).

    φ(a, b, x) = a/(2b) (exp(bx) − 1), and ⟨x⟩ = max(x, 0). `sheet` is needed if `as_` or `afs` is set.
    """

    a: float
    b: float
    af: float = 0.0
    bf: float = 0.0
    as_: float = 0.0
    bs: float = 0.0
    afs: float = 0.0
    bfs: float = 0.0

    directions = ("fibre",)

    def energy(self, F: Expr) -> Expr:
        energy = _fung(self.a, self.b, first_invariant(F) - 3)
        energy += _fung(self.af, self.bf, _taut(fibre_invariant(F, self.fibre) - 1) ** 2)
        if self.as_ or self.afs:
            energy += _fung(self.as_, self.bs, _taut(fibre_invariant(F, self.sheet) - 1) ** 2)
            energy += _fung(self.afs, self.bfs, fibre_invariant(F, self.fibre, self.sheet) ** 2)
        return energy

    @property
    def shear_modulus(self) -> float:
        return self.a + self.afs / 3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("a", self.a, above=0)
        for name in ("b", "af", "bf", "as_", "bs", "afs", "bfs"):
            require_number(name.rstrip("_"), getattr(self, name), at_least=0)
        if (self.as_ or self.afs) and self.sheet is None:
            raise InputError("sheet is missing: the terms in as and afs need that direction", key="sheet")


def _fung(a: float, b: float, x: Expr) -> Expr:
    return a / (2 * b) * (ufl.exp(b * x) - 1) if b else a / 2 * x


def _taut(strain: Expr) -> Expr:
    # The margin keeps round-off from deciding whether an unstrained fibre is stiff.
    return ufl.conditional(ufl.gt(strain, -1e-12), strain, 0)
