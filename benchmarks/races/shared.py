"""What both races need: structured meshes, and a run of elastodyn on one."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from calculix import mesh_cards
from speed.jobs import Job, run


class Mesh(NamedTuple):
    points: np.ndarray
    cells: np.ndarray


class Finish(NamedTuple):
    """The force on the whole part at full stroke, which is NaN if the run failed, and the process's time."""

    force: float
    seconds: float


def lattice(counts: Sequence[int], nodes: np.ndarray) -> np.ndarray:
    """Coordinates in the unit square or cube, by axis, cell and node. A cell's `nodes` go from 0 to 2."""
    origins = np.array(list(np.ndindex(*counts)))
    return np.moveaxis((origins[:, None] + nodes / 2) / counts, -1, 0)


def merged(coordinates: np.ndarray) -> Mesh:
    """From coordinates by axis, cell and node."""
    rows = coordinates.reshape(len(coordinates), -1).T.round(9) + 0.0
    points, numbers = np.unique(rows, axis=0, return_inverse=True)
    return Mesh(points, numbers.reshape(coordinates.shape[1:]))


def run_case(case: str, mesh: Mesh, kind: str, column: str) -> Finish:
    """`elastodyn run` on the text of a case, with its own load steps. Like the peers, it writes no fields."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh.inp").write_text("\n".join(mesh_cards(*mesh, kind, "BODY")) + "\n")
        (path := Path(folder, "case.toml")).write_text(case)
        settings = {"mesh.file": f"{folder}/mesh.inp", "time.scheme": "static", "time.step": "auto"}
        outcome = run(Job(str(path), 1, 1, settings), {"OMP_NUM_THREADS": "1"})
    return Finish(abs(float(outcome.history[column][-1])), outcome.wall_seconds)
