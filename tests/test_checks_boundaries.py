"""Boundaries and regions that cannot be meant as written stop a run, and their sound relatives do not."""

import warnings

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import CELLS, constant, dimension, finished, rubber, slip, unit
from support import cli
from test_patches import bent, region, tube

import elastodyn as ed

CLAMP = ed.Displacement("xmin", (0, 0))


def expect(words, domain, boundaries=(), material=None, **problem):
    """A refusal with these words, or with None neither a refusal nor a warning."""
    problem = ed.Problem(domain, material or rubber(), boundaries, **problem)
    with pytest.raises(ed.InputError, match=words) if words else warnings.catch_warnings(action="error"):
        ed.Simulation(problem, end=2)


def pull(on, value):
    return ed.Displacement(on, (value, None))


def upper_half(x):
    return (x[0] == 1) & (x[1] >= 0.5)


@pytest.mark.parametrize(
    ("boundaries", "words"),
    [
        ([CLAMP, ed.Traction("xmin", (0, 1))], r"traction on 'xmin' cannot move the body\."),
        ([ed.Pressure("xmin", 1), CLAMP], "pressure on 'xmin' cannot"),
        ([slip("xmin"), ed.Pressure("xmin", lambda x, t: t)], "pressure on 'xmin' cannot"),
        ([ed.Roller("xmin"), ed.Pressure("xmin", 1)], "pressure on 'xmin' cannot"),
        ([slip("xmin"), ed.Traction("xmin", lambda x, t: t * ufl.as_vector([1, 0]))], "cannot move"),
        ([CLAMP, ed.Support("xmin", spring=1)], "spring on 'xmin' cannot"),
        ([slip("xmin"), ed.Support("xmin", dashpot=(1, 0))], "dashpot on 'xmin' cannot"),
        ([CLAMP, *[ed.Force([(0, y / 8)], (1, 0)) for y in range(9)]], r"^[^\n]*likewise 6 more[^\n]*$"),
        ([ed.Displacement("xmin", ("free", None))], "holds nothing"),
        ([CLAMP, ed.Displacement("xmax", (0, 0), name="xmin")], "sum of their reactions"),
        ([CLAMP, ed.Displacement("xmax", (0, 0), name="a b")], r"boundaries\[1\].name must be"),
        ([slip("xmin"), ed.Traction("xmin", (0, 1)), ed.Support("xmin", spring=1)], None),
        ([ed.Displacement("xmin", (None, 0)), ed.Pressure("xmin", 1)], None),
        ([CLAMP, ed.Pressure(("xmin", "ymax"), 1), ed.Traction("xmin", (0, 0))], None),
    ],
)
@pytest.mark.slow_variants
def test_boundaries_that_others_make_idle(boundaries, words):
    expect(words, unit(), boundaries)


def test_a_load_with_one_held_component():
    domain = unit()
    expect(None, domain, [slip("xmin"), ed.Traction("xmin", constant(domain, (0, 1)))])
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1)))
    expect(None, domain, [slip("xmin"), ed.Traction("xmin", ufl.grad(field))])
    expect("cannot move", domain, [CLAMP, ed.Traction("xmin", constant(domain, (0, 0)))])
    with pytest.warns(UserWarning, match="cannot move the body along x"):
        ed.Simulation(ed.Problem(domain, rubber(), [slip("xmin"), ed.Traction("xmin", (1, 1))]), end=1)


def turn(angle):
    return ed.Displacement("xmax", rotation=ed.Rotation(centre=(1, 0.5), angle=angle))


@pytest.mark.parametrize(
    ("boundaries", "is_fault"),
    [
        ([pull("xmax", 0.1), pull("xmax", 0)], True),
        ([pull("xmax", 0.1), pull(upper_half, 0)], True),
        ([pull(upper_half, 0), pull(["xmax", "ymin"], ed.Curve([1.5, 1.501, 1.502], [0, 0.1, 0]))], True),
        ([pull([(1, 1)], 0.1), pull("xmax", 0)], True),
        ([ed.Velocity("xmax", (0.1, None)), pull("xmax", 0)], True),
        ([turn(lambda x, t: t), ed.Displacement("xmax", (0, 0))], True),
        ([ed.Roller("xmax", 0.1), ed.Roller(upper_half)], True),
        ([pull(upper_half, 0), ed.Roller("xmax", 0.1)], True),
        ([ed.Roller("xmin", 0.1), pull("xmin", 0.1)], True),
        ([ed.Roller("xmin", 0.1), pull("xmin", -0.1)], False),
        ([ed.Roller("xmax"), ed.Roller(upper_half), pull("ymax", 0.01)], False),
        ([pull("xmax", 0.1), ed.Displacement("xmax", (None, 0))], False),
        ([pull("xmax", 0.1), pull("ymax", 0)], False),
        ([CLAMP, ed.Displacement(("xmin", "ymin"), (0, 0)), slip("xmin")], False),
        ([ed.Velocity("xmax", (0.1, None)), pull("xmax", lambda x, t: 0.1 * t)], False),
        ([turn(0), ed.Displacement("xmax", (0, 0))], False),
    ],
)
@pytest.mark.slow_variants
def test_supports_that_disagree_on_a_facet(boundaries, is_fault):
    expect("is overridden by" if is_fault else None, unit(), boundaries)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_supports_whose_conditions_miss_or_overreach(cell):
    domain, dim = unit(cell), dimension(cell)
    for on, words in {
        "y == 1 and x >= 0.25": "of 0.5 in place of about 0.75",
        "y == 1 and x > 0": "of 0.5 in place of about 1",
        "y == 1 and x < 0.3": "of 0 in place of about 0.3",
        "y == 1 and x > 0.49": None,
        "y > 0.8": None,
        "x < 0.01 and y < 0.01": None,
    }.items():
        expect(words, domain, [ed.Displacement(region(domain, on), [0] * dim)])
    expect("normal_displacement on", domain, [ed.Roller(region(domain, "y == 1 and x >= 0.25"))])
    expect(None, domain, [ed.Displacement(["xmin", lambda x: (x[1] == 1) & (x[0] > 0.47)], [0] * dim)])
    both = ed.Displacement(lambda x: (x[1] == 0) | (x[1] == 1), [0] * dim)
    expect("only reach from one of its faces", unit(cell, 1), [both])


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow
def test_materials_that_end_inside_cells(cell):
    def check(words, domain, on):
        expect(words, domain, material={region(domain, on): rubber(shear=2), None: rubber()})

    box = unit(cell, 4)
    check(r"'x > 0.55' gets .* of 0.5 in place of about 0.4[45]", box, "x > 0.55")
    check("the remaining cells gets", box, "x > 0.22")
    check("in place of about", box, "x < 0.25 or 0.54 < x < 0.57")
    for on in ("x > 0.5", "x > 0.51", "x < 0.249"):
        check(None, box, on)
    # The polygon's area is 10% short of the circle's, but the mesh follows the interface.
    for on in ("x^2 + y^2 < 1.5^2", "x^2 + y^2 > 1.5^2"):
        check(None, bent(cell, 4 if cell in CELLS[1::2] else 2, tube), on)


def test_z_in_two_dimensions():
    domain = unit()
    expect("tests z", domain, [ed.Pressure(lambda x: np.isclose(x[2], 0), 1)])
    expect("'y == 1 and Z <= 0' tests z", domain, [ed.Pressure(region(domain, "y == 1 and Z <= 0"), 1)])
    for on in (lambda x: np.linalg.norm(x, axis=0) >= 1, region(domain, "x^2 + y^2 + z^2 >= 1")):
        expect(None, domain, [ed.Pressure(on, 1)])


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("is_rigid", [False, True])
@pytest.mark.slow_variants
def test_a_hinge_and_a_prop_share_the_weight(cell, is_rigid):
    """Their forces follow from statics: the hinge is at x = 0, the prop at x = 1 and the weight between."""
    domain, dim = unit(cell), dimension(cell)
    material = {lambda x: x[0] < 0.5: ed.Rigid(density=1), None: rubber()} if is_rigid else rubber()
    corners = [(0, 0)] if dim == 2 else [(0, 0, 0), (0, 0, 1)]
    for on in (corners, region(domain, "x == 0 and y == 0")):
        hinge = ed.Displacement(on, [0] * dim, name="hinge")
        prop = ed.Displacement(lambda x: (x[0] == 1) & (x[1] == 0), (None, 0, None)[:dim], name="prop")
        problem = ed.Problem(domain, material, [hinge, prop], body_force=(0, -1e-5, 0)[:dim])
        simulation = finished(problem, scheme="static", probes={"edge": (0, 0, 0.25)[:dim]})
        assert [simulation.row[f"reaction_{x}_y"] for x in ("hinge", "prop")] == pytest.approx(
            [5e-6] * 2, 1e-3
        )
    assert abs(simulation.row["edge_uy"]) < 1e-14


CASE = """
mesh = { shape = "rectangle", lower = [0, 0], upper = [1, 1], cells = [4, 4] }
material = { shear = 1, density = 1 }
load = { body = [0, -1e-5] }
time = { scheme = "static" }
boundary = [
    { on = [[0, 0]], displacement = [0, 0] },
    { on = "x == 1 and y == 0", displacement = ["free", 0] },
]
"""


@pytest.mark.slow
def test_points_in_a_case_file_on_two_ranks(tmp_path):
    (case := tmp_path / "case.toml").write_text(CASE)
    cli("run", case, "--out", tmp_path / "out", ranks=2)
    history = np.genfromtxt(tmp_path / "out" / "history.csv", delimiter=",", names=True)
    assert history["reaction_boundary1_y"][-1] == pytest.approx(5e-6, rel=1e-3)
    clash = cli(
        "check",
        case,
        "--set",
        "boundary[1].on=ymin",
        "--set",
        "boundary[1].displacement=[1, 0]",
        ranks=2,
        status=2,
    )
    assert "is overridden by" in clash.stderr
    for overrides, words in [
        ({"boundary[0].on": [[0.3, 0]]}, r"boundary\[0\].on: .* The nearest is \[0.25, 0.0\]"),
        ({"boundary[0].on": [[1e300, 0]]}, "no vertex at"),
        ({"boundary[0].on": [0, 0]}, r"write one point as \[\[0, 0\]\]"),
        ({"boundary[0].on": [[0, 0, 0]]}, "must have 2 coordinates"),
        ({"boundary[0].spring": 1}, "spring needs facets"),
        ({"boundary[1].name": "a prop"}, r"boundary\[1\].name must be letters"),
    ]:
        with pytest.raises(ed.InputError, match=words):
            ed.load_case(case, overrides).simulation()
