"""PETSc matrices and preconditioners whose action is a Python function of arrays."""

import weakref
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


class Action:
    """The context of a shell. `method(x, y)` reads this rank's entries of x and fills those of y."""

    def __init__(self, method: Callable[[np.ndarray, np.ndarray], None]) -> None:
        # PETSc's references are hidden from Python's collector, so a strong one would never be freed.
        self._method = weakref.WeakMethod(method)

    def mult(self, _owner: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        method = self._method()
        assert method is not None
        method(x.array_r, y.array_w)

    apply = mult


def shell_matrix(
    comm: MPI.Comm, rows: int, columns: int, method: Callable[[np.ndarray, np.ndarray], None]
) -> PETSc.Mat:
    matrix = PETSc.Mat().createPython(((rows, None), (columns, None)), Action(method), comm=comm)
    matrix.setUp()
    return matrix
