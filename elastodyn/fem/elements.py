"""Taylor–Hood pairs whose lumped mass is positive: Q2/Q1, and P2+/P1 on simplices."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import basix
import basix.ufl
import numpy as np


@dataclass(frozen=True, eq=False)
class TaylorHood:
    """The scalar elements and the quadrature rule on one kind of cell."""

    velocity: Any
    pressure: Any
    points: np.ndarray
    weights: np.ndarray
    degree: int
    """That of the quadrature rule."""
    is_simplex: bool

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def nodes(self) -> np.ndarray:
        """The velocity's nodes. On a simplex, those of P2 come before the bubbles."""
        return self.velocity.basix_element.points

    @property
    def quadrature(self) -> dict[str, Any]:
        """The rule as the metadata of a UFL measure."""
        return {
            "quadrature_rule": "Xiao-Gimbutas" if self.is_simplex else "default",
            "quadrature_degree": self.degree,
        }


@cache
def taylor_hood(cell_name: str) -> TaylorHood:
    cell = getattr(basix.CellType, cell_name)
    pressure = basix.ufl.element("Lagrange", cell_name, 1)
    if cell_name in ("quadrilateral", "hexahedron"):
        points, weights = basix.make_quadrature(cell, 5)
        return TaylorHood(basix.ufl.element("Lagrange", cell_name, 2), pressure, points, weights, 5, False)
    # The smallest symmetric rules, 6 and 14 points, that leave only rigid motions without energy.
    degree = 4 if cell_name == "triangle" else 5
    points, weights = basix.make_quadrature(cell, degree, basix.QuadratureType.xiao_gimbutas)
    return TaylorHood(_enriched_quadratic(cell), pressure, points, weights, degree, True)


def _enriched_quadratic(cell: basix.CellType) -> Any:
    """P2 with a bubble on each face and cell, and one node at the centre of every entity."""
    vertices, topology = basix.geometry(cell), basix.topology(cell)
    dim = len(topology) - 1
    degree = dim + 1
    points, weights = basix.make_quadrature(cell, 2 * degree)
    barycentric = np.vstack([1 - points.sum(axis=1), points.T])
    # The products over each entity's vertices span the space.
    entities = [list(c) for size in range(1, dim + 2) for c in combinations(range(dim + 1), size)]
    span = np.array([barycentric[entity].prod(axis=0) for entity in entities])
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points)
    levels: list[Any] = [*topology, []][:4]  # Basix 0.9 wants four, even for a triangle.
    nodes = [[vertices[entity].mean(axis=0, keepdims=True) for entity in level] for level in levels]
    evaluations = [[np.ones((1, 1, 1, 1)) for _ in level] for level in levels]
    return basix.ufl.custom_element(
        cell,
        [],
        (span * weights) @ orthonormal.T,
        nodes,
        evaluations,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        2,
        degree,
    )
