"""From a clean mesh on rank 0 to a domain on all ranks."""

import basix.ufl
import dolfinx
import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.meshes.cells import CORNERS, DIMENSION, Indices, find_rows
from elastodyn.meshes.clean import CleanMesh
from elastodyn.meshes.domain import Domain, Entities
from elastodyn.meshes.groups import Regions
from elastodyn.meshes.raw import Values
from elastodyn.plumbing import compat
from elastodyn.plumbing.exchange import Route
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
    regions = _local_regions(mesh, source.regions if source else {}, cell_rows, point_rows)
    interiors = _local_regions(mesh, source.interiors if source else {}, cell_rows, point_rows)
    return Domain(mesh, regions, fields, _interiors=interiors)


def _local_regions(
    mesh: dolfinx.mesh.Mesh, regions: Regions, cell_rows: Indices, point_rows: Indices
) -> dict[str, dict[int, Entities]]:
    """This rank's entities in each of rank 0's regions."""
    topology = mesh.topology
    vertices = topology.connectivity(topology.dim, 0).array
    corners = CORNERS[topology.cell_type.name]
    node_of_vertex = np.empty(vertices.max(initial=-1) + 1, dtype=np.int64)
    node_of_vertex[vertices] = point_rows[:, :corners].ravel()

    dims = mesh.comm.bcast({name: list(region) for name, region in regions.items()})
    local: dict[str, dict[int, Entities]] = {name: {} for name in dims}
    for dim in sorted(set().union(*dims.values())):
        if dim == topology.dim:
            table = cell_rows[:, None]
        else:
            topology.create_entities(abs(dim))
            topology.create_connectivity(abs(dim), 0)
            topology.create_connectivity(abs(dim), topology.dim)
            width = len(basix.topology(mesh.basix_cell())[abs(dim)][0])
            table = node_of_vertex[topology.connectivity(abs(dim), 0).array].reshape(-1, width)
        names = [name for name in dims if dim in dims[name]]
        labelled = [np.empty((0, 1 + table.shape[1]), dtype=np.int64)]
        for label, name in enumerate(names if regions else []):
            labelled.append(np.column_stack([np.full(len(regions[name][dim]), label), regions[name][dim]]))
        members = _to_holders(mesh.comm, np.concatenate(labelled), np.unique(table))
        ends = np.searchsorted(members[:, 0], range(1, len(names)))
        for name, found in zip(names, np.split(find_rows(members[:, 1:], table), ends), strict=True):
            local[name][dim] = np.unique(found[found >= 0]).astype(np.int32)
    return local


def _to_holders(comm: MPI.Comm, rows: Indices, held: Indices) -> Indices:
    """Those of rank 0's rows whose last entry is among this rank's `held`, in their order."""
    to_root = Route(comm, np.zeros_like(held))
    keys = to_root.send(held)
    entries = np.ones(len(keys), dtype=bool), (keys, to_root.sources)
    holders = scipy.sparse.csr_array(entries, shape=(keys.max(initial=0) + 1, comm.size))
    chosen, ranks = holders[rows[:, -1]].nonzero()
    return Route(comm, ranks).send(rows[chosen])


def _functions(
    mesh: dolfinx.mesh.Mesh, element: tuple[str, int], data: dict[str, Values], rows: Indices
) -> dict[str, dolfinx.fem.Function]:
    """Functions of rank 0's data. `rows` gives the row of the data for each node of each local cell."""
    widths = mesh.comm.bcast({name: values.shape[1] for name, values in data.items()})
    if not widths:
        return {}
    needed, inverse = np.unique(rows.ravel(), return_inverse=True)
    to_root = Route(mesh.comm, np.zeros_like(needed))
    requests = to_root.send(needed)
    functions = {}
    for name, width in widths.items():
        space = dolfinx.fem.functionspace(mesh, element if width == 1 else (*element, (width,)))
        functions[name] = dolfinx.fem.Function(space, name=name)
        values = to_root.reply(data[name][requests] if data else np.empty((0, width)))
        functions[name].x.array.reshape(-1, width)[space.dofmap.list.ravel()] = values[inverse]
    return functions
