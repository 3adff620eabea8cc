"""Solving with the Jacobian: which preconditioner serves, and when it is made anew."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np
from petsc4py import PETSc

from elastodyn.errors import StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.bordering import BorderedJacobian
from elastodyn.solvers.factors import Factors
from elastodyn.solvers.jacobians import Jacobian, Pair
from elastodyn.solvers.multigrid import Multigrid
from elastodyn.solvers.options import CONVERGENCE_CURE, PREFIX, Solver, blame, reason_name, tunes
from elastodyn.solvers.residuals import is_solved, residual_share
from elastodyn.solvers.shell import Action, shell_matrix
from elastodyn.system.system import System

# By dimension: up to this many unknowns factors are the faster, and up to this many they are a last resort.
_SMALL = {2: 150_000, 3: 15_000}
_FACTORABLE = {2: 4_000_000, 3: 400_000}
# Renewing either preconditioner costs about as much as this many iterations with it.
_RENEWAL_COST = 20


def unknowns(system: System) -> int:
    return system.vectors.total + system.scalars.total


def prefers_factors(system: System, options: Solver) -> bool:
    # The coarse levels of multigrid know no contact between bodies.
    if system.contact and system.contact.awake:
        return True
    if options.newton == "auto":
        return unknowns(system) <= _SMALL[system.model.dim] or tunes(options, "newton_pc_type")
    return options.newton == "assembled"


class LinearSolver:
    """GMRES on the exact Jacobian, preconditioned by factors or by multigrid that may be out of date.

    They are renewed once the extra iterations have cost as much as that does. Where multigrid fails,
    factors take over.
    """

    def __init__(self, jacobian: Jacobian, options: Solver) -> None:
        self.jacobian, self.options = jacobian, options
        system = jacobian.system
        size = system.vectors.owned + system.scalars.owned
        self.matrix = shell_matrix(system.comm, size, size, self._multiply)
        self._solution, self._rhs = self.matrix.createVecs()
        self._preconditioner: Factors | Multigrid | None = None
        self.is_direct = prefers_factors(system, options)
        self.iterations = self.renewals = 0
        """Totals over all solves."""
        self._excess, self._pace, self._inertia = math.inf, 0.0, 0.0
        self._apply: Callable[[Vector, Vector], Pair]
        self._may_fall_back = True
        self._is_tuned = tunes(options, "newton_(ksp|pc)_")

    def solve(self, rows: np.ndarray, rtol: float, *, is_final: bool = False) -> Pair:
        """The correction whose weighted product is `rows`, to `rtol` times their norm.

        It `is_final` unless Newton's method goes on to remove its error.
        """
        self._rhs.array[:] = rows
        if not self.is_direct and prefers_factors(self.jacobian.system, self.options):
            self.start_afresh()
        inertias = sorted((self._inertia, self.jacobian.inertia))
        is_stale = self._excess >= _RENEWAL_COST or inertias[1] > 2 * inertias[0]
        if is_stale or not self._iterate(rtol, is_final, is_fresh=False):
            self._renew()
            while not self._iterate(rtol, is_final, is_fresh=True):
                self._fall_back()
        return self.jacobian.split(self._solution.array_r)

    def response(self, force: Vector, rtol: float) -> Vector:
        """The displacement that a small force causes, under the constraint."""
        rows = np.empty(self._rhs.local_size)
        self.jacobian.weigh(force, self.jacobian.system.scalars.zeros(), rows)
        return self.solve(rows, rtol, is_final=True)[0]

    def negative_modes(self) -> int | None:
        """How many unstable modes the present state has, if factors can count them."""
        if (
            not self.is_direct
            or not self.jacobian.is_symmetric
            or self.jacobian.motions
            or self.jacobian.system.cavities
        ):
            return None
        if (contact := self.jacobian.system.contact) and contact.obstacles.is_free.any():
            return None
        # With "assembled" they are from the last iteration, which is as good as the present state.
        if self.options.newton != "assembled" or self._preconditioner is None or self.jacobian.is_descending:
            self._renew()
        assert isinstance(self._preconditioner, Factors)
        return self._preconditioner.negative_modes()

    @contextlib.contextmanager
    def without_fallback(self) -> Iterator[None]:
        """Meanwhile a failure of multigrid fails the step."""
        self._may_fall_back = False
        try:
            yield
        finally:
            self._may_fall_back = True

    def expire(self) -> None:
        """Make the next solve renew the preconditioner."""
        self._excess = math.inf

    def start_afresh(self) -> None:
        """Forget what was learnt on the way to a failure, when the iterates may have been wild."""
        self.expire()
        if self.is_direct != prefers_factors(self.jacobian.system, self.options):
            self._preconditioner, self.is_direct = None, not self.is_direct

    def _iterate(self, rtol: float, is_final: bool, *, is_fresh: bool) -> bool:
        ksp = self._ksp
        if self._given_rtol is not None:
            rtol = min(rtol, self._given_rtol) if is_final else self._given_rtol
        expected = self._pace * -math.log(rtol)
        most = self._most if is_fresh else min(self._most, int(2 * expected) + _RENEWAL_COST)
        ksp.setTolerances(rtol=rtol, max_it=most)
        ksp.pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        with self.options.applied():
            ksp.solve(self._rhs, self._solution)
        count = ksp.getIterationNumber()
        self.iterations += count
        has_converged = ksp.getConvergedReason() > 0
        if self._is_tuned:
            # The user's method may measure in any norm, or not at all.
            reduction = residual_share(self.matrix, self._solution, self._rhs)
            has_converged &= is_solved(reduction, rtol) or (
                ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.CONVERGED_ATOL and not is_final
            )
        else:
            reduction = ksp.getResidualNorm() / (self._rhs.norm() or 1)
        if count and has_converged:
            gained = -math.log(min(max(reduction, rtol / 10), 0.5))
            if is_fresh:
                self._pace = count / gained
            else:
                effort = self._preconditioner.effort if isinstance(self._preconditioner, Multigrid) else 1
                self._excess += effort * max(0.0, count - 1 - 1.2 * self._pace * gained)
        # Fresh factors are the best there is, and Newton's method can use a step that is merely good.
        is_good = is_solved(reduction, rtol) if is_final and self._is_tuned else reduction < 0.1
        return has_converged or (is_fresh and self.is_direct and is_good)

    def _renew(self) -> None:
        if (
            isinstance(old := self._preconditioner, Factors)
            and old.is_symmetric != self.jacobian.is_symmetric
        ):
            old.destroy()
            self._preconditioner = None
        is_new = self._preconditioner is None
        if self._preconditioner is None:
            jacobian = self.jacobian
            self._preconditioner = (
                Factors(jacobian) if self.is_direct else Multigrid(jacobian, self.options.amg)
            )
        size = unknowns(self.jacobian.system)
        defaults = {
            "ksp_max_it": 40
            if self.is_direct and not tunes(self.options, "newton_pc_type")
            else self._patience(),
            # The basis is most of a large problem's memory.
            "ksp_gmres_restart": min(max(40_000_000 // size, 40), 150),
            **self._preconditioner.defaults,
        }
        with self.options.applied({f"newton_{key}": value for key, value in defaults.items()}):
            self._preconditioner.update()
            cavities, self._apply = self.jacobian.system.cavities, self._preconditioner.apply
            if cavities:
                self._apply = BorderedJacobian(cavities, self._apply)
            if is_new:
                self._create()
            if not self.is_direct:
                # Inner solvers read their options only when first applied.
                self._precondition(self._rhs.array_r, self._solution.array)
        self.renewals += 1
        self._excess, self._inertia = 0.0, self.jacobian.inertia

    def _patience(self) -> int:
        """The iterations after which multigrid has failed. In "auto", about what factors would cost."""
        size = unknowns(self.jacobian.system)
        return min(max(size // 200, 120), 500) if self.options.newton == "auto" else 500

    def _create(self) -> None:
        comm = self.jacobian.system.comm
        self._ksp = ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(PREFIX + "newton_")
        # The options that start with newton_pc_ are meant for the factors, not for this shell.
        ksp.pc.setOptionsPrefix(PREFIX + "newton_shell_")
        ksp.setOperators(self.matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(Action(self._precondition))
        ksp.setFromOptions()
        rtol, _, _, self._most = ksp.getTolerances()
        self._given_rtol = max(rtol, 1e-300) if tunes(self.options, "newton_ksp_rtol") else None

    def _fall_back(self) -> None:
        system = self.jacobian.system
        if self.is_direct or not self._may_fall_back or unknowns(system) > _FACTORABLE[system.model.dim]:
            self.expire()
            name = reason_name(PETSc.KSP.ConvergedReason, self._ksp.getConvergedReason())
            raise StepFailure(
                f"Newton's method did not converge (its linear solve ended with {name})"
                + blame(self.options),
                CONVERGENCE_CURE,
            )
        self._preconditioner, self.is_direct = None, True
        self._renew()

    def _multiply(self, x: np.ndarray, y: np.ndarray) -> None:
        self.jacobian.weigh(*self.jacobian.product(*self.jacobian.split(x)), y)

    def _precondition(self, x: np.ndarray, y: np.ndarray) -> None:
        jacobian, preconditioner = self.jacobian, self._preconditioner
        assert preconditioner is not None
        jacobian.join(
            *jacobian.admissible(
                *self._apply(*jacobian.unweighted(x, preconditioner.blocks, preconditioner.links))
            ),
            y,
        )
