"""What a plane mesh stands for: a slice of a long body, a sheet, or a body of revolution."""

import copy
import math
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.mechanics.kinematics import padded
from elastodyn.meshes.domain import Domain


class Section:
    """A gradient and a weight, which is all that sets the sections apart. In 3D both are the plain ones."""

    def __init__(self, domain: Domain) -> None:
        self._mesh, self._dim, self._thickness = domain.mesh, domain.dim, domain.thickness
        self._near = 1e-10 * domain.size
        self.has_hoop, self.is_sheet = domain.section == "axisymmetric", domain.section == "plane-stress"
        self.entries = [*np.ndindex(self._dim, self._dim), *[(2, 2)] * self.has_hoop]
        """Those of a gradient that a displacement can change."""
        self.radius = ufl.SpatialCoordinate(self._mesh)[0]
        self.weight: Any = 2 * math.pi * self.radius if self.has_hoop else self._thickness
        """The volume that a unit of the mesh's own stands for."""

    def weight_at(self, x: np.ndarray) -> np.ndarray:
        """At points whose coordinates run along the last axis."""
        return 2 * math.pi * x[..., 0] if self.has_hoop else np.full(x.shape[:-1], self._thickness)

    def on_axis(self, x: np.ndarray) -> np.ndarray:
        return (x[..., 0] < self._near) & self.has_hoop

    def gradient(self, u: Expr) -> Expr:
        """With a hoop strain, it is 3×3."""
        if not self.has_hoop:
            return ufl.grad(u)
        slopes = ufl.grad(u)
        # On the axis itself, as at a facet there, u_r/r has the limit ∂u_r/∂r.
        hoop = ufl.conditional(
            ufl.gt(self.radius, 0), u[0] / ufl.max_value(self.radius, 1e-300), slopes[0, 0]
        )
        return self.tensor([*(slopes[index] for index in self.entries[:-1]), hoop])

    def tensor(self, values: Any) -> Expr:
        """A gradient, from its `entries`."""
        size, given = self._dim + self.has_hoop, dict(zip(self.entries, values, strict=True))
        return ufl.as_matrix([[given.get((i, j), 0) for j in range(size)] for i in range(size)])

    def flat(self, tensor: Expr) -> Expr:
        """The `entries` of a gradient or a stress."""
        return ufl.as_vector([tensor[index] for index in self.entries])

    def cofactor(self, u: Expr) -> Expr:
        """It takes N dA to n da, in the mesh's own dimension. A sheet counts as keeping its thickness."""
        H = ufl.cofac(ufl.Identity(3) + padded(self.gradient(u)))
        return ufl.as_matrix([[H[i, j] for j in range(self._dim)] for i in range(self._dim)])

    def measure(self, kind: str, **options: Any) -> ufl.Measure:
        measure = _Weighted(kind, self._mesh, **options)
        measure.weight = self.weight
        return measure


class _Weighted(ufl.Measure):
    weight: Any

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return super().__rmul__(self.weight * integrand)

    def reconstruct(self, *arguments: Any, **options: Any) -> ufl.Measure:
        plain, measure = super().reconstruct(*arguments, **options), copy.copy(self)
        for name in ufl.Measure.__slots__:
            setattr(measure, name, getattr(plain, name))
        return measure
