"""Taking a function over from another copy of the same mesh, however that is numbered and partitioned."""

import basix
import basix.ufl
import dolfinx
import numpy as np
import scipy
from mpi4py import MPI
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.cells import CORNERS
from elastodyn.meshes.raw import SAME_POINT, Values, joined
from elastodyn.plumbing import compat
from elastodyn.plumbing.exchange import Route, all_rows


def take_over(function: dolfinx.fem.Function, mesh: dolfinx.mesh.Mesh) -> dolfinx.fem.Function:
    """A copy of the function on `mesh`, which must have the same cells in the same places. Collective."""
    source = function.function_space
    topology = source.mesh.topology
    require_cells(mesh, topology.index_map(topology.dim).size_global, topology.cell_type.name)
    if not source.element.interpolation_ident:
        raise InputError("only Lagrange, DG and quadrature functions can be taken over from it")
    element = source.ufl_element()
    space = dolfinx.fem.functionspace(mesh, element)
    if _vertex_count(source.mesh) > _vertex_count(mesh) and element.sobolev_space.name == "H1":
        # The other mesh's cells are not all joined, so its function may jump between them.
        space = dolfinx.fem.functionspace(mesh, ("DG", element.degree, function.ufl_shape or None))

    owned = topology.index_map(topology.dim).size_local
    corners, values = _corners(source.mesh)[:owned], cell_values(function)[:owned]
    nodes = reference_points(source)
    return from_cells(space, function.name, corners, values, nodes, is_whole=source.mesh.comm.size == 1)


def require_cells(mesh: dolfinx.mesh.Mesh, count: int, shape: str) -> None:
    """Refuse a source of `count` cells of this shape, unless the mesh has the same."""
    own = mesh.topology.index_map(mesh.topology.dim).size_global, mesh.topology.cell_type.name
    if (count, shape) != own:
        raise InputError(
            f"it has {count:,} {shape} cells, and the body has {own[0]:,} {own[1]} cells; "
            "interpolate onto the body's mesh first"
        )


def from_cells(
    space: dolfinx.fem.FunctionSpace,
    name: str,
    corners: Values,
    values: Values,
    nodes: Values,
    *,
    is_whole: bool,
) -> dolfinx.fem.Function:
    """The function with these values at the reference `nodes` of the cells with these corners. Collective.

    Any rank may give any cell. If `is_whole`, each gives them all.
    """
    mesh, width = space.mesh, space.dofmap.bs
    offered = np.column_stack([_landmarks(mesh, corners, nodes), values.reshape(-1, width)])
    wanted = _landmarks(mesh, _corners(mesh), reference_points(space))
    function = dolfinx.fem.Function(space, name=name)
    answers = _look_up(offered, wanted, mesh.comm, is_whole=is_whole)
    function.x.array.reshape(-1, width)[space.dofmap.list.ravel()] = answers
    return function


def cell_values(function: dolfinx.fem.Function) -> Values:
    """The values of a Lagrange, DG or quadrature function, by cell, node and component."""
    space = function.function_space
    values = function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list]
    nodes = len(reference_points(space))
    # A part of a mixed function lists each component as a node of its own.
    return values.reshape(len(values), nodes, values.shape[1] * values.shape[2] // nodes)


def reference_points(space: dolfinx.fem.FunctionSpace) -> NDArray[np.float64]:
    """Where a Lagrange, DG or quadrature space keeps its values in the reference cell."""
    points = space.element.interpolation_points
    return points() if callable(points) else points  # A method in DOLFINx 0.9.


def _vertex_count(mesh: dolfinx.mesh.Mesh) -> int:
    return mesh.topology.index_map(0).size_global


def _corners(mesh: dolfinx.mesh.Mesh) -> Values:
    return mesh.geometry.x[compat.geometry_dofmap(mesh)[:, : CORNERS[mesh.topology.cell_type.name]]]


def _landmarks(mesh: dolfinx.mesh.Mesh, corners: Values, nodes: Values) -> Values:
    """A point for each node of each cell, drawn towards the cell's centre to tell it from its neighbours'."""
    linear = basix.ufl.element("Lagrange", mesh.topology.cell_type.name, 1)
    weights = (linear.tabulate(0, nodes)[0] + 1 / linear.dim) / 2
    return (weights @ corners).reshape(-1, 3)


def _look_up(offered: Values, wanted: Values, comm: MPI.Comm, *, is_whole: bool) -> Values:
    """The values at the wanted points. Offered rows are a point and its values, from all ranks or whole."""
    boxes = all_rows(comm, _box(wanted))
    whole = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
    tolerance = SAME_POINT * (np.ptp(whole, axis=0).max() or abs(whole).max())
    if not is_whole:
        offered = _within_boxes(offered, boxes + tolerance * np.array([[-1], [1]]), comm)
    distance, nearest = scipy.spatial.KDTree(offered[:, :3]).query(wanted)
    first = comm.allreduce(min(wanted[distance > tolerance].tolist(), default=[np.inf]), op=MPI.MIN)
    if first != [np.inf]:
        place = ", ".join(f"{x:.6g}" for x in first)
        raise InputError(
            f"it has no node where the body has one, near ({place}); use the same mesh and scale"
        )
    return offered[nearest, 3:]


def _box(points: Values) -> Values:
    return np.array([[points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]])


def _within_boxes(rows: Values, boxes: Values, comm: MPI.Comm) -> Values:
    """The rows of all ranks whose points are in this rank's box. Only ranks whose boxes meet exchange any."""
    points = rows[:, :3]
    ((lowest, highest),) = _box(points)
    neighbours = np.flatnonzero(((boxes[:, 0] <= highest) & (lowest <= boxes[:, 1])).all(axis=1))
    chosen = [
        np.flatnonzero(((low <= points) & (points <= high)).all(axis=1)) for low, high in boxes[neighbours]
    ]
    return Route(comm, np.repeat(neighbours, list(map(len, chosen)))).send(rows[joined(chosen)])
