"""Fields along straight lines of the undeformed body."""

from collections.abc import Sequence

import numpy as np

from elastodyn.errors import InputError
from elastodyn.loop.catalogue import Catalogue
from elastodyn.loop.probes import ProbedFields, Probes
from elastodyn.loop.requests import Line
from elastodyn.state import State

PLACE = ("t", "s", "x", "y", "z")
"""The first columns of a line's table. s is the distance from its start."""


class LineSampler:
    def __init__(self, catalogue: Catalogue, name: str, line: Line, asked: Sequence[str]) -> None:
        """A line that names no fields has the motion, the pressure, and those that were `asked` for."""
        self.line, model = line, catalogue.model
        names = ["displacement", "velocity", "pressure", *asked] if line.fields is None else line.fields
        fields = list({field.name: field for field in map(catalogue.field, names)}.values())
        if any(field.is_peak for field in fields):
            raise InputError(f"line {name!r} cannot have a peak. Take it over the times of the field itself")
        x = np.pad(np.linspace(line.from_, line.to, line.points), ((0, 0), (0, 3 - len(line.to))))
        probes = Probes(
            model, {f"{k + 1} of line {name}": point[: len(line.to)].tolist() for k, point in enumerate(x)}
        )
        self._fields = ProbedFields(catalogue, probes, fields)
        self._places = np.column_stack([np.linalg.norm(x - x[0], axis=1), x])
        self.columns = [*PLACE, *self._fields.components]

    def table(self, state: State) -> np.ndarray:
        """By point and column. Collective."""
        return np.column_stack(
            [np.full(len(self._places), state.t), self._places, self._fields.values(state).T]
        )
