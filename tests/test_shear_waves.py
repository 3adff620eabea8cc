"""Fields along lines, and boundaries that absorb."""

import numpy as np
import pytest
import ufl
from bodies import finished, report, rubber
from support import cli

import elastodyn as ed

DEFAULT = ed.Solver()
CASE = """
[mesh]
shape = "rectangle"
lower = [0, 0]
upper = [4, 0.1]
cells = [40, 1]
[material]
shear = 4
density = 1
[[boundary]]
on = ["ymin", "ymax"]
displacement = [0, "free"]
[[boundary]]
on = "xmin"
velocity = [0, "1e-3*sin(pi*min(t, 1))^2"]
[[boundary]]
on = "xmax"
absorbing = true
[time]
end = 4
step = 0.01
[output]
frames = 0
fields = ["green_strain_xy"]
probes = { middle = [2, 0.05] }
lines = { row = { from = [0, 0.05], to = [4, 0.05], points = 21, times = 80 } }
"""


def recorded(folder, **changes):
    (folder / "case.toml").write_text(CASE)
    return ed.record(ed.load_case(folder / "case.toml", changes).simulation(), folder / "out", overwrite=True)


def test_a_line_shows_a_pulse_that_leaves_through_an_absorbing_side(tmp_path):
    line = (results := recorded(tmp_path)).line("row")
    exact = 1e-3 * np.sin(np.pi * (line["t"][:, None] - line["x"] / 2).clip(0, 1)) ** 2
    report("reflected at normal incidence", echo := abs(line["velocity_y"][line["t"] > 3.2]).max() / 1e-3)
    assert line["velocity_y"].shape == (81, 21) and line["s"] == pytest.approx(np.linspace(0, 4, 21))
    assert line["velocity_y"] == pytest.approx(exact, abs=2e-5) and echo < 0.02
    assert line["green_strain_xy"] == pytest.approx(-exact / 4, abs=1e-5)
    assert line["displacement_y"][:, 10] == pytest.approx(results.history["middle_uy"][::5], abs=1e-9)
    assert results.figure("line row").axes[1].get_ylabel() == "velocity y"
    assert results.plot()["line row"] == tmp_path / "out" / "lines" / "row.png"


@pytest.mark.parametrize(
    "material",
    [{"material.viscosity": 0.02}, {"material.prony": [{"g": 0.75, "tau": 100}], "material.shear": 1}],
)
@pytest.mark.slow
def test_the_impedance_follows_a_lossy_material(tmp_path, material):
    line = recorded(tmp_path, **material).line("row")
    assert abs(line["velocity_y"][line["t"] > 3.5]).max() < 2e-5


def test_a_compressible_bar_lets_its_bulk_wave_leave():
    pulse = ed.Velocity("xmin", lambda x, t: (1e-3 * ufl.sin(np.pi * ufl.min_value(t, 1)) ** 2, 0))
    sides = [ed.Roller(["ymin", "ymax"]), pulse, ed.Support("xmax", absorbing=True)]
    problem = ed.Problem(ed.rectangle((0, 0), (2, 0.1), (20, 1)), rubber(1 / 3), sides)
    energy = finished(problem, DEFAULT, end=2.5).history["energy"]
    assert energy[-1] < 0.02**2 * energy.max()


@pytest.mark.slow
def test_a_beam_at_45_degrees_comes_back_with_under_a_fifth_of_its_velocity():
    """With its evanescent pressure, a plane wave's reflection from these dashpots is 16.2%."""

    def packet(x, _):
        along, across = (x[0] + x[1]) / 2**0.5, (x[0] - x[1]) / 2**0.5
        stream = 1e-4 * ufl.sin(2 * np.pi * along) * ufl.exp(-(along**2) - (across / 2) ** 2)
        return ufl.as_vector([stream.dx(1), -stream.dx(0)])

    def velocity(x, t):
        return -(packet(x, t).dx(0) + packet(x, t).dx(1)) / 2**0.5

    domain = ed.rectangle((-5, -5), (4.5, 13), (38, 72))
    problem = ed.Problem(
        domain,
        rubber(),
        [ed.Support("xmax", absorbing=True)],
        initial_displacement=packet,
        initial_velocity=velocity,
    )
    energy = finished(problem, DEFAULT, end=11.5, frames=0, tolerance=1e-4).history["energy"]
    report("reflected at 45°", share := (energy[-1] / energy[0]) ** 0.5)
    assert 0.14 < share < 0.2


@pytest.mark.slow
def test_a_line_goes_on_through_a_restart_on_two_ranks(tmp_path):
    whole, run = recorded(tmp_path).line("row"), ["run", "case.toml", "--out", "parts"]
    cli(*run, "--set", "time.end=2", "--set", "output.lines.row.times=40", cwd=tmp_path)
    with (tmp_path / "parts" / "lines" / "row.csv").open("a") as file:
        file.write("2.05,0,0")
    for change, message in (("points=5", "line row has changed"), ('fields=["J"]', "other fields")):
        assert (
            message
            in cli(*run, "--restart", "--set", f"output.lines.row.{change}", cwd=tmp_path, status=2).stderr
        )
    cli(*run, "--restart", ranks=2, cwd=tmp_path)
    assert ed.Results(tmp_path / "parts").line("row")["velocity_y"] == pytest.approx(
        whole["velocity_y"], abs=1e-8
    )


def test_a_new_run_replaces_its_own_lines_and_no_others(tmp_path):
    recorded(tmp_path, **{"time.end": 0.1})
    (copy := tmp_path / "out" / "lines" / "copy.csv").write_bytes(
        (tmp_path / "out" / "lines" / "row.csv").read_bytes()
    )
    assert recorded(tmp_path, **{"time.end": 0.05}).line("row")["t"][-1] == 0.05 and copy.exists()
    with pytest.raises(ed.InputError, match=r"copy.csv belongs to no line"):
        recorded(tmp_path, **{"output.lines.copy": {"from": [0, 0], "to": [1, 0]}})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("to", [5, 0], "of line row' at .* is outside the body"),
        ("to", [0, 0.05], "output.lines.row.to must differ"),
        ("points", 10**6, "output.lines.row.points"),
        ("fields", ["peak_J"], "cannot have a peak"),
        ("count", 3, "output.lines.row.count"),
    ],
)
def test_a_line_that_cannot_serve_is_refused(tmp_path, key, value, message):
    with pytest.raises(ed.InputError, match=message):
        recorded(tmp_path, **{f"output.lines.row.{key}": value})
