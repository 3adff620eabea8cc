"""Taking a function over from another copy of the same mesh, however that is numbered and partitioned."""

import basix
import basix.ufl
import dolfinx
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from elastodyn.errors import InputError
from elastodyn.meshes.raw import SAME_POINT, Values
from elastodyn.plumbing import compat
from elastodyn.plumbing.parallel import collectively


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
    offered = mesh.comm.gather((_landmarks(source)[: len(values)], values))
    wanted = mesh.comm.gather(_landmarks(space))
    with collectively(mesh.comm):
        answers = _look_up(offered, wanted) if offered and wanted else None
    copy = dolfinx.fem.Function(space, name=function.name)
    copy.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list.ravel()] = mesh.comm.scatter(answers)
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


def _look_up(offered: list[tuple[Values, Values]], wanted: list[Values]) -> list[Values]:
    points, values = (np.concatenate(parts) for parts in zip(*offered, strict=True))
    targets = np.concatenate(wanted)
    distance, nearest = KDTree(points).query(targets)
    missing = targets[distance > SAME_POINT * (np.ptp(points, axis=0).max() or abs(points).max())]
    if len(missing):
        place = ", ".join(f"{x:.6g}" for x in min(missing.tolist()))
        raise InputError(
            f"it has no node where the body has one, near ({place}); use the same mesh and scale"
        )
    return np.split(values[nearest], np.cumsum([len(part) for part in wanted])[:-1])
