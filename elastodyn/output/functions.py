"""A field of a stored frame as a DOLFINx Function."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import basix.ufl
import dolfinx
import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.errors import InputError, require_choice
from elastodyn.meshes.cells import CORNERS, DIMENSION, Indices, basix_order
from elastodyn.meshes.domain import Domain
from elastodyn.meshes.raw import Values
from elastodyn.meshes.transfer import from_cells, require_cells
from elastodyn.output import files
from elastodyn.output.vtk_files import QUADRATIC_CELLS
from elastodyn.plumbing import compat
from elastodyn.plumbing.parallel import collectively
from elastodyn.problem import Problem
from elastodyn.simulation import Simulation

if TYPE_CHECKING:
    import pyvista

Body: TypeAlias = Simulation | Problem | Domain | dolfinx.mesh.Mesh


class _Field(NamedTuple):
    shape: str
    is_continuous: bool
    points: Values
    cells: Indices
    """In DOLFINx's order. Neighbours share their nodes, also across ranks and materials."""
    values: Values
    """By cell and node, followed by the field's own shape."""


def frame_function(
    read: Callable[[], "pyvista.UnstructuredGrid"], name: str, body: Body | None, comm: MPI.Comm | None
) -> dolfinx.fem.Function:
    """On the body's mesh, or else on the frame's own over `comm`. Only rank 0 reads. Collective."""
    mesh = None if body is None else _mesh_of(body)
    comm = mesh.comm if mesh is not None else comm or MPI.COMM_WORLD
    with collectively(comm):
        field = _field(read(), name) if comm.rank == 0 else None
    empty = comm.bcast(field and (*field[:2], *(array[:0] for array in field[2:])))
    shape, is_continuous, points, cells, values = field or empty
    dim = DIMENSION[shape]
    geometry = basix.ufl.element("Lagrange", shape, 2, shape=(dim,))
    if mesh is None:
        mesh = compat.create_mesh(comm, cells, np.ascontiguousarray(points[:, :dim]), geometry)
    element = basix.ufl.element(
        "Lagrange", shape, 2, shape=values.shape[2:] or None, discontinuous=not is_continuous
    )
    try:
        require_cells(mesh, comm.allreduce(len(cells)), shape)
        space = dolfinx.fem.functionspace(mesh, element)
        corners, nodes = points[cells[:, : CORNERS[shape]]], geometry.basix_element.points
        return from_cells(space, name, corners, values, nodes, is_whole=comm.size == 1)
    except InputError as error:
        raise InputError(f"the frame is of another mesh: {error}") from None


def _mesh_of(body: Body) -> dolfinx.mesh.Mesh:
    if isinstance(body, Simulation):
        body = body.problem
    if isinstance(body, Problem):
        body = body.domain
    if isinstance(body, Domain):
        body = body.mesh
    if not isinstance(body, dolfinx.mesh.Mesh):
        raise InputError(f"domain must be a Simulation, a Problem, a Domain or a mesh, not {body!r:.80}")
    return body


def _field(frame: "pyvista.UnstructuredGrid", name: str) -> _Field:
    require_choice("field", name, frame.point_data)
    shape = next(shape for shape, code in QUADRATIC_CELLS.items() if code == frame.celltypes[0])
    cells = np.reshape(frame.cell_connectivity, (frame.n_cells, -1))
    cells = cells[:, basix_order(shape, cells.shape[1])]
    points, values = np.asarray(frame.points, dtype=float), np.asarray(frame.point_data[name], dtype=float)
    if values.shape[1:] == (9,):
        values = values.reshape(-1, 3, 3)
    elif values.ndim == 2 and DIMENSION[shape] == 2 and not values[:, 2].any():
        values = values[:, :2]

    first = np.arange(len(points))
    copies = scipy.spatial.KDTree(points).query_pairs(1e-11 * frame.length, output_type="ndarray")
    np.minimum.at(first, copies[:, 1], copies[:, 0])
    may_jump = files.MATERIAL in frame.point_data and name not in ("displacement", "velocity")
    # The faces of a slit coincide too, and any field may differ between them.
    is_continuous = not may_jump and np.array_equal(values, values[first], equal_nan=True)
    distinct, numbers = np.unique(first, return_inverse=True)
    return _Field(shape, is_continuous, points[distinct], numbers[cells].astype(np.int64), values[cells])
