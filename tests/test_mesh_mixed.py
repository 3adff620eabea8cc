"""Meshes of mixed cells, wedges and pyramids are split into simplices, with their groups and fields."""

import meshio
import numpy as np
import pytest
import ufl
from bodies import finished, rubber
from support import cli

import elastodyn as ed

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
SIDES = [(0, 3, 7, 4), (1, 2, 6, 5), (0, 1, 5, 4), (3, 2, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)]
# By the number of corners: Abaqus's edges, and its type of second order.
EDGES = {
    4: ("01 12 20 03 13 23", "C3D10"),
    5: ("01 12 23 30 04 14 24 34", "C3D13"),
    6: ("01 12 20 34 45 53 03 14 25", "C3D15"),
    8: ("01 12 23 30 45 56 67 74 04 15 26 37", "C3D20"),
}


def all_four():
    """Three cubes in a row: a brick, two wedges, and five pyramids with two tetrahedra at the far end."""
    second, third, centre = CUBE + np.array([1, 0, 0]), CUBE + np.array([2, 0, 0]), [2.4, 0.55, 0.5]
    cells = [CUBE, second[[0, 1, 2, 4, 5, 6]], second[[0, 2, 3, 4, 6, 7]]]
    cells += [np.vstack([third[list(side)], centre]) for side in SIDES if side != SIDES[1]]
    return cells + [np.vstack([third[list(side)], centre]) for side in ((1, 2, 6), (1, 6, 5))]


def write_deck(path, order, seed, bend=lambda x: x):
    cells = all_four()
    if order == 2:
        pairs = [[list(map(int, word)) for word in EDGES[len(x)][0].split()] for x in cells]
        cells = [np.vstack([x, x[ends].mean(axis=1)]) for x, ends in zip(cells, pairs, strict=True)]
    points = np.random.default_rng(seed).permutation(np.unique(np.concatenate(cells), axis=0))
    labels = {tuple(x): k for k, x in enumerate(points, 1)}
    lines = ["*Node", *(f"{k}, {', '.join(map(str, bend(np.array(x))))}" for x, k in labels.items())]
    for number, x in enumerate(cells, 1):
        nodes = ", ".join(str(labels[tuple(each)]) for each in x)
        lines += [f"*Element, type=C3D{len(x)}, elset=of{len(x)}", f"{number}, {nodes}"]
    lines += ["*Elset, elset=all, generate", f"1, {len(cells)}", "*Surface, name=skin", "all,"]
    # These two faces have three corners of the face at x = 0.
    lines += ["*Nset, nset=corner", *(str(k) for x, k in labels.items() if x[1] == 0 or x[2] == 0)]
    path.write_text("\n".join([*lines, "*Surface, name=slope", "2, S1", "2, S3", ""]))
    return path


def measure(domain, name):
    problem = ed.Problem(domain, rubber(), [ed.Support(name, spring=1)], initial_displacement=(1, 0, 0))
    return 2 * ed.Simulation(problem, end=1).row["strain"]


@pytest.mark.slow_variants
@pytest.mark.parametrize(("order", "seed"), [(1, 0), (2, 1), (1, 2), (2, 3)])
def test_all_four_solid_cells_pass_the_patch_test_and_keep_their_groups(tmp_path, order, seed):
    domain = ed.read_mesh(write_deck(tmp_path / "a.inp", order, seed))
    assert (
        domain.split
        == "1 hexahedron and 2 wedges and 5 pyramids and 2 tetrahedra were split into 24 tetrahedra"
    )
    assert [len(domain.cells(name)) for name in domain.regions if name.startswith("of")] == [6, 6, 10, 2]
    assert [measure(domain, name) for name in ("skin", "corner", "slope")] == pytest.approx([14, 6, 1.5])

    gradient = np.array([[0.1, 0.2, 0], [0, -0.1, 0.1], [0.05, 0, 0.2]])
    linear = ufl.as_matrix(gradient.tolist()) * ufl.SpatialCoordinate(domain.mesh)
    run = finished(ed.Problem(domain, rubber(0.3), [ed.Displacement("skin", linear)]), scheme="static")
    assert ed.norms(run.displacement - linear)["Linf"] < 1e-9


def test_curved_cells_keep_their_shape(tmp_path):
    def smooth(x):
        return x + np.array([0, 0.1 * x[1] ** 2, 0.1 * x[0] ** 2])

    domain = ed.read_mesh(write_deck(tmp_path / "a.inp", 2, 0, smooth))
    assert ed.Simulation(ed.Problem(domain, rubber()), end=1).row["volume"] == pytest.approx(3.3)


def test_plane_cells_keep_their_fields(tmp_path):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0]], dtype=float)
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    data = {
        "point_data": {"ramp": points[:, 0]},
        "cell_data": {"modulus": [[3.0], [5.0]], "part": [[7], [8]]},
    }
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, cells, **data))
    domain = ed.read_mesh(tmp_path / "a.vtu")
    assert [len(domain.cells(tag)) for tag in (7, 8)] == [2, 1]
    assert ed.norms(domain.fields["modulus"])["L1"] == pytest.approx(3 + 2.5)
    assert ed.norms(domain.fields["ramp"] - ufl.SpatialCoordinate(domain.mesh)[0])["Linf"] < 1e-14


@pytest.mark.slow
def test_a_run_on_two_ranks_says_how_it_split_the_cells(tmp_path):
    write_deck(tmp_path / "a.inp", 1, 0)
    (tmp_path / "case.toml").write_text(
        'mesh = { file = "a.inp" }\nmaterial = { shear = 1 }\ntime = { scheme = "static" }\nboundary = [\n'
        + "".join(f'{{ on = "{axis} == 0", normal_displacement = 0 }},\n' for axis in "xyz")
        + '{ on = "z == 1", normal_displacement = 1, name = "top" }]\n'
    )
    assert (
        "were split into 24 tetrahedra"
        in cli("run", "case.toml", "--out", "out", ranks=2, cwd=tmp_path).stdout
    )
    assert ed.Results(tmp_path / "out").history["reaction_top_z"][-1] == pytest.approx(3 * 1.75)
