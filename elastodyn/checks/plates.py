"""A body that bulges through the plane of a face that is bonded to a support."""

import numpy as np
from mpi4py import MPI

from elastodyn.checks.facets import label
from elastodyn.fem.sampling import nodes_of
from elastodyn.loop.loop import Loop
from elastodyn.mechanics.loads import Held
from elastodyn.plumbing.notices import warn

# A share of a cell.
_NOTABLE = 0.05


class Plates:
    """If the support is a plate, that would have stopped the bulge. If it is a grip, the answer is right."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._model = loop, loop.system.model
        self._planes = [
            plane for boundary in self._model.problem.boundaries if (plane := self._plane(boundary))
        ]

    def see_state(self) -> None:
        loop, model = self._loop, self._model
        if not self._planes or not (loop.is_frame or loop.t >= loop.end):
            return
        u = loop.now.state.u.reshape(-1, model.dim)
        for plane in list(self._planes):
            boundary, normal, point, nodes, is_near = plane
            heights = (model.vectors.coordinates[:, : model.dim] + u - point) @ normal
            extremes = np.array(
                [x.max(initial=-np.inf) for x in (heights[nodes], -heights[nodes], heights[is_near])]
            )
            model.comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
            is_level = extremes[0] + extremes[1] < 1e-6 * model.cell_size
            if is_level and extremes[2] - extremes[0] > _NOTABLE * model.cell_size:
                self._planes = [other for other in self._planes if other is not plane]
                moves = "\ndisplacement = ...   # that of the support" * bool(
                    abs(extremes[0]) > 1e-9 * model.cell_size
                )
                warn(
                    f"by t = {loop.t:.4g} the body has bulged through the plane of the support on "
                    f"{label(boundary.on)}. If that is a plate, it would bear the bulge too. To let it, "
                    f"add:\n"
                    f'[[obstacle]]\nname = "plate{len(self._planes)}"\nshape = "plane"\n'
                    f"point = {(point.round(12) + 0).tolist()}\nnormal = "
                    f"{(0 - normal.round(12)).tolist()}{moves}"
                )

    def _plane(self, boundary: object) -> tuple[Held, np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
        """If it bonds a flat face that bounds the body: the normal, a point, its nodes, and those near it."""
        model, facets = self._model, self._model.facets
        if not isinstance(boundary, Held):
            return None
        nodes = nodes_of(model, model.domain.entities(boundary.on))
        is_on = np.isin(facets.nodes[:, -1], nodes) & ~np.isin(facets.cells, model.rigid_cells)
        is_bonded = np.isin(
            model.vectors.expand(nodes), self._loop.system.constraints.prescribed.entries
        ).all()
        sums = model.comm.allreduce(
            np.array([*facets.normals[is_on].sum(axis=0), *facets.x[is_on, 0].sum(axis=0), is_on.sum()])
        )
        normal, point = (x[: model.dim] / max(sums[6], 1) for x in (sums[:3], sums[3:6]))
        heights = (model.vectors.coordinates[:, : model.dim] - point) @ normal
        suits = heights.max(initial=0) < 1e-6 * model.cell_size and is_bonded and normal @ normal > 1 - 1e-9
        if not model.comm.allreduce(bool(suits), op=MPI.LAND):
            return None
        # A beam that bends back past its clamp has not bulged.
        width = model.comm.allreduce(facets.areas[is_on].sum()) ** (1 / (model.dim - 1))
        return boundary, normal, point, nodes, heights > -width / 2
