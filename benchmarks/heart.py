"""The cardiac elastodynamics benchmark of Aróstica et al. (CMAME 435, 117485): one beat of a ventricle.

Without --mesh it makes its own, which needs the `bench` extra. The default is the start of a beat on a very
coarse mesh, and --full runs the three steps on a mesh of 5 mm. A stopped run goes on when started again.
Other options: --mesh FILE, --size MM, --curves FOLDER, --cases 0A 0B 1, --tolerances T..., --end T,
--pointwise SHARE, --barrier FACTOR, --against mumps pulse, --slow-steps N.
docs/heart.md describes them. Start it without mpiexec.
"""

from mpi4py import MPI  # noqa: F401  # isort: skip  # The wheels' DOLFINx needs it first.

import argparse
import sys
import time
from itertools import islice
from pathlib import Path

import numpy as np
from common import Report, Row, unchecked
from ventricle import curves, physics, picture, wall

import elastodyn as ed

_SLOW_STEP = 1e-3
# Without a barrier, step 0 B crushes the cells at the apex and crawls.
_BARRIERS = {"0B": 1.0}


def beat(problem: ed.Problem, folder: Path, end: float, tolerance: float) -> tuple[ed.Results, float]:
    """A run, and the processor time that it took over all its restarts."""
    started, log = time.process_time(), folder.with_name(f"{folder.name}.seconds")
    has_begun = (folder / "run.json").exists()
    if not has_begun:
        log.write_text("")
    elif (earlier := ed.Results(folder)).run["status"] == "completed" and earlier.run["t"] == end:
        return earlier, float(np.loadtxt(log).sum())
    try:
        simulation = unchecked(problem, end=end, tolerance=tolerance, probes=physics.POINTS)
        results = ed.record(simulation, folder, checkpoint_every=50, restart=has_begun)
    finally:
        with open(log, "a") as file:
            print(time.process_time() - started, file=file)
    return results, float(np.loadtxt(log).sum())


def figures(results: ed.Results, tightest: ed.Results, band: curves.Band | None) -> Row:
    history = results.history
    values = curves.sampled(history)
    row = {
        "cells": results.run["cells"],
        "steps": results.run["steps"],
        "min_j": float(history["min_j"].min()),
        "imbalance": float(
            abs(history["energy"] + history["dissipation"] - history["work"]).max() / history["work"].max()
        ),
        "largest_mm": 1e3 * float(abs(values).max()),
        "from_tightest_mm": 1e3 * float(abs(values - curves.sampled(tightest.history)).max()),
    }
    if band is not None:
        row["from_median_mm"] = 1e3 * float(abs(values - band.median[: len(values)]).max())
        row["outside_band_mm"] = 1e3 * float(band.outside(values).max())
    return row


def slow_steps(code: str, domain: ed.Domain, pointwise: float, count: int) -> Row:
    """The first steps of a slow code in step 1 of the benchmark. The first one only sets up."""
    marks = []
    if code == "pulse":
        from ventricle import peer

        for iterations in islice(peer.steps(domain, "1", _SLOW_STEP), count):
            marks.append((time.process_time(), iterations))
    else:
        problem, solver = physics.problem(domain, "1", pointwise), ed.Solver(newton="assembled")
        end = count * _SLOW_STEP
        simulation = unchecked(problem, end=end, step=_SLOW_STEP, scheme="bdf2", solver=solver)
        simulation.run(lambda now: marks.append((time.process_time(), now.row["iterations"])))
    clock, iterations = np.array(marks[-count:]).T
    return {
        "code": code,
        "seconds_per_iteration": float((clock[-1] - clock[0]) / iterations[1:].sum()),
        "iterations_per_step": float(iterations[1:].mean()),
    }


def run(report: Report, chosen: argparse.Namespace) -> None:
    size = chosen.size or (5 if report.full else 40)
    end = chosen.end or (physics.BEAT if report.full else 0.2)
    cases = chosen.cases or (list(physics.CASES) if report.full else ["1"])
    bands = {case: curves.read_band(chosen.curves, case) for case in cases if chosen.curves}
    if not (mesh := chosen.mesh):
        wall.write_mesh(mesh := report.folder / f"{size:g}mm.msh", 1e-3 * size)
    domain = ed.read_mesh(mesh)

    rows, best = [], {}
    for case in cases:
        barrier = _BARRIERS.get(case, 0.0) if chosen.barrier is None else chosen.barrier
        problem = physics.problem(domain, case, chosen.pointwise, barrier)
        name = f"{mesh.stem}-{case}-{chosen.pointwise:g}-{barrier:g}"
        for tolerance in sorted(chosen.tolerances):
            results, seconds = beat(problem, report.folder / f"{name}-{tolerance:g}", end, tolerance)
            measured = figures(results, best.setdefault(case, results), bands.get(case))
            settings = {"case": case, "barrier": barrier, "tolerance": tolerance}
            rows.append(report.progress({**settings, "seconds": seconds, **measured}))
            report.table("heart", rows)
    report.figure("heart", picture.draw, best, bands)

    slow = []
    for code in chosen.against:
        slow.append(report.progress(slow_steps(code, domain, chosen.pointwise, chosen.slow_steps)))
        report.table("slow_codes", slow)


if __name__ == "__main__":
    chooser = argparse.ArgumentParser(add_help=False)
    chooser.add_argument("--mesh", type=Path)
    chooser.add_argument("--size", type=float)
    chooser.add_argument("--curves", type=Path)
    chooser.add_argument("--cases", nargs="+", choices=physics.CASES)
    chooser.add_argument("--tolerances", type=float, nargs="+", default=[1e-3])
    chooser.add_argument("--end", type=float)
    chooser.add_argument("--pointwise", type=float, default=1.0)
    chooser.add_argument("--barrier", type=float)
    chooser.add_argument("--against", nargs="+", choices=["mumps", "pulse"], default=[])
    chooser.add_argument("--slow-steps", type=int, default=4)
    chosen, sys.argv[1:] = chooser.parse_known_args()
    if not 0 <= chosen.pointwise <= 1 or not 0 <= (chosen.end or 0) <= physics.BEAT:
        chooser.error("--pointwise and --end must be between 0 and 1")
    if not 2 <= chosen.slow_steps <= 1000:
        chooser.error("--slow-steps must be from 2 to 1000")
    run(Report(__file__, __doc__), chosen)
