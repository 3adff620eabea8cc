"""A load acts on just the part of a facet that meets its condition."""

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import CELLS, constant, curved, dimension, finished, rubber, system_of, unit
from support import cli

import elastodyn as ed
from elastodyn.case.reader import Reader
from elastodyn.fem.model import Model

RADIUS = "sqrt(x^2 + y^2)"
DISC = "y == 1 and (x - 0.4)^2 + (z - 0.45)^2 <= {}^2"


def region(domain, text):
    return Reader(domain, {}).region(text)


def bent(cell, n, bend):
    """With flat facets."""
    domain = unit(cell, n)
    x = domain.mesh.geometry.x[:, : domain.dim]
    x[:] = np.transpose(bend(x.T.copy()))
    return ed.Domain(domain.mesh, domain.regions)


def tube(x):
    """A quarter, between the radii 1 and 2."""
    return [(1 + x[0]) * np.cos(np.pi / 2 * x[1]), (1 + x[0]) * np.sin(np.pi / 2 * x[1]), *x[2:]]


def area(model, on):
    patch = model.patch(region(model.domain, on))
    return model.facets.areas[patch.whole].sum() + patch.cut_area


def is_just(model, on, face):
    patch = model.patch(region(model.domain, on))
    return not patch.is_cut and np.array_equal(model.facets.indices[patch.whole], model.domain.facets(face))


def moments(system, nodal):
    """The sum of one component's nodal values, and their first moment in x."""
    return nodal.sum(), nodal @ system.vectors.coordinates[:, 0]


def load(domain, boundary, t=0.0):
    system = system_of(ed.Problem(domain, rubber(), [boundary]))
    return moments(system, system.loads.at(t, system.vectors.zeros())[1 :: domain.dim])


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_straight_limits_and_margins(cell):
    model = Model(ed.Problem(unit(cell, 4), rubber()))
    for on, expected in {
        "y == 1 and x <= 0.45": 0.45,
        "y >= 1 and x <= 0.995": 0.995,
        "y == 1 and x > 0": 1,
        "y == 1 and (x < 0.3 or x > 0.45)": 0.85,
        "y > 0.99 and 0.3 < x < 0.31": 0.01,
        "y > 0.99 and x <= 0.1": 0.1,
        "x == 1 or (y == 1 and x > 0.9)": 1.1,
        "x > 0.6": 1 + 0.8 * (model.dim - 1),
        ("ymin", "y == 1 and x < 0.4", "y == 1 and 0.3 < x < 0.45"): 1.45,
    }.items():
        assert area(model, list(on) if isinstance(on, tuple) else on) == pytest.approx(expected, rel=1e-9), on
    assert is_just(model, "x > 0.99", "xmax") and is_just(model, lambda x: np.isclose(x[0], 1), "xmax")
    assert is_just(model, "x > 0.9 or y > 0.99", ["xmax", "ymax"])


@pytest.mark.parametrize("cell", CELLS)
def test_a_facet_that_only_joins_two_faces_is_not_loaded(cell):
    assert is_just(Model(ed.Problem(unit(cell, 1), rubber())), "y == 0 or y == 1", ["ymin", "ymax"])


def test_a_margin_round_a_blunt_corner():
    roof = bent("quadrilateral", 4, lambda x: [x[0], x[1] * np.minimum(1, 1.4 - 0.8 * x[0])])
    model = Model(ed.Problem(roof, rubber()))
    assert area(model, "y > 0.99") == pytest.approx(0.5)
    assert area(model, "y > 0.99 and x < 0.45") == pytest.approx(0.45)


@pytest.mark.parametrize("cell", CELLS[2:])
@pytest.mark.slow
def test_discs_and_corners_on_a_face(cell):
    model = Model(ed.Problem(unit(cell, 4), rubber()))
    for radius in (0.3, 0.01):
        assert area(model, DISC.format(radius)) == pytest.approx(np.pi * radius**2, rel=1e-5)
    assert area(model, "y == 1 and (x - 0.5)^2 + (z - 0.5)^2 <= 1/16") == pytest.approx(np.pi / 16, rel=1e-5)
    assert area(model, "z == 1 and x < 0.45 and 0.13 < y < 0.61") == pytest.approx(0.45 * 0.48)
    assert area(model, "z == 1 and x + y <= 1") == pytest.approx(0.5)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(("shape", "n"), [(bent, 3), (bent, 6), (curved, 4)])
@pytest.mark.slow_variants
def test_faces_that_are_chosen_by_their_radius(cell, shape, n):
    model = Model(ed.Problem(shape(cell, n, tube), rubber()))
    outer = [f"{RADIUS} == 2", f"{RADIUS} > 1.99", lambda x: np.isclose(np.hypot(x[0], x[1]), 2)]
    assert all(is_just(model, on, "xmax") for on in outer)
    assert is_just(model, f"{RADIUS} <= 1", "xmin") and is_just(model, f"{RADIUS} < 1.01", "xmin")
    length, error = (np.pi, 2e-3) if shape is curved else (4 * n * np.sin(np.pi / 4 / n), 1e-9)
    assert area(model, f"{RADIUS} == 2 and x >= y") == pytest.approx(
        length / 2, rel=1e-2 if shape is curved else 1e-6
    )
    if model.dim == 3:
        for on in (f"{RADIUS} > 1.999 and z < 0.2", lambda x: outer[2](x) & (x[2] < 0.2)):
            assert area(model, on) == pytest.approx(0.2 * length, rel=error)


@pytest.mark.parametrize("cell", CELLS[2:])
def test_a_round_limit_that_the_mesh_follows_takes_whole_facets(cell):
    model = Model(ed.Problem(bent(cell, 4, tube), rubber()))
    for on in (f"z == 1 and {RADIUS} <= 1.5", f"z == 1 and {RADIUS} >= 1.5"):
        assert model.cover(region(model.domain, on)).follows_vertices


def test_a_limit_on_a_curve_whose_shape_is_unknown():
    wavy = bent("quadrilateral", 12, lambda x: [x[0], x[1] * (1 + 0.1 * np.sin(7 * x[0]))])
    top = "y >= 0.9999 + 0.1*sin(7*x)"
    assert is_just(Model(ed.Problem(wavy, rubber())), top, "ymax")
    with pytest.raises(ed.InputError, match="wider margin"):
        ed.Simulation(ed.Problem(wavy, rubber(), [ed.Pressure(region(wavy, f"{top} and x < 0.8"), 1)]), end=1)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_each_load_has_the_right_sum_and_moment(cell):
    domain, dim = unit(cell), dimension(cell)
    for start, end in ((0, 0.7), (0.1, 0.15)):
        on, width = region(domain, f"y == 1 and {start} <= x <= {end}"), end - start
        expected = pytest.approx([width, width * (start + end) / 2], rel=1e-9)
        assert load(domain, ed.Traction(on, (0, 1, 0)[:dim])) == expected
        assert load(domain, ed.Traction(on, lambda x, t: (0, t, 0)[:dim]), t=1) == expected
        assert load(domain, ed.Pressure(on, lambda x, t: -t), t=1) == expected
        assert load(domain, ed.Force(on, (0, width, 0)[:dim])) == expected
        system = system_of(ed.Problem(domain, rubber(), [ed.Support(on, spring=1, normal_dashpot=1)]))
        for lumped in (system.foundation.stiffness.diagonal, system.foundation.damping.diagonal):
            assert moments(system, lumped[1::dim]) == expected and lumped.min() >= 0


def test_values_are_sampled_only_where_the_load_acts():
    """Hertz's pressure has no value beyond its disc, whose force is ⅔ π a² p₀."""
    domain = unit("hexahedron")

    def hertz(x, t):
        return ufl.sqrt(1 - ((x[0] - 0.4) ** 2 + (x[2] - 0.45) ** 2) / 0.04)

    force = -2 / 3 * np.pi * 0.04
    assert load(domain, ed.Pressure(region(domain, DISC.format(0.2)), hertz)) == pytest.approx(
        [force, 0.4 * force], rel=1e-3
    )


def test_a_value_with_a_function_and_the_normal():
    domain = unit()
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1)))
    field.interpolate(lambda x: x[0])
    traction = ed.Traction(lambda x: (x[1] == 1) & (x[0] < 0.7), field * ufl.FacetNormal(domain.mesh))
    assert load(domain, traction) == pytest.approx([0.7**2 / 2, 0.7**3 / 3])


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_two_parts_of_a_follower_load_make_up_the_whole(cell):
    """In force and in stiffness, with the body deformed and with two cut facets on one cell."""
    domain, dim = unit(cell), dimension(cell)

    def follower(*texts):
        pressures = [ed.Pressure(region(domain, text), constant(domain, 1)) for text in texts]
        system = system_of(ed.Problem(domain, rubber(), pressures))
        x = system.vectors.coordinates[:, :dim]
        u = (0.2 * x[:, ::-1] ** 2 + 0.1 * x * x[:, :1]).ravel()
        changes = (system.vectors.multiply(matrix, np.sin(3 * u)) for matrix in system.loads.matrices(u))
        return np.append(system.loads.at(0, u), sum(changes))

    faces = "(x == 1 or y == 1)"
    whole, part = follower(["xmax", "ymax"]), follower(f"{faces} and x + y < 1.7")
    both = follower(f"{faces} and x + y < 1.7", f"{faces} and x + y > 1.7")
    assert abs(both - whole).max() < 1e-9 < 1e-2 < abs(part - whole).max()


@pytest.mark.parametrize("kernels", ["fused", "assembled"])
def test_the_deflection_is_that_on_a_mesh_with_a_line_at_the_limit(kernels):
    def deflection(n):
        loads = [ed.Displacement("ymin", (0, 0)), ed.Pressure(lambda x: (x[1] == 1) & (x[0] < 0.450001), 0.1)]
        problem = ed.Problem(unit(n=n), rubber(), loads)
        row = finished(problem, ed.Solver(kernels=kernels), scheme="static", probes={"a": (0, 1)}).row
        return row["a_uy"], row["reaction_ymin_y"]

    assert deflection(14) == pytest.approx(deflection(20), rel=3e-3)


CASE = """
mesh = { shape = "box", lower = [0, 0, 0], upper = [1, 1, 1], cells = [3, 2, 3] }
material = { shear = 1, density = 1 }
time = { end = 0.02, step = 0.01, scheme = "febdf2" }
boundary = [
    { on = "ymin", displacement = [0, 0, 0] },
    { on = "y > 0.99 and (x - 0.4)^2 + (z - 0.45)^2 <= 0.09", pressure = "t" },
    { on = "x == 0 and 0.6 < y < 0.7", spring = 2, force = [0.01, 0, 0] },
]
"""


@pytest.mark.slow
def test_a_case_file_on_two_ranks_and_across_a_restart(tmp_path):
    (case := tmp_path / "case.toml").write_text(CASE)
    report = cli("check", case, ranks=2).stdout
    assert "0 facets and parts of" in report and "area 0.28274" in report and "over area 0.1" in report
    for ranks in (1, 2):
        cli("run", case, "--out", tmp_path / str(ranks), ranks=ranks)
    one, two = (np.genfromtxt(tmp_path / name / "history.csv", delimiter=",", names=True) for name in "12")
    assert one["kinetic"][-1] > 0 and two["kinetic"] == pytest.approx(one["kinetic"], rel=1e-6)
    again = "run", case, "--out", tmp_path / "2", "--restart", "--set", "time.end=0.03"
    moved = "boundary[1].on=y > 0.99 and (x - 0.4)^2 + (z - 0.45)^2 <= 0.091"
    assert "area of the pressure" in cli(*again, "--set", moved, status=2).stderr
    cli(*again)
