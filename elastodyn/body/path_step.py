"""Newton's method with the load factor as one more unknown."""

import numpy as np

from elastodyn.body.implicit_step import ImplicitSolver
from elastodyn.contact.step import ContactStep
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.jacobians import Pair
from elastodyn.state import State, Step

# Nearly all loads are linear in their factor, so a long difference costs nothing and keeps its digits.
_DIFFERENCE = 1e-4


class PathSolver(ImplicitSolver):
    _normal: tuple[Vector, float] | None = None

    def solve_across(
        self, step: Step, start: Vector, contact: ContactStep | None, normal: tuple[Vector, float]
    ) -> State:
        """From `start` and the model's load factor, in the plane with this normal. The factor follows."""
        self._normal = normal
        try:
            return self.solve(step, start, step.now.p, contact)
        finally:
            self._normal = None

    def _apply(self, du: Vector, dp: Vector, rtol: float, out: np.ndarray) -> None:
        """Add the response to a change of the factor that keeps the correction in the plane (bordering)."""
        if self._normal is None:
            super()._apply(du, dp, rtol, out)
            return
        system, (along_u, along_factor), (tu, tp) = self.system, self._normal, self._response(rtol)
        change = system.vectors.dot(along_u, du) / (along_factor - system.vectors.dot(along_u, tu))
        share = self._safeguards.safe_share(du := du + change * tu)
        self.jacobian.join(share * du, share * (dp + change * tp), out)
        system.model.time.load_factor.value += share * change
        self._targets = system.constraints.targets(self._step.t)

    def _response(self, rtol: float) -> Pair:
        """The correction for a unit rise of the load factor."""
        system, jacobian, held = self.system, self.jacobian, self.system.constraints.entries
        factor, sides = system.model.time.load_factor, []
        present = float(factor.value)
        for factor.value in (present + _DIFFERENCE, present):
            targets = system.constraints.targets(self._step.t)
            force = system.residual(self._at, jacobian.p, samples=()).force
            strain = system.operators.volume_strain(jacobian.u)
            sides.append((force, strain, system.constraints.retract(jacobian.u[held], targets)[0]))
        force, strain, moved = ((ahead - here) / _DIFFERENCE for ahead, here in zip(*sides, strict=True))
        way, rows = system.vectors.zeros(), np.empty(system.vectors.owned + system.scalars.owned)
        way[held] = moved
        resistance, rate = jacobian.product(way, system.scalars.zeros())
        jacobian.weigh(force + resistance, strain + rate, rows)
        return self._solved(rows, rtol, moved)
