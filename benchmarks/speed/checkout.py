"""Against the elastodyn in the folder that BASELINE names, such as a worktree of an earlier commit."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from common import Report, Row

import elastodyn as ed
from speed.jobs import Job, column, cube, run
from speed.step_cost import figure, meshes

Measure = Callable[[Mapping[str, str]], tuple[float, np.ndarray]]
"""From an environment to a time and an answer."""


def against_checkout(report: Report) -> Iterator[Row]:
    if not (baseline := os.environ.get("BASELINE")):
        return
    jobs = {name: job for name, job in meshes(report).items() if "quadrilaterals" not in name}
    if report.full:
        jobs = {name: replace(job, steps=max(job.steps, 100)) for name, job in jobs.items()}
    # With the number of rounds, after one that fills the caches. A beat is too long for that.
    measures: dict[str, tuple[Measure, int]] = {
        "one step, whole process": (partial(_process, column(4, 1), "tip_uy"), 7),
        "the same with a cold cache": (partial(_cold, column(4, 1)), 2),
        **{f"a step, {name}": (partial(_step, job), 3) for name, job in jobs.items()},
    }
    if report.full:
        measures["the cube in statics"] = partial(_process, cube(16, 0.2, report.folder), "reaction_top_z"), 2
        measures["a heart beat"] = _beat, 1
    for name, (measure, count) in measures.items():
        # Python would otherwise compile both packages in every run.
        ours = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPATH": str(Path(ed.__file__).parents[1])}
        theirs = ours | {"PYTHONPATH": os.path.abspath(baseline), "PYTHONWARNINGS": "ignore"}
        rounds = [
            (measure(ours), measure(theirs))
            for _ in range(count + (measure is not _beat) if report.full else 1)
        ]
        seconds = np.array([[x[0] for x in pair] for pair in rounds[-count:]])
        ratios, (a, b) = seconds[:, 1] / seconds[:, 0], (x[1] for x in rounds[0])
        detail = f"from {min(ratios):.2f} to {max(ratios):.2f}; {np.median(seconds[:, 0]):.3g} s; "
        detail += f"answers differ by {abs(a - b).max() / abs(a).max():.0e}"
        yield figure(f"speed-up over the baseline checkout: {name}", float(np.median(ratios)), "", detail)


def _step(job: Job, environment: Mapping[str, str]) -> tuple[float, np.ndarray]:
    outcome = run(job, environment)
    return outcome.run["seconds_per_step"], outcome.history["tip_uy"]


def _process(job: Job, answer: str, environment: Mapping[str, str]) -> tuple[float, np.ndarray]:
    outcome = run(job, environment)
    return outcome.wall_seconds, outcome.history[answer][-1:]


def _cold(job: Job, environment: Mapping[str, str]) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as cache:
        return _process(job, "tip_uy", {**environment, "ELASTODYN_CACHE": cache})


def _beat(environment: Mapping[str, str]) -> tuple[float, np.ndarray]:
    """On the mesh of 10 mm, by each checkout's own driver."""
    driver = Path(environment["PYTHONPATH"], "benchmarks", "heart.py")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, driver, "--size", "10", "--end", "1", "--out", folder]
        started = perf_counter()
        subprocess.run(command, env={**os.environ, **environment}, check=True, stdout=subprocess.DEVNULL)
        seconds, history = perf_counter() - started, ed.Results(next(Path(folder).glob("*/"))).history
    return seconds, np.interp(np.linspace(0, 1, 101), history["t"], history["p0_ux"])
