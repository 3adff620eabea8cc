"""The check for bodies that touch although their nodes were never merged."""

from collections.abc import Iterator
from typing import Any

import basix
import numpy as np
import scipy
from numpy.typing import NDArray

from elastodyn.meshes.cells import CORNERS, Indices
from elastodyn.meshes.clean import CleanMesh
from elastodyn.meshes.omissions import Omission
from elastodyn.meshes.raw import Values, joined
from elastodyn.plumbing import compat

# A gap below this share of a cell's shortest span is rounding error.
_GAP = 1e-3
_CELLS_PER_CHUNK = 500
_NEWTON_STEPS = 6


def touching_bodies(mesh: CleanMesh) -> list[Omission]:
    """Whether a point on one body's boundary lies on or in another. A body hangs together by facets."""
    count, body = _bodies(mesh.facets)
    if count == 1:
        return []
    cell = getattr(basix.CellType, mesh.shape)
    degree = 1 if mesh.cells.shape[1] == CORNERS[mesh.shape] else 2
    element = basix.create_element(basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced)
    points, owners = _samples(mesh, body, element)
    for cells, near in _candidates(mesh, body, points, owners):
        hits = points[near[_holds(element, mesh.points[mesh.cells[cells]], points[near])]]
        if len(hits):
            place = ", ".join(f"{x:.6g}" for x in hits[0] * (abs(hits[0]) > 1e-12 * np.ptp(points)) + 0)
            text = (
                f"it holds {count:,} separate bodies, and some touch or overlap, as near ({place}). Nothing "
                "joins them there, so they come apart. If they are to touch or be tied, add a [[contact]]. "
                "To join them, "
                "merge their nodes: BooleanFragments in Gmsh, Merge in Abaqus or Cubit, Clean to Grid in "
                "ParaView"
            )
            return [Omission(text, ("unmerged",))]
    return []


def _bodies(facets: Indices) -> tuple[int, Indices]:
    """How many bodies there are, and each cell's."""
    cells = np.repeat(np.arange(len(facets)), facets.shape[1])
    one_cell_of = np.empty(facets.max() + 1, dtype=np.int64)
    one_cell_of[facets.ravel()] = cells
    links = np.ones(len(cells), dtype=bool), (cells, one_cell_of[facets.ravel()])
    return scipy.sparse.csgraph.connected_components(
        scipy.sparse.coo_matrix(links, shape=(len(facets),) * 2), directed=False
    )


def _samples(mesh: CleanMesh, body: Indices, element: Any) -> tuple[Values, Indices]:
    """The unshared nodes and the facet centres of the cells at the boundary, and their bodies."""
    outer = (np.bincount(mesh.facets.ravel())[mesh.facets] == 1).any(axis=1)
    cells, body = mesh.cells[outer], body[outer]
    owner = np.full(len(mesh.points), -1)
    owner[cells] = body[:, None]
    owner[cells[owner[cells] != body[:, None]]] = -1
    corners = basix.geometry(element.cell_type)
    middles = np.array([corners[facet].mean(axis=0) for facet in basix.topology(element.cell_type)[-2]])
    centres = element.tabulate(0, middles)[0, :, :, 0] @ mesh.points[cells]
    return (
        np.concatenate([mesh.points[owner >= 0], np.concatenate(centres)]),
        np.concatenate([owner[owner >= 0], np.repeat(body, len(middles))]),
    )


def _candidates(
    mesh: CleanMesh, body: Indices, points: Values, owners: Indices
) -> Iterator[tuple[Indices, Indices]]:
    """Pairs of a cell and a point of another body that is within its reach, a chunk at a time."""
    centres = sum(mesh.points[nodes] for nodes in mesh.cells.T) / mesh.cells.shape[1]
    reach = 1.05 * np.max(
        [np.linalg.norm(mesh.points[nodes] - centres, axis=1) for nodes in mesh.cells.T], axis=0
    )
    # Two bodies' numbers differ in some bit, so a few halvings try each against all the others.
    for bit in range(int(body.max()).bit_length()):
        for half in 0, 1:
            cells, others = np.flatnonzero(body >> bit & 1 == half), np.flatnonzero(owners >> bit & 1 != half)
            tree = scipy.spatial.KDTree(points[others])
            cells = cells[tree.query_ball_point(centres[cells], reach[cells], return_length=True) > 0]
            for start in range(0, len(cells), _CELLS_PER_CHUNK):
                chunk = cells[start : start + _CELLS_PER_CHUNK]
                near = tree.query_ball_point(centres[chunk], reach[chunk])
                yield np.repeat(chunk, list(map(len, near))), others[joined(list(near))]


def _holds(element: Any, nodes: Values, points: Values) -> NDArray[np.bool_]:
    """Whether each cell holds its point, by Newton's method kept within the reference cell."""
    corners = basix.geometry(element.cell_type)
    reference = np.tile(corners.mean(axis=0), (len(points), 1))
    for _ in range(_NEWTON_STEPS):
        position, *slopes = np.einsum("dpn,pnx->dpx", compat.tabulate(element, 1, reference)[..., 0], nodes)
        step = np.linalg.solve(np.stack(slopes, axis=2), (points - position)[..., None])[..., 0]
        reference = np.clip(reference + step, 0, 1)
        if len(corners) == points.shape[1] + 1:
            reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    return np.linalg.norm(points - position, axis=1) <= _GAP * np.linalg.norm(slopes, axis=2).min(axis=0)
