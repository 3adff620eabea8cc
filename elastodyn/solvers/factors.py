"""The Jacobian as a matrix, factorised by MUMPS."""

import numpy as np
import scipy
from petsc4py import PETSc

from elastodyn.fem.blocks import Blocks, summed
from elastodyn.fem.cell_matrices import Tangents, add_cells, add_diagonal, cell_entries
from elastodyn.fem.model import chunks
from elastodyn.fem.rows import Links
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import TANGENT_CELLS
from elastodyn.solvers.jacobians import Jacobian, Pair
from elastodyn.solvers.options import PREFIX
from elastodyn.solvers.rigid_reduction import RigidReduction

# Added to the weighted matrix, whose diagonal is about one. It makes the factors exist where the
# equations leave a pressure or a rigid motion open. The Krylov solver removes its effect.
_SHIFT = 1e-11

# A slanted roller is a spring this many times stiffer than its node. The Krylov solver removes the error.
_ROLLER = 1e7

# Where MUMPS reports how many pivots were negative.
_NEGATIVE_PIVOTS = 12


def factor_defaults(jacobian: Jacobian) -> dict[str, object]:
    return {
        "pc_type": "cholesky" if jacobian.is_symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
        # Pivoting around the zero pressure block needs more room than MUMPS expects.
        "mat_mumps_icntl_14": 100,
        # On several ranks ScaLAPACK would factorise the last block, and leave its pivots uncounted.
        "mat_mumps_icntl_13": 1,
    }


class Factors:
    """The inverse of the Jacobian as it was at the last `update`.

    Given `chosen`, which marks entries of both spaces, it holds all the others fixed.
    """

    def __init__(self, jacobian: Jacobian, chosen: Pair | None = None) -> None:
        self._jacobian, self.is_symmetric = jacobian, jacobian.is_symmetric
        system = jacobian.system
        vectors, scalars = system.vectors, system.scalars
        moving, pressures = chosen or (np.ones(vectors.size), np.ones(scalars.size))
        moving, pressures = system.freed(moving.astype(bool)), pressures.astype(bool)
        rigid = system.constraints.rigid if chosen is None and system.constraints.has_free_bodies else None
        if rigid is not None:
            moving[rigid.entries] = np.repeat(rigid.can_move[rigid.body], vectors.block)
        pressures[system.model.interfaces.cavities] = False
        if system.model.rigid_parts:
            pressures[system.model.rigid_pressures] = False
        self._entries = np.flatnonzero(moving[: vectors.owned]), np.flatnonzero(pressures[: scalars.owned])
        size = sum(map(len, self._entries))
        self._matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), comm=system.comm)
        self._matrix.setUp()
        first, end = self._matrix.getOwnershipRange()
        self._rows = [(x - 1).astype(PETSc.IntType) for x in self._scattered(np.arange(first, end) + 1)]
        """The matrix's row for each entry of the two spaces, or −1."""
        self._weights, self._rhs = self._matrix.createVecs()
        self._solution = self._rhs.duplicate()
        self._reduction = None if rigid is None else RigidReduction(jacobian, rigid, self._entries[0], size)
        self._pc: PETSc.PC | None = None
        self.blocks: Blocks | None = None
        self.links: Links | None = None
        self._linked: PETSc.Mat | None = None
        self.defaults = {"ksp_type": "fgmres", **factor_defaults(jacobian)}

    def assembled(self) -> PETSc.Mat:
        """The weighted matrix, with the rigid bodies' motions in place of their nodes. It stays ours."""
        jacobian, matrix, system = self._jacobian, self._matrix, self._jacobian.system
        is_first = not matrix.assembled
        if not is_first:
            matrix.zeroEntries()
        for tangents in system.operators.tangents(jacobian.u, jacobian.p):
            self._add_cells(tangents)
        if is_first and self._reduction is not None:
            self._reserve(system.model.rigid_cells)
        self.blocks = jacobian.blocks()
        self._add_blocks(summed((1, self.blocks), (_ROLLER, jacobian.rollers_as_springs())))
        self._weights.array[:] = self._gathered(1 / jacobian.roots, jacobian.weights[1])
        shifts = np.repeat([_SHIFT * bool(jacobian.motions), -_SHIFT], [len(x) for x in self._entries])
        diagonal = self._gathered(jacobian.diagonal, system.scalars.zeros())
        add_diagonal(matrix, diagonal + shifts / self._weights.array_r**2)
        matrix.assemble()
        if jacobian.surfaces:
            selection = self._selection()
            jacobian.add_surfaces(matrix, selection)
            selection.destroy()
        self.links = jacobian.links()
        if self.links is not None:
            matrix = self._with_links(self.links)
        matrix.diagonalScale(self._weights, self._weights)
        return matrix if self._reduction is None else self._reduction.of(matrix)

    def update(self) -> None:
        # After one failure, MUMPS would never factorise again.
        has_failed = self._pc is not None and self._pc.getFailedReason()
        if has_failed or not (
            self._reduction is None and self.links is None and self._jacobian.links() is None
        ):
            self._drop_factors()
        matrix = self.assembled()
        if self._pc is None:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self.is_symmetric)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            self._pc = PETSc.PC().create(self._jacobian.system.comm)
            self._pc.setOptionsPrefix(PREFIX + "newton_")
            self._pc.setOperators(matrix)
            self._pc.setFromOptions()
        self._pc.setUp()

    def apply(self, force: Vector, strain: Vector) -> Pair:
        assert self._pc is not None
        rhs, solution = (self._rhs, self._solution) if self._reduction is None else self._reduction.vectors
        rhs.array[:] = self.rows(force, strain)
        self._pc.apply(rhs, solution)
        return self.unknowns(solution.array_r)

    def rows(self, force: Vector, strain: Vector) -> np.ndarray:
        """This rank's right-hand side for the `assembled` matrix."""
        rows = self._gathered(force, strain) * self._weights.array_r
        return rows if self._reduction is None else self._reduction.reduced(rows)

    def unknowns(self, solution: np.ndarray) -> Pair:
        solution = solution if self._reduction is None else self._reduction.expanded(solution)
        return self._scattered(solution * self._weights.array_r)

    def negative_modes(self) -> int | None:
        """How many motions that keep the constraint lower the energy, if the factors can tell.

        By Sylvester's law, symmetric factors have one negative pivot for each, and one for each pressure.
        """
        pc = self._pc
        if pc is None or pc.getType() != "cholesky" or pc.getFactorSolverType() != "mumps":
            return None
        pressures = self._jacobian.system.comm.allreduce(len(self._entries[1]))
        count = pc.getFactorMatrix().getMumpsInfog(_NEGATIVE_PIVOTS) - pressures
        return count if count >= 0 else None

    def destroy(self) -> None:
        """Free the memory now. On several ranks PETSc would put that off."""
        self._drop_factors()
        for owned in filter(None, (self._matrix, self._linked, self._weights, self._rhs, self._solution)):
            owned.destroy()

    def _with_links(self, links: Links) -> PETSc.Mat:
        """A matrix of its own, since the links join other nodes each time."""
        comm, parts = self._matrix.comm, [x for x in (links, self._jacobian.geometric) if x is not None]
        factors = [x.factors(self._rows[0], self._matrix.size[1]) for x in parts]
        N, KN = (scipy.sparse.vstack(x, format="csr") for x in zip(*factors, strict=True))
        sizes = (N.shape[0], None), (self._rhs.local_size, None)
        left, right = (
            PETSc.Mat().createAIJ(
                sizes,
                csr=(x.indptr.astype(PETSc.IntType), x.indices.astype(PETSc.IntType), x.data),
                comm=comm,
            )
            for x in (N.sorted_indices(), KN.sorted_indices())
        )
        term, linked = left.transposeMatMult(right), self._matrix.copy()
        linked.axpy(1, term, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        for owned in filter(None, (left, right, term, self._linked)):
            owned.destroy()
        self._linked = linked
        return linked

    def _drop_factors(self) -> None:
        if self._pc is not None:
            self._pc.destroy()
        self._pc = None

    def _reserve(self, cells: np.ndarray) -> None:
        """Make room in cells that have no stiffness, for the loads and the contacts on their faces."""
        vectors = self._jacobian.system.vectors
        for some in chunks(cells, TANGENT_CELLS):
            rows = self._rows[0][cell_entries(vectors, some)]
            add_cells(self._matrix, rows, np.zeros((*rows.shape, rows.shape[1])))

    def _add_blocks(self, blocks: Blocks | None) -> None:
        vectors = self._jacobian.system.vectors
        if blocks is not None:
            own = blocks.where(blocks.nodes < vectors.owned // vectors.block)
            add_cells(self._matrix, own.of(self._rows[0]), own.matrices)

    def _gathered(self, force: Vector, strain: Vector) -> np.ndarray:
        return np.concatenate([force[self._entries[0]], strain[self._entries[1]]])

    def _scattered(self, values: np.ndarray) -> Pair:
        system = self._jacobian.system
        du, dp = system.vectors.zeros(), system.scalars.zeros()
        du[self._entries[0]], dp[self._entries[1]] = np.split(values, [len(self._entries[0])])
        return system.vectors.share(du), system.scalars.share(dp)

    def _add_cells(self, tangents: Tangents) -> None:
        model, matrices = self._jacobian.system.model, self._jacobian.cell_matrices
        spaces = zip(self._rows, (model.vectors, model.scalars), strict=True)
        rows = np.hstack([numbers[cell_entries(space, tangents.cells)] for numbers, space in spaces])
        if not (matters := (rows >= 0).any(axis=1)).all():
            rows, tangents = rows[matters], Tangents(*(array[matters] for array in tangents))
        if len(rows):
            G = matrices.coupling(tangents.cofactor)
            D = (
                G
                if model.is_quadratic or self.is_symmetric
                else matrices.coupling(tangents.slope[..., None] * tangents.cofactor)
            )
            compliances = model.compliance.x.array[model.cell_entries[tangents.cells], None]
            C = matrices.pressure_mass(compliances * tangents.volume)
            K = matrices.stiffness(tangents.moduli)
            add_cells(self._matrix, rows, np.block([[K, G], [D.swapaxes(1, 2), -C]]))

    def _selection(self) -> PETSc.Mat:
        """The matrix that takes the unknowns to a vector of the velocity's space."""
        vectors = self._jacobian.system.vectors
        columns = self._rows[0][: vectors.owned]
        starts = np.append(0, np.cumsum(columns >= 0)).astype(PETSc.IntType)
        csr = starts, columns[columns >= 0], np.ones(starts[-1])
        sizes = (vectors.owned, None), (self._rhs.local_size, None)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=vectors.comm)
