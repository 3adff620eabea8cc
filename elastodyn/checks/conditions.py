"""Conditions that choose something other than they seem to."""

from collections.abc import Iterator

import dolfinx
import numpy as np

from elastodyn.checks.facets import Facets, label
from elastodyn.discrete.model import Model
from elastodyn.mechanics.loads import Force
from elastodyn.meshes.domain import Condition, Selector
from elastodyn.plumbing.parallel import collectively

_NOTABLE_SHARE = 0.05


def condition_faults(model: Model) -> Iterator[str]:
    regions = [boundary.on for boundary in model.problem.boundaries]
    if model.dim == 2:
        for on in [*regions, *model.problem.materials]:
            for condition in _conditions(on):
                if _uses_z(model, condition):
                    yield (
                        f"{label(condition)} tests z, which is 0 all over a 2D mesh. "
                        "Write the condition in x and y"
                    )
    for boundary in model.problem.boundaries:
        # A force is the same total, whatever its condition takes.
        if not isinstance(boundary, Force) and (conditions := _conditions(boundary.on)):
            yield from _coverage_faults(model, boundary.on, conditions)


def _conditions(on: Selector | None) -> list[Condition]:
    return [part for part in (on if isinstance(on, list | tuple) else [on]) if callable(part)]


def _uses_z(model: Model, condition: Condition) -> bool:
    if formula := getattr(condition, "formula", None):
        return "z" in formula.names
    # A function may use z soundly, in a distance say. One that holds everywhere only because z = 0 does not.
    x, far = model.mesh.geometry.x, [0, 0, 10 * model.domain.size]
    here, above, below = (
        all(model.comm.allgather(_holds(model, [condition], points).all()))
        for points in (x, x + far, x - far)
    )
    return here and not (above and below)


def _coverage_faults(model: Model, on: Selector, conditions: list[Condition]) -> Iterator[str]:
    """A facet is chosen by its vertices, so it may be dropped or taken against the condition's sense."""
    exterior = dolfinx.mesh.exterior_facet_indices(model.mesh.topology)
    facets = Facets(model, exterior)
    taken = np.concatenate([found for dim, found in model.domain.entities(on) if dim == model.dim - 1])
    is_taken = np.isin(exterior, taken)
    by_condition = np.isin(exterior, model.domain.facets(conditions))
    area = model.comm.allreduce(facets.areas[is_taken].sum())
    measure = "length" if model.dim == 2 else "area"

    # A margin, as in x > 0.99, also reaches a little way round the corner. That is not asked for.
    beside = ~is_taken & (_alignment(model, facets, is_taken) > 0.4).any(axis=1)
    covered = _holds(model, conditions, facets.inner_points(beside)).mean(axis=1)
    missed = model.comm.allreduce(facets.areas[beside] @ covered)
    if missed > _NOTABLE_SHARE * area:
        yield (
            f"{label(on)} gets only {area:.3g} of the {measure} of about {area + missed:.3g} that it asks "
            "for, since a facet counts only if all its vertices meet the condition. Put its limits on mesh "
            "lines, with <= or >=, or refine the mesh"
        )

    is_bridge = by_condition.copy()
    is_bridge[by_condition] = ~_holds(model, conditions, facets.centres[by_condition])
    alignment = _alignment(model, facets, is_taken & ~is_bridge)
    is_bridge &= ((alignment >= 0) & (alignment < 0.1)).all(axis=1)
    if extra := model.comm.allreduce(facets.areas[is_bridge].sum()):
        yield (
            f"{label(on)} also takes facets, of {measure} {extra:.3g}, that only reach from one of its faces "
            "to another. Give each face a condition of its own, in a list"
        )


def _alignment(model: Model, facets: Facets, chosen: np.ndarray) -> np.ndarray:
    """At each vertex of each facet, its mean squared cosine with the chosen facets there, or −1 if none."""
    vectors, dim, normals = model.vectors, model.dim, facets.normals
    squares, count = np.zeros((2, *facets.vertices.shape))
    for axis in range(dim):
        row = vectors.zeros()
        outer = normals[chosen, axis, None] * normals[chosen]
        np.add.at(row.reshape(-1, dim), facets.vertices[chosen], outer[:, None])
        at_vertices = vectors.accumulate(row).reshape(-1, dim)[facets.vertices]
        squares += normals[:, axis, None] * np.einsum("fvi,fi->fv", at_vertices, normals)
        count += at_vertices[..., axis]
    return np.where(count > 0.5, abs(squares) / np.maximum(count, 0.5), -1)


def _holds(model: Model, conditions: list[Condition], points: np.ndarray) -> np.ndarray:
    """Whether any of the conditions holds at each point. Collective."""
    holds = np.zeros(points.shape[:-1], dtype=bool)
    with collectively(model.comm), np.errstate(all="ignore"):
        for condition in conditions if holds.size else ():
            holds |= np.reshape(condition(points.reshape(-1, 3).T), holds.shape)
    return holds
