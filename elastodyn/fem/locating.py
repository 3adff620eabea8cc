"""The cell that holds a point of the undeformed body."""

import dolfinx
import numpy as np

from elastodyn.errors import InputError
from elastodyn.fem.model import Model
from elastodyn.plumbing import compat

# How far outside, as a share of a cell, a point may lie: one typed onto a curved surface never hits it.
_TOLERANCE = 0.01


def locate(model: Model, name: str, x: np.ndarray) -> tuple[int, np.ndarray] | None:
    """The cell and the reference coordinates on one rank, and None on the others. Collective."""
    merit, cell, reference = _best_cell(model, x)
    distance, *_, rank = min(model.comm.allgather((*merit, model.comm.rank)))
    if distance > _TOLERANCE:
        lower, upper = model.domain.bounds.round(9).tolist()
        gap = f" by {distance:.0%} of a cell" if distance < 1 else ""
        raise InputError(
            f"{name} at {x.tolist()} is outside the body{gap}. The body lies between {lower} and {upper}"
        )
    return (cell, reference) if rank == model.comm.rank else None


def _best_cell(model: Model, x: np.ndarray) -> tuple[tuple[float, ...], int, np.ndarray]:
    """This rank's best cell for a point: how far outside it lies and its side, the cell, and where in it.

    A point on a material interface thus belongs to the material that is listed first. The cells'
    centres settle other ties, alike on any ranks.
    """
    mesh, dim = model.mesh, model.dim
    cells = np.sort(
        dolfinx.geometry.compute_collisions_points(model.cell_tree, np.pad(x, (0, 3 - dim))).array
    )
    nodes = mesh.geometry.x[compat.geometry_dofmap(mesh)[cells], :dim]
    # The tree's padding suits the largest cell, and takes in many small ones.
    near = (abs(x - (nodes.min(axis=1) + nodes.max(axis=1)) / 2) <= 0.75 * np.ptp(nodes, axis=1)).all(axis=1)
    best: tuple[tuple[float, ...], int, np.ndarray] = ((np.inf, 0), -1, np.zeros((1, dim)))
    for cell, points in zip(cells[near], nodes[near], strict=True):
        try:
            reference = compat.coordinate_map(mesh).pull_back(x[None], np.ascontiguousarray(points))
        except RuntimeError:  # Newton's method can fail for a point far outside a distorted cell.
            continue
        beyond = reference.sum() - 1 if model.element.is_simplex else reference.max() - 1
        distance = round(float(max(beyond, -reference.min(), 0)), 7)
        if (merit := (distance, int(model.interfaces.sides[cell]), *points.mean(axis=0).tolist())) < best[0]:
            best = (merit, int(cell), reference)
    return best
