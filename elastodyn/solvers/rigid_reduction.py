"""The Jacobian's matrix, with each rigid body's few motions in place of its nodes."""

from __future__ import annotations

import numpy as np
import scipy
from petsc4py import PETSc

from elastodyn.constraints.rigid_bodies import RigidBodies
from elastodyn.fem.blocks import as_sparse, diagonals, find
from elastodyn.fem.cell_matrices import add_cells
from elastodyn.solvers.jacobians import Jacobian


class RigidReduction:
    """Tᵀ A T, for a weighted matrix A whose `size` rows on this rank start with the displacement's `entries`.

    T keeps the other unknowns. The motions of all bodies come after those of the last rank.
    """

    def __init__(self, jacobian: Jacobian, rigid: RigidBodies, entries: np.ndarray, size: int) -> None:
        self._jacobian, self._rigid, self._size = jacobian, rigid, size
        self._comm = comm = jacobian.system.comm
        is_rigid, self._places = find(rigid.entries, entries)
        self._rigid_rows = np.flatnonzero(is_rigid)
        self._kept = np.setdiff1d(np.arange(size), self._rigid_rows)
        counts = comm.allgather(len(self._kept))
        self._first, self._total = sum(counts[: comm.rank]), sum(counts)
        self._owned: list[PETSc.Object] = []

    def of(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """The reduced matrix in the Jacobian's pose. The last one is freed."""
        for owned in self._owned:
            owned.destroy()
        jacobian, rigid, comm = self._jacobian, self._rigid, self._comm
        pose = jacobian.pose or rigid.rest
        is_last = comm.rank == comm.size - 1
        weighted = scipy.sparse.diags_array(jacobian.roots[rigid.entries]) @ rigid.shapes
        motions = (weighted[self._places] @ as_sparse(pose.free)).tocoo()
        lengths = np.sqrt(comm.allreduce(np.bincount(motions.col, motions.data**2, motions.shape[1])))
        scales = 1 / np.where(lengths, lengths, 1)
        self._transfer = self._transfer_of(motions, scales, is_last)

        reduced = matrix.ptap(self._transfer)
        reduced.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        reduced.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
        if is_last:
            scales = scales.reshape(pose.is_free.shape)
            own = diagonals(~pose.is_free * 1.0)
            if jacobian.turning is not None:
                own += scales[:, :, None] * jacobian.turning * scales[:, None, :]
            add_cells(
                reduced, self._total + np.arange(scales.size, dtype=PETSc.IntType).reshape(scales.shape), own
            )
        reduced.assemble()
        self.vectors, self._whole = reduced.createVecs(), matrix.createVecRight()
        self._owned = [self._transfer, reduced, self._whole, *self.vectors]
        return reduced

    def reduced(self, rows: np.ndarray) -> np.ndarray:
        """Tᵀ times this rank's rows."""
        self._whole.array[:] = rows
        self._transfer.multTranspose(self._whole, self.vectors[0])
        return self.vectors[0].array_r.copy()

    def expanded(self, solution: np.ndarray) -> np.ndarray:
        self.vectors[0].array[:] = solution
        self._transfer.mult(self.vectors[0], self._whole)
        return self._whole.array_r

    def _transfer_of(self, motions: scipy.sparse.coo_array, scales: np.ndarray, is_last: bool) -> PETSc.Mat:
        rows = np.concatenate([self._kept, self._rigid_rows[motions.row]])
        columns = np.concatenate([self._first + np.arange(len(self._kept)), self._total + motions.col])
        values = np.concatenate([np.ones(len(self._kept)), motions.data * scales[motions.col]])
        local = scipy.sparse.csr_array((values, (rows, columns)), (self._size, self._total + len(scales)))
        csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
        sizes = (self._size, None), (len(self._kept) + is_last * len(scales), None)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._comm)
