"""Moments, and the motion of driven boundaries."""

import shutil

import numpy as np
import pytest
import ufl
from bodies import TIGHT, finished, rubber, unit
from support import ROOT

import elastodyn as ed


def test_the_moment_balances_the_load_where_it_has_moved_to():
    """A dead force on the end of a cantilever loses leverage as the end swings in."""
    beam = ed.rectangle((0, 0), (4, 1), (4, 1))
    problem = ed.Problem(beam, rubber(), [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", (0, 0.05))])
    probes = {"low": (4, 0), "middle": (4, 0.5), "high": (4, 1)}
    row = finished(problem, scheme="static", probes=probes).row
    arm = 4 + (row["low_ux"] + 4 * row["middle_ux"] + row["high_ux"]) / 6
    assert arm < 3.6
    assert row["reaction_xmin_mz"] == pytest.approx(-0.05 * arm, rel=1e-8)
    assert row["reaction_xmin_mx"] == row["reaction_xmin_my"] == 0
    assert not any(name.startswith("motion") for name in row)

    output = ed.Output(moments_about={"xmin": (1, 7)})
    row = finished(problem, scheme="static", output=output).row
    assert row["reaction_xmin_mz"] == pytest.approx(-0.05 * (arm - 1), rel=1e-8)


def test_torque_times_angle_is_the_work_of_a_twist():
    def twist(x, t):
        c, s = ufl.cos(0.6 * t), ufl.sin(0.6 * t)
        return [(c - 1) * x[0] - s * x[1], s * x[0] + (c - 1) * x[1], 0]

    bar = ed.box((-1, -1, 0), (1, 1, 3), (1, 1, 2))
    problem = ed.Problem(bar, rubber(), [ed.Displacement("zmin", (0, 0, 0)), ed.Displacement("zmax", twist)])
    history = ed.Simulation(problem, scheme="static", end=1, frames=8, solver=TIGHT).run()
    torque, angle = history["reaction_zmax_mz"], history["motion_zmax_rz"]
    assert angle == pytest.approx(0.6 * history["t"], abs=1e-10)
    assert torque == pytest.approx(-history["reaction_zmin_mz"], abs=1e-8)
    assert (torque[1:] + torque[:-1]) @ np.diff(angle) / 2 == pytest.approx(history["strain"][-1], rel=1e-3)


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_the_angle_counts_whole_turns(cell):
    domain = unit(cell, 1)

    def carried(x, t):
        c, s, a, b = ufl.cos(t), ufl.sin(t), x[0] - 0.5, x[1] - 0.5
        return [(c - 1) * a - s * b + 0.1 * t, s * a + (c - 1) * b, 0][: domain.dim]

    case = ed.Displacement(list(domain.regions), carried, name="case")
    problem = ed.Problem(domain, rubber(0.3, shear=100), [case])
    history = ed.Simulation(problem, scheme="static", end=2.5 * np.pi, frames=20).run()
    assert history["motion_case_rz"] == pytest.approx(history["t"], abs=1e-9)
    assert history["motion_case_dx"] == pytest.approx(0.1 * history["t"], abs=1e-9)


@pytest.mark.parametrize(
    ("points", "cause"), [({"top": (0, 0)}, "'top'.*Valid: xmin"), ({"xmin": (0,)}, "xmin must have 2")]
)
def test_a_wrong_point_is_named(points, cause):
    problem = ed.Problem(unit(), rubber(), [ed.Displacement("xmin", (0, 0))])
    with pytest.raises(ed.InputError, match=cause):
        ed.Simulation(problem, end=1, output=ed.Output(moments_about=points))


def test_rows_of_an_earlier_release_get_no_false_moments(tmp_path):
    stored = ROOT / "tests" / "stored" / "version-1"
    shutil.copytree(stored / "run", tmp_path / "run")
    released = ed.Results(tmp_path / "run").history
    simulation = ed.load_case(stored / "case.toml", {"time.end": 1.2}).simulation()
    history = ed.record(simulation, tmp_path / "run", restart=True, progress=False).history
    assert list(history)[: len(released)] == list(released)
    moment, count = history["reaction_xmin_mz"], len(released["t"])
    assert np.isnan(moment[:count]).all() and np.isfinite(moment[count:]).all() and moment[count:].all()


def tube(base):
    """An incompressible block that slides in a tube moves with its base, which bears m a."""
    return ed.Problem(unit(), rubber(), [ed.Displacement(["xmin", "xmax"], (0, "free")), base])


def lift(start):
    return ed.Displacement("ymin", lambda x, t: (0, 0.01 * ufl.max_value(t - start, 0) ** 2))


@pytest.mark.parametrize("step", ["auto", 0.015])
@pytest.mark.parametrize("scheme", ["auto", "febdf2", "msbdf2", "kadapa", "bdf2", "generalized-alpha"])
@pytest.mark.parametrize("start", [0, 0.063])
@pytest.mark.slow_variants
def test_an_accelerating_support_bears_the_inertia_in_every_row(start, scheme, step):
    history = ed.Simulation(
        tube(lift(start)), end=0.2, scheme=scheme, step=step, probes={"a": (0.5, 0)}
    ).run()
    exact = 0.02 * (history["t"] >= start)
    assert history["reaction_ymin_y"] == pytest.approx(exact, abs=1e-6)
    assert history["a_p"] == pytest.approx(-exact, abs=1e-6)
    assert history["dt"][1:] == pytest.approx(np.diff(history["t"]))


def test_the_corners_of_a_velocity_leave_no_spike():
    speed = ed.Curve([0, 0.073, 0.127, 0.171], [0, 0.00146, 0.00146, 0.00058])
    history = ed.Simulation(tube(ed.Velocity("ymin", (0, speed))), end=0.2).run()
    slopes = np.array([0.02, 0, -0.02, 0])[speed.times[1:].searchsorted(history["t"] - 1e-9)]
    assert history["reaction_ymin_y"] == pytest.approx(slopes, abs=1e-6)
