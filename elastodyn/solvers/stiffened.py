"""The Jacobian of a body that resists a change of volume at every point, and not only on average."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from elastodyn.fem.cell_matrices import Tangents, shear_modulus
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Operators
from elastodyn.operators.fused.stored import StoredStiffness
from elastodyn.solvers.jacobians import Jacobian

# In shear moduli. Much more would lock coarse cells in bending.
_POINTWISE_BULK = 20
# Times the square of the middle principal strain, in shear moduli.
_EDGE_SUPPORT = 20


def stiffened(jacobian: Jacobian, *, supports_edges: bool = False) -> Jacobian:
    """A copy in which a part of the bulk modulus has moved from the pressure to the quadrature points.

    A motion whose change of volume the pressure's space resolves has the same stiffness in both.
    With `supports_edges`, material that is squashed along one axis also resists wrinkling at free edges.
    """
    system, model = jacobian.system, jacobian.system.model
    compliance, bulk = model.compliance.x.array, model.by_cell.zeros()
    for tangents in system.operators.tangents(jacobian.u, jacobian.p):
        shear = shear_modulus(tangents, model.dim).max(axis=1)
        bulk[model.cell_entries[tangents.cells]] = _POINTWISE_BULK * shear
    # In series with the material's own bulk modulus, so that it is always the smaller.
    bulk = model.by_cell.share(bulk) / (1 + bulk * compliance)

    result = copy.copy(jacobian)
    result.system = copy.copy(system)
    result.system.model = copy.copy(model)
    result.system.model.compliance = model.by_cell.function(compliance / (1 - bulk * compliance))
    vars(result.system.model).pop("compliance_matrix", None)
    operators: Any = _Stiffened(
        system.operators, jacobian.u, jacobian.p, bulk[model.cell_entries], supports_edges and model.dim == 3
    )
    result.system.operators = operators
    return result


class _Stiffened:
    """Operators whose tangents at (u, p) have a further bulk modulus, given for each cell."""

    def __init__(
        self, operators: Operators, u: Vector, p: Vector, bulk: np.ndarray, supports_edges: bool
    ) -> None:
        self._operators, self._bulk, self._supports_edges = operators, bulk, supports_edges
        self._product = StoredStiffness(operators.model)
        for tangents, moduli in self._additions(u, p):
            self._product.store(tangents.cells, moduli)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._operators, name)

    def tangent(self, u: Vector, p: Vector, direction: Vector) -> Vector:
        return self._operators.tangent(u, p, direction) + self._product(direction)

    def tangents(self, u: Vector, p: Vector) -> Iterator[Tangents]:
        for tangents, moduli in self._additions(u, p):
            yield tangents._replace(moduli=tangents.moduli + moduli)

    def _additions(self, u: Vector, p: Vector) -> Iterator[tuple[Tangents, np.ndarray]]:
        at_rest = self._operators.tangents(0 * u, 0 * p)
        for tangents in self._operators.tangents(u, p):
            weights = self._bulk[tangents.cells, None] * tangents.slope / tangents.volume
            moduli = np.einsum("cq,cqm,cqn->cqmn", weights, tangents.cofactor, tangents.cofactor)
            yield (
                tangents,
                moduli + _edge_support(tangents, next(at_rest)) if self._supports_edges else moduli,
            )


def _edge_support(tangents: Tangents, at_rest: Tangents) -> np.ndarray:
    """Moduli against shear and twist in the plane across the axis of greatest compression.

    The wrinkles of a free edge need those. The bending of a strut and the swelling of a membrane do
    not, and the moduli vanish at small strain, in uniaxial tension and in plane strain.
    """
    cofactor, rest = (x.cofactor.reshape(*x.volume.shape, 3, 3) for x in (tangents, at_rest))
    axes, areas, _ = np.linalg.svd(cofactor @ np.linalg.inv(rest))
    # A principal stretch is J over the ratio of the areas across it.
    middle_strain = np.log(areas).sum(axis=2) / 2 - np.log(areas[..., 1])
    plane = axes[..., 1:]
    gradient = np.einsum("cqia,cqjb,cqjk->abcqik", plane, plane, cofactor).reshape(2, 2, *areas.shape[:2], 9)
    (aa, ab), (ba, bb) = gradient
    distortions = np.stack([aa - bb, ab + ba, ab - ba])
    weights = _EDGE_SUPPORT * np.maximum(middle_strain, 0) ** 2 * shear_modulus(tangents, 3) / tangents.volume
    return np.einsum("cq,scqm,scqn->cqmn", weights, distortions, distortions)
