"""The files of a modal analysis: a table, the shapes for ParaView, and a picture."""

import os
from pathlib import Path

import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError, RunError
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.output import files, vtk_files
from elastodyn.output.fields import NodalFields
from elastodyn.plumbing.exchange import gather_rows
from elastodyn.plumbing.parallel import on_root
from elastodyn.state import State

_NAMES = ("modes.csv", "modes.vtu", "modes.png")


def require_room(comm: MPI.Comm, folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which writing would replace a file."""

    def check() -> None:
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder")
        if not overwrite and (taken := [name for name in _NAMES if os.path.lexists(folder / name)]):
            raise InputError(
                f"{folder} already has {', '.join(taken)}. Choose another folder, or replace them with "
                "--overwrite (overwrite=True in Python)"
            )

    on_root(comm, check)


def write_modes(
    model: Model, state: State, shapes: list[Vector], table: np.ndarray, folder: Path, overwrite: bool
) -> list[Path]:
    """Each row of `table` is a mode's frequency and its shares of the mass."""
    require_room(model.comm, folder, overwrite)
    nodal = NodalFields(model)
    comm, first = model.comm, sum(model.comm.allgather(len(nodal.points))[: model.comm.rank])
    points, cells = gather_rows(comm, nodal.points), gather_rows(comm, nodal.cells + np.int64(first))
    fields = {name: gather_rows(comm, values) for name, values in nodal(state).items() if name != "velocity"}
    for number, shape in enumerate(shapes, 1):
        values = gather_rows(comm, nodal.in_space(shape))
        fields[f"mode_{number}"] = values / (np.linalg.norm(values, axis=1).max(initial=0) or 1)
    paths = [folder / name for name in _NAMES]

    def write() -> None:
        from elastodyn.modal.picture import modes_figure

        try:
            folder.mkdir(parents=True, exist_ok=True)
            files.write_text(paths[0], _csv(table))
            with files.replacing(paths[1]) as partial:
                vtk_files.write_piece(partial, nodal.shape, points, cells, fields)
            with files.replacing(paths[2]) as partial:
                modes_figure(paths[1], table[:, 0]).savefig(partial, format="png", dpi=150)
        except OSError as error:
            raise RunError(f"cannot write the modes in {folder}: {error}") from None

    on_root(model.comm, write)
    return paths


def _csv(table: np.ndarray) -> str:
    heading = ["mode", "frequency", *(f"mass_share_{axis}" for axis in "xyz"[: table.shape[1] - 1])]
    rows = [[str(number), *(f"{value:.8g}" for value in row)] for number, row in enumerate(table, 1)]
    return "".join(",".join(row) + "\n" for row in [heading, *rows])
