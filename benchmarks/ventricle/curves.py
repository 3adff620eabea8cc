"""The displacements of the two points: ours, the teams', and how far apart they are. All are in metres."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ventricle.physics import BEAT, POINTS

COLUMNS = [f"{point}_u{axis}" for point in POINTS for axis in "xyz"]
TIMES = np.linspace(0, BEAT, 101)


class Band(NamedTuple):
    """Each has a row for each of `TIMES`, and the six `COLUMNS`."""

    median: np.ndarray
    least: np.ndarray
    greatest: np.ndarray

    def outside(self, values: np.ndarray) -> np.ndarray:
        """How far the first rows of a curve lie outside."""
        rows = slice(len(values))
        return np.maximum(np.maximum(self.least[rows] - values, values - self.greatest[rows]), 0)


def read_band(folder: Path, case: str) -> Band:
    path = folder / f"step{case}.csv"
    table = np.genfromtxt(path, delimiter=",", names=True)
    if table.shape != TIMES.shape or not np.allclose(table["t"], TIMES):
        raise ValueError(f"{path} must have a row every 10 ms, from 0 to 1 s")
    kinds = ("median", "min", "max")
    return Band(*(np.column_stack([table[f"{name}_{kind}"] for name in COLUMNS]) for kind in kinds))


def sampled(history: dict[str, np.ndarray]) -> np.ndarray:
    """The `COLUMNS` at those of `TIMES` that a run has reached."""
    u, v = (np.column_stack([history[name.replace("_u", kind)] for name in COLUMNS]) for kind in ("_u", "_v"))
    return CubicHermiteSpline(history["t"], u, v)(TIMES[history["t"][-1] + 1e-9 >= TIMES])
