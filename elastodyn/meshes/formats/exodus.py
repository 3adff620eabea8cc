"""Exodus II, in classic netCDF or netCDF-4."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import compress
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.cells import CORNERS, EDGES, Indices
from elastodyn.meshes.formats.exodus_sides import add_side_sets
from elastodyn.meshes.formats.netcdf_header import require_complete
from elastodyn.meshes.raw import RawMesh, checked_indices, joined, require_cell_count, require_storable
from elastodyn.plumbing.text import decode

_SHAPES = {
    "sph|cir|point|node": "vertex",
    "bar|beam|truss|edge|rod|line|spring": "line",
    "tri": "triangle",
    "quad|shell": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
    "wed": "wedge",
    "pyr": "pyramid",
}
_HEX20 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
_HEX_TO_VTK = {20: _HEX20, 27: [*_HEX20, 23, 24, 25, 26, 21, 22, 20]}

# The names and the members of a block or set.
_Group = tuple[list[str], Indices]


def read_exodus(path: Path, encoding: str | None) -> RawMesh:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic.startswith(b"CDF"):
        require_complete(path)
    elif magic != b"\x89HDF":
        raise InputError("it is not an Exodus file: it does not begin as netCDF does")
    try:
        dataset = netCDF4.Dataset(path.resolve())
    except OSError as error:
        raise InputError(f"it is truncated or damaged ({error.strerror})") from None
    with dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        return _Exodus(dataset, path.stat().st_size, encoding).mesh()


class _Exodus:
    def __init__(self, dataset: netCDF4.Dataset, length: int, encoding: str | None) -> None:
        self.dataset, self.length, self.encoding = dataset, length, encoding

    def mesh(self) -> RawMesh:
        require_cell_count(self.size("num_elem"))
        if self.has("coord"):
            raw = RawMesh(self.array("coord").T)
        elif self.has("coordx"):
            raw = RawMesh(np.column_stack([self.array(f"coord{x}") for x in "xyz"[: self.size("num_dim")]]))
        else:
            raise InputError("it has no coordinates, so it is not an Exodus mesh")
        if (raw.points == netCDF4.default_fillvals["f8"]).any():
            raise InputError("some of its coordinates were never written")

        blocks, shells = self.add_blocks(raw)
        count = raw.element_count
        if count != self.size("num_elem"):
            raise InputError(f"it declares {self.size('num_elem'):,} elements and holds {count:,}")
        self.add_sets(raw, blocks, shells)
        for name, values in _vectors(self.nodal_variables()).items():
            raw.add_point_array(name, values)
        return raw

    def add_blocks(self, raw: RawMesh) -> tuple[list[_Group], Indices]:
        """Add the blocks with their variables. Returns them, and the elements that are shells."""
        blocks, shells = [], []
        for index, names in self.groups("eb", "connect"):
            kind = str(getattr(self.dataset[f"connect{index}"], "elem_type", "")).strip("\0 ").lower()
            nodes = self.array(f"connect{index}").astype(np.int64) - 1
            shape = _shape(kind, nodes.shape[-1], self.size("num_dim"))
            if nodes.shape[1] < CORNERS.get(shape, 1):
                raise InputError(f"a {shape} has only {nodes.shape[1]} nodes")
            if shape == "hexahedron" and nodes.shape[1] in _HEX_TO_VTK:
                nodes = _hexahedra_to_vtk(checked_indices(nodes, len(raw.points), "node"), raw.points)
            if shape == "wedge" and nodes.shape[1] in (15, 18):
                nodes = nodes[:, [*range(9), 12, 13, 14, 9, 10, 11, *range(15, nodes.shape[1])]]
            elements = raw.add_elements(shape, nodes)
            if "shell" in kind:
                shells.append(elements)
            blocks.append((names, elements))
            variables = self.variables("name_elem_var", f"vals_elem_var{{}}eb{index}")
            for name, values in _vectors(variables).items():
                raw.cell_data[name].append((elements, values))
        return blocks, joined(shells)

    def add_sets(self, raw: RawMesh, blocks: list[_Group], shells: Indices) -> None:
        """Sets list places in the file, so the number maps, which only label those, play no part."""

        def listed(prefix: str, members: str, count: int, what: str) -> dict[int, _Group]:
            return {
                index: (names, self.indices(f"{members}{index}", count, what))
                for index, names in self.groups(prefix, members)
            }

        raw.node_sets |= _by_name(listed("ns", "node_ns", len(raw.points), "node").values())
        element_sets = listed("els", "elem_els", raw.element_count, "cell")
        side_sets = listed("ss", "elem_ss", raw.element_count, "cell")
        sides = [(elements, self.array(f"side_ss{index}")) for index, (_, elements) in side_sets.items()]
        facets = add_side_sets(raw, sides, shells, in_space=self.size("num_dim") == 3)
        solid = [any(part.dim == raw.dim for part, _ in raw.by_block(elements)) for _, elements in blocks]
        # Each kind has numbers of its own. Materials look for a block, and boundaries for a side set.
        raw.name_sets(
            {
                "cells": _by_name(compress(blocks, solid)),
                "sides": _by_name(zip((names for names, _ in side_sets.values()), facets, strict=True)),
                "block": _by_name(compress(blocks, np.logical_not(solid))),
                "elements": _by_name(element_sets.values()),
            }
        )

    def groups(self, prefix: str, members: str) -> Iterator[tuple[int, list[str]]]:
        """The place in the file of each block or set that has members, with its name and number."""
        names = self.names(f"{prefix}_names")
        numbers = self.array(f"{prefix}_prop1").tolist() if self.has(f"{prefix}_prop1") else []
        for index, number in enumerate(numbers, 1):
            if self.has(f"{members}{index}"):
                # A name in digits must not join this group to the one that has that number.
                own = [name for name in names[index - 1 : index] if name and name not in map(str, numbers)]
                yield index, [*own, str(number)]

    def nodal_variables(self) -> dict[str, NDArray]:
        if self.has("vals_nod_var") and self.size("time_step"):
            return dict(zip(self.names("name_nod_var"), self.array("vals_nod_var", True), strict=True))
        return self.variables("name_nod_var", "vals_nod_var{}")

    def variables(self, names: str, pattern: str) -> dict[str, NDArray]:
        return {
            name: self.array(pattern.format(index), last_step=True)
            for index, name in enumerate(self.names(names), 1)
            if self.has(pattern.format(index)) and self.size("time_step")
        }

    def names(self, variable: str) -> list[str]:
        if not self.has(variable):
            return []
        names = (row.tobytes().partition(b"\0")[0] for row in self.array(variable))
        return [decode(name, self.encoding).strip() for name in names]

    def indices(self, variable: str, count: int, what: str) -> Indices:
        return checked_indices(self.array(variable).astype(np.int64) - 1, count, what)

    def array(self, name: str, last_step: bool = False) -> NDArray:
        if not self.has(name):
            raise InputError(f"it has no variable {name!r}")
        variable = self.dataset[name]
        require_storable(
            f"variable {name!r}", math.prod(variable.shape) * variable.dtype.itemsize, self.length
        )
        return np.asarray(variable[-1] if last_step else variable[:])

    def has(self, variable: str) -> bool:
        return variable in self.dataset.variables

    def size(self, dimension: str) -> int:
        return len(self.dataset.dimensions.get(dimension, ()))


def _shape(kind: str, nodes: int, dim: int) -> str:
    shape = next((shape for pattern, shape in _SHAPES.items() if re.match(pattern, kind)), None)
    if shape is None:
        name = {"nsided": "polygon", "nfaced": "polyhedron"}.get(kind, repr(kind))
        raise InputError(f"{name:.40} cells are not supported")
    if shape != "quadrilateral":
        return shape
    # SHELL names any element of one dimension less than space.
    if nodes == 2 or (kind == "shell3" and dim == 2):
        return "line"
    return "triangle" if nodes in (3, 6) else shape


def _by_name(groups: Iterable[_Group]) -> dict[str, list[Indices]]:
    sets = defaultdict(list)
    for names, members in groups:
        for name in names:
            sets[name].append(members)
    return sets


def _hexahedra_to_vtk(nodes: Indices, points: NDArray) -> Indices:
    """Reorder second-order hexahedra, unless they are in VTK's order already, as meshio leaves them."""

    def misfit(cells: Indices) -> float:
        middles = points[cells[:, EDGES["hexahedron"]]].mean(axis=2)
        return float(abs(points[cells[:, 8:20]] - middles).sum())

    return min(nodes[:, _HEX_TO_VTK[nodes.shape[1]]], nodes, key=lambda cells: misfit(cells[:100]))


def _vectors(scalars: dict[str, NDArray]) -> dict[str, NDArray]:
    """The scalars as columns, and the vectors that names such as fibre_x, fibre_y and fibre_z spell."""
    fields = {name: values[:, None] for name, values in scalars.items()}
    for name in scalars:
        stem, axes = name[:-1], "xyz" if name.endswith("x") else "XYZ"
        if name.endswith(axes[0]) and stem + axes[1] in scalars and stem.rstrip("_"):
            components = [scalars[stem + axis] for axis in axes if stem + axis in scalars]
            fields.setdefault(stem.rstrip("_"), np.column_stack(components))
    return fields
