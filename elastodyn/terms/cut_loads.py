"""A load's value on the parts of facets that its patch cuts, sampled only within those parts."""

from __future__ import annotations

from typing import Any

import basix
import dolfinx
import numpy as np
import scipy
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from elastodyn.fem.blocks import sums_by
from elastodyn.fem.model import Model
from elastodyn.fem.patches import Patch
from elastodyn.fem.sampling import Formulas
from elastodyn.plumbing import compat


class CutValues(Formulas):
    """Vectors at the points of a patch's rule. `spread` integrates them against the shape functions."""

    def __init__(self, model: Model, name: str, vector: Expr, patch: Patch) -> None:
        self.patch, facets, (which, reference, _) = patch, patch.facets, patch.rule
        self.nodes, columns = np.unique(facets.nodes[which], return_inverse=True)
        interpolation = _by_rows(facets.basis(reference), columns, len(self.nodes))
        self.spread = scipy.sparse.csr_array(interpolation.T * patch.areas)
        self.normals = patch.area_vectors / patch.areas[:, None]
        super().__init__(model, name, vector, facets.positions(which, reference), self.nodes, interpolation)

    def _leaf(self, node: Expr, index: tuple[int, ...]) -> list[Any]:
        if isinstance(node, ufl.FacetNormal):
            return ["number", self.normals[(slice(None), *index)]]
        return super()._leaf(node, index)

    def add_to(self, vector: np.ndarray, t: float) -> None:
        """Add this rank's nodal forces, if the values are a traction. The model's time must be `t`."""
        vector.reshape(-1, self._model.dim)[self.nodes] += self.spread @ self.at(t)


class CutPressure:
    """A scalar on the cut parts, as its L² projection onto cubics over their whole facets, for use in forms.

    The two have the same integral against any cubic. `terms` pairs each projection with its measure: a cell
    has room for one, so a cell with several cut facets takes several.
    """

    def __init__(self, model: Model, name: str, value: Expr, patch: Patch) -> None:
        self._values = CutValues(model, name, ufl.as_vector([value]), patch)
        facets, cut, (which, reference, weights) = patch.facets, np.flatnonzero(patch.cut), patch.rule

        def legendre(points: np.ndarray) -> np.ndarray:
            return basix.tabulate_polynomials(basix.PolynomialType.legendre, facets.kind, 3, points).T

        terms = weights[:, None] * legendre(reference)
        size = terms.shape[1]
        places = size * np.searchsorted(cut, which)[:, None] + np.arange(size)
        self._moments = _by_rows(terms, places, size * len(cut)).T.tocsr()
        space = dolfinx.fem.functionspace(model.mesh, ("DG", 3))
        element, points = space.ufl_element().basix_element, basix.make_quadrature(facets.kind, 7)[0]
        extensions = [
            np.linalg.lstsq(
                compat.tabulate(element, 0, facets.in_cell(side, points))[0, :, :, 0], legendre(points), 1e-10
            )[0]
            for side in range(len(element.entity_dofs[model.dim - 1]))
        ]
        self._extensions = np.array(extensions)[facets.sides[cut]]
        self._dofs = space.dofmap.list[facets.cells[cut]]

        order = np.argsort(cells := facets.cells[cut])
        self._turns = np.empty(len(cut), dtype=int)
        self._turns[order] = np.arange(len(cut)) - np.searchsorted(cells[order], cells[order])
        self.terms = [
            (dolfinx.fem.Function(space), model.measure(facets.indices[cut[self._turns == turn]], degree=8))
            for turn in range(1 + model.comm.allreduce(int(self._turns.max(initial=0)), op=MPI.MAX))
        ]
        self.update(float(model.time.value))

    def update(self, t: float) -> None:
        """The model's time must be `t`."""
        moments = (self._moments @ self._values.at(t)).reshape(self._extensions.shape[::2])
        values = np.einsum("fak,fk->fa", self._extensions, moments)
        for turn, (function, _) in enumerate(self.terms):
            function.x.array[self._dofs[self._turns == turn]] = values[self._turns == turn]


def lumped_positively(model: Model, patch: Patch, values: np.ndarray) -> np.ndarray:
    """∫ φ values dA over the cut parts, by node, of a spring's matrix or diagonal at each point. Collective.

    Over a part of a facet, ∫φ dA can be negative. So φ is blended, as little as will do, with the linear hat
    functions between the same nodes. Both keep the sum and its first moments.
    """
    facets, (which, reference, _), cut = patch.facets, patch.rule, np.flatnonzero(patch.cut)
    rows, bases = (
        np.searchsorted(cut, which),
        np.stack([facets.basis(reference), _hats(facets.kind, reference)], 1),
    )
    sizes = patch.areas * abs(values).sum(axis=(1, 2))
    exact, safe = sums_by(rows, sizes[:, None, None] * bases, len(cut)).swapaxes(0, 1)
    blend = np.divide(exact, exact - safe, out=np.zeros_like(exact), where=exact < 0).max(axis=1)[rows, None]
    shares = patch.areas[:, None] * ((1 - blend) * bases[:, 0] + blend * bases[:, 1])
    spread = _by_rows(shares, facets.nodes[which], model.vectors.size // model.dim).T
    columns = [model.vectors.accumulate((spread @ column).ravel()) for column in values.transpose(2, 0, 1)]
    return np.stack(columns, axis=1).reshape(-1, *values.shape[1:])


def _hats(kind: basix.CellType, reference: np.ndarray) -> np.ndarray:
    """By point and node. There is a node at the centre of each vertex, edge and face."""
    entities = [entity for level in basix.topology(kind) for entity in level]
    if kind == basix.CellType.quadrilateral:
        nodes = np.array([basix.geometry(kind)[entity].mean(axis=0) for entity in entities])
        return np.maximum(1 - 2 * abs(reference[:, None] - nodes), 0).prod(axis=2)
    barycentric = np.vstack([1 - reference.sum(axis=1), reference.T])
    hats = [
        len(entity)
        * (barycentric[entity].min(axis=0) - np.delete(barycentric, entity, 0).max(axis=0, initial=0))
        for entity in entities
    ]
    return np.maximum(hats, 0).T


def _by_rows(entries: np.ndarray, columns: np.ndarray, width: int) -> scipy.sparse.csr_array:
    starts = entries.shape[1] * np.arange(len(entries) + 1)
    return scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(entries), width))
