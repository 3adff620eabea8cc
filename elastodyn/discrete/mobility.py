"""W, which turns the forces of a step into accelerations."""

import numpy as np
from mpi4py import MPI

from elastodyn.discrete.inertia import AddedInertia
from elastodyn.discrete.vectors import Layout, Term, Vector


class Mobility:
    """The inverse of a step's inertia on the free entries, and zero on the prescribed ones."""

    is_diagonal = True
    added: AddedInertia | None = None

    def __init__(self, vectors: Layout, diagonal: Vector) -> None:
        self._vectors = vectors
        self.diagonal = diagonal
        """W itself, or what it would be with no added inertia."""

    def apply(self, *forces: Term, out: Vector | None = None) -> Vector:
        """W Σ weight × force. `out` may be one of the forces."""
        return self._vectors.combine(*forces, scale=self.diagonal, out=out)

    def drag(self, held_change: np.ndarray) -> Vector | None:
        """The impulse that the free entries feel when the prescribed ones change their velocity."""
        return None

    def held_impulse(self, *change: Term) -> np.ndarray | float:
        """The impulse on the prescribed entries that the added inertia needs for a change of velocity."""
        return 0.0


class LocalMobility(Mobility):
    """(diag(`inertia`) + A)⁻¹: diagonal, but for sparse factors on the nodes of the treated cells."""

    is_diagonal = False
    added: AddedInertia

    def __init__(self, vectors: Layout, inertia: Vector, held: np.ndarray, added: AddedInertia) -> None:
        super().__init__(vectors, 1 / inertia)
        self.added, self._held = added, held
        self._scale = self.diagonal.copy()
        self._scale[added.entries] = 1
        self._scale[held] = self.diagonal[held] = 0
        self._factors = added.factors(inertia, held)
        self._touches_held = vectors.comm.allreduce(bool(np.isin(held, added.entries).any()), op=MPI.LOR)

    def apply(self, *forces: Term, out: Vector | None = None) -> Vector:
        motion = self._vectors.combine(*forces, scale=self._scale, out=out)
        for factor, components in self._factors:
            factor.solve(motion, components)
        return motion

    def drag(self, held_change: np.ndarray) -> Vector | None:
        if not self._touches_held or not self._vectors.comm.allreduce(bool(held_change.any()), op=MPI.LOR):
            return None
        change = self._vectors.zeros()
        change[self._held] = -held_change
        return self.added.multiply(change)

    def held_impulse(self, *change: Term) -> np.ndarray | float:
        return self.added.multiply(self._vectors.combine(*change))[self._held] if self._touches_held else 0.0
