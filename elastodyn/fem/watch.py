"""Noticing that a user has changed a Constant or a Function."""

from collections.abc import Iterable

import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from elastodyn.fem.model import Model


class Watch:
    """The user's Constants and Functions within some expressions."""

    def __init__(self, model: Model, expressions: Iterable[Expr]) -> None:
        self._comm, self._time = model.comm, model.time
        own = {x for expression in expressions for x in users_values(model, expression)}
        self._live = [x.value if isinstance(x, ufl.Constant) else x.x.array for x in own]
        self._seen = [values.copy() for values in self._live]
        self._revision = 0

    def revision(self) -> int:
        """A number that grows whenever a value has changed on any rank. Collective."""
        if not self._live:
            return 0
        # Setting the clock brings the stand-ins of the user's Functions up to date.
        self._time.move_to(float(self._time.value))
        pairs = list(zip(self._live, self._seen, strict=True))
        # NaN may fill the entries of a Function that nothing reads.
        same = all(np.array_equal(*pair) or np.array_equal(*pair, equal_nan=True) for pair in pairs)
        if not self._comm.allreduce(same, op=MPI.LAND):
            self._seen = [values.copy() for values in self._live]
            self._revision += 1
        return self._revision


def users_values(model: Model, expression: Expr) -> list[Expr]:
    """The Constants and Functions in an expression, but for those that the clock moves."""
    found = [x for kind in (ufl.Constant, ufl.Coefficient) for x in extract_type(expression, kind)]
    ours = model.time.load_factor, model.stabilisation
    return [x for x in found if not any(x is own for own in ours) and not model.time.drives(x)]


def passive_energies(model: Model) -> list[Expr]:
    """Each part's energy, which holds all of its material's values but the active tension."""
    grad_u = model.section.gradient(ufl.TrialFunction(model.vectors.space))
    return [part.solid.passive_energy(grad_u) for part in model.parts]
