"""Cells that are numbered the other way round. The solver takes them as they are, and viewers do not."""

import dolfinx
import numpy as np
from numpy.typing import NDArray

from elastodyn.meshes.cells import node_parents
from elastodyn.meshes.quality import shape_gradients
from elastodyn.plumbing import compat

# Where each corner goes when the first two axes of the reference cell are exchanged.
_MIRROR = {
    "triangle": [0, 2, 1],
    "quadrilateral": [0, 3, 2, 1],
    "tetrahedron": [0, 2, 1, 3],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}


def mirrored_cells(mesh: dolfinx.mesh.Mesh) -> tuple[NDArray[np.bool_], list[int]]:
    """Which of this rank's own cells are mirrored, and the columns that turn a quadratic VTK cell over."""
    dim, shape = mesh.topology.dim, mesh.topology.cell_type.name
    cells = compat.geometry_dofmap(mesh)[: mesh.topology.index_map(dim).size_local]
    # One point tells, since no cell is tangled.
    jacobians = shape_gradients(mesh)[:, 0] @ mesh.geometry.x[cells, :dim]
    parents = [frozenset(corners) for corners in node_parents(shape)]
    columns = [parents.index(frozenset(_MIRROR[shape][corner] for corner in node)) for node in parents]
    return np.linalg.det(jacobians) < 0, columns
