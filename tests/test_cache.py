"""The kernel cache, shared between real processes."""

import os
import signal
import subprocess
import time

import pytest
from support import python, python_command

from elastodyn.plumbing import jit

# One form for FFCx and one library of our own.
SCRIPT = """
import elastodyn as ed
from elastodyn.fem.model import Model
model = Model(ed.Problem(ed.rectangle((0, 0), (2, 1), (2, 2)), ed.NeoHookean(shear=1, density=3)))
print(round(model.vectors.dot(model.mass, 0 * model.mass + 1), 9))
"""


def start(cache, **environment):
    return subprocess.Popen(
        python_command("-c", SCRIPT),
        env={**os.environ, "ELASTODYN_CACHE": str(cache), **environment},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


@pytest.mark.slow
def test_jobs_that_start_together_on_a_cold_cache_all_succeed(tmp_path):
    jobs = [start(tmp_path) for _ in range(3)]
    assert [job.communicate(timeout=300)[0] for job in jobs] == ["12.0\n"] * 3


@pytest.mark.parametrize("victim", ["vectors.c", "libffcx"])
@pytest.mark.slow
def test_a_job_succeeds_after_a_compile_was_killed(tmp_path, victim):
    compiler, reached = tmp_path / "slow-cc", tmp_path / "reached"
    compiler.write_text(
        "#!/bin/sh\n"
        f'case "$*" in *{victim}*) [ -e "{reached}" ] || {{ touch "{reached}"; sleep 600; }};; esac\n'
        'exec cc "$@"\n'
    )
    compiler.chmod(0o755)
    job = start(tmp_path / "cache", CC=str(compiler))
    while not reached.exists() and job.poll() is None:
        time.sleep(0.02)
    os.killpg(job.pid, signal.SIGKILL)
    assert job.communicate()[0] == ""
    assert start(tmp_path / "cache", CC=str(compiler)).communicate(timeout=300)[0] == "12.0\n"


@pytest.mark.slow
def test_another_cpu_gets_its_own_code(tmp_path, monkeypatch):
    """The same compiler and flags, on a node where -march=native means less."""
    older = tmp_path / "bin" / "cc"
    older.parent.mkdir()
    real = subprocess.check_output(["sh", "-c", "command -v cc"], text=True).strip()
    older.write_text(f'#!/bin/sh\nexec {real} "$@" -mno-sse4.1\n')
    older.chmod(0o755)
    shared = {"ELASTODYN_CACHE": str(tmp_path / "cache")}
    for path in (os.environ["PATH"], f"{older.parent}:{os.environ['PATH']}"):
        assert python("-c", SCRIPT, env={**shared, "PATH": path}).stdout == "12.0\n"
    assert [len(list(folder.glob("vectors-*.so"))) for folder in (tmp_path / "cache").iterdir()] == [1, 1]


LOADED = """
import sys, ufl, elastodyn as ed
a, b = map(float, sys.argv[1:])
loads = [
    ed.Displacement("xmin", lambda x, t: (a * t * x[1], 0)),
    ed.Traction("xmax", (a, b)),
    ed.Pressure("ymax", lambda x, t: a * ufl.sin(a * t) ** 2),
    ed.Support("ymin", spring=a),
]
material = ed.NeoHookean(shear=100 * a, density=1)
problem = ed.Problem(ed.rectangle((0, 0), (1, 1), (2, 2)), material, loads, body_force=(b, a))
print(ed.Simulation(problem, end=0.01).run()["work"][-1])
"""


@pytest.mark.slow
def test_a_run_says_that_it_compiles_and_new_numbers_need_no_compile(tmp_path):
    cache = {"ELASTODYN_CACHE": str(tmp_path)}
    first = python("-c", LOADED, 0.03, 0, env=cache)
    compiled = set(tmp_path.rglob("*.so"))
    second = python("-c", LOADED, 0.05, 2, env=cache)
    assert first.stderr.count("compiling") == 1 and "compiling" not in second.stderr
    assert set(tmp_path.rglob("*.so")) == compiled
    assert float(second.stdout) > 100 * float(first.stdout) > 0


def test_a_missing_compiler_is_named(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(jit.InputError, match="Install gcc"):
        jit.cache_directory()
