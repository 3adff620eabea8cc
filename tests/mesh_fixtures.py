"""Small meshes whose nodes are given by position, writers for them, and measures to check them by."""

import itertools
import struct
from dataclasses import dataclass

import basix
import netCDF4
import numpy as np
from mpi4py import MPI

from elastodyn.meshes.read import read_mesh
from elastodyn.plumbing import compat

# Each word is a node's place in the reference cell, in halves of a side, from the format's manual.
_BRICK = "000 200 220 020 002 202 222 022 "
_PLANE = {"triangle": "00 20 02 10 11 01", "quadrilateral": "00 20 22 02 10 21 12 01 11"}
_TET = "000 200 020 002 100 110 010 001 "
_SOLIDS = {
    "gmsh": ("011 101", "100 010 001 210 201 120 221 021 102 012 212 122 110 101 011 211 121 112 111"),
    "vtk": ("101 011", "100 210 120 010 102 212 122 012 001 201 221 021 011 211 101 121 110 112 111"),
    "abaqus": ("101 011", "100 210 120 010 102 212 122 012 001 201 221 021 111 110 112 101 211 121 011"),
    "exodus": ("101 011", "100 210 120 010 001 201 221 021 102 212 122 012 111 110 112 011 211 101 121"),
}
# Shape, nodes, and the names in Gmsh, VTK and Abaqus.
KINDS = {
    "tri3": ("triangle", 3, 2, 5, "CPE3"),
    "tri6": ("triangle", 6, 9, 22, "CPE6MH"),
    "quad4": ("quadrilateral", 4, 3, 9, "CPE4R"),
    "quad8": ("quadrilateral", 8, 16, 23, "CPE8RH"),
    "quad9": ("quadrilateral", 9, 10, 28, "M3D9"),
    "tet4": ("tetrahedron", 4, 4, 10, "C3D4H"),
    "tet10": ("tetrahedron", 10, 11, 24, "C3D10M"),
    "hex8": ("hexahedron", 8, 5, 12, "C3D8I"),
    "hex20": ("hexahedron", 20, 17, 25, "C3D20R"),
    "hex27": ("hexahedron", 27, 12, 29, "C3D27"),
}


@dataclass
class Bar:
    """[0, 2] along x and [0, 1] across. Second-order bars swell in y by a factor 1 + x²/4."""

    kind: str
    points: np.ndarray
    cells: np.ndarray
    volume: float

    @property
    def end(self):
        """The nodes at x = 0, where the bar's section has unit measure."""
        return np.flatnonzero(self.points[:, 0] == 0)


def bar(kind, order="vtk"):
    shape, count = KINDS[kind][:2]
    tet, brick = _SOLIDS[order]
    words = (_PLANE | {"tetrahedron": _TET + tet, "hexahedron": _BRICK + brick})[shape].split()
    reference = np.array([list(map(int, word)) for word in words[:count]])
    dim = reference.shape[1]
    frames = [np.eye(dim, dtype=int)]
    if shape in ("triangle", "tetrahedron"):
        # These simplices fill a cube, and half of them are numbered the other way round.
        frames = [np.cumsum(frames[0][list(axes)], axis=0) for axes in itertools.permutations(range(dim))]
    places = np.array([reference @ frame + x * np.eye(dim)[0] for x in (0, 2) for frame in frames]) / 2
    points, cells = np.unique(places.reshape(-1, dim), axis=0, return_inverse=True)
    points = np.pad(points, [(0, 0), (0, 3 - dim)])
    curved = bool((reference == 1).any())
    if curved:
        points[:, 1] *= 1 + points[:, 0] ** 2 / 4
    return Bar(kind, points, cells.reshape(-1, count), 8 / 3 if curved else 2.0)


def rows(table, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in table)


def write_gmsh(path, points, blocks, *, version=4, binary=False, names=(), extra=b"", parametric=False):
    """Blocks are (dimension, element type, nodes, physical tags). Node labels have gaps."""

    def record(layout, *values):
        return struct.pack("<" + layout, *values) if binary else rows([values]).encode()

    def section(name, *parts):
        return b"$%s\n%s%s$End%s\n" % (name, b"".join(parts), b"\n" * binary, name)

    labels = 10 + 3 * np.arange(len(points))
    counter = itertools.count(1)
    header = f"{2.2 if version == 2 else 4.1} {int(binary)} 8\n".encode()
    text = section(b"MeshFormat", header, record("i", 1) * binary)
    if names:
        listed = rows((dim, tag, f'"{name}"') for dim, tag, name in names)
        text += f"$PhysicalNames\n{len(names)}\n{listed}$EndPhysicalNames\n".encode()
    if version == 2:
        nodes = [record("i3d", label, *point) for label, point in zip(labels, points, strict=True)]
        if parametric:
            dims = itertools.cycle(range(4))
            nodes = [n.removesuffix(b"\n" * (not binary)) + b" " * (not binary) for n in nodes]
            nodes = [
                n + record(f"2i{d % 3}d", d, 1, *[0.5] * (d % 3)) for n, d in zip(nodes, dims, strict=False)
            ]
        elements = []
        for _, code, cells, tags in blocks:
            for cell, tag in itertools.product(cells, tags or [0]):
                start = (code, 1, 2, next(counter)) if binary else (next(counter), code, 2)
                elements.append(record(f"{6 + len(cell)}i", *start, tag, 1, *labels[cell]))
        nodes.insert(0, b"%d\n" % len(nodes))
        elements.insert(0, b"%d\n" % len(elements))
    else:
        entities = [record("4Q", *(sum(block[0] == dim for block in blocks) for dim in range(4)))]
        total = sum(len(block[2]) for block in blocks)
        elements = [record("4Q", len(blocks), total, 1, total)]
        for entity, (dim, code, cells, tags) in enumerate(sorted(blocks, key=lambda block: block[0]), 1):
            box = [0] * (6 if dim else 3)
            entities.append(record(f"i{len(box)}dQ{len(tags)}i", entity, *box, len(tags), *tags))
            entities.append(record("Q", 0) * bool(dim))
            elements.append(record("3iQ", dim, entity, code, len(cells)))
            elements += [record(f"{len(cell) + 1}Q", next(counter), *labels[cell]) for cell in cells]
        text += section(b"Entities", *entities)
        nodes = [record("4Q", 1, len(points), labels[0], labels[-1]), record("3iQ", 3, 1, 0, len(points))]
        nodes += [record("Q", label) for label in labels] + [record("3d", *point) for point in points]
    path.write_bytes(
        text
        + section(b"Parametric" * parametric + b"Nodes", *nodes)
        + section(b"Elements", *elements)
        + extra
    )
    return path


def write_grouped_gmsh(path, *, end_name="end", **options):
    """Two unit cubes with overlapping, interior, edge and point groups, and a stray line."""
    mesh = bar("hex8")
    left, right = mesh.cells
    points = np.vstack([mesh.points, [[9, 9, 9], [8, 8, 8]]])
    blocks = [
        (0, 15, [left[:1]], [1]),
        (1, 1, [left[:2]], [7]),
        (1, 1, [[12, 13]], [8]),
        (2, 3, [left[[0, 3, 7, 4]]], [1, 2]),
        (2, 3, [right[[1, 2, 6, 5]]], [2]),
        (2, 3, [left[[1, 2, 6, 5]]], [3]),
        (3, 5, [left], [1, 5]),
        (3, 5, [right], [5]),
    ]
    names = [
        (0, 1, "pin"),
        (2, 1, end_name),
        (2, 2, "both ends"),
        (2, 3, "cut"),
        (3, 1, "left"),
        (3, 5, "all"),
    ]
    return write_gmsh(path, points, blocks, names=names, **options)


def abaqus_text(mesh):
    nodes = rows(([10 + 3 * i, *point] for i, point in enumerate(mesh.points)), ", ")
    elements = ""
    for label, cell in enumerate(mesh.cells, 1):
        entries = [label, *(10 + 3 * cell)]
        elements += ",\n".join(", ".join(map(str, entries[i : i + 16])) for i in range(0, len(entries), 16))
        elements += "\n"
    return f"*Node\n{nodes}*Element, type={KINDS[mesh.kind][4]}, elset=Body\n{elements}"


def xdmf_grid(topology, cells, points=None, arrays=()):
    """Arrays are (name, centre, values). With no points, the grid refers to the first geometry."""

    def item(values):
        table = np.asarray(values).reshape(len(values), -1)
        kind = "Float" if table.dtype.kind == "f" else "Int"
        return f'<DataItem Dimensions="{rows([table.shape])}" DataType="{kind}">{rows(table)}</DataItem>'

    geometry = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>'
    if points is not None:
        geometry = f'<Geometry GeometryType="XYZ">{item(points)}</Geometry>'
    data = "".join(
        f'<Attribute Name="{n}" Center="{c}">{item(values)}</Attribute>' for n, c, values in arrays
    )
    return f'<Grid><Topology TopologyType="{topology}">{item(cells)}</Topology>{geometry}{data}</Grid>'


def write_xdmf(path, *grids):
    path.write_text(
        f'<?xml version="1.0"?>\n<Xdmf><Domain>{"".join(grids)}</Domain></Xdmf>', encoding="utf-8"
    )
    return path


def vtu_piece(points, cells, code):
    def array(name, kind, values, components=1):
        options = f'Name="{name}" type="{kind}" NumberOfComponents="{components}" format="ascii"'
        return f"<DataArray {options}>{rows(values)}</DataArray>"

    ends = len(cells[0]) * np.arange(1, len(cells) + 1)
    return (
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">'
        f"<Points>{array('x', 'Float64', points, 3)}</Points><Cells>{array('connectivity', 'Int64', cells)}"
        f"{array('offsets', 'Int64', [ends])}{array('types', 'UInt8', [[code] * len(cells)])}</Cells></Piece>"
    )


def write_vtu(path, *pieces):
    grid = f"<UnstructuredGrid>{''.join(pieces)}</UnstructuredGrid>"
    path.write_text(f'<VTKFile type="UnstructuredGrid" version="2.2">{grid}</VTKFile>')
    return path


def write_exodus(path, mesh, *, storage="NETCDF3_64BIT_OFFSET", sides=(), element_type=None):
    """Block 10 "body", node set 1 "end", a nodal vector "fibre", and side sets 1, 2... of (element, side)."""
    with netCDF4.Dataset(path, "w", format=storage) as file:

        def put(name, values, *dimensions):
            values = np.asarray(values)
            values = values.astype(np.int32) if values.dtype.kind == "i" else values
            dimensions = dimensions or [f"{name}_{axis}" for axis in range(values.ndim)]
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, None if dimension == "time_step" else size)
            file.createVariable(name, values.dtype, dimensions)[:] = values

        def put_names(name, *names):
            put(name, np.array(names, dtype="S33").view("S1").reshape(len(names), 33))

        put("coord", mesh.points.T, "num_dim", "num_nodes")
        put("connect1", mesh.cells + 1, "num_elem", "num_nod_per_el1")
        file["connect1"].elem_type = element_type or mesh.kind.upper()
        put("eb_prop1", [10])
        put_names("eb_names", "body")
        put("ns_prop1", [1])
        put_names("ns_names", "end")
        put("node_ns1", mesh.end + 1)
        if sides:
            put("ss_prop1", np.arange(1, len(sides) + 1))
        for index, (element, side) in enumerate(sides, 1):
            put(f"elem_ss{index}", [element])
            put(f"side_ss{index}", [side])
        put_names("name_nod_var", "fibre_x", "fibre_y", "fibre_z")
        for index, values in enumerate(mesh.points.T, 1):
            put(f"vals_nod_var{index}", [0 * values, values], "time_step", "num_nodes")
    return path


def write_bar(folder, kind, suffix):
    shape, count, gmsh_code, vtk_code, _ = KINDS[kind]
    mesh = bar(kind, {"msh": "gmsh", "inp": "abaqus", "exo": "exodus"}.get(suffix, "vtk"))
    path = folder / f"bar.{suffix}"
    if suffix == "msh":
        write_gmsh(path, mesh.points, [(3 if mesh.points[:, 2].any() else 2, gmsh_code, mesh.cells, [])])
    elif suffix == "inp":
        path.write_text(abaqus_text(mesh))
    elif suffix == "xdmf":
        write_xdmf(path, xdmf_grid(f"{shape}_{count}", mesh.cells, mesh.points))
    elif suffix == "vtu":
        write_vtu(path, vtu_piece(mesh.points, mesh.cells, vtk_code))
    else:
        write_exodus(path, mesh)
    return path


def read(path, **options):
    return read_mesh(path, comm=MPI.COMM_SELF, **options)


def volume(domain, selector=None):
    mesh = domain.mesh
    cell = getattr(basix.CellType, mesh.topology.cell_type.name)
    degree = compat.coordinate_map(mesh).degree
    element = basix.create_element(basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced)
    points, weights = basix.make_quadrature(cell, 6)
    nodes = mesh.geometry.x[compat.geometry_dofmap(mesh)[domain.cells(selector)], : domain.dim]
    jacobians = np.einsum("dqn,cne->cqde", element.tabulate(1, points)[1:, :, :, 0], nodes)
    return mesh.comm.allreduce((abs(np.linalg.det(jacobians)) @ weights).sum())


def corners(domain, dim, entities):
    """The positions of the entities' vertices."""
    topology = domain.mesh.topology
    vertices = topology.connectivity(domain.dim, 0).array
    per_cell = basix.geometry(getattr(basix.CellType, topology.cell_type.name)).shape[0]
    positions = np.empty((vertices.max(initial=-1) + 1, 3))
    positions[vertices] = domain.mesh.geometry.x[compat.geometry_dofmap(domain.mesh)[:, :per_cell].ravel()]
    return [positions[topology.connectivity(dim, 0).links(entity)] for entity in entities]


def centres(domain, name, dim):
    """The centres of a region's entities on all ranks, sorted."""
    local = [tuple(x.mean(axis=0).round(9).tolist()) for x in corners(domain, dim, domain.regions[name][dim])]
    return sorted({centre for part in domain.mesh.comm.allgather(local) for centre in part})


def area(domain, selector):
    """The measure of flat boundary facets."""
    total = 0.0
    for x in corners(domain, domain.dim - 1, domain.facets(selector)):
        triangles = [x[i : i + 3] for i in range(len(x) - 2)]
        total += sum(np.linalg.norm(np.cross(b - a, c - a)) / 2 for a, b, c in triangles)
        total += np.linalg.norm(x[1] - x[0]) if len(x) == 2 else 0
    return domain.mesh.comm.allreduce(total)
