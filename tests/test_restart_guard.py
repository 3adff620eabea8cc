"""A restart notices every part of the physics, and none that a later release adds with a default."""

import shutil
from dataclasses import dataclass

import pytest
from bodies import unit
from support import ROOT

import elastodyn as ed
from elastodyn.cli.report import report
from elastodyn.simulation import loop_of
from elastodyn.terms import given


@dataclass(frozen=True, kw_only=True)
class LaterMaterial(ed.Material):
    toughness: float = 1.0


@dataclass(frozen=True, kw_only=True)
class LaterRubber(ed.NeoHookean, LaterMaterial):
    pass


@dataclass(frozen=True)
class LaterSupport(ed.Support):
    gap: float = 0.0


def test_fields_that_a_later_release_adds_count_only_once_they_are_set(tmp_path, monkeypatch):
    def run(material, support, **options):
        problem = ed.Problem(unit(), material, [support], initial_velocity=(1, 0))
        simulation = ed.Simulation(problem, end=0.02 if options else 0.01, step=0.01)
        return ed.record(simulation, tmp_path, progress=False, **options)

    run(ed.NeoHookean(shear=1, density=1), ed.Support("xmin", spring=1))
    monkeypatch.setattr(given, "Material", LaterMaterial)
    with pytest.raises(ed.InputError, match="toughness differs"):
        run(LaterRubber(shear=1, density=1, toughness=0), LaterSupport("xmin", spring=1), restart=True)
    with pytest.raises(ed.InputError, match="gap differs"):
        run(LaterRubber(shear=1, density=1), LaterSupport("xmin", spring=1, gap=1e-9), restart=True)
    assert (
        run(LaterRubber(shear=1, density=1), LaterSupport("xmin", spring=1), restart=True).run["steps"] == 2
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"material.prony": [{"g": 0.5, "tau": 1}]}, "material"),
        ({"boundary[0].displacement": None, "boundary[0].velocity": ["t", 0]}, "supports"),
    ],
)
def test_version_1_does_not_resume_with_what_it_cannot_have_had(tmp_path, changes, cause):
    stored = ROOT / "tests" / "stored" / "version-1"
    shutil.copytree(stored / "run", tmp_path / "run")
    simulation = ed.load_case(stored / "case.toml", {"time.end": 2, **changes}).simulation()
    with pytest.raises(ed.InputError, match=f"cannot restart.*{cause}"):
        ed.record(simulation, tmp_path / "run", restart=True, progress=False)


CASE = """
[mesh]
shape = "rectangle"
lower = [0, 0]
upper = [4, 1]
cells = [4, 2]
[[material]]
shear = 100
density = 1
prony = [{ g = 0.5, tau = 0.01 }]
viscosity = 0.1
[[material]]
on = "x > 3"
model = "rigid"
density = 1
[[boundary]]
on = "xmin"
name = "wall"
normal_displacement = 0
[[boundary]]
on = "y >= 1 and x <= 2"
normal_spring = 1
normal_dashpot = 1
[[obstacle]]
name = "floor"
shape = "plane"
point = [0, -0.001]
normal = [0, 1]
friction = 0.3
[[obstacle]]
name = "ball"
shape = "sphere"
centre = [2, 9]
radius = 1
mass = 1
[load]
body = [0, -10]
[time]
end = 0.02
step = 0.005
allow_inaccurate = true  # The rigid region strikes the floor.
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard")
    (folder / "case.toml").write_text(CASE)
    ed.record(ed.load_case(folder / "case.toml").simulation(), folder / "out", progress=False)
    return folder


def resume(finished, folder, changes):
    shutil.copytree(finished / "out", folder / "out")
    simulation = ed.load_case(finished / "case.toml", {"time.end": 0.03, **changes}).simulation()
    return ed.record(simulation, folder / "out", restart=True, progress=False)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("material[0].prony[0].g", 0.5001, "material"),
        ("material[0].prony[0].tau", 0.01001, "material"),
        ("material[0].viscosity", 0.1001, "material"),
        ("material[1].on", "x > 2", "rigid region"),
        ("material[1].density", 2, "material"),
        ("boundary[0].on", "x <= 0 and y <= 0.5", "roller"),
        ("boundary[0].normal_displacement", 1e-6, "normal_displacement"),
        ("boundary[0].normal_displacement", "1e-6*t", "normal_displacement differs at t"),
        ("boundary[1].normal_spring", "1 + x/100", "normal_spring"),
        ("boundary[1].normal_dashpot", None, "normal_dashpot"),
        ("obstacle[0].point", [0, -0.002], "point of floor"),
        ("obstacle[0].normal", [1e-4, 1], "normal of floor"),
        ("obstacle[0].friction", 0, "friction of floor"),
        ("obstacle[0].displacement", [0, "-t"], "displacement of floor differs at t"),
        ("obstacle[1].centre", [2, 8], "centre of ball"),
        ("obstacle[1].radius", 2, "radius of ball"),
        ("obstacle[1].mass", 2, "mass of ball"),
        ("obstacle[1].velocity", [1, 0], "velocity of ball"),
        ("obstacle[1].displacement", [0, "free"], "freedom of ball"),
        ("obstacle[1]", None, "of ball"),
    ],
)
@pytest.mark.slow
def test_a_change_is_refused(finished, tmp_path, key, value, cause):
    with pytest.raises(ed.InputError, match=f"cannot restart.*{cause}"):
        resume(finished, tmp_path, {key: value})


def test_other_words_for_the_same_past_are_accepted(finished, tmp_path):
    changes = {
        "material[0].prony": [[0.5, 0.01]],
        "boundary[1].normal_spring": "y",
        "obstacle[0].displacement": [0, "-0.01*max(t - 0.02, 0)"],
    }
    assert resume(finished, tmp_path, changes).run["steps"] == 6


def test_check_lists_obstacles_rigid_bodies_and_viscoelastic_terms(finished):
    case = ed.load_case(finished / "case.toml")
    text = report(loop_of(case.simulation()), case)
    for fact in (
        "200 at once, relaxing by 100 over 0.01",
        "viscosity 0.1",
        "rigid  ",
        "plane 'floor'",
        "roller on",
    ):
        assert fact in text


def test_what_pushes_along_a_rollers_normal_is_called_idle(finished):
    with pytest.raises(ed.InputError, match="the normal_spring on 'xmin' cannot move the body"):
        ed.load_case(finished / "case.toml", {"boundary[0].normal_spring": 1}).simulation()
