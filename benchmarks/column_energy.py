"""The twisting column's energy: for several steps to t = 0.04, and for one small step to t = 0.4.

FEBDF2 repeats the long run with the barrier energy, which the paper does not have.
"""

from itertools import product
from typing import Any

from common import (
    LINE_STYLES,
    Report,
    Row,
    distinct,
    legend_below,
    panels,
    pick,
    survives,
    thinned,
    unchecked,
)
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from paper_problems import CONSTRAINTS, SCHEMES, column, column_shear_step


def measure(
    report: Report, name: str, cells: int, end: float, steps: list[float], barrier: float = 0.0
) -> list[Row]:
    problem, outcomes, curves = column(cells, barrier=barrier), [], []
    for scheme, constraint, step in product(["febdf2"] if barrier else SCHEMES, CONSTRAINTS, steps):
        simulation = unchecked(problem, end=end, step=step, scheme=scheme, constraint=constraint)
        finished = survives(simulation)
        history = simulation.history
        energy = history["energy"] / history["energy"][0]
        labels = {"scheme": scheme, "constraint": constraint, "step": step}
        outcome = {
            "cfl": step / column_shear_step(cells),
            "finished": finished,
            "reached": simulation.t,
            "last_energy": energy[-1],
            "peak_energy": energy.max(),
            "min_j": history["min_j"].min(),
            "volume_error": abs(history["volume"] / history["volume"][0] - 1).max(),
        }
        outcomes.append(report.progress(labels | outcome))
        curve = {"t": history["t"], "energy": energy, "min_j": history["min_j"]}
        curves += thinned(labels | {"finished": finished}, curve)
    report.table(f"{name}_outcomes", outcomes)
    report.table(f"{name}_energy", curves)
    return curves


def plot_run(ax: Axes, curves: list[Row], quantity: str, where: Row, **style: Any) -> None:
    """One run's curve, which ends in a cross if the run failed."""
    t, values, finished = (pick(curves, name, **where) for name in ("t", quantity, "finished"))
    (line,) = ax.plot(t, values, lw=1, **style)
    if not finished[-1]:
        ax.plot(t[-1], values[-1], "x", color=line.get_color())


def draw_short(curves: list[Row]) -> Figure:
    figure, axes = panels(2, 2, (10, 6), sharex=True, sharey=True)
    for ax, (constraint, scheme) in zip(axes.flat, product(CONSTRAINTS, SCHEMES), strict=True):
        for step in distinct(curves, "step"):
            where = {"scheme": scheme, "constraint": constraint, "step": step}
            plot_run(ax, curves, "energy", where, label=f"Δt = {step:g}")
        ax.set(title=f'{scheme.upper()}, "{constraint}"', xlabel="t", ylabel="E / E(0)", ylim=(0.96, 1.06))
        ax.label_outer()
    legend_below(figure, axes[0, 0], 6)
    return figure


def draw_long(curves: list[Row], with_barrier: list[Row]) -> Figure:
    figure, axes = panels(2, 1, (10, 5.5), sharex=True)
    groups = [
        (curves, "msbdf2", "MSBDF2"),
        (curves, "febdf2", "FEBDF2"),
        (with_barrier, "febdf2", "with barrier"),
    ]
    for ax, quantity in zip(axes.flat, ("energy", "min_j"), strict=True):
        for (color, (rows, scheme, title)), constraint in product(enumerate(groups), CONSTRAINTS):
            style = {"color": f"C{color}", "ls": LINE_STYLES[constraint], "label": f'{title}, "{constraint}"'}
            plot_run(ax, rows, quantity, {"scheme": scheme, "constraint": constraint}, **style)
    axes[0, 0].set(ylabel="E / E(0)", ylim=(0.95, 1.15), title=f"Δt = {curves[0]['step']:g}")
    axes[1, 0].set(ylabel="least J", xlabel="t", ylim=(0, 1))
    legend_below(figure, axes[0, 0], 3)
    return figure


def main() -> None:
    report = Report(__file__, __doc__)
    if report.full:
        short = measure(report, "short", 4, 0.04, [6.5e-5, 5e-5, 4e-5, 2e-5, 1e-5, 5e-6])
    else:
        short = measure(report, "short", 2, 0.01, [1.6e-4, 8e-5, 4e-5])
    report.figure("column_short_energy", draw_short, short)
    setting = (4, 0.4, [5e-6]) if report.full else (2, 0.02, [2e-5])
    long, with_barrier = measure(report, "long", *setting), measure(report, "barrier", *setting, barrier=5.0)
    report.figure("column_long_energy", draw_long, long, with_barrier)


if __name__ == "__main__":
    main()
