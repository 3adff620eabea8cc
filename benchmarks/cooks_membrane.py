"""Cook's membrane: the volume error of two volumetric laws, and the tip's velocity as ν → 0.5."""

from itertools import product

import numpy as np
from common import (
    LINE_STYLES,
    NORMS,
    Report,
    Row,
    distinct,
    legend_below,
    on_grid,
    panels,
    pick,
    thinned,
    unchecked,
)
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from paper_problems import CONSTRAINTS, COOK_END, COOK_TIP, LAWS, cook, volume_error

import elastodyn as ed

POISSONS = (0.5, 0.499, 0.49, 0.4)

Map = tuple[np.ndarray, np.ndarray]


def error_map(simulation: ed.Simulation, cells: int) -> Map:
    """The deformed corners of the cells, and the largest |J − 1| in each."""
    nodes, u = on_grid(simulation.displacement, (2 * cells + 1,) * 2)
    _, maxima = on_grid(ed.cell_maxima(volume_error(simulation)), (cells, cells))
    return (nodes + u)[::2, ::2], maxima[..., 0]


def refine(report: Report, meshes: list[int]) -> None:
    """Each level halves the cells and quarters the step."""
    rows, rates, maps = [], [], {}
    for constraint, law in product(CONSTRAINTS, LAWS):
        labels = {"constraint": constraint, "law": law}
        for cells in meshes:
            step = 0.6 / cells**2
            simulation = unchecked(cook(cells, law=law), end=COOK_END, step=step, constraint=constraint)
            volume = simulation.run()["volume"]
            errors = ed.norms(volume_error(simulation)) | {"volume_change": volume[-1] / volume[0] - 1}
            rows.append(report.progress(labels | {"cells": cells, "step": step} | errors))
        maps[constraint, law] = error_map(simulation, meshes[-1])
        sizes = 1 / np.array(meshes)
        rates.append(
            labels | {norm: ed.convergence_rate(sizes, pick(rows, norm, **labels)) for norm in NORMS}
        )
    report.table("volume_error", rows)
    report.table("rates", rates)
    per_cell = [
        {"constraint": constraint, "law": law, "i": i, "j": j, "error": error}
        for (constraint, law), (_, maxima) in maps.items()
        for (i, j), error in np.ndenumerate(maxima)
    ]
    report.table("cell_error", per_cell)
    report.figure("cook_volume_error", draw_errors, rows)
    report.figure("cook_map", draw_maps, maps)


def approach(report: Report, cells: int) -> None:
    curves, gaps = [], []
    for constraint in CONSTRAINTS:
        velocity = {}
        for poisson in POISSONS:
            options = {"step": 0.15 / cells, "constraint": constraint, "probes": {"tip": COOK_TIP}}
            history = unchecked(cook(cells, poisson), end=COOK_END, **options).run()
            labels, velocity[poisson] = {"constraint": constraint, "poisson": poisson}, history["tip_vy"]
            curves += thinned(labels, {name: history[name] for name in ("t", "tip_vx", "tip_vy")})
            gap = np.linalg.norm(velocity[poisson] - velocity[0.5]) / np.linalg.norm(velocity[0.5])
            gaps.append(report.progress(labels | {"relative_gap": gap}))
    report.table("tip_velocity", curves)
    report.table("tip_gap", gaps)
    report.figure("cook_tip_velocity", draw_velocity, curves)


def draw_errors(rows: list[Row]) -> Figure:
    figure, axes = panels(1, 3, (10, 3.6))
    cells = np.array(distinct(rows, "cells"))
    for ax, norm in zip(axes.flat, NORMS, strict=True):
        for (color, law), (constraint, marker) in product(
            enumerate(LAWS), zip(CONSTRAINTS, "ox", strict=True)
        ):
            errors, style = pick(rows, norm, law=law, constraint=constraint), LINE_STYLES[constraint]
            ax.loglog(cells, errors, f"C{color}{marker}{style}", mfc="none", label=f'{law}, "{constraint}"')
        ax.loglog(cells, rows[0][norm] * cells[0] / cells, "k:", label="order 1")
        ax.set(title=f"‖J − 1‖ in {norm}", xlabel="cells along a side")
        ax.set_xticks(cells, map(str, cells))
        ax.set_xticks([], minor=True)
    legend_below(figure, axes[0, 0], 5)
    return figure


def draw_maps(maps: dict[tuple[str, str], Map]) -> Figure:
    figure, axes = panels(1, len(maps), (10, 4), sharey=True)
    largest = max(maxima.max() for _, maxima in maps.values())
    for ax, ((constraint, law), (corners, maxima)) in zip(axes.flat, maps.items(), strict=True):
        image = ax.pcolormesh(corners[..., 0], corners[..., 1], maxima, norm=LogNorm(largest / 1e4, largest))
        ax.set(title=f'{law}, "{constraint}"', aspect="equal")
    figure.colorbar(image, ax=axes, label="largest |J − 1| in the cell", shrink=0.8)
    return figure


def draw_velocity(curves: list[Row]) -> Figure:
    figure, axes = panels(2, 1, (10, 5), sharex=True)
    for ax, constraint in zip(axes.flat, CONSTRAINTS, strict=True):
        for poisson in reversed(POISSONS):
            t, v = (pick(curves, name, constraint=constraint, poisson=poisson) for name in ("t", "tip_vy"))
            ax.plot(t, v, lw=1, label=f"ν = {poisson}")
        ax.set(title=f'"{constraint}"', xlabel="t", ylabel="$v_y$ at the tip")
        ax.label_outer()
    legend_below(figure, axes[0, 0], 4)
    return figure


def main() -> None:
    report = Report(__file__, __doc__)
    refine(report, [4, 8, 16, 32] if report.full else [3, 6])
    approach(report, 16 if report.full else 2)


if __name__ == "__main__":
    main()
