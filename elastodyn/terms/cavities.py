"""The cavities as a term. Their force and their constraint come with the pressure's, from the operators."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.constraints.constraints import Constraints
from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.errors import InputError, listed
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Sample
from elastodyn.operators.cavities import CavityOperators
from elastodyn.state import State
from elastodyn.terms.base import Term


class Cavities(Term):
    def __init__(
        self, operators: CavityOperators, constraints: Constraints, inverse_mass: InverseMass
    ) -> None:
        self.operators, self._model, self._fillings = operators, operators.model, operators.fillings
        self.places = self._model.interfaces.cavities
        """Their entries of the pressure."""
        self.expressions = [expression for filling in self._fillings for expression in filling.expressions]
        if faults := [
            fault for filling in self._fillings for fault in filling.shape.faults(constraints.projectors)
        ]:
            raise InputError(listed(faults))
        model, rest = self._model, self._model.vectors.zeros()
        operators.linearise([Sample(rest)], model.scalars.zeros())

        def moves(force: Vector, scale: Vector) -> bool:
            free = abs(model.mass * inverse_mass.apply((1, force))).max(initial=0)
            return model.comm.allreduce(free, op=MPI.MAX) > 1e-6 * model.comm.allreduce(
                abs(scale).max(initial=0), op=MPI.MAX
            )

        walls = [self.spread(k, filling.G) for k, filling in enumerate(self._fillings)]
        lids = [self.spread(k, filling.D - filling.G) for k, filling in enumerate(self._fillings)]
        operators.lids_move = any(map(moves, lids, walls))
        is_stiff = model.cavity_compliances == 0
        is_sealed = model.is_incompressible and is_stiff.all()
        is_sealed = is_sealed and not moves(operators.gradient(model.scalars.zeros() + 1), walls[0])
        for filling, wall, stiff in zip(self._fillings, walls, is_stiff, strict=True):
            if is_sealed or (stiff and not moves(wall, wall)):
                raise InputError(
                    f"the supports leave cavity {filling.name!r} no way to change its volume, so nothing "
                    "sets its pressure. Free a part of the boundary, or give the filling or the body a bulk "
                    "modulus"
                )

    def spread(self, k: int, values: np.ndarray) -> Vector:
        """From the entries of a cavity's wall to a whole vector."""
        vector = self._model.vectors.zeros()
        vector[self._fillings[k].entries] = values
        return vector

    def matrices(self, u: Vector) -> list[PETSc.Mat]:
        return [x.stiffness(u, q) for x, q in zip(self._fillings, self.operators.pressures, strict=True)]

    def flexibilities(self, inverse: Vector) -> np.ndarray:
        """Gᵀ W G for each, with a diagonal W."""
        found = np.array([(x.G**2 * inverse[x.entries])[: x.owned].sum() for x in self._fillings])
        self._model.comm.Allreduce(MPI.IN_PLACE, found)
        return found

    def begin(self, dt: float, row: Mapping[str, float] | None) -> None:
        for filling in self._fillings:
            filling.begin(dt, row)

    def loaded(self, state: State) -> State:
        """With their force in its load, so that their work counts."""
        load = self._model.vectors.combine((1, state.load))
        return state.replace(load=self.operators.pressed(load, -state.p))

    def columns(self, state: State) -> dict[str, float]:
        pairs = zip(self._fillings, state.p[self.places].tolist(), strict=True)
        return {name: value for filling, q in pairs for name, value in filling.columns(state.u, q).items()}
