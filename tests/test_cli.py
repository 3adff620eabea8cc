import json

import numpy as np
import pytest
from petsc4py import PETSc
from support import cli, python
from test_solver import REFERENCE

import elastodyn as ed

SHORT = ("--set", "time.end=0.004", "--set", "output.frames=0", "--quiet")

SQUARE_MESH = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 7 "base"
2 9 "rubber"
$EndPhysicalNames
$Nodes
5
1 0 0 0
2 2 0 0
3 2 1 0
4 0 1 0
5 0.9 0.4 0
$EndNodes
$Elements
6
1 1 2 7 1 1 2
2 1 2 8 2 3 4
3 2 2 9 1 1 2 5
4 2 2 9 1 2 3 5
5 2 2 9 1 3 4 5
6 2 2 9 1 4 1 5
$EndElements
"""
MESH_CASE = """\
mesh.file = "block.msh"
material = { on = "rubber", shear = 10, density = 1 }
boundary = [{ on = "base", displacement = [0, 0] }, { on = 8, traction = [0.1, -0.3] }]
time.scheme = "static"
"""


def only_error(done):
    assert "Traceback" not in done.stderr
    (line,) = [line for line in done.stderr.splitlines() if line.startswith("elastodyn: error")]
    return line


@pytest.mark.parametrize(
    ("constraint", "kernels"), [(c, k) for c in REFERENCE for k in ("fused", "assembled")]
)
@pytest.mark.slow_variants
def test_the_column_on_two_ranks(tmp_path, constraint, kernels):
    changes = (f"time.constraint={constraint}", f"solver.kernels={kernels}", "initial.project=false")
    done = cli("run", "twisting-column", *SHORT, *(f"--set={c}" for c in changes), ranks=2, cwd=tmp_path)
    results = ed.Results(tmp_path / "results" / "twisting-column")
    assert [results.history[f"tip_u{axis}"][-1] for axis in "xyz"] == pytest.approx(
        REFERENCE[constraint], abs=2e-5
    )
    assert list(results.history)[:17] == [
        *["step", "t", "dt", "kinetic", "strain", "work", "energy", "volume", "min_j", "iterations"],
        *["tip_ux", "tip_uy", "tip_uz", "tip_vx", "tip_vy", "tip_vz", "tip_p"],
    ]
    run = results.run
    assert (run["ranks"], run["cells"], run["steps"], run["kernels"]) == (2, 384, 100, kernels)
    assert run["status"] == "completed" and f"100 steps, {run['seconds_per_step']:.3g} s each" in done.stdout
    assert run["case"]["time"]["constraint"] == constraint and run["versions"]["elastodyn"] == ed.__version__
    assert done.stdout.count(f"AMG: {run['amg']}") == 1


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.slow
def test_a_users_mesh_with_groups_by_name_and_number(tmp_path, ranks):
    (tmp_path / "block.msh").write_text(SQUARE_MESH)
    (tmp_path / "case.toml").write_text(MESH_CASE)
    cli("run", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=ranks)
    results = ed.Results(tmp_path / "out")
    assert [results.history[f"reaction_base_{axis}"][-1] for axis in "xy"] == pytest.approx([-0.2, 0.6])
    assert (results.frame().n_cells, results.frame().n_points) == (4, 13)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("shear", "sheer", "material.sheer"),
        ('"base"', '"foot"', "base"),
        ("$EndElements\n", "", "block.msh"),
        ("5 0.9 0.4 0", "5 1 0 0", "degenerate|tangled"),
        ("time.", "output.probes.far = [9, 9]\ntime.", "far"),
    ],
)
@pytest.mark.slow
def test_bad_input_on_two_ranks_exits_2_with_one_message(tmp_path, old, new, cause):
    (tmp_path / "block.msh").write_text(SQUARE_MESH.replace(old, new) if old != '"base"' else SQUARE_MESH)
    (tmp_path / "case.toml").write_text(MESH_CASE.replace(old, new))
    done = cli("run", "case.toml", ranks=2, status=2, cwd=tmp_path)
    assert any(word in only_error(done) for word in cause.split("|"))
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ("run",),
        ("run", "no-such-case"),
        ("run", "square-traction", "--set", "time.end"),
        ("run", "square-traction", "--restart"),
        ("run", "square-traction", "--", "-fieldsplit_p_pc_type", "nonsense"),
        ("plot", "nowhere"),
    ],
    ids=" ".join,
)
@pytest.mark.slow_variants
def test_bad_arguments_exit_2(tmp_path, arguments):
    assert only_error(cli(*arguments, status=2, cwd=tmp_path))


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_a_run_that_blows_up_exits_3_and_keeps_its_history(tmp_path, ranks):
    done = cli(
        "run", "twisting-column", *SHORT, "--set=time.step=8e-5", "--out", tmp_path, ranks=ranks, status=3
    )
    results = ed.Results(tmp_path)
    assert f"t = {results.history['t'][-1]:g}" in only_error(done) and "smaller time.step" in only_error(done)
    assert done.stderr.count("elastodyn: warning: the step 8e-05 is above the stability limit, 6.09e-05") == 1
    assert results.run["status"] == "failed"
    assert len(results.history["t"]) > 3 and np.isfinite(results.history["energy"]).all()


@pytest.mark.slow
def test_petsc_options_follow_the_double_dash(tmp_path):
    options = ("-fieldsplit_p_pc_type", "jacobi", "-fieldsplit_p_ksp_converged_reason", "-snes_monitor")
    done = cli("run", "square-traction", "--out", tmp_path, "--set=time.end=0.02", "--", *options)
    assert "CONVERGED" in done.stdout
    assert json.loads((tmp_path / "run.json").read_text())["amg"] == "jacobi"
    if hasattr(PETSc.Options, "used"):  # Older versions cannot tell.
        assert "did not use the options newton_snes_monitor, since" in done.stderr


@pytest.mark.slow
def test_init_then_check(tmp_path):
    cli("init", "mine", cwd=tmp_path)
    assert ed.load_case(tmp_path / "mine.toml").settings["time"]["scheme"] == "auto"
    (tmp_path / "mine.toml").write_text(
        edited := (tmp_path / "mine.toml").read_text().replace("# step = 4e-5", "step = 7e-5")
    )
    assert "already exists" in only_error(cli("init", "mine", cwd=tmp_path, status=2))
    assert (tmp_path / "mine.toml").read_text() == edited
    report = cli("check", "mine.toml", cwd=tmp_path, ranks=2).stdout
    for fact in ("384 hexahedron", "12,532", "zmin", "speed 1906.9", "limit 6.09", "ABOVE", "11.75)", "GB"):
        assert fact in report
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]


@pytest.mark.slow
def test_info_is_printed_once():
    text = cli("info", ranks=2).stdout
    assert text.count("twisting-column") == 1 and ed.Solver().amg in text


@pytest.mark.slow
def test_an_observers_error_on_one_rank_reaches_all():
    script = """
import elastodyn as ed
from mpi4py import MPI
def fail(simulation):
    if MPI.COMM_WORLD.rank == 1 and simulation.t > 0:
        raise KeyError("only here")
try:
    ed.load_case("square-traction").simulation().run(fail)
except KeyError as error:
    print(error)
"""
    assert python("-c", script, ranks=2, timeout=120).stdout.count("only here") == 2
