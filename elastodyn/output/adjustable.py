"""The Constants and Functions in a problem, which its owner may change while it runs."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from elastodyn.fem.model import Model
from elastodyn.fem.watch import users_values


class CellValues(NamedTuple):
    """A Function's coefficients on each owned cell, and keys that do not depend on the partition."""

    keys: np.ndarray
    values: np.ndarray


class Adjustables:
    """They are known by the order in which they were made, which a script repeats when it is run again."""

    def __init__(self, model: Model, expressions: Iterable[Expr], fixed: Iterable[Expr] = ()) -> None:
        """A run refuses to go on with new values in the `fixed` expressions, so those are not kept."""
        self._model = model
        found, refused = ({x for e in some for x in users_values(model, e)} for some in (expressions, fixed))
        self._items = [
            item
            for kind in (dolfinx.fem.Constant, dolfinx.fem.Function)
            for item in sorted(found - refused, key=lambda item: item.count())
            if isinstance(item, kind)
        ]
        self._at_the_start = [_data(item).copy() for item in self._items]

    @property
    def shapes(self) -> list[list[Any]]:
        return [[isinstance(item, ufl.Constant), *item.ufl_shape] for item in self._items]

    def changes(self) -> tuple[dict[str, Any], dict[str, CellValues]]:
        """The values of the Constants that have changed, and the Functions' by owned cell. Collective."""
        constants, functions = {}, {}
        for index, (item, start) in enumerate(zip(self._items, self._at_the_start, strict=True)):
            if self._model.comm.allreduce(not np.array_equal(_data(item), start, equal_nan=True), op=MPI.LOR):
                if isinstance(item, ufl.Constant):
                    constants[str(index)] = item.value.tolist()
                else:
                    functions[str(index)] = cell_values(item)
        return constants, functions

    def keys_of(self, index: str) -> np.ndarray:
        return cell_values(self._items[int(index)]).keys

    def restore(self, constants: dict[str, Any], functions: dict[str, np.ndarray]) -> None:
        """Set the values that `changes` gave, perhaps on other ranks."""
        for index, value in constants.items():
            self._items[int(index)].value = value
        for index, values in functions.items():
            function = self._items[int(index)]
            function.x.array[_entries(function)] = values
            function.x.scatter_forward()


def cell_values(function: dolfinx.fem.Function) -> CellValues:
    values = function.x.array[_entries(function)]
    keys = np.asarray(function.function_space.mesh.topology.original_cell_index, dtype=np.int64)
    return CellValues(keys[: len(values)], values)


def _entries(function: dolfinx.fem.Function) -> np.ndarray:
    dofmap, topology = function.function_space.dofmap, function.function_space.mesh.topology
    nodes = dofmap.list[: topology.index_map(topology.dim).size_local]
    entries = dofmap.bs * nodes[..., None] + np.arange(dofmap.bs)
    return entries.reshape(len(nodes), nodes.shape[1] * dofmap.bs)


def _data(item: Any) -> np.ndarray:
    return item.value if isinstance(item, ufl.Constant) else item.x.array
