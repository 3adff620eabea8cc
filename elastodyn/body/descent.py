"""Newton's method as a descent, for where it finds no equilibrium nearby."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
from mpi4py import MPI

from elastodyn.body.implicit_step import ImplicitSolver
from elastodyn.contact.penalty import PenaltyContact
from elastodyn.contact.step import ContactStep
from elastodyn.errors import StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.jacobians import Pair
from elastodyn.solvers.line_search import Point, admissible_share, search
from elastodyn.solvers.options import tunes
from elastodyn.state import State, Step

_FIRST_THETA, _LEAST_THETA, _LARGEST_THETA = 0.02, 1e-5, 1e5
_MOST_ITERATIONS = 600
# A body that has gone this many times its size will not stop.
_FARTHEST = 20
# The merit's penalty on the volume constraint, over the residual's own weights.
_PENALTY = 10
_RUNAWAY = "It may not be able to bear its load: prescribe a displacement instead, or run it in time."


class DescentSolver(ImplicitSolver):
    """Each correction solves with the tangent plus θ times a Laplacian, and a line search follows.

    θ rises until the tangent is positive, and falls while whole corrections lower the merit. That is an
    augmented Lagrangian, at the new pressure. Contact meanwhile is a penalty, with multipliers that follow.
    """

    def descend(self, step: Step, u: Vector, p: Vector, contact: ContactStep | None) -> State:
        """From (u, p) to an equilibrium. Newton's method takes over once that is near."""
        self._begin(step, u, p, contact)
        jacobian, self._contact_step = self.jacobian, contact
        self._penalty = PenaltyContact(contact, u, jacobian.nodal, jacobian.stiffness) if contact else None
        self._theta, self._has_arrived, self._iterations, self._largest = _FIRST_THETA, False, 0, 0.0
        for nearness, keeps_slip in ((1e-2, False), (1e-3, True), (1e-4, True)):
            self._approach(nearness)
            u, p = jacobian.u, jacobian.p
            try:
                with self._penalty.handed_over(u, keeps_slip=keeps_slip) if self._penalty else nullcontext():
                    new = self.solve(step, u, p, contact)
                return new.replace(iterations=self._iterations + new.iterations)
            except StepFailure:
                if tunes(self.linear.options, "newton_snes_"):
                    raise
            self._begin(step, u, p, contact)
        self._approach(10 * self.linear.options.rtol)
        return self._reached(contact, self._iterations)

    def _approach(self, nearness: float) -> None:
        """Iterate until the residual is this share of the largest that it has been."""
        system, begun, has_moved, needed = self.system, self._iterations, True, 0.0
        x, rows = np.zeros((2, system.vectors.owned + system.scalars.owned))
        with self._descending():
            while self._iterations < _MOST_ITERATIONS and self._theta < _LARGEST_THETA:
                self.jacobian.regularise(self._theta)
                self.residual(x, rows)
                size = math.sqrt(system.comm.allreduce(rows @ rows))
                self._largest = max(self._largest, size)
                # While θ is needed, a saddle may be near rather than a minimum.
                goal = nearness * self._largest * (1e-3 if self._theta > 1e-3 else 1)
                if (
                    self._has_arrived
                    and self._iterations > begun
                    and size <= max(goal, 1e3 * self._round_off)
                ):
                    return
                way = system.comm.allreduce(abs(x[: system.vectors.owned]).max(initial=0), op=MPI.MAX)
                if way > _FARTHEST * system.model.domain.size:
                    break
                self._iterations += 1
                if share := self._move(x, rows):
                    self._theta *= (1 / 3 if has_moved else 0.7) if share >= 1 else 1 if share > 0.2 else 2
                else:
                    self._theta = needed = max(4 * self._theta, needed / 4, _LEAST_THETA)
                has_moved = bool(share)
        raise StepFailure("the body does not come to rest", _RUNAWAY)

    @contextmanager
    def _descending(self) -> Iterator[None]:
        self.jacobian.is_descending = True
        if self._contact:
            self._contact.penalty = self._penalty
        try:
            with self.linear.without_fallback():
                yield
        finally:
            self.jacobian.regularise(0)
            self.jacobian.is_descending = False
            self.linear.expire()
            if self._contact:
                self._contact.penalty = None

    def _downhill(self, rows: np.ndarray) -> Pair | None:
        """The correction, unless the factors or the Krylov solver show that the tangent is not positive."""
        if count := self.linear.negative_modes():
            return None
        if count is None:
            self.linear.expire()
        try:
            return self._solved(rows, 1e-4 if self.linear.is_direct else 1e-2, self._remaining)
        except StepFailure:
            # No θ would help a solver that fails on a tangent as positive as this.
            if self._theta > 100:
                raise
            return None

    def _move(self, x: np.ndarray, rows: np.ndarray) -> float:
        """Take a share of the correction, and return it. The obstacles' offsets follow u in a `Point`."""
        system, jacobian, contact = self.system, self.jacobian, self._contact_step
        if (correction := self._downhill(rows)) is None:
            return 0.0
        reach = self._penalty.reach(correction[0]) if self._penalty else math.inf
        (du, dp), (here, p), size = (
            (min(reach, 1) * y for y in correction),
            jacobian.split(x),
            system.vectors.size,
        )
        start, move, pressure = here, -du, jacobian.p - dp
        if contact:
            offsets = contact.guess.offsets
            shifts = (
                jacobian.law.at(jacobian.u - du).offsets if jacobian.law else contact.coasting
            ) - offsets
            start, move = np.append(here, offsets), np.append(move, contact.is_free * shifts)
        # A high pressure makes the tangent negative on changes of volume.
        moduli = _PENALTY * jacobian.weights[1] ** 2 + 4 * abs(pressure) / system.model.pressure_volumes

        def at(share: float) -> Point:
            return self._point(start + share * move, pressure, moduli)

        def is_admissible(share: float) -> bool:
            return self._safeguards.is_safe(self._start + here - share * du)

        def dot(a: Vector, b: Vector) -> float:
            return system.vectors.dot(a[:size], b[:size]) + float(a[size:] @ b[size:])

        # On their way to their targets, the constraints do work on the body.
        self._has_arrived |= self._is_held
        share = (
            search(at, is_admissible, dot, reach) if self._has_arrived else admissible_share(is_admissible)
        )
        place = at(share).place[:size]
        jacobian.join(place, p - min(share, 1) * dp, x)
        if share >= 1 and self._penalty:
            self._penalty.update(self._start + place)
        elif share and self._penalty:
            self._penalty.follow(self._start + place)
        self._has_arrived |= share >= 1
        return share * min(reach, 1)

    def _point(self, place: Vector, p: Vector, moduli: Vector) -> Point:
        system, contact, held = self.system, self._contact_step, self.system.constraints.entries
        du, offsets = np.split(place, [system.vectors.size])
        if self._has_arrived:
            u = self._start[held]
            du[held] = system.constraints.retract(u + du[held], self._targets)[0] - u
        force, strain, _ = system.residual(at := self._kinematics(du), p)
        if contact and self._penalty:
            contact.guess = contact.guess._replace(offsets=offsets.reshape(contact.is_free.shape))
            contact.guess = found = self._penalty.at(at.about)
            pulls = contact.inertias[:, None] * (found.offsets - contact.coasting)
            force = np.append(
                force - contact.force() + contact.turning(at.about),
                pulls + contact.contact.totals(found.pairs, found.forces),
            )
        strain = system.null_space.balanced(strain)
        return Point(place, force, system.scalars.dot(strain, strain, moduli) / 2)
