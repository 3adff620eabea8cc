"""Long runs survive. These tests stop, kill and starve real processes."""

import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from mpi4py import MPI
from support import cli, python, python_command

import elastodyn as ed

COOK = {"mesh.cells": [6, 6], "time.end": 6, "output.frames": 6, "solver.rtol": 1e-12}
ENDLESS = {**COOK, "time.end": 1e5, "output.frames": 10_000, "load.damping": 1, "output.checkpoint_every": 40}


def arguments(folder, settings, *flags):
    changes = (f"--set={key}={value}" for key, value in settings.items())
    return ("run", "cooks-membrane", "--out", folder, "--quiet", *changes, *flags)


def record(folder, settings, *observers, **options):
    simulation = ed.load_case("cooks-membrane", settings).simulation()
    return ed.record(simulation, folder, *observers, progress=False, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_run(found, expected):
    for name in expected.history.keys() - {"iterations"}:
        # A component may be round-off beside the others of its vector.
        stem = name[:-1] if name.endswith(("x", "y", "z")) else name
        scale = max(abs(x).max() for other, x in expected.history.items() if other in (name, f"{stem}y"))
        assert found.history[name] == pytest.approx(expected.history[name], abs=1e-7 * scale), name
    assert found.times == pytest.approx(expected.times)
    for ours, theirs in zip(found.frames(), expected.frames(), strict=True):
        assert np.sort(ours["von_mises"]) == pytest.approx(np.sort(theirs["von_mises"]), abs=1e-4)
    assert len({path.name[:13] for path in (found.folder / "fields").iterdir()}) == len(expected.times)


def assert_continues(folder, ranks=1):
    """What an endless run left behind opens, and goes on to match an unbroken run."""
    left = ed.Results(folder)
    assert np.diff(left.history["step"]).tolist() == [1] * (len(left.history["t"]) - 1)
    assert all(frame.n_cells == 36 for frame in left.frames())
    frames = int(left.history["t"][-1] // 10) + 1
    settings = {**ENDLESS, "time.end": 10 * frames, "output.frames": frames}
    cli(*arguments(folder, settings, "--restart"), ranks=ranks)
    assert_same_run(ed.Results(folder), record(folder.with_name("unbroken"), settings))


def start_endless(folder, ranks):
    command = python_command("-m", "elastodyn", *arguments(folder, ENDLESS), ranks=ranks)
    process = subprocess.Popen(command, env=dict(os.environ), stderr=subprocess.PIPE, text=True)
    history, deadline = folder / "history.csv", time.monotonic() + 300
    while not history.exists() or history.read_bytes().count(b"\n") < 100:
        if process.poll() is not None or time.monotonic() > deadline:
            process.kill()
            pytest.fail(process.communicate()[1])
        time.sleep(0.01)
    return process


@pytest.mark.parametrize(("first", "second"), [(1, 3), (2, 1)])
@pytest.mark.slow_variants
def test_a_run_extends_on_other_ranks(tmp_path, first, second):
    cli(*arguments(tmp_path / "out", {**COOK, "time.end": 2, "output.frames": 2}), ranks=first)
    cli(*arguments(tmp_path / "out", COOK, "--restart"), ranks=second)
    assert_same_run(ed.Results(tmp_path / "out"), record(tmp_path / "unbroken", COOK))


class PowerCut(BaseException):
    pass


def cut_at(step):
    def observer(simulation):
        if simulation.row["step"] == step:
            raise PowerCut

    return observer


@pytest.mark.filterwarnings("ignore::elastodyn.StabilityWarning")
@pytest.mark.parametrize(
    "scheme", ["febdf2", "msbdf2", "kadapa", "explicit", "bdf2", "generalized-alpha", "static"]
)
@pytest.mark.slow_variants
def test_every_scheme_resumes_with_its_memory(tmp_path, scheme):
    settings = {**COOK, "time.scheme": scheme, "material.poisson": 0.4, "time.end": 0.6, "time.step": 0.02}
    with pytest.raises(PowerCut):
        record(tmp_path / "out", settings, cut_at(17), checkpoint_every=7)
    resumed = record(tmp_path / "out", settings, restart=True)
    assert_same_run(resumed, record(tmp_path / "unbroken", settings))
    assert resumed.run["status"] == "completed"


@pytest.mark.parametrize(("name", "ranks"), [("SIGTERM", 1), ("SIGINT", 1), ("SIGTERM", 2), ("SIGINT", 2)])
@pytest.mark.slow
def test_a_signal_stops_the_run_at_a_checkpoint(tmp_path, name, ranks):
    process = start_endless(tmp_path / "out", ranks)
    process.send_signal(getattr(signal, name))
    message = process.communicate(timeout=120)[1]
    # Open MPI's launcher passes no more output on once it has been signalled.
    is_muted = ranks > 1 and MPI.get_vendor()[0] == "Open MPI"
    assert (f"{name} stopped the run" in message or is_muted) and "Traceback" not in message
    assert process.returncode == 3 or ranks > 1
    results = ed.Results(tmp_path / "out")
    assert results.run["status"] == "interrupted"
    assert (tmp_path / "out" / "checkpoints" / f"step-{results.history['step'][-1]:08.0f}").is_dir()
    assert_continues(tmp_path / "out")


@pytest.mark.slow
def test_a_killed_run_opens_and_continues_and_held_its_folder(tmp_path):
    process = start_endless(tmp_path / "out", 1)
    process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(ed.InputError, match="another run is writing"):
            record(tmp_path / "out", COOK, overwrite=True)
    finally:
        process.kill()
        process.communicate()
    assert_continues(tmp_path / "out", ranks=2)


@pytest.mark.slow
def test_a_run_that_cannot_write_exits_3_and_continues(tmp_path):
    record(tmp_path / "warm-cache", COOK | {"load.damping": 1})
    # MPI sets up its shared memory in files, so the limit starts once that is done.
    script = """
import resource, sys
from elastodyn.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (70_000, 70_000))
sys.exit(main())
"""
    done = python("-c", script, *arguments(tmp_path / "out", ENDLESS), status=3)
    assert "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "out" / "history.csv").read_bytes().endswith(b"\n")
    assert_continues(tmp_path / "out")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return record(tmp_path_factory.mktemp("finished"), COOK, checkpoint_every=30)


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished.folder, tmp_path / "out")


def flip(data):
    return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]


@pytest.mark.parametrize("name", ["state.json", "part-0.npz"])
@pytest.mark.parametrize(
    "damage", [flip, lambda data: data[:-40], lambda data: b""], ids=["flip", "cut", "empty"]
)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(finished, folder, name, damage):
    path = max((folder / "checkpoints").iterdir()) / name
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(UserWarning, match="damaged.*resumes from"):
        assert_same_run(record(folder, COOK, restart=True), finished)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"material.young": 2500.01}, "material"),
        ({"material.poisson": 0.49999}, "material"),
        ({"material.density": 0.2}, "material"),
        ({"material.volumetric": "liu"}, "material"),
        ({"material.barrier": 1}, "material"),
        ({"mesh.cells": [4, 9]}, "mesh"),
        ({"boundary[1].traction": [0, "62.5*(t < 3)"]}, "loads"),
        ({"boundary[0].displacement": [0, "free"]}, "supports"),
        ({"load.damping": 0.1}, "damping"),
        ({"initial.velocity": [1, 0]}, "initial conditions"),
        ({"time.scheme": "kadapa"}, "time.scheme"),
        ({"time.constraint": "paper"}, "time.constraint"),
        ({"output.probes.tip": [240, 400]}, "output.probes"),
        ({"time.end": 1}, "past time.end"),
    ],
)
@pytest.mark.slow_variants
def test_a_restart_refuses_changed_physics_and_touches_nothing(folder, change, cause):
    before = contents(folder)
    with pytest.raises(ed.InputError, match=f"cannot restart.*{cause}"):
        record(folder, COOK | change, restart=True)
    assert contents(folder) == before


def test_a_restart_may_change_how_it_is_solved(folder):
    changes = {"time.end": 7, "time.step": 0.02, "solver.kernels": "assembled", "solver.rtol": 1e-8}
    assert record(folder, COOK | changes, restart=True).history["dt"][-1] == 0.02


def test_a_run_that_died_before_its_first_checkpoint_starts_again(finished, folder):
    shutil.rmtree(folder / "checkpoints")
    with pytest.raises(ed.InputError, match="no checkpoint"):
        record(folder, COOK, restart=True)
    (folder / "history.csv").write_text("")
    assert_same_run(record(folder, COOK, restart=True), finished)


def test_restarting_a_finished_run_adds_nothing(finished, folder):
    assert_same_run(record(folder, COOK, restart=True), finished)


def test_results_are_replaced_only_when_asked_and_only_by_a_sound_case(folder):
    (folder / "notes.txt").write_text("mine")
    before = contents(folder)
    with pytest.raises(ed.InputError, match="already holds results"):
        record(folder, COOK)
    with pytest.raises(ed.InputError, match="inside out"):
        record(folder, COOK | {"initial.displacement": ["-2*x", 0]}, overwrite=True)
    assert contents(folder) == before
    assert len(record(folder, COOK | {"output.frames": 0}, overwrite=True).times) == 0
    assert (folder / "notes.txt").read_text() == "mine" and not list((folder / "fields").iterdir())
