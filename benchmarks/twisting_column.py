"""The twisting column with FEBDF2: snapshots, and the motion of a top corner for three Poisson's ratios."""

from itertools import product

import numpy as np
from common import LINE_STYLES, Report, Row, legend_below, on_grid, panels, pick, thinned, unchecked
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from paper_problems import CONSTRAINTS, POISSONS, column

import elastodyn as ed

# The paper's three times, and an early one.
TIMES = (0.0, 0.004, 0.02, 0.04)
CORNER = ("corner_ux", "corner_uy", "corner_uz")

Snapshot = tuple[Row, np.ndarray, np.ndarray]


def run(cells: int, poisson: float, constraint: str) -> tuple[list[Row], list[Snapshot]]:
    """The corner's path, and at each of the times a row of figures, the nodes' positions and their speeds."""
    step, labels, snapshots = 1.6e-4 / cells, {"constraint": constraint, "poisson": poisson}, []
    shape = (2 * cells + 1, 2 * cells + 1, 12 * cells + 1)

    def snap(now: ed.Simulation) -> None:
        if min(abs(now.t - t) for t in TIMES) < step / 2:
            (nodes, u), (_, v) = on_grid(now.displacement, shape), on_grid(now.velocity, shape)
            row = labels | {name: now.row[name] for name in ("t", *CORNER, "energy", "volume", "min_j")}
            snapshots.append((row, nodes + u, np.linalg.norm(v, axis=-1)))

    options = {"constraint": constraint, "probes": {"corner": (1, 1, 12)}, "solver": ed.Solver(rtol=1e-8)}
    history = unchecked(column(cells, poisson), end=TIMES[-1], step=step, **options).run(snap)
    return thinned(labels, {name: history[name] for name in ("t", *CORNER)}), snapshots


def surface(grid: np.ndarray) -> np.ndarray:
    """The values at the four corners of each quadrilateral on a grid's six faces."""
    faces = [grid.take(end, axis) for axis, end in product(range(3), (0, -1))]
    quads = [np.stack([f[:-1, :-1], f[1:, :-1], f[1:, 1:], f[:-1, 1:]], axis=2) for f in faces]
    return np.concatenate([q.reshape(-1, *q.shape[2:]) for q in quads])


def draw_snapshots(snapshots: list[Snapshot]) -> Figure:
    figure, axes = panels(1, len(snapshots), (12, 4.2), subplot_kw={"projection": "3d"})
    colors = ScalarMappable(Normalize(0, max(speed.max() for *_, speed in snapshots)), colormaps["viridis"])
    for ax, (row, positions, speed) in zip(axes.flat, snapshots, strict=True):
        shades = colors.to_rgba(surface(speed).mean(axis=1))
        skin = Poly3DCollection(surface(positions), facecolors=shades, edgecolors="k", lw=0.1, clip_on=False)
        ax.add_collection3d(skin)
        ax.text(0, 0, -1, f'"{row["constraint"]}"\nt = {row["t"]:g}', ha="center", va="top")
        ax.set(xlim=(-2, 2), ylim=(-2, 2), zlim=(-2, 13))
        ax.set_box_aspect((4, 4, 15), zoom=2.8)
        ax.view_init(elev=12)
        ax.set_axis_off()
    figure.colorbar(colors, ax=axes, label="speed", shrink=0.8)
    return figure


def draw_paths(paths: list[Row]) -> Figure:
    figure, axes = panels(2, 1, (10, 5), sharex=True)
    for ax, name in zip(axes.flat, ("corner_ux", "corner_uz"), strict=True):
        for (color, poisson), constraint in product(enumerate(POISSONS), CONSTRAINTS):
            t, u = (pick(paths, key, poisson=poisson, constraint=constraint) for key in ("t", name))
            ax.plot(t, u, f"C{color}{LINE_STYLES[constraint]}", lw=1, label=f'ν = {poisson}, "{constraint}"')
        ax.set(xlabel="t", ylabel=f"$u_{name[-1]}$ at (1, 1, 12)")
        ax.label_outer()
    legend_below(figure, axes[0, 0], 3)
    return figure


def main() -> None:
    report = Report(__file__, __doc__)
    paths, snapshots = [], []
    for constraint, poisson in product(CONSTRAINTS, POISSONS):
        path, more = run(4 if report.full else 2, poisson, constraint)
        report.progress(more[-1][0])
        paths += path
        snapshots += more
    report.table("corner", paths)
    report.table("snapshots", [row for row, *_ in snapshots])
    report.figure("column_corner", draw_paths, paths)
    report.figure("column_snapshots", draw_snapshots, [s for s in snapshots if s[0]["poisson"] == 0.5])


if __name__ == "__main__":
    main()
