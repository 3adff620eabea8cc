"""The solution at chosen material points."""

import re
from collections.abc import Mapping, Sequence

import dolfinx
import numpy as np
from mpi4py import MPI

from elastodyn.discrete.model import Model
from elastodyn.errors import InputError
from elastodyn.loop.catalogue import Catalogue, Field
from elastodyn.loop.requests import require_point
from elastodyn.loop.sampling import Sampler, fit_to
from elastodyn.plumbing import compat
from elastodyn.schemes.state import State

_QUANTITIES = ("ux", "uy", "uz", "vx", "vy", "vz", "p")
# How far outside, as a share of a cell, a point may lie: one typed onto a curved surface never hits it.
_TOLERANCE = 0.01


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
            merit, cell, reference = _locate(model, x)
            distance, _, rank = min(model.comm.allgather((*merit, model.comm.rank)))
            if distance > _TOLERANCE:
                lower, upper = model.domain.bounds.round(9).tolist()
                gap = f" by {distance:.0%} of a cell" if distance < 1 else ""
                raise InputError(
                    f"probe {name!r} at {x.tolist()} is outside the body{gap}. "
                    f"The body lies between {lower} and {upper}"
                )
            self.columns += [f"{name}_{quantity}" for quantity in _QUANTITIES]
            self.places[name] = (cell, reference) if rank == model.comm.rank else None
            if rank == model.comm.rank:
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
        fields = [field for field in fields if field.name not in ("displacement", "velocity", "pressure")]
        self._cells = [np.zeros(0, dtype=np.int32) for _ in model.parts]
        self._fits: dict[int, list[tuple[int, np.ndarray]]] = {}
        self._picks: list[tuple[Field, list[tuple[str, tuple[int, ...]]]]] = [(field, []) for field in fields]
        self.columns: list[str] = []
        for number, (name, place) in enumerate(probes.places.items() if fields else ()):
            mine = -1
            if place is not None:
                cell, reference = place
                mine = next(index for index, part in enumerate(model.parts) if cell in part.cells)
                self._cells[mine] = np.union1d(self._cells[mine], [cell])
                self._fits.setdefault(cell, []).append((number, fit_to(model, reference)[0]))
            part = model.comm.allreduce(mine, op=MPI.MAX)
            for field, picks in self._picks:
                for suffix, index in _components(field).items() if field.source.entries[part] else ():
                    picks.append((f"{name}_{field.name}{suffix}", (*index, number)))
                    self.columns.append(picks[-1][0])
        if self.columns:
            self._sampler = Sampler(catalogue, [field.source for field in fields])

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


def _locate(model: Model, x: np.ndarray) -> tuple[tuple[float, int], int, np.ndarray]:
    """This rank's best cell for a point: how far outside it lies and its side, the cell, and where in it.

    A point on a seam thus belongs to the material that is listed first.
    """
    mesh, dim = model.mesh, model.dim
    nodes = compat.geometry_dofmap(mesh)[: len(model.domain.cells())]
    near = np.ones(len(nodes), dtype=bool)
    for axis in range(dim):
        coordinates = mesh.geometry.x[nodes, axis]
        low, high = coordinates.min(axis=1), coordinates.max(axis=1)
        # A curved cell bulges beyond its nodes.
        near &= abs(x[axis] - (low + high) / 2) <= 0.75 * (high - low)
    best = ((np.inf, 0), -1, np.zeros((1, dim)))
    coordinate_map: dolfinx.fem.CoordinateElement = compat.coordinate_map(mesh)
    for cell in np.flatnonzero(near):
        try:
            reference = coordinate_map.pull_back(
                x[None], np.ascontiguousarray(mesh.geometry.x[nodes[cell], :dim])
            )
        except RuntimeError:  # Newton's method can fail for a point far outside a distorted cell.
            continue
        beyond = reference.sum() - 1 if model.element.is_simplex else reference.max() - 1
        distance = round(float(max(beyond, -reference.min(), 0)), 7)
        if (merit := (distance, int(model.seams.sides[cell]))) < best[0]:
            best = (merit, int(cell), reference)
    return best
