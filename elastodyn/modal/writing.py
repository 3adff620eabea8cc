"""The files of a modal analysis: a table, the shapes for ParaView, and a picture."""

from pathlib import Path
from typing import Any

import numpy as np

from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.output.fields import NodalFields
from elastodyn.output.products import csv_text, write_products
from elastodyn.plumbing.exchange import gather_rows
from elastodyn.state import State

NAMES = ("modes.csv", "modes.vtu", "modes.png")


def write_modes(
    model: Model, state: State, shapes: list[Vector], table: np.ndarray, folder: Path, overwrite: bool
) -> list[Path]:
    """Each row of `table` is a mode's frequency and its shares of the mass."""
    nodal, comm = NodalFields(model), model.comm
    fields = {name: gather_rows(comm, values) for name, values in nodal(state).items() if name != "velocity"}
    for number, shape in enumerate(shapes, 1):
        values = gather_rows(comm, nodal.in_space(shape))
        fields[f"mode_{number}"] = values / (np.linalg.norm(values, axis=1).max(initial=0) or 1)

    def figure() -> Any:
        from elastodyn.modal.picture import modes_figure

        return modes_figure(folder / NAMES[1], table[:, 0])

    headings = ["frequency", *(f"mass_share_{axis}" for axis in "xyz"[: model.dim])]
    text = csv_text({"mode": range(1, len(table) + 1), **dict(zip(headings, table.T, strict=True))})
    return write_products(
        comm, folder, dict(zip(NAMES, (text, nodal.writer(fields), figure), strict=True)), overwrite
    )
