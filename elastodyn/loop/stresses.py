"""The true stress of a state, with its viscous parts, as UFL."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from ufl.core.expr import Expr

from elastodyn.fem.history import History, HistoryFunctions
from elastodyn.mechanics.solid import Solid
from elastodyn.operators.base import Operators
from elastodyn.state import State


class Stresses:
    """The expressions hold only at the solver's quadrature points, and only after `load`."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators

    def history(self) -> tuple[Sequence[Expr], Expr]:
        """A point's values, and the gradient of the velocity that the materials feel."""
        return self._functions.values, self._functions.rate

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
