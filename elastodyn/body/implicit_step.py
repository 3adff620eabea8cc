"""The equations of an implicit or a static step, as Newton's method sees them."""

import math
from collections.abc import Callable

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

# G and D may be stored in single precision, so no linear solve gains more than this.
_FINEST_SOLVE = 1e-6


class ImplicitSolver:
    """Makes the residual and the volume constraint vanish together, for the unknowns u and p.

    It leaves the mean of each of the rigid-body `modes` as it is in the guess.
    """

    def __init__(self, system: System, options: Solver, modes: RigidBodyModes | None = None) -> None:
        self.system, self.jacobian = system, Jacobian(system, modes)
        self.linear = LinearSolver(self.jacobian, options)
        self._contact: NewtonContact | None = None
        self._newton = Newton(
            self.linear.matrix, options, 50 if system.contact else 25 if self.linear.is_direct else 35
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
        self._begin(step, start, p, contact)
        self._enough = enough
        try:
            iterations = self._newton.solve(self, 1e-3 if self.linear.is_direct else 1e-2)
        except (StepFailure, RunError):
            self.linear.start_afresh()
            raise
        return self._reached(contact, iterations)

    def _begin(self, step: Step, start: Vector, p: Vector, contact: ContactStep | None) -> None:
        system, jacobian, combine = self.system, self.jacobian, self.system.vectors.combine
        self._step, self._start, self._p = step, start, p
        self._v = combine((1 / step.beta, start), *scaled(-1 / step.beta, step.u_hat))
        self._a = combine((1 / step.gamma, self._v), *scaled(-1 / step.gamma, step.v_hat))
        self._targets = system.constraints.targets(step.t)
        jacobian.set_step(1 / (step.gamma * step.beta), 1 / step.beta)
        if contact:
            self._contact = self._contact or NewtonContact(jacobian)
            self._contact.begin(contact)
        self._safeguards = Safeguards(jacobian, start)
        # Round-off in F alone leaves a residual of about this norm.
        reach = abs(start) + system.model.cell_size
        self._round_off = 1e-16 * math.sqrt(system.vectors.dot(reach, reach, jacobian.stiffness))

    def _reached(self, contact: ContactStep | None, iterations: int) -> State:
        """The state of the latest residual."""
        system, u, p = self.system, self.jacobian.u, self.jacobian.p
        system.constraints.require_rigid(u[system.constraints.entries], self._targets)
        v = system.vectors.combine(*self._at.v)
        new = self._step.reached(u, v, p, load=self._load, reaction=self._reaction, iterations=iterations)
        return contact.finish(new) if contact else new

    def _kinematics(self, du: Vector) -> Kinematics:
        step, u = self._step, self.system.vectors.combine((1, self._start), (1, du))
        v, a = [(1, self._v), (1 / step.beta, du)], [(1, self._a), (self.jacobian.inertia, du)]
        return Kinematics(step.t, u, [(1, u)], v, a)

    def residual(self, x: np.ndarray, out: np.ndarray) -> None:
        system, jacobian = self.system, self.jacobian
        vectors, scalars, held = system.vectors, system.scalars, system.constraints.entries
        du, dp = jacobian.split(x)
        self._at = self._kinematics(du)
        u, p = self._at.about, system.null_space.centred(scalars.combine((1, self._p), (1, dp)))
        borne, strain, self._load = system.residual(self._at, p)
        jacobian.move_to(u, p)

        # Until the constraints are met, the rest of their way enters to first order. The body then
        # follows them in the same iteration, and the cells beside them are not crushed.
        pose, arrival, imbalance = self._find_way(u, du), u, borne
        if not self._is_held:
            way = vectors.zeros()
            way[held] = self._remaining
            force, rate = jacobian.product(way, scalars.zeros())
            imbalance, strain, arrival = imbalance + force, strain + rate, u + way

        if self._contact is None:
            jacobian.support(pose, None)
        else:
            imbalance, contact_force = self._contact.update(arrival, imbalance, pose)
            borne = borne - contact_force
        jacobian.turn_with(borne)
        self._reaction = system.constraints.reaction(borne[held], pose)
        jacobian.weigh(imbalance, strain, out)

    def correction(self, residual: np.ndarray, rtol: float, out: np.ndarray) -> None:
        if self.linear.options.newton == "assembled":
            self.linear.expire()
            rtol = 0.0
        self._apply(*self._solved(residual, rtol, self._remaining), rtol, out)

    def assess(self, iteration: int) -> Assessment:
        has_changed = self._contact is not None and self._contact.has_changed
        self._safeguards.require_near(iteration, has_changed)
        # The stiffness of contact magnifies round-off.
        noise = (1e3 if self.jacobian.law is None else 1e5) * self._round_off
        enough = self._enough(self.jacobian.u) if iteration else 0.0
        is_feasible = self._is_held and (self._contact is None or self._contact.is_balanced)
        return Assessment(self._round_off, noise, enough, is_feasible, has_changed)

    def _solved(self, rows: np.ndarray, rtol: float, way: np.ndarray) -> Pair:
        """The correction for weighted rows, while the constrained entries go their `way`."""
        constraints, (du, dp) = self.system.constraints, self.linear.solve(rows, max(rtol, _FINEST_SOLVE))
        du[constraints.entries] = (0 if constraints.is_plain else du[constraints.entries]) - way
        return du, dp

    def _apply(self, du: Vector, dp: Vector, rtol: float, out: np.ndarray) -> None:
        share = self._safeguards.safe_share(du)
        self.jacobian.join(share * du, share * dp, out)

    def _find_way(self, u: Vector, du: Vector) -> Pose | None:
        """Find what remains of the constrained entries' way, and return the rigid bodies' pose at its end."""
        system, constraints, held = self.system, self.system.constraints, self.system.constraints.entries
        retracted, pose = constraints.retract(u[held], self._targets)
        way = retracted - self._start[held]
        self._remaining, negligible = way - du[held], 1e-15 * (abs(way) + abs(retracted))
        if not constraints.is_plain:
            # The retracted place moves with the iterates, so it is only ever reached up to round-off.
            negligible = 1e-11 * abs(way) + 1e-14 * (abs(system.model.domain.bounds).max() + abs(retracted))
        self._is_held = system.comm.allreduce(bool((abs(self._remaining) <= negligible).all()), op=MPI.LAND)
        if self._is_held and not constraints.is_plain:
            self._remaining[:] = 0
        return pose
