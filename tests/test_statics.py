"""Static problems that have no answer, or more than one."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import ufl
from bodies import constant, rubber, slip, unit
from mpi4py import MPI
from support import cli, python

import basix.ufl  # isort: skip
import dolfinx  # isort: skip

import elastodyn as ed
from elastodyn.plumbing import compat

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:the body is free to")
both_solvers = pytest.mark.parametrize("newton", ["auto", "jacobian-free"])

# A plane-strain cantilever with μ = 1, so that EI = 4/12.
LENGTH = 20
EULER_LOAD = np.pi**2 / 3 / (2 * LENGTH) ** 2


def solved(problem, newton="auto", **probes):
    simulation = ed.Simulation(problem, scheme="static", probes=probes, solver=ed.Solver(newton=newton))
    simulation.run()
    return simulation


def column(load, nudge, **options):
    boundaries = [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", (-load, nudge * load))]
    return ed.Problem(ed.rectangle((0, 0), (LENGTH, 1), (20, 1)), rubber(), boundaries, **options)


def two_squares():
    """The unit square, and another from x = 2 to 3."""
    x, y = np.meshgrid(np.linspace(0, 1, 4), np.linspace(0, 1, 4))
    points = np.column_stack([x.ravel(), y.ravel()])
    cells = np.arange(16).reshape(4, 4)[:3, :3].reshape(-1, 1) + np.array([0, 1, 4, 5])
    element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
    cells, points = np.vstack([cells, cells + 16]), np.vstack([points, points + np.array([2, 0])])
    return ed.Domain(compat.create_mesh(MPI.COMM_WORLD, cells, points, element))


def elastica(times):
    """The sideways displacement of the column's tip, at so many Euler loads."""
    quarter_period = np.pi / 2 * np.sqrt(times)
    m = scipy.optimize.brentq(lambda m: scipy.special.ellipk(m) - quarter_period, 0, 1 - 1e-12)
    return 2 * np.sqrt(m) * LENGTH / quarter_period


def stretch_under(traction):
    """In plane strain."""
    return scipy.optimize.brentq(lambda s: s - s**-3 - traction, 0.5, 2)


@both_solvers
def test_a_bar_that_may_slide_stays_on_its_axis(newton):
    problem = ed.Problem(unit(), rubber(), [slip("xmin"), ed.Traction("xmax", (0.1, 0))])
    with pytest.warns(UserWarning, match="the body is free to slide along y. The loads balance"):
        simulation = solved(problem, newton, axis=(1, 0.5))
    assert simulation.row["axis_ux"] == pytest.approx(stretch_under(0.1) - 1, rel=1e-7)
    assert abs(simulation.row["axis_uy"]) < 1e-10
    assert sum("free to" in text for text in simulation.summary["warnings"]) == 1


@both_solvers
def test_a_wholly_free_body_neither_moves_nor_turns(newton):
    pulls = [ed.Traction("zmin", (0, 0, -0.2)), ed.Traction("zmax", (0, 0, 0.2))]
    with pytest.warns(UserWarning, match="along x, slide along y, slide along z, turn about x.*about z"):
        row = solved(ed.Problem(unit("tetrahedron"), rubber(), pulls), newton, corner=(1, 1, 1)).row
    stretch = scipy.optimize.brentq(lambda s: s - s**-2 - 0.2, 1, 2)
    expected = (np.array([stretch**-0.5, stretch**-0.5, stretch]) - 1) / 2
    assert [row[f"corner_u{axis}"] for axis in "xyz"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("boundaries", "motion"),
    [
        ([slip("xmin"), ed.Traction("xmax", (0.1, 0.01))], "free to slide along y, and"),
        ([ed.Traction("xmin", (0, -0.1)), ed.Traction("xmax", (0, 0.1))], "free to turn about z, and"),
        ([slip("xmin"), ed.Traction("xmax", lambda x, t: (0, t))], "along y, and the loads at t = 0.05"),
    ],
)
def test_loads_that_drive_a_free_motion_are_refused(boundaries, motion):
    with pytest.raises(ed.InputError, match=motion):
        solved(ed.Problem(unit(), rubber(), boundaries))


def test_the_loose_one_of_two_bodies_is_named():
    held = [ed.Displacement(lambda x: x[0] < 1e-9, (0, 0))]
    with pytest.raises(ed.InputError, match=r"the body around \(2.5, 0.5\) is free to slide along y, and"):
        solved(ed.Problem(two_squares(), rubber(), held, body_force=(0, -0.1)))


def test_loads_that_balance_only_before_the_body_deforms_stop_the_run():
    # The stretch lengthens the arm of one couple and shortens that of the other.
    pairs = {"x": np.array([0.5, 0.1]), "y": np.array([0.1, 0])}
    loads = [
        ed.Traction(axis + end, tuple(sign * force))
        for axis, force in pairs.items()
        for end, sign in (("min", -1), ("max", 1))
    ]
    halves = {lambda x: x[0] < 0.5 + 1e-9: rubber(shear=5), None: rubber()}
    with pytest.raises(ed.RunError, match="turn about z, and its loads no longer balance"):
        solved(ed.Problem(unit(), halves, loads))


@both_solvers
@pytest.mark.slow_variants
def test_a_nudged_column_buckles_the_way_it_is_nudged(newton):
    row = solved(column(3 * EULER_LOAD, 1e-3), newton, tip=(LENGTH, 0.5)).row
    assert row["tip_uy"] == pytest.approx(elastica(3), rel=0.005)


@both_solvers
@pytest.mark.slow_variants
@pytest.mark.parametrize(("times", "law"), [(3, "quadratic"), (30, "liu")])
def test_a_perfect_column_buckles_at_its_euler_load(times, law, newton):
    """With Liu's law the Jacobian has no symmetry."""
    problem = dataclasses.replace(column(times * EULER_LOAD, 0), material=rubber(volumetric=law))
    run = solved(problem, newton, tip=(LENGTH, 0.5))
    assert run.summary["events"][0]["load_factor"] == pytest.approx(1 / times, rel=0.04)
    assert abs(run.row["tip_uy"]) == pytest.approx(elastica(times), rel=0.03)


@both_solvers
def test_a_column_below_its_euler_load_draws_no_warning(newton):
    assert abs(solved(column(0.97 * EULER_LOAD, 0), newton, tip=(LENGTH, 0.5)).row["tip_uy"]) < 1e-6


def squashed_block(cell, n, strain):
    domain = unit(cell, n)
    mirrors = [slip(axis + "min", domain.dim) for axis in "xyz"[: domain.dim]]
    return ed.Problem(domain, rubber(), [*mirrors, slip("ymax", domain.dim, -strain)])


@both_solvers
@pytest.mark.slow_variants
def test_a_squashed_block_is_stable_up_to_biots_limit(newton):
    """That is a strain of 45.6%. The elements alone have unstable modes from 19% on."""
    assert solved(squashed_block("quadrilateral", 8, 0.44), newton).row["min_j"] == pytest.approx(1)
    beyond = dataclasses.replace(squashed_block("quadrilateral", 8, 0.47), contacts=False)
    first, *_ = solved(beyond, newton).summary["events"]
    assert 0.47 * first["load_factor"] == pytest.approx(0.456, rel=0.01)


@pytest.mark.parametrize(
    ("cell", "n", "strain", "j_error"),
    [
        ("quadrilateral", 4, 0.4, 1e-6),
        ("quadrilateral", 16, 0.44, 1e-6),
        ("triangle", 6, 0.43, 1e-6),
        ("triangle", 6, 0.445, 1e-6),
        # One mode of the triangles has no stiffness within 0.001 of this strain, so the residual hardly
        # limits its size. The force must still be exact.
        ("triangle", 6, 0.44, 0.01),
    ],
)
@pytest.mark.slow_variants
def test_rough_solves_do_not_lead_a_squashed_block_into_those_modes(cell, n, strain, j_error):
    row = solved(squashed_block(cell, n, strain), "jacobian-free").row
    assert row["reaction_ymax_y"] == pytest.approx(1 - strain - (1 - strain) ** -3)
    assert row["min_j"] == pytest.approx(1, abs=j_error)


@both_solvers
@pytest.mark.parametrize(("cell", "n"), [("hexahedron", 4), ("tetrahedron", 3)])
@pytest.mark.slow_variants
def test_a_cube_stays_uniform_until_its_edges_wrinkle(cell, n, newton):
    """Finer meshes of either cell, and a tenfold stabilisation, all tend to a strain of 45%."""
    force = solved(squashed_block(cell, n, 0.44), newton).row["reaction_ymax_y"]
    assert force == pytest.approx(0.56 - 0.56**-2)
    first, *_ = solved(squashed_block(cell, n, 0.472)).summary["events"]
    assert first["kind"] == "buckles" and 0.472 * first["load_factor"] > 0.45


def platens(dim, friction, closure):
    up = np.eye(dim)[1]
    plane = {"shape": "plane", "friction": friction}
    return [
        ed.Obstacle(name="lower", point=0 * up, normal=up, **plane),
        ed.Obstacle(name="upper", point=up, normal=-up, displacement=tuple(-closure * up), **plane),
    ]


@pytest.mark.parametrize(("n", "newton"), [(2, "auto"), (4, "auto"), (3, "jacobian-free")])
@pytest.mark.slow_variants
def test_a_cube_between_lubricated_platens_stays_uniform(n, newton):
    problem = ed.Problem(unit("hexahedron", n), rubber(), obstacles=platens(3, 0, 0.4))
    run = ed.Simulation(problem, scheme="static", solver=ed.Solver(newton=newton))
    run.run()
    row = run.row
    assert row["contact_upper_y"] == pytest.approx(0.6 - 0.6**-2)
    assert row["min_j"] == pytest.approx(1, abs=1e-6)
    assert row["step"] <= 4 and run.history["iterations"].max() <= 5


def test_rough_platens_are_stable_from_their_first_touch():
    def force(boundaries=(), obstacles=()):
        block = ed.rectangle((-1, 0), (1, 1), (16, 8))
        row = solved(ed.Problem(block, rubber(), boundaries, obstacles=obstacles)).row
        return -row["contact_upper_y" if obstacles else "reaction_ymax_y"]

    bonded = force([ed.Displacement("ymin", (0, 0)), ed.Displacement("ymax", (0, -0.01))])
    lubricated = 2 * (0.99**-3 - 0.99)
    assert 1.2 * lubricated < force(obstacles=platens(2, 0.3, 0.01)) < bonded


@pytest.mark.slow
def test_a_stout_column_still_buckles_in_three_dimensions():
    """Euler's load for a clamped square column of ten widths is a strain of 3.3%."""
    ends = [ed.Displacement("xmin", (0, 0, 0)), ed.Displacement("xmax", (-1, 0, 0))]
    first, *_ = solved(ed.Problem(ed.box((0, 0, 0), (10, 1, 1), (12, 2, 2)), rubber(), ends)).summary[
        "events"
    ]
    assert first["load_factor"] == pytest.approx(0.33, abs=0.03)


STRUT = """
mesh = { shape = "rectangle", lower = [0, 0], upper = [30, 1], cells = [30, 2] }
material = { shear = 1, density = 1 }
boundary = [{ on = "xmin", displacement = [0, 0] }, { on = "xmax", displacement = [-0.5, 0] }]
time = { scheme = "static" }
"""


@pytest.mark.slow
def test_a_strut_says_that_it_buckles_and_how_to_prevent_that(tmp_path):
    (path := tmp_path / "strut.toml").write_text(STRUT)
    said = cli("run", path, ranks=2, cwd=tmp_path).stdout
    assert "The body buckles at 0.2" in said and "time.allow_unstable = true" in said

    def force(overrides):
        return -ed.load_case(path, overrides).simulation().run()["reaction_xmax_x"][-1]

    euler_load = (2 * np.pi / 30) ** 2 / 3
    assert force({"load.body": [0, 0.01 * euler_load / 30]}) == pytest.approx(euler_load, rel=0.03)
    assert force({"time.allow_unstable": True}) == pytest.approx(4 * 0.5 / 30, rel=0.05)


COUNT = """
import elastodyn as ed
from elastodyn.simulation import loop_of

clamp = ed.Displacement("zmin", (0, 0, 0))
cube = ed.Problem(ed.box((0, 0, 0), (1, 1, 1), (8, 8, 8)), ed.NeoHookean(shear=1), [clamp])
simulation = ed.Simulation(cube, scheme="static", solver=ed.Solver(newton="assembled"), step=1)
simulation.run()
assert loop_of(simulation).analysis.equilibria.implicit.linear.negative_modes() == 0
"""


@pytest.mark.slow
def test_two_ranks_count_no_unstable_mode_in_an_unloaded_cube():
    python("-c", COUNT, ranks=2)


def resting_bar(**obstacle):
    bar, stiff = ed.rectangle((-0.4, 0), (0.4, 0.2), (2, 1)), rubber(shear=1e3)
    return ed.Problem(
        bar, stiff, obstacles=[ed.Obstacle(name="it", shape="sphere", **obstacle)], body_force=(0, -1)
    )


def test_a_bar_slides_to_the_bottom_of_a_bowl():
    row = solved(resting_bar(centre=(0.05, 0.9), radius=1.01, inside=True), middle=(0, 0.1)).row
    assert row["middle_ux"] == pytest.approx(0.05, rel=1e-5)


def test_a_bar_that_is_balanced_on_a_dome_slides_off():
    with pytest.raises(ed.RunError, match="slides, rolls or lifts off"):
        solved(resting_bar(centre=(0, -1), radius=1))


def test_a_pendulum_hangs_but_does_not_stand():
    def pivoted(height):
        mesh = unit().mesh
        vertex = dolfinx.mesh.locate_entities(mesh, 0, lambda x: np.hypot(x[0] - 0.5, x[1] - height) < 1e-9)
        domain, pin = ed.Domain(mesh, {"pin": {0: vertex}}), ed.Displacement("pin", (0, 0))
        return solved(ed.Problem(domain, rubber(shear=1e3), [pin], body_force=(0, -1))).row

    with pytest.warns(UserWarning, match="free to turn"):
        assert pivoted(1)["reaction_pin_y"] == pytest.approx(1)
    with pytest.raises(ed.RunError, match="unstable"):
        pivoted(0)


def pulled_bar(traction):
    """Its length follows from `stretch_under`."""
    domain = unit()
    value = constant(domain, traction)
    problem = ed.Problem(domain, rubber(), [slip("xmin"), slip("ymin"), ed.Traction("xmax", (value, 0))])
    return ed.Simulation(problem, scheme="static", probes={"end": (1, 0)}), value


@pytest.mark.parametrize("first", [0, 0.3])
def test_a_load_that_an_observer_sets_is_not_ramped_as_well(first):
    simulation, value = pulled_bar(first)

    def steer(now):
        value.value = 0.2 * now.t

    history = simulation.run(steer)
    expected = [stretch_under(0.2 * t) - 1 for t in history["t"][:-1]]
    assert history["end_ux"][1:] == pytest.approx(expected, abs=1e-7) and len(expected) > 10


def test_a_load_that_was_ramped_already_cannot_be_steered():
    def steer(now):
        value.value = 0.1 if now.t < 0.2 else 0.2

    simulation, value = pulled_bar(0.1)
    with pytest.raises(ed.InputError, match="multiplies them all by t/end"):
        simulation.run(steer)

    value = constant(domain := unit(), 0.1)
    cure = ed.Traction("xmax", (lambda x, t: value * ufl.conditional(t >= 0, 1, 0), 0))
    problem = ed.Problem(domain, rubber(), [slip("xmin"), slip("ymin"), cure])
    history = ed.Simulation(problem, scheme="static", probes={"end": (1, 0)}).run(steer)
    assert history["end_ux"][[1, 10]] + 1 == pytest.approx([stretch_under(0.1), stretch_under(0.2)])


def test_a_ramp_scales_a_value_set_before_the_run_and_then_holds():
    simulation, value = pulled_bar(0.3)
    value.value = 0.1
    history = simulation.run(lambda now: None)
    assert history["end_ux"] + 1 == pytest.approx([stretch_under(0.1 * t) for t in history["t"]])
    value.value, simulation.end = 0.2, 4
    history = simulation.run()
    assert history["end_ux"][history["t"] > 1] + 1 == pytest.approx(stretch_under(0.2))


def test_a_static_start_is_checked_too():
    problem = column(1.5 * EULER_LOAD, 0, start_static=True)
    run = ed.Simulation(problem, end=0.1, probes={"tip": (LENGTH, 0.5)})
    assert abs(run.run()["tip_uy"]) == pytest.approx(elastica(1.5), rel=0.01)
    assert [(event["kind"], event["t"]) for event in run.summary["events"]] == [("buckles", 0)]
    history = ed.Simulation(problem, end=0.1, allow_unstable=True).run()
    assert history["reaction_xmin_x"] == pytest.approx(1.5 * EULER_LOAD, rel=1e-4)


@both_solvers
@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("grip", [0.5, 0.75])
@pytest.mark.slow_variants
def test_held_cells_act_as_with_a_finite_bulk_modulus(newton, cell, grip):
    def tip(poisson):
        boundaries = [ed.Displacement("grip", (0, 0)), ed.Traction("xmax", (0.05, 0))]
        mesh = unit(cell, 4)
        regions = {"grip": {2: mesh.cells(lambda x: x[0] < grip + 1e-9)}, "xmax": {1: mesh.facets("xmax")}}
        problem = ed.Problem(ed.Domain(mesh.mesh, regions), rubber(poisson), boundaries)
        return solved(problem, newton, tip=(1, 1)).row["tip_ux"]

    assert tip(0.5) == pytest.approx(tip(0.5 - 1e-8), rel=1e-4)


@both_solvers
@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_a_cell_with_fewer_free_entries_than_pressures_solves(newton, cell):
    domain = unit(cell, 1)
    shear = lambda x, t: [0.1 * t * x[1], 0, 0][: domain.dim]  # noqa: E731
    faces = [axis + end for axis in "xyz"[: domain.dim] for end in ("min", "max")]
    problem = ed.Problem(
        domain, rubber(), [ed.Displacement(faces, shear)], body_force=[0, -0.1, 0][: domain.dim]
    )
    row = solved(problem, newton, middle=[0.5] * domain.dim).row
    assert (row["middle_ux"], row["middle_uy"]) == pytest.approx((0.05, 0), abs=1e-9)


@both_solvers
def test_two_enclosed_bodies_each_carry_their_own_weight(newton):
    walls = ed.Displacement(lambda x: x[0] < 9, lambda x, t: (0.1 * t * x[1], 0))
    problem = ed.Problem(two_squares(), rubber(), [walls], body_force=(0, -0.1))
    row = solved(problem, newton, first=(0.5, 0), second=(2.5, 1)).row
    assert (row["first_p"], row["second_p"]) == pytest.approx((-0.05, 0.05), rel=1e-6)
