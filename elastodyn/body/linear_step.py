"""A step whose nonlinear terms are known, so that it is linear in the new velocity and pressure."""

import math

import numpy as np

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.constraints.rigid_bodies import Pose
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.vectors import Sum, Summand, Vector, scaled, values_at
from elastodyn.solvers.schur import SchurSolver
from elastodyn.state import Step
from elastodyn.system.system import System


class LinearStep:
    """Finds the v for which S (v − v̂)/γ + R vanishes on the motions that the constraints allow.

    R is the `residual` at v̂, which is overwritten, and S = M + A + γ (`dashpots` C + `springs` K).
    `base` is a velocity of the constrained entries that meets the constraints, at the given `pose`.
    """

    def __init__(
        self,
        system: System,
        step: Step,
        residual: Vector,
        base: np.ndarray,
        pose: Pose | None,
        *,
        dashpots: float = 1.0,
        springs: float = 0.0,
        added: AddedInertia | None = None,
    ) -> None:
        self._system, self._step, self._pose, self._held = system, step, pose, system.constraints.entries
        held, gamma = self._held, step.gamma
        self._matrix, inverse = system.step_matrix(gamma * dashpots, gamma * springs, added)
        self.inverse = inverse.posed(pose)
        """W."""
        self._residual = residual[held]
        offset = base - values_at(held, step.v_hat)
        self.v = v = self.inverse.response(self._matrix, residual, gamma, held, offset)
        base = base + v[held]
        system.vectors.combine((1, v), *step.v_hat, out=v)
        v[held] = base

    def push(self, inverse: InverseMass, *forces: Summand, out: Vector | None = None) -> None:
        """Let `v` feel further forces. `out` is a vector that may be overwritten."""
        change = inverse.apply(*scaled(self._step.gamma, forces), out=out)
        self._system.vectors.combine((1, self.v), (1, change), out=self.v)

    def press(self, inverse: InverseMass, force: Vector) -> None:
        """Add a pressure's force G δp to the residual, and let `v` feel it. The force is overwritten."""
        self._residual += force[self._held]
        self.push(inverse, (-1, force), out=force)

    def displacement(self) -> Vector:
        return self._system.vectors.combine(*self._step.u_hat, (self._step.beta, self.v))

    def reaction(self, contact_force: Vector | None = None) -> np.ndarray:
        gamma, held = self._step.gamma, self._held
        acceleration = [(1 / gamma, self.v), *scaled(-1 / gamma, self._step.v_hat)]
        residual = (
            self._residual + self._matrix.rows(held, acceleration) - values_at(held, [(1, contact_force)])
        )
        return self._system.constraints.reaction(residual, self._pose)


class VolumeConstraint:
    """strain + D (`offset` + `slope` v) = `lead` C δp, for the correction δp of the pressure `p`.

    `strain` is the residual's, and D belongs to the displacement that it was taken at.
    """

    def __init__(
        self,
        schur: SchurSolver,
        step: Step,
        p: Vector,
        strain: Vector,
        offset: Sum,
        slope: float,
        lead: float = 1.0,
    ) -> None:
        self._schur, self._step, self._strain = schur, step, strain
        self._offset, self._slope, self._lead = offset, slope, lead
        self.p, self.iterations = p, 0

    def impose(self, motion: LinearStep, inverse: InverseMass) -> None:
        """Correct the pressure and the velocity, with this W."""
        schur, system, scale = self._schur, self._schur.system, self._step.gamma * self._slope
        scalars, known = system.scalars, self.p if self.iterations else self._step.now.p
        system.vectors.combine(*scaled(1 / scale, [*self._offset, (self._slope, motion.v)]), out=schur.trial)
        correction = schur.solve(
            self._strain / scale,
            at=self._step.now.u,
            inverse=inverse,
            scale=scale / self._lead,
            size=math.sqrt(scalars.dot(known, known)),
        )
        self.iterations += correction.iterations
        self.p = scalars.combine((1, self.p), (1, correction.p))
        self._strain = scalars.combine((1, self._strain), (-self._lead, system.model.comply(correction.p)))
        motion.press(inverse, correction.force)
