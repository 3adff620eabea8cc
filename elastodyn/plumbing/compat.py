"""What differs between DOLFINx 0.9, 0.10 and 0.11, and between builds of PETSc."""

import logging
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from elastodyn.errors import InputError

if PETSc.ScalarType is not np.float64:
    raise InputError(
        f"this PETSc's numbers are {np.dtype(PETSc.ScalarType).name}, and elastodyn needs real ones in "
        "double precision. With conda, install 'petsc=*=real*'. Elsewhere, point PETSC_DIR and PETSC_ARCH "
        "at a real build, with its own DOLFINx"
    )

# Importing FFCx 0.9 diverts all of Python's warnings to a log, where they vanish unless one is set up.
if all(
    isinstance(handler, logging.NullHandler)
    for handler in (*logging.getLogger().handlers, *logging.getLogger("py.warnings").handlers)
):
    logging.captureWarnings(False)


def create_mesh(
    comm: MPI.Comm, cells: NDArray[np.int64], points: NDArray[np.float64], element: Any
) -> dolfinx.mesh.Mesh:
    """A distributed mesh without ghost cells."""
    return dolfinx.mesh.create_mesh(comm, cells=cells, x=points, e=ufl.Mesh(element))


def coordinate_map(mesh: dolfinx.mesh.Mesh) -> Any:
    geometry = mesh.geometry
    return geometry.cmaps[0] if hasattr(geometry, "cmaps") else geometry.cmap


def geometry_dofmap(mesh: dolfinx.mesh.Mesh) -> NDArray[np.int32]:
    """The geometry nodes of each cell."""
    dofmaps = getattr(mesh.geometry, "dofmaps", None)
    return dofmaps[0] if isinstance(dofmaps, list | tuple) else mesh.geometry.dofmap


def option_was_read(database: Any, name: str) -> bool:
    """Whether PETSc has looked an option up. The petsc4py of older stacks cannot tell, and says yes."""
    return database.used(name) if hasattr(database, "used") else True


def space_with_dofmap(
    space: dolfinx.fem.FunctionSpace,
    dofs: NDArray[np.int32],
    owned: int,
    ghosts: NDArray[np.int64],
    owners: NDArray[np.int32],
) -> dolfinx.fem.FunctionSpace:
    """A scalar space with the element of `space`, whose cells have the entries `dofs`."""
    cpp, mesh = dolfinx.cpp, space.mesh
    try:
        index_map = cpp.common.IndexMap(mesh.comm, owned, ghosts, owners, 0)
    except TypeError:  # Older versions take no message tag.
        index_map = cpp.common.IndexMap(mesh.comm, owned, ghosts, owners)
    dofmap = cpp.fem.DofMap(space.dofmap.dof_layout, index_map, 1, cpp.graph.AdjacencyList_int32(dofs), 1)
    parts = mesh._cpp_object, space._cpp_object.element, dofmap
    try:
        made = cpp.fem.FunctionSpace_float64(*parts)
    except TypeError:  # 0.9 also takes the value's shape.
        made = cpp.fem.FunctionSpace_float64(*parts, [])
    return dolfinx.fem.FunctionSpace(mesh, space.ufl_element(), made)


def tabulate(element: Any, derivatives: int, points: np.ndarray) -> np.ndarray:
    """A Basix element's table, also at no points, where Debian's Basix 0.9 would abort."""
    some = points if len(points) else np.zeros((1, points.shape[1]))
    return element.tabulate(derivatives, some)[:, : len(points)]
