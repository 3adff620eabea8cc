"""Linear stability of both schemes, and the largest step that the solver really survives."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import ufl
from common import LINE_STYLES, Report, Row, distinct, legend_below, panels, pick, survives, unchecked
from matplotlib.figure import Figure
from paper_problems import CONSTRAINTS, SCHEMES, column, material, square, square_domain

import elastodyn as ed
from elastodyn import stability

BULK_RATIOS = (0.0, 0.5, 0.75, 1.0, 2.0, 3.0, 5.0)

# Each case is (problem, cells across, ν, E over the paper's E).
QUICK = [("square", 4, 0.5, 1), ("square", 8, 0.5, 1), ("square", 4, 0.4, 1), ("square", 4, 0.5, 100)]
FULL = [
    *[("square", cells, 0.5, 1) for cells in (4, 8, 16, 32)],
    *[("square", 8, poisson, 1) for poisson in (0.3, 0.4, 0.49, 0.4999)],
    *[("square", 8, 0.5, stiffening) for stiffening in (0.01, 100)],
    *[("column", 4, poisson, 1) for poisson in (0.4, 0.5)],
]


def radii() -> list[Row]:
    """The radius depends on Δt and λ only through √λ Δt, so λ = 1 covers every λ."""
    return [
        {"scheme": s, "bulk_ratio": c, "step": dt, "radius": float(stability.spectral_radius(s, dt, 1, c))}
        for s, c, dt in product(SCHEMES, BULK_RATIOS, np.geomspace(0.1, 100, 121).tolist())
    ]


def largest_steps() -> list[Row]:
    return [
        {"shear": shear, "bulk_ratio": c, "step": float(stability.largest_step("febdf2", shear, c * shear))}
        for c, shear in product(BULK_RATIOS, np.geomspace(1, 1e8, 9).tolist())
    ]


def observed_limit(problem: ed.Problem, constraint: str, shear_step: float, full: bool) -> float:
    """Bisect for the step above which a small, rough disturbance gains energy."""
    stable, unstable = shear_step / 4, shear_step
    for _ in range(10 if full else 6):
        step = math.sqrt(stable * unstable)
        simulation = unchecked(problem, end=(400 if full else 80) * step, step=step, constraint=constraint)
        decays = survives(simulation) and simulation.row["kinetic"] < simulation.history["kinetic"][0]
        stable, unstable = (step, unstable) if decays else (stable, step)
    return math.sqrt(stable * unstable)


def limits(case: tuple[str, int, float, float], constraint: str, full: bool) -> Row:
    name, cells, poisson, stiffening = case
    solid = material(name, poisson)
    solid = replace(solid, young=stiffening * solid.young)
    if name == "square":
        problem, spacing = square(square_domain(cells), "initial-velocity", poisson), 0.5 / cells
    else:
        problem, spacing = column(cells), 1 / cells
    problem = replace(problem, material=solid, initial_velocity=_rough, project=True)
    shear_step = spacing / solid.shear_wave_speed
    observed = observed_limit(problem, constraint, shear_step, full)
    return {
        **dict(zip(("problem", "cells", "poisson", "stiffening"), case, strict=True)),
        "constraint": constraint,
        "shear_step": shear_step,
        "predicted": unchecked(problem, end=1).stable_step(),
        "observed": observed,
        "cfl": observed / shear_step,
    }


def _rough(x: Any, t: Any) -> list[Any]:
    return [1e-4 * ufl.sin(997 * (i + 1) * ufl.dot(x, x) + 131 * x[0]) for i in range(len(x))]


def draw_radii(rows: list[Row]) -> Figure:
    figure, axes = panels(2, 2, (10, 6), sharex="row", sharey="row")
    for (whole, close), scheme in zip(axes.T, SCHEMES, strict=True):
        for ratio, ax in product(BULK_RATIOS, (whole, close)):
            step, radius = (pick(rows, name, scheme=scheme, bulk_ratio=ratio) for name in ("step", "radius"))
            ax.semilogx(step, radius, label=f"c = {ratio:g} λ")
        whole.set(title=scheme.upper(), ylim=(0, 3), ylabel="spectral radius")
        close.set(
            xscale="linear",
            xlim=(0, 2),
            ylim=(0.97, 1.03),
            xlabel="√λ Δt",
            ylabel="spectral radius, enlarged",
        )
    for ax in axes.flat:
        ax.axhline(1, color="k", lw=0.5)
    legend_below(figure, axes[0, 0], len(BULK_RATIOS))
    return figure


def draw_limits(theory: list[Row], rows: list[Row]) -> Figure:
    figure, ((modes, scaling, bulk),) = panels(1, 3, (12, 3.8))
    for ratio in BULK_RATIOS[:-1]:
        shear, step = (pick(theory, name, bulk_ratio=ratio) for name in ("shear", "step"))
        modes.loglog(shear, step, lw=1, label=f"c = {ratio:g} λ")
    modes.set(title="FEBDF2, one mode", xlabel="λ", ylabel="largest Δt")
    swept = next(row for row in rows if row["poisson"] < 0.5)
    where = {name: swept[name] for name in ("problem", "cells", "stiffening")}
    poissons = sorted(distinct(rows, "poisson", **where))
    for constraint, marker in zip(CONSTRAINTS, "ox", strict=True):
        x, y = (pick(rows, name, constraint=constraint) for name in ("shear_step", "observed"))
        scaling.loglog(x, y, marker, mfc="none", label=f'observed, "{constraint}"')
        cfl = [pick(rows, "cfl", constraint=constraint, poisson=nu, **where)[0] for nu in poissons]
        bulk.plot(list(map(str, poissons)), cfl, marker + LINE_STYLES[constraint], mfc="none")
    scaling.loglog(pick(rows, "shear_step"), pick(rows, "predicted"), "k.", ms=3, label="linear theory")
    scaling.set(title="The solver, all cases", xlabel="h / $c_μ$", ylabel="largest Δt")
    bulk.set(title="The solver, unit square", xlabel="ν", ylabel="largest Δt $c_μ$ / h", ylim=(0, 0.8))
    modes.legend()
    scaling.legend()
    return figure


def main() -> None:
    report = Report(__file__, __doc__)
    growth, theory = radii(), largest_steps()
    report.table("spectral_radius", growth)
    report.table("largest_step", theory)
    report.figure("spectral_radius", draw_radii, growth)
    cases = product(FULL if report.full else QUICK, CONSTRAINTS)
    rows = [report.progress(limits(case, constraint, report.full)) for case, constraint in cases]
    report.table("observed_limit", rows)
    report.figure("step_limit", draw_limits, theory, rows)


if __name__ == "__main__":
    main()
