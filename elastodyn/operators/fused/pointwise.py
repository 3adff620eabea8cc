"""The C code for one quadrature point, generated from a material's UFL energy."""

from collections.abc import Mapping, Sequence

import dolfinx
import numpy as np
import ufl

from elastodyn.mechanics.kinematics import cofactor, volume_ratio
from elastodyn.mechanics.material import Solid
from elastodyn.operators.fused.graph import CONDITIONS, Node, ancestors, evaluate
from elastodyn.operators.fused.lowering import Lowering

_C_OPERATORS = {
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


class Pointwise:
    """`source` defines the physics functions that kernels.c calls.

    It holds no number from the material: those arrive in `uniforms`, so that a change of modulus
    needs no compile.
    """

    def __init__(self, solid: Solid, mesh: dolfinx.mesh.Mesh) -> None:
        lower = Lowering(mesh)
        graph, grad_u, p, strain = lower.graph, lower.grad_u, lower.p, lower.strain
        direction = [graph.input(f"grad_direction[{k}]") for k in range(len(strain))]

        J = volume_ratio(grad_u)
        deviatoric = graph.gradient(lower(solid.potential(grad_u))[0], strain)
        H = lower(cofactor(grad_u))
        (volume_strain,) = lower(solid.law.strain(J))
        stress = [P + lower.pressure * h for P, h in zip(deviatoric, H, strict=True)]
        measures = ufl.as_vector([solid.stored_energy(grad_u, p), solid.active_energy(grad_u), J])

        self._slots: dict[Node, int] = {}
        self.source = "\n".join(
            [
                self._function("stress_at", "", {"P": deviatoric, "H": H}),
                self._function(
                    "constraint_at", "", {"g": [volume_strain], "slope": lower(solid.law.slope(J))}
                ),
                self._function(
                    "tangent_at",
                    "vec p, const vec *grad_direction, ",
                    {"dP": graph.directional(stress, dict(zip(strain, direction, strict=True)))},
                ),
                self._function("measures_at", "vec p, ", {"measures": lower(measures)}),
            ]
        )
        self.fields = list(lower.fields.values())
        """The scalar UFL expressions that `field` must hold at each point."""
        self._uniform_nodes = ancestors(self._slots)
        self._parameters = [node for node in self._uniform_nodes if node.op == "parameter"]
        self._last_parameters: list[float] | None = None
        self.uniforms = np.zeros(len(self._slots))

    def update_uniforms(self) -> None:
        """Follow the time, and any other Constant in the energy."""
        parameters = [node.value() for node in self._parameters]
        if parameters != self._last_parameters:
            values = evaluate(self._uniform_nodes)
            self.uniforms[:] = [values[node] for node in self._slots]
            self._last_parameters = parameters

    def _function(self, name: str, arguments: str, outputs: Mapping[str, Sequence[Node]]) -> str:
        results = ", ".join(f"vec *{output}" for output in outputs)
        lines = [f"INLINE void {name}(const double *uniform, const vec *field, const vec *grad_u,"]
        lines += [f"    {arguments}{results})", "{"]
        names: dict[Node, str] = {}
        for node in ancestors([node for nodes in outputs.values() for node in nodes], through_uniform=False):
            names[node] = f"t{len(names)}"
            kind = "mask" if node.op in CONDITIONS else "vec"
            lines.append(f"  const {kind} {names[node]} = {self._code(node, names)};")
        for output, nodes in outputs.items():
            lines += [f"  {output}[{k}] = {names[node]};" for k, node in enumerate(nodes)]
        return "\n".join([*lines, "}", ""])

    def _code(self, node: Node, names: Mapping[Node, str]) -> str:
        if node.equals(0) or node.equals(1):
            return f"splat({node.value})"
        if node.is_uniform:
            value = f"splat(uniform[{self._slots.setdefault(node, len(self._slots))}])"
            return f"{value} != 0" if node.op in CONDITIONS else value
        if node.op == "input":
            return node.value
        operands = [names[operand] for operand in node.operands]
        if node.op in ("and", "or"):
            # A side that was decided while the graph was built is a number, not a mask.
            operands = [f"({names[x]} != 0)" if x.op == "number" else names[x] for x in node.operands]
        if node.op in _C_OPERATORS:
            return _C_OPERATORS[node.op].format(*operands)
        return f"vec_{node.op}({', '.join(operands)})"
