"""Lumping the mass, so that every node has some."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.fem.elements import TaylorHood
from elastodyn.fem.vectors import Layout, Vector
from elastodyn.mechanics.sections import Section
from elastodyn.plumbing.jit import PointValues

# Any less, and the waves beside the axis would be the fastest.
_LEAST_SHARE = 0.4


def revolved_mass(vectors: Layout, element: TaylorHood, section: Section, density: Expr) -> Vector:
    """Row sums would leave a node on the axis none. So each takes at least a share of what it would have
    if all of its cell lay at the cell's mean radius, and the cell keeps its mass."""
    mesh = vectors.space.mesh
    cells = np.arange(mesh.topology.index_map(element.dim).size_local, dtype=np.int32)
    size = density * abs(ufl.JacobianDeterminant(mesh))
    sizes = PointValues(mesh, ufl.as_vector([size, size * section.weight]), element.points)(cells)
    basis = element.velocity.basix_element.tabulate(0, element.points)[0, :, :, 0]
    plane, rows = np.einsum("cqk,q,qa->kca", sizes, element.weights, basis)
    total = rows.sum(axis=1, keepdims=True)
    masses = np.maximum(rows, _LEAST_SHARE * plane * total / (plane.sum(axis=1, keepdims=True) + 1e-300))
    masses *= total / (masses.sum(axis=1, keepdims=True) + 1e-300)
    nodal = np.bincount(vectors.space.dofmap.list[cells].ravel(), masses.ravel(), vectors.size // element.dim)
    return vectors.accumulate(np.repeat(nodal, element.dim).astype(float))
