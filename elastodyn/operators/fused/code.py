"""Printing nodes of a graph as C functions."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from elastodyn.operators.fused.graph import CONDITIONS, Node, ancestors, evaluate


class Code:
    """Functions that take a structure `at`, whose member `uniform` must point to `uniforms`.

    `source` thus holds no number from the material, and a change of modulus needs no compile.
    """

    operators: ClassVar = {
        "add": "{} + {}",
        "sub": "{} - {}",
        "mul": "{} * {}",
        "div": "{} / {}",
        "neg": "-{}",
        "lt": "{} < {}",
        "le": "{} <= {}",
        "eq": "{} == {}",
        "and": "{} & {}",
        "or": "{} | {}",
        "not": "~{}",
    }

    def __init__(self) -> None:
        self.source = ""
        self._slots: dict[Node, int] = {}
        self._last_parameters: list[float] | None = None

    def add(self, name: str, arguments: str, outputs: Mapping[str, Sequence[Node]]) -> None:
        """Define a function, with an array argument for each output. All come before `uniforms` is used."""
        results = ", ".join(f"vec *{output}" for output in outputs)
        lines = [f"INLINE void {name}({arguments}, {results})", "{"]
        names: dict[Node, str] = {}
        for node in ancestors([node for nodes in outputs.values() for node in nodes], through_uniform=False):
            names[node] = f"t{len(names)}"
            kind = "mask" if node.op in CONDITIONS else "vec"
            lines.append(f"  const {kind} {names[node]} = {self._code(node, names)};")
        for output, nodes in outputs.items():
            lines += [f"  {output}[{k}] = {names[node]};" for k, node in enumerate(nodes)]
        self.source += "\n".join([*lines, "}", "", ""])

    @cached_property
    def uniforms(self) -> np.ndarray:
        return np.zeros(len(self._slots))

    def update_uniforms(self) -> None:
        """Follow the time, and any other Constant."""
        parameters = [node.value() for node in self._parameters]
        if parameters != self._last_parameters:
            values = evaluate(self._uniform_nodes)
            self.uniforms[:] = [values[node] for node in self._slots]
            self._last_parameters = parameters

    @cached_property
    def _uniform_nodes(self) -> list[Node]:
        return ancestors(self._slots)

    @cached_property
    def _parameters(self) -> list[Node]:
        return [node for node in self._uniform_nodes if node.op == "parameter"]

    def _code(self, node: Node, names: Mapping[Node, str]) -> str:
        if node.equals(0) or node.equals(1):
            return f"splat({node.value})"
        if node.is_uniform:
            value = f"splat(at->uniform[{self._slots.setdefault(node, len(self._slots))}])"
            return f"{value} != 0" if node.op in CONDITIONS else value
        if node.op == "input":
            return node.value
        operands = [names[operand] for operand in node.operands]
        if node.op in ("and", "or"):
            # A side that was decided while the graph was built is a number, not a mask.
            operands = [f"({names[x]} != 0)" if x.op == "number" else names[x] for x in node.operands]
        if node.op in self.operators:
            return self.operators[node.op].format(*operands)
        return f"vec_{node.op}({', '.join(operands)})"
