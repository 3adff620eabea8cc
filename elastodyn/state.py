"""The solution at one time, and the formula of a step from there."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from elastodyn.fem.blocks import find
from elastodyn.fem.extrapolation import FITTED, extrapolate
from elastodyn.fem.history import History, PointArrays
from elastodyn.fem.vectors import Layout, Sum, Vector
from elastodyn.operators.base import Measures

# After a much shorter step, a multistep formula would magnify its round-off and ringing.
_LARGEST_RATIO = 10


class Facing(NamedTuple):
    """What a search found.

    Each array has a row for each pair that faces something, and a last for all others.
    """

    rows: np.ndarray
    """By pair: its row, or −1."""
    normals: np.ndarray
    constants: np.ndarray
    """The gap is this plus the normal's product with the relative displacement."""
    weights: scipy.sparse.csr_array | None
    """Of the opposite points, on the whole surface's nodes."""
    sides: np.ndarray
    positions: np.ndarray
    """Where the whole surface's nodes were, and then the obstacles."""
    offsets: np.ndarray
    angles: np.ndarray
    leeway: np.ndarray
    """How far each of those nodes may move before it could touch."""


class ContactState(NamedTuple):
    """The pairs of a node and a counterpart that touch, in order, and each counterpart's own motion."""

    pairs: np.ndarray
    forces: np.ndarray
    is_stuck: np.ndarray
    offsets: np.ndarray
    velocities: np.ndarray
    angles: np.ndarray
    spins: np.ndarray
    facing: Facing | None = None
    entered: tuple[str, ...] = ()
    """The counterparts that a prescribed boundary has been driven into."""
    sliding: np.ndarray | None = None
    """By counterpart, the mean slip of the step and its frictional work."""

    def where(self, chosen: np.ndarray) -> ContactState:
        return self._replace(
            pairs=self.pairs[chosen], forces=self.forces[chosen], is_stuck=self.is_stuck[chosen]
        )

    def towards(self, other: ContactState, share: float) -> ContactState:
        """With the obstacles a share of the way to where the other has them."""
        offsets, angles = other.offsets - self.offsets, other.angles - self.angles
        return self._replace(offsets=self.offsets + share * offsets, angles=self.angles + share * angles)

    def of(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For any pairs: whether they touch, their forces, and whether they stick."""
        touches, places = find(self.pairs, pairs)
        forces, is_stuck = np.zeros((len(pairs), self.forces.shape[1])), np.zeros(len(pairs), dtype=bool)
        forces[touches], is_stuck[touches] = self.forces[places], self.is_stuck[places]
        return touches, forces, is_stuck


class Exchange(NamedTuple):
    """The work of the obstacles in a step, and what friction, impact and the materials dissipated."""

    work: float = 0.0
    friction: float = 0.0
    impact: float = 0.0
    materials: float = 0.0
    released: float = 0.0
    """What a static body lost in a jump."""
    friction_error: float = 0.0
    """How much `friction` depends on whether the forces before the step or after it did the work."""


class Stabilisation(NamedTuple):
    """How a semi-implicit step treated viscosity: its θ_e, and the power dissipated."""

    weights: Vector
    power: float


@dataclass(frozen=True, eq=False)
class State:
    """States are never changed, so a step that fails or is undone loses nothing."""

    t: float
    dt: float
    """The step that led here, or zero if the scheme starts afresh."""
    u: Vector
    v: Vector
    p: Vector
    stored: Mapping[str, Any] = field(default_factory=dict)
    """The scheme's own numbers, and vectors of the velocity's space."""
    earlier: tuple[State, ...] = ()
    pressures: tuple[tuple[float, Vector], ...] = ()
    """Recent ones with their times, newest first, from which the next is guessed."""
    variables: PointArrays = field(default_factory=dict)
    """The history variables at the quadrature points."""
    creep_rate: Vector | None = None
    """du/dt after a static step. In a static run, `v` is zero."""
    stretches: Vector | None = None
    """In each viscous cell, a bound on the largest eigenvalue of C."""
    stabilisation: Stabilisation | None = None
    contact: ContactState | None = None
    load: Vector | None = None
    reaction: np.ndarray | None = None
    """The force of the constraints, on their entries."""
    iterations: int = 0
    event: str = ""
    """Whether a static body "buckles" or "snaps" in the step, or its path "turns" at the start of it."""
    exchange: Exchange = field(default_factory=Exchange)
    measures: Measures = field(default_factory=lambda: Measures(0, 0, 0, 1))
    """This rank's share of the integrals, and the least J of all ranks."""

    def replace(self, **changes: Any) -> State:
        """A copy with other values. Those in `stored` join the ones that are there."""
        if "stored" in changes:
            changes["stored"] = {**self.stored, **changes["stored"]}
        return State(**{**vars(self), **changes})

    @property
    def history(self) -> History:
        """For the instantaneous response from here, with no viscous stress."""
        return History(0.0, self.u, self.variables)

    @property
    def rate(self) -> Vector:
        """The velocity that the materials feel."""
        return self.v if self.creep_rate is None else self.creep_rate

    def past(self, dt: float) -> tuple[State, ...]:
        """The states that a step of `dt` may build on, newest first."""
        return (self, *self.earlier) if dt <= _LARGEST_RATIO * self.dt else (self,)

    def keeping(self, count: int, *, with_variables: bool = False) -> State:
        """The same, with only what a multistep formula needs of so many earlier states."""
        earlier = (
            State(
                x.t, x.dt, x.u, x.v, x.p, variables=x.variables if with_variables else {}, contact=x.contact
            )
            for x in self.earlier[:count]
        )
        return self.replace(earlier=tuple(earlier))

    def pressures_with(self, t: float, p: Vector, count: int = FITTED) -> tuple[tuple[float, Vector], ...]:
        """`pressures` for the next state, whose guess is to rest on so many."""
        return (t, p), *self.pressures[: count - 1]

    def pressure_guess(self, scalars: Layout, t: float) -> Vector:
        return extrapolate(scalars, self.pressures, t) if self.pressures else self.p


class Step(NamedTuple):
    """A step to the time t, at whose end u = û + β v and the acceleration is (v − v̂)/γ.

    A static step has no velocity, as if it were infinitely long.
    """

    past: Sequence[State]
    t: float
    dt: float
    gamma: float = math.inf
    u_hat: Sum = ()
    v_hat: Sum = ()
    beta: float = math.inf

    @property
    def now(self) -> State:
        return self.past[0]

    @property
    def is_static(self) -> bool:
        return self.gamma == math.inf

    def reached(self, u: Vector, v: Vector, p: Vector, **rest: Any) -> State:
        return State(self.t, self.dt, u, v, p, earlier=tuple(self.past), **rest)


def step_ratio(past: Sequence[State], dt: float) -> float:
    """This step over the last, or zero at a start."""
    return dt / past[0].dt if len(past) > 1 else 0.0


def bdf2_weights(past: Sequence[State], dt: float) -> tuple[float, float]:
    """γ and b of the formula x = (1 − b) xⁿ + b xⁿ⁻¹ + γ ẋ, which is backward Euler's at a start."""
    r = step_ratio(past, dt)
    return dt * (1 + r) / (1 + 2 * r), -(r**2) / (1 + 2 * r)


def extrapolated(past: Sequence[State], name: str, r: float) -> Sum:
    """(1 + r) xⁿ − r xⁿ⁻¹, where x is "u" or "v"."""
    return [(weight, getattr(state, name)) for weight, state in zip((1 + r, -r), past, strict=False)]


def bdf2(past: Sequence[State], dt: float) -> tuple[float, Sum, Sum]:
    """γ, û and v̂ of BDF2 with a variable step."""
    gamma, before = bdf2_weights(past, dt)
    return gamma, extrapolated(past, "u", -before), extrapolated(past, "v", -before)
