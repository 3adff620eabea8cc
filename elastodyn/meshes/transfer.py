"""Taking a function over from another copy of the same mesh, however that is numbered and partitioned."""

import basix
import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.spatial import KDTree

from elastodyn.errors import InputError
from elastodyn.meshes.raw import SAME_POINT, Values, joined
from elastodyn.plumbing import compat
from elastodyn.plumbing.exchange import Route, all_rows


def take_over(function: dolfinx.fem.Function, mesh: dolfinx.mesh.Mesh) -> dolfinx.fem.Function:
    """A copy of the function on `mesh`, which must have the same cells in the same places. Collective."""
    source = function.function_space
    if _description(source.mesh) != _description(mesh):
        raise InputError(
            f"it has {_description(source.mesh)}, and the body has {_description(mesh)}; "
            "interpolate onto the body's mesh first"
        )
    if not source.element.interpolation_ident:
        raise InputError("only Lagrange, DG and quadrature functions can be taken over from it")
    element = source.ufl_element()
    space = dolfinx.fem.functionspace(mesh, element)
    if _vertex_count(source.mesh) > _vertex_count(mesh) and element.sobolev_space.name == "H1":
        # The other mesh's cells are not all joined, so its function may jump between them.
        space = dolfinx.fem.functionspace(mesh, ("DG", element.degree, function.ufl_shape or None))

    owned = source.mesh.topology.index_map(mesh.topology.dim).size_local
    values = cell_values(function)[:owned]
    values = values.reshape(-1, values.shape[2])
    offered = np.column_stack([_landmarks(source)[: len(values)], values])
    answers = _look_up(offered, _landmarks(space), mesh.comm, is_whole=source.mesh.comm.size == 1)
    copy = dolfinx.fem.Function(space, name=function.name)
    copy.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list.ravel()] = answers
    return copy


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


def _description(mesh: dolfinx.mesh.Mesh) -> str:
    return f"{mesh.topology.index_map(mesh.topology.dim).size_global:,} {mesh.topology.cell_type.name} cells"


def _vertex_count(mesh: dolfinx.mesh.Mesh) -> int:
    return mesh.topology.index_map(0).size_global


def _landmarks(space: dolfinx.fem.FunctionSpace) -> Values:
    """A point for each node of each cell, drawn towards the cell's centre to tell it from its neighbours'."""
    mesh = space.mesh
    linear = basix.ufl.element("Lagrange", mesh.topology.cell_type.name, 1)
    weights = (linear.tabulate(0, reference_points(space))[0] + 1 / linear.dim) / 2
    return (weights @ mesh.geometry.x[compat.geometry_dofmap(mesh)[:, : linear.dim]]).reshape(-1, 3)


def _look_up(offered: Values, wanted: Values, comm: MPI.Comm, *, is_whole: bool) -> Values:
    """The values at the wanted points. Offered rows are a point and its values, from all ranks or whole."""
    boxes = all_rows(comm, _box(wanted))
    whole = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
    tolerance = SAME_POINT * (np.ptp(whole, axis=0).max() or abs(whole).max())
    if not is_whole:
        offered = _within_boxes(offered, boxes + tolerance * np.array([[-1], [1]]), comm)
    distance, nearest = KDTree(offered[:, :3]).query(wanted)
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
