"""Whether a static problem has one answer: bodies that are free to move, and unstable equilibria."""

import math

import numpy as np

from elastodyn.discrete.rigid import FreeMotions, Motion
from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import InputError, StepFailure
from elastodyn.plumbing.notices import warn
from elastodyn.solvers.buckling import is_stable
from elastodyn.solvers.linear import LinearSolver

# Loads balance if their resultant is below this share of their sum. Meshing a curved face errs as much.
_BALANCE = 1e-3
# Load steps are cut down to this share of the run in search of a stable branch.
_FINEST_SEARCH = 1e-3
_HOLD = "Prescribe a displacement or add a spring that prevents it"


class Looseness:
    """The rigid motions that no support or obstacle can prevent. The loads must do no work in them."""

    def __init__(self, system: System) -> None:
        contacts = system.contact.possible_holds() if system.contact else []
        self._system, self.motions = system, FreeMotions(system, contacts=contacts)
        self._has_warned = False

    def require_balance(self, t: float) -> None:
        """Refuse loads that would set the undeformed body moving."""
        if not self.motions.motions:
            return
        load = self._system.loads.at(t, self._system.vectors.zeros())
        if load is not None and (driven := self._driven(load, abs(load))):
            raise InputError(
                f"a free body has no static solution unless its loads balance: {self._named(driven)}, and "
                f"the loads{f' at t = {t:g}' if t else ''} drive that motion. {_HOLD}"
            )

    def review(self, u: Vector, p: Vector, load: Vector | None) -> None:
        """Say how the answer was made definite, and whether that took a force."""
        if not self.motions.motions or self._has_warned:
            return
        warn(
            f"{self._named(self.motions.motions)}. The loads balance, so the static solution is the one "
            f"with no mean motion of that kind. {_HOLD}, to choose another"
        )
        system = self._system
        force = system.operators.force(u, p)
        springs = system.ground.resistance(u, system.vectors.zeros())
        holding = system.vectors.combine((1, force), (1, springs), (-1, load))
        # A body that is only carried along has forces of round-off, whose balance means nothing.
        noise = 1e-6 * abs(system.operators.tangent(u, p, self._roughness()))
        if driven := self._driven(holding, abs(force) + noise):
            self._has_warned = True
            warn(
                f"{self._named(driven)}, and its loads no longer balance once it has deformed. It was held "
                f"by forces spread over its volume, so the solution is not a true equilibrium. {_HOLD}"
            )

    def _roughness(self) -> Vector:
        model = self._system.model
        cell = (model.volume / model.by_cell.total) ** (1 / model.dim)
        return cell * model.vectors.noise(model.domain.bounds[0], model.domain.size)

    def _driven(self, force: Vector, sizes: Vector) -> list[Motion]:
        is_driven = abs(self.motions.resultants(force)) > _BALANCE * self.motions.magnitudes(sizes)
        return [motion for motion, driven in zip(self.motions.motions, is_driven, strict=True) if driven]

    def _named(self, motions: list[Motion]) -> str:
        ways: dict[str, list[str]] = {}
        for motion in motions:
            centre = np.where(abs(motion.centre) > 1e-9 * self._system.model.domain.size, motion.centre, 0)
            body = "the body" if self.motions.bodies == 1 else f"the body around {_numbers(centre)}"
            axes = np.flatnonzero(abs(motion.axis) > 1e-6)
            axis = "xyz"[axes[0]] if len(axes) == 1 else _numbers(motion.axis.round(6))
            ways.setdefault(body, []).append(f"{'turn about' if motion.turns else 'slide along'} {axis}")
        named = [f"{body} is free to {', '.join(verbs)}" for body, verbs in ways.items()]
        return "; ".join(named[:3] + [f"so are {len(named) - 3} more bodies"] * (len(named) > 3))


class StabilityWatch:
    """Keeps load steps on a stable branch, or warns that there is none to follow."""

    def __init__(self, system: System, linear: LinearSolver) -> None:
        self._vectors, self._linear = system.vectors, linear
        self._stable: tuple[Vector, Vector] | None = None
        """The last state that was found stable, and the step that led to it."""
        self._is_wary = self._has_warned = False

    def review(self, before: Vector, u: Vector, where: str, *, share: float, is_last: bool) -> None:
        """Judge the equilibrium that the solver has just found, by a step of this `share` of the run."""
        if self._has_warned or not (is_last or self._is_wary or self._is_due(u, u - before)):
            return
        if is_stable(self._linear):
            self._stable = u, u - before
            return
        self._is_wary = True
        if share > _FINEST_SEARCH:
            raise StepFailure("the equilibrium is unstable")
        self._has_warned = True
        warn(
            f"the static equilibrium is unstable at {where}: a real body would have buckled or "
            "creased. Add a small sideways load or imperfection for it to follow, or run it in "
            "time with damping. If cells are crushed at a corner, set material.barrier = 5"
        )

    def _is_due(self, u: Vector, step: Vector) -> bool:
        """Along a short, straight stretch of the path, stable ends vouch for the states between."""
        if self._stable is None:
            return True
        dot, (known, heading) = self._vectors.dot, self._stable
        has_turned = dot(step, heading) < 0.98 * math.sqrt(dot(step, step) * dot(heading, heading))
        return has_turned or dot(u - known, u - known) >= 0.25 * dot(known, known)


def _numbers(values: np.ndarray) -> str:
    return "(" + ", ".join(f"{value + 0:.3g}" for value in values) + ")"
