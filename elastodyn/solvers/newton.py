"""Newton's method, through SNES, on the fully implicit equations."""

import math
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from elastodyn.body.newton_contact import Touching
from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.contact.step import ContactStep
from elastodyn.errors import StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.jacobians import Jacobian, Pair
from elastodyn.solvers.linear import LinearSolver, prefers_factors, unknowns
from elastodyn.solvers.options import CONVERGENCE_CURE, PREFIX, Solver, blame, reason_name, tunes, unsolved
from elastodyn.solvers.shell import Action
from elastodyn.system.rigid_modes import RigidBodyModes
from elastodyn.system.system import System

# G and D may be stored in single precision, so no linear solve gains more than this.
_FINEST_SOLVE = 1e-6
# A steadied Jacobian is not the true one, so a better solve would be wasted.
_REGULARISED_SOLVE = 0.03


class Equilibrium(NamedTuple):
    u: Vector
    p: Vector
    load: Vector | None
    reaction: np.ndarray
    iterations: int
    rolling: dict[str, Vector]
    """The rollers' forces."""


def implicit_step_cost(system: System, options: Solver) -> float:
    """Roughly how many steps of FEBDF2 take as long as one implicit step. The same on any ranks."""
    if not prefers_factors(system, options):
        return 100.0
    # Per unknown, a factorisation costs about N in three dimensions and √N in two.
    size = unknowns(system)
    factorisation = 20 + (size / 100 if system.model.dim == 3 else math.sqrt(size) / 3)
    return 10 + factorisation * (3 if options.newton == "assembled" else 0.5)


class NewtonSolver:
    """Solves offset + diagonal (u − start) + f_dev(u) + G(u) p = f_ext(t, u) with the constraint at u.

    It leaves the mean of each of the free `motions` as it is in the guess.
    """

    def __init__(self, system: System, options: Solver, *, motions: RigidBodyModes | None = None) -> None:
        self._system, self._options = system, options
        self.jacobian = Jacobian(system, motions)
        self.linear = LinearSolver(self.jacobian, options)
        self._touching = Touching(self.jacobian) if system.contact else None
        self._x = self.linear.matrix.createVecRight()
        self._snes: PETSc.SNES | None = None
        self._norms: list[float] = []
        self._reference, self._steady = 0.0, 0
        self._reach = math.inf
        """The largest correction to trust while hot spots are steadied."""
        self._cell = (system.model.volume / system.model.interfaces.vertices.total) ** (1 / system.model.dim)

    def solve(
        self,
        t: float,
        start: Vector,
        p: Vector,
        *,
        offset: Vector,
        inertia: float = 0.0,
        viscosity: float = 0.0,
        rtol: float | None = None,
        enough: Callable[[Vector], float] | None = None,
        contact: ContactStep | None = None,
    ) -> Equilibrium:
        """Solve from the guess (start, p). The diagonal is inertia M + viscosity Cd + Ks.

        `rtol` is the factor by which the residual must fall, if that is looser than the options ask.
        `enough` is the same, for a factor that depends on the displacement reached.
        The forces of `contact` are left in it.
        """
        system, jacobian = self._system, self.jacobian
        self._t, self._start, self._p, self._offset = t, start, p, offset
        if tunes(self._options, "newton_snes_rtol"):
            rtol = enough = None
        self._enough = enough or (lambda _: rtol or 0.0)
        self._targets = system.constraints.targets(t)
        jacobian.set_step(inertia, viscosity)
        if self._touching is not None:
            assert contact is not None
            self._touching.begin(contact)
        # Round-off in F alone leaves a residual of about this norm.
        reach = abs(start) + self._cell
        self._floor = 1e-16 * math.sqrt(system.vectors.dot(reach, reach, jacobian.stiffness))

        self._error: Exception | None = None
        self._snes = snes = self._snes or self._create()
        self._x.zeroEntries()
        with self._options.applied():
            snes.solve(None, self._x)
        reason, iterations = snes.getConvergedReason(), snes.getIterationNumber()
        if reason > 0 and self._has_converged:
            system.constraints.require_rigid(self._last.u[system.constraints.entries], self._targets)
            return self._last._replace(iterations=iterations)
        self._snes = None
        self.linear.start_afresh()
        if reason > 0 and not self._error:
            raise unsolved(self._options, "Newton's method")
        name = reason_name(PETSc.SNES.ConvergedReason, reason)
        raise self._error or StepFailure(
            f"Newton's method did not converge ({name} after {iterations} iterations)" + blame(self._options),
            CONVERGENCE_CURE,
        )

    def _create(self) -> PETSc.SNES:
        this = weakref.proxy(self)
        snes = PETSc.SNES().create(self._system.comm)
        snes.setOptionsPrefix(PREFIX + "newton_")
        snes.setFunction(lambda _, x, r: this._residual(x.array_r, r.array_w), self._x.duplicate())
        snes.setJacobian(lambda *_: None, self.linear.matrix)
        snes.setConvergenceTest(lambda solver, iteration, norms: this._verdict(solver, iteration, *norms))
        # The whole step is this KSP's preconditioner. The Krylov solver that users may tune is within it.
        snes.ksp.setOptionsPrefix(PREFIX + "newton_step_")
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(Action(self._step))
        # The residual often grows on the way to the solution, so a line search only slows it down.
        most = 50 if self._touching is not None else 25 if self.linear.is_direct else 35
        defaults = {"rtol": self._options.rtol / 100, "stol": 0, "max_it": most, "linesearch_type": "none"}
        with self._options.applied({f"newton_snes_{key}": value for key, value in defaults.items()}):
            snes.setFromOptions()
        return snes

    def _residual(self, x: np.ndarray, r: np.ndarray) -> None:
        system, jacobian = self._system, self.jacobian
        vectors, scalars, held = system.vectors, system.scalars, system.constraints.entries
        du, dp = jacobian.split(x)
        u = vectors.combine((1, self._start), (1, du))
        p = system.null_space.centred(scalars.combine((1, self._p), (1, dp)))
        load = system.loads.at(self._t, u)
        force, strain = jacobian.linearise(u, p)
        imbalance = vectors.combine((1, self._offset), (1, jacobian.resistance(du)), (1, force), (-1, load))
        strain = scalars.combine((1, strain), (-1, system.model.comply(p)))

        # Until the supports have arrived, the rest of their way enters to first order. The body then
        # follows them in the same iteration, and the cells beside them are not crushed.
        pose, arrival, borne = self._find_way(u, du), u, imbalance
        if not self._has_arrived:
            way = vectors.zeros()
            way[held] = self._remaining
            force, rate = jacobian.product(way, scalars.zeros())
            imbalance, strain, arrival = imbalance + force, strain + rate, u + way

        if self._touching is None:
            jacobian.support(pose, None)
        else:
            imbalance, pushes = self._touching.update(arrival, imbalance, pose)
            borne = borne - pushes
            self._has_arrived &= self._touching.is_balanced
        jacobian.turn_with(borne)
        reaction, rolling = system.constraints.reactions(borne[held], pose)
        self._last = Equilibrium(u, p, load, reaction, 0, rolling)
        self._imbalances, self._has_converged = (imbalance, strain), False
        jacobian.weigh(imbalance, strain, r)

    def _find_way(self, u: Vector, du: Vector) -> Pose | None:
        """Find what remains of the held entries' way, and return the rigid bodies' pose at its end."""
        system, held = self._system, self._system.constraints.entries
        settled, pose = system.constraints.settled(u[held], self._targets)
        gap = settled - self._start[held]
        self._remaining = gap - du[held]
        negligible = 1e-15 * abs(gap)
        if not system.constraints.is_plain:
            # The settled place moves with the iterates, so it is only ever reached up to round-off.
            negligible = 1e-11 * abs(gap) + 1e-14 * (system.model.domain.size + abs(settled))
        self._has_arrived = system.comm.allreduce(
            bool((abs(self._remaining) <= negligible).all()), op=MPI.LAND
        )
        if self._has_arrived and not system.constraints.is_plain:
            self._remaining[:] = 0
        return pose

    def _step(self, residual: np.ndarray, step: np.ndarray) -> None:
        """The correction, which SNES subtracts."""
        try:
            if self._options.newton == "assembled":
                self.linear.expire()
            is_regularised = self._is_struggling and self.linear.regularise()
            forcing = _REGULARISED_SOLVE if is_regularised else self._forcing()
            du, dp = self._with_supports(*self.linear.solve(residual, forcing))
            if is_regularised and self._curvature(du, dp) < 0:
                # The springs missed a weak instability, and the correction would climb back to its saddle.
                du, dp = -du, -dp
            elif forcing > _FINEST_SOLVE and self._may_mislead(du):
                du, dp = self._with_supports(*self.linear.solve(residual, _FINEST_SOLVE))
            self.jacobian.join(du, dp, step)
            largest = self._system.comm.allreduce(float(abs(du).max(initial=0)), op=MPI.MAX)
            if len(self._norms) == 2:
                self._reach = 0.4 * largest
            trusted = self._reach / largest if is_regularised and largest > self._reach else 1.0
            step *= trusted * self._safe_share(trusted * du)
        except Exception as error:  # It could not pass through PETSc cleanly.
            self._error, step[:] = error, 0

    def _with_supports(self, du: Vector, dp: Vector) -> Pair:
        constraints = self._system.constraints
        du[constraints.entries] = (0 if constraints.is_plain else du[constraints.entries]) - self._remaining
        return du, dp

    def _curvature(self, du: Vector, dp: Vector) -> float:
        """That of the energy along a correction: du·K du + dp·C dp."""
        force, strain = self._imbalances
        return self._system.vectors.dot(force, du) - self._system.scalars.dot(strain, dp)

    def _may_mislead(self, du: Vector) -> bool:
        """Whether a rough correction lowers J in a loaded, static body that was smooth so far.

        A solve's error gathers in the softest motions. Under compression those change the volume within a
        cell, and lead to false equilibria. Where J has already fallen, the mesh excites them far more.
        """
        least_j, u = self._system.least_j, self._last.u
        # The stiffness of contact rules the residual, and leaves even a first correction rough.
        if self.jacobian.inertia or not (self._touching or self._system.vectors.dot(u, u)):
            return False
        return least_j(self._start) > 0.9 and least_j(u - du) < least_j(u) - 0.01

    @property
    def _is_struggling(self) -> bool:
        """Whether a late iteration has gained little, in a body that had crushed cells from the start.

        Where only the iterates have crushed them, a shorter step finds the true solution instead.
        """
        norms = self._norms
        is_slow = len(norms) > 2 and norms[-1] > 0.05 * norms[-2] and norms[-1] > 1e3 * self._goal
        if not (is_slow and self._touching is None and self._has_arrived):
            return False
        return self._system.least_j(self._start) < 0.7

    def _forcing(self) -> float:
        """How well to solve: as far as the linearisation holds (Eisenstat and Walker), or as needed."""
        norms = self._norms
        if self._options.newton == "assembled" or not norms[-1]:
            return _FINEST_SOLVE
        loosest = 1e-3 if self.linear.is_direct else 1e-2
        useful = min(loosest, (norms[-1] / norms[-2]) ** 2) if len(norms) > 1 and norms[-2] else loosest
        needed = 0.5 * self._goal / norms[-1]
        # A little more work now may save a whole iteration.
        return min(max(needed if needed > useful / 30 else useful, _FINEST_SOLVE), 0.1)

    def _safe_share(self, du: Vector) -> float:
        """The share of a correction that crushes no cell and keeps the energy finite."""
        system, u = self._system, self._last.u
        for share in (1, 0.5, 0.25, 0.125):
            measures = system.operators.measure(system.vectors.combine((1, u), (-share, du)), self._last.p)
            is_finite = math.isfinite(measures.strain)
            least = system.comm.allreduce(measures.min_j if is_finite else 0.0, op=MPI.MIN)
            if least > 0.25 or least > 0.25 * system.least_j(u) > 0:
                return share
        raise StepFailure("Newton's method did not converge: a cell turned inside out or overstretched")

    def _verdict(self, snes: PETSc.SNES, iteration: int, size: float, step: float, norm: float) -> int:
        reasons = PETSc.SNES.ConvergedReason
        rtol, atol, stol, most = snes.getTolerances()
        if iteration == 0:
            self._norms = []
        if iteration == 0 or self._is_new_problem:
            self._reference = max(norm, self._reference if iteration else self._floor)
        self._goal = max(max(rtol, self._enough(self._last.u)) * self._reference, atol, self._floor)
        stalled = bool(self._norms) and norm > self._norms[-1] / 2
        self._norms.append(norm)
        if self._error or self._has_strayed(iteration):
            self._error = self._error or StepFailure("Newton's method found no equilibrium near the last one")
            return reasons.DIVERGED_INNER
        is_done = norm <= self._goal or (stalled and norm <= self._noise) or 0 < step < stol * size
        if self._has_arrived and is_done:
            self._has_converged = True
            return reasons.CONVERGED_FNORM_RELATIVE if norm > self._floor else reasons.CONVERGED_FNORM_ABS
        if not norm <= 1e8 * self._reference:
            return reasons.DIVERGED_DTOL
        return reasons.DIVERGED_MAX_IT if iteration >= most else reasons.CONVERGED_ITERATING

    @property
    def _noise(self) -> float:
        """The residual below which a stall is round-off. The stiffness of contact magnifies that."""
        return (1e3 if self.jacobian.law is None else 1e5) * self._floor

    @property
    def _is_new_problem(self) -> bool:
        """Whether other nodes touch or stick than in the last iteration."""
        return self._touching is not None and self._touching.has_changed

    def _has_strayed(self, iteration: int) -> bool:
        """Whether a static iterate is far from the first, as past a limit point.

        Left to wander there, Newton's method can settle on a folded body that no loading reaches.
        """
        self._steady = 0 if not iteration or self._is_new_problem else self._steady + 1
        if self.jacobian.inertia or self._steady <= 1:
            self._first = self._last.u
            return False
        vectors = self._system.vectors
        expected, strayed = self._first - self._start, self._last.u - self._first
        allowed = max(4 * vectors.dot(expected, expected), (0.01 * self._cell) ** 2 * vectors.total)
        return vectors.dot(strayed, strayed) > allowed
