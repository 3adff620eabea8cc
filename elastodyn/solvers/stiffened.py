"""The Jacobian of a body that resists a change of volume at every point, and not only on average."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from elastodyn.discrete.cell_matrices import shear_modulus
from elastodyn.discrete.operators import Operators, Tangents
from elastodyn.discrete.vectors import Vector
from elastodyn.operators.fused.stored import StoredStiffness
from elastodyn.solvers.jacobians import Jacobian

# In shear moduli. Much more would lock coarse cells in bending.
_POINTWISE_BULK = 20


def stiffened(jacobian: Jacobian) -> Jacobian:
    """A copy in which a part of the bulk modulus has moved from the pressure to the quadrature points.

    A motion whose change of volume the pressure's space resolves has the same stiffness in both.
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
    operators: Any = _WithBulk(system.operators, jacobian.u, jacobian.p, bulk[model.cell_entries])
    result.system.operators = operators
    return result


class _WithBulk:
    """Operators whose tangents at (u, p) have a further bulk modulus, given for each cell."""

    def __init__(self, operators: Operators, u: Vector, p: Vector, bulk: np.ndarray) -> None:
        self._operators, self._bulk = operators, bulk
        self._product = StoredStiffness(operators.model)
        for tangents in operators.tangents(u, p):
            self._product.store(tangents.cells, self._moduli(tangents))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._operators, name)

    def tangent(self, u: Vector, p: Vector, direction: Vector) -> Vector:
        return self._operators.tangent(u, p, direction) + self._product(direction)

    def tangents(self, u: Vector, p: Vector) -> Iterator[Tangents]:
        for tangents in self._operators.tangents(u, p):
            yield tangents._replace(moduli=tangents.moduli + self._moduli(tangents))

    def _moduli(self, tangents: Tangents) -> np.ndarray:
        weights = self._bulk[tangents.cells, None] * tangents.slope / tangents.volume
        return np.einsum("cq,cqm,cqn->cqmn", weights, tangents.cofactor, tangents.cofactor)
