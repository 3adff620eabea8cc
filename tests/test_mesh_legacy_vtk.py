"""Legacy VTK files, from two writers, give what VTU files give. Damaged ones give an error."""

import numpy as np
import pytest
import pyvista
from mesh_fixtures import KINDS, area, bar, read, rows, volume

from elastodyn.errors import InputError
from elastodyn.plumbing import compat

SQUARES = """\
# vtk DataFile Version 2.0
zwei Flächen
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 6 double
0 0 0  1 0 0  2.5 0 0  0 1 0  1 1 0  2.5 1 0
CELLS 3 13
2 0 3
4 0 1 4 3
4 1 2 5 4
CELL_TYPES 3
3 9 9
CELL_DATA 3
SCALARS weight float
LOOKUP_TABLE default
0 0.5 1.5
SCALARS CellEntityIds int 1
LOOKUP_TABLE default
7 1 2
POINT_DATA 6
VECTORS Stütze%20a double
""" + rows([[1, 0, 0]] * 6)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r\n")])
def test_regions_and_fields(tmp_path, encoding, newline):
    (tmp_path / "a.vtk").write_text(SQUARES.rstrip(), encoding=encoding, newline=newline)
    domain = read(tmp_path / "a.vtk")
    assert [volume(domain, 1), volume(domain, 2), area(domain, 7)] == pytest.approx([1, 1.5, 1])
    assert domain.fields["weight"].x.array[domain.cells(2)].tolist() == [1.5]
    assert domain.fields["Stütze a"].x.array.tolist() == [1, 0, 0] * 6


@pytest.mark.parametrize(
    ("kind", "code", "binary"),
    [("tri6", 22, True), ("tet10", 24, False), ("hex20", 25, True), ("hex27", 72, True)],
)
def test_curved_cells_as_vtk_writes_them(tmp_path, kind, code, binary):
    mesh = bar(kind)
    # A Lagrange hexahedron's edges and faces come in the order of the triquadratic one.
    grid = pyvista.UnstructuredGrid(
        np.insert(mesh.cells, 0, KINDS[kind][1], axis=1), [code] * len(mesh.cells), mesh.points
    )
    grid.point_data["position"] = mesh.points
    grid.cell_data["part"] = np.full(len(mesh.cells), 4)
    grid.save(tmp_path / "a.vtk", binary=binary)
    domain = read(tmp_path / "a.vtk")
    assert volume(domain, 4) == pytest.approx(mesh.volume)
    field = domain.fields["position"]
    nodes = domain.mesh.geometry.x[compat.geometry_dofmap(domain.mesh)]
    assert field.x.array.reshape(-1, 3)[field.function_space.dofmap.list] == pytest.approx(nodes)


def test_voxels_and_polygons(tmp_path):
    pyvista.ImageData(dimensions=(3, 2, 2), spacing=(1, 2, 3)).save(tmp_path / "a.vtk")
    assert volume(read(tmp_path / "a.vtk")) == pytest.approx(12)
    pyvista.Plane(i_size=3, i_resolution=2, j_resolution=2).triangulate().save(tmp_path / "a.vtk")
    assert volume(read(tmp_path / "a.vtk")) == pytest.approx(3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (SQUARES[SQUARES.index("4 1 2") :], "4 1", "truncated or damaged|no cells"),
        ("2.5", "2,5", "truncated or damaged"),
        ("POINTS 6", "POINTS 5", "truncated or damaged"),
        ("CELLS 3 13", "CELLS 3 2", "truncated or damaged"),
        ("4 1 2 5 4", "4 1 2 99 4", "not among its 6 nodes"),
        ("# vtk", "solid", "not a legacy VTK file"),
    ],
    ids=range(6),
)
def test_damage_is_refused(tmp_path, capfd, old, new, cause):
    (tmp_path / "a.vtk").write_text(SQUARES.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.vtk")
    assert capfd.readouterr() == ("", "")
