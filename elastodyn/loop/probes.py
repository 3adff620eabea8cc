"""The solution at chosen material points."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError, require_point
from elastodyn.fem.locating import locate
from elastodyn.fem.model import Model
from elastodyn.loop.catalogue import Catalogue, Field
from elastodyn.loop.sampling import Sampler, fit_to
from elastodyn.state import State

_QUANTITIES = ("ux", "uy", "uz", "vx", "vy", "vz", "p")


class Probes:
    def __init__(self, model: Model, points: Mapping[str, Sequence[float]]) -> None:
        self._dim = model.dim
        self.columns: list[str] = []
        self._mine = []
        self.places: dict[str, tuple[int, np.ndarray] | None] = {}
        """Each probe's cell and its reference point in it, on the one rank that holds it."""
        for index, (name, point) in enumerate(points.items()):
            # A name becomes a column heading, which a spreadsheet must never take for a formula.
            if not isinstance(name, str) or not re.fullmatch(r"\w[\w .-]*", name):
                raise InputError(
                    f"the probe name {name!r:.80} must be made of letters, digits and underscores"
                )
            x = np.array(require_point(f"probe {name!r}", point, model.dim)[: model.dim])
            self.columns += [f"{name}_{quantity}" for quantity in _QUANTITIES]
            self.places[name] = place = locate(model, f"probe {name!r}", x)
            if place is not None:
                cell, reference = place
                nodes = model.vectors.space.dofmap.list[cell]
                self._mine.append(
                    (
                        index,
                        model.vectors.expand(nodes).reshape(-1, model.dim),
                        model.element.velocity.basix_element.tabulate(0, reference).ravel(),
                        model.scalars.space.dofmap.list[cell],
                        model.element.pressure.basix_element.tabulate(0, reference).ravel(),
                    )
                )

    def sample(self, state: State) -> np.ndarray:
        """This rank's share of the columns: zeros for the probes that another rank holds."""
        values = np.zeros(len(self.columns))
        for index, entries, basis, corners, pressure_basis in self._mine:
            row = values[index * len(_QUANTITIES) :]
            row[: self._dim], row[3 : 3 + self._dim] = basis @ state.u[entries], basis @ state.v[entries]
            row[6] = pressure_basis @ state.p[corners]
        return values


class ProbedFields:
    """Further fields at the probes, each from the fit to its own cell's quadrature points."""

    def __init__(self, catalogue: Catalogue, probes: Probes, fields: Sequence[Field]) -> None:
        model = catalogue.model
        self._comm, self._count = model.comm, len(probes.places)
        self._cells = [np.zeros(0, dtype=np.int32) for _ in catalogue.cells]
        self._fits: dict[int, list[tuple[int, np.ndarray]]] = {}
        self._picks: list[tuple[Field, list[tuple[str, tuple[int, ...]]]]] = [(field, []) for field in fields]
        self.columns: list[str] = []
        for number, (name, place) in enumerate(probes.places.items() if fields else ()):
            mine = -1
            if place is not None:
                cell, reference = place
                mine = next(index for index, cells in enumerate(catalogue.cells) if cell in cells)
                self._cells[mine] = np.union1d(self._cells[mine], [cell])
                self._fits.setdefault(cell, []).append((number, fit_to(model, reference)[0]))
            part = model.comm.allreduce(mine, op=MPI.MAX)
            for field, picks in self._picks:
                for suffix, index in _components(field).items() if field.source.entries[part] else ():
                    picks.append((f"{name}_{field.name}{suffix}", (*index, number)))
                    self.columns.append(picks[-1][0])
        if self.columns:
            self._sampler = Sampler(catalogue, [field.source for field in fields])

    @np.errstate(invalid="ignore")
    def row(self, state: State, previous: Mapping[str, float]) -> dict[str, float]:
        """Collective."""
        if not self.columns:
            return {}
        entries = np.zeros((self._sampler.count, self._count))
        for cells, values in self._sampler(state, self._cells):
            for position, cell in enumerate(cells.tolist()):
                for number, fit in self._fits[cell]:
                    entries[:, number] = values[:, :, position] @ fit
        self._comm.Allreduce(MPI.IN_PLACE, entries)
        row = {}
        for field, picks in self._picks:
            found = self._sampler.field(field, entries)
            for column, index in picks:
                now = float(found[index])
                row[column] = max(now, previous.get(column, now)) if field.is_peak else now
        return row


def _components(field: Field) -> dict[str, tuple[int, ...]]:
    """The indices of a field's distinct components, by suffix."""
    if field.is_scalar:
        return {"": ()}
    firsts: dict[int, tuple[str, tuple[int, ...]]] = {}
    for suffix, index in field.source.components.items():
        firsts.setdefault(int(field.source.places[index]), (suffix, index))
    return dict(firsts.values())
