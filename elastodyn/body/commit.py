"""Ending a step: the new history variables, and the integrals that the history reports."""

import numpy as np
from mpi4py import MPI

from elastodyn.fem.added_inertia import cell_vector
from elastodyn.fem.history import History
from elastodyn.state import State
from elastodyn.system.system import System


def committed(system: System, state: State, history: History | None = None) -> State:
    """The state, measured at the model's time, and with what a step from `history` leaves in the materials.

    The velocity in `history` must be that at the middle of the step.
    """
    operators = system.operators
    if history is None or not operators.has_history:
        measures = system.measure(state)
    else:
        with operators.using(history):
            variables, measures, loss, stretches = operators.commit(state.u, state.p)
        state = state.replace(
            variables=variables,
            stretches=cell_vector(system.model, stretches) if operators.is_viscous else None,
            exchange=state.exchange._replace(materials=system.comm.allreduce(loss)),
        )
    least = np.array([measures.min_j, measures.slack], dtype=float)
    system.comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    return state.replace(measures=measures._replace(min_j=float(least[0]), slack=float(least[1])))
