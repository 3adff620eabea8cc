"""Forces at points, and totals that are shared out over a region."""

from __future__ import annotations

import dolfinx
import numpy as np
import scipy
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from elastodyn.errors import InputError
from elastodyn.fem.locating import locate
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import Formulas, nodes_of
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.loads import Force
from elastodyn.meshes.domain import Condition, Selector, parts_of
from elastodyn.plumbing.literals import numbers_as_data
from elastodyn.terms.cut_loads import CutValues


class SharedForce:
    """A force, of which each site takes a share. A site is a node or a point, and lies on one rank alone."""

    def __init__(self, model: Model, force: Force, value: Expr) -> None:
        self._model, self.force = model, force
        name = f"the force on {force.on!r}"
        if force.points is None:
            self.sharing, weights = _weights(model, force.on)
            self.nodes = np.flatnonzero(weights)
            positions, weights = model.vectors.coordinates[self.nodes], weights[self.nodes]
            interpolation = scipy.sparse.identity(len(self.nodes), format="csr")
        else:
            positions, self.nodes, interpolation = _sites(model, force.points)
            self.sharing, weights = "points", np.ones(len(positions))
        self.extent = model.comm.allreduce(float(weights.sum()))
        """The sum of what `sharing` names: "points", "area" or "volume"."""
        self.cut: CutValues | None = None
        if self.sharing == "area" and (patch := model.patch(force.on)).is_cut:
            self.extent += patch.cut_area
            self.cut = CutValues(model, name, value / self.extent, patch)
        self._spread = scipy.sparse.csr_array(interpolation.T @ scipy.sparse.diags(weights / self.extent))
        self._values = Formulas(model, name, value, positions, self.nodes, interpolation)

    def add_to(self, vector: Vector, t: float) -> None:
        """Add this rank's contributions. The model's time must be `t`."""
        vector.reshape(-1, self._model.dim)[self.nodes] += self._spread @ self._values.at(t)
        if self.cut is not None:
            self.cut.add_to(vector, t)


def sites_of(model: Model, on: Selector) -> list[tuple[int, np.ndarray]] | None:
    """The entities that share a force on a region, or None if its patch does."""
    domain, dim = model.domain, model.dim
    parts = [part for part in parts_of(on) if not (callable(part) and _is_area(model, part))]
    entities = [x for x in (domain.sites(parts) if parts else ()) if domain.count(*x)]
    if not entities and len(parts) == len(parts_of(on)):
        raise InputError(f"region {on!r} is empty, so it cannot carry a force")
    exterior = model.facets.indices
    if all(
        each == dim - 1 and not domain.count(each, np.setdiff1d(some, exterior)) for each, some in entities
    ):
        return None
    return [x for x in domain.sites(on) if domain.count(*x)]


def _is_area(model: Model, condition: Condition) -> bool:
    """One that takes no facet, but vertices inside the body, picks a line or a plane of vertices."""
    domain = model.domain
    if domain.count(model.dim - 1, domain.facets_where(condition)):
        return True
    surface = np.isin(np.arange(model.vectors.size), model.dim * model.facets.vertices) * 1.0
    nodes = nodes_of(model, [(0, dolfinx.mesh.locate_entities(model.mesh, 0, condition))])
    is_inside = model.comm.allreduce(
        not model.vectors.accumulate(surface)[model.dim * nodes].all(), op=MPI.LOR
    )
    return not is_inside and not model.cover(condition).is_empty


def _weights(model: Model, on: Selector) -> tuple[str, np.ndarray]:
    """What a region's force is shared by, and how much of that each owned node has."""
    vectors, dim = model.vectors, model.dim
    if (entities := sites_of(model, on)) is None:
        sharing = "area"
        weights = model.lumped(numbers_as_data(ufl.as_vector([1.0] * dim), model.mesh), model.ds(on))
    elif {each for each, _ in entities} == {dim}:
        inside = model.by_cell.zeros()
        inside[model.cell_entries[np.concatenate([members for _, members in entities])]] = 1
        sharing = "volume"
        weights = model.lumped(model.by_cell.function(inside) * ufl.as_vector([1] * dim), model.dx)
    else:
        corners = vectors.space.dofmap.list[:, : dim + 1 if model.element.is_simplex else 2**dim]
        sharing, weights = "points", vectors.zeros()
        for each, members in entities:
            nodes = nodes_of(model, [(each, members)])
            weights[dim * (nodes if each < 0 else np.intersect1d(nodes, corners))] = 1
        vectors.accumulate(weights, MPI.MAX)
    return sharing, weights[: vectors.owned : dim]


def _sites(model: Model, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, scipy.sparse.csr_array]:
    """This rank's points, the nodes round them, and the matrix that interpolates from those nodes."""
    if points.shape[1] != model.dim:
        raise InputError(f"a force's points must have {model.dim} coordinates, as the mesh is {model.dim}D")
    places = [locate(model, "the force", x) for x in points]
    mine = [place for place in places if place]
    nodes = model.vectors.space.dofmap.list[[cell for cell, _ in mine]]
    element = model.element.velocity.basix_element
    basis = np.reshape([element.tabulate(0, reference).ravel() for _, reference in mine], nodes.shape)
    is_felt = abs(basis) > 1e-12
    felt, columns = np.unique(nodes[is_felt], return_inverse=True)
    entries = basis[is_felt], (np.nonzero(is_felt)[0], columns)
    is_mine = [place is not None for place in places]
    return points[is_mine], felt, scipy.sparse.csr_array(entries, shape=(len(mine), len(felt)))
