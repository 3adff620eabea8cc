"""The true stress of a state, with its viscous parts, as UFL."""

from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from elastodyn.fem.history import History, HistoryFunctions
from elastodyn.mechanics.solid import Solid
from elastodyn.operators.base import Operators
from elastodyn.state import State


class Stresses:
    """The expressions hold only at the solver's quadrature points, and only after `load`."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators

    def cauchy(self, solid: Solid, u: Expr, p: Expr) -> Expr:
        """3×3, for a displacement and a pressure that the caller keeps up to date."""
        if not solid.history:
            return solid.cauchy_stress(ufl.grad(u), p)
        history = self._functions.at_point(ufl.zero(len(u), len(u)))
        return solid.cauchy_stress(ufl.grad(u), p, history.values, history.grad_v)

    def variables(self, solid: Solid) -> dict[str, Expr]:
        """The material's own internal variables."""
        if not solid.history:
            return {}
        return dict(solid.history.variables(self._functions.values))

    def load(self, state: State, cells: np.ndarray | None = None) -> None:
        """Make the expressions those of a state: in some own cells, or else in all. Not collective."""
        if "_functions" in vars(self):
            self._functions.set_motion(History(v=state.rate))
            self._functions.set_values(state.variables, cells)

    @cached_property
    def _functions(self) -> HistoryFunctions:
        return HistoryFunctions(self._operators.model, self._operators.layouts)
