"""What every material shares: density, the volumetric law, fibres, the active stress and viscosity."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, ClassVar, Self

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_choice, require_number
from elastodyn.mechanics.history import as_variables, initial_values
from elastodyn.mechanics.mullins import mullins_of
from elastodyn.mechanics.prony import prony_terms
from elastodyn.mechanics.values import Value
from elastodyn.mechanics.volumetric import VOLUMETRIC_LAWS


@dataclass(frozen=True, kw_only=True)
class Material(ABC):
    """A hyperelastic material. A subclass is a frozen dataclass that defines `energy`.

    With neither `bulk` nor `poisson` it is incompressible. A static run needs no `density`. `barrier` is the
    factor of μ (ln J)⁴, which keeps J from collapsing at single points. `active` is a tension along `fibre`,
    added to the second Piola–Kirchhoff stress. Inside `energy`, `self.fibre` and `self.sheet` are
    orthonormal 3-vectors.

    `prony` lists terms {"g": share of the instantaneous modulus, "tau": time}; the energy is then the
    long-term one. `viscosity` is η in S += η dE/dt. `bulk_penalty` is a bulk modulus that acts at every
    point, beside `bulk`, which acts through the pressure. `bulk = 0` removes the pressure.
    `mullins` is a table of r, m and beta, by which the material softens below its largest strain so far.
    """

    density: float | None = None
    bulk: float | None = None
    poisson: float | None = None
    volumetric: str = "quadratic"
    barrier: float = 0.0
    fibre: Any = None
    sheet: Any = None
    active: Value | None = None
    prony: Sequence[Any] | None = None
    viscosity: float = 0.0
    bulk_penalty: float = 0.0
    mullins: Any = None

    directions: ClassVar[tuple[str, ...]] = ()
    """Which of "fibre" and "sheet" the energy needs."""

    sees_volume: ClassVar[bool] = False
    """Whether `energy` and `evolve` take F itself, and not its isochoric part."""

    variables: ClassVar[Mapping[str, Any]] = {}
    """Internal variables with their initial values. `energy` and `evolve` take them as keywords."""

    @abstractmethod
    def energy(self, F: Expr) -> Expr:
        """The strain energy per unit volume, from the isochoric 3×3 deformation gradient J^(−1/3) F."""

    def evolve(self, F: Expr, F_old: Expr, dt: Expr, **old: Expr) -> Mapping[str, Expr]:
        """The `variables` at the end of a step, from those at its start."""
        raise InputError(f"{type(self).__name__} has variables, so it needs a method evolve")

    def slack(self, F: Expr) -> Expr:
        """In a material that locks, a measure that falls from 1 at rest to 0 there.

        Steps shorten as it does.
        """
        return ufl.as_ufl(1.0)

    def __post_init__(self) -> None:
        if self.density is not None:
            require_number("density", self.density, above=0)
        require_number("barrier", self.barrier, at_least=0)
        require_choice("volumetric", self.volumetric, VOLUMETRIC_LAWS)
        require_number("viscosity", self.viscosity, at_least=0)
        prony_terms(self.prony)
        mullins_of(self.mullins)
        initial_values(self.variables)
        self._check_volume()
        needs_fibre = self.active is not None or self.sheet is not None
        for direction in (*self.directions, *["fibre"] * needs_fibre):
            if getattr(self, direction) is None:
                raise InputError(f"{direction} is missing: this material needs that direction", key=direction)

    def _check_volume(self) -> None:
        require_number("bulk_penalty", self.bulk_penalty, at_least=0)
        if self.bulk is not None and self.poisson is not None:
            raise InputError("give bulk or poisson, not both", key="bulk")
        if self.bulk not in (None, math.inf) and not (self.bulk == 0 and self._resists_at_points):
            require_number("bulk", self.bulk, above=0)
        if self.poisson is not None:
            require_number("poisson", self.poisson, above=-1, at_most=0.5)
        if self._resists_at_points and self.bulk is None and self.poisson != 0.5:
            cause = "the energy sees changes of volume" if self.sees_volume else "bulk_penalty is set"
            raise InputError(
                f"bulk is missing: {cause}, so say what else holds the volume. Give bulk = 0 for nothing, "
                "bulk = inf for an incompressible material, or a modulus to add; poisson cannot tell",
                key="bulk",
            )

    @property
    def _resists_at_points(self) -> bool:
        return self.sees_volume or self.bulk_penalty > 0

    @property
    def shear_modulus(self) -> float:
        """The long-term μ at small strain, averaged over the planes of shear."""
        amount = 1e-4
        shears = [np.eye(3) + amount * np.outer(a, b) for a, b in permutations(np.eye(3), 2)]
        try:
            rest, *energies = map(self._energy_at, [np.eye(3), *shears])
        except Exception as error:
            raise InputError(
                f"{type(self).__name__} needs its own shear_modulus property, as its energy varies in "
                "space or time"
            ) from error
        modulus = float(2 * (np.mean(energies) - rest) / amount**2)
        return require_number(f"the shear modulus of {type(self).__name__}'s energy", modulus, above=0)

    @property
    def instantaneous_shear_modulus(self) -> float:
        """μ before any Prony term has relaxed."""
        return self._stiffening * self.shear_modulus

    @property
    def bulk_modulus(self) -> float:
        """The κ that acts through the pressure, which may be infinite."""
        if self.poisson is None or self.poisson == 0.5:
            return math.inf if self.bulk is None else self.bulk
        return 2 * self.shear_modulus * (1 + self.poisson) / (3 * (1 - 2 * self.poisson))

    @property
    def shear_wave_speed(self) -> float:
        """That of a wave's front, which feels the instantaneous modulus; likewise `bulk_wave_speed`."""
        return math.sqrt(self.instantaneous_shear_modulus / require_density(self))

    @property
    def bulk_wave_speed(self) -> float:
        bulk = self.bulk_modulus + self.bulk_penalty
        if self.sees_volume and bulk < math.inf:
            bulk += self._stiffening * self._swelling()[1]
        return math.sqrt(max(bulk + 4 * self.instantaneous_shear_modulus / 3, 0) / require_density(self))

    @property
    def _families(self) -> list[Expr]:
        """The directions of the fibres, once `fibre` and `sheet` are in UFL."""
        return [] if self.fibre is None else [self.fibre]

    @property
    def _stiffening(self) -> float:
        return 1 + sum(term.gamma for term in prony_terms(self.prony))

    def _swelling(self) -> tuple[float, float]:
        """The energy's own mean stress and bulk modulus at rest, or NaN if it varies in space or time."""
        amount = 1e-4
        try:
            less, rest, more = (self._energy_at(np.cbrt(1 + k * amount) * np.eye(3)) for k in (-1, 0, 1))
        except Exception:
            return math.nan, math.nan
        return (more - less) / (2 * amount), (less - 2 * rest + more) / amount**2

    def _energy_at(self, F: np.ndarray) -> float:
        probe = self._with(fibre=ufl.as_vector([1, 0, 0]), sheet=ufl.as_vector([0, 1, 0]))
        variables = as_variables(initial_values(self.variables))
        return float(probe.energy(ufl.as_matrix(F.tolist()), **variables)(()))

    def _with(self, **changes: Any) -> Self:
        # Not dataclasses.replace: a subclass's checks expect the values as the user gave them.
        changed = copy.copy(self)
        for name, value in changes.items():
            object.__setattr__(changed, name, value)
        return changed


def require_density(material: Material) -> float:
    if material.density is None:
        raise InputError(
            f"density is missing from {type(material).__name__}: only a static run with no weight needs none"
        )
    return material.density
