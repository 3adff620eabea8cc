"""Evaluating fields at the solver's quadrature points, and fitting them to other points.

Nothing is evaluated elsewhere: the history variables live at those points, and J may not even be positive at
a cell's corners.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache

import basix.ufl
import numpy as np
import ufl

from elastodyn.fem.elements import taylor_hood
from elastodyn.fem.model import Model, chunks
from elastodyn.loop.catalogue import Catalogue, Field, Source
from elastodyn.loop.fused_values import FusedValues
from elastodyn.meshes.cells import NODE_COUNTS
from elastodyn.operators.fused.lowering import NotFusable
from elastodyn.plumbing import compat
from elastodyn.plumbing.jit import PointValues
from elastodyn.state import State

# So few that their values stay in the processor's cache.
_CELLS_AT_ONCE = 512


class Sampler:
    """One kernel for each material, which gives the entries of several sources."""

    def __init__(self, catalogue: Catalogue, sources: Iterable[Source], *, every_step: bool = False) -> None:
        self._catalogue, self._model = catalogue, catalogue.model
        distinct = list({source.name: source for source in sources}.values())
        ends = np.cumsum([source.width for source in distinct]).tolist()
        self.rows = {s.name: slice(end - s.width, end) for s, end in zip(distinct, ends, strict=True)}
        self.count = ends[-1]
        parts = range(len(catalogue.cells))
        self._kernels = [self._kernel(part, distinct, every_step) for part in parts]
        self._lacking = [[self.rows[s.name] for s in distinct if s.entries[part] is None] for part in parts]

    def __call__(
        self, state: State, cells: Sequence[np.ndarray] | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some cells at a time, with values as (entry, point, cell). `cells` has a selection for each part.

        A value is NaN where the material does not have it. Not collective.
        """
        chosen = self._catalogue.cells if cells is None else cells
        pairs = list(zip(self._kernels, chosen, strict=True))
        if slow := [of_part for kernel, of_part in pairs if isinstance(kernel, PointValues) and len(of_part)]:
            self._catalogue.load(state, np.concatenate(slow))
        for (kernel, of_part), lacking in zip(pairs, self._lacking, strict=True):
            if isinstance(kernel, FusedValues):
                kernel.refresh()
            for some in chunks(of_part, _CELLS_AT_ONCE):
                values = kernel(state, some) if isinstance(kernel, FusedValues) else kernel(some).T
                for rows in lacking:
                    values[rows] = np.nan
                yield some, values

    def field(self, field: Field, entries: np.ndarray) -> np.ndarray:
        """A field from all the entries, which run along the first axis."""
        return field.of(entries[self.rows[field.source.name]])

    def _kernel(self, part: int, sources: list[Source], every_step: bool) -> FusedValues | PointValues:
        catalogue, model = self._catalogue, self._model
        entries = ufl.as_vector([e for s in sources for e in s.entries[part] or [ufl.zero()] * s.width])
        operators = catalogue.operators
        # FFCx's time to compile grows as the square of the number of history variables.
        is_worth_fusing = part < len(model.parts) and (every_step or model.parts[part].solid.history)
        if is_worth_fusing and operators and operators.name == "fused":
            with suppress(NotFusable):
                return FusedValues(catalogue, operators, part, entries)
        return model.point_values(entries, model.element.points)


def fit_to(model: Model, points: np.ndarray) -> np.ndarray:
    """The matrix from values at the quadrature points to their quadratic fit at other reference points."""
    quadratic, inverse = _fit(model.mesh.topology.cell_type.name)
    return compat.tabulate(quadratic, 0, points)[0, :, :, 0] @ inverse


@cache
def _fit(shape: str) -> tuple[basix.finite_element.FiniteElement, np.ndarray]:
    quadratic = basix.ufl.element("Lagrange", shape, 2).basix_element
    return quadratic, np.linalg.pinv(quadratic.tabulate(0, taylor_hood(shape).points)[0, :, :, 0])


class Nodes:
    """The quadratic nodes of this rank's cells. One on a material interface appears once for each side."""

    def __init__(self, model: Model) -> None:
        self._model = model
        count, own = NODE_COUNTS[model.mesh.topology.cell_type.name][-1], model.domain.cells()
        copies, connectivity = np.unique(
            model.vectors.space.dofmap.list[own, :count].astype(np.int64) * model.interfaces.count
            + model.interfaces.sides[own, None],
            return_inverse=True,
        )
        self.numbers, self.sides = np.divmod(copies, model.interfaces.count)
        """Each one's node in the velocity space, and its material."""
        self.of_cells = connectivity.reshape(len(own), count)
        self._fit = fit_to(model, model.element.nodes[:count])
        uses = np.bincount(self.of_cells.ravel(), minlength=len(copies)).astype(float)
        self._shares = 1 / self._summed_across_ranks(uses[None])[0]

    @np.errstate(invalid="ignore")  # A user's quantity need not be finite.
    def means(self, sampler: Sampler, state: State) -> np.ndarray:
        """The sampler's entries as (entry, node): each cell's fit, averaged over one material's cells."""
        sums = np.zeros((sampler.count, len(self.numbers)))
        for cells, values in sampler(state):
            nodes = self.of_cells[cells].T.ravel()
            for total, fitted in zip(sums, self._fit @ np.ascontiguousarray(values), strict=True):
                np.add.at(total, nodes, fitted.ravel())
        return self._summed_across_ranks(sums) * self._shares

    def _summed_across_ranks(self, sums: np.ndarray) -> np.ndarray:
        vectors, dim = self._model.vectors, self._model.dim
        for side in range(self._model.interfaces.count if vectors.comm.size > 1 else 0):
            chosen = np.flatnonzero(self.sides == side)
            nodes = self.numbers[chosen]
            for start in range(0, len(sums), dim):
                rows, vector = sums[start : start + dim], vectors.zeros()
                by_component = vector.reshape(-1, dim).T[: len(rows)]
                by_component[:, nodes] = rows[:, chosen]
                vectors.accumulate(vector)
                rows[:, chosen] = by_component[:, nodes]
        return sums
