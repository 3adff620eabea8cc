"""Driven boundaries and named expressions in case files, in `check` and across restarts."""

import shutil

import numpy as np
import pytest

import elastodyn as ed
from elastodyn.cli.report import report
from elastodyn.simulation import loop_of

CASE = """
[mesh]
shape = "rectangle"
lower = [0, 0]
upper = [4, 1]
cells = [4, 2]
[material]
shear = 100
density = 1
[curves]
spin = { file = "sensor.csv", column = "w" }
push = { file = "sensor.csv", column = "ax" }
[define]
Swing = "rate*t^2"
rate = 2
g = 9.81
far = "x >= 2*rate"
[[boundary]]
on = "xmin"
motion = { centre = [0, "1/rate"], angular_velocity = "spin(t)", acceleration = ["g*push(t)", 0] }
[[boundary]]
on = "far"
name = "end"
rotation = { centre = [4, 0.5], angle = "swing" }
[[boundary]]
on = "y == 1 and 1 <= x <= rate"
velocity = ["free", 0.01]
[[boundary]]
on = [[2.5, 0.2]]
force = [0, "swing"]
[time]
end = 0.02
step = 0.0025
[output]
probes = { sensor = [0, 0.5], corner = [4, 1] }
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("motions")
    (folder / "case.toml").write_text(CASE)
    (folder / "sensor.csv").write_text("time,w,ax\n0,0,0\n0.01,0,1\n0.1,9,1\n")
    ed.record(ed.load_case(folder / "case.toml").simulation(), folder / "out", progress=False)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def simulation(folder, changes):
    return ed.load_case(folder / "case.toml", changes).simulation()


def resume(folder, changes):
    return ed.record(
        simulation(folder, {"time.end": 0.03, **changes}), folder / "out", restart=True, progress=False
    )


def test_the_boundaries_move_as_written(finished):
    results = ed.Results(finished / "out")
    history, t = results.history, results.history["t"]
    assert results.run["warnings"] == []
    assert history["corner_ux"] == pytest.approx(-np.sin(2 * t**2) / 2, abs=1e-14)
    assert history["sensor_ux"][:5] == pytest.approx(981 * t[:5] ** 3 / 6, abs=1e-14)
    assert history["motion_xmin_rz"] == pytest.approx(50 * np.maximum(t - 0.01, 0) ** 2, abs=1e-12)


def test_a_restart_goes_on_as_if_unbroken_and_takes_up_later_changes(folder):
    changes = {"time.end": 0.03, "boundary[2].velocity": ["free", "0.01 - max(t - 0.021, 0)"]}
    unbroken, resumed = simulation(folder, changes).run(), resume(folder, changes).history
    for name in ("work", "sensor_uy", "reaction_xmin_mz"):
        assert resumed[name] == pytest.approx(unbroken[name], rel=1e-6, abs=1e-14)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("boundary[0].motion.frame", "ground", "motion.frame differs"),
        ("boundary[0].motion.centre", [0, 0], "motion.centre differs"),
        ("boundary[0].motion.initial_velocity", [0, 1e-6], "motion.initial_velocity differs"),
        ("boundary[0].motion.angular_velocity", "spin(t) + 1e-6", "motion.angular_velocity differs"),
        ("define.g", 9.8, "motion.acceleration differs at t"),
        ("boundary[1].rotation.centre", [4, 0], "displacement differs at t"),
        ("boundary[2].velocity", ["free", 0.02], "velocity differs"),
        ("boundary[3].on", [[2.5, 0.3]], "force at"),
        ("boundary[3].force", [0, "swing + (0.011 < t < 0.0111)"], "differs at t = 0.011"),
    ],
)
@pytest.mark.slow_variants
def test_a_restart_with_another_past_is_refused(folder, key, value, cause):
    with pytest.raises(ed.InputError, match=f"cannot restart.*{cause}"):
        resume(folder, {key: value, "time.allow_inaccurate": True})


def test_check_says_where_the_motions_lead(finished):
    case = ed.load_case(finished / "case.toml")
    text = report(loop_of(case.simulation()), case)
    assert "motion on 'xmin'" in text
    assert f"it is turned by {np.degrees(0.005):.4g} degrees" in text
    assert f"it has turned by {np.degrees(0.0008):.4g} degrees" in text
    assert "a total, shared evenly over 1 point" in text


DOUBLING = {f"define.a{k + 1}": f"a{k} + a{k}" for k in range(40)} | {"define.a0": "t"}
CHAIN = {f"define.a{k + 1}": f"a{k} + 1" for k in range(100)} | {"define.a0": "t"}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"define.rate": "swing/2"}, "defined by itself: (rate uses swing|swing uses rate) uses"),
        ({"define.g": "g"}, "g uses g"),
        ({"define.x": 1}, "define.x: x already has a meaning"),
        ({"define.sin": 1}, "define.sin: sin already has a meaning"),
        ({"define.spin": 1}, "another curve or definition has that name"),
        ({"define.xmin": "x <= 1"}, "both a region and a condition"),
        ({"define.g": [1, 2]}, "one number or one expression"),
        ({"define.g": "2 +"}, "define.g: .* not a valid expression"),
        ({"define.g": "gravity"}, "definitions behind .* unknown name 'gravity'"),
        ({"define.far": "x >= t"}, r"boundary\[1\].on.* unknown name 't'"),
        ({"boundary[1].rotation.angle": "swing(t)"}, "swing is a definition"),
        (
            {"material": {"model": "custom", "formula": "g*(I1 - 3)", "parameters": {"g": 1}, "density": 1}},
            "Rename define.g",
        ),
        (DOUBLING, "over 5,000 terms"),
        (CHAIN, "nested too deeply"),
        ({"boundary[1].rotation.axes": 1}, r"boundary\[1\].rotation.axes.*Did you mean 'axis'"),
        ({"boundary[0].motion.frame": "lab"}, r"boundary\[0\].motion.frame.*body, ground"),
        ({"boundary[0].displacement": [0, 0]}, r"boundary\[0\].motion sets the whole"),
        ({"boundary[2].displacement": [0, 0]}, "both the displacement and the velocity along y"),
        ({"boundary[3].traction": [0, 1]}, "traction needs facets"),
        ({"boundary[3].on": [2, 1]}, r"write one point as \[\[2, 1\]\]"),
    ],
)
def test_slips_are_refused_by_name(finished, changes, cause):
    with pytest.raises(ed.InputError, match=cause):
        ed.load_case(finished / "case.toml", changes).problem()


def test_definitions_serve_a_material_formula(finished):
    material = {"model": "custom", "formula": "rate*stretch", "density": 1}
    problem = ed.load_case(
        finished / "case.toml", {"material": material, "define.stretch": "I1 - 3"}
    ).problem()
    assert problem.materials[None].shear_modulus == pytest.approx(4)


def test_what_only_an_unused_definition_uses_is_unused(finished):
    changes = {
        "define.idle": "2*deeper",
        "define.deeper": "push(t)",
        "boundary[0].motion.acceleration": ["g", 0],
    }
    with pytest.raises(ed.InputError, match=r"(?s)uses curves.push\..*uses define.idle, define.deeper\."):
        simulation(finished, changes)
