"""The solution at chosen material points."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError, require_point
from elastodyn.fem.blocks import find
from elastodyn.fem.locating import locate
from elastodyn.fem.model import Model
from elastodyn.loop.catalogue import Catalogue, Field
from elastodyn.loop.sampling import Sampler, fit_to
from elastodyn.plumbing import compat
from elastodyn.state import State

_QUANTITIES = ("ux", "uy", "uz", "vx", "vy", "vz", "p")


class Probes:
    def __init__(self, model: Model, points: Mapping[str, Sequence[float]]) -> None:
        self._dim, self.columns = model.dim, [f"{name}_{x}" for name in points for x in _QUANTITIES]
        self.places: dict[str, tuple[int, np.ndarray] | None] = {}
        """Each probe's cell and its reference point in it, on the one rank that holds it."""
        for name, point in points.items():
            # A name becomes a column heading, which a spreadsheet must never take for a formula.
            if not isinstance(name, str) or not re.fullmatch(r"\w[\w .-]*", name):
                raise InputError(
                    f"the probe name {name!r:.80} must be made of letters, digits and underscores"
                )
            x = np.array(require_point(f"probe {name!r}", point, model.dim)[: model.dim])
            self.places[name] = locate(model, f"probe {name!r}", x)
        found = [(k, *place) for k, place in enumerate(self.places.values()) if place]
        self.mine, self.cells = (np.array([x[k] for x in found], dtype=np.int32) for k in (0, 1))
        self.references = np.reshape([x[2] for x in found], (-1, model.dim))
        self._vector, self._scalar = (
            (
                layout.space.dofmap.list[self.cells],
                compat.tabulate(element.basix_element, 0, self.references)[0, :, None, :, 0],
            )
            for layout, element in (
                (model.vectors, model.element.velocity),
                (model.scalars, model.element.pressure),
            )
        )

    def of(self, vector: np.ndarray) -> np.ndarray:
        """This rank's share by probe and axis: zeros for the probes that another rank holds."""
        return self._interpolated(vector.reshape(-1, self._dim), *self._vector)

    def sample(self, state: State) -> np.ndarray:
        """This rank's share of the columns."""
        values, dim = np.zeros((len(self.places), len(_QUANTITIES))), self._dim
        if len(self.mine):
            values[:, :dim], values[:, 3 : 3 + dim] = self.of(state.u), self.of(state.v)
            values[:, 6:] = self._interpolated(state.p[:, None], *self._scalar)
        return values.ravel()

    def _interpolated(self, by_node: np.ndarray, nodes: np.ndarray, basis: np.ndarray) -> np.ndarray:
        values = np.zeros((len(self.places), by_node.shape[1]))
        values[self.mine] = (basis @ by_node[nodes])[:, 0]
        return values


class ProbedFields:
    """Further fields at the probes, each from the fit to its own cell's quadrature points."""

    def __init__(self, catalogue: Catalogue, probes: Probes, fields: Sequence[Field]) -> None:
        self._comm, self._probes, self._fields = catalogue.model.comm, probes, fields
        self._cells = [np.intersect1d(cells, probes.cells) for cells in catalogue.cells]
        self._fits, parts = (
            fit_to(catalogue.model, probes.references),
            np.zeros(len(probes.places), dtype=int),
        )
        for part, cells in enumerate(self._cells):
            parts[probes.mine[np.isin(probes.cells, cells)]] = part
        each = [(field, field.name + suffix) for field in fields for suffix in _components(field)]
        self.components = [name for _, name in each]
        self._picks = [
            (f"{probe}_{name}", (k, number), field.is_peak)
            for number, (probe, part) in enumerate(
                zip(probes.places, self._comm.allreduce(parts), strict=True)
            )
            for k, (field, name) in enumerate(each)
            if field.source.entries[part]
        ]
        self.columns = [column for column, *_ in self._picks]
        if probes.places:
            self._sampler = Sampler(catalogue, [field.source for field in fields])

    @np.errstate(invalid="ignore")
    def values(self, state: State) -> np.ndarray:
        """By component and probe. Collective."""
        probes = self._probes
        entries = np.zeros((self._sampler.count, len(probes.places)))
        for cells, values in self._sampler(state, self._cells):
            is_in, places = find(cells, probes.cells)
            entries[:, probes.mine[is_in]] = np.einsum("eqp,pq->ep", values[:, :, places], self._fits[is_in])
        self._comm.Allreduce(MPI.IN_PLACE, entries)
        wholes = [(field, self._sampler.field(field, entries)) for field in self._fields]
        return np.array([whole[index] for field, whole in wholes for index in _components(field).values()])

    def row(self, state: State, previous: Mapping[str, float]) -> dict[str, float]:
        """Collective."""
        if not self.columns:
            return {}
        values = self.values(state)
        return {
            column: float(max(values[at], previous.get(column, values[at])) if is_peak else values[at])
            for column, at, is_peak in self._picks
        }


def _components(field: Field) -> dict[str, tuple[int, ...]]:
    """The indices of a field's distinct components, by suffix."""
    if field.is_scalar:
        return {"": ()}
    firsts: dict[int, tuple[str, tuple[int, ...]]] = {}
    for suffix, index in field.source.components.items():
        firsts.setdefault(int(field.source.places[index]), (suffix, index))
    return dict(firsts.values())
