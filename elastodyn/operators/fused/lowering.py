"""From a UFL expression to a graph of scalars."""

from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr

from elastodyn.mechanics.sections import Section
from elastodyn.operators.fused.graph import Graph, Node

_OPERATIONS = {
    classes.Sum: "add",
    classes.Product: "mul",
    classes.Division: "div",
    classes.Power: "pow",
    classes.Abs: "fabs",
    classes.Ln: "log",
    classes.LT: "lt",
    classes.LE: "le",
    classes.EQ: "eq",
    classes.AndCondition: "and",
    classes.OrCondition: "or",
    classes.NotCondition: "not",
    **{
        getattr(classes, name): name.lower()
        for name in ("Sqrt", "Exp", "Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh")
    },
    **{getattr(classes, name): name.lower() for name in ("Asin", "Acos", "Atan", "Atan2", "Erf")},
}


class NotFusable(Exception):
    """The expression uses something that the fused kernels cannot compute."""


class Lowering:
    """Lowers expressions in the placeholders `grad_u` and `p`, which stand for the values at one point.

    Other Constants become parameters. Whatever varies in space but holds no Constant, a fibre direction
    say, is listed in `fields`, to be evaluated once at the quadrature points and streamed.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, section: Section) -> None:
        self.graph, self._mesh, self._section = Graph(), mesh, section
        self._inputs: dict[Expr, np.ndarray] = {}
        self.strain = self.inputs("grad_u", len(section.entries))
        self.pressure = self.graph.input("p")
        self.grad_u, self.p = self.gradient(self.strain), self.placeholder([self.pressure], ())
        self.fields: dict[Node, Expr] = {}
        """The further inputs, each with the scalar expression that gives its values."""
        self._kinds: dict[int, tuple[bool, bool]] = {}
        self._lowered: dict[tuple[Any, ...], Node] = {}
        self._leaves: dict[tuple[Expr, tuple[int, ...]], Node] = {}
        # The caches go by id, so each key must stay alive. UFL drops operands as it compares them.
        self._alive: list[Expr] = []

    def __call__(self, expression: Expr) -> list[Node]:
        """The expression's components, in row-major order."""
        expression = apply_derivatives(apply_algebra_lowering(expression))
        return [self._scalar(expression, component, {}) for component in np.ndindex(expression.ufl_shape)]

    def inputs(self, array: str, count: int) -> list[Node]:
        return [self.graph.input(f"{array}[{k}]") for k in range(count)]

    def placeholder(self, nodes: Sequence[Node], shape: tuple[int, ...]) -> Expr:
        """A tensor that stands for some nodes."""
        tensor = ufl.Constant(self._mesh, shape)
        self._inputs[tensor] = np.array(nodes).reshape(shape)
        return tensor

    def gradient(self, nodes: Sequence[Node]) -> Expr:
        """A gradient whose entries stand for some nodes."""
        return self._section.tensor(self.placeholder(nodes, (len(nodes),)))

    def derivative(self, function: Callable[[Expr], Expr], at: Expr) -> Expr:
        """That of a scalar function of a tensor, in reverse mode, which UFL lacks."""
        nodes = self(at)
        free = self.inputs(f"free{len(self._inputs)}", len(nodes))
        slopes = self.graph.gradient(self(function(self.placeholder(free, at.ufl_shape)))[0], free)
        return self.placeholder(
            self.graph.substituted(slopes, dict(zip(free, nodes, strict=True))), at.ufl_shape
        )

    def _scalar(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> Node:
        key = (id(e), component, tuple(indices[i] for i in e.ufl_free_indices))
        if key not in self._lowered:
            self._alive.append(e)
            self._lowered[key] = self._lower(e, component, indices)
        return self._lowered[key]

    def _lower(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> Node:
        graph = self.graph
        if isinstance(e, classes.Constant) or self._is_field(e):
            return self._leaf(e, component)
        if isinstance(e, classes.Zero):
            return graph.number(0)
        if isinstance(e, classes.RealValue):
            return graph.number(e.value())
        if isinstance(e, classes.Identity | classes.PermutationSymbol):
            return graph.number(float(e[component]))

        operands = e.ufl_operands
        if isinstance(e, classes.Variable | classes.Conj | classes.Real):
            return self._scalar(operands[0], component, indices)
        if isinstance(e, classes.ListTensor):
            return self._scalar(operands[component[0]], component[1:], indices)
        if isinstance(e, classes.Indexed):
            chosen = [
                int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()] for i in operands[1]
            ]
            return self._scalar(operands[0], tuple(chosen), indices)
        if isinstance(e, classes.ComponentTensor):
            bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
            return self._scalar(operands[0], (), indices | bound)
        if isinstance(e, classes.IndexSum):
            index = operands[1][0].count()
            terms = (self._scalar(operands[0], component, indices | {index: k}) for k in range(e.dimension()))
            return sum(terms, graph.number(0))

        nodes = [self._scalar(x, component if x.ufl_shape else (), indices) for x in operands]
        if type(e) in _OPERATIONS:
            return graph.apply(_OPERATIONS[type(e)], *nodes)
        if isinstance(e, classes.Conditional):
            return graph.apply("select", *nodes)
        if isinstance(e, classes.GT | classes.GE):
            return graph.apply("lt" if isinstance(e, classes.GT) else "le", *reversed(nodes))
        if isinstance(e, classes.NE):
            return graph.apply("not", graph.apply("eq", *nodes))
        if isinstance(e, classes.MinValue):
            return graph.apply("select", graph.apply("lt", *nodes), *nodes)
        if isinstance(e, classes.MaxValue):
            return graph.apply("select", graph.apply("lt", *reversed(nodes)), *nodes)
        raise NotFusable(f"the material's energy uses {type(e).__name__}")

    def _leaf(self, e: Expr, component: tuple[int, ...]) -> Node:
        if e in self._inputs:
            return self._inputs[e][component]
        if (e, component) not in self._leaves:
            if isinstance(e, classes.Constant):
                node = self.graph.parameter(lambda: float(e.value[component]))
            else:
                node = self.graph.input(f"at->field[{len(self.fields)}]")
                self.fields[node] = e[component] if component else e
            self._leaves[e, component] = node
        return self._leaves[e, component]

    def _is_field(self, e: Expr) -> bool:
        if isinstance(e, classes.Condition | classes.ListTensor) or e.ufl_free_indices:
            return False
        varies_in_space, holds_constant = self._kind(e)
        return varies_in_space and not holds_constant

    def _kind(self, e: Expr) -> tuple[bool, bool]:
        if id(e) not in self._kinds:
            self._alive.append(e)
            kinds = [self._kind(operand) for operand in e.ufl_operands]
            self._kinds[id(e)] = (
                isinstance(e, classes.Coefficient | classes.GeometricQuantity) or any(k[0] for k in kinds),
                isinstance(e, classes.Constant) or any(k[1] for k in kinds),
            )
        return self._kinds[id(e)]
