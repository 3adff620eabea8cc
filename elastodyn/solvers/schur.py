"""The block velocity/pressure solve of one step."""

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.errors import StepFailure
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.amg import amg_defaults
from elastodyn.solvers.helmholtz import Helmholtz
from elastodyn.solvers.last_step import LastStep
from elastodyn.solvers.options import CONVERGENCE_CURE, PREFIX, Solver, blame, reason_name, tunes, unsolved
from elastodyn.solvers.pressure_preconditioner import PressurePreconditioner
from elastodyn.solvers.residuals import is_solved, residual_share
from elastodyn.solvers.shell import shell_matrix
from elastodyn.system.system import System

# Rebuilding the preconditioner costs about as much as this many iterations.
_REBUILD_COST = 60
# An exact Helmholtz solve cuts the error to about 0.15 of itself in each iteration.
_SLOW_RATE = 0.25
_LARGEST_FACTORISED = 300_000
# Well above the relative error of a product in single precision.
_SINGLE = 3e-6
# The options that change the method, its norm or its test of convergence.
_METHOD = "ksp_|pc_|fieldsplit_v_|fieldsplit_p_ksp_(?!max_it)"


class Correction(NamedTuple):
    p: Vector
    force: Vector
    """G p."""
    iterations: int


class SchurSolver:
    """Solves for the pressure correction p that makes a trial motion satisfy the constraint:

        [  I   W G ] [ y ]   [ trial  ]
        [ −D   C/s ] [ p ] = [ defect ]

    W is the constrained inverse mass, and y is the corrected motion. The displacement changes by
    s y, with s about Δt². Scaled so, the Schur complement C/s + D W G hardly depends on the step, and
    one preconditioner serves for many steps.
    """

    def __init__(self, system: System, options: Solver) -> None:
        self.system, self._options = system, options
        self._vectors, self._scalars = system.vectors, system.scalars
        self._W, self._scale = system.inverse_mass, 1.0
        self._helmholtz = Helmholtz(system)
        self._ksp: PETSc.KSP | None = None
        self._is_symmetric, self._built_scale = False, 1.0
        self._fewest, self._excess = math.inf, 0.0
        self.amg = options.amg
        """The preconditioner that PETSc really uses, once a solve has set it up."""
        self.is_factorised = False
        """Whether a Cholesky factor of the Helmholtz matrix has taken the place of multigrid."""
        self.rebuilds = 0
        self._added: AddedInertia | None = None
        self._small = 0.0
        """The pressure below which single precision loses nothing of the present solve's accuracy."""

        moving, pressures, comm = self._vectors.owned, self._scalars.owned, system.comm
        self._complement = shell_matrix(comm, pressures, pressures, self._apply_complement)
        identity = PETSc.Mat().createConstantDiagonal(((moving, None), (moving, None)), 1.0, comm=comm)
        blocks = [
            [identity, shell_matrix(comm, moving, pressures, self._apply_gradient)],
            [
                shell_matrix(comm, pressures, moving, self._apply_divergence),
                shell_matrix(comm, pressures, pressures, self._apply_compliance),
            ],
        ]
        self._matrix = PETSc.Mat().createNest(blocks, comm=comm)
        self._rhs = PETSc.Vec().createMPI((moving + pressures, None), comm=comm)
        self._solution = self._rhs.duplicate()

    @property
    def trial(self) -> np.ndarray:
        """This rank's own entries of the trial motion. Fill them before each solve."""
        return self._rhs.array[: self._vectors.owned]

    def solve(
        self,
        defect: Vector,
        *,
        at: Vector,
        inverse: InverseMass,
        scale: float,
        size: float = 0.0,
        rtol: float | None = None,
    ) -> Correction:
        """Solve with the operators' present G and D, which belong to the displacement `at`.

        The correction is found to `rtol` times its own norm, or times `size` if that is larger.
        """
        self._W, self._scale = inverse, scale
        self._small = 0.0
        self._prepare(at)
        self._extended.scale = scale
        moving = self._vectors.owned
        self._rhs.array[moving:] = self.system.null_space.balanced(defect)[: self._scalars.owned]
        rtol = self._rtol if rtol is None or self._is_rtol_given else rtol
        self._small = rtol * size / _SINGLE if self._is_usual else 0.0
        found = self._solve_as_usual(rtol, size) if self._is_usual else self._solve_as_told(rtol)
        iterations = self._krylov.getIterationNumber()
        self._count(iterations)
        p = self._pressure(found)
        is_small = self._is_usual and self._inner.getConvergenceHistory()[0] < self._small
        return Correction(p, self.system.operators.gradient(p, is_rough=is_small), iterations)

    def _solve_as_usual(self, rtol: float, size: float) -> np.ndarray:
        """With multigrid, the preconditioned residual is about the pressure's error, and has its unit."""
        rtol = min(rtol / self._last_step.reduction, max(rtol, 0.1))
        self._krylov.setTolerances(rtol=rtol, atol=max(1e-50, rtol * size))
        found = self._iterate()
        weight = self._last_step.weight()
        return found + weight * self._extended.last_result.array_r if weight else found

    def _solve_as_told(self, rtol: float) -> np.ndarray:
        """The user's method may measure in any norm, so its tolerance is relative and its result checked."""
        # The trial motion is eliminated first. It would swamp the constraint in a norm of the whole system.
        rhs, pressure = self._complement.createVecs()
        self._apply_divergence(self.trial, rhs.array)
        rhs.array[:] = self._rhs.array_r[len(self.trial) :] - rhs.array_r
        self._rhs.array[:] = np.concatenate([np.zeros_like(self.trial), rhs.array_r])
        self._krylov.setTolerances(rtol=rtol)
        pressure.array[:] = found = self._iterate()
        share = residual_share(self._complement, pressure, rhs)
        for vector in (rhs, pressure):
            vector.destroy()
        has_met_atol = self._krylov.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ATOL
        if not (has_met_atol or is_solved(share, rtol)):
            raise unsolved(self._options, "the pressure solve")
        return found

    def _iterate(self) -> np.ndarray:
        """This rank's entries of the pressure."""
        assert self._ksp is not None
        with self._options.applied():
            self._ksp.solve(self._rhs, self._solution)
        if (reason := min(self._krylov.getConvergedReason(), 0) or self._ksp.getConvergedReason()) < 0:
            # PETSc remembers a failure, so the next attempt starts afresh.
            self._ksp = None
            name = reason_name(PETSc.KSP.ConvergedReason, reason)
            if name == "DIVERGED_NANORINF":
                raise StepFailure("the forces are no longer finite")
            iterations = self._krylov.getIterationNumber()
            raise StepFailure(
                f"the pressure solve did not converge ({name} after {iterations} iterations)"
                + blame(self._options),
                CONVERGENCE_CURE,
            )
        return self._solution.array_r[self._vectors.owned :]

    def _prepare(self, at: Vector) -> None:
        """Make the solver, or bring its preconditioner up to date if that pays."""
        system, symmetric, added = self.system, self.system.operators.is_symmetric, self._W.added

        def is_rescaled(since: float, beyond: float) -> bool:
            return not system.model.is_incompressible and abs(math.log(self._scale / since)) > beyond

        # Coarse levels that were chosen for a very different matrix no longer suit it.
        is_new = (
            symmetric != self._is_symmetric or added is not self._added or is_rescaled(self._built_scale, 2)
        )
        is_stale = self._excess >= _REBUILD_COST or is_rescaled(self._helmholtz.scale, 0.4)
        if self._ksp is not None and not (is_new or is_stale):
            return

        matrix = self._helmholtz.assemble(at, self._W, self._scale)
        self._fewest, self._excess = math.inf, 0.0
        self.rebuilds += 1
        with self._options.applied(self._defaults(symmetric)):
            if self._ksp is None or is_new:
                self._is_symmetric, self._built_scale, self._added = symmetric, self._scale, added
                self._create()
            self._last_step.forget()
            self._inner.setUp()
            self._extended.update(matrix, added, self._scale, self.is_factorised)
            # Coarse solvers read their options only when first applied.
            self._inner.pc.apply(*matrix.createVecs())
        if system.cavities:
            self._extended.scale = self._scale
            self._extended.add_cavities(self._complement)

    def _defaults(self, symmetric: bool) -> dict[str, object]:
        pressure = {
            "ksp_type": "cg" if symmetric else "gmres",
            "ksp_rtol": self._options.rtol,
            "ksp_max_it": 300,
            **amg_defaults(self._options.amg, self.system.model.dim),
        }
        return {
            "ksp_type": "preonly",
            "ksp_rtol": self._options.rtol,
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "schur",
            # The caller substitutes back itself, because the reactions need G p.
            "pc_fieldsplit_schur_fact_type": "full" if tunes(self._options, "ksp_type") else "lower",
            "fieldsplit_v_ksp_type": "preonly",
            "fieldsplit_v_pc_type": "none",
            **{f"fieldsplit_p_{key}": value for key, value in pressure.items()},
        }

    def _create(self) -> None:
        self._ksp = ksp = PETSc.KSP().create(self.system.comm)
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self._matrix)
        ksp.pc.setType("fieldsplit")
        ksp.pc.setFieldSplitIS(*zip("vp", self._matrix.getNestISs()[0], strict=True))
        ksp.pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, self._helmholtz.matrix)
        ksp.setFromOptions()
        ksp.setUp()
        self._inner = inner = ksp.pc.getFieldSplitSchurGetSubKSP()[1]
        # This one decides when the solve is done.
        self._krylov = inner if ksp.getType() == "preonly" else ksp
        self._rtol = self._krylov.getTolerances()[0]
        self._is_rtol_given = tunes(self._options, self._krylov.prefix.removeprefix(PREFIX) + "ksp_rtol")
        self.amg = inner.pc.getHYPREType() if inner.pc.getType() == "hypre" else inner.pc.getType()
        self._is_usual = self.amg in ("gamg", "boomeramg") and not tunes(self._options, _METHOD)
        inner.setConvergenceHistory(reset=True)
        self._last_step = LastStep(inner)
        # The same complement that PETSc would compose, without its copies between the blocks.
        inner.setOperators(self._complement, self._helmholtz.matrix)
        self._extended = PressurePreconditioner(self.system.model, inner.pc)
        inner.setPC(self._extended.shell())
        inner.setOperators(self._complement, self._helmholtz.matrix)

    def _count(self, iterations: int) -> None:
        """Add up the iterations that a fresh preconditioner might have saved."""
        if self._fewest == math.inf and self._should_factorise(iterations):
            self.is_factorised, self._ksp = True, None
        self._fewest = min(self._fewest, max(iterations, 4))
        self._excess = max(0.0, self._excess + iterations - self._fewest - 1)

    def _should_factorise(self, iterations: int) -> bool:
        """Whether fresh multigrid was slow on a plane mesh, as on skewed cells, where a factor is small."""
        system = self.system
        suits = system.model.dim == 2 and system.comm.size == 1 and system.scalars.total < _LARGEST_FACTORISED
        is_tuned = tunes(self._options, "ksp_|pc_|fieldsplit_")
        is_default = not is_tuned and self._added is None and not self.is_factorised
        if not (suits and is_default and iterations > 6):
            return False
        norms = self._inner.getConvergenceHistory()
        return bool((norms[-1] / norms[0]) ** (1 / iterations) > _SLOW_RATE)

    def _pressure(self, owned: np.ndarray) -> Vector:
        return self.system.null_space.centred(self._scalars.from_owned(owned))

    def _apply_complement(self, x: np.ndarray, y: np.ndarray) -> None:
        p = self._pressure(x)
        # Krylov's later products matter less, in proportion to the residual (Simoncini and Szyld).
        is_small = bool(self._small) and self._inner.getResidualNorm() < self._small
        rate = self.system.operators.schur(p, self._W, is_rough=is_small)
        if (given := self.system.model.comply(p)) is not None:
            self._scalars.combine((1, rate), (1 / self._scale, given), out=rate)
        y[:] = self.system.null_space.balanced(rate)[: len(y)]

    def _apply_gradient(self, x: np.ndarray, y: np.ndarray) -> None:
        y[:] = self._W.apply((1, self.system.operators.gradient(self._pressure(x))))[: len(y)]

    def _apply_divergence(self, x: np.ndarray, y: np.ndarray) -> None:
        v = x if self.system.comm.size == 1 else self._vectors.from_owned(x)
        self._scalars.combine(
            (-1, self.system.null_space.balanced(self.system.operators.divergence(v))), out=y
        )

    def _apply_compliance(self, x: np.ndarray, y: np.ndarray) -> None:
        self._scalars.combine((1 / self._scale, self.system.model.comply(self._pressure(x))), out=y)
