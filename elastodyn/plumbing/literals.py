"""Taking the numbers out of a UFL expression, so that one compiled kernel serves for any of them."""

import dolfinx
import numpy as np
import ufl
from ufl.classes import Expr, ListTensor, Power, RealValue, Zero
from ufl.corealg.traversal import unique_post_traversal


def numbers_as_data(expression: Expr, mesh: dolfinx.mesh.Mesh) -> Expr:
    """The same expression, with its literal numbers read from one Constant.

    Whole exponents stay, since they compile to products.
    """
    root = ufl.variable(expression)
    nodes = [node for node in unique_post_traversal(root) if node.ufl_operands]
    places = [(node, k) for node in nodes for k in range(len(node.ufl_operands)) if _is_data(node, k)]
    if not places:
        return expression
    data = dolfinx.fem.Constant(mesh, np.array([float(node.ufl_operands[k]) for node, k in places]))
    slots = {place: data[slot] for slot, place in enumerate(places)}
    rebuilt: dict[Expr, Expr] = {}
    for node in nodes:
        operands = [slots.get((node, k), rebuilt.get(x, x)) for k, x in enumerate(node.ufl_operands)]
        rebuilt[node] = node._ufl_expr_reconstruct_(*operands)
    return rebuilt[root].expression()


def _is_data(node: Expr, position: int) -> bool:
    operand = node.ufl_operands[position]
    if isinstance(operand, Zero):
        return isinstance(node, ListTensor) and not operand.ufl_shape and not operand.ufl_free_indices
    if not isinstance(operand, RealValue):
        return False
    return not (isinstance(node, Power) and position == 1 and float(operand).is_integer())
