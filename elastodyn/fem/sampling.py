"""A user's values at chosen nodes or points."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.fem import programs
from elastodyn.fem.model import Model


def nodes_of(model: Model, entities: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """The velocity nodes of some entities, perhaps with repeats. Collective."""
    topology, space, nodes = model.mesh.topology, model.vectors.space, []
    for kind, members in entities:
        topology.create_connectivity(dim := abs(kind), topology.dim)
        topology.create_connectivity(topology.dim, dim)
        nodes.append(dolfinx.fem.locate_dofs_topological(space, dim, members))
        if kind < 0:
            # Only their middles are meant, and a cell lists its nodes by rising dimension.
            first = space.dofmap.dof_layout.entity_dofs(dim, 0)[0]
            nodes[-1] = np.intersect1d(nodes[-1], space.dofmap.list[:, first:])
    return np.concatenate(nodes)


class NodeValues:
    """An expression, compiled for some velocity nodes and evaluated at the model's present time."""

    def __init__(self, model: Model, expression: Expr, nodes: np.ndarray) -> None:
        dofmap = model.vectors.space.dofmap.list
        position = np.zeros(model.vectors.size // model.dim, dtype=np.int64)
        position[dofmap.ravel()] = np.arange(dofmap.size)
        cells, self._corners = np.divmod(position[nodes], dofmap.shape[1])
        self._cells, self._rows = np.unique(cells, return_inverse=True)
        self._evaluate = model.point_values(expression, model.element.nodes)

    def __call__(self) -> np.ndarray:
        return self._evaluate(self._cells)[self._rows, self._corners]


class Formulas:
    """A vector's entries as programs, which NumPy evaluates at any times and with no compile.

    They follow the user's Constants. A Function is read at `nodes`, which are the `positions` unless the
    matrix `interpolation` leads from them to the positions.
    """

    def __init__(
        self,
        model: Model,
        name: str,
        vector: Expr,
        positions: np.ndarray,
        nodes: np.ndarray | None = None,
        interpolation: Any = None,
    ) -> None:
        self._model, self._name, self._positions = model, name, positions[:, : model.dim]
        self._nodes, self._interpolation = nodes, interpolation
        self._fields: dict[Expr, NodeValues] = {}
        self.programs = [programs.program_of(vector[i], self._leaf) for i in range(len(vector))]
        for program in self.programs:
            if strange := programs.stand_ins(program):
                raise InputError(f"{name} cannot use UFL's {strange[0]}: interpolate it into a Function")

    @property
    def points(self) -> np.ndarray:
        """What the programs take as coordinates: the positions, then the Functions' present values."""
        fields = [values() for values in self._fields.values()]
        if self._interpolation is not None:
            fields = [self._interpolation @ values for values in fields]
        return np.column_stack([self._positions, *fields])

    def at(self, t: float) -> np.ndarray:
        """The values by position and entry."""
        points, times = self.points, np.array([t], dtype=float)
        return np.column_stack([programs.evaluate(each, points, times)[-1][0] for each in self.programs])

    def _leaf(self, node: Expr, index: tuple[int, ...]) -> list[Any]:
        model = self._model
        if isinstance(node, ufl.Constant) and not model.time.drives(node):
            return ["number", node.value[(*index, ...)]]  # A view, which follows the Constant.
        if known := programs.known_leaf(model.time, node, index):
            return known
        if self._nodes is None:
            raise InputError(f"{self._name} belongs to one point, so it cannot hold a Function")
        if (field := node[index] if index else node) not in self._fields:
            self._fields[field] = NodeValues(model, field, self._nodes)
        return ["x", model.dim + list(self._fields).index(field)]
