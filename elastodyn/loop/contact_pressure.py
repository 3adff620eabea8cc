"""The contact pressure as an output. It lives on the surface's nodes, and not at the quadrature points."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.contact.results import contact_pressure
from elastodyn.errors import InputError
from elastodyn.loop.catalogue import PEAK
from elastodyn.loop.probes import Probes
from elastodyn.loop.requests import Statistic
from elastodyn.loop.statistics import statistic_columns, summarise
from elastodyn.meshes.domain import Selector
from elastodyn.state import State
from elastodyn.system.system import System

NAME = "contact_pressure"
GAP = "contact_gap"
PEAK_KEY = f"surface.{NAME}"
# A probe is on the surface if the nodes inside the body have less than this weight in its value.
_INSIDE = 0.15


def is_contact_pressure(name: str) -> bool:
    return name.lower().removeprefix(PEAK) == NAME


class ContactPressure:
    """`fields` and `statistics` are the requests for it, or for its peak."""

    def __init__(
        self, system: System, probes: Probes, fields: Sequence[str], statistics: Sequence[Statistic]
    ) -> None:
        if system.contact is None:
            raise InputError(f"the field {NAME} needs an obstacle or a contact, and there is none")
        self._system, self.at_nodes, self._surface = (
            system,
            partial(contact_pressure, system.contact),
            system.contact.nodes,
        )
        self.fields = list(dict.fromkeys(name.lower() for name in fields))
        self.has_peak = PEAK + NAME in [*self.fields, *(each.field.lower() for each in statistics)]
        self._probes = self._on_the_surface(probes) if fields else {}
        self._statistics = [(each, *self._weighted(each.on)) for each in statistics]
        self.statistics = dict(map(statistic_columns, statistics))
        self.columns = [f"{probe}_{field}" for probe in self._probes for field in self.fields]
        self.columns += [column for each in statistics for column in statistic_columns(each)[1]]
        self.definitions = {
            f"the statistic {statistic_columns(each)[0]}": [
                each.field.lower(),
                system.comm.allreduce(len(nodes)),
            ]
            for each, nodes, _ in self._statistics
        }

    def row(
        self, state: State, previous: dict[str, float], peak: Callable[[str, np.ndarray], np.ndarray]
    ) -> dict[str, float]:
        if not self.columns and not self.has_peak:
            return {}
        comm, now, row = self._system.comm, self.at_nodes(state), {}
        so_far = peak(PEAK_KEY, now) if self.has_peak else now
        probed = np.array([now[nodes] @ basis for nodes, basis in self._probes.values()], dtype=float)
        comm.Allreduce(MPI.IN_PLACE, probed)
        # The quadratic between the nodes dips below zero at the edge of a contact.
        for probe, value in zip(self._probes, np.maximum(probed, 0).tolist(), strict=True):
            row[f"{probe}_{NAME}"] = value
            row[f"{probe}_{PEAK}{NAME}"] = max(value, previous.get(f"{probe}_{PEAK}{NAME}", 0.0))
        for request, nodes, areas in self._statistics:
            values = (so_far if request.field.lower().startswith(PEAK) else now)[nodes]
            found = summarise(comm, values[values > 0], areas[values > 0], request.percentiles)
            row |= zip(statistic_columns(request)[1], found, strict=True)
        return row

    def _on_the_surface(self, probes: Probes) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The nodes and their weights for each probe on the surface. They are empty on the other ranks."""
        model, found = self._system.model, {}
        for name, place in probes.places.items():
            nodes, basis, is_inside = (
                np.zeros(0, dtype=int),
                np.zeros(0),
                np.ones(len(self._areas), dtype=bool),
            )
            is_inside[self._surface] = False
            if place is not None:
                nodes = model.vectors.space.dofmap.list[place[0]]
                basis = model.element.velocity.basix_element.tabulate(0, place[1]).ravel()
            if model.comm.allreduce(abs(basis[is_inside[nodes]]).sum()) < _INSIDE:
                found[name] = nodes, basis
        return found

    def _weighted(self, on: Selector | None) -> tuple[np.ndarray, np.ndarray]:
        """This rank's own nodes on some facets, and their undeformed areas."""
        model = self._system.model
        areas = (self._areas if on is None else self._lumped(model.ds(on)))[
            : model.vectors.owned // model.dim
        ]
        return np.flatnonzero(areas), areas[areas > 0]

    @cached_property
    def _areas(self) -> np.ndarray:
        return self._lumped(self._system.model.section.measure("ds", metadata={"quadrature_degree": 5}))

    def _lumped(self, measure: ufl.Measure) -> np.ndarray:
        model = self._system.model
        areas = model.lumped(ufl.as_vector([1] * model.dim), measure)[:: model.dim]
        # Nodes off the facets get round-off.
        return np.where(areas > 1e-12 * model.comm.allreduce(areas.max(initial=0), op=MPI.MAX), areas, 0)
