"""Structured meshes whose faces are named xmin, xmax, ymin and so on."""

import dataclasses
import math
from collections.abc import Sequence

import dolfinx
import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError, require_choice, require_count, require_number
from elastodyn.meshes.domain import MAX_CELLS, Domain
from elastodyn.plumbing.memory import require_memory

# How many cells fill one block of the grid.
_CELLS = {2: {"quadrilateral": 1, "triangle": 2}, 3: {"hexahedron": 1, "tetrahedron": 6}}


def box(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: Sequence[int],
    *,
    cell: str = "hexahedron",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """A box between two corners."""
    return _grid(3, lower, upper, cells, cell, comm)


def rectangle(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: Sequence[int],
    *,
    cell: str = "quadrilateral",
    section: str | None = None,
    thickness: float = 1.0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """A rectangle between two corners. `Domain` describes `section` and `thickness`."""
    return dataclasses.replace(
        _grid(2, lower, upper, cells, cell, comm), section=section, thickness=thickness
    )


def cook(
    cells: Sequence[int],
    *,
    scale: float = 1.0,
    cell: str = "quadrilateral",
    section: str | None = None,
    thickness: float = 1.0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Cook's membrane, with corners (0, 0), (480, 440), (480, 600) and (0, 440) times `scale`."""
    scale = require_number("scale", scale, above=0)
    domain = _grid(2, (0, 0), (1, 1), cells, cell, comm)
    x = domain.mesh.geometry.x
    along, across = x[:, 0].copy(), x[:, 1].copy()
    x[:, 0] = scale * 480 * along
    x[:, 1] = scale * (440 * along + across * (440 - 280 * along))
    return dataclasses.replace(domain, section=section, thickness=thickness)


def _grid(
    dim: int, lower: Sequence[float], upper: Sequence[float], cells: Sequence[int], cell: str, comm: MPI.Comm
) -> Domain:
    for name, vector in {"lower": lower, "upper": upper, "cells": cells}.items():
        if not isinstance(vector, list | tuple | np.ndarray) or len(vector) != dim:
            raise InputError(f"{name} must have {dim} entries, not {vector!r:.80}", key=name)
    require_choice("cell", cell, _CELLS[dim])
    counts = [require_count("cells", count, at_least=1) for count in cells]
    low = [require_number("lower", value) for value in lower]
    high = [require_number("upper", value, above=bound) for value, bound in zip(upper, low, strict=True)]
    total = math.prod(counts) * _CELLS[dim][cell]
    if total > MAX_CELLS:
        raise InputError(f"cells asks for {total:,} cells, and the limit is {MAX_CELLS:,}", key="cells")
    require_memory(cell, total, comm)

    create = dolfinx.mesh.create_box if dim == 3 else dolfinx.mesh.create_rectangle
    mesh = create(
        comm,
        np.array([low, high]),
        counts,
        cell_type=getattr(dolfinx.mesh.CellType, cell),
        ghost_mode=dolfinx.mesh.GhostMode.none,
    )
    regions = {}
    for axis in range(dim):
        tolerance = 0.1 * (high[axis] - low[axis]) / counts[axis]
        for side, plane in {"min": low[axis], "max": high[axis]}.items():
            facets = dolfinx.mesh.locate_entities_boundary(
                mesh, dim - 1, lambda x, i=axis, at=plane, near=tolerance: abs(x[i] - at) < near
            )
            regions["xyz"[axis] + side] = {dim - 1: facets}
    return Domain(mesh, regions)
