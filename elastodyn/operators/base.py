"""The interface that both operator paths offer to schemes and solvers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

import numpy as np

from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.fem.cell_matrices import Tangents
from elastodyn.fem.history import History, PointArrays, PointLayout
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector


class Sample(NamedTuple):
    """A displacement, and the parts it plays in a linearisation."""

    u: Vector
    stress: float = 1.0
    """Its weight in the extrapolated deviatoric stress."""
    cofactor: float = 1.0
    """Its weight in the extrapolated cofactor."""
    constraint: bool = True
    """Whether the constraint is linearised here. True for exactly one sample."""


class Measures(NamedTuple):
    """This rank's share of the integrals that the history needs, and its least J."""

    strain: float
    active: float
    volume: float
    min_j: float
    slack: float = 1.0
    """The least of any material's."""

    @property
    def margin(self) -> float:
        """It falls towards zero as a point nears a state of infinite stiffness."""
        return self.min_j * self.slack


class Commitment(NamedTuple):
    """What a step leaves in the materials of this rank's cells."""

    values: PointArrays
    measures: Measures
    dissipation: float
    stretches: np.ndarray
    """In each own cell of a viscous part, a bound on the largest eigenvalue of C."""


TANGENT_CELLS = 64
"""How many cells' tangents are made at once, so that they stay in the cache."""


class Operators(ABC):
    """The body's internal forces and its volume constraint, at the model's present time.

    Rate-dependent materials are evaluated at the end of the step that `history` describes: fully relaxed,
    unless `using` gives another. Results in the pressure space have stale ghosts. A product that
    `is_rough` may be computed in single precision.
    """

    name: str

    def __init__(self, model: Model) -> None:
        self.model = model
        self.is_symmetric = False
        """Whether D = Gᵀ in the last linearisation."""
        self.fallback: str | None = None
        """Why this path runs although the other was asked for."""
        histories = [part.solid.history for part in model.parts if part.solid.history]
        self.has_history, self.is_viscous = bool(histories), any(each.viscosity for each in histories)
        self.layouts: dict[int, PointLayout] = {}
        """Of the parts that keep values at their points, by number."""
        self.history = History()

    @contextmanager
    def using(self, history: History) -> Iterator[None]:
        outer = self.history
        self._set_history(history)
        try:
            yield
        finally:
            self._set_history(outer)

    def moving(self, v: Vector, at: Vector | None = None, slope: float = 0.0) -> AbstractContextManager[None]:
        """Make viscosity feel the velocity v + slope (x − at), at a displacement x."""
        if not self.is_viscous:
            return self.using(self.history)
        offset = self.model.vectors.combine((1, v), (-slope, at))
        return self.using(self.history._replace(v=offset, v_slope=slope))

    def rate_dependent_forces(self, u: Vector) -> Iterator[Vector]:
        """The forces after going from rest to `u` at speeds of all orders, which tell rate laws apart."""
        for dt in 10.0 ** np.arange(-12, 13, 3) if self.has_history else ():
            with self.using(History(dt, v_slope=1 / dt)):
                force = self.force(u, self.model.scalars.zeros())
            yield force

    @abstractmethod
    def linearise(self, samples: Sequence[Sample], p: Vector) -> tuple[Vector, Vector]:
        """Set G and D, and return the force f_dev + G p and the volume strain (q, g(J))."""

    @abstractmethod
    def gradient(self, p: Vector, *, is_rough: bool = False) -> Vector:
        """G p = (∇w, H̄ p)."""

    @abstractmethod
    def divergence(self, v: Vector, *, is_rough: bool = False) -> Vector:
        """D v = (q, g′(J) H : ∇v)."""

    @abstractmethod
    def force(self, u: Vector, p: Vector) -> Vector:
        """(∇w, P_dev + pH) at `u`. G and D stay as they are."""

    @abstractmethod
    def volume_strain(self, u: Vector) -> Vector:
        """(q, g(J)) at `u`. G and D stay as they are."""

    @abstractmethod
    def tangent(self, u: Vector, p: Vector, direction: Vector) -> Vector:
        """The derivative of `force` along a direction, at fixed p."""

    @abstractmethod
    def tangents(self, u: Vector, p: Vector) -> Iterator[Tangents]:
        """What matrices and preconditioners are made from, for all own cells in turn. Not collective."""

    @abstractmethod
    def modulus_bounds(self, u: Vector) -> np.ndarray:
        """For each own cell, the largest Schatten 8-norm of ∂P_dev/∂∇u at its points. Not collective.

        That bounds the stiffness in every direction, is 2.45 μ at rest, and ignores rigid turns.
        """

    @abstractmethod
    def measure(self, u: Vector, p: Vector) -> Measures:
        """Not collective."""

    @abstractmethod
    def commit(self, u: Vector, p: Vector) -> Commitment:
        """End the step of `history` at `u`, in the pass that measures it. Not collective.

        The velocity in `history` must be that at the middle of the step.
        """

    def schur(self, p: Vector, inverse: InverseMass, *, is_rough: bool = False) -> Vector:
        """D W G p."""
        force = self.gradient(p, is_rough=is_rough)
        return self.divergence(inverse.apply((1, force), out=force), is_rough=is_rough)

    def _set_history(self, history: History) -> None:
        if self.has_history and history is not self.history:
            self._use_history(history)
        self.history = history

    @abstractmethod
    def _use_history(self, history: History) -> None:
        """Hand the kernels other history variables in place of `self.history`."""

    def _note_symmetry(self, samples: Sequence[Sample]) -> None:
        matched = all(sample.cofactor == sample.constraint for sample in samples)
        self.is_symmetric = matched and self.model.is_quadratic
