"""What a step costs: against the assembled path, with size, with ranks and under step control."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from common import Report, Row

import elastodyn as ed
from elastodyn.simulation import loop_of
from speed.jobs import Job, column, cube, membrane, race, run, square, tetrahedral_column


def figure(measure: str, value: float, target: str, detail: str) -> Row:
    return {"measure": measure, "value": value, "target": target, "detail": detail}


def meshes(report: Report) -> dict[str, Job]:
    if not report.full:
        return {"hexahedra": column(2, 12), "quadrilaterals": square(8, 12)}
    return {
        "hexahedra": column(16, 30),
        "tetrahedra": tetrahedral_column(0.163, 30, report.folder),
        "quadrilaterals": square(256, 30),
        "skewed quadrilaterals": membrane(256, 30),
        "the paper's column": column(4, 200),
    }


def against_assembled(report: Report) -> Iterator[Row]:
    for name, job in meshes(report).items():
        fused, assembled = race([job, job.but({"solver.kernels": "assembled"})], 2 if report.full else 1)
        gap = (
            abs(fused.history["tip_uy"] - assembled.history["tip_uy"]).max()
            / abs(fused.history["tip_uy"]).max()
        )
        yield figure(
            f"speed-up over assembled, {name}",
            assembled.pace / fused.pace,
            "> 7" if name == "hexahedra" else "> 4",
            f"{fused.run['cells']} cells; {fused.pace:.2f} against {assembled.pace:.2f} us a cell; "
            f"{fused.iterations:.1f} iterations; tips differ by {gap:.0e}",
        )


def two_ranks(report: Report) -> Iterator[Row]:
    """Medians over rounds of back-to-back runs, since the machine's own speed drifts.

    Waves are timed by their steps, and the others by the whole process.
    """
    jobs = {"waves": column(16, 40) if report.full else column(2, 12)}
    if report.full:
        jobs |= {
            "statics": cube(16, 0.2, report.folder),
            "contact": cube(16, 0.1, report.folder, by_ball=True),
        }
    for name, job in jobs.items():
        speed_ups, limits = [], []
        for _ in range(3 if report.full else 1):
            outcomes = [run(job), run(replace(job, ranks=2))]
            with ThreadPoolExecutor(2) as pool:
                outcomes += pool.map(run, [job, job] if name == "waves" else [])
            one, two, *together = (x.pace if name == "waves" else x.wall_seconds for x in outcomes)
            speed_ups.append(one / two)
            limits += [2 * one / max(together)] if together else []
        for measure, ratios, target in (
            (f"two ranks against one, {name}", speed_ups, "> 1.7"),
            ("two separate runs at once against one", limits, ""),
        ):
            if ratios:
                spread = f"from {min(ratios):.2f} to {max(ratios):.2f}"
                yield figure(measure, float(np.median(ratios)), target, spread)


def size(report: Report) -> Iterator[Row]:
    small, large = race(
        [column(n, 40) for n in ((8, 32) if report.full else (2, 4))], 2 if report.full else 1
    )
    detail = f"{small.pace:.2f} to {large.pace:.2f} us; "
    detail += f"{small.iterations:.1f} to {large.iterations:.1f} iterations"
    yield figure("growth of the cost per cell", large.pace / small.pace, "< 1.5", detail)
    unknowns = large.run["unknowns"]
    detail = f"{large.peak_bytes / 1e9:.2f} GB for {unknowns} unknowns"
    yield figure("peak bytes per unknown", large.peak_bytes / unknowns, "< 600", detail)


def step_control(report: Report) -> Iterator[Row]:
    """The runs take turns of ten steps, so that all see the same machine."""
    changes = {}, {"time.step": "auto"}, {"time.step": "auto", "time.scheme": "auto"}
    for n, steps in ((4, 1000), (16, 150)) if report.full else ((2, 20),):
        job = column(n, 2 * steps)
        loops = [loop_of(ed.load_case(job.case, job.overrides | change).simulation()) for change in changes]
        seconds = np.zeros((steps // 10, len(loops)))
        for turn, index in np.ndindex(seconds.shape):
            started = perf_counter()
            for _ in range(10):
                loops[index].step()
            seconds[turn, index] = perf_counter() - started
        fixed, stable, auto = seconds[1:].sum(axis=0)
        cells, detail = f"{n}x{n}x{6 * n}", f"{steps} steps"
        yield figure(f"overhead of step = auto, {cells}", stable / fixed - 1, "< 0.15", detail)
        yield figure(f"further overhead of scheme = auto, {cells}", auto / stable - 1, "< 0.05", detail)


def tolerance(report: Report) -> Iterator[Row]:
    """The errors that the default tolerance, the step and the mesh leave in the column's tip."""
    n = 8 if report.full else 2
    jobs = {
        "default": column(n, 25 * n),
        "tolerance": column(n, 25 * n).but({"solver.rtol": 1e-13}),
        "step": replace(column(n, 50 * n), step=8e-5 / n),
        "mesh": column(2 * n, 50 * n),
    }
    histories = {name: run(job).history for name, job in jobs.items()}
    tips = {name: np.array([h[f"tip_u{axis}"][-1] for axis in "xyz"]) for name, h in histories.items()}
    for name, other in (("tolerance", "default"), ("step", "default"), ("mesh", "step")):
        change = np.linalg.norm(tips[name] - tips[other]) / np.linalg.norm(tips[other])
        yield figure(f"relative change of the tip on refining the {name}", change, "", f"{n}x{n}x{6 * n}")


def start_up(report: Report) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        for name in ("cold", "warm") if report.full else ("warm",):
            seconds = run(column(4, 1), {"ELASTODYN_CACHE": cache} if report.full else {}).wall_seconds
            yield figure(
                f"seconds to run one step, {name} cache", seconds, "", "the paper's column, whole process"
            )


def phases(report: Report) -> Iterator[Row]:
    """The share of each phase in a step. It reaches inside the package to time them."""
    for name, job in meshes(report).items():
        for kernels in ("fused", "assembled") if name == "hexahedra" else ("fused",):
            shares = _shares(job.but({"solver.kernels": kernels}))
            for phase, share in shares.items():
                yield figure(f"share of {phase}, {kernels} {name}", share, "", "")


def _shares(job: Job) -> dict[str, float]:
    simulation = ed.load_case(job.case, job.overrides).simulation()
    loop = loop_of(simulation)
    seconds: Counter[str] = Counter()
    active = ["vectors and the rest"]

    def time_as(phase: str, owner: object, method: str) -> None:
        inner: Callable[..., Any] = getattr(owner, method)

        def timed(*arguments: Any, **options: Any) -> Any:
            active.append(phase)
            started = perf_counter()
            result = inner(*arguments, **options)
            spent = perf_counter() - started
            seconds[active.pop()] += spent
            seconds[active[-1]] -= spent
            return result

        setattr(owner, method, timed)

    time_as("forces and coupling", loop.system.operators, "linearise")
    for method in ("gradient", "divergence", "schur"):
        time_as("G and D products", loop.system.operators, method)
    time_as("multigrid and Krylov", loop.body.schur, "solve")
    time_as("history", loop.diagnostics, "row")
    simulation.run(lambda simulation: seconds.clear() if simulation.row["step"] == 5 else None)
    total = simulation.summary["seconds_per_step"] * (job.steps - 5)
    seconds[active[0]] += total
    return {phase: spent / total for phase, spent in seconds.items()}
