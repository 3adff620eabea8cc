"""Whether a static problem has one answer: bodies that are free to move."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from elastodyn.errors import InputError, RunError
from elastodyn.fem.vectors import Vector
from elastodyn.plumbing.notices import warn
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.state import State
from elastodyn.system.rigid_modes import Motion, RigidBodyModes
from elastodyn.system.system import System
from elastodyn.terms.base import Kinematics

# Loads balance if their resultant is below this share of their sum. Meshing a curved face errs as much.
_BALANCE = 1e-3
_HOLD = "Prescribe a displacement or add a spring that prevents it"


class FreeBodies:
    """The rigid motions that no support or obstacle can prevent. The loads must do no work in them."""

    def __init__(self, system: System, times: Sequence[float]) -> None:
        """The loads at `times` stand for those of the run."""
        contacts, links = system.contact.possible_constraints() if system.contact else ([], None)
        self._system, self.modes = system, RigidBodyModes(system, contacts=contacts, links=links)
        self._has_warned = False
        for t in times:
            # In a bowl or on a dome, the loads decide how far the body turns.
            if self.modes.motions and system.contact and system.contact.shapes.signs.any():
                self.modes.keep([not swings for swings in self._swings(t)])
            if self.modes.motions and system.loads.may_be_stiff:
                self.modes.keep([not self._is_tethered(mode, t) for mode in self.modes.vectors()])

    def require_balance(self, t: float) -> None:
        """Refuse loads that would set the undeformed body moving."""
        if not self.modes.motions:
            return
        load = self._system.loads.at(t, self._system.vectors.zeros())
        if load is not None and (driven := self._driven(load, abs(load))):
            raise InputError(
                f"a free body has no static solution unless its loads balance: {self._named(driven)}, and "
                f"the loads{f' at t = {t:g}' if t else ''} drive that motion. {_HOLD}"
            )

    def review(self, state: State, where: str) -> None:
        """Say how the answer was made definite, or stop if that took a force."""
        if not self.modes.motions:
            return
        system, u, p = self._system, state.u, state.p
        force = system.operators.force(u, p)
        holding = system.residual(Kinematics(state.t, u, [(1, u)]), p, samples=()).force
        holding[system.constraints.entries] -= state.reaction
        if system.contact and state.contact:
            holding -= system.contact.force(state.contact)
        # A body that is only carried along has forces of round-off, whose balance means nothing.
        noise = 1e-6 * abs(system.operators.tangent(u, p, system.model.roughness()))
        if driven := self._driven(holding, abs(force) + noise):
            raise RunError(
                f"there is no equilibrium at {where}: {self._named(driven)}, and its loads no longer balance "
                f"once it has deformed. {_HOLD}"
            )
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"{self._named(self.modes.motions)}. The loads balance, so the static solution is the one "
                f"with no mean motion of that kind. {_HOLD}, to choose another"
            )

    def topples(self, jacobian: Jacobian, t: float) -> bool:
        """Whether a body that is free to turn stands on its pivot, like an inverted pendulum."""
        vectors, no_pressure = self._system.vectors, self._system.scalars.zeros()
        turns = itertools.compress(self.modes.vectors(), self._swings(t))
        return any(vectors.dot(turn, jacobian.product(turn, no_pressure)[0]) < 0 for turn in turns)

    def _is_tethered(self, mode: Vector, t: float) -> bool:
        """Whether a load that depends on the displacement resists a motion."""
        system, vectors = self._system, self._system.vectors
        nudge = 1e-6 * system.model.domain.size * math.sqrt(system.model.volume) * mode
        change = vectors.combine((1, system.loads.at(t, -nudge)), (-1, system.loads.at(t, nudge)))
        return vectors.dot(change, mode) > 1e-6 * math.sqrt(
            vectors.dot(change, change) * vectors.dot(mode, mode)
        )

    def _swings(self, t: float) -> list[bool]:
        """Which motions are turns about a pivot that bears a load across their axis."""
        system, dim = self._system, self._system.model.dim
        load = system.loads.at(t, system.vectors.zeros()) if self.modes.motions else None
        if load is None:
            return [False] * len(self.modes.motions)
        forces, found = load[: system.vectors.owned].reshape(-1, dim), []
        for motion, shape in zip(self.modes.motions, self.modes.vectors(), strict=True):
            own = forces[shape[: forces.size].reshape(-1, dim).any(axis=1)]
            total, size = (system.comm.allreduce(x) for x in (own.sum(axis=0), abs(own).sum()))
            across = np.linalg.norm(np.cross(motion.axis, np.pad(total, (0, 3 - dim))))
            found.append(motion.turns and bool(across > _BALANCE * size))
        return found

    def _driven(self, force: Vector, sizes: Vector) -> list[Motion]:
        is_driven = abs(self.modes.resultants(force)) > _BALANCE * self.modes.magnitudes(sizes)
        return [motion for motion, driven in zip(self.modes.motions, is_driven, strict=True) if driven]

    def _named(self, motions: list[Motion]) -> str:
        ways: dict[str, list[str]] = {}
        for motion in motions:
            centre = np.where(abs(motion.centre) > 1e-9 * self._system.model.domain.size, motion.centre, 0)
            body = "the body" if self.modes.bodies == 1 else f"the body around {_numbers(centre)}"
            axes = np.flatnonzero(abs(motion.axis) > 1e-6)
            axis = "xyz"[axes[0]] if len(axes) == 1 else _numbers(motion.axis.round(6))
            ways.setdefault(body, []).append(f"{'turn about' if motion.turns else 'slide along'} {axis}")
        named = [f"{body} is free to {', '.join(verbs)}" for body, verbs in ways.items()]
        return "; ".join(named[:3] + [f"so are {len(named) - 3} more bodies"] * (len(named) > 3))


def _numbers(values: np.ndarray) -> str:
    return "(" + ", ".join(f"{value + 0:.3g}" for value in values) + ")"
