"""Each format gives the geometry, regions and fields that its file describes."""

import dolfinx
import meshio
import numpy as np
import pytest
from mesh_fixtures import (
    KINDS,
    abaqus_text,
    area,
    bar,
    centres,
    read,
    volume,
    vtu_piece,
    write_bar,
    write_exodus,
    write_gmsh,
    write_grouped_gmsh,
    write_vtu,
    write_xdmf,
    xdmf_grid,
)
from mpi4py import MPI

from elastodyn.errors import InputError
from elastodyn.meshes.shapes import box
from elastodyn.plumbing import compat


@pytest.mark.parametrize("suffix", ["msh", "inp", "xdmf", "vtu", "exo"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_cell_type_keeps_its_curved_shape(tmp_path, kind, suffix):
    section = "plane-strain" if KINDS[kind][4] == "M3D9" else None
    domain = read(write_bar(tmp_path, kind, suffix), scale=0.1, section=section)
    assert domain.mesh.topology.cell_type.name == KINDS[kind][0]
    assert volume(domain) == pytest.approx(bar(kind).volume * 0.1**domain.dim)


@pytest.mark.parametrize(("given", "full"), [("quad8", "quad9"), ("hex20", "hex27")])
def test_serendipity_cells_gain_the_nodes_of_the_full_cell(tmp_path, given, full):
    domain = read(write_bar(tmp_path, given, "exo"))
    x = domain.mesh.geometry.x
    assert np.array(sorted(x.round(12).tolist())) == pytest.approx(bar(full).points)
    fibre = domain.fields["fibre"]
    assert fibre.x.array.reshape(-1, 3) == pytest.approx(fibre.function_space.tabulate_dof_coordinates())


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [2, 4])
def test_gmsh_groups_overlap_and_have_any_dimension(tmp_path, version, binary):
    domain = read(write_grouped_gmsh(tmp_path / "a.msh", version=version, binary=binary))
    assert [volume(domain, part) for part in (None, "all", 5, "left", 1)] == pytest.approx([2, 2, 2, 1, 1])
    assert [area(domain, part) for part in ("end", 1, "both ends", 2)] == pytest.approx([1, 1, 2, 2])
    assert centres(domain, "cut", 2) == [(1, 0.5, 0.5)]
    assert centres(domain, "7", 1) == [(0.5, 0, 0)]
    assert centres(domain, "pin", 0) == centres(domain, "1.points", 0) == [(0, 0, 0)]
    assert set(domain.regions["1"]) == {2, 3}
    assert "8" not in domain.regions
    assert domain.size == 2


def test_gmsh_element_data_follow_their_labels(tmp_path):
    mesh = bar("quad4")
    data = b'$ElementData\n1\n"fibre"\n1\n0.0\n3\n0\n3\n2\n2 1.5 0.5 0\n1 0.5 0.5 0\n$EndElementData\n'
    domain = read(write_gmsh(tmp_path / "a.msh", mesh.points, [(2, 3, mesh.cells, [])], extra=data))
    fibre = domain.fields["fibre"]
    assert fibre.x.array.reshape(-1, 3) == pytest.approx(fibre.function_space.tabulate_dof_coordinates())
    assert domain.regions == {}


def test_a_plane_mesh_may_lie_at_any_height(tmp_path):
    mesh = bar("tri3")
    domain = read(write_vtu(tmp_path / "a.vtu", vtu_piece(mesh.points + np.array([0, 0, 7]), mesh.cells, 5)))
    assert domain.bounds.tolist() == [[0, 0], [2, 1]]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "gbk"])
def test_text_reads_alike_however_it_was_saved(tmp_path, encoding, newline):
    mesh = bar("hex8")
    deck = tmp_path / "a.inp"
    deck.write_text(abaqus_text(mesh) + "*Surface, name=Stütze\n1, S6\n", encoding="utf-8")
    arrays = [("Stütze", "Cell", [0.5, 0.5])]
    xdmf = write_xdmf(tmp_path / "a.xdmf", xdmf_grid("Hexahedron", mesh.cells, mesh.points, arrays))
    for path in deck, xdmf, write_grouped_gmsh(tmp_path / "a.msh", end_name="Stütze"):
        path.write_text(path.read_text(encoding="utf-8"), encoding=encoding, newline=newline)
        needs_key = encoding == "gbk" or (path is xdmf and encoding in ("utf-32", "cp1252"))
        if needs_key and path is xdmf:
            with pytest.raises(InputError, match="`encoding = "):
                read(path)
        domain = read(path, encoding=encoding if needs_key else None)
        assert "Stütze" in {*domain.regions, *domain.fields}
        assert volume(domain) == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.xdmf", {"data_format": "HDF"}),
        ("a.xdmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "Binary"}),
        ("a.vtu", {"compression": "zlib"}),
        ("a.vtu", {"compression": "lzma"}),
        ("a.vtu", {"compression": None}),
    ],
)
def test_tags_and_fields_written_by_meshio(tmp_path, name, options):
    mesh = bar("quad4")
    middles = mesh.points[mesh.cells].mean(axis=1)
    meshio.Mesh(
        mesh.points,
        [("quad", mesh.cells[:1]), ("line", [mesh.end]), ("quad", mesh.cells[1:])],
        point_data={"height": mesh.points[:, 1]},
        cell_data={
            "gmsh:geometrical": [[7], [8], [9]],
            "gmsh:physical": [[1], [3], [2]],
            "layer": [[2], [0], [4]],
            "fibre": [middles[:1, :2], [[0.0, 0.0]], middles[1:, :2]],
        },
    ).write(tmp_path / name, **options)
    domain = read(tmp_path / name)
    assert centres(domain, "2", 2) == centres(domain, "4", 2) == [(1.5, 0.5, 0)]
    assert centres(domain, "layer:2", 2) == [(0.5, 0.5, 0)]
    assert centres(domain, "3", 1) == [(0, 0.5, 0)]
    assert "7" not in domain.regions
    fibre, height = domain.fields["fibre"], domain.fields["height"]
    assert fibre.x.array.reshape(-1, 2) == pytest.approx(
        fibre.function_space.tabulate_dof_coordinates()[:, :2]
    )
    assert height.x.array == pytest.approx(height.function_space.tabulate_dof_coordinates()[:, 1])


@pytest.mark.parametrize("encoded", [False, True])
@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4"])
def test_appended_data_written_by_vtk(tmp_path, compressor, encoded):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    reader, writer = xml.vtkXMLUnstructuredGridReader(), xml.vtkXMLUnstructuredGridWriter()
    source = write_bar(tmp_path, "hex27", "vtu")
    reader.SetFileName(str(source))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / "out.vtu"))
    writer.SetEncodeAppendedData(encoded)
    writer.SetBlockSize(256)
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.Write()
    assert volume(read(tmp_path / "out.vtu")) == pytest.approx(8 / 3)


def test_vtu_pieces_are_joined(tmp_path):
    mesh = bar("hex8")
    pieces = [vtu_piece(mesh.points[cell], [range(8)], 12) for cell in mesh.cells]
    domain = read(write_vtu(tmp_path / "a.vtu", *pieces))
    assert area(domain, lambda x: x[0] > -1) == pytest.approx(10)


def test_tags_and_functions_written_by_dolfinx(tmp_path):
    source = box([0, 0, 0], [2, 3, 4], [2, 2, 2], cell="tetrahedron", comm=MPI.COMM_SELF)
    tags = dolfinx.mesh.meshtags(source.mesh, 2, source.facets("xmax"), 6)
    space = dolfinx.fem.functionspace(source.mesh, ("Lagrange", 1))
    function = dolfinx.fem.Function(space, name="depth")
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(source.mesh)
        file.write_meshtags(tags, source.mesh.geometry)
        for time in 0, 1:
            function.x.array[:] = time * space.tabulate_dof_coordinates()[:, 2]
            file.write_function(function, time)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "tags.xdmf", "w") as file:
        file.write_meshtags(
            dolfinx.mesh.meshtags(source.mesh, 2, source.facets("zmin"), 7), source.mesh.geometry
        )
    domain = read(tmp_path / "a.xdmf", facets=tmp_path / "tags.xdmf")
    assert (volume(domain), area(domain, 6), area(domain, 7)) == pytest.approx((24, 12, 6))
    depth = domain.fields["depth"].x.array[domain.fields["depth"].function_space.dofmap.list]
    assert depth == pytest.approx(domain.mesh.geometry.x[compat.geometry_dofmap(domain.mesh), 2])


@pytest.mark.parametrize("tag", [4, 4.0])
def test_a_facet_file_may_number_its_points_differently(tmp_path, tag):
    mesh = bar("hex27")
    face = mesh.points[mesh.cells[0, [4, 0, 3, 7]]] + 1e-7
    facets = write_xdmf(
        tmp_path / "f.xdmf", xdmf_grid("Quadrilateral", [range(4)], face, [("f", "Cell", [tag])])
    )
    domain = read(write_bar(tmp_path, "hex27", "xdmf"), facets=facets, scale=2)
    assert centres(domain, "4", 2) == [(0, 1, 1)]
    assert not domain.fields


def test_legacy_dolfin_markers_have_no_declared_type(tmp_path):
    mesh = bar("tri3")
    cells = xdmf_grid("Triangle", mesh.cells, mesh.points, [("f", "Cell", [1, 1, 1, 2])])
    path = write_xdmf(
        tmp_path / "a.xdmf", cells, xdmf_grid("PolyLine", [mesh.end], None, [("f", "Cell", [3])])
    )
    path.write_text(path.read_text().replace(' DataType="Int"', ""))
    domain = read(path)
    assert (volume(domain, 1), area(domain, 3)) == pytest.approx((1.5, 1))


@pytest.mark.parametrize("storage", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_exodus_blocks_and_sets(tmp_path, storage):
    sides = [(2, side) for side in range(1, 7)]
    domain = read(write_exodus(tmp_path / "a.g", bar("hex8"), storage=storage, sides=sides))
    faces = [(1.5, 0, 0.5), (2, 0.5, 0.5), (1.5, 1, 0.5), (1, 0.5, 0.5), (1.5, 0.5, 0), (1.5, 0.5, 1)]
    assert [centres(domain, str(number), 2)[0] for number in range(1, 7)] == faces
    assert centres(domain, "end", 2) == centres(domain, "1.nodes", 2) == [(0, 0.5, 0.5)]
    assert (volume(domain, "body"), volume(domain, 10)) == pytest.approx((2, 2))


@pytest.mark.parametrize(
    ("kind", "element_type", "side", "nodes"),
    [
        ("tet4", "TETRA", 1, [0, 1, 3]),
        ("tet4", "TETRA", 3, [0, 2, 3]),
        ("quad4", "QUAD", 4, [3, 0]),
        ("quad4", "SHELL4", 4, [1, 2]),
        ("tri3", "TRI3", 3, [0, 1]),
        ("tri3", "TRI3", 5, [2, 0]),
    ],
)
def test_exodus_side_numbers(tmp_path, kind, element_type, side, nodes):
    mesh = bar(kind)
    domain = read(write_exodus(tmp_path / "a.e", mesh, sides=[(1, side)], element_type=element_type))
    assert centres(domain, "1", domain.dim - 1)[0] == pytest.approx(
        mesh.points[mesh.cells[0, nodes]].mean(axis=0)
    )


@pytest.mark.parametrize("kind", ["hex20", "hex27"])
def test_exodus_hexahedra_left_in_the_order_of_vtk(tmp_path, kind):
    assert volume(read(write_exodus(tmp_path / "a.e", bar(kind, "vtk")))) == pytest.approx(8 / 3)
