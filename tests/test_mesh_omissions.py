"""What a file says and the solver leaves out is refused until a key accepts it. A sound mesh needs none."""

import re
import tomllib

import meshio
import numpy as np
import pytest
from mesh_fixtures import KINDS, abaqus_text, bar, read, volume, vtu_piece, write_vtu

from elastodyn.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def doubts(path):
    """Why a mesh is refused, if it is. The keys that the message gives must then settle it, silently."""
    try:
        read(path)
    except InputError as error:
        read(path, **advice(error))
        return str(error)
    return ""


def advice(message):
    return tomllib.loads("\n".join(re.findall(r"`(mesh\..*?)`", str(message))))["mesh"]


def deck(folder, kind="hex8", extra="", element_type=None):
    text = abaqus_text(bar(kind)).replace(KINDS[kind][4], element_type or KINDS[kind][4])
    (folder / "a.inp").write_text(text + extra)
    return folder / "a.inp"


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ("*Fastener, interaction name=glue", "FASTENER"),
        ("*EQU", "EQUATION"),
        ("*mpc", "MPC"),
        ("*Coupling, constraint name=c", "COUPLING"),
        ("*Kinematic Coup", "KINEMATIC COUPLING"),
        ("*RigidBody, ref node=1", "RIGID BODY"),
        ("*Embedded Element", "EMBEDDED ELEMENT"),
        ("*Contact", "CONTACT"),
        ("*Contact Pair, interaction=i", "CONTACT PAIR"),
        ("*Shell Section, elset=skin", "SHELL SECTION"),
        ("*Spring, elset=s", "SPRING"),
        ("*Solid Section, elset=bar\n*Element, type=T3D2, elset=Bar\n9, 10, 13", "SOLID SECTION"),
    ],
)
def test_keywords_that_change_the_mechanics(tmp_path, given, named):
    text = doubts(deck(tmp_path, extra=f"{given}\n"))
    assert text.count("\n- ") == 1 and f"- *{named} at line 17 is " in text
    assert advice(text) == {"ignore": [f"*{named.title()}"]}


def test_one_message_gives_the_whole_line_for_all_that_is_left_out(tmp_path):
    path = deck(
        tmp_path, "quad4", "*Fastener\n" * 50 + "*MPC\n*Equation\n*Solid Section, elset=Body\n<t>,\n", "CPEG4"
    )
    assert doubts(path).count("\n- ") == 4
    with pytest.raises(InputError) as refusal:
        read(path, ignore=["mpc", "* FASTENER"])
    assert "*FASTENER" not in str(refusal.value)
    assert advice(refusal.value) == {
        "section": "plane-strain",
        "ignore": ["mpc", "* FASTENER", "*Equation", "thickness"],
    }


@pytest.mark.parametrize(("line", "thickness"), [("", 1), (",", 1), ("1.,", 1), ("1.0D0", 1), ("0.5", 0.5)])
def test_a_plane_section_gives_its_thickness(tmp_path, line, thickness):
    extra = f"*Solid Section, elset=Body, material=m\n{line}\n"
    assert read(path := deck(tmp_path, "tri3", extra)).thickness == thickness
    assert read(path, thickness=3).thickness == 3 and read(path, ignore=["thickness"]).thickness == 1
    assert not doubts(deck(tmp_path, "hex8", extra))


def test_a_plane_shell_with_its_section_needs_only_one_key(tmp_path):
    path = deck(tmp_path, "quad4", "*Shell Section, elset=Body\n1, 5\n", "S4R")
    assert advice(doubts(path)) == {"section": "plane-strain"}


@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        ("quad4", {"section": "shell"}, "Valid: plane-strain"),
        ("hex8", {"section": "plane-strain"}, "section is for plane meshes"),
        ("hex8", {"ignore": True}, "ignore must be a list of names"),
    ],
)
def test_keys_that_cannot_be_meant(tmp_path, kind, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(deck(tmp_path, kind), **keys)


def test_an_ordinary_analysis_draws_no_warning(tmp_path):
    keywords = (
        "Solid Section, elset=Body;Material, name=m;Elastic;Density;Surface Interaction, name=i;Step;Static;"
        "Boundary;Cload;Output;Node Output;Element Output;El Print;Contact Output;Mass Diffusion;End Step"
    )
    assert not doubts(deck(tmp_path, extra="".join(f"*{word}\n" for word in keywords.split(";"))))


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("*Surface, name=Cut, type=cutting surface", "no region 'Cut'"),
        ("*Transform, nset=a", "along x, y and z"),
    ],
)
def test_what_leaves_the_answer_right_only_warns(tmp_path, given, said):
    path = deck(tmp_path, extra=f"{given}\n")
    with pytest.warns(UserWarning, match=said) as caught:
        assert read(path).warnings == (str(caught[0].message),)
    assert not read(path, **advice(caught[0].message)).warnings


def test_an_analytical_surface_is_no_part_of_the_mesh(tmp_path):
    assert not doubts(deck(tmp_path, extra="*Surface, name=Punch, type=segments\nSTART, 0, 0\n"))


def test_a_misspelt_generate(tmp_path):
    with pytest.raises(InputError, match="GENRATE"):
        read(deck(tmp_path, extra="*Elset, elset=A, genrate\n1, 2, 1\n"))


@pytest.mark.parametrize(
    ("kind", "element_type", "theory"),
    [
        ("quad4", "CGAX4", "axisymmetric"),
        ("tri6", "CPEG6", "generalised plane strain"),
        ("quad4", "S4R5", "shell"),
        ("tri6", "STRI65", "shell"),
        ("tri3", "M3D3", "shell, membrane"),
        ("hex8", "COH3D8", "cohesive"),
    ],
)
def test_elements_of_another_theory(tmp_path, kind, element_type, theory):
    assert f"has {element_type} {theory}" in doubts(deck(tmp_path, kind, element_type=element_type))


@pytest.mark.parametrize(("name", "section"), [("CAX4H", "axisymmetric"), ("CPS4R", "plane-stress")])
def test_elements_choose_their_section(tmp_path, name, section):
    assert read(path := deck(tmp_path, "quad4", element_type=name)).section == section
    assert read(path, section="plane-strain").section == "plane-strain"


def test_types_that_meshers_give_any_plane_cell_say_nothing(tmp_path):
    path = deck(tmp_path, "quad4", element_type="CPS4")
    path.write_text(path.read_text().replace("Body", "Surface1"))
    assert not doubts(path)
    path.write_text(path.read_text() + "*Solid Section, elset=Surface1\n")
    assert read(path).section == "plane-stress"
    for kind, name in ("quad4", "quad"), ("tri3", "triangle"), ("quad8", "quad8"):
        mesh = bar(kind)
        edge = [("line3", mesh.cells[:1, [0, 4, 1]])] if kind == "quad8" else []
        meshio.Mesh(mesh.points, [(name, mesh.cells), *edge]).write(path)
        assert not doubts(path)
        assert volume(read(path)) == pytest.approx(mesh.volume)


def copies(folder, kind, *placements):
    mesh = bar(kind)
    points = np.vstack([mesh.points, *(place(mesh.points) for place in placements)])
    cells = np.vstack([mesh.cells + n * len(mesh.points) for n in range(len(placements) + 1)])
    return write_vtu(folder / "a.vtu", vtu_piece(points, cells, KINDS[kind][3]))


@pytest.mark.parametrize("kind", ["tri3", "quad4", "quad8", "tet4", "tet10", "hex8", "hex27"])
def test_bodies_that_touch_and_bodies_that_do_not(tmp_path, kind):
    along = np.array([1, 0, 0])

    def far(x):
        return x - 9 * along

    def matching(x):
        return x * [-1, 1, 1]

    def smaller(x):
        return 0.3 * matching(x) + [0, 0.05, 0.05 * x[:, 2].max()]

    for touching in matching, smaller, lambda x: smaller(x) + 1.3 * along:
        assert "holds 3 separate bodies" in doubts(copies(tmp_path, kind, far, touching))
    for near in matching, smaller:
        assert not doubts(copies(tmp_path, kind, far, lambda x, near=near: near(x) - 0.01 * along))


def test_a_gap_along_a_curved_face_is_no_touch(tmp_path):
    def above(gap):
        return lambda x: x + np.outer(1 + gap + x[:, 0] ** 2 / 4, [0, 1, 0])

    assert not doubts(copies(tmp_path, "quad9", above(0.02)))
    assert "2 separate bodies" in doubts(copies(tmp_path, "quad9", above(0)))


def test_cells_that_share_only_a_corner_are_sound(tmp_path):
    points = [[x, y, 0] for x in range(3) for y in range(3)]
    assert not doubts(write_vtu(tmp_path / "a.vtu", vtu_piece(points, [[0, 3, 4, 1], [4, 7, 8, 5]], 9)))
