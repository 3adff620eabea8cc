"""The stiffness matrix, from tangent moduli that are tabulated at the quadrature points.

FFCx takes minutes over the second derivative of an energy such as Ogden's. Here the expression graph of
the fused kernels differentiates the energy, and FFCx compiles one small form that serves all materials.
"""

import basix.ufl
import dolfinx
import numpy as np
import scipy.special
import ufl

from elastodyn.discrete.model import Model, Part
from elastodyn.mechanics.kinematics import volume_ratio
from elastodyn.operators.fused.graph import FUNCTIONS, Node, ancestors
from elastodyn.operators.fused.lowering import Lowering
from elastodyn.plumbing.jit import PointValues

# Every node of the graph holds one value per point, so few points are evaluated at once.
_POINTS_AT_ONCE = 2048

_ARRAY_FUNCTIONS = FUNCTIONS | {
    "select": np.where,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "erf": scipy.special.erf,
}


class Moduli:
    """∂(P_dev + pH)/∂∇u for the Functions u and p. Raises NotFusable if the graph cannot hold an energy."""

    def __init__(self, model: Model, u: dolfinx.fem.Function, p: dolfinx.fem.Function) -> None:
        element, size = model.element, model.dim**2
        self._parts = [_PartModuli(model, part, u, p) for part in model.parts]
        at_points = basix.ufl.quadrature_element(
            model.mesh.topology.cell_type.name, (size * size,), points=element.points, weights=element.weights
        )
        self._table = dolfinx.fem.Function(dolfinx.fem.functionspace(model.mesh, at_points))
        self._cells_at_once = _POINTS_AT_ONCE // len(element.points)

        test, trial = (ufl.grad(f(model.vectors.space)) for f in (ufl.TestFunction, ufl.TrialFunction))
        components = list(enumerate(np.ndindex(model.dim, model.dim)))
        self.stiffness: ufl.Form = (
            sum(self._table[size * m + n] * test[i] * trial[j] for m, i in components for n, j in components)
            * model.dx
        )
        """The derivative of the internal force, as of the last `update`."""

    def update(self) -> None:
        space = self._table.function_space
        table = self._table.x.array.reshape(-1, space.dofmap.index_map_bs)
        for part in self._parts:
            for start in range(0, len(part.cells), self._cells_at_once):
                cells = part.cells[start : start + self._cells_at_once]
                table[space.dofmap.list[cells]] = part.at(cells)


class _PartModuli:
    def __init__(self, model: Model, part: Part, u: dolfinx.fem.Function, p: dolfinx.fem.Function) -> None:
        self.cells = part.cells
        lower, mesh = Lowering(model.mesh), model.mesh
        graph, strain = lower.graph, lower.strain
        (potential,) = lower(part.solid.potential(lower.grad_u) + lower.p * volume_ratio(lower.grad_u))
        stress = graph.gradient(potential, strain)
        self._moduli = [entry for x in strain for entry in graph.directional(stress, {x: graph.number(1)})]
        self._nodes = ancestors(self._moduli)

        points = model.element.points
        self._sources = [([*strain, lower.pressure], PointValues(mesh, _flat(ufl.grad(u), p), points))]
        if lower.fields:
            fields = ufl.as_vector(list(lower.fields.values()))
            self._sources.append((list(lower.fields), PointValues(mesh, fields, points)))

    def at(self, cells: np.ndarray) -> np.ndarray:
        """The moduli, with shape (cells, points, entries)."""
        values: dict[Node, np.ndarray | float] = {}
        for inputs, evaluate in self._sources:
            sampled = np.moveaxis(evaluate(cells), -1, 0).copy()
            values.update(zip(inputs, sampled, strict=True))
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node.operands:
                    values[node] = _ARRAY_FUNCTIONS[node.op](*(values[x] for x in node.operands))
                elif node.op != "input":
                    values[node] = node.value if node.op == "number" else node.value()
        return np.stack([np.broadcast_to(values[node], sampled.shape[1:]) for node in self._moduli], axis=-1)


def _flat(grad_u: ufl.core.expr.Expr, p: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    return ufl.as_vector([*(grad_u[index] for index in np.ndindex(grad_u.ufl_shape)), p])
