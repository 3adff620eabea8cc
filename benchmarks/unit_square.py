"""Convergence in time on the unit square: differences between solutions as the step is halved."""

import warnings
from itertools import product

from common import LINE_STYLES, NORMS, Report, Row, distinct, legend_below, panels, pick, unchecked
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from paper_problems import CONSTRAINTS, POISSONS, SCHEMES, SQUARE_LOADS, square, square_domain

import elastodyn as ed

END = 0.1
FIELDS = ("displacement", "velocity", "pressure")

# Each case is (variant, load, ν). "lagged" does not extrapolate the cofactor, and "projected" starts
# from a velocity that keeps the volume.
FULL = [
    *product(["plain"], SQUARE_LOADS, POISSONS),
    *product(["lagged"], SQUARE_LOADS, [0.5]),
    ("projected", "initial-velocity", 0.5),
]
QUICK = [
    *product(["plain"], SQUARE_LOADS, [0.5]),
    ("plain", "body-force", 0.4),
    ("lagged", "initial-velocity", 0.5),
    FULL[-1],
]


def study(domain: ed.Domain, case: Row, counts: list[int]) -> tuple[list[Row], list[Row]]:
    """The differences and their rates. Each difference is listed under the larger of its two steps."""
    problem = square(domain, case["load"], case["poisson"], project=case["variant"] == "projected")
    runs = [
        unchecked(
            problem,
            end=END,
            step=END / count,
            scheme=case["scheme"],
            constraint=case["constraint"],
            extrapolate_cofactor=case["variant"] != "lagged",
            solver=ed.Solver(rtol=1e-12),
        )
        for count in counts
    ]
    for run in runs:
        run.run()
    steps, differences, rates = [END / count for count in counts[:-1]], [], []
    for field in FIELDS:
        for norm, values in ed.self_convergence([getattr(run, field) for run in runs]).items():
            labels = case | {"field": field, "norm": norm}
            differences += [
                labels | {"step": dt, "difference": d} for dt, d in zip(steps, values, strict=True)
            ]
            finest = ed.convergence_rate(steps[-2:], values[-2:])
            rates.append(labels | {"rate": ed.convergence_rate(steps, values), "finest_rate": finest})
    return differences, rates


def plot_case(ax: Axes, rows: list[Row], **case: object) -> None:
    for (color, field), constraint in product(enumerate(FIELDS), CONSTRAINTS):
        for norm in NORMS:
            where = {**case, "field": field, "constraint": constraint, "norm": norm}
            style = {"label": f'{field}, "{constraint}"'} if norm == "L2" else {"lw": 0.4, "alpha": 0.6}
            steps, values = pick(rows, "step", **where), pick(rows, "difference", **where)
            ax.loglog(steps, values, f"C{color}{LINE_STYLES[constraint]}", **style)
    lowest = pick(rows, "difference", step=steps[0], **case).min() / 3
    for order, dashes in ((1, "k-."), (2, "k:")):
        ax.loglog(steps, lowest * (steps / steps[0]) ** order, dashes, lw=0.8, label=f"order {order}")
    ax.set(title=f"{case['load']}, ν = {case['poisson']}", xlabel="Δt")
    ax.set_xticks(steps[::2], [f"{step:g}" for step in steps[::2]])
    ax.minorticks_off()


def draw_scheme(rows: list[Row], scheme: str) -> Figure:
    poissons = sorted(distinct(rows, "poisson", variant="plain"))
    figure, axes = panels(len(SQUARE_LOADS), len(poissons), (10, 9), sharex=True, sharey="row")
    for ax, (load, poisson) in zip(axes.flat, product(SQUARE_LOADS, poissons), strict=True):
        if poisson in distinct(rows, "poisson", variant="plain", load=load):
            plot_case(ax, rows, variant="plain", load=load, poisson=poisson, scheme=scheme)
            ax.label_outer()
        else:
            ax.set_axis_off()
    figure.suptitle(f"{scheme.upper()}: differences in L2 (thick), L1 and L∞ (thin)")
    legend_below(figure, axes[0, 0], 4)
    return figure


def draw_lagged(rows: list[Row]) -> Figure:
    loads = distinct(rows, "load", variant="lagged")
    figure, axes = panels(1, len(loads), (10, 4))
    for ax, load in zip(axes.flat, loads, strict=True):
        plot_case(ax, rows, variant="lagged", load=load, poisson=0.5, scheme="febdf2")
    figure.suptitle("FEBDF2 with the cofactor not extrapolated")
    legend_below(figure, axes[0, 0], 4)
    return figure


def main() -> None:
    report = Report(__file__, __doc__)
    # MSBDF2 has no stable step, but these runs are too short for its slow growth to show.
    warnings.simplefilter("ignore", ed.StabilityWarning)
    domain = square_domain(8 if report.full else 2)
    counts = [50, 100, 200, 400, 800, 1600] if report.full else [40, 80, 160]
    differences, rates = [], []
    for (variant, load, nu), scheme, form in product(FULL if report.full else QUICK, SCHEMES, CONSTRAINTS):
        case = {"variant": variant, "load": load, "poisson": nu, "scheme": scheme, "constraint": form}
        more_differences, more_rates = study(domain, case, counts)
        differences += more_differences
        rates += more_rates
        report.progress(case | {row["field"]: row["rate"] for row in more_rates if row["norm"] == "L2"})
    report.table("differences", differences)
    report.table("rates", rates)
    for scheme in SCHEMES:
        report.figure(f"square_{scheme}", draw_scheme, differences, scheme)
    report.figure("square_lagged", draw_lagged, differences)


if __name__ == "__main__":
    main()
