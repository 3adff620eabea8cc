"""Boundaries that other boundaries make idle, or whose reaction is added to another's."""

from collections.abc import Iterator

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, expand_indices

from elastodyn.checks.facets import Facets, label
from elastodyn.discrete.ground import is_vector, per_component
from elastodyn.discrete.model import Model
from elastodyn.discrete.system import System
from elastodyn.discrete.watch import users_values
from elastodyn.mechanics.loads import Displacement, Pressure, Support, Traction
from elastodyn.mechanics.values import Value


def boundary_faults(system: System) -> Iterator[str]:
    model, prescribed = system.model, system.prescribed
    boundaries = model.problem.boundaries
    displacements = [boundary for boundary in boundaries if isinstance(boundary, Displacement)]
    counts = model.comm.allreduce(np.bincount(prescribed.groups, minlength=len(displacements)))
    for displacement, count in zip(displacements, counts, strict=True):
        if not count:
            yield (
                f"the displacement on {label(displacement.on)} holds nothing: each of its components is free "
                "or set by a later displacement. Remove it, or list it last"
            )

    is_held = np.zeros(system.vectors.size, dtype=bool)
    is_held[prescribed.entries] = True
    for boundary in boundaries:
        if displacements and isinstance(boundary, Traction | Pressure | Support):
            facets = Facets(model, model.domain.facets(boundary.on))
            is_free = ~is_held.reshape(-1, model.dim)[facets.nodes].all(axis=1)
            for name, axes in _held_parts(model, boundary, facets, is_free):
                yield (
                    f"the {name} on {label(boundary.on)} cannot move the body{axes}, because a displacement "
                    'is prescribed there. Check the region, or leave that component "free"'
                )
    yield from _borrowed_names([b for b in boundaries if isinstance(b, Displacement | Support)])


def _held_parts(
    model: Model, boundary: Traction | Pressure | Support, facets: Facets, is_free: np.ndarray
) -> Iterator[tuple[str, str]]:
    """What acts only on held entries, and along which axes. `is_free` is by facet and component."""
    if isinstance(boundary, Pressure):
        pushes = (is_free & (abs(facets.normals) > 1e-6)).any()
        if not any(model.comm.allgather(pushes)) and _acting_axes(model, boundary.value)[0].any():
            yield "pressure", ""
        return
    moves = np.any(model.comm.allgather(is_free.any(axis=0)), axis=0)
    if isinstance(boundary, Traction):
        values = {"traction": boundary.value}
    else:
        values = {"spring": boundary.spring, "dashpot": boundary.dashpot}
    for name, value in values.items() if not moves.all() else ():
        may_act, acts = _acting_axes(model, value)
        if may_act.any() and not (may_act & moves).any():
            yield name, ""
        # One spring for all directions, beside a roller, is meant for the free ones.
        elif (idle := acts & ~moves).any() and is_vector(model.time.call(name, value)):
            yield name, f" along {' and '.join('xyz'[axis] for axis in np.flatnonzero(idle))}"


def _acting_axes(model: Model, value: Value) -> tuple[np.ndarray, np.ndarray]:
    """The components that may be other than zero, and those that surely are."""
    vector = per_component(model, "a boundary's value", value)
    entries = [expand_indices(expand_derivatives(entry)) for entry in vector]
    may_act = np.array([not isinstance(entry, ufl.classes.Zero) for entry in entries])
    if isinstance(vector, ufl.Constant):
        return may_act, vector.value != 0
    return may_act, may_act & [not users_values(model, entry) for entry in entries]


def _borrowed_names(boundaries: list[Displacement | Support]) -> Iterator[str]:
    unnamed = {str(boundary.on) for boundary in boundaries if boundary.name is None}
    for boundary in boundaries:
        if boundary.name in unnamed and boundary.name != str(boundary.on):
            yield (
                f"the boundary on {label(boundary.on)} is named after the region {boundary.name!r}, so one "
                "column holds the sum of their reactions. Choose another name, or give both that name"
            )
