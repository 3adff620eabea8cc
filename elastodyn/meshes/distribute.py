"""From a clean mesh on rank 0 to a domain on all ranks."""

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI

from elastodyn.meshes.cells import CORNERS, DIMENSION, Indices, find_rows
from elastodyn.meshes.clean import CleanMesh
from elastodyn.meshes.domain import Domain, Entities
from elastodyn.meshes.groups import Regions
from elastodyn.meshes.raw import Values
from elastodyn.plumbing import compat
from elastodyn.plumbing.memory import require_memory


def distribute(source: CleanMesh | None, comm: MPI.Comm) -> Domain:
    """Partition the mesh that rank 0 holds. Cells keep their place in it as their original index."""
    shape, count, width = comm.bcast(source and (source.shape, *source.cells.shape))
    require_memory(shape, count, comm)
    dim, degree = DIMENSION[shape], 1 if width == CORNERS[shape] else 2
    cells = source.cells if source else np.empty((0, width), dtype=np.int64)
    points = source.points if source else np.empty((0, dim))
    mesh = compat.create_mesh(comm, cells, points, basix.ufl.element("Lagrange", shape, degree, shape=(dim,)))

    cell_rows = np.asarray(mesh.topology.original_cell_index, dtype=np.int64)
    point_rows = np.asarray(mesh.geometry.input_global_indices, dtype=np.int64)[compat.geometry_dofmap(mesh)]
    fields = _functions(mesh, ("Lagrange", degree), source.point_data if source else {}, point_rows)
    fields |= _functions(mesh, ("DG", 0), source.cell_data if source else {}, cell_rows[:, None])
    regions, interiors = (
        _local_regions(mesh, named, cell_rows, point_rows)
        for named in comm.bcast(source and (source.regions, source.interiors))
    )
    return Domain(mesh, regions, fields, _interiors=interiors)


def _local_regions(
    mesh: dolfinx.mesh.Mesh, regions: Regions, cell_rows: Indices, point_rows: Indices
) -> dict[str, dict[int, Entities]]:
    topology = mesh.topology
    vertices = topology.connectivity(topology.dim, 0).array
    corners = CORNERS[topology.cell_type.name]
    node_of_vertex = np.empty(vertices.max(initial=-1) + 1, dtype=np.int64)
    node_of_vertex[vertices] = point_rows[:, :corners].ravel()

    local: dict[str, dict[int, Entities]] = {name: {} for name in regions}
    for dim in sorted({dim for region in regions.values() for dim in region}):
        members = {name: region[dim] for name, region in regions.items() if dim in region}
        wanted = np.concatenate(list(members.values()))
        if dim == topology.dim:
            found = find_rows(wanted[:, None], cell_rows[:, None])
        else:
            topology.create_entities(dim)
            topology.create_connectivity(dim, 0)
            topology.create_connectivity(dim, topology.dim)
            table = node_of_vertex[topology.connectivity(dim, 0).array].reshape(-1, wanted.shape[1])
            found = find_rows(wanted, table)
        ends = np.cumsum([len(rows) for rows in members.values()])
        for name, entities in zip(members, np.split(found, ends[:-1]), strict=True):
            local[name][dim] = np.unique(entities[entities >= 0]).astype(np.int32)
    return local


def _functions(
    mesh: dolfinx.mesh.Mesh, element: tuple[str, int], data: dict[str, Values], rows: Indices
) -> dict[str, dolfinx.fem.Function]:
    """Functions of rank 0's data. `rows` gives the row of the data for each node of each local cell."""
    widths = mesh.comm.bcast({name: values.shape[1] for name, values in data.items()})
    requests = mesh.comm.gather(rows) if widths else None
    functions = {}
    for name, width in widths.items():
        space = dolfinx.fem.functionspace(mesh, element if width == 1 else (*element, (width,)))
        functions[name] = dolfinx.fem.Function(space, name=name)
        values = mesh.comm.scatter(requests and [data[name][request] for request in requests])
        functions[name].x.array.reshape(-1, width)[space.dofmap.list.reshape(rows.shape)] = values
    return functions
