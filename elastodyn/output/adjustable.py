"""The Constants and Functions in a problem, which its owner may change while it runs."""

from collections.abc import Iterable
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from elastodyn.discrete.model import Model


class Adjustables:
    """They are known by the order in which they were made, which a script repeats when it is run again."""

    def __init__(self, model: Model, expressions: Iterable[Expr]) -> None:
        self._model = model
        found = {
            x for e in expressions for kind in (ufl.Constant, ufl.Coefficient) for x in extract_type(e, kind)
        }
        self._items = [
            item
            for kind in (dolfinx.fem.Constant, dolfinx.fem.Function)
            for item in sorted(found, key=lambda item: item.count())
            if isinstance(item, kind) and not model.time.drives(item)
        ]
        self._at_the_start = [_data(item).copy() for item in self._items]

    @property
    def shapes(self) -> list[list[Any]]:
        return [[isinstance(item, ufl.Constant), *item.ufl_shape] for item in self._items]

    def changes(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The values of the Constants that have changed, and the Functions' by owned cell. Collective."""
        constants, functions = {}, {}
        for index, (item, start) in enumerate(zip(self._items, self._at_the_start, strict=True)):
            if self._model.comm.allreduce(not np.array_equal(_data(item), start, equal_nan=True), op=MPI.LOR):
                if isinstance(item, ufl.Constant):
                    constants[str(index)] = item.value.tolist()
                else:
                    functions[str(index)] = cell_values(item, self._model.domain.cells())[1]
        return constants, functions

    def restore(self, constants: dict[str, Any], functions: dict[str, np.ndarray]) -> None:
        """Set the values that `changes` gave, perhaps on other ranks."""
        for index, value in constants.items():
            self._items[int(index)].value = value
        for index, values in functions.items():
            function = self._items[int(index)]
            function.x.array[_entries(function, self._model.domain.cells())] = values
            function.x.scatter_forward()


def cell_keys(mesh: dolfinx.mesh.Mesh, cells: np.ndarray) -> np.ndarray:
    """Numbers for cells that do not depend on the partition."""
    return np.asarray(mesh.topology.original_cell_index, dtype=np.int64)[cells]


def cell_values(function: dolfinx.fem.Function, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells' keys, and a row of the function's coefficients for each."""
    return cell_keys(function.function_space.mesh, cells), function.x.array[_entries(function, cells)]


def _entries(function: dolfinx.fem.Function, cells: np.ndarray) -> np.ndarray:
    dofmap = function.function_space.dofmap
    nodes = dofmap.list[cells]
    entries = dofmap.bs * nodes[..., None] + np.arange(dofmap.bs)
    return entries.reshape(len(cells), nodes.shape[1] * dofmap.bs)


def _data(item: Any) -> np.ndarray:
    return item.value if isinstance(item, ufl.Constant) else item.x.array
