"""Ctrl-C, SIGTERM, long sweeps and memory limits."""

import os
import signal
import subprocess
import time

import pytest
from mpi4py import MPI
from support import python, python_command

import elastodyn as ed
from elastodyn.plumbing import memory
from elastodyn.plumbing.interrupts import uninterrupted
from elastodyn.solvers.shell import Action

BEAM = """
import signal, sys
import elastodyn as ed
from mpi4py import MPI

def beam(**options):
    loads = [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", (0, 0.1))]
    domain, material = ed.rectangle((0, 0), (4, 1), (4, 2)), ed.NeoHookean(shear=100, bulk=1e3, density=1)
    return ed.Simulation(ed.Problem(domain, material, loads), **{"end": 0.05, "frames": 1, **options})
"""


def cook():
    return ed.load_case("cooks-membrane", {"mesh.cells": [2, 2], "time.end": 1}).simulation()


def press():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def python_handles_ctrl_c():
    """A shell's background jobs start with it ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def press_inside_petsc(monkeypatch, presses):
    real = Action.mult

    def mult(*arguments):
        monkeypatch.setattr(Action, "mult", real)
        presses()
        real(*arguments)

    monkeypatch.setattr(Action, "mult", mult)


def test_ctrl_c_inside_petsc_leaves_a_simulation_that_goes_on(monkeypatch):
    simulation = cook()
    with pytest.raises(KeyboardInterrupt):
        simulation.run(lambda s: s.row["step"] == 3 and press_inside_petsc(monkeypatch, press))
    assert simulation.row["step"] == 4
    assert simulation.run()["tip_uy"].tolist() == cook().run()["tip_uy"].tolist()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_abandons_the_step(monkeypatch):
    simulation = cook()

    def twice():
        press(), time.sleep(0.6), press()

    with pytest.raises(KeyboardInterrupt):
        simulation.run(lambda s: s.row["step"] == 3 and press_inside_petsc(monkeypatch, twice))
    assert simulation.row["step"] == 3


def test_another_handler_is_called_once_the_block_ends():
    events = []
    signal.signal(signal.SIGINT, lambda *_: events.append("handled"))
    with uninterrupted(MPI.COMM_WORLD):
        with uninterrupted(MPI.COMM_WORLD):
            press()
        events.append("finished")
    assert events == ["finished", "handled"]


def test_ctrl_c_in_record_checkpoints_and_the_same_simulation_goes_on(tmp_path):
    simulation = cook()
    with pytest.raises(KeyboardInterrupt) as caught:
        ed.record(simulation, tmp_path, lambda s: s.row["step"] == 3 and press(), progress=False)
    assert isinstance(caught.value, ed.RunError) and (tmp_path / "checkpoints" / "step-00000003").is_dir()
    assert ed.Results(tmp_path).run["status"] == "interrupted"
    results = ed.record(simulation, tmp_path, restart=True, progress=False)
    assert results.history["tip_uy"].tolist() == cook().run()["tip_uy"].tolist()


@pytest.mark.slow
def test_ctrl_c_on_one_rank_is_raised_on_both(tmp_path):
    script = """
signal.signal(signal.SIGINT, signal.default_int_handler)
def press(simulation):
    if simulation.row["step"] == 2 and MPI.COMM_WORLD.rank == 1:
        signal.raise_signal(signal.SIGINT)
for run in (lambda s: s.run(press), lambda s: ed.record(s, sys.argv[1], press, progress=False)):
    try:
        run(simulation := beam())
    except KeyboardInterrupt:
        print("stopped at", simulation.row["step"], "then", simulation.run()["t"][-1])
"""
    assert python("-c", BEAM + script, tmp_path, ranks=2).stdout.count("0.05") == 4


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_sigterm_while_compiling_ends_cleanly(tmp_path, ranks):
    compiler, reached = tmp_path / "slow-cc", tmp_path / "reached"
    compiler.write_text(f'#!/bin/sh\ncase "$*" in *-dM*) exec cc "$@";; esac\n>"{reached}"\nexec sleep 100\n')
    compiler.chmod(0o755)
    job = subprocess.Popen(
        python_command("-m", "elastodyn", "check", "cooks-membrane", ranks=ranks),
        env={**os.environ, "ELASTODYN_CACHE": str(tmp_path / "cache"), "CC": str(compiler)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    while not reached.exists() and job.poll() is None:
        time.sleep(0.02)
    job.terminate()
    said = job.communicate(timeout=60)[0]
    assert not any(word in said for word in ("PETSC ERROR", "MPI_Abort", "Traceback")), said
    assert ranks > 1 or (job.returncode == 3 and "interrupted" in said)


@pytest.mark.parametrize("chosen", [None, 2])
def test_blas_has_one_thread_even_if_numpy_came_first(chosen, monkeypatch):
    for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name)
    script = "import numpy, elastodyn, threadpoolctl as t\n"
    script += "print(max(x['num_threads'] for x in t.threadpool_info()))"
    found = python("-c", script, env={"OMP_NUM_THREADS": "2"} if chosen else {}).stdout
    assert int(found) == min(chosen or 1, len(os.sched_getaffinity(0)))


def test_sigterm_inside_a_finaliser_is_not_lost():
    script = """
import signal, sys, weakref
from elastodyn.cli import commands, main
commands.info = lambda _: weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
sys.exit(main(["info"]))
"""
    assert python("-c", script, status=3).stderr == "elastodyn: interrupted\n"


def test_sigterm_in_a_script_is_no_crash():
    script = "import signal, elastodyn as ed; ed.Simulation; signal.raise_signal(signal.SIGTERM)"
    assert python("-c", script, status=-signal.SIGTERM).stderr == ""


@pytest.mark.slow
def test_a_sweep_on_two_ranks_keeps_no_communicators_or_kernels(tmp_path):
    script = """
import gc
from elastodyn.schemes import SCHEMES

def communicators_in_use():
    # MPI hands out the lowest free handle, so new ones fill the gaps between those in use.
    gc.collect()
    beam()
    gc.collect()
    taken = [MPI.COMM_SELF.Dup() for _ in range(200)]
    handles = [comm.py2f() for comm in taken]
    for comm in taken:
        comm.Free()
    return max(handles)

counts = []
for _ in range(2):
    for scheme in ["auto", *SCHEMES, "static"]:
        beam(scheme=scheme, end=0.004, step=0.002).run()
    ed.record(beam(), sys.argv[1], overwrite=True, progress=False)
    counts.append((communicators_in_use(), sum(name.startswith("libffcx") for name in sys.modules)))
assert counts[0] == counts[1], counts
"""
    python("-m", "mpi4py", "-c", BEAM + script, tmp_path, ranks=2)


@pytest.mark.parametrize(("limit", "name"), [("RLIMIT_AS", "ulimit -v"), ("RLIMIT_DATA", "ulimit -d")])
def test_the_memory_guard_respects_ulimit(monkeypatch, limit, name):
    limits = {getattr(memory.resource, limit): (10**8, 10**8)}
    unlimited = (memory.resource.RLIM_INFINITY,) * 2
    monkeypatch.setattr(memory.resource, "getrlimit", lambda kind: limits.get(kind, unlimited))
    with pytest.raises(ed.InputError, match=f"needs about 0.3 GB.*{name}"):
        ed.box((0, 0, 0), (1, 1, 1), (30, 30, 30), cell="hexahedron")


@pytest.mark.parametrize(
    ("membership", "root", "system", "limited"),
    [
        ("0::/job/task", "/", "cgroup2 cgroup2 rw", "job/memory.max"),
        ("0::/", "/", "cgroup2 cgroup2 rw", "memory.max"),
        ("5:cpu:/\n4:memory:/job/task", "/", "cgroup cgroup rw,memory", "job/task/memory.limit_in_bytes"),
        ("4:blkio,memory:/docker/a", "/docker/a", "cgroup cgroup rw,blkio,memory", "memory.limit_in_bytes"),
    ],
)
def test_the_memory_guard_respects_cgroups(tmp_path, monkeypatch, membership, root, system, limited):
    mount = tmp_path / "mount"
    (mount / "job" / "task").mkdir(parents=True)
    (mount / "job" / "task" / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    (tmp_path / "mountinfo").write_text(f"30 25 0:26 {root} {mount} rw,nosuid shared:4 - {system}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    memory.require_memory("hexahedron", 27_000, MPI.COMM_WORLD)
    (mount / limited).write_text("100000000\n")
    memory.require_memory("hexahedron", 1000, MPI.COMM_WORLD)
    with pytest.raises(ed.InputError, match=r"cgroup.*leaves 0.1 GB"):
        memory.require_memory("hexahedron", 27_000, MPI.COMM_WORLD)
