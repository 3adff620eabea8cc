"""Scalar expressions that share every repeated subexpression, and their derivatives."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": np.divide,
    "neg": operator.neg,
    "rcbrt": lambda x: np.power(x, -1 / 3),
    "erf": math.erf,
    "fabs": abs,
    "select": lambda condition, yes, no: yes if condition else no,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "not": operator.not_,
    "pow": np.power,
    "atan2": np.arctan2,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    **{
        name: getattr(np, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
}
CONDITIONS = frozenset({"lt", "le", "eq", "and", "or", "not"})


@dataclass(frozen=True, eq=False)
class Node:
    """An operation on earlier nodes, or a leaf: a "number", a "parameter" or an "input"."""

    graph: "Graph"
    index: int
    op: str
    operands: tuple["Node", ...]
    value: Any
    is_uniform: bool
    """Whether it is the same at every point."""

    def equals(self, number: float) -> bool:
        return self.op == "number" and self.value == number

    def __add__(self, other: "Node | float") -> "Node":
        return self.graph.apply("add", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return self.graph.apply("sub", self, other)

    def __rsub__(self, other: float) -> "Node":
        return self.graph.apply("sub", other, self)

    def __mul__(self, other: "Node | float") -> "Node":
        return self.graph.apply("mul", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return self.graph.apply("div", self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return self.graph.apply("div", other, self)

    def __neg__(self) -> "Node":
        return self.graph.apply("neg", self)

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}

    def number(self, value: float) -> Node:
        return self._intern("number", (), float(value), True)

    def parameter(self, read: Callable[[], float]) -> Node:
        """A uniform value that may change between calls."""
        return self._intern("parameter", (), read, True)

    def input(self, code: str) -> Node:
        """A value that differs from point to point, named by its C expression."""
        return self._intern("input", (), code, False)

    def apply(self, op: str, *arguments: Node | float) -> Node:
        operands = [a if isinstance(a, Node) else self.number(a) for a in arguments]
        if all(node.op == "number" for node in operands):
            return self.number(_compute(op, [node.value for node in operands]))
        if op in ("add", "mul"):
            operands.sort(key=lambda node: (node.op != "number", node.index))
        simpler = self._simplify(op, *operands)
        return simpler or self._intern(op, tuple(operands), None, all(node.is_uniform for node in operands))

    def _simplify(self, op: str, a: Node, b: Any = None, c: Any = None) -> Node | None:
        if op == "add" and a.equals(0):
            return b
        if op == "sub" and (a.equals(0) or b.equals(0)):
            return a if b.equals(0) else -b
        if op == "mul" and a.op == "number" and a.value in (0, 1, -1):
            return a if a.value == 0 else b if a.value == 1 else -b
        if op == "neg" and a.op == "neg":
            return a.operands[0]
        if op == "div" and not a.equals(1):
            # Quotients with one denominator then share a single slow division.
            return a * (1 / b)
        if op == "select" and (b is c or a.op == "number"):
            return b if b is c or a.value else c
        if op == "pow" and b.op == "number":
            return self._constant_power(a, b.value)
        return None

    def _constant_power(self, base: Node, exponent: float) -> Node:
        """Products, square roots and cube roots where they serve: a general power is far slower."""
        if exponent == 0:
            return self.number(1)
        if exponent.is_integer():
            if exponent < 0:
                return self._constant_power(1 / base, -exponent)
            half = self._constant_power(base, exponent // 2)
            return half * half * (base if exponent % 2 else 1)
        for root, times in (("sqrt", 2), ("rcbrt", -3)):
            if abs(times * exponent - round(times * exponent)) < 1e-14:
                return self._constant_power(self.apply(root, base), float(round(times * exponent)))
        return self.apply("exp", exponent * self.apply("log", base))

    def _intern(self, op: str, operands: tuple[Node, ...], value: Any, is_uniform: bool) -> Node:
        key = (op, operands, value)
        if key not in self._nodes:
            self._nodes[key] = Node(self, len(self._nodes), op, operands, value, is_uniform)
        return self._nodes[key]

    def gradient(self, output: Node, inputs: Sequence[Node]) -> list[Node]:
        """The derivatives of one node, in reverse mode: all of them for a few times its own cost."""
        adjoints = {output: self.number(1)}
        for node in reversed(ancestors([output])):
            if node in adjoints and not node.is_uniform:
                for operand, share in self._chain(node, [adjoints[node]] * len(node.operands)):
                    adjoints[operand] = adjoints[operand] + share if operand in adjoints else share
        return [adjoints.get(node, self.number(0)) for node in inputs]

    def directional(self, outputs: Sequence[Node], direction: dict[Node, Node]) -> list[Node]:
        """The derivatives of many nodes along one direction, in forward mode."""
        zero, rates = self.number(0), dict(direction)
        for node in ancestors(outputs):
            if node.operands:
                seeds = [rates.get(operand, zero) for operand in node.operands]
                rates[node] = sum((share for _, share in self._chain(node, seeds)), zero)
        return [rates.get(node, zero) for node in outputs]

    def substituted(self, outputs: Sequence[Node], stand_ins: dict[Node, Node]) -> list[Node]:
        """The same nodes, computed from others in place of some inputs."""
        rebuilt = dict(stand_ins)
        for node in ancestors(outputs):
            if any(operand in rebuilt for operand in node.operands):
                rebuilt[node] = self.apply(node.op, *(rebuilt.get(x, x) for x in node.operands))
        return [rebuilt.get(node, node) for node in outputs]

    def _chain(self, node: Node, seeds: list[Node]) -> list[tuple[Node, Node]]:
        """Each operand, with its seed times the node's partial derivative with respect to it."""
        if node.op == "select":
            condition, yes, no = node.operands
            return [
                (yes, self.apply("select", condition, seeds[1], 0)),
                (no, self.apply("select", condition, 0, seeds[2])),
            ]
        if not node.operands or node.op in CONDITIONS:
            return []
        partials = _PARTIALS[node.op](self.apply, node, *node.operands)
        return [(x, seed * partial) for x, seed, partial in zip(node.operands, seeds, partials, strict=True)]


# Each takes `apply`, the result and the operands.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda f, y, a, b: (1, 1),
    "sub": lambda f, y, a, b: (1, -1),
    "mul": lambda f, y, a, b: (b, a),
    "div": lambda f, y, a, b: (1 / b, -y / b),
    "neg": lambda f, y, a: (-1,),
    "rcbrt": lambda f, y, a: (-1 / 3 * f("pow", y, 4),),
    "sqrt": lambda f, y, a: (0.5 / y,),
    "exp": lambda f, y, a: (y,),
    "log": lambda f, y, a: (1 / a,),
    "pow": lambda f, y, a, b: (b * y / a, y * f("log", a)),
    "fabs": lambda f, y, a: (f("select", f("lt", a, 0), -1, f("select", f("eq", a, 0), 0, 1)),),
    "sin": lambda f, y, a: (f("cos", a),),
    "cos": lambda f, y, a: (-f("sin", a),),
    "tan": lambda f, y, a: (1 + y * y,),
    "sinh": lambda f, y, a: (f("cosh", a),),
    "cosh": lambda f, y, a: (f("sinh", a),),
    "tanh": lambda f, y, a: (1 - y * y,),
    "asin": lambda f, y, a: (1 / f("sqrt", 1 - a * a),),
    "acos": lambda f, y, a: (-1 / f("sqrt", 1 - a * a),),
    "atan": lambda f, y, a: (1 / (1 + a * a),),
    "atan2": lambda f, y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "erf": lambda f, y, a: (2 / math.sqrt(math.pi) * f("exp", -a * a),),
}


def ancestors(outputs: Iterable[Node], *, through_uniform: bool = True) -> list[Node]:
    """The outputs and all that they depend on, operands first."""
    seen: set[Node] = set()
    pending = list(outputs)
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            if through_uniform or not node.is_uniform:
                pending.extend(node.operands)
    return sorted(seen, key=lambda node: node.index)


def evaluate(ordered: Sequence[Node]) -> dict[Node, float]:
    """The values of uniform nodes, listed as `ancestors` lists them."""
    values: dict[Node, float] = {}
    for node in ordered:
        if node.operands:
            values[node] = _compute(node.op, [values[operand] for operand in node.operands])
        else:
            values[node] = node.value if node.op == "number" else node.value()
    return values


def _compute(op: str, values: list[float]) -> float:
    # As in C, a value out of range is a NaN that the step will report, not an exception.
    with np.errstate(all="ignore"):
        return float(FUNCTIONS[op](*values))
