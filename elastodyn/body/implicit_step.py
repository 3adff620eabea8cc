"""The equations of an implicit or a static step, as Newton's method sees them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI

from elastodyn.body.newton_contact import NewtonContact
from elastodyn.body.safeguards import Safeguards
from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.contact.step import ContactStep
from elastodyn.errors import RunError, StepFailure
from elastodyn.fem.vectors import Vector, scaled
from elastodyn.solvers.jacobians import Jacobian, Pair
from elastodyn.solvers.linear import LinearSolver
from elastodyn.solvers.newton import Assessment, Newton
from elastodyn.solvers.options import Solver
from elastodyn.state import State, Step
from elastodyn.system.rigid_modes import RigidBodyModes
from elastodyn.system.system import System
from elastodyn.terms.base import Kinematics


class ImplicitSolver:
    """Makes the residual and the volume constraint vanish together, for the unknowns u and p.

    It leaves the mean of each of the rigid-body `modes` as it is in the guess.
    """

    def __init__(self, system: System, options: Solver, modes: RigidBodyModes | None = None) -> None:
        self._system, self._jacobian = system, Jacobian(system, modes)
        self.linear = LinearSolver(self._jacobian, options)
        self._contact = NewtonContact(self._jacobian) if system.contact else None
        self._newton = Newton(
            self.linear.matrix, options, 50 if self._contact else 25 if self.linear.is_direct else 35
        )

    def solve(
        self,
        step: Step,
        start: Vector,
        p: Vector,
        contact: ContactStep | None = None,
        enough: Callable[[Vector], float] = lambda _: 0.0,
    ) -> State:
        """From the guess (start, p). `enough` is the fall of the residual that will do, at a displacement."""
        system, jacobian, combine = self._system, self._jacobian, self._system.vectors.combine
        self._step, self._start, self._p, self._enough = step, start, p, enough
        self._v = combine((1 / step.beta, start), *scaled(-1 / step.beta, step.u_hat))
        self._a = combine((1 / step.gamma, self._v), *scaled(-1 / step.gamma, step.v_hat))
        self._targets = system.constraints.targets(step.t)
        jacobian.set_step(1 / (step.gamma * step.beta), 1 / step.beta)
        if self._contact and contact:
            self._contact.begin(contact)
        self._safeguards = Safeguards(self.linear, start)
        # Round-off in F alone leaves a residual of about this norm.
        reach = abs(start) + system.model.cell_size
        self._round_off = 1e-16 * math.sqrt(system.vectors.dot(reach, reach, jacobian.stiffness))
        try:
            iterations = self._newton.solve(self, 1e-3 if self.linear.is_direct else 1e-2)
        except (StepFailure, RunError):
            self.linear.start_afresh()
            raise
        u, p, v = jacobian.u, jacobian.p, combine(*self._at.v)
        system.constraints.require_rigid(u[system.constraints.entries], self._targets)
        new = step.reached(u, v, p, load=self._load, reaction=self._reaction, iterations=iterations)
        return contact.finish(new) if contact else new

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        system, jacobian, step = self._system, self._jacobian, self._step
        vectors, scalars, held = system.vectors, system.scalars, system.constraints.entries
        du, dp = jacobian.split(x)
        u = vectors.combine((1, self._start), (1, du))
        p = system.null_space.centred(scalars.combine((1, self._p), (1, dp)))
        v, a = [(1, self._v), (1 / step.beta, du)], [(1, self._a), (jacobian.inertia, du)]
        self._at = Kinematics(step.t, u, [(1, u)], v, a)
        borne, strain, self._load = system.residual(self._at, p)
        jacobian.move_to(u, p)

        # Until the constraints are met, the rest of their way enters to first order. The body then
        # follows them in the same iteration, and the cells beside them are not crushed.
        pose, arrival, imbalance = self._find_way(u, du), u, borne
        if not self._is_feasible:
            way = vectors.zeros()
            way[held] = self._remaining
            force, rate = jacobian.product(way, scalars.zeros())
            imbalance, strain, arrival = imbalance + force, strain + rate, u + way

        if self._contact is None:
            jacobian.support(pose, None)
        else:
            imbalance, contact_force = self._contact.update(arrival, imbalance, pose)
            borne = borne - contact_force
            self._is_feasible &= self._contact.is_balanced
        jacobian.turn_with(borne)
        self._reaction, self._imbalances = system.constraints.reaction(borne[held], pose), (imbalance, strain)
        jacobian.weigh(imbalance, strain, out)

    def correction(self, residual: np.ndarray, rtol: float, is_slow: bool, out: np.ndarray) -> None:
        solve = partial(self._solved, residual, self._remaining)
        is_slow &= self._is_feasible
        self._jacobian.join(*self._safeguards.correction(solve, rtol, is_slow, self._imbalances), out)

    def assess(self, iteration: int) -> Assessment:
        has_changed = self._contact is not None and self._contact.has_changed
        self._safeguards.require_near(iteration, has_changed)
        # The stiffness of contact magnifies round-off.
        noise = (1e3 if self._jacobian.law is None else 1e5) * self._round_off
        return Assessment(
            self._round_off, noise, self._enough(self._jacobian.u), self._is_feasible, has_changed
        )

    def _solved(self, rows: np.ndarray, way: np.ndarray, rtol: float) -> Pair:
        """The correction for weighted rows, while the constrained entries go their `way`."""
        constraints, (du, dp) = self._system.constraints, self.linear.solve(rows, rtol)
        du[constraints.entries] = (0 if constraints.is_plain else du[constraints.entries]) - way
        return du, dp

    def _find_way(self, u: Vector, du: Vector) -> Pose | None:
        """Find what remains of the constrained entries' way, and return the rigid bodies' pose at its end."""
        system, constraints, held = self._system, self._system.constraints, self._system.constraints.entries
        retracted, pose = constraints.retract(u[held], self._targets)
        way = retracted - self._start[held]
        self._remaining, negligible = way - du[held], 1e-15 * (abs(way) + abs(retracted))
        if not constraints.is_plain:
            # The retracted place moves with the iterates, so it is only ever reached up to round-off.
            negligible = 1e-11 * abs(way) + 1e-14 * (abs(system.model.domain.bounds).max() + abs(retracted))
        self._is_feasible = system.comm.allreduce(
            bool((abs(self._remaining) <= negligible).all()), op=MPI.LAND
        )
        if self._is_feasible and not constraints.is_plain:
            self._remaining[:] = 0
        return pose
