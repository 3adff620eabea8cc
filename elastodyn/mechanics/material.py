"""What every material shares: density, the volumetric law, fibres and the active stress."""

import copy
import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import permutations
from typing import Any, ClassVar, Self

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError, require_choice, require_number
from elastodyn.mechanics.kinematics import deformation_gradient, fibre_invariant, volume_ratio
from elastodyn.mechanics.values import Time, Value
from elastodyn.mechanics.volumetric import VOLUMETRIC_LAWS, VolumetricLaw


@dataclass(frozen=True, kw_only=True)
class Material(ABC):
    """A hyperelastic material. A subclass is a frozen dataclass that defines `energy`.

    With neither `bulk` nor `poisson` it is incompressible. A static run needs no `density`. `barrier` is the
    factor of μ (ln J)⁴, which keeps J from collapsing at single points. `active` is a tension along `fibre`,
    added to the second Piola–Kirchhoff stress. Inside `energy`, `self.fibre` and `self.sheet` are
    orthonormal 3-vectors.
    """

    density: float | None = None
    bulk: float | None = None
    poisson: float | None = None
    volumetric: str = "quadratic"
    barrier: float = 0.0
    fibre: Any = None
    sheet: Any = None
    active: Value | None = None

    directions: ClassVar[tuple[str, ...]] = ()
    """Which of "fibre" and "sheet" the energy needs."""

    @abstractmethod
    def energy(self, F: Expr) -> Expr:
        """The strain energy per unit volume, from the isochoric 3×3 deformation gradient J^(−1/3) F."""

    def __post_init__(self) -> None:
        if self.density is not None:
            require_number("density", self.density, above=0)
        require_number("barrier", self.barrier, at_least=0)
        require_choice("volumetric", self.volumetric, VOLUMETRIC_LAWS)
        if self.bulk is not None and self.poisson is not None:
            raise InputError("give bulk or poisson, not both")
        if self.bulk is not None and self.bulk != math.inf:
            require_number("bulk", self.bulk, above=0)
        if self.poisson is not None:
            require_number("poisson", self.poisson, above=-1, at_most=0.5)
        needs_fibre = self.active is not None or self.sheet is not None
        for direction in (*self.directions, *["fibre"] * needs_fibre):
            if getattr(self, direction) is None:
                raise InputError(f"{direction} is missing: this material needs that direction")

    @property
    def shear_modulus(self) -> float:
        """μ at small strain, averaged over the planes of shear."""
        probe = self._with(fibre=ufl.as_vector([1, 0, 0]), sheet=ufl.as_vector([0, 1, 0]))
        amount, energies = 1e-4, []
        try:
            for i, j in [(0, 0), *permutations(range(3), 2)]:
                F = np.eye(3)
                F[i, j] += amount * (i != j)
                energies.append(float(probe.energy(ufl.as_matrix(F.tolist()))(())))
        except Exception as error:
            raise InputError(
                f"{type(self).__name__} needs its own shear_modulus property, as its energy varies in "
                "space or time"
            ) from error
        modulus = float(2 * (np.mean(energies[1:]) - energies[0]) / amount**2)
        return require_number(f"the shear modulus of {type(self).__name__}'s energy", modulus, above=0)

    @property
    def bulk_modulus(self) -> float:
        """κ, which may be infinite."""
        if self.poisson is None or self.poisson == 0.5:
            return math.inf if self.bulk is None else self.bulk
        return 2 * self.shear_modulus * (1 + self.poisson) / (3 * (1 - 2 * self.poisson))

    @property
    def shear_wave_speed(self) -> float:
        return math.sqrt(self.shear_modulus / require_density(self))

    @property
    def bulk_wave_speed(self) -> float:
        return math.sqrt((self.bulk_modulus + 4 * self.shear_modulus / 3) / require_density(self))

    def _with(self, **changes: Any) -> Self:
        # Not dataclasses.replace: a subclass's checks expect the values as the user gave them.
        changed = copy.copy(self)
        for name, value in changes.items():
            object.__setattr__(changed, name, value)
        return changed


class Solid:
    """A material on a mesh, with its values in UFL. Each method takes the displacement gradient."""

    def __init__(self, material: Material, time: Time, dim: int) -> None:
        # Without inertia, the mass only weighs the nodes.
        self.density = material.density or 1.0
        self.compliance = 1 / material.bulk_modulus
        self.law: VolumetricLaw = VOLUMETRIC_LAWS[material.volumetric]
        self.is_quadratic = material.volumetric == "quadratic"
        self._barrier = material.barrier and material.barrier * material.shear_modulus
        self.tension = None if material.active is None else time.bind("active", material.active)
        self._load_factor = time.load_factor

        shared = {field.name for field in dataclasses.fields(Material)}
        own = {field.name for field in dataclasses.fields(material)} - shared
        bound = {name: time.call(name, getattr(material, name)) for name in own}
        if material.fibre is not None:
            bound["fibre"] = _unit(_in_space("fibre", material.fibre, time, dim))
        if material.sheet is not None:
            sheet = _unit(_in_space("sheet", material.sheet, time, dim))
            bound["sheet"] = _unit(sheet - ufl.dot(sheet, bound["fibre"]) * bound["fibre"])
        self._material = material._with(**bound)

    def passive_energy(self, grad_u: Expr) -> Expr:
        J = volume_ratio(grad_u)
        energy = ufl.as_ufl(self._material.energy(J ** (-1 / 3) * deformation_gradient(grad_u)))
        if energy.ufl_shape:
            raise InputError(f"{type(self._material).__name__}.energy must return a scalar")
        return energy + self._barrier * ufl.ln(J) ** 4 if self._barrier else energy

    def active_energy(self, grad_u: Expr) -> Expr:
        """The potential of the active stress at a fixed time. Its changes count as work."""
        if self.tension is None:
            return ufl.zero()
        stretch_squared = fibre_invariant(deformation_gradient(grad_u), self._material.fibre)
        return self._load_factor * self.tension * (stretch_squared - 1) / 2

    def potential(self, grad_u: Expr) -> Expr:
        """The energy whose derivative is all of the stress but pH."""
        return self.passive_energy(grad_u) + self.active_energy(grad_u)

    def deviatoric_stress(self, grad_u: Expr) -> Expr:
        """P_dev: the first Piola–Kirchhoff stress less pH."""
        grad_u = ufl.variable(grad_u)
        return ufl.diff(self.potential(grad_u), grad_u)

    def stored_energy(self, grad_u: Expr, p: Expr) -> Expr:
        if not self.compliance:
            return self.passive_energy(grad_u)
        return self.passive_energy(grad_u) + self.law.energy(self.compliance * p) / self.compliance

    def cauchy_stress(self, grad_u: Expr, p: Expr) -> Expr:
        """The full 3×3 true stress, with the out-of-plane component that plane strain needs."""
        F = deformation_gradient(grad_u)
        return self.deviatoric_stress(F - ufl.Identity(3)) * F.T / ufl.det(F) + p * ufl.Identity(3)


def require_density(material: Material) -> float:
    if material.density is None:
        raise InputError(
            f"density is missing from {type(material).__name__}: only a static run with no weight needs none"
        )
    return material.density


def _in_space(name: str, direction: Value, time: Time, dim: int) -> Expr:
    vector = time.bind(name, direction, sorted({dim, 3}), is_axis=True)
    return ufl.as_vector([vector[i] if i < len(vector) else 0 for i in range(3)])


def _unit(vector: Expr) -> Expr:
    length_squared = ufl.as_ufl(sum(vector[i] * vector[i] for i in range(3)))
    if not ufl.domain.extract_domains(length_squared) and length_squared(()) < 1e-24:
        raise InputError("fibre and sheet must be non-zero and not parallel")
    return ufl.as_vector([vector[i] / ufl.sqrt(length_squared) for i in range(3)])
