"""The curves within the teams' bands, beside a section of the wall."""

from typing import Any

import numpy as np
from common import legend_below
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import elastodyn as ed
from ventricle.curves import COLUMNS, TIMES, Band
from ventricle.physics import POINTS

_COLOURS = {"0A": "tab:blue", "0B": "tab:green", "1": "tab:red"}


def draw(runs: dict[str, ed.Results], bands: dict[str, Band]) -> Figure:
    figure = Figure(figsize=(13, 6), layout="constrained")
    panels = figure.subplot_mosaic(
        [[*COLUMNS[:3], "wall"], [*COLUMNS[3:], "wall"]], width_ratios=[1, 1, 1, 1.1]
    )
    for index, name in enumerate(COLUMNS):
        axes = panels[name]
        axes.set(title=name.replace("_", ", "), xlabel="t (s)", ylabel="mm")
        for case, results in runs.items():
            axes.plot(
                results.history["t"],
                1e3 * results.history[name],
                c=_COLOURS[case],
                lw=1,
                label=f"step {case}",
            )
        for case, band in bands.items():
            edges = (1e3 * edge[:, index] for edge in (band.least, band.greatest))
            axes.fill_between(
                TIMES, *edges, color=_COLOURS[case], alpha=0.2, lw=0, label=f"the teams, {case}"
            )
    case = max(runs)
    _section(panels["wall"], runs[case], case)
    legend_below(figure, panels[COLUMNS[0]], 6)
    return figure


def _section(axes: Any, results: ed.Results, case: str) -> None:
    """The plane z = 0 at rest, and in the frame in which the first point has moved furthest."""
    history = results.history
    index = int(abs(np.interp(results.times, history["t"], history[COLUMNS[0]])).argmax())
    frame = results.frame(index)
    rest, moved = (
        body.slice("z", origin=(0, 0, 1e-6)).triangulate()
        for body in (frame, frame.warp_by_vector("displacement"))
    )
    corners = [1e3 * cut.points[cut.regular_faces][..., 1::-1] for cut in (rest, moved)]
    axes.add_collection(PolyCollection(corners[0], color="0.85", lw=0.3))
    wall = PolyCollection(
        corners[1], array=moved["J"][moved.regular_faces].mean(axis=1), edgecolors="face", lw=0.3
    )
    axes.figure.colorbar(axes.add_collection(wall), ax=axes, label="J", shrink=0.6)
    for name, (x, y, _) in POINTS.items():
        axes.plot(1e3 * y, 1e3 * x, "k.")
        axes.annotate(name, (1e3 * y, 1e3 * x), (9, -3), textcoords="offset points")
    axes.autoscale()
    axes.margins(x=0.12)
    axes.set(
        aspect="equal",
        xlabel="y (mm)",
        ylabel="x (mm)",
        title=f"step {case} at t = {results.times[index]:.2f} s",
    )
