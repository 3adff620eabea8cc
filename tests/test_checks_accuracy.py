"""The drift of the energy balance, and the error in J."""

import json
import warnings

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import CELLS, curved, dimension, rubber, slip, unit
from support import cli

import elastodyn as ed
from elastodyn.checks.volume import FAR

CLAMP = ed.Displacement("xmin", (0, 0))
QUIETLY = pytest.mark.filterwarnings("error")


def bar(*boundaries, **options):
    return ed.Problem(
        ed.rectangle((0, 0), (4, 1), (4, 2)), rubber(shear=100), [CLAMP, *boundaries], **options
    )


def summary_of(problem, **options):
    simulation = ed.Simulation(problem, **options)
    simulation.run()
    return simulation.summary


@pytest.mark.parametrize(("scheme", "step"), [("bdf2", 0.05), ("bdf2", 1.0), ("febdf2", 0.008)])
def test_lost_energy_is_reported(scheme, step):
    simulation = ed.Simulation(bar(initial_velocity=(-2, 0)), end=10, scheme=scheme, step=step)
    with pytest.warns(UserWarning, match="lost .* to numerical damping.* time.step"):
        energy = simulation.run()["energy"]
    assert simulation.summary["energy_drift"] == pytest.approx(energy[-1] / energy[0] - 1)
    assert len(simulation.summary["warnings"]) == 1


def test_a_preload_does_not_hide_the_loss_of_a_small_motion():
    problem = bar(ed.Traction("xmax", (30, 0)), start_static=True, initial_velocity=(-0.01, 0))
    with pytest.warns(UserWarning, match="numerical damping"):
        assert summary_of(problem, end=5, scheme="bdf2", step=0.1)["energy_drift"] < -0.5


@QUIETLY
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (bar, {"end": 1}),
        (lambda: bar(ed.Traction("xmax", (30, 0)), start_static=True), {"end": 1}),
        (
            lambda: bar(ed.Traction("xmax", lambda x, t: (30 + t / 1e3, 0)), start_static=True),
            {"end": 100, "scheme": "bdf2", "step": 10},
        ),
        (
            lambda: bar(ed.Traction("xmax", lambda x, t: (t, 0))),
            {"end": 100, "scheme": "bdf2", "step": 20},
        ),
        (lambda: bar(ed.Traction("xmax", (0, 5))), {"scheme": "static"}),
        (lambda: bar(ed.Traction("xmax", (0, 0.5)), damping=2), {"end": 3}),
        (
            lambda: ed.Problem(unit(), rubber(), [ed.Pressure(lambda x: x[0] > -1, lambda x, t: 3 * t)]),
            {"end": 1},
        ),
        (
            lambda: ed.Problem(
                unit(n=4), rubber(0.49999), [CLAMP], initial_velocity=lambda x, t: (x[0] / 9, 0)
            ),
            {"end": 1, "scheme": "febdf2"},
        ),
    ],
    ids=[
        "at rest",
        "preload",
        "preload grows",
        "long steps",
        "static",
        "damped",
        "hydrostatic",
        "bulk waves",
    ],
)
def test_sound_runs_draw_no_warning(problem, options):
    summary = summary_of(problem(), **options)
    assert summary["warnings"] == [] and json.dumps(summary, allow_nan=False)


@QUIETLY
@pytest.mark.parametrize(
    "name", ["square-traction", "square-body-force", "square-initial-velocity", "cooks-membrane"]
)
def test_the_built_in_cases_draw_no_warning(name):
    simulation = ed.load_case(name).simulation()
    simulation.run()
    assert abs(simulation.summary["energy_drift"]) < 0.05


@pytest.mark.parametrize("cell", CELLS)
def test_the_error_in_j_is_that_which_ffcx_integrates(cell):
    dim = dimension(cell)
    domain = curved(cell, 2, lambda x: [x[0] + 0.1 * x[1] ** 2, *x[1:]])
    wave = lambda x, t: [0.2 * x[0] ** 3, *[0] * (dim - 1)]  # noqa: E731
    problem = ed.Problem(domain, rubber(), [ed.Displacement(list(domain.regions), wave)], project=False)
    # A run that is at its end from the start shows the state as it was given.
    simulation = ed.Simulation(problem, end=1, frames=0)
    simulation.end = 0
    with warnings.catch_warnings(action="ignore"):
        simulation.run()
    found = simulation.summary["j_error"]

    error = abs(ufl.det(ufl.Identity(dim) + ufl.grad(simulation.displacement)) - 1)
    far, volume = (
        dolfinx.fem.assemble_scalar(dolfinx.fem.form(weight * simulation.dx))
        for weight in (ufl.conditional(error > FAR, 1, 0), 1)
    )
    assert found["share"] == pytest.approx(far / volume) and far > 0
    assert found["at"][0] > 0.5


@QUIETLY
@pytest.mark.parametrize("law", ["quadratic", "liu", "simo-taylor"])
def test_a_compressible_material_may_change_its_volume(law):
    walls = [slip("xmin"), slip("ymin"), slip("ymax"), slip("xmax", value=-0.4)]
    found = summary_of(ed.Problem(unit(), rubber(0.2, volumetric=law), walls), scheme="static")["j_error"]
    assert found["share"] == 0 and found["j"] == pytest.approx(found["allowed"], rel=1e-4)


def test_a_crushed_corner_is_reported_even_after_it_has_recovered():
    grips = [CLAMP, ed.Displacement("xmax", (ed.Curve([0, 1, 2], [0, -0.3, 0]), 0))]
    with pytest.warns(UserWarning, match="of the volume.*Refine the mesh"):
        found = summary_of(ed.Problem(unit(n=3), rubber(), grips), scheme="static", end=2)["j_error"]
    assert found["t"] == pytest.approx(1) and min(found["at"][0], 1 - found["at"][0]) < 1 / 3


CASE = """\
mesh = { shape = "rectangle", lower = [0, 0], upper = [4, 1], cells = [4, 2] }
material = { shear = 100, density = 1 }
boundary = [
    { on = "xmin", displacement = [0, 0], traction = [0, 1] },
    { on = "y == 1 and x >= 2.5", pressure = "0.01*pulse(t)" },
]
curves = { pulse = "pulse.csv", spare = { times = [0, 1], values = [0, 1] } }
initial.velocity = [-2, 0]
time = { scheme = "bdf2", step = 0.05, end = 3 }
output.frames = 0
"""


def test_figures_and_warnings_outlive_a_restart_on_other_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "pulse.csv").write_text("Time,Load\n0,0\n1,3\n2,-1\n")
    report = cli("check", "case.toml", cwd=tmp_path, ranks=2)
    for fact in ("bodies     1", "'xmin': 2 facets, area 1 ", "2.5': 1 facets, area 1 ", "Load", "-1 to 3"):
        assert fact in report.stdout
    assert report.stderr.count("elastodyn: warning") == 3

    def run(folder, *options, ranks=1):
        done = cli("run", "case.toml", "--quiet", "--out", folder, *options, cwd=tmp_path, ranks=ranks)
        return done, ed.Results(tmp_path / folder).run

    done, whole = run("whole")
    assert f"drifted by {whole['energy_drift']:+.2%}" in done.stdout and "J is within" in done.stdout
    assert [f"elastodyn: warning: {text}" in done.stderr for text in whole["warnings"]] == [True] * 4
    run("parts", "--set=time.end=2", "--set=time.beta=1.01")
    _, parts = run("parts", "--restart", ranks=3)
    (earlier,) = set(parts["warnings"]) - set(whole["warnings"])
    assert "time.beta" in earlier and len(parts["warnings"]) == 5
    assert parts["energy_drift"] == pytest.approx(whole["energy_drift"], rel=1e-5)
    assert np.isfinite(parts["j_error"]["at"]).all()
