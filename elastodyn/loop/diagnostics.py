"""One row of the history: energies, volume, reactions and probes."""

from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from elastodyn.loop.probes import Probes
from elastodyn.schemes.base import Scheme
from elastodyn.schemes.state import State

Row = dict[str, float]


class Diagnostics:
    """Work and dissipation are summed by the trapezoidal rule, so energy + dissipation − work is constant."""

    def __init__(self, scheme: Scheme, probes: Mapping[str, Sequence[float]]) -> None:
        self._scheme = scheme
        self._system = system = scheme.system
        self._probes = Probes(system.model, probes)
        self._is_active = any(part.solid.tension is not None for part in system.model.parts)
        prescribed, dim = system.prescribed, system.model.dim
        names = list(dict.fromkeys([*prescribed.names, *(name for name, *_ in system.ground.supports)]))
        self.reaction_columns = [f"reaction_{name}_{axis}" for name in names for axis in "xyz"]
        group = np.array([names.index(name) for name in prescribed.names], dtype=int)[prescribed.groups]
        self._held_columns = (3 * group + prescribed.entries % dim)[: prescribed.owned]
        self._support_columns = [
            3 * names.index(name) + entries % dim for name, entries, *_ in system.ground.supports
        ]

    def row(self, step: int, state: State, previous: tuple[State, Row] | None) -> Row:
        system, vectors = self._system, self._system.vectors
        self._scheme.set_clock(state.t)
        measures = system.operators.measure(state.u, state.p)
        kinetic = vectors.local_dot(state.v, state.v, system.model.mass) / 2
        springs = system.ground.stiffness
        strain = measures.strain + (
            0 if springs is None else vectors.local_dot(state.u, state.u, springs) / 2
        )
        work, dissipation = self._increments(previous[0], state) if previous else (0.0, 0.0)
        totals = np.concatenate(
            [
                [kinetic, strain, work, dissipation, measures.volume],
                self._probes.sample(state),
                self._reactions(state),
            ]
        )
        least = np.array(measures.min_j)
        system.comm.Allreduce(MPI.IN_PLACE, totals)
        system.comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)

        kinetic, strain, work, dissipation, volume, *sampled = totals.tolist()
        so_far = previous[1] if previous else {"work": 0.0, "dissipation": 0.0}
        probed = len(self._probes.columns)
        return {
            "step": step,
            "t": state.t,
            "dt": state.dt,
            "kinetic": kinetic,
            "strain": strain,
            "work": so_far["work"] + work,
            "energy": kinetic + strain,
            "volume": volume,
            "min_j": float(least),
            "iterations": state.iterations,
            **dict(zip(self._probes.columns, sampled[:probed], strict=True)),
            "dissipation": so_far["dissipation"] + dissipation,
            **dict(zip(self.reaction_columns, sampled[probed:], strict=True)),
        }

    def _increments(self, old: State, new: State) -> tuple[float, float]:
        system, vectors = self._system, self._system.vectors
        own, damping = system.prescribed.owned, system.ground.damping
        held = system.prescribed.entries[:own]
        work = float(((old.reaction + new.reaction)[:own] * (new.u[held] - old.u[held])).sum()) / 2
        dissipation = 0.0
        loads = [load for load in (old.load, new.load) if load is not None]
        if loads or damping is not None:
            du = vectors.combine((1, new.u), (-1, old.u))
            work += sum(vectors.local_dot(load, du) for load in loads) / 2
            if damping is not None:
                dissipation = sum(vectors.local_dot(v, du, damping) for v in (old.v, new.v)) / 2
        if self._is_active:
            self._scheme.set_clock((old.t + new.t) / 2)
            work += (
                system.operators.measure(old.u, old.p).active - system.operators.measure(new.u, new.p).active
            )
            self._scheme.set_clock(new.t)
        return work, dissipation

    def _reactions(self, state: State) -> np.ndarray:
        size = len(self.reaction_columns)
        own = self._system.prescribed.owned
        totals = np.bincount(self._held_columns, state.reaction[:own], size).astype(float)
        for columns, (_, entries, spring, dashpot) in zip(
            self._support_columns, self._system.ground.supports, strict=True
        ):
            totals -= np.bincount(columns, spring * state.u[entries] + dashpot * state.v[entries], size)
        return totals
