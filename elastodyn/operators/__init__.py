"""The two paths that evaluate the forces and the coupling: assembled by FFCx, or fused."""

from elastodyn.fem.model import Model
from elastodyn.operators.assembled import AssembledOperators
from elastodyn.operators.base import Operators
from elastodyn.operators.cavities import CavityOperators
from elastodyn.operators.fused.lowering import NotFusable
from elastodyn.operators.fused.operators import FusedOperators


def make_operators(model: Model, kernels: str, rtol: float = 0.0) -> Operators:
    operators = _of_the_body(model, kernels, rtol)
    return CavityOperators(operators) if model.problem.cavities else operators


def _of_the_body(model: Model, kernels: str, rtol: float) -> Operators:
    """The path that was asked for, or the assembled one if an energy cannot be fused."""
    if kernels == "assembled":
        return AssembledOperators(model)
    try:
        return FusedOperators(model, rtol)
    except NotFusable as reason:
        operators = AssembledOperators(model)
        operators.fallback = str(reason)
        return operators
