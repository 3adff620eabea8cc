"""Time to an equal error in the column's displacement, against the implicit and explicit schemes."""

import warnings
from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from common import Report, Row, distinct, panels, pick, unchecked
from matplotlib.figure import Figure

import elastodyn as ed
from speed.step_cost import figure

END = 0.002
JACOBIAN_FREE, FACTORISED = "generalized-α, Jacobian-free", "generalized-α, MUMPS"


def against_other_schemes(report: Report) -> Iterator[Row]:
    n = 8 if report.full else 1
    free = ed.Solver(newton="jacobian-free")
    shear_limited = [{}, {"step": 8e-5 / n}, {"step": 4e-5 / n}]
    long_steps = [{"step": END / count} for count in (20, 40, 80, 160)]
    contests = {
        0.5: {
            "FEBDF2": shear_limited,
            "Kadapa": [{"scheme": "kadapa", **options} for options in shear_limited],
            JACOBIAN_FREE: [
                {"scheme": "generalized-alpha", "solver": free, **options} for options in long_steps
            ],
        },
        **{
            poisson: {
                "FEBDF2": shear_limited,
                "explicit": [{"scheme": "explicit"}],
                "explicit, lumped pressure": [{"scheme": "explicit", "lumped_pressure": True}],
            }
            for poisson in (0.4999, 0.49, 0.4)
        },
    }
    rows = []
    for poisson, entrants in contests.items() if report.full else [(0.4999, contests[0.4999])]:
        problem = ed.load_case(
            "twisting-column", {"mesh.cells": [n, n, 6 * n], "material.poisson": poisson}
        ).problem()
        # Only the explicit scheme resolves bulk waves, so it gives the reference wherever it can run.
        finest = (
            {"step": 1e-5 / n}
            if poisson == 0.5
            else {"scheme": "explicit", "safety": 0.3 if poisson > 0.49 else 0.05}
        )
        reference = _solve(problem, **finest)[0]
        for name, runs in entrants.items():
            for options in runs:
                u, steps, seconds = _solve(problem, **options)
                error = ed.norms(u - reference)["L2"] / ed.norms(reference)["L2"]
                row = {"poisson": poisson, "scheme": name, "steps": steps, "seconds": seconds, "error": error}
                rows.append(report.progress(row))
        if JACOBIAN_FREE in entrants:
            # Both Newton solvers give the same states, and whole runs with MUMPS would take hours. So it
            # is timed over a few of the shortest steps, where it needs the fewest iterations.
            direct = {"scheme": "generalized-alpha", "solver": ed.Solver(newton="assembled")}
            _, steps, seconds = _solve(problem, end=3 * END / 160, step=END / 160, **direct)
            for row in [row for row in rows if row["scheme"] == JACOBIAN_FREE]:
                timed = {"scheme": FACTORISED, "seconds": row["steps"] * seconds / steps}
                rows.append(report.progress(row | timed))
    report.table("work_precision", rows)
    report.figure("work_precision", _draw, rows)

    targets = {(0.5, FACTORISED): "> 20", (0.4999, "explicit"): "> 5"}
    for poisson in distinct(rows, "poisson"):
        ours = [pick(rows, key, poisson=poisson, scheme="FEBDF2") for key in ("error", "seconds")]
        for name in distinct(rows, "scheme", poisson=poisson)[1:]:
            theirs = [pick(rows, key, poisson=poisson, scheme=name) for key in ("error", "seconds")]
            # Each side's cheapest run sets one level of error to compare at.
            for level in sorted({ours[0][0], min(theirs[0][0], 0.01)}, reverse=True):
                ratio = seconds_for(level, *theirs) / seconds_for(level, *ours)
                measure = f"time to error {level:.1e} at poisson {poisson}, {name} over FEBDF2"
                yield figure(measure, ratio, targets.get((poisson, name), ""), "")


def seconds_for(level: float, errors: Sequence[float], seconds: Sequence[float]) -> float:
    """The time to reach an error, from runs in order of cost.

    Nothing is cheaper than the first run, which is at the stability limit or the longest step. Between
    runs it is interpolated, and beyond the last one the error is taken to fall at second order.
    """
    if level < errors[-1]:
        return seconds[-1] * (errors[-1] / level) ** 0.5
    return float(np.exp(np.interp(-np.log(level), -np.log(errors), np.log(seconds))))


def _solve(problem: ed.Problem, end: float = END, **options: Any) -> tuple[Any, int, float]:
    """The final displacement, the steps, and the loop's time without the first step's compiling."""
    simulation = unchecked(problem, end=end, frames=0, **{"scheme": "febdf2", **options})
    clock: list[float] = []
    with warnings.catch_warnings(action="ignore", category=ed.StabilityWarning):
        simulation.run(lambda _: clock.append(perf_counter()))
    steps = len(clock) - 1
    return simulation.displacement, steps, (clock[-1] - clock[1]) * steps / (steps - 1)


def _draw(rows: Sequence[Row]) -> Figure:
    values = distinct(rows, "poisson")[:2]
    drawing, axes = panels(1, len(values), (4.8 * len(values), 4), sharey=True)
    for panel, poisson in zip(axes[0], values, strict=True):
        for name in distinct(rows, "scheme", poisson=poisson):
            where = {"poisson": poisson, "scheme": name}
            panel.loglog(pick(rows, "seconds", **where), pick(rows, "error", **where), "o-", label=name)
        panel.set(title=f"ν = {poisson}", xlabel="seconds")
        panel.grid(alpha=0.3)
        panel.legend(fontsize=8)
    axes[0, 0].set_ylabel("relative L2 error in displacement")
    return drawing
