"""The Jacobian as a matrix, factorised by MUMPS."""

import numpy as np
from petsc4py import PETSc

from elastodyn.discrete.cell_matrices import add_cells, add_diagonal, cell_entries, global_numbers
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.solvers.options import PREFIX

# Added to the weighted matrix, whose diagonal is about one. It makes the factors exist where the
# equations leave a pressure or a rigid motion open. The Krylov solver removes its effect.
_SHIFT = 1e-11


class Factors:
    """The inverse of the Jacobian as it was at the last `update`."""

    def __init__(self, jacobian: Jacobian) -> None:
        self._jacobian = jacobian
        system = jacobian.system
        vectors, scalars = system.vectors, system.scalars
        size = vectors.owned + scalars.owned
        self._matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), comm=system.comm)
        self._matrix.setUp()
        first = self._matrix.getOwnershipRange()[0]
        self._rows = global_numbers(vectors, first), global_numbers(scalars, first + vectors.owned)
        self._rows[0][system.prescribed.entries] = -1
        self._weights, self._rhs = self._matrix.createVecs()
        self._solution = self._rhs.duplicate()
        self._pc = PETSc.PC().create(system.comm)
        self._pc.setOptionsPrefix(PREFIX + "newton_")
        self.defaults: dict[str, object] = {
            "ksp_type": "fgmres",
            "pc_type": "cholesky" if jacobian.is_symmetric else "lu",
            "pc_factor_mat_solver_type": "mumps",
            # Pivoting around the zero pressure block needs more room than MUMPS expects.
            "mat_mumps_icntl_14": 100,
        }

    def update(self) -> None:
        jacobian, matrix, system = self._jacobian, self._matrix, self._jacobian.system
        is_first = not matrix.assembled
        if not is_first:
            matrix.zeroEntries()
        self._add_cells()
        for surface in jacobian.surfaces:
            self._add_surface(surface)
        diagonal = self._rhs.array
        jacobian.join(jacobian.diagonal, system.scalars.zeros(), diagonal)
        add_diagonal(matrix, diagonal)
        matrix.assemble()

        jacobian.join(*jacobian.weights, self._weights.array)
        matrix.diagonalScale(self._weights, self._weights)
        moving = system.vectors.owned
        diagonal[:moving] = (self._rows[0][:moving] < 0) + _SHIFT * bool(jacobian.motions)
        diagonal[moving:] = -_SHIFT
        add_diagonal(matrix, diagonal)
        matrix.assemble()
        if is_first:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, jacobian.is_symmetric)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            self._pc.setOperators(matrix)
            self._pc.setFromOptions()
        self._pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        self._pc.setUp()

    def apply(self, force: np.ndarray, strain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._jacobian.join(force, strain, self._rhs.array)
        self._rhs.pointwiseMult(self._rhs, self._weights)
        self._pc.apply(self._rhs, self._solution)
        return self._jacobian.split(self._solution.array_r * self._weights.array_r)

    def _add_cells(self) -> None:
        jacobian, system, matrices = self._jacobian, self._jacobian.system, self._jacobian.cell_matrices
        model = system.model
        compliances = model.compliance.x.array[model.cell_entries]
        for tangents in system.operators.tangents(jacobian.u, jacobian.p):
            cells = tangents.cells
            G = matrices.coupling(tangents.cofactor)
            D = G if model.is_quadratic else matrices.coupling(tangents.slope[..., None] * tangents.cofactor)
            C = matrices.pressure_mass(compliances[cells, None] * tangents.volume)
            values = np.block([[matrices.stiffness(tangents.moduli), G], [D.swapaxes(1, 2), -C]])
            layouts = zip(self._rows, (system.vectors, system.scalars), strict=True)
            add_cells(
                self._matrix, np.hstack([rows[cell_entries(space, cells)] for rows, space in layouts]), values
            )

    def _add_surface(self, surface: PETSc.Mat) -> None:
        """Add a matrix of the velocity's space, without its prescribed rows and columns."""
        system = self._jacobian.system
        free, copy = surface.createVecLeft(), surface.copy()
        free.array[:] = self._rows[0][: system.vectors.owned] >= 0
        copy.diagonalScale(free, free)
        starts, columns, values = copy.getValuesCSR()
        copy.destroy()
        free.destroy()
        ranges = surface.getOwnershipRanges()
        owners = np.searchsorted(ranges, columns, side="right") - 1
        columns += (self._matrix.getOwnershipRanges() - ranges)[owners]
        columns[values == 0] = -1
        starts = np.pad(starts, (0, system.scalars.owned), mode="edge")
        self._matrix.setValuesCSR(starts, columns, values, PETSc.InsertMode.ADD_VALUES)
