"""Limit points, far origins, guided plates and free spins, with the default settings."""

import json

import numpy as np
import pytest
from bodies import MPI, finished, rubber, unit
from support import python

import elastodyn as ed
from elastodyn.checks import pace

DEFAULT = ed.Solver()

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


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


def test_arc_length_finds_both_limit_points(extremes):
    run = arch(load := 4 * extremes[0], path="arc-length", end=2)
    found = [load * point["load_factor"] for point in run.summary["limit_points"]]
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
    row = arch(0.002, path="arc-length").row
    return [row["crown_uy"], row["load_factor"]]


@pytest.mark.slow
def test_two_ranks_agree():
    assert json.loads(python(__file__, ranks=2).stdout) == pytest.approx(figures(), rel=1e-4)


if __name__ == "__main__":
    found = figures()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
