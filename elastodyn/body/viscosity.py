"""The part of Kelvin–Voigt viscosity that a semi-implicit step treats implicitly.

The true viscous force is taken at the extrapolated velocity v*. That alone is stable only for steps below
about ρh²/η, so the cells that need it add the force B (v − v*)/γ, with B = Σ θ_e L_e ⊗ I. It is of second
order, and B joins the added inertia in W.

Across a large stretch, B far outweighs the true viscosity, and can feed short elastic waves. A step in which
that force is not small is therefore repeated with a better v*. In the limit, the viscosity is fully implicit.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from mpi4py import MPI

from elastodyn.fem.added_inertia import AddedInertia, cell_vector, step_cost
from elastodyn.fem.vectors import Vector
from elastodyn.state import Stabilisation, State, Step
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
# The factor of more cells than this takes about a minute and some gigabytes, if they form one lump.
MOST_CELLS = {"triangle": 2_000_000, "quadrilateral": 1_000_000, "tetrahedron": 60_000, "hexahedron": 8_000}


class ImplicitViscosity:
    def __init__(self, system: System) -> None:
        self._system, self._model = system, system.model
        self._weights: Vector | None = None
        self._stabiliser: AddedInertia | None = None
        self._sum: tuple[AddedInertia | None, AddedInertia | None] = None, None
        """The added inertia of mass scaling, and that plus B."""

    def solve(self, step: Step, solve: Callable[..., State], scaling: AddedInertia | None) -> State:
        """What `solve(added, force)` gives, from a good enough v*. The first is the operators' own."""
        now = step.now
        self._use(weights := self._planned(now, step.dt))
        power = max(
            0.98 * now.stabilisation.power if now.stabilisation else 0,
            now.exchange.materials / (now.dt or np.inf),
        )
        if (stabiliser := self._stabiliser) is None:
            return solve().replace(stabilisation=Stabilisation(weights, 0, power))
        if scaling and scaling is not self._sum[0]:
            self._sum = scaling, AddedInertia(self._model, stabiliser.weights + scaling.weights)
        solve = partial(solve, self._sum[1] if scaling else stabiliser)
        new = self._iterated(step, solve, stabiliser, step.dt * power)
        return new.replace(stabilisation=Stabilisation(weights, stabiliser.cell_count, power))

    def cost(self, state: State, dt: float) -> float:
        """That of a step from a state, over a plain one. It is infinite if the factor would be too large."""
        if not self._system.operators.is_viscous:
            return 1.0
        model, count = self._model, state.stabilisation.cells if state.stabilisation else None
        if count is None:
            count = model.comm.allreduce(np.count_nonzero(self._planned(state, dt)[: model.by_cell.owned]))
        # Slanted springs and rollers join the components in one factor, with dim² times the entries.
        is_coupled = self._system.foundation.is_slanted or self._system.constraints.slides is not None
        growth = model.dim**2 if is_coupled else 1
        if growth * count > MOST_CELLS[model.mesh.topology.cell_type.name]:
            return np.inf
        return 1 + growth * (step_cost(model, int(count)) - 1)

    def _iterated(
        self, step: Step, solve: Callable[..., State], stabiliser: AddedInertia, loss: float
    ) -> State:
        """Iterate on v*, with Anderson's acceleration in the norm of B."""
        operators, vectors = self._system.operators, self._system.vectors
        guess, velocities, gaps, iterations = operators.history.v, [], [], 0
        products = np.zeros((_MOST_PASSES, _MOST_PASSES))
        for k in range(_MOST_PASSES):
            with operators.using(operators.history._replace(v=guess)):
                # W accounts for B (v − v̂), and this force for the rest.
                new = solve(stabiliser.multiply(vectors.combine(*step.v_hat, (-1, guess))) / step.gamma)
            iterations += new.iterations
            velocities.append(new.v)
            gaps.append(vectors.combine((1, new.v), (-1, guess)))
            force = stabiliser.multiply(gaps[k])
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
            supply = kept + self._allowances
            if not self._anywhere((supply < _LEAST * demand) | ((kept > 0) & (supply > _MOST * demand))):
                return kept
        fresh = np.maximum(_PLANNED * demand - self._allowances, 0)
        # Cells that take turns to stretch must not make every step a new plan.
        return fresh if kept is None else np.maximum(fresh, np.where(supply < 0.7 * _MOST * demand, kept, 0))

    def _use(self, weights: Vector) -> None:
        if weights is not self._weights:
            self._weights, self._sum, is_needed = weights, (None, None), self._anywhere(weights > 0)
            self._stabiliser = AddedInertia(self._model, weights) if is_needed else None
            by_cell = self._model.by_cell
            mean = self._model.comm.allreduce(weights[: by_cell.owned].sum()) / by_cell.total
            self._noise = _NOISE**2 * mean * self._model.volume

    def _anywhere(self, holds: np.ndarray) -> bool:
        return self._model.comm.allreduce(bool(holds.any()), op=MPI.LOR)

    @cached_property
    def _viscosities(self) -> Vector:
        values = np.zeros(len(self._model.domain.cells()))
        for part in self._model.parts:
            values[part.cells] = part.material.viscosity
        return cell_vector(self._model, values)

    @cached_property
    def _allowances(self) -> Vector:
        eigenvalues = cell_vector(self._model, self._model.laplacians.eigenvalues)
        return _ALLOWANCE * self._model.density.x.array / eigenvalues
