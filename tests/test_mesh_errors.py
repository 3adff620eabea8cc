"""Bad files are refused with their name and the cause, and nothing is printed."""

import meshio
import numpy as np
import pytest
from mesh_fixtures import (
    abaqus_text,
    bar,
    read,
    rows,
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
from elastodyn.meshes.quality import require_untangled
from elastodyn.meshes.shapes import box, rectangle


@pytest.fixture
def refused(capfd):
    def check(path, cause=None, **options):
        with pytest.raises(InputError, match=cause) as raised:
            read(path, **options)
        assert path.name in str(raised.value)
        assert capfd.readouterr() == ("", "")

    return check


@pytest.mark.parametrize("suffix", ["msh", "inp", "xdmf", "vtu", "exo", "stl"])
def test_missing_empty_and_foreign_files(tmp_path, refused, suffix):
    path = tmp_path / f"a.{suffix}"
    refused(path, "no such file")
    path.touch()
    refused(path, "empty")
    for content in b"solid cube\n", bytes(range(256)), b"<html></html>":
        path.write_bytes(content)
        refused(path, "is not")


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: write_grouped_gmsh(folder / "a.msh", version=2),
        lambda folder: write_grouped_gmsh(folder / "a.msh", version=4, binary=True),
        lambda folder: write_bar(folder, "tri3", "xdmf"),
        lambda folder: write_bar(folder, "tri3", "vtu"),
        lambda folder: write_bar(folder, "tri3", "exo"),
    ],
)
@pytest.mark.slow_variants
def test_truncation_at_any_byte(tmp_path, refused, write):
    path = write(tmp_path)
    data = path.read_bytes().removesuffix(b"\n")
    for length in range(len(data)):
        path.write_bytes(data[:length])
        refused(path)


def test_truncated_decks(tmp_path, refused):
    path, flat = tmp_path / "a.inp", abaqus_text(bar("hex8"))
    nested = f"*Part, name=A\n{flat}*End P"
    for text in [nested[:n] for n in range(len(nested))] + [flat[:n] for n in range(len(flat) - 1)]:
        path.write_text(text)
        # A flat deck that stops after a whole line cannot be told from a complete one.
        if text.startswith("*Part") or not text.endswith("\n"):
            refused(path)


def test_a_deck_whose_last_label_is_cut_short(tmp_path, refused):
    nodes = rows((1 + x + 6 * y, x, y) for y in (0, 1) for x in range(6))
    cells = [(n, n + 1, n + 7) for n in range(1, 6)] + [(n + 6, n, n + 7) for n in range(1, 6)]
    text = f"*Node\n{nodes}*Element, type=CPE3\n{rows((n, *cell) for n, cell in enumerate(cells, 1))}"
    path = tmp_path / "a.inp"
    path.write_text(text.removesuffix("\n"))
    assert volume(read(path)) == pytest.approx(5)
    path.write_text(text.replace("1 1 2 8", "1 7 1 2").replace("6 7 1 8", "6 7 2 8").removesuffix("2\n"))
    refused(path, "looks truncated")


def test_damaged_hdf5(tmp_path, refused):
    mesh = bar("tet4")
    exodus = write_exodus(tmp_path / "a.e", mesh, storage="NETCDF4")
    meshio.Mesh(mesh.points, [("tetra", mesh.cells)]).write(tmp_path / "a.xdmf")
    for path, store in (exodus, exodus), (tmp_path / "a.xdmf", tmp_path / "a.h5"):
        store.write_bytes(store.read_bytes()[:-100])
        refused(path, "truncated")
    (tmp_path / "a.h5").unlink()
    refused(tmp_path / "a.xdmf", "a.h5' is missing")


@pytest.mark.parametrize(
    ("suffix", "old", "new", "cause"),
    [
        ("msh", "4.1 0 8", "4.0 0 8", "format 4.0"),
        ("msh", "1 2 1 2\n", "1 99999999999 1 2\n", "limit"),
        ("msh", "3 1 0 12\n", "3 1 0 99999999999\n", "as many entries"),
        ("msh", "2.0 1.0 1.0", "2.0 nan 1.0", "NaN"),
        ("msh", "2.0 1.0 1.0", "2,0 1,0 1,0", "'2,0' where a number"),
        ("msh", "\n1 10 ", "\n1 11 ", "node 11 is used but not defined"),
        ("msh", "\n13\n", "\n10\n", "node 10 is defined twice"),
        ("msh", "2.0 1.0 1.0", "0.5 0.0 0.0", r"1 cell is degenerate or tangled.*\(1.3"),
        ("inp", "C3D8I", "U1", "type U1"),
        ("inp", "C3D8I", "C3D20", "exactly 20 nodes"),
        ("inp", "\n1, 10, 22", "\n1, 10, 10", "repeats a node"),
        ("inp", "*Node", "*Include, input=bar.inp\n*Node", "includes itself"),
        ("inp", "*Node", "*Include, input=gone.inp\n*Node", "gone.inp.*missing"),
        ("inp", "*Node", "*Elset, elset=A\n1, 3\n*Node", "element 3 is used but not defined"),
        ("inp", "*Node", "*Ngen\n*Node", "NGEN"),
        ("inp", "*Node", "*Nset, nset=A\nB\n*Node", "'B', which is not defined"),
        ("xdmf", 'Dimensions="12 3', 'Dimensions="99999999999 3', "declares"),
        ("xdmf", ">0 4 6", ">-1 4 6", "not among its 12 nodes"),
        ("vtu", 'NumberOfCells="2"', 'NumberOfCells="99999999999"', "limit"),
        ("vtu", ">0 4 6", ">12 4 6", "not among its 12 nodes"),
    ],
)
def test_faults_are_named(tmp_path, refused, suffix, old, new, cause):
    path = write_bar(tmp_path, "hex8", suffix)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    refused(path, cause)


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([(3, 6, [range(6)]), (3, 11, [range(10)])], "mixes cells of first and second order"),
        ([(3, 29, [range(20)])], "20-node tetrahedron"),
        ([(2, 2, [range(3)])], "shell"),
        ([(1, 1, [range(2)])], "no triangles"),
        ([(3, 4, [[0, 1, 2, n] for n in (3, 4, 5)])], "more than two cells"),
    ],
)
def test_unsupported_cells_are_named(tmp_path, refused, blocks, cause):
    points = np.random.default_rng(0).random((20, 3))
    blocks = [(dim, code, np.array(cells), []) for dim, code, cells in blocks]
    refused(write_gmsh(tmp_path / "a.msh", points, blocks), cause)


def test_facet_files_must_fit_the_mesh(tmp_path, refused):
    path, mesh, facets = write_bar(tmp_path, "quad4", "xdmf"), bar("quad4"), tmp_path / "f.xdmf"
    write_xdmf(facets, xdmf_grid("Polyline", [mesh.end], mesh.points * 3, [("f", "Cell", [1])]))
    refused(path, "f.xdmf.*not in the mesh", facets=facets)
    write_xdmf(facets, xdmf_grid("Polyline", [mesh.end], mesh.points))
    refused(path, "no integer tags", facets=facets)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_mirrored_cells_pass_and_flat_ones_do_not(cell):
    dim, shape = (3, box) if cell.endswith("hedron") else (2, rectangle)
    mesh = shape([0] * dim, [1e-6] * dim, [2] * dim, cell=cell, comm=MPI.COMM_SELF).mesh
    mesh.geometry.x[:, 0] *= -1
    require_untangled(mesh)
    mesh.geometry.x[:, 0] = 0
    with pytest.raises(InputError, match=f"^{mesh.topology.index_map(dim).size_global} cells are"):
        require_untangled(mesh)


@pytest.mark.parametrize("node", [0, 4, 15])
def test_neighbours_must_share_their_mid_side_nodes(tmp_path, refused, node):
    mesh = bar("quad9")
    points = np.vstack([mesh.points, mesh.points[mesh.cells[1, 7]]])
    mesh.cells[1, 7] = node
    refused(write_vtu(tmp_path / "a.vtu", vtu_piece(points, mesh.cells, 28)), "second-order nodes")


def test_a_mid_side_node_can_tangle_a_cell(tmp_path, refused):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.1, 0, 0], [0.5, 0.5, 0], [0, 0.5, 0]])
    refused(write_vtu(tmp_path / "a.vtu", vtu_piece(points, [range(6)], 22)), "tangled")
