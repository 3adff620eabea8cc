"""The structure of Abaqus decks, and what their sets become."""

import numpy as np
import pytest
from mesh_fixtures import (
    abaqus_text,
    area,
    bar,
    centres,
    corners,
    read,
    rows,
    volume,
    write_bar,
)

ASSEMBLY = """\
*Heading
 Two bars, with a title
** *Node in a comment
*PART, NAME=Bar
*include, input=mesh\\BAR.inp
*Nset, nset=End, generate
10, 19, 3
*Element, type=MASS, elset=Weight
90, 10
*End Part
*Assembly, name=Assembly
*Instance, name=Plain, part=bar
*End Instance
*Instance, name="Turned one",
   part=BAR
 10., 0., 0.
 10., 0., 0., 10., 0., 1., 90.
*End Instance
*Node
1, 50., 50., 50.
*Nset, nset=Reference
1,
*Elset, elset=_Tip_S4, internal, instance="Turned one"
2,
*Surface, type=ELEMENT, name=Tip
_tip_s4, S4
*Elset, elset=First
Plain.1
*ELSET, ELSET=Most
first, "Turned one".body
*Surface, name=Skin
Plain.Body,
*Nset, nset=Held, elset=First
*End Assembly
*Step
*Node Output
U
*End Step"""


@pytest.mark.filterwarnings("error")
def test_parts_instances_and_assembly_sets(tmp_path):
    (tmp_path / "mesh").mkdir()
    write_bar(tmp_path / "mesh", "hex8", "inp")
    (tmp_path / "a.inp").write_text(ASSEMBLY)
    domain = read(tmp_path / "a.inp")
    assert domain.bounds == pytest.approx(np.array([[0, 0, 0], [10, 2, 1]]))
    assert centres(domain, "End", 2) == [(0, 0.5, 0.5), (9.5, 0, 0.5)]
    assert centres(domain, "Turned one.End", 2) == [(9.5, 0, 0.5)]
    assert centres(domain, "Tip", 2) == [(9.5, 2, 0.5)]
    assert [volume(domain, name) for name in ("body", "plain.body", "Most")] == pytest.approx([4, 2, 3])
    assert (area(domain, "Skin"), area(domain, "Held")) == pytest.approx((10, 5))
    assert not {"Reference", "Weight", "_Tip_S4"} & set(domain.regions)


@pytest.mark.parametrize(
    ("kind", "faces"),
    [
        ("tri3", "12 23 31"),
        ("quad4", "12 23 34 41"),
        ("tet4", "123 142 243 341"),
        ("hex8", "1234 5876 1562 2673 3784 4851"),
    ],
)
def test_face_numbers(tmp_path, kind, faces):
    mesh = bar(kind)
    surfaces = "".join(f"*Surface, name=F{n}\n1, S{n}\n" for n in range(1, len(faces.split()) + 1))
    (tmp_path / "a.inp").write_text(abaqus_text(mesh) + surfaces)
    domain = read(tmp_path / "a.inp")
    for number, face in enumerate(faces.split(), 1):
        nodes = mesh.cells[0, [int(node) - 1 for node in face]]
        assert centres(domain, f"F{number}", domain.dim - 1)[0] == pytest.approx(
            mesh.points[nodes].mean(axis=0)
        )


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        (lambda x, y, z: x == 0, {2: 1}),
        (lambda x, y, z: (x == 0) & (y % 1 == 0) & (z % 1 == 0), {2: 1}),
        (lambda x, y, z: (y == 0) & (z == 0), {1: 2}),
        (lambda x, y, z: (x % 2 == 0) & (y == 0) & (z == 0), {0: 2}),
        (lambda x, y, z: (x == 0) | (y + z == 0) & (x <= 1) | (x + z == 3) & (y == 0), {2: 1, 1: 1, 0: 1}),
    ],
)
def test_a_node_set_covers_exactly_its_vertices(tmp_path, chosen, expected):
    mesh = bar("hex20")
    nodes = np.flatnonzero(chosen(*mesh.points.T))
    (tmp_path / "a.inp").write_text(abaqus_text(mesh) + "*Nset, nset=Held\n" + rows([10 + 3 * nodes], ","))
    domain = read(tmp_path / "a.inp")
    region = domain.regions["Held"]
    assert {dim: len(entities) for dim, entities in region.items()} == expected
    covered = {tuple(x) for dim in region for entity in corners(domain, dim, region[dim]) for x in entity}
    assert covered == set(map(tuple, mesh.points[np.intersect1d(nodes, mesh.cells[:, :8])]))


def test_local_systems_and_terse_numbers(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*SYSTEM\n5, 0, 0, 5, 1, 0\n*NODE, SYSTEM=C\n1\n2, 2.D0\n3, 1., 90.,\n"
        "*ELEMENT, TYPE=CPE3,\n7, 1, 2, 3"
    )
    assert read(tmp_path / "a.inp").bounds == pytest.approx(np.array([[4, 0], [5, 2]]))
