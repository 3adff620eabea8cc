"""Prescribed displacements."""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI

from elastodyn.constraints.drives import Displaced, Flown, Integrated, Turned, drive_of
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import nodes_of
from elastodyn.mechanics.loads import Held, reaction_names
from elastodyn.mechanics.values import can_change


class Prescribed:
    """The entries of the displacement that boundaries fix. Where two meet, the later one holds."""

    def __init__(self, model: Model) -> None:
        self._model = model
        vectors, boundaries = model.vectors, model.problem.boundaries
        held = {index: boundary for index, boundary in enumerate(boundaries) if isinstance(boundary, Held)}
        self.drives = [drive_of(model, boundary) for boundary in held.values()]
        setter = np.full(vectors.size, -1.0)
        for group, (boundary, drive) in enumerate(zip(held.values(), self.drives, strict=True)):
            nodes = nodes_of(model, model.domain.entities(boundary.on))
            setter.reshape(-1, model.dim)[np.ix_(nodes, drive.components)] = group
        if model.section.has_hoop:
            # Neither the axis nor a rigid ring can move outwards. These entries belong to no boundary.
            rigid = model.dim * vectors.space.dofmap.list[model.rigid_cells]
            setter[rigid] = np.maximum(setter[rigid], -0.5)
        vectors.accumulate(setter, MPI.MAX)
        if model.section.has_hoop:
            setter[:: model.dim][model.section.on_axis(vectors.coordinates)] = -0.5

        self.entries = np.flatnonzero(setter > -1)
        names = reaction_names(boundaries)
        self.names = [names[index] for index in held]
        self.groups = np.floor(setter[self.entries]).astype(np.int64)
        """Which of `names` each entry belongs to, or −1."""
        self.expressions = [expression for drive in self.drives for expression in drive.expressions]
        self.integrands = [
            x for drive in self.drives if isinstance(drive, Integrated) for x in drive.expressions
        ]
        """The expressions whose whole past counts."""

        self._places = [self._place(group) for group in range(len(self.drives))]
        self._values = self._evaluate(range(len(self.drives)), 0.0, np.zeros(len(self.entries)))
        self._moving = [
            group
            for group, drive in enumerate(self.drives)
            if not isinstance(drive, Displaced) or can_change(drive.value)
        ]

    def at(self, t: float) -> np.ndarray:
        """The displacement of each entry. Leaves the model's time at `t`."""
        self._model.time.move_to(t)
        values = float(self._model.time.load_factor.value) * self._values
        return self._evaluate(self._moving, t, values) if self._moving else values

    def centres(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each rotation's and motion's centre by name: in the undeformed body, and at the model's time."""
        t = float(self._model.time.value)
        named = zip(self.names, self.drives, strict=True)
        return {
            name: (each.centre, each.centre + each.shift(t))
            for name, each in named
            if isinstance(each, Turned | Flown)
        }

    def largest_angle(self, t: float) -> float:
        """The largest angle of any rotation under the full load. Collective."""
        return max(
            (drive.largest_angle(t) for drive in self.drives if isinstance(drive, Turned)), default=0.0
        )

    def _evaluate(self, groups: Iterable[int], t: float, values: np.ndarray) -> np.ndarray:
        for group in groups:
            targets, sources = self._places[group]
            values[targets] = self.drives[group].at(t).ravel()[sources]
        self._model.require_finite("a prescribed displacement", values)
        return values

    def _place(self, group: int) -> tuple[np.ndarray, np.ndarray]:
        """Give a drive its nodes. Returns its places among the entries, and theirs among its values."""
        targets = np.flatnonzero(self.groups == group)
        nodes, components = np.divmod(self.entries[targets], self._model.dim)
        nodes, rows = np.unique(nodes, return_inverse=True)
        self.drives[group].place(nodes)
        return targets, rows * self._model.dim + components
