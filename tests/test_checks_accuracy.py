"""Lost accuracy: the drift of the energy balance, the error in J, and locking."""

import json
import re

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import CELLS, curved, dimension, rubber, slip, unit
from support import cli

import elastodyn as ed
from elastodyn.checks.volume import FAR

CLAMP = ed.Displacement("xmin", (0, 0))
TAP = ed.Traction("xmax", (0, ed.Curve([0.1, 0.102, 0.104], [0, 1, 0])))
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
@pytest.mark.slow
def test_lost_energy_stops_the_run_unless_that_is_allowed(scheme, step):
    problem, options = bar(initial_velocity=(-2, 0)), {"end": 10, "scheme": scheme, "step": step}
    simulation = ed.Simulation(problem, **options)
    for _ in range(2):
        with pytest.raises(ed.RunError, match=r"lost .* to numerical damping.* time.step(.|\n)*allow_inacc"):
            simulation.run()
    energy = simulation.history["energy"]
    assert simulation.summary["energy_drift"] == pytest.approx(energy[-1] / energy[0] - 1)

    allowed = summary_of(problem, allow_inaccurate=True, **options)
    assert len(allowed["inaccuracies"]) == 1 and not allowed["warnings"]
    assert allowed["energy_drift"] == pytest.approx(simulation.summary["energy_drift"])


@pytest.mark.filterwarnings("ignore::elastodyn.StabilityWarning")
def test_gained_energy_stops_the_run():
    with pytest.raises(ed.RunError, match=r"gained .* time.scheme = .febdf2"):
        summary_of(bar(initial_velocity=(-0.01, 0)), end=2, scheme="msbdf2", step=0.005)


def test_a_preload_does_not_hide_the_loss_of_a_small_motion():
    problem = bar(ed.Traction("xmax", (30, 0)), start_static=True, initial_velocity=(-0.01, 0))
    with pytest.raises(ed.RunError, match=r"lost (9.|100)% .* numerical damping"):
        summary_of(problem, end=5, scheme="bdf2", step=0.1)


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
        (lambda: bar(TAP), {"end": 2}),
        (lambda: bar(TAP), {"end": 0.25, "scheme": "febdf2"}),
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
        "tap",
        "tap with a named scheme",
    ],
)
@pytest.mark.slow_variants
def test_sound_runs_draw_no_warning(problem, options):
    summary = summary_of(problem(), **options)
    assert summary["warnings"] == [] and json.dumps(summary, allow_nan=False)


@QUIETLY
@pytest.mark.parametrize(
    "name", ["square-traction", "square-body-force", "square-initial-velocity", "cooks-membrane"]
)
@pytest.mark.slow_variants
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
    simulation = ed.Simulation(problem, end=1, frames=0, allow_inaccurate=True)
    simulation.end = 0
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
@pytest.mark.slow_variants
def test_a_compressible_material_may_change_its_volume(law):
    walls = [slip("xmin"), slip("ymin"), slip("ymax"), slip("xmax", value=-0.4)]
    found = summary_of(ed.Problem(unit(), rubber(0.2, volumetric=law), walls), scheme="static")["j_error"]
    assert found["share"] == 0 and found["j"] == pytest.approx(found["allowed"], rel=1e-4)


def test_a_crushed_corner_is_reported_even_after_it_has_recovered():
    grips = [CLAMP, ed.Displacement("xmax", (ed.Curve([0, 1, 2], [0, -0.3, 0]), 0))]
    problem, timing = ed.Problem(unit(n=3), rubber(density=1e-9), grips), {"scheme": "bdf2", "end": 2}
    stopped = ed.Simulation(problem, **timing)
    with pytest.raises(ed.RunError, match=r"of the volume.*Refine the mesh"):
        stopped.run()
    assert stopped.t <= 1
    found = summary_of(problem, **timing, allow_inaccurate=True)["j_error"]
    assert found["t"] == pytest.approx(1) and min(found["at"][0], 1 - found["at"][0]) < 1 / 3


def pad(cell, n, squash, **material):
    grips = [ed.Displacement("ymin", (0, 0)), ed.Displacement("ymax", (0, -squash))]
    return ed.Problem(ed.rectangle((0, 0), (2, 1), (2 * n, n), cell=cell), rubber(None, **material), grips)


@pytest.mark.parametrize("cell", CELLS[:2])
@pytest.mark.slow
def test_a_penalty_that_locks_stops_the_run(cell):
    """The share that it names is checked against the same law with its modulus in `bulk`, on a fine mesh."""

    def strain(n, **material):
        simulation = ed.Simulation(pad(cell, n, 0.05, **material), scheme="static", allow_inaccurate=True)
        return simulation.run()["strain"][-1], simulation.summary["inaccuracies"]

    (locked, (fault,)), (right, none) = strain(2, bulk=0, bulk_penalty=1e3), strain(12, bulk=1e3)
    named = int(re.search(r"bulk_penalty locks .* at least (\d+)% too stiff", fault)[1]) / 100
    assert 0.5 < named / (locked / right - 1) <= 1 and not none
    assert not strain(12, bulk=0, bulk_penalty=1e3)[1]


def test_a_large_penalty_in_a_uniform_strain_is_sound():
    """Newton's method reduces a residual that the penalty rules by 1e-9, which leaves 1e-3 of the shear's."""
    problem = ed.Problem(
        unit(), rubber(None, bulk=0, bulk_penalty=1e6), [slip("xmin"), slip("ymin"), slip("xmax", value=1)]
    )
    assert ed.Simulation(problem, scheme="static").run()["reaction_xmax_x"][-1] == pytest.approx(1.875, 1e-3)


@pytest.mark.slow
def test_j_may_not_collapse_where_there_is_no_pressure():
    with pytest.raises(ed.RunError, match="J is over 20% from"):
        summary_of(pad("quadrilateral", 2, 0.5, bulk=0, bulk_penalty=20), scheme="static")

    def crushed(law):
        walls = [slip("xmin"), slip("ymin"), slip("xmax", value=-0.6), slip("ymax", value=-0.6)]
        material = rubber(None, bulk=0, bulk_penalty=5, volumetric=law)
        return summary_of(ed.Problem(unit(n=1), material, walls), scheme="static", allow_unstable=True)

    with pytest.raises(ed.RunError, match=r"material\.barrier = 5"):
        crushed("quadratic")
    assert crushed("simo-taylor")["j_error"]["j"] == pytest.approx(0.16)


CASE = """\
mesh = { shape = "rectangle", lower = [0, 0], upper = [4, 1], cells = [4, 2] }
material = { shear = 100, density = 1 }
boundary = [{ on = "xmin", displacement = [0, 0] }, { on = "y == 1 and x >= 3", pressure = "0.01*pulse(t)" }]
curves = { pulse = "pulse.csv" }
initial.velocity = [-2, 0]
time = { scheme = "bdf2", step = 0.05, end = 3 }
output.frames = 0
"""


@pytest.mark.slow
def test_a_failed_run_keeps_its_output_and_its_figures_outlive_a_restart_on_other_ranks(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "pulse.csv").write_text("Time,Load\n0,0\n1,3\n2,-1\n")
    report = cli("check", "case.toml", cwd=tmp_path, ranks=2)
    for fact in ("bodies     1", "'xmin': 2 facets, area 1 ", ">= 3': 1 facets, area 1 ", "Load", "-1 to 3"):
        assert fact in report.stdout

    def run(folder, *options, **launch):
        done = cli("run", "case.toml", "--quiet", "--out", folder, *options, cwd=tmp_path, **launch)
        return done, ed.Results(tmp_path / folder)

    done, whole = run("whole", "--set=time.allow_inaccurate=true")
    assert f"drifted by {whole.run['energy_drift']:+.2%}" in done.stdout and "J is within" in done.stdout
    assert not done.stderr.count("warning")

    done, parts = run("parts", "--set=time.end=2", "--set=time.beta=1.01", ranks=2, status=3)
    assert done.stderr.count("lost its accuracy") == 1 and parts.run["status"] == "failed"
    assert parts.history["t"][-1] == 2 and len(parts.run["inaccuracies"]) == 1
    _, parts = run("parts", "--restart", "--set=time.allow_inaccurate=true", ranks=3)
    (earlier,) = parts.run["warnings"]
    assert "time.beta" in earlier and parts.history["energy"] == pytest.approx(whole.history["energy"], 1e-5)
    assert parts.run["energy_drift"] == pytest.approx(whole.run["energy_drift"], rel=1e-5)
    assert np.isfinite(parts.run["j_error"]["at"]).all()
