"""The part of Kelvin–Voigt viscosity that a semi-implicit step treats implicitly.

The true viscous force is taken at the extrapolated velocity v*. That alone is stable only for steps below
about ρh²/η, so the cells that need it add the force B (v − v*)/γ, with B = Σ θ_e L_e ⊗ I. It is of second
order, and B joins the added inertia in W: by a polynomial, or where that is dearer by a factor.

Across a large stretch, B far outweighs the true viscosity, and can feed short elastic waves. A step in which
that force is not small is therefore repeated with a better v*. In the limit, the viscosity is fully implicit.
"""

import operator
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from elastodyn.fem.added_inertia import AddedInertia, cell_vector, step_cost
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.operators.fused.stored import StoredStiffness
from elastodyn.solvers.spectrum import Spectrum
from elastodyn.state import Stabilisation, State, Step
from elastodyn.system.polynomial_inverse import MatrixFreeInertia, polynomial_degree
from elastodyn.system.system import System

# θ_e, in units of the least stable value: what a plan sets, and the range in which it is kept.
_PLANNED, _LEAST, _MOST = 1.4, 1.05, 3.0
# The θ_e that a cell's own mass makes up for, times ω_e²/ρ. It leaves the elastic waves 0.9 of their limit.
_ALLOWANCE = 0.115
# A step stands if (v − v*)ᵀB(v − v*) is below this share of its dissipation and its kinetic energy,
_SMALL = 3e-3
# or if v − v* strains the cells by less than this in a step.
_NOISE = 1e-9
_MOST_PASSES = 10
# A polynomial leaves up to so many times the error, so it counts as that much dearer.
_MARGIN = 1.5
# The factor of more cells than this takes about a minute and some gigabytes, if they form one lump.
MOST_CELLS = {"triangle": 2_000_000, "quadrilateral": 1_000_000, "tetrahedron": 60_000, "hexahedron": 8_000}


class ViscousCosts(NamedTuple):
    """Those of a step over a plain one, by how M + B is inverted, and the way that is chosen."""

    polynomial: float = 1.0
    factor: float = 1.0
    is_factorised: bool = False

    def least(self, of_scaling: float = 1.0) -> float:
        """With mass scaling of this cost. A factor serves both, but a polynomial pays it in each product."""
        shared = max(self.factor, of_scaling)
        return shared if self.is_factorised else min(self.polynomial * of_scaling, shared)


class ImplicitViscosity:
    def __init__(self, system: System) -> None:
        self._system, self._model = system, system.model
        self._plan: tuple[object, ...] = ()
        self._added: AddedInertia | None = None
        """B, plus the added inertia of mass scaling."""

    def solve(self, step: Step, solve: Callable[..., State], scaling: AddedInertia | None) -> State:
        """What `solve(added, v*)` gives, from a good enough v*. The first is the operators' own."""
        now = step.now
        self._use(weights := self._planned(now, step.dt), scaling)
        power = max(
            0.98 * now.stabilisation.power if now.stabilisation else 0,
            now.exchange.materials / (now.dt or np.inf),
        )
        new = self._iterated(step, partial(solve, self._added), step.dt * power) if self._added else solve()
        return new.replace(stabilisation=Stabilisation(weights, power))

    def costs(self, state: State, dt: float, scaling: AddedInertia | None) -> ViscousCosts:
        """Those of a step from a state."""
        if not self._system.operators.is_viscous:
            return ViscousCosts()
        weights = state.stabilisation.weights if state.stabilisation else self._planned(state, dt)
        return self._costs(weights, scaling)

    def _costs(self, weights: Vector, scaling: AddedInertia | None) -> ViscousCosts:
        """They rest on counts and maxima, so any ranks choose alike."""
        model, system = self._model, self._system
        if not (count := int(model.comm.allreduce(np.count_nonzero(weights[: model.by_cell.owned])))):
            return ViscousCosts()
        inertias = self._inertias + (scaling.weights if scaling else 0)
        stiffest = model.comm.allreduce((weights / inertias).max(initial=0), op=MPI.MAX)
        polynomial = _MARGIN * step_cost(model, count, products=self._degree(stiffest))
        # Slanted springs and rollers join the components in one factor, with dim² times the entries.
        is_coupled = system.foundation.is_slanted or system.constraints.slides is not None
        growth = model.dim**2 if is_coupled else 1
        if growth * count > MOST_CELLS[model.mesh.topology.cell_type.name]:
            return ViscousCosts(polynomial, np.inf)
        # The choice leaves that growth out, so that turning a body does not change its error in time.
        factor = step_cost(model, count)
        return ViscousCosts(polynomial, 1 + growth * (factor - 1), factor < polynomial)

    def _degree(self, stiffest: float) -> int:
        return polynomial_degree(stiffest, has_contact=self._system.contact is not None)

    def _iterated(self, step: Step, solve: Callable[[Vector], State], loss: float) -> State:
        """Iterate on v*, with Anderson's acceleration in the norm of B."""
        operators, vectors = self._system.operators, self._system.vectors
        guess, velocities, gaps, iterations = operators.history.v, [], [], 0
        assert guess is not None
        products = np.zeros((_MOST_PASSES, _MOST_PASSES))
        for k in range(_MOST_PASSES):
            with operators.using(operators.history._replace(v=guess)):
                new = solve(guess)
            iterations += new.iterations
            velocities.append(new.v)
            gaps.append(vectors.combine((1, new.v), (-1, guess)))
            force = self._stabiliser(gaps[k])
            products[k, : k + 1] = products[: k + 1, k] = [vectors.dot(force, gap) for gap in gaps]
            allowed = (
                _SMALL * min(loss, vectors.dot(new.v, new.v, self._model.mass) / 2) + self._noise / step.dt**2
            )
            if not products[k, k] > max(allowed, 1e-8 * products[0, 0]):
                break
            shares = np.linalg.lstsq(products[: k + 1, : k + 1], np.ones(k + 1), rcond=1e-12)[0]
            guess = vectors.combine(*zip((shares / shares.sum()).tolist(), velocities, strict=True))
        return new.replace(iterations=iterations)

    def _planned(self, state: State, dt: float) -> Vector:
        """θ_e. Each change needs a new factor, so the state's own are kept for as long as they serve."""
        demand = dt / 2 * self._viscosities * (1 if state.stretches is None else state.stretches)
        if (kept := state.stabilisation.weights if state.stabilisation else None) is not None:
            supply = kept + _ALLOWANCE * self._inertias
            if not self._anywhere((supply < _LEAST * demand) | ((kept > 0) & (supply > _MOST * demand))):
                return kept
        fresh = np.maximum(_PLANNED * demand - _ALLOWANCE * self._inertias, 0)
        # Cells that take turns to stretch must not make every step a new plan.
        return fresh if kept is None else np.maximum(fresh, np.where(supply < 0.7 * _MOST * demand, kept, 0))

    def _use(self, weights: Vector, scaling: AddedInertia | None) -> None:
        # Faces that meet bring contact into a run.
        plan = weights, scaling, self._system.contact
        if self._plan and all(map(operator.is_, plan, self._plan)):
            return
        model, own = self._model, weights[: self._model.by_cell.owned]
        self._plan, self._added = plan, None
        if not self._anywhere(own):
            return
        self._noise = _NOISE**2 * model.comm.allreduce(own.sum()) / model.by_cell.total * model.volume
        self._stabiliser = _laplacian(model, weights)
        whole = weights + (scaling.weights if scaling else 0)
        if self._costs(weights, scaling).is_factorised:
            self._added = AddedInertia(model, whole)
            return
        spectrum = Spectrum(self._system)
        if scaling:
            spectrum.use(self._system.inverse(model.mass, None, scaling))
        # Lanczos's estimate is from below.
        stiffest = 1.05 * spectrum.frequency(self._stabiliser) ** 2
        self._added = MatrixFreeInertia(
            model, whole, scaling, self._stabiliser, stiffest, self._degree(stiffest)
        )

    def _anywhere(self, holds: np.ndarray) -> bool:
        return self._model.comm.allreduce(bool(holds.any()), op=MPI.LOR)

    @cached_property
    def _viscosities(self) -> Vector:
        values = np.zeros(len(self._model.domain.cells()))
        for part in self._model.parts:
            values[part.cells] = part.material.viscosity
        return cell_vector(self._model, values)

    @cached_property
    def _inertias(self) -> Vector:
        """ρ/ω_e²: the θ_e that weighs as much as the mass in a cell's fastest wave."""
        return self._model.density.x.array / cell_vector(self._model, self._model.laplacians.eigenvalues)


def _laplacian(model: Model, weights: Vector) -> StoredStiffness:
    """Σ θ_e L_e ⊗ I."""
    own = weights[model.cell_entries[model.domain.cells()]]
    stored = StoredStiffness(model, cells := np.flatnonzero(own), is_laplacian=True)
    for some, metrics in model.laplacians.metrics(cells):
        stored.store(some, own[some, None, None] * metrics)
    return stored
