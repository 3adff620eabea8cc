"""The history columns that sum up one field over regions."""

import numpy as np
import ufl

from elastodyn.errors import InputError
from elastodyn.fem.model import Model, chunks
from elastodyn.loop.catalogue import Catalogue, Field
from elastodyn.loop.requests import Statistic
from elastodyn.loop.sampling import Sampler
from elastodyn.loop.statistics import statistic_columns, summarise
from elastodyn.plumbing.jit import PointValues
from elastodyn.state import State


class Region:
    """The cells of a statistic that have its field, and the undeformed volume of their points."""

    def __init__(self, model: Model, request: Statistic, field: Field) -> None:
        self._comm, self._percentiles, self.field = model.comm, request.percentiles, field
        self.name, self.columns = statistic_columns(request)
        # The rigid parts, which come last, are left out.
        parts = zip(model.parts, field.source.entries, strict=False)
        having = [np.zeros(0, dtype=np.int32), *(part.cells for part, entries in parts if entries)]
        self.cells = np.intersect1d(model.domain.cells(request.on), np.concatenate(having))
        self.size = model.domain.count(model.dim, self.cells)
        if not self.size:
            raise InputError(
                f"the statistic {self.name} is over cells that are rigid, or have no {field.name}"
            )
        sizes = PointValues(
            model.mesh, model.section.weight * abs(ufl.JacobianDeterminant(model.mesh)), model.element.points
        )
        volumes = np.concatenate([sizes(cells) for cells in chunks(self.cells) or [self.cells]])
        self._weights = (volumes * model.element.weights).ravel()

    def row(self, values: np.ndarray) -> dict[str, float]:
        """`values` are those at the points of all this rank's cells, as (cell, point)."""
        own = values if len(values) == len(self.cells) else values[self.cells]
        found = summarise(self._comm, own.ravel(), self._weights, self._percentiles)
        return dict(zip(self.columns, found, strict=True))


class AtPoints:
    """One scalar at the quadrature points of the cells that some regions need."""

    def __init__(self, catalogue: Catalogue, regions: list[Region]) -> None:
        model, self.regions = catalogue.model, regions
        self._sampler = Sampler(catalogue, [regions[0].field.as_source()], every_step=True)
        self._shape = (len(model.domain.cells()), len(model.element.points))
        needed = np.concatenate([region.cells for region in regions])
        # A peak is kept everywhere, so that a restart may ask about it in another region.
        has_peak = any(region.field.is_peak for region in regions)
        self._cells = None if has_peak else [np.intersect1d(cells, needed) for cells in catalogue.cells]

    def __call__(self, state: State) -> np.ndarray:
        values = np.zeros(self._shape)
        for cells, found in self._sampler(state, self._cells):
            values[cells] = found[0].T
        return values
