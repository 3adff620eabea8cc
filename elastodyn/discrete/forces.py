"""Forces at points, and totals that are shared out over a region."""

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from elastodyn.discrete.locating import locate
from elastodyn.discrete.model import Model
from elastodyn.discrete.sampling import Formulas, nodes_of
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import InputError
from elastodyn.mechanics.loads import Force
from elastodyn.meshes.domain import Selector
from elastodyn.plumbing.literals import numbers_as_data


class SharedForce:
    """A force, of which each site takes a share. A site is a node or a point, and lies on one rank alone."""

    def __init__(self, model: Model, force: Force, value: Expr) -> None:
        self._model, self.force = model, force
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
        self._spread = scipy.sparse.csr_array(interpolation.T @ scipy.sparse.diags(weights / self.extent))
        self._values = Formulas(
            model, f"the force on {force.on!r}", value, positions, self.nodes, interpolation
        )

    def add_to(self, vector: Vector, t: float) -> None:
        """Add this rank's contributions. The model's time must be `t`."""
        vector.reshape(-1, self._model.dim)[self.nodes] += self._spread @ self._values.at(t)


def _weights(model: Model, on: Selector) -> tuple[str, np.ndarray]:
    """What a region's force is shared by, and how much of that each owned node has."""
    domain, vectors, dim = model.domain, model.vectors, model.dim
    entities = [(each, members) for each, members in domain.sites(on) if domain.count(each, members)]
    if not entities:
        raise InputError(f"region {on!r} is empty, so it cannot carry a force")
    dims, members = {each for each, _ in entities}, np.concatenate([members for _, members in entities])
    exterior = dolfinx.mesh.exterior_facet_indices(model.mesh.topology)
    if dims == {dim}:
        inside = model.by_cell.zeros()
        inside[model.cell_entries[members]] = 1
        sharing = "volume"
        weights = model.lumped(model.by_cell.function(inside) * ufl.as_vector([1] * dim), model.dx)
    elif dims == {dim - 1} and not domain.count(dim - 1, np.setdiff1d(members, exterior)):
        sharing = "area"
        weights = model.lumped(numbers_as_data(ufl.as_vector([1.0] * dim), model.mesh), model.ds(on))
    else:
        corners = vectors.space.dofmap.list[:, : dim + 1 if model.element.is_simplex else 2**dim]
        sharing, weights = "points", vectors.zeros()
        weights[dim * np.intersect1d(nodes_of(model, entities), corners)] = 1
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
