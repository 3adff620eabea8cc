"""What the drivers share: their arguments, and writing tables and figures from one rank."""

import argparse
import csv
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import elastodyn as ed

Row = dict[str, Any]

NORMS = ("L1", "L2", "Linf")
LINE_STYLES = {"paper": "-", "predicted": "--"}


class Report:
    """A driver's command line and its output folder. All ranks call it, and the first one writes."""

    def __init__(self, script: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--full", action="store_true", help="the settings of docs/validation.md")
        parser.add_argument(
            "--out", type=Path, default=Path("results", Path(script).stem), help="default: %(default)s"
        )
        arguments = parser.parse_args()
        self.full: bool = arguments.full
        self.folder: Path = arguments.out
        self._writes = MPI.COMM_WORLD.rank == 0
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot write to {self.folder}: {error.strerror}")

    def progress(self, row: Row) -> Row:
        """Print a row, and hand it back."""
        if self._writes:
            cells = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
            print(*cells, flush=True)
        return row

    def table(self, name: str, rows: Sequence[Row]) -> None:
        if self._writes:
            with open(self.folder / f"{name}.csv", "w", newline="") as file:
                writer = csv.DictWriter(file, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows)
            print("wrote", file.name, flush=True)

    def figure(self, name: str, draw: Callable[..., Figure], *data: Any) -> None:
        if self._writes:
            path = self.folder / f"{name}.png"
            draw(*data).savefig(path, dpi=90)
            print("wrote", path, flush=True)


def steps_in_turns(runs: Sequence[ed.Simulation], steps: int) -> np.ndarray:
    """Each run's median time for a step. Taking turns, they meet the same noise."""

    def timed(run: ed.Simulation) -> float:
        start = time.perf_counter()
        run.step()
        return time.perf_counter() - start

    return np.median([[timed(run) for run in runs] for _ in range(steps)][10:], axis=0)


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure and its two-dimensional array of axes. It needs no display."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend_below(figure: Figure, axes: Any, columns: int) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)


def pick(rows: Sequence[Row], column: str, **where: Any) -> np.ndarray:
    """One column of the rows that have the given values."""
    return np.array([row[column] for row in rows if all(row[key] == where[key] for key in where)])


def distinct(rows: Sequence[Row], column: str, **where: Any) -> list[Any]:
    return list(dict.fromkeys(pick(rows, column, **where).tolist()))


def unchecked(problem: ed.Problem, **options: Any) -> ed.Simulation:
    """A simulation whose error is what the driver measures, so that no error stops it."""
    return ed.Simulation(problem, allow_inaccurate=True, **options)


def survives(simulation: ed.Simulation, *observers: Callable[[ed.Simulation], None]) -> bool:
    """Run a simulation that is allowed to blow up, and say whether it reached its end."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ed.StabilityWarning)
        try:
            simulation.run(*observers)
        except ed.RunError:
            return False
    return True


def thinned(labels: Row, columns: dict[str, np.ndarray], count: int = 400) -> list[Row]:
    """At most `count` evenly spaced rows of a history, with its first and last among them."""
    length = len(columns["t"])
    kept = np.unique(np.linspace(0, length - 1, count).round().astype(int))
    return [{**labels, **{name: float(values[i]) for name, values in columns.items()}} for i in kept]


def on_grid(function: Any, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """A Function's nodes and values from all ranks, as arrays over a structured mesh's grid of nodes."""
    space = function.function_space
    owned, comm = space.dofmap.index_map.size_local, space.mesh.comm
    nodes = np.concatenate(comm.allgather(space.tabulate_dof_coordinates()[:owned, : len(shape)]))
    values = np.concatenate(comm.allgather(function.x.array.reshape(-1, space.dofmap.bs)[:owned]))
    order = np.lexsort(nodes.round(6).T[::-1])
    return nodes[order].reshape(*shape, -1), values[order].reshape(*shape, -1)
