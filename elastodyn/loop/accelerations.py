"""The accelerations of the probes, the rigid regions and the obstacles."""

import weakref
from collections import deque
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from elastodyn.fem.extrapolation import starting_rates
from elastodyn.loop.probes import Probes
from elastodyn.loop.requests import region_word
from elastodyn.mechanics.rigid import Rigid
from elastodyn.state import State, bdf2_weights
from elastodyn.system.system import System


class Accelerations:
    """Each is the BDF2 difference of a velocity, whatever the scheme.

    A region's is that of its centre of mass.
    """

    def __init__(self, system: System, probes: Probes) -> None:
        self._system, self._probes, model = system, probes, system.model
        self._names, self._shares = list(probes.places), []
        regions = {
            id(x): region_word(on) for on, x in model.problem.materials.items() if isinstance(x, Rigid)
        }
        for k, part in enumerate(model.rigid_parts):
            name = f"rigid_{regions[id(part.material)] or k + 1}"
            self._names.append(f"{name}_{k + 1}" if name in self._names else name)
            inside = model.by_part([0] * (len(model.parts) + k) + [1])
            masses = model.lumped_mass(inside)[: model.vectors.owned : model.dim]
            self._shares.append(masses / model.comm.allreduce(masses.sum()))
        given = enumerate(model.problem.obstacles)
        self._moving = [k for k, x in given if x.mass or x.displacement is not None]
        self._names += [f"obstacle_{model.problem.obstacles[k].name}" for k in self._moving]
        self._recent = deque[tuple[weakref.ref[np.ndarray], np.ndarray]](maxlen=3)
        self.columns = [f"{name}_a{axis}" for name in self._names for axis in "xyz"]

    def row(self, state: State, old: State | None) -> Mapping[str, float]:
        """Collective. With no `old` state, this is the first."""
        if not self.columns:
            return {}
        dim, values = self._system.model.dim, np.zeros((len(self._names), 3))
        if old is None:
            values[:, :dim] = self._sampled(state.stored.get("a", np.nan * state.v), self._starting())
        else:
            past = old.past(state.dt)[:2]
            gamma, before = bdf2_weights(past, state.dt)
            for weight, each in zip((1, before - 1, -before), (state, *past), strict=False):
                values[:, :dim] += weight / gamma * self._velocities(each)
        self._system.comm.Allreduce(MPI.IN_PLACE, values)
        return dict(zip(self.columns, values.ravel().tolist(), strict=True))

    def _velocities(self, state: State) -> np.ndarray:
        """Those of recent states are kept."""
        for v, values in self._recent:
            if v() is state.v:
                return values
        values = self._sampled(state.v, state.contact and state.contact.velocities)
        self._recent.append((weakref.ref(state.v), values))
        return values

    def _sampled(self, vector: np.ndarray, obstacles: np.ndarray | None) -> np.ndarray:
        """This rank's share, by name and axis."""
        by_node = vector.reshape(-1, self._system.model.dim)
        rows = [self._probes.of(vector), *(shares @ by_node[: len(shares)] for shares in self._shares)]
        if obstacles is not None:
            rows.append(obstacles[self._moving] * (self._system.comm.rank == 0))
        return np.concatenate([np.atleast_2d(row) for row in rows])

    def _starting(self) -> np.ndarray | None:
        if (contact := self._system.contact) is None:
            return None
        obstacles, instant = contact.obstacles, 4e-5 * min(self._system.model.time.horizon or 1, 1e30)
        driven = starting_rates(obstacles.driven, instant)[1]
        return driven + obstacles.weights(0) / np.where(obstacles.masses, obstacles.masses, 1)[:, None]
