"""The few places, such as bonded corners, where the cells are too distorted for multigrid."""

import numpy as np

from elastodyn.fem.model import Model
from elastodyn.solvers.jacobians import Pair

# A cell is hot if its volume strain differs by this much between its points.
_SPREAD = 0.5
# Factors of more than this share of the cells would cost more than they save.
_LARGEST_SHARE = 0.05


def hot_spots(model: Model, spreads: np.ndarray) -> Pair | None:
    """Marks on the hot cells' pressures, and on the displacements that those pressures push on.

    The pressure cannot see a change of volume within a cell. Where that is large the cell has motions
    with almost no stiffness, and each would cost the Krylov solver several iterations.
    """
    limit, cells = _SPREAD, model.domain.cells()
    while (
        count := model.comm.allreduce(int((spreads > limit).sum()))
    ) > _LARGEST_SHARE * model.by_cell.total:
        limit *= 1.25
    if not count:
        return None
    pressures = model.scalars.touched(cells[spreads > limit])
    is_near = pressures[model.scalars.space.dofmap.list[cells]].any(axis=1)
    return ~model.vectors.touched(cells[~is_near]), pressures
