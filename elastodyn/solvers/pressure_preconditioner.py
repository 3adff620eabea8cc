"""What the pressure's preconditioner needs beyond one cycle of multigrid."""

import weakref
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy
import ufl
from petsc4py import PETSc

from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.model import Model
from elastodyn.plumbing.cholesky import Cholesky
from elastodyn.plumbing.jit import compile_form
from elastodyn.solvers.bordering import BorderedComplement


class PressurePreconditioner:
    """A PETSc shell: multigrid or a factor of the Helmholtz matrix, plus a diagonal in mass-scaled cells.

    There the added inertia θL outweighs the mass for short waves, so that S is like a mass matrix over θ.
    The sum of the two inverses suits all wavelengths, as in Cahouet and Chabard's preconditioner.
    """

    def __init__(self, model: Model, multigrid: PETSc.PC) -> None:
        self._model, self.multigrid = model, multigrid
        self._factor: Cholesky | None = None
        self._diagonal: np.ndarray | None = None
        self._border: BorderedComplement | None = None
        self.scale = 1.0
        """That of the present step."""
        self.last_result: PETSc.Vec
        """The Krylov solver's own vector, as `apply` last filled it."""

    def shell(self) -> PETSc.PC:
        return PETSc.PC().createPython(_Shell(self), self._model.comm)

    def update(self, matrix: PETSc.Mat, added: AddedInertia | None, scale: float, factorise: bool) -> None:
        """Follow a new Helmholtz matrix."""
        self._factor = _factor(matrix) if factorise else None
        self._border = None
        self._diagonal = None if added is None else self._short_wave_inverse(added, scale)

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.last_result = y
        if self._factor is None:
            self.multigrid.apply(x, y)
        else:
            x.copy(y)
            self._factor.solve(y.array)
        if self._diagonal is not None:
            y.array[:] += self._diagonal * x.array_r
        if self._border is not None:
            self._border.add(x.array_r, y.array, self._model.cavity_compliances / self.scale)

    def add_cavities(self, complement: PETSc.Mat) -> None:
        """After an `update`."""
        model, (x, y) = self._model, complement.createVecs()

        def on_arrays(action: Callable[[PETSc.Vec, PETSc.Vec], None], values: np.ndarray) -> np.ndarray:
            x.array[:] = values
            action(x, y)
            return y.array_r.copy()

        product, inner = (partial(on_arrays, action) for action in (complement.mult, self.apply))
        self._border = BorderedComplement(
            model.scalars, model.interfaces.cavities, product, inner, model.cavity_compliances / self.scale
        )

    def _short_wave_inverse(self, added: AddedInertia, scale: float) -> np.ndarray:
        model = self._model
        # The added inertia and the material's own compliance yield in series.
        stiffness = added.weights / (1 + added.weights * model.compliance.x.array / scale)
        form = compile_form(
            model.by_cell.function(stiffness) * ufl.TestFunction(model.scalars.space) * model.dx
        )
        return (model.scalars.assemble(form) / model.pressure_volumes**2)[: model.scalars.owned]


class _Shell:
    def __init__(self, preconditioner: PressurePreconditioner) -> None:
        # PETSc's references are hidden from Python's collector, so a strong one would never be freed.
        self._preconditioner = weakref.proxy(preconditioner)

    def apply(self, _owner: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._preconditioner.apply(x, y)

    def view(self, _owner: object, viewer: PETSc.Viewer) -> None:
        self._preconditioner.multigrid.view(viewer)


def _factor(matrix: PETSc.Mat) -> Cholesky | None:
    pointers, indices, values = matrix.getValuesCSR()
    rows = np.arange(len(pointers) - 1)
    try:
        whole = scipy.sparse.csr_array((values, indices, pointers))
        return Cholesky(
            matrix.comm.tompi4py(), whole, rows, np.full_like(rows, -1), block=1, precision=np.float32
        )
    except np.linalg.LinAlgError:  # Badly distorted cells can cost the facet terms their positivity.
        return None
