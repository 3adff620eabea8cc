"""Newton's method, through SNES, on the fully implicit equations."""

import math
import weakref
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from elastodyn.discrete.mobility import Mobility
from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import StepFailure
from elastodyn.solvers.jacobians import AssembledJacobian, FreeJacobian, Scaling
from elastodyn.solvers.options import CONVERGENCE_CURE, PREFIX, Solver, reason_name
from elastodyn.solvers.schur import SchurSolver


class Equilibrium(NamedTuple):
    u: Vector
    p: Vector
    load: Vector | None
    reaction: np.ndarray
    iterations: int


class NewtonSolver:
    """Solves offset + diagonal (u − start) + f_dev(u) + G(u) p = f_ext(t, u) with the constraint at u.

    Given a Schur solver to precondition with, it needs no Jacobian matrix.
    """

    def __init__(self, system: System, options: Solver, frequency: float, schur: SchurSolver | None) -> None:
        self._system, self._options = system, options
        self._stiffness = frequency**2 / 4
        self._jacobian = AssembledJacobian(system) if schur is None else FreeJacobian(system, schur)
        self._constraint_scale = system.model.pressure_volumes ** (1 / system.model.dim - 1)
        if schur is None:
            # An enclosure's rows of the constraint add up to zero, so one can fix its pressure's level.
            self._constraint_scale[system.enclosures.pinned] = 0
        self._x = PETSc.Vec().createMPI((system.vectors.owned + system.scalars.owned, None), comm=system.comm)
        self._snes: PETSc.SNES | None = None
        self._norms: list[float] = []
        cell = (system.model.volume / system.scalars.total) ** (1 / system.model.dim)
        self._cell_norm = cell * math.sqrt(system.vectors.total)
        """The norm of a displacement by one cell."""

    def solve(
        self,
        t: float,
        start: Vector,
        p: Vector,
        *,
        offset: Vector,
        inertia: float = 0.0,
        viscosity: float = 0.0,
    ) -> Equilibrium:
        """Solve from the guess (start, p). The diagonal is inertia M + viscosity Cd + Ks."""
        system, vectors = self._system, self._system.vectors
        self._t, self._start, self._p, self._offset = t, start, p, offset
        self._is_static = not inertia
        self._targets = system.prescribed.at(t)
        self._diagonal = system.diagonal(inertia, viscosity, 1)
        scale = 1 / (inertia + self._stiffness)
        momentum = system.freed(1 / system.diagonal(inertia + self._stiffness, viscosity, 1))
        self._scaling = Scaling(momentum, self._constraint_scale, Mobility(vectors, momentum / scale), scale)
        # Round-off in F alone leaves a residual of about this norm.
        self._floor = 1e-16 * (self._cell_norm + math.sqrt(vectors.dot(start, start)))

        self._x.zeroEntries()
        if self._snes is None:
            defaults = {"snes_rtol": self._options.rtol / 100, "snes_max_it": 25, **self._jacobian.defaults}
            # The residual often grows on the way to the solution, so a line search only slows it down.
            defaults["snes_linesearch_type"] = "none"
            with self._options.applied({f"newton_{key}": value for key, value in defaults.items()}):
                self._snes = self._create()
                # The factorisation reads its options when it is first made.
                self._snes.solve(None, self._x)
        else:
            self._snes.solve(None, self._x)

        reason, iterations = self._snes.getConvergedReason(), self._snes.getIterationNumber()
        if reason <= 0:
            self._snes = None
            if reason == PETSc.SNES.ConvergedReason.DIVERGED_LOCAL_MIN:
                raise StepFailure("Newton's method found no equilibrium near the last one")
            name = reason_name(PETSc.SNES.ConvergedReason, reason)
            raise StepFailure(
                f"Newton's method did not converge ({name} after {iterations} iterations)", CONVERGENCE_CURE
            )
        return self._last._replace(iterations=iterations)

    def _create(self) -> PETSc.SNES:
        this = weakref.proxy(self)
        snes = PETSc.SNES().create(self._system.comm)
        snes.setOptionsPrefix(PREFIX + "newton_")
        snes.setFunction(lambda _, x, r: this._residual(x.array_r, r.array_w), self._x.duplicate())
        snes.setJacobian(lambda *_: this._linearise(), self._jacobian.matrix)
        snes.setConvergenceTest(lambda solver, iteration, norms: this._verdict(solver, iteration, norms[2]))
        self._jacobian.attach(snes.ksp)
        snes.setFromOptions()
        return snes

    def _residual(self, x: np.ndarray, r: np.ndarray) -> None:
        system, vectors, scalars = self._system, self._system.vectors, self._system.scalars
        moving, held, own = vectors.owned, system.prescribed.entries, system.prescribed.owned
        du = vectors.from_owned(x[:moving])
        u = vectors.combine((1, self._start), (1, du))
        p = system.enclosures.centred(scalars.combine((1, self._p), (1, scalars.from_owned(x[moving:]))))
        load = system.loads.at(self._t, u)
        force, strain = self._jacobian.force_and_strain(u, p)
        linear = vectors.combine((1, du), scale=self._diagonal)
        imbalance = vectors.combine((1, self._offset), (1, linear), (1, force), (-1, load))
        vectors.combine((1, imbalance), scale=self._scaling.momentum, out=r[:moving])
        r[held[:own]] = (u[held] - self._targets)[:own]
        terms = (1, system.enclosures.balanced(strain)), (-1, system.model.comply(p))
        scalars.combine(*terms, scale=self._scaling.constraint, out=r[moving:])
        self._last = Equilibrium(u, p, load, imbalance[held], 0)

    def _linearise(self) -> None:
        self._jacobian.update(self._last.u, self._last.p, self._diagonal, self._scaling)

    def _verdict(self, snes: PETSc.SNES, iteration: int, norm: float) -> int:
        reasons = PETSc.SNES.ConvergedReason
        rtol, atol, _, most = snes.getTolerances()
        if iteration == 0:
            self._norms = []
        stalled = bool(self._norms) and norm > self._norms[-1] / 2
        self._norms.append(norm)
        # A Krylov solver cannot remove round-off from the residual, and need not try.
        snes.ksp.setTolerances(atol=self._floor / 10)
        if norm <= max(atol, self._floor) or (stalled and norm <= 1e3 * self._floor):
            return reasons.CONVERGED_FNORM_ABS
        if norm <= rtol * self._norms[0]:
            return reasons.CONVERGED_FNORM_RELATIVE
        if self._is_static and self._has_strayed(iteration):
            return reasons.DIVERGED_LOCAL_MIN
        if not norm < 1e8 * self._norms[0]:
            return reasons.DIVERGED_DTOL
        return reasons.DIVERGED_MAX_IT if iteration >= most else reasons.CONVERGED_ITERATING

    def _has_strayed(self, iteration: int) -> bool:
        """Whether the iterate is far from the first, as past a limit point.

        Left to wander there, Newton's method can settle on a folded body that no loading reaches.
        """
        if iteration <= 1:
            self._first = self._last.u
            return False
        expected, strayed = self._first - self._start, self._last.u - self._first
        dot = self._system.vectors.dot
        return dot(strayed, strayed) > max(4 * dot(expected, expected), (0.01 * self._cell_norm) ** 2)
