"""Newton's method, through SNES. It knows the equations only by the interface below."""

import weakref
from typing import NamedTuple, Protocol

import numpy as np
from petsc4py import PETSc

from elastodyn.errors import StepFailure
from elastodyn.solvers.options import CONVERGENCE_CURE, PREFIX, Solver, blame, reason_name, tunes, unsolved
from elastodyn.solvers.shell import Action

# So many iterations with no progress are a cycle.
_PATIENCE = 8
# A stall after so large a fall is round-off, which large stretches magnify beyond its estimate.
_EXHAUSTED = 1e-10


class Assessment(NamedTuple):
    """What the equations say of the latest iterate. The merit is the norm of their residual."""

    round_off: float
    """The least merit that can be reached."""
    noise: float
    """The merit below which a stall counts as convergence."""
    enough: float = 0.0
    """A relative tolerance, if that may be looser than the options ask."""
    is_feasible: bool = True
    has_changed: bool = False
    """Whether these are other equations than at the last iterate, as with a new active set."""


class Equations(Protocol):
    """Arrays hold this rank's own entries. The unknowns start from zero."""

    def residual(self, x: np.ndarray, out: np.ndarray) -> None: ...

    def correction(self, residual: np.ndarray, rtol: float, out: np.ndarray) -> None:
        """Solve with the Jacobian at the latest iterate."""

    def assess(self, iteration: int) -> Assessment:
        """It may give up with a StepFailure."""


class Newton:
    """`matrix` stands for the Jacobian. `most` is the default limit on the iterations."""

    def __init__(self, matrix: PETSc.Mat, options: Solver, most: int) -> None:
        self._matrix, self._options, self._most = matrix, options, most
        self._x = matrix.createVecRight()
        self._snes: PETSc.SNES | None = None
        self._may_stop_early = not tunes(options, "newton_snes_rtol")

    def solve(self, equations: Equations, loosest: float) -> int:
        """Leave the equations solved, and return the iterations. `loosest` bounds the forcing term."""
        self._equations, self._loosest = weakref.proxy(equations), loosest
        self._error: Exception | None = None
        self._snes = snes = self._snes or self._create()
        self._x.zeroEntries()
        with self._options.applied():
            snes.solve(None, self._x)
        reason, iterations = snes.getConvergedReason(), snes.getIterationNumber()
        if reason > 0 and self._has_converged:
            return iterations
        self._snes = None
        if reason > 0 and not self._error:
            raise unsolved(self._options, "Newton's method")
        name = reason_name(PETSc.SNES.ConvergedReason, reason)
        raise self._error or StepFailure(
            f"Newton's method did not converge ({name} after {iterations} iterations)" + blame(self._options),
            CONVERGENCE_CURE,
        )

    def _create(self) -> PETSc.SNES:
        this = weakref.proxy(self)
        snes = PETSc.SNES().create(self._matrix.comm)
        snes.setOptionsPrefix(PREFIX + "newton_")
        snes.setFunction(lambda _, x, r: this._residual(x.array_r, r.array_w), self._x.duplicate())
        snes.setJacobian(lambda *_: None, self._matrix)
        snes.setConvergenceTest(lambda solver, iteration, norms: this._verdict(solver, iteration, *norms))
        # The whole correction is this KSP's preconditioner. The Krylov solver that users tune is within it.
        snes.ksp.setOptionsPrefix(PREFIX + "newton_step_")
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(Action(self._correction))
        # The residual often grows on the way to the solution, so a line search on it only slows it down.
        defaults = {
            "rtol": self._options.rtol / 100,
            "stol": 0,
            "max_it": self._most,
            "linesearch_type": "none",
        }
        with self._options.applied({f"newton_snes_{key}": value for key, value in defaults.items()}):
            snes.setFromOptions()
        return snes

    def _residual(self, x: np.ndarray, out: np.ndarray) -> None:
        self._has_converged = False
        self._equations.residual(x, out)

    def _correction(self, residual: np.ndarray, out: np.ndarray) -> None:
        try:
            self._equations.correction(residual, self._forcing(), out)
        except Exception as error:  # It could not pass through PETSc cleanly.
            self._error, out[:] = error, 0

    def _forcing(self) -> float:
        """How well to solve: as far as the linearisation holds (Eisenstat and Walker), or as needed."""
        merits, useful = self._merits, self._loosest
        if len(merits) > 1 and merits[-2]:
            useful = min(useful, (merits[-1] / merits[-2]) ** 2)
        needed = 0.5 * self._goal / merits[-1] if merits[-1] else 0.0
        # A little more work now may save a whole iteration.
        return min(needed if needed > useful / 30 or not merits[-1] else useful, 0.1)

    def _verdict(self, snes: PETSc.SNES, iteration: int, size: float, step: float, merit: float) -> int:
        reasons, (rtol, atol, stol, most) = PETSc.SNES.ConvergedReason, snes.getTolerances()
        try:
            found = self._equations.assess(iteration)
        except StepFailure as failure:
            self._error = self._error or failure
        if self._error:
            return reasons.DIVERGED_INNER
        if iteration == 0:
            self._merits: list[float] = []
            self._reference = max(merit, found.round_off)
        elif found.has_changed:
            self._reference = max(merit, self._reference)
        rtol = max(rtol, found.enough * self._may_stop_early)
        self._goal = max(rtol * self._reference, atol, found.round_off)
        noise = max(found.noise, _EXHAUSTED * self._reference)
        has_stalled = iteration > 0 and self._merits[-1] / 2 < merit <= noise
        self._merits.append(merit)
        if found.is_feasible and (merit <= self._goal or has_stalled or 0 < step < stol * size):
            self._has_converged = True
            return (
                reasons.CONVERGED_FNORM_RELATIVE if merit > found.round_off else reasons.CONVERGED_FNORM_ABS
            )
        if not merit <= 1e8 * self._reference:
            return reasons.DIVERGED_DTOL
        if iteration > _PATIENCE and min(self._merits[-_PATIENCE:]) > 0.9 * min(self._merits[1:-_PATIENCE]):
            return reasons.DIVERGED_LOCAL_MIN
        return reasons.DIVERGED_MAX_IT if iteration >= most else reasons.CONVERGED_ITERATING
