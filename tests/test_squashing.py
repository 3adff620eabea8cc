"""Bodies that buckle, snap, slip and spin finish with the default settings."""

import json

import numpy as np
import pytest
import ufl
from bodies import MPI, curved, finished, rubber, unit
from support import python

import elastodyn as ed
from elastodyn.checks import pace

DEFAULT = ed.Solver()

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:by t.*bulged")


def strut(solver=DEFAULT, **options):
    ends = [ed.Displacement("xmin", (0, 0)), ed.Displacement("xmax", (-0.5, 0))]
    problem = ed.Problem(ed.rectangle((0, 0), (40, 1), (40, 2)), rubber(), ends)
    return finished(problem, solver, scheme="static", probes={"middle": (20, 0.5)}, **options)


@pytest.mark.slow_variants
@pytest.mark.parametrize("newton", ["auto", "jacobian-free"])
def test_a_perfect_strut_buckles_at_eulers_load_and_goes_on(newton):
    run, euler = strut(ed.Solver(newton=newton)), 4 * np.pi**2 * (4 / 12) / 40**2
    (event,) = run.summary["events"]
    assert event["kind"] == "buckles" and event["load_factor"] == pytest.approx(euler / 4 * 80, rel=0.03)
    assert run.row["reaction_xmin_x"] == pytest.approx(euler, rel=0.03)
    # A cosine takes up the shortening that is left.
    rise = 2 / np.pi * np.sqrt(40 * 0.5 * (1 - event["load_factor"]))
    assert abs(run.row["middle_uy"]) == pytest.approx(rise, rel=0.02)
    assert strut(allow_unstable=True).row["middle_uy"] == pytest.approx(0, abs=1e-6)


def arch(force, **options):
    """Half of a shallow, clamped one, with a dead load on its crown."""
    domain = ed.rectangle((0, 0), (10, 0.4), (20, 1))
    x = domain.mesh.geometry.x
    x[:, 1] += 0.35 * (1 + np.cos(np.pi * x[:, 0] / 10))
    held, top = [ed.Displacement("xmax", (0, 0)), ed.Displacement("xmin", (0, "free"))], [[0, 1.1]]
    crown = ed.Force(top, (0, -force)) if force else ed.Displacement(top, ("free", -1.4), name="crown")
    problem = ed.Problem(domain, rubber(), [*held, crown])
    return finished(problem, DEFAULT, scheme="static", probes={"crown": (0, 0.9)}, **options)


@pytest.fixture(scope="module")
def extremes():
    """The largest and the least force on the way, from a run that prescribes the crown's displacement."""
    history = arch(0, step=0.01).history
    forces = -history["reaction_crown_y"]
    return forces[:50].max(), forces[40:].min()


@pytest.mark.slow_variants
@pytest.mark.parametrize("times", [2, 20])
def test_an_arch_snaps_at_its_limit_load_however_large_the_load(extremes, times):
    run = arch(times * extremes[0])
    (event,) = run.summary["events"]
    assert event["kind"] == "snaps" and event["load_factor"] == pytest.approx(1 / times, abs=2e-3)
    assert run.row["crown_uy"] < -1 and run.row["dissipation"] == pytest.approx(event["released"])


def test_arc_length_finds_both_limit_points(extremes):
    run = arch(load := 4 * extremes[0], path="arc-length", end=2)
    found = [load * event["load_factor"] for event in run.summary["events"]]
    assert found == pytest.approx(extremes, abs=2e-3 * extremes[0])
    assert list(run.history)[-1] == "load_factor" and (np.diff(run.history["crown_uy"]) < 0).all()


def test_arc_length_resumes_from_a_checkpoint(tmp_path):
    def simulation(end):
        loads = [ed.Roller("xmin"), ed.Roller("ymin"), ed.Displacement("xmax", (1, "free"))]
        return ed.Simulation(ed.Problem(unit(), rubber(), loads), scheme="static", path="arc-length", end=end)

    ed.record(simulation(0.5), tmp_path, progress=False)
    history = ed.record(simulation(1.5), tmp_path, restart=True, progress=False).history
    stretch = 1 + history["load_factor"]
    assert stretch[-1] > 2.4 and history["reaction_xmax_x"] == pytest.approx(stretch - stretch**-3, abs=1e-7)


def test_arc_length_refuses_what_it_cannot_follow():
    timed = ed.Problem(unit(), rubber(), [ed.Displacement("xmin", (0, 0))], body_force=lambda x, t: (0, t))
    with pytest.raises(ed.InputError, match="cannot follow a load that depends on t"):
        ed.Simulation(timed, scheme="static", path="arc-length")
    with pytest.raises(ed.InputError, match='needs scheme = "static"'):
        ed.Simulation(timed, end=1, path="arc-length")


def plane(name, point, normal, **options):
    return ed.Obstacle(name=name, shape="plane", point=point, normal=normal, **options)


def seal(**options):
    """Squeezed, and then pushed along its groove against a wall."""
    obstacles = [
        plane("bottom", (0, 0), (0, 1), friction=0.1),
        plane(
            "lid", (0, 1), (0, -1), friction=0.1, displacement=lambda x, t: (0, -0.1 * ufl.min_value(t, 1))
        ),
        plane("wall", (1.3, 0), (-1, 0)),
    ]
    pressure = ed.Pressure("xmin", lambda x, t: 0.6 * ufl.max_value(t - 1, 0))
    problem = ed.Problem(unit(n=4), rubber(density=1e-9), [pressure], obstacles=obstacles)
    return finished(problem, DEFAULT, end=2, **options)


@pytest.mark.slow
def test_a_seal_slides_and_seats_alike_by_every_route():
    fine = seal(scheme="static", step=0.02).row
    # Friction bears the rest of the pressure, and no more than its limit.
    assert 0 < 0.6 * 0.9 + fine["contact_wall_x"] <= 0.2 * fine["contact_bottom_y"]
    for route in ({"scheme": "static", "frames": 0}, {"scheme": "auto"}):
        row = seal(**route).row
        assert row["contact_wall_x"] == pytest.approx(fine["contact_wall_x"], rel=0.02) and row["step"] < 60


def bonded(cell, n):
    held = [ed.Roller("xmin"), ed.Roller("ymin"), ed.Displacement("ymax", (0, -0.15))]
    problem = ed.Problem(ed.rectangle((0, 0), (2, 0.5), (4 * n, n), cell=cell), rubber(), held)
    return finished(problem, DEFAULT, scheme="static", frames=5)


@pytest.mark.slow_variants
@pytest.mark.parametrize(("cell", "n"), [("quadrilateral", 4), ("quadrilateral", 8), ("triangle", 4)])
def test_a_bonded_strip_is_squashed_by_a_third(cell, n):
    """Assembled Taylor–Hood elements with a pointwise modulus of 2μ give 10.66 at 18%, on a fine mesh.

    At 30%, where the corner has folded over, their quadrilaterals give 20.9 to 21.8.
    """
    history = bonded(cell, n).history
    early, last = np.interp([0.6, 1], history["t"], -history["reaction_ymax_y"])
    assert early == pytest.approx(10.66, rel=0.05)
    assert cell == "triangle" or last == pytest.approx(21.4, rel=0.1)


def ironed(friction):
    iron = ed.Obstacle(
        name="iron",
        shape="cylinder",
        centre=(1.5, 2),
        radius=1,
        friction=friction,
        displacement=lambda x, t: (ufl.max_value(t - 1, 0), -0.15 * ufl.min_value(t, 1)),
    )
    layer = ed.Problem(
        ed.rectangle((0, 0), (4, 1), (12, 3)), rubber(), [ed.Displacement("ymin", (0, 0))], obstacles=[iron]
    )
    return finished(layer, DEFAULT, scheme="static", end=2).history


@pytest.mark.slow_variants
@pytest.mark.parametrize("friction", [0.3, 1, 1.5])
def test_an_iron_sticks_and_then_drags_by_coulombs_law(friction):
    """The bulge ahead of it turns the force a little, and at high friction it sticks and slips."""
    history = ironed(friction)
    angles = np.arctan2(history["contact_iron_x"][1:], -history["contact_iron_y"][1:])
    assert -0.1 < angles.max() - np.arctan(friction) < 0.2


def test_a_slow_strut_buckles_in_a_run_in_time():
    ends = [ed.Displacement("xmin", (0, 0)), ed.Displacement("xmax", lambda x, t: (-0.5 * t, 0))]
    problem = ed.Problem(ed.rectangle((0, 0), (40, 1), (40, 2)), rubber(density=1e-12), ends)
    run, static = finished(problem, DEFAULT, end=1, probes={"middle": (20, 0.5)}), strut().row
    assert [event["kind"] for event in run.summary["events"]] == ["buckles"] and run.row["step"] < 60
    assert abs(run.row["middle_uy"]) == pytest.approx(abs(static["middle_uy"]), rel=1e-4)


def test_an_implicit_step_descends_into_a_crease():
    held = [ed.Roller("xmin"), ed.Roller("ymin"), ed.Displacement("ymax", lambda x, t: (0, -0.15 * t))]
    problem = ed.Problem(ed.rectangle((0, 0), (2, 0.5), (32, 8)), rubber(density=1e-9), held)
    assert -finished(problem, DEFAULT, scheme="auto", end=1, step=0.05).row[
        "reaction_ymax_y"
    ] == pytest.approx(21.4, rel=0.05)


def balloon(pressure, **options):
    """A patch of a sphere of radius 1 and thickness 0.01, between four planes through its centre."""

    def shape(x):
        direction = np.stack([np.ones_like(x[0]), 0.1 * x[1], 0.1 * x[2]])
        return (0.995 + 0.01 * x[0]) * direction / np.linalg.norm(direction, axis=0)

    loads = [*map(ed.Roller, ("ymin", "ymax", "zmin", "zmax")), ed.Pressure("xmin", pressure)]
    problem = ed.Problem(curved("hexahedron", 1, shape), rubber(), loads)
    return finished(problem, DEFAULT, scheme="static", probes={"a": (1, 0, 0)}, **options)


def test_arc_length_follows_a_balloon_over_its_peak():
    run = balloon(0.01, path="arc-length", end=7)
    (peak,), stretch = run.summary["events"], 1 + run.history["a_ux"]
    assert peak["load_factor"] == pytest.approx(1.23946, rel=2e-3) and stretch[-1] > 1.7
    assert run.history["load_factor"] == pytest.approx(2 * (1 / stretch - stretch**-7), abs=2e-3)


@pytest.mark.slow
def test_a_balloon_cannot_bear_more_than_its_peak():
    with pytest.raises(ed.RunError, match=r"failed at t = 0\.6(19|20).*may not be able to bear its load"):
        balloon(0.02)


def test_a_bonded_strip_has_gent_and_lindleys_stiffness():
    """E = 4μ (1 + S²) in plane strain, for a shape factor S of 16. Their theory is that of a thin layer."""
    held = [ed.Roller("xmin"), ed.Roller("ymin"), ed.Displacement("ymax", (0, -5e-7))]
    row = finished(
        ed.Problem(ed.rectangle((0, 0), (16, 0.5), (64, 2)), rubber(), held), DEFAULT, scheme="static"
    ).row
    assert -row["reaction_ymax_y"] / (16 * 1e-6) == pytest.approx(4 * (1 + 16**2), rel=0.01)


def test_a_plate_that_is_driven_along_itself_cannot_tilt():
    """Its top could not keep its length along x. The free ends take a few per cent from μ L/h."""
    materials = {(lambda x: x[1] > 1): ed.Rigid(), None: rubber()}
    held = [ed.Displacement("ymin", (0, 0)), ed.Displacement("ymax", (0.5, "free"))]
    problem = ed.Problem(ed.rectangle((0, 0), (20, 1.5), (20, 3)), materials, held)
    run = finished(problem, DEFAULT, scheme="static", probes={"a": (0, 1.5), "b": (20, 1.5)})
    assert run.row["a_uy"] == pytest.approx(run.row["b_uy"], abs=1e-9)
    assert 0.95 < run.row["reaction_ymax_x"] / (20 * 0.5) < 1


def test_a_far_origin_changes_nothing():
    def resting(x):
        materials = {(lambda y: y[1] > 0.75): ed.Rigid(density=3), None: rubber()}
        floor = plane("floor", (x, 0), (0, 1), friction=0.5)
        domain = ed.rectangle((x, 0), (x + 1, 1), (4, 4))
        problem = ed.Problem(domain, materials, obstacles=[floor], body_force=(0.01, -0.1))
        return finished(problem, DEFAULT, scheme="static", probes={"a": (x + 1, 1)}).history["a_ux"]

    assert resting(1e4) == pytest.approx(resting(0), rel=1e-6)


@pytest.mark.slow_variants
@pytest.mark.parametrize(("flight", "tolerance"), [(0, 1e-3), (100, 1e-3), (100, 1e-4)])
def test_a_stiff_body_keeps_its_spin(flight, tolerance):
    domain = ed.rectangle((-0.5, -0.5), (0.5, 0.5), (2, 2))
    problem = ed.Problem(domain, rubber(shear=1e6), initial_velocity=lambda x, t: (flight - x[1], x[0]))
    row = finished(problem, DEFAULT, end=2 * np.pi, tolerance=tolerance, probes={"a": (0.5, 0)}).row
    assert np.hypot(row["a_ux"] - flight * 2 * np.pi, row["a_uy"]) < 10 * tolerance * 0.5
    assert row["a_vy"] == pytest.approx(0.5, rel=tolerance)


def test_a_run_that_will_take_hours_says_why_once(monkeypatch, capsys):
    monkeypatch.setattr(pace, "_WATCHED", 0)
    problem = ed.Problem(unit(), rubber(), [ed.Displacement("xmin", (0, 0))], body_force=(0, 0.01))
    simulation = ed.Simulation(problem, scheme="febdf2", end=1e9)
    for _ in range(5):
        simulation.step()
    assert capsys.readouterr().err.count("is set by the stability limit") == 1


def figures():
    runs = strut(), arch(0.001), arch(0.001, path="arc-length")
    return [run.row.get("middle_uy") or run.row["crown_uy"] for run in runs] + [seal().row["contact_wall_x"]]


@pytest.mark.slow
def test_two_ranks_agree():
    assert json.loads(python(__file__, ranks=2).stdout) == pytest.approx(figures(), rel=1e-4)


if __name__ == "__main__":
    found = figures()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
