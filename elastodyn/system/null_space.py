"""The pressures that the equations leave open, because they move nothing."""

import numpy as np
from mpi4py import MPI

from elastodyn.constraints.constraints import Constraints
from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.fem.blocks import traces
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Operators

# A pressure beside which any stress of the undeformed body is round-off.
_HUGE = 1e100


class PressureNullSpace:
    """Incompressible pieces that are held all round, whose pressure is known up to a constant each.

    That constant is chosen so that the piece's mean pressure is zero. A piece that slides all round in a
    rigid shell is one too, whatever its bulk modulus: its volume changes only by the error of the facets,
    and the pressure from that would swamp its shear modulus. A pressure node that touches only fully held,
    incompressible cells, or rigid ones, is idle, and its pressure is zero.
    """

    def __init__(
        self, operators: Operators, constraints: Constraints, inverse_mass: InverseMass, lined: np.ndarray
    ) -> None:
        """`lined` are the nodes that slide on a rigid region."""
        self._model = model = operators.model
        scalars = model.scalars
        self.count = 0
        self._piece = np.zeros(scalars.size, dtype=np.int64)
        """The confined piece of each pressure node, or `count` if it has none."""
        self._idle = model.rigid_pressures if model.rigid_parts else np.zeros(0, dtype=np.int64)
        is_lined, is_held = (bool(model.comm.allreduce(len(x))) for x in (lined, constraints.entries))
        if is_lined or (is_held and not all(part.solid.compliance for part in model.parts)):
            self._find(operators, inverse_mass, lined, is_lined)
        self.exist: bool = bool(self.count + model.comm.allreduce(len(self._idle)))
        if self.exist:
            self._weights = model.pressure_volumes.copy()
            self._volumes = self._totals(self._weights)

    def centred(self, p: Vector) -> Vector:
        """A pressure, less its mean in each confined piece."""
        if not self.exist:
            return p
        return self._without_idle(p - self._means(self._weights * p) if self.count else p.copy())

    def balanced(self, strain: Vector) -> Vector:
        """A volume strain, less its uniform part in each confined piece, which no pressure can change."""
        if not self.exist:
            return strain
        return self._without_idle(
            strain - self._means(strain) * self._weights if self.count else strain.copy()
        )

    def volume_change(self, strain: Vector) -> float:
        """The largest relative change of a confined piece's volume."""
        changes = self._totals(strain) / self._volumes
        return float(max(changes, key=abs, default=0.0))

    def _find(
        self, operators: Operators, inverse_mass: InverseMass, lined: np.ndarray, is_lined: bool
    ) -> None:
        model = self._model
        vectors, scalars = model.vectors, model.scalars
        can_move = inverse_mass.diagonal.reshape(-1, model.dim).any(axis=1)
        if not inverse_mass.is_diagonal:
            can_move[~can_move] = traces(inverse_mass.at(np.flatnonzero(~can_move))) > 0
        parts = [x for x in model.parts if not x.solid.compliance or (is_lined and x.solid.has_pressure)]
        cells = np.concatenate([np.zeros(0, dtype=int), *(part.cells for part in parts)])
        gives_way = model.compliance.x.array[model.cell_entries[cells]] > 0
        nodes, corners = vectors.space.dofmap.list[cells], scalars.space.dofmap.list[cells]

        def touched(chosen: np.ndarray) -> np.ndarray:
            marks = scalars.zeros()
            marks[chosen] = 1
            return scalars.accumulate(marks) > 0

        is_live = can_move[nodes].any(axis=1) | gives_way
        self._idle = np.union1d(self._idle, np.flatnonzero(touched(corners) & ~touched(corners[is_live])))
        nodes, corners = nodes[is_live], corners[is_live]

        # A uniform pressure in all incompressible cells pushes only on the surfaces of their pieces.
        rest, unit = vectors.zeros(), touched(corners).astype(float)
        push = operators.force(rest, _HUGE * unit)
        largest = model.comm.allreduce(abs(push).max(initial=0), op=MPI.MAX)
        unresisted = model.mass * inverse_mass.apply((1, push))
        yields, is_pushed = (
            (abs(x) > 1e-8 * largest).reshape(-1, model.dim).any(axis=1) for x in (unresisted, push)
        )
        # A support could squeeze a compressible piece.
        is_pushed[lined] = yields[lined] = False
        leaks = np.where(gives_way[is_live, None], is_pushed[nodes], yields[nodes]).any(axis=1)

        # A rigid body that can move joins the pieces on its two sides.
        rigid = vectors.space.dofmap.list[model.rigid_cells]
        links = np.vstack([nodes, rigid[can_move[rigid].any(axis=1)]])
        joints = np.pad(corners, ((0, len(links) - len(corners)), (0, 0)), constant_values=-1)
        pieces, count = connected_pieces((scalars, joints), (vectors, np.where(can_move[links], links, -1)))
        pieces = pieces[: len(nodes)]
        is_open = model.comm.allreduce(np.bincount(pieces, leaks, count)) > 0
        is_open |= model.comm.allreduce(np.bincount(pieces, minlength=count)) == 0
        self.count = int((~is_open).sum())
        numbers = np.full(scalars.size, float(self.count))
        numbers[corners] = np.where(is_open, self.count, np.cumsum(~is_open) - 1)[pieces, None]
        self._piece = scalars.accumulate(numbers, MPI.MIN).astype(np.int64)

    def _totals(self, values: Vector) -> np.ndarray:
        owned = self._model.scalars.owned
        totals = np.bincount(self._piece[:owned], values[:owned], self.count + 1)[: self.count].astype(float)
        self._model.comm.Allreduce(MPI.IN_PLACE, totals)
        return totals

    def _means(self, moments: Vector) -> Vector:
        return np.append(self._totals(moments) / self._volumes, 0)[self._piece]

    def _without_idle(self, values: Vector) -> Vector:
        values[self._idle] = 0
        return values
