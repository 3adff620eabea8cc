"""Drop tests and head impacts: impulses, accelerations, summaries, and a brain that slides."""

import numpy as np
import pytest
import ufl
from assemblies import assembly, sector
from bodies import finished, report, rubber, unit
from scipy.integrate import solve_ivp
from support import ROOT, cli

import elastodyn as ed

DEFAULT, DROP = ed.Solver(), ROOT / "examples" / "drop" / "drop.toml"


def dropped(folder, **changes):
    case = ed.load_case(DROP, {"mesh.cells": [3, 3], **{k.replace("__", "."): x for k, x in changes.items()}})
    results = ed.record(case.simulation(), folder, overwrite=True, progress=False)
    return results, next(x for x in results.impacts if x["name"] == "weight")


def one_mass():
    """On a pad with no inertia, squashed evenly.

    The overstress follows the deviatoric second Piola stress.
    """
    area, height = np.pi * 0.02**2, 0.02

    def elastic(s):
        return 1e6 * (1 - (s * s + 2 / s) / 3 * np.array([s**-2, s]))

    def force(s, _, *over):
        axial, radial = elastic(s) + over
        return -area * (s * axial - radial / s**2)

    def rates(_, y):
        change = (elastic(y[0] + 1e-6) - elastic(y[0] - 1e-6)) / 2e-6 * y[1] / height
        return y[1] / height, force(*y) / 2, *(change - y[2:] / 0.002)

    y = solve_ivp(rates, (0, 0.009), (1, -1, 0, 0), max_step=1e-5).y
    forces = np.array([force(*x) for x in y.T])
    return forces.max(), y[1, np.argmax(forces < 0)] ** 2


def test_a_lubricated_pad_is_a_spring_and_its_blow_is_booked_apart(tmp_path):
    (results, impact), (peak, resilience) = dropped(tmp_path, define__grip=0), one_mass()
    history = results.history
    report("lubricated drop: peak, resilience", impact["peak"], peak, impact["resilience"], resilience)
    assert impact["peak"] == pytest.approx(peak, rel=0.02)
    assert impact["resilience"] == pytest.approx(resilience, rel=0.03)
    assert impact["impulse"] == pytest.approx(2 * (1 + impact["resilience"] ** 0.5), rel=0.005)
    assert impact["absorbed"] == pytest.approx(1 - impact["resilience"])
    # An evenly squashed cylinder has the added mass m (1/3 + r²/8h²), and the true flow takes a little less.
    assert 0.6 < -history["contact_weight_iy"][-1] / (1100 * np.pi * 0.02**3 * (1 / 3 + 1 / 8)) < 1.2
    assert 2 * history["obstacle_weight_ay"] == pytest.approx(-history["contact_weight_y"], abs=1e-3 * peak)
    assert "acceleration of weight" in [axes.get_ylabel() for axes in results.figure().axes]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:by t.*bulged")
def test_the_peak_force_converges(tmp_path):
    changes = [{}, {"time__step": 4e-6}, {"mesh__cells": [6, 6]}]
    peaks = [dropped(tmp_path, time__end=0.0036, **each)[1]["peak"] for each in changes]
    report("drop: peaks", peaks)
    assert peaks[1:] == pytest.approx([peaks[0]] * 2, rel=0.02)


@pytest.mark.slow
def test_the_command_line_sums_up_an_impact_across_a_restart_on_two_ranks(tmp_path):
    run = ["run", DROP, "--out", tmp_path / "out", "--set", "mesh.cells=[3,3]", "--set", "time.step=1e-5"]
    assert "it had not ended" in cli(*run, "--set", "time.end=2.2e-4").stdout
    assert "Impact on 'weight' from t = 0.00019: peak force" in cli(*run, "--restart", ranks=2).stdout
    resumed = next(x for x in ed.Results(tmp_path / "out").impacts if x["name"] == "weight")
    whole = dropped(tmp_path / "whole", time__step=1e-5)[1]
    assert resumed | {"name": 0} == pytest.approx(whole | {"name": 0}, rel=0.01)


def test_probes_rigid_regions_and_driven_obstacles_have_their_accelerations():
    far = ed.Obstacle(
        name="far", shape="plane", point=(0, -9), normal=(0, 1), displacement=lambda x, t: (t * t, 0)
    )
    materials = {lambda x: x[1] > 0.5: ed.Rigid(density=3), None: rubber()}
    problem = ed.Problem(unit(), materials, obstacles=[far], body_force=lambda x, t: (0, -ufl.cos(t)))
    history = finished(problem, DEFAULT, end=1, step=0.02, probes={"a": (0.3, 0.2)}).history
    for name in ("a", "rigid_1"):
        assert history[f"{name}_ay"] == pytest.approx(-np.cos(history["t"]), abs=2e-3)
    assert history["obstacle_far_ax"] == pytest.approx(2, rel=1e-3) and not history["blow"].any()


def flown(**motion):
    """The displacement of two corners after a time of one."""
    sides = [f"{axis}{end}" for axis in "xyz" for end in ("min", "max")]
    held = ed.Displacement(sides, motion=ed.Motion(centre=(0, 0, 0), **motion), name="case")
    problem = ed.Problem(unit("hexahedron", 1), rubber(0.3, shear=100), [held])
    row = finished(problem, DEFAULT, end=1, probes={"a": (0, 0, 0), "b": (1, 1, 1)}).row
    return np.array([[row[f"{name}_u{axis}"] for axis in "xyz"] for name in "ab"])


@pytest.mark.parametrize("frame", ["body", "ground"])
@pytest.mark.slow_variants
def test_angular_accelerations_and_a_velocity_give_the_motion_of_their_equations(frame):
    def rates(t, y):
        turn, spin = y[:9].reshape(3, 3), np.cross(np.eye(3), [0.1 + np.sin(t), t * t / 2, 0.3])
        velocity = np.array([t, 0, 0.2])
        return (
            np.append(turn @ spin, turn @ velocity) if frame == "body" else np.append(spin @ turn, velocity)
        )

    y = solve_ivp(rates, (0, 1), np.append(np.eye(3), [0, 0, 0]), rtol=1e-11, atol=1e-12).y[:, -1]
    found = flown(
        angular_acceleration=lambda x, t: (ufl.cos(t), t, 0),
        initial_angular_velocity=(0.1, 0, 0.3),
        velocity=lambda x, t: (t, 0, 0.2),
        frame=frame,
    )
    assert found == pytest.approx(np.add(y[9:], [np.zeros(3), y[:9].reshape(3, 3).sum(axis=1) - 1]), abs=1e-8)


@pytest.mark.parametrize("other", ["angular_acceleration", "initial_angular_velocity"])
def test_a_turn_is_given_once(other):
    with pytest.raises(ed.InputError, match=f"angular_velocity takes the place of {other}"):
        ed.Motion(centre=(0, 0), angular_velocity=1, **{other: 1})


@pytest.mark.slow
def test_a_disc_that_slides_in_a_turning_ring_stays_at_rest(tmp_path):
    def disc(p):
        p = 2 * p - 1
        return p * np.sqrt(1 - p[::-1] ** 2 / 2)

    domain = assembly("triangle", a=([4, 4], disc), b=sector([1, 13], (1, 1.2), (0, 360)))
    turn = ed.Displacement("b", motion=ed.Motion(centre=(0, 0), angular_acceleration=0.5))
    materials = {"a": ed.NeoHookean(shear=1, bulk=1e6, density=1), "b": ed.Rigid(density=1)}
    problem = ed.Problem(domain, materials, [turn], contacts=[ed.Contact(between=["a", "b"], kind="sliding")])
    results = ed.record(ed.Simulation(problem, end=1.5, frames=2, probes={"rim": (0.9, 0)}), tmp_path)
    report("disc: speed over the ring's", speed := abs(results.history["rim_vy"]).max() / 0.675)
    assert speed < 0.005 and results.history["motion_b_rz"][-1] == pytest.approx(0.5625)


def layered(shear):
    """A block on a thin layer, whose base is shaken."""
    materials = {lambda x: x[1] < 0.1: rubber(shear=shear), None: rubber()}
    base = ed.Displacement("ymin", lambda x, t: (0.1 * t * t, 0))
    return ed.Problem(
        ed.rectangle((0, 0), (1, 1), (2, 10)),
        materials,
        [base, ed.Displacement(["xmin", "xmax"], ("free", 0))],
    )


def test_pictures_show_chosen_regions_and_components_and_a_thin_layer_does_not_set_the_colours(tmp_path):
    results = ed.record(ed.Simulation(layered(0.01), end=1, frames=1), tmp_path)
    shift = results.frame()["displacement"][:, 0]

    def limits(**options):
        return results.figure("body", field="displacement_x", **options).axes[1].get_ylim()

    assert shift.max() == pytest.approx(0.1) and limits()[1] < 0.02
    assert limits(on="material[0]")[1] == pytest.approx(0.1, rel=0.01)
    assert "animation" in results.plot(field="cauchy_stress_xy", on=["material[1]"])
    for options, message in (({"on": "skull"}, "region"), ({"field": "displacement_w"}, "displacement_")):
        with pytest.raises(ed.InputError, match=message):
            results.figure("body", **options)


@pytest.mark.slow
def test_auto_scales_the_mass_of_cells_that_stiffen_in_the_middle_of_a_run():
    materials = {lambda x: x[0] < 0.25: ed.Yeoh(c10=0.5, c30=3000, density=1), None: rubber()}
    pull = ed.Pressure("xmax", lambda x, t: -0.6 * ufl.sin(np.pi / 16 * ufl.min_value(t, 8)) ** 2)
    problem = ed.Problem(
        ed.rectangle((0, 0), (8, 1), (32, 4)), materials, [ed.Roller("xmin"), ed.Roller("ymin"), pull]
    )
    run, plain = (finished(problem, DEFAULT, end=16, scheme=x) for x in ("auto", "febdf2"))
    assert run.summary["auto"]["treated_cells"] > 0 and run.row["step"] < 0.6 * plain.row["step"]
    assert run.row["strain"] == pytest.approx(plain.row["strain"], rel=0.01)
