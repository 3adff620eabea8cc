"""`auto` on meshes with a few very small cells. Run as a script, it prints its outcomes on its ranks."""

import json
import sys

import numpy as np
import pytest
import ufl
from bodies import CELLS, TIGHT, curved, dimension, fields, finished, imbalance, orders, report, rubber, unit
from mpi4py import MPI
from support import cli, python

import elastodyn as ed
from elastodyn.fem.model import Model


def squeezed(x, n, thickness):
    """One layer of the n along x becomes `thickness` times as thick."""
    return np.interp(x, [0, 0.5, 0.5 + 1 / n, 1], [0, 0.5, 0.5 + thickness / n, 1])


def flawed(cell, n=4, thickness=0.01):
    domain = unit(cell, n)
    x = domain.mesh.geometry.x
    x[:, 0] = squeezed(x[:, 0], n, thickness)
    return domain


def swirl(x, t):
    """Smooth, free of divergence, and zero on ymin."""
    return [0.3 * x[1] ** 2 * ufl.cos(x[0]), 0.1 * x[1] ** 3 * ufl.sin(x[0]), 0][: len(x)]


def swaying(domain, material=None, **options):
    held = [ed.Displacement("ymin", [0] * domain.dim)]
    return ed.Problem(domain, material or rubber(), held, initial_velocity=swirl, **options)


def shaken(domain, poisson=0.5):
    """Driven through nodes of scaled cells, one component alone on part of them, against supports."""
    dim = domain.dim
    boundaries = [
        ed.Displacement("ymin", lambda x, t: [0.1 * ufl.sin(2 * t) ** 4 * (1 + x[0]), *[0] * (dim - 1)]),
        ed.Displacement("ymax", ["free", 0, "free"][:dim]),
        ed.Support("ymax", spring=1, dashpot=0.5),
    ]
    return ed.Problem(domain, rubber(poisson), boundaries, damping=0.3)


def distance(a, b):
    return ed.norms(a.displacement - b.displacement)["L2"] / ed.norms(b.displacement)["L2"]


@pytest.mark.parametrize("cell", CELLS)
def test_the_cells_frequencies_are_those_of_an_eigensolver(cell):
    model = Model(swaying(flawed(cell, 4, 0.2)))
    laplacians, cells, element = model.laplacians, model.domain.cells(), model.element
    matrices = laplacians.matrices(cells)
    x = model.vectors.coordinates[model.vectors.space.dofmap.list[cells], 0]
    volumes = np.einsum("ci,cij,cj->c", x, matrices, x)
    assert volumes.sum() == pytest.approx(1)
    shares = element.weights @ element.velocity.basix_element.tabulate(0, element.points)[0, :, :, 0]
    roots = np.sqrt(volumes[:, None] * shares / shares.sum())
    exact = np.linalg.eigvalsh(matrices / roots[:, :, None] / roots[:, None])[:, -1]
    assert laplacians.eigenvalues == pytest.approx(exact, rel=0.125)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_it_agrees_with_plain_febdf2_in_far_fewer_steps(cell):
    problem = swaying(flawed(cell, 8 if dimension(cell) == 2 else 4))
    auto, plain = (finished(problem, None, end=0.15, frames=0, scheme=name) for name in ("auto", "febdf2"))
    figures = auto.summary["auto"]
    report(
        f"scaled, {cell}", auto.row["step"], plain.row["step"], distance(auto, plain), figures["added_error"]
    )
    assert auto.row["step"] < plain.row["step"] / 8
    assert distance(auto, plain) < 1e-3
    assert figures["treated_cells"] > 0 and figures["step_gain"] > 5 and figures["implicit_steps"] == 0
    assert 0 < figures["added_error"] < 1e-3


@pytest.mark.slow
def test_curved_cells_on_both_paths():
    def bend(x):
        x = np.array([squeezed(x[0], 4, 0.02), x[1]])
        return x + 0.1 * np.sin(2.5 * x[::-1]) * [[1], [0]]

    problem = swaying(curved("triangle", 4, bend))
    solvers = TIGHT, ed.Solver(rtol=1e-11, kernels="assembled")
    fused, assembled = (finished(problem, solver, end=0.2) for solver in solvers)
    assert fused.summary["auto"]["treated_cells"] == assembled.summary["auto"]["treated_cells"] > 0
    assert distance(fused, assembled) < 1e-9
    assert distance(fused, finished(problem, end=0.2, scheme="febdf2")) < 1e-3


def test_a_well_shaped_mesh_runs_as_plain_febdf2():
    problem = swaying(unit(n=8))
    auto, plain = (finished(problem, end=0.5, scheme=name) for name in ("auto", "febdf2"))
    assert auto.summary["auto"]["treated_cells"] == 0
    # Only its first step, which is of first order, is shorter.
    assert auto.history["dt"][4:] == pytest.approx(plain.history["dt"][-1]) and distance(auto, plain) < 1e-3


@pytest.mark.parametrize(
    ("cell", "poisson"), [("triangle", 0.5), ("quadrilateral", 0.3), ("hexahedron", 0.5)]
)
@pytest.mark.slow
def test_second_order_at_steps_far_above_the_limit(cell, poisson):
    problem = shaken(flawed(cell, 4, 0.002), poisson)
    runs = [finished(problem, scheme="auto", end=0.4, step=step) for step in (4e-3, 2e-3, 1e-3)]
    assert runs[-1].stable_step() < 0.4e-3
    assert all(
        run.summary["auto"]["treated_cells"] and not run.summary["auto"]["implicit_steps"] for run in runs
    )
    report(f"order with scaled cells, {cell}", orders(runs))
    assert orders(runs)[:2] == pytest.approx(2, abs=0.2)
    assert imbalance(runs[-1].history) < 1e-3


@pytest.mark.slow
def test_a_velocity_that_jumps_across_thin_cells_does_not_invert_them():
    domain = unit("triangle", 12)
    x = domain.mesh.geometry.x
    x[(abs(x[:, 0] - 1 / 12) < 1e-9) & (abs(x[:, 1] - 0.5) < 0.1), 0] = 2e-4
    problem = ed.Problem(domain, rubber(), [ed.Displacement("xmin", (0, 0))], initial_velocity=(0, 0.05))
    auto, plain = (finished(problem, None, end=0.05, frames=0, scheme=name) for name in ("auto", "febdf2"))
    assert auto.history["min_j"].min() > 0.9 * plain.history["min_j"].min()
    assert auto.row["step"] < plain.row["step"] / 10
    assert distance(auto, plain) < 3e-3


@pytest.mark.slow
def test_the_reactions_are_those_of_plain_febdf2():
    problem = shaken(flawed("quadrilateral", 4, 0.02))
    auto, plain = finished(problem, end=0.4, step=4e-3, scheme="auto"), finished(problem, end=0.4, step=4e-4)
    for name in ("reaction_ymin_x", "reaction_ymin_y", "reaction_ymax_y"):
        assert auto.row[name] == pytest.approx(plain.row[name], rel=3e-3)


@pytest.mark.slow
def test_a_tumbling_body_keeps_its_momentum_and_its_spin():
    def spin(x, t):
        return [0.3 - 0.4 * (x[1] - 0.5), 0.1 + 0.4 * (x[0] - 0.5)]

    problem = ed.Problem(flawed("triangle"), rubber(), initial_velocity=spin)
    run = ed.Simulation(problem, end=3 * 2 * np.pi / 0.4, probes={"corner": (1, 1)})
    mass, momenta = run._loop.system.model.mass, []
    history = run.run(lambda run: momenta.append((mass * fields(run)[1]).reshape(-1, 2).sum(axis=0)))
    assert run.summary["auto"]["step_gain"] > 10 and not run.summary["auto"]["implicit_steps"]
    assert abs(np.array(momenta) - [0.3, 0.1]).max() < 1e-11
    assert history["energy"][-1] == pytest.approx(history["energy"][0], rel=2e-3)
    around = [
        0.5 + history[f"corner_u{axis}"] - speed * history["t"] for axis, speed in (("x", 0.3), ("y", 0.1))
    ]
    turns = np.ptp(np.unwrap(np.arctan2(*around))) / (2 * np.pi)
    assert turns == pytest.approx(3, rel=0.01)


@pytest.mark.slow
def test_cells_that_stiffen_are_followed():
    """Fibres in a narrow band stiffen a thousandfold as the strip is stretched."""
    band = ed.HolzapfelGasserOgden(shear=1, k1=1, k2=300, density=1, fibre=(0, 1))
    problem = ed.Problem(
        ed.rectangle((0, 0), (1, 1), (12, 12)),
        {lambda x: x[0] < 1 / 12: band, None: rubber()},
        [ed.Displacement("ymin", (0, 0)), ed.Displacement("ymax", lambda x, t: (0, 0.06 * ufl.sin(t) ** 2))],
    )
    scaled = []
    auto = ed.Simulation(problem, end=1.5, frames=0)
    auto.run(lambda run: scaled.append(run.summary["auto"]["treated_cells"]))
    plain = finished(problem, None, end=1.5, frames=0, scheme="febdf2")
    report("stiffening", auto.row["step"], plain.row["step"], distance(auto, plain))
    assert scaled[20] == 0 < scaled[-1]
    assert auto.row["step"] < plain.row["step"] / 2
    assert distance(auto, plain) < 2e-3
    fixed = finished(problem, None, end=1.5, scheme="auto", step=0.002)
    assert fixed.summary["auto"]["treated_cells"] and distance(fixed, plain) < 2e-3


def test_the_tolerance_bounds_the_inertia_of_a_stiff_part():
    """A stiff part that turns gains false rotational inertia, unless the step stays short enough."""
    domain = unit("triangle", 6)
    problem = swaying(domain, {lambda x: x[1] > 2 / 3: rubber(shear=3e3), None: rubber()})
    plain = finished(problem, None, end=0.1, scheme="febdf2", frames=0)
    for tolerance in (1e-2, 1e-3):
        auto = finished(problem, None, end=0.1, tolerance=tolerance, frames=0)
        assert auto.summary["auto"]["added_error"] < 1.5 * tolerance
        assert distance(auto, plain) < 3 * tolerance


def test_a_fixed_step_that_no_scaling_could_follow_is_implicit():
    problem = ed.Problem(unit(n=4), rubber(shear=1e6), [ed.Displacement("ymin", (0, 0))], body_force=(1e4, 0))
    run = finished(problem, scheme="auto", end=1, step=0.1, allow_inaccurate=True)
    assert run.summary["auto"]["implicit_steps"] == 10
    assert distance(run, finished(problem, scheme="static")) < 1e-6


def outcomes(folder):
    found = {}
    for cell in CELLS:
        probes = {"a": [0.7] * dimension(cell)}
        run = finished(shaken(flawed(cell, 4, 0.004)), end=0.3, probes=probes)
        found[cell] = {name: value for name, value in run.row.items() if name != "iterations"}
        assert run.summary["auto"]["treated_cells"]
    ed.record(restartable(0.15), folder, progress=False)
    return found


def restartable(end):
    frames = round(end / 0.15)
    return ed.Simulation(
        swaying(flawed("tetrahedron")), end=end, frames=frames, solver=TIGHT, probes={"a": [1] * 3}
    )


@pytest.mark.slow
def test_two_ranks_agree_with_one_and_a_restart_goes_on_alike(tmp_path):
    expected = outcomes(tmp_path / "one")
    found = json.loads(python(__file__, tmp_path / "two", ranks=2).stdout.splitlines()[-1])
    for cell in CELLS:
        assert found[cell] == pytest.approx(expected[cell], rel=1e-7, abs=1e-9)
    resumed = ed.record(restartable(0.3), tmp_path / "two", restart=True, progress=False)
    whole = restartable(0.3)
    whole.run()
    assert resumed.history["a_ux"] == pytest.approx(whole.history["a_ux"], abs=1e-9)
    assert resumed.run["auto"]["treated_cells"] == whole.summary["auto"]["treated_cells"] > 0


@pytest.mark.slow
def test_check_and_the_closing_summary_tell_of_it(tmp_path):
    (tmp_path / "case.toml").write_text(
        """
        mesh = { shape = "rectangle", lower = [0, 0], upper = [1, 1], cells = [8, 8] }
        material = [{ on = "x < 1/8 and y < 1/8", shear = 1, density = 1e-4 }, { shear = 1, density = 1 }]
        initial = { velocity = ["0.1*y*y", 0] }
        time = { end = 1 }
        """
    )
    checked = cli("check", "case.toml", cwd=tmp_path).stdout
    assert "selective mass scaling of 1 cells" in checked and "run time" in checked
    assert "mass scaling of up to 1 cells" in cli("run", "case.toml", "--quiet", cwd=tmp_path).stdout


if __name__ == "__main__":
    results = outcomes(sys.argv[1])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
