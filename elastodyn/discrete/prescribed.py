"""Prescribed displacements."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.discrete.model import Model
from elastodyn.mechanics.loads import Displacement, reaction_names
from elastodyn.mechanics.values import can_change


class Prescribed:
    """The entries of the displacement that boundaries fix. Where two meet, the later one holds."""

    def __init__(self, model: Model) -> None:
        self._model = model
        vectors = model.vectors
        setter = np.full(vectors.size, -1.0)
        given = []
        for index, boundary in enumerate(model.problem.boundaries):
            if isinstance(boundary, Displacement):
                components, expression = self._bind(f"the displacement on {boundary.on!r}", boundary.value)
                setter.reshape(-1, model.dim)[np.ix_(self._nodes(boundary), components)] = index
                given.append((index, boundary, expression))
        vectors.accumulate(setter, MPI.MAX)

        self.entries = np.flatnonzero(setter >= 0)
        self.owned = int(np.searchsorted(self.entries, vectors.owned))
        """How many of the entries, from the front, this rank owns."""
        names = reaction_names(model.problem.boundaries)
        self.names = [names[index] for index, _, _ in given]
        self.expressions = [expression for *_, expression in given]
        self.groups = np.searchsorted([index for index, _, _ in given], setter[self.entries])
        """Which of `names` each entry belongs to."""
        self.follows_time = any(model.time.drives(expression) for expression in self.expressions)
        self.is_steady = not any(can_change(expression) for expression in self.expressions)
        self._sources = [self._source(group, expression) for group, (*_, expression) in enumerate(given)]
        self._values = self._evaluate(range(len(given)), np.zeros(len(self.entries)))
        self._moving = [group for group, (*_, expression) in enumerate(given) if can_change(expression)]

    def at(self, t: float) -> np.ndarray:
        """The displacement of each entry. Leaves the model's time at `t`."""
        self._model.time.move_to(t)
        values = self._evaluate(self._moving, self._values.copy()) if self._moving else self._values
        return float(self._model.time.load_factor.value) * values

    def rates(self, t: float, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The velocity and acceleration just after `t`, by differences over a part of `step`."""
        if self.is_steady:
            return np.zeros(len(self.entries)), np.zeros(len(self.entries))
        h = step / 4
        g3, g2, g1, g0 = (self.at(t + k * h) for k in (3, 2, 1, 0))
        return (2 * g3 - 9 * g2 + 18 * g1 - 11 * g0) / (6 * h), (2 * g0 - 5 * g1 + 4 * g2 - g3) / h**2

    def _evaluate(self, groups: Any, values: np.ndarray) -> np.ndarray:
        for group in groups:
            evaluate, cells, targets, sources = self._sources[group]
            values[targets] = evaluate(cells).ravel()[sources]
        self._model.require_finite("a prescribed displacement", values)
        return values

    def _bind(self, name: str, value: Any) -> tuple[list[int], ufl.core.expr.Expr]:
        time, dim = self._model.time, self._model.dim
        value = time.call(name, value)
        if not isinstance(value, list | tuple):
            return list(range(dim)), time.bind(name, value, dim)
        free = [entry is None or (isinstance(entry, str) and entry == "free") for entry in value]
        expression = time.bind(name, [0 if skip else v for skip, v in zip(free, value, strict=True)], dim)
        return [i for i in range(dim) if not free[i]], expression

    def _nodes(self, boundary: Displacement) -> np.ndarray:
        topology, space = self._model.mesh.topology, self._model.vectors.space
        nodes = []
        for dim, entities in self._model.domain.entities(boundary.on):
            topology.create_connectivity(dim, topology.dim)
            topology.create_connectivity(topology.dim, dim)
            nodes.append(dolfinx.fem.locate_dofs_topological(space, dim, entities))
        return np.concatenate(nodes)

    def _source(self, group: int, expression: ufl.core.expr.Expr) -> tuple[Any, ...]:
        """Which cells to evaluate for one boundary, and where its entries are among their values."""
        model = self._model
        targets = np.flatnonzero(self.groups == group)
        nodes, components = np.divmod(self.entries[targets], model.dim)
        dofmap = model.vectors.space.dofmap.list
        position = np.zeros(model.vectors.size // model.dim, dtype=np.int64)
        position[dofmap.ravel()] = np.arange(dofmap.size)
        cell, corner = np.divmod(position[nodes], dofmap.shape[1])
        cells, row = np.unique(cell, return_inverse=True)
        sources = (row * dofmap.shape[1] + corner) * model.dim + components
        return model.point_values(expression, model.element.nodes), cells, targets, sources
