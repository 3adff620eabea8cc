"""Surfaces made of others, node sets with an interior, and Exodus's separate numberings."""

import netCDF4
import numpy as np
import pytest
from mesh_fixtures import Bar, abaqus_text, area, bar, centres, read, rows, volume, write_exodus
from mpi4py import MPI

import elastodyn as ed
from elastodyn.constraints.prescribed import Prescribed
from elastodyn.fem.model import Model
from elastodyn.meshes.cells import basix_order
from elastodyn.plumbing import compat

SURFACES = """\
*Surface, name=Loaded, combine=union
Top, Rest
*Surface, name=Rest, comb=diff
Sides, Front
*Surface, name=Both, combine=intersection
Sides, Corner
*Surface, name=Listed
Top,
2, S4
*Surface, name=Near, crop
Skin
1.5, -1, -1, 3, 2, 2
*Surface, name=Top
1, S2
*Surface, name=Sides
1, S3
1, S5
1, S6
*Surface, name=Front
1, S3
*Surface, name=Corner
1, S6
1, S1
*Surface, name=Skin
Body,
*Surface, name=Cut
Body, INTERIOR
*Surface, name=Low, type=node
10
13
*Surface, name=High, type=nod
16
19
*Surface, name=End, combine=union
Low, High
*Element, type=F3D4, elset=Cavity
9, 10, 13, 19, 16
*Element, type=F3D4, elset=Top
8, 10, 13, 19, 16
"""


def test_surfaces_made_of_others(tmp_path):
    path, text = tmp_path / "a.inp", abaqus_text(bar("hex8")) + SURFACES
    path.write_text(text)
    domain = read(path)
    expected = {"Loaded": 3, "Rest": 2, "Both": 1, "Listed": 2, "Near": 5, "Top": 1, "Top.elements": 1}
    assert {name: area(domain, name) for name in expected} == pytest.approx(expected)
    assert centres(domain, "Both", 2) == centres(domain, "End", 2) == centres(domain, "Cavity", 2)
    assert centres(domain, "Cut", 2) == [(1, 0.5, 0.5)]

    path.write_text(text.replace("Top, Rest", "Top, Rust"))
    with pytest.raises(ed.InputError, match="line 17 refers to the surface 'Rust'"):
        read(path)
    path.write_text(text.replace("Top, Rest", "Top, Low"))
    with pytest.warns(UserWarning, match="no region 'Loaded'"):
        assert "Loaded" not in read(path).regions


def grid(kind, counts):
    cell = {"tri": "triangle", "qua": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}[kind[:3]]
    shape = ed.box if len(counts) == 3 else ed.rectangle
    mesh = shape([0] * len(counts), counts, counts, cell=cell, comm=MPI.COMM_SELF).mesh
    cells = compat.geometry_dofmap(mesh)
    cells = cells[:, np.argsort(basix_order(cell, cells.shape[1]))]
    return Bar(kind, mesh.geometry.x.round(9), cells, np.prod(counts))


def with_node_set(folder, mesh, chosen):
    nodes = np.flatnonzero(chosen(mesh.points.T))
    (folder / "a.inp").write_text(abaqus_text(mesh) + "*Nset, nset=Held\n" + rows([10 + 3 * nodes], ","))
    return read(folder / "a.inp")


def all_round(x):
    return ((x == 0) | (x == x.max(axis=1, keepdims=True)))[np.ptp(x, axis=1) > 0].any(axis=0)


@pytest.mark.parametrize(
    ("kind", "counts", "chosen"),
    [
        *(
            (kind, counts, chosen)
            for kind, counts in [
                ("tri3", [3, 3]),
                ("quad4", [3, 3]),
                ("tet4", [3, 2, 2]),
                ("hex8", [3, 2, 2]),
            ]
            for chosen in (lambda x: x[0] <= 2, lambda x: x[0] == 1, all_round)
        ),
        ("quad4", [3, 3], lambda x: (x[0] == 1) | (x[1] == 0)),
        ("hex8", [3, 1, 1], lambda x: x[0] <= 2),
        ("tet4", [3, 1, 1], lambda x: x[0] <= 2),
    ],
)
def test_a_node_set_holds_what_it_fills_and_no_more(tmp_path, kind, counts, chosen):
    domain = with_node_set(tmp_path, grid(kind, counts), chosen)
    held = ed.Displacement("held", [0] * domain.dim)
    model = Model(ed.Problem(domain, ed.NeoHookean(shear=1, density=1), [held]))
    nodes = np.unique(Prescribed(model).entries // domain.dim)
    assert np.array_equal(nodes, np.flatnonzero(chosen(model.vectors.coordinates.round(9).T)))


def test_a_node_set_that_fills_a_volume_is_loaded_on_its_boundary(tmp_path):
    assert area(
        with_node_set(tmp_path, grid("hex8", [3, 2, 2]), lambda x: x[0] <= 2), "Held"
    ) == pytest.approx(20)


def add_variables(path, **arrays):
    with netCDF4.Dataset(path, "a") as file:
        for name, values in arrays.items():
            axes = [file.createDimension(f"{name}_{k}", n).name for k, n in enumerate(np.shape(values))]
            file.createVariable(name, "i4", axes)[:] = values
    return path


def test_exodus_kinds_share_numbers_and_maps_only_label(tmp_path):
    path = write_exodus(tmp_path / "a.e", bar("hex8"), sides=[(2, 2)])
    maps = {"elem_num_map": [2, 1], "node_num_map": np.arange(12, 0, -1)}
    domain = read(add_variables(path, els_prop1=[10, 3], elem_els1=[2], elem_els2=[1], **maps))
    assert volume(domain, 10) == pytest.approx(2)
    assert centres(domain, "10.elements", 3) == [(1.5, 0.5, 0.5)]
    assert centres(domain, "3", 3) == [(0.5, 0.5, 0.5)]
    assert (centres(domain, "1", 2), centres(domain, "end", 2)) == ([(2, 0.5, 0.5)], [(0, 0.5, 0.5)])


@pytest.mark.parametrize("side", [3, 4, 5])
@pytest.mark.parametrize(
    ("kind", "element_type"), [("tri6", "TRISHELL6"), ("tri3", "SHELL3"), ("quad8", "SHELL8")]
)
def test_exodus_shells_in_a_plane_have_faces_and_then_edges(tmp_path, kind, element_type, side):
    mesh = bar(kind)
    domain = read(write_exodus(tmp_path / "a.e", mesh, sides=[(1, side), (1, 2)], element_type=element_type))
    ends = mesh.cells[0, [side - 3, (side - 2) % (4 if kind == "quad8" else 3)]]
    assert centres(domain, "1", 1)[0] == pytest.approx(mesh.points[ends].mean(axis=0))
    assert len(domain.cells(2)) == 1


@pytest.mark.parametrize(
    ("dim", "sides", "middle"),
    [
        (3, [(1, 3)], (0.5, 0, 0)),
        (2, [(1, 3)], (0.5, 0.5, 0)),
        (3, [(1, 3), (1, 1)], (0.5, 0.5, 0)),
        (3, [(1, 2)], (1, 0.5, 0)),
    ],
)
def test_exodus_triangles_are_shells_in_space_unless_their_sets_say_otherwise(tmp_path, dim, sides, middle):
    mesh = bar("tri3")
    mesh.points = mesh.points[:, :dim]
    assert centres(read(write_exodus(tmp_path / "a.e", mesh, sides=sides)), "1", 1) == [middle]
