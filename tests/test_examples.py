"""The worked examples on coarse meshes, and the tutorial as it is written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, python

import elastodyn as ed

NUMBER = r"\d+(?:\.\d+)?(?:e-\d+)?"


@pytest.fixture(autouse=True, scope="module")
def _needs_gmsh():
    done = subprocess.run([sys.executable, "-c", "import gmsh"], capture_output=True, text=True)
    if done.returncode:
        pytest.skip(f"Gmsh makes these meshes, and cannot load: {done.stderr.splitlines()[-1]}")


def run_example(name, size, folder):
    """The figures that an example prints, by their labels. It must draw its picture, and not warn."""
    printed = python(ROOT / "examples" / name / "run.py", "--size", size, "--out", folder).stdout
    assert (folder / f"{name}.png").stat().st_size > 10_000
    for path in folder.rglob("run.json"):
        assert ed.Results(path.parent).run["warnings"] == []
    lines = re.findall(r"^(.+): (.+)$", printed, re.MULTILINE)
    return {label: [float(number) for number in re.findall(NUMBER, rest)] for label, rest in lines}


def check(figures, label, outside, tolerance):
    found, printed_outside = figures[label]
    assert printed_outside == pytest.approx(outside, rel=1e-3), label
    assert found == pytest.approx(outside, rel=tolerance), label


@pytest.mark.slow
def test_mount(tmp_path):
    figures = run_example("mount", 12, tmp_path)
    check(figures, "Energy lost per cycle", 2.572, 0.03)
    check(figures, "Torque at 45 degrees", 9.870, 0.003)
    check(figures, "Thrust at 45 degrees", 232.5, 0.015)
    check(figures, "Stiffness in compression", 282.7, 0.06)
    assert ed.Results(tmp_path).run["steps"] < 250


@pytest.mark.slow
def test_artery(tmp_path):
    figures = run_example("artery", 0.065, tmp_path)
    check(figures, "Diameter at 80 mmHg", 2.329, 0.001)
    check(figures, "Its gain at 120 mmHg", 0.0875, 0.005)
    check(figures, "Largest hoop stress", 799.4, 0.1)
    assert ed.Results(tmp_path).run["steps"] < 60


@pytest.mark.slow
def test_brain(tmp_path):
    figures = run_example("brain", 0.02, tmp_path)
    check(figures, "The same in the gently turned sphere", 1.995e-4, 0.06)
    assert figures["Peak principal strain, 95th percentile"] == pytest.approx([0.283], rel=0.06)


@pytest.mark.slow
def test_the_brain_is_timed_against_the_explicit_scheme():
    printed = python(ROOT / "examples" / "brain" / "timing.py", "--size", 0.035).stdout
    auto, *explicit = map(int, re.findall(r"in (\d+) steps", printed))
    assert len(explicit) == 2 and min(explicit) > 10 * auto


@pytest.mark.slow
def test_a_brain_that_slides_is_strained_as_a_fluid_would_be_at_first(tmp_path):
    """Its flow is then irrotational, with a strain of (a² − b²)/(a² + b²) times the skull's angle."""
    script = f"from mesh import write_mesh; write_mesh({str(tmp_path / 'head.msh')!r}, 0.02, with_skull=True)"
    python("-c", script, cwd=ROOT / "examples" / "brain")
    changes = {"mesh.file": str(tmp_path / "head.msh"), "time.end": 0.006}
    history = ed.load_case(ROOT / "examples" / "brain" / "sliding.toml", changes).simulation().run()
    assert history["peak_mean"][-1] == pytest.approx(0.2195 * history["motion_skull_rz"][-1], rel=0.15)


@pytest.mark.slow
def test_elastography(tmp_path):
    figures = run_example("elastography", 0.0014, tmp_path)
    check(figures, "Speed in the gel", 2.334, 0.005)
    check(figures, "Attenuation in the gel", 132.8, 0.02)
    check(figures, "Speed in the inclusion", 4.668, 0.04)
    check(figures, "Attenuation in the inclusion", 66.4, 0.04)


@pytest.mark.slow
def test_ball(tmp_path):
    """At this speed the theory itself is out by most of each tolerance, as docs/gallery.md shows."""
    figures = run_example("ball", 0.003, tmp_path)
    check(figures, "Time in contact", 4.399, 0.06)
    check(figures, "Largest force", 15.41, 0.1)
    check(figures, "Spin afterwards", 20.65, 0.2)
    assert figures["Spin afterwards"][0] > 0.4 / 0.02 * 5 / 7, "it spins faster than a rolling rigid ball"
    assert -0.01 < ed.Results(tmp_path).run["energy_drift"] < 1e-4


@pytest.mark.slow
def test_seal(tmp_path):
    check(run_example("seal", 0.3, tmp_path), "Force at 25%", 190.5, 0.05)


@pytest.mark.slow
def test_hose(tmp_path):
    figures = run_example("hose", 0.0016, tmp_path)
    check(figures, "Force between the walls", 3.463, 0.1)
    check(figures, "Width", 28.59, 0.01)


@pytest.mark.slow
def test_balloon(tmp_path):
    figures = run_example("balloon", 3, tmp_path)
    check(figures, "Peak pressure", 12.38, 0.001)
    check(figures, "Pressure at the end", 6.409, 0.001)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["tutorial", "tutorial-material"])
def test_a_tutorial_prints_what_it_says(tmp_path, page):
    """Write its files and run its commands. The block of text after them is part of their output."""
    blocks = re.findall(
        r"^```(\w+)\n(.*?)^```", (ROOT / "docs" / f"{page}.md").read_text(), re.MULTILINE | re.DOTALL
    )
    (tmp_path / "bush.toml").write_text("\n".join(text for kind, text in blocks if kind == "toml"))
    shutil.copytree(ROOT / "examples" / "tensile", tmp_path, dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed, compared = "", 0
    for kind, text in blocks:
        if kind == "py":
            (tmp_path / text.split()[1]).write_text(text)
        elif kind == "sh":
            options = {"cwd": tmp_path, "env": {**os.environ, "PATH": path}, "text": True}
            printed = subprocess.check_output(["bash", "-ec", text], stderr=subprocess.STDOUT, **options)
        elif kind == "text":
            for line in text.splitlines():
                printed = after(line, printed)
                compared += 1
    assert compared > 12


def after(line, printed):
    """What is printed after a line. Its numbers may differ a little, as Gmsh's meshes do between versions."""
    pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, line.removesuffix(" ..."))))
    match = re.search(pattern, printed)
    assert match, f"{line!r} is not in:\n{printed}"
    expected = [float(number) for number in re.findall(NUMBER, line)]
    assert [float(number) for number in match.groups()] == pytest.approx(expected, rel=0.05), line
    return printed[match.end() :]
