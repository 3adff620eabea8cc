"""A restart compares what follows time up to the checkpoint, and no further."""

import shutil

import dolfinx
import numpy as np
import pytest
import ufl
from support import ROOT, python

import elastodyn as ed

CASE = """
[mesh]
shape = "rectangle"
lower = [0, 0]
upper = [4, 1]
cells = [4, 2]
[material]
shear = 100
density = 1
fibre = [1, 0]
active = "t"
[curves]
hit = { times = [0, 0.0101, 0.0102, 0.0103, 0.1], values = [0, 0, 1, 0, 1] }
[[boundary]]
on = "xmin"
displacement = ["0.1*t^2*y", 0]
[[boundary]]
on = "xmax"
traction = ["(abs(t - 0.0312) < 1e-7)*y", "2*hit(t)"]
[[boundary]]
on = "ymax"
pressure = 0.5
[time]
end = 0.05
step = 0.0025
allow_inaccurate = true
"""
TIMES = [0, 0.0101, 0.0102, 0.0103, 0.1]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loads")
    (folder / "case.toml").write_text(CASE)
    ed.record(ed.load_case(folder / "case.toml").simulation(), folder / "out", progress=False)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def resume(folder, changes):
    simulation = ed.load_case(folder / "case.toml", {"time.end": 0.06, **changes}).simulation()
    return ed.record(simulation, folder / "out", restart=True, progress=False)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("curves.hit.values", [0, 0, 1.000001, 0, 1], "traction differs at t = 0.0101"),
        ("curves.hit.values", [0, 0, 1, 0, 2], "traction differs at t = 0.0103"),
        ("boundary[1].traction", ["(abs(t - 0.0312) < 2e-7)*y", "2*hit(t)"], "traction differs at t = 0.031"),
        ("boundary[1].on", "ymin", "traction"),
        ("boundary[2].pressure", "0.5 + exp(-((t - 0.02113)/1e-8)^2)", "pressure differs at t = 0.0211"),
        ("boundary[2].pressure", "0.5 + (0.04001 < t < 0.0400101)*(x > 3.9)", "pressure differs at t = 0.04"),
        ("boundary[0].displacement", ["0.1*t^2*y^2", 0], "displacement"),
        ("material.active", "min(t, 0.049)", "material"),
        ("material.fibre", [0, 1], "material"),
    ],
)
@pytest.mark.slow
def test_a_change_before_the_checkpoint_is_refused(folder, key, value, cause):
    with pytest.raises(ed.InputError, match=f"cannot restart.*{cause}"):
        resume(folder, {key: value})


def test_changes_after_the_checkpoint_are_taken_up(folder):
    changes = {
        "curves.hit.times": [*TIMES[:-1], 0.05, 0.055],
        "curves.hit.values": [0, 0, 1, 0, (0.05 - 0.0103) / (0.1 - 0.0103), -3],
        "boundary[2].pressure": "0.5*(t < 0.052)",
        "material.active": "min(t, 0.05)",
    }
    unbroken = ed.load_case(folder / "case.toml", {"time.end": 0.06, **changes}).simulation().run()
    assert resume(folder, changes).history["work"] == pytest.approx(unbroken["work"], rel=1e-6)


def test_equivalent_python_is_accepted_on_the_other_path(folder):
    hit = ed.Curve(TIMES, [0, 0, 4, 0, 4])
    boundaries = [
        ed.Pressure("ymax", 0.5),
        ed.Traction("xmax", lambda x, t: hit(t) * ufl.as_vector([0, 0.5])),
        ed.Traction(
            lambda x: x[0] > 3.99, (lambda x, t: ufl.conditional((t - 0.0312) ** 2 < 1e-14, x[1], 0), 0)
        ),
        ed.Displacement("xmin", lambda x, t: (x[1] * t * t / 10, 0)),
    ]
    material = ed.NeoHookean(shear=100, density=1, fibre=(2, 0), active=ed.Curve([0, 1], [0, 1]))
    problem = ed.Problem(ed.rectangle((0, 0), (4, 1), (4, 2)), material, boundaries)
    simulation = ed.Simulation(
        problem, end=0.06, step=0.0025, solver=ed.Solver(kernels="assembled"), allow_inaccurate=True
    )
    assert ed.record(simulation, folder / "out", restart=True, progress=False).run["steps"] == 24


def steered(folder, end, *, start=0.0, shape=1.0, **options):
    """A run whose observer raises Constants, and a Function on a twin of the mesh, at every step."""
    domain = ed.rectangle((0, 0), (4, 1), (4, 2))
    lift = dolfinx.fem.Constant(domain.mesh, np.array([0, start]))
    twin = ed.rectangle((0, 0), (4, 1), (4, 2)).mesh
    weight = dolfinx.fem.Function(dolfinx.fem.functionspace(twin, ("Lagrange", 2, (2,))))
    weight.interpolate(lambda x: shape * x[:2])

    spring = dolfinx.fem.Constant(domain.mesh, 1.0)

    def steer(_):
        spring.value += 5
        lift.value[1] += 0.1
        weight.x.array[:] *= 1.1

    boundaries = [
        ed.Displacement("xmin", (0, 0)),
        ed.Traction("xmax", lift),
        ed.Support("ymax", spring=spring),
    ]
    material = ed.NeoHookean(shear=100, density=1)
    problem = ed.Problem(domain, material, boundaries, body_force=lambda x, t: t * weight)
    simulation = ed.Simulation(problem, end=end, step=0.0025, scheme="bdf2", solver=ed.Solver(rtol=1e-12))
    return ed.record(simulation, folder, steer, progress=False, **options)


@pytest.mark.slow
def test_constants_and_functions_resume_as_they_were_left_on_other_ranks(tmp_path):
    script = "import sys, elastodyn, test_restart_loads as t; t.steered(sys.argv[1], 0.025)"
    python("-c", script, tmp_path / "out", ranks=2, cwd=ROOT / "tests")
    for change in ({"start": 0.3}, {"shape": 1.001}):
        with pytest.raises(ed.InputError, match=r"loads.*values at t = 0"):
            steered(tmp_path / "out", 0.05, restart=True, **change)
    steered(tmp_path / "out", 0.04, restart=True)
    resumed, unbroken = steered(tmp_path / "out", 0.05, restart=True), steered(tmp_path / "unbroken", 0.05)
    for name in ("energy", "work"):
        assert resumed.history[name] == pytest.approx(unbroken.history[name], rel=1e-8), name


def test_a_very_long_curve_is_guarded_by_a_small_checkpoint(tmp_path):
    times = np.linspace(0, 0.02, 300_001)

    def run(values, end, **options):
        boundaries = [ed.Displacement("xmin", (0, 0)), ed.Pressure("ymax", ed.Curve(times, values))]
        square = ed.rectangle((0, 0), (4, 1), (4, 2))
        problem = ed.Problem(square, ed.NeoHookean(shear=100, density=1), boundaries)
        return ed.record(ed.Simulation(problem, end=end, step=0.0025), tmp_path, progress=False, **options)

    run(times, 0.01)
    assert max(path.stat().st_size for path in tmp_path.rglob("state.json")) < 10**6
    early, late = (times + 1e-6 * (np.arange(len(times)) == row) for row in (100_001, 200_001))
    with pytest.raises(ed.InputError, match=r"pressure differs at t = 0\.00666"):
        run(early, 0.02, restart=True)
    assert run(late, 0.02, restart=True).history["t"][-1] == 0.02
