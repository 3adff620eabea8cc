"""One row of the history: energies, volume, reactions and probes."""

from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from elastodyn.analyses.base import Analysis
from elastodyn.contact.results import contact_columns
from elastodyn.fem.watch import Watch, passive_energies
from elastodyn.loop.accelerations import Accelerations
from elastodyn.loop.catalogue import Catalogue
from elastodyn.loop.impulses import Impulses
from elastodyn.loop.outputs import Outputs, require_distinct
from elastodyn.loop.probes import ProbedFields, Probes
from elastodyn.loop.reactions import Reactions
from elastodyn.loop.requests import Output
from elastodyn.state import State

Row = dict[str, float]


class Diagnostics:
    """Work and dissipation are summed by the trapezoidal rule, so energy + dissipation − work is constant."""

    def __init__(self, analysis: Analysis, probes: Mapping[str, Sequence[float]]) -> None:
        system, body = analysis.system, analysis.body
        self._system, self._set_clock = system, analysis.set_clock
        self._probes = Probes(system.model, probes)
        self._accelerations = None if analysis.timing.is_static else Accelerations(system, self._probes)
        self._impulses: Impulses | None = None
        if self._accelerations and system.contact and system.contact.keys:
            self._impulses = Impulses(
                system.contact, system.restraint_names, self._accelerations.columns, lambda: body.frequency
            )
        self._is_active = any(part.solid.tension is not None for part in system.model.parts)
        self.reactions = Reactions(system)
        self.reaction_columns = self.reactions.force_columns
        self.outputs = Outputs(system, self._probes, Output())
        self._true_pressures: ProbedFields | None = None
        if probes and system.model.scales_pressure:
            catalogue = Catalogue(system.model, system.operators)
            self._true_pressures = ProbedFields(catalogue, self._probes, [catalogue.field("pressure")])
        energies = passive_energies(system.model)
        self._material = Watch(system.model, energies)
        self._material_follows_time = any(map(system.model.time.drives, energies))
        self._revisions: dict[int, int] = {}
        self.load_change: float | None = 0.0
        """Δf · Δu over the last step, or None if the material or the springs did work in it."""

    def add(self, output: Output) -> None:
        """Report these further results too. Call it before the first row."""
        self.reactions.take_moments_about(output.moments_about)
        self.outputs = Outputs(self._system, self._probes, output)

    def row(self, step: int, state: State, previous: tuple[State, Row] | None) -> Row:
        system, vectors = self._system, self._system.vectors
        self._set_clock(state.t)
        measures, springs = state.measures, system.foundation.energy(state.u)
        kinetic = vectors.local_dot(state.v, state.v, system.model.mass) / 2
        work, dissipation, load_change = self._increments(previous[0], state) if previous else (0.0, 0.0, 0.0)
        stiffness_changed = self._stiffness_changed(step) and previous is not None
        works_inside = self._is_active or stiffness_changed
        stored, active = self._midway_changes(previous[0], state) if previous and works_inside else (0, 0)
        totals = np.concatenate(
            [
                [
                    kinetic,
                    measures.strain + springs,
                    work - active,
                    dissipation,
                    measures.volume,
                    stored,
                    load_change,
                ],
                self._probes.sample(state),
                self.reactions.sums(state),
            ]
        )
        system.comm.Allreduce(MPI.IN_PLACE, totals)

        kinetic, strain, work, dissipation, volume, stored, load_change, *sampled = totals.tolist()
        obstacles = {}
        if system.contact and state.contact:
            kinetic += system.contact.obstacles.kinetic_energy(state.contact)
            obstacles = system.contact.obstacles.columns(state.contact)
        if previous:
            exchange = state.exchange
            work += exchange.work
            dissipation += exchange.friction + exchange.impact + exchange.materials + exchange.released
        if previous and stiffness_changed:
            # The strain energy that the motion does not explain was put in by whatever changed the stiffness.
            work += strain - previous[1]["strain"] - stored
        self.load_change = None if works_inside else load_change
        so_far = previous[1] if previous else {"work": 0.0, "dissipation": 0.0}
        probed = len(self._probes.columns)
        forces, moments = self.reactions.columns(sampled[probed:], state, so_far)
        row = {
            "step": step,
            "t": state.t,
            "dt": state.dt,
            "kinetic": kinetic,
            "strain": strain,
            "work": so_far["work"] + work,
            "energy": kinetic + strain,
            "volume": volume + system.model.rigid_volume,
            "min_j": measures.min_j,
            "iterations": state.iterations,
            **dict(zip(self._probes.columns, sampled[:probed], strict=True)),
            "dissipation": so_far["dissipation"] + dissipation,
            **forces,
            **moments,
            **obstacles,
        }
        if self._true_pressures:
            row |= {
                name.removesuffix("ressure"): p for name, p in self._true_pressures.row(state, {}).items()
            }
        if not previous:
            require_distinct([*self._probes.columns, *obstacles])
            require_distinct([*row, *self.outputs.columns])
        row |= self.outputs.row(state, previous and previous[1])
        row |= system.cavities.columns(state) if system.cavities else {}
        row |= (
            contact_columns(system.contact, state, previous[1] if previous else {}) if system.contact else {}
        )
        if self._accelerations:
            if not previous:
                require_distinct([*row, *self._accelerations.columns])
            row |= self._accelerations.row(state, previous and previous[0])
        return row | (self._impulses.row(state, row, previous) if self._impulses else {})

    def _increments(self, old: State, new: State) -> tuple[float, float, float]:
        """This rank's share of a step's work from outside, its dissipation, and Δf · Δu."""
        system, vectors = self._system, self._system.vectors
        own, foundation = system.constraints.owned, system.foundation
        held = system.constraints.entries[:own]
        moves = new.u[held] - old.u[held]
        works = np.array([0.0 if x.reaction is None else x.reaction[:own] @ moves for x in (old, new)])
        dissipation = 0.0
        if old.load is not None or new.load is not None or not foundation.is_absent:
            du = vectors.combine((1, new.u), (-1, old.u))
            works += [0 if load is None else vectors.local_dot(load, du) for load in (old.load, new.load)]
            dissipation = (foundation.loss(old.v, du) + foundation.loss(new.v, du)) / 2
        return works.mean(), dissipation, works[1] - works[0]

    def _stiffness_changed(self, step: int) -> bool:
        """Whether the springs or the material's passive values differ from those of the step before."""
        revision = self._system.foundation.revision + self._material.revision()
        before = self._revisions.get(step - 1, 0)
        self._revisions = {step - 1: before, step: revision}
        return self._material_follows_time or revision != before

    def _midway_changes(self, old: State, new: State) -> np.ndarray:
        """How a step changes the strain energy and the active potential, with the clock held halfway."""
        self._set_clock((old.t + new.t) / 2)
        before, after = (np.array(self._system.measure(state)[:2]) for state in (old, new))
        self._set_clock(new.t)
        springs = self._system.foundation.energy(new.u) - self._system.foundation.energy(old.u)
        return after - before + [springs, 0]
