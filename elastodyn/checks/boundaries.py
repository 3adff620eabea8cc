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
from elastodyn.mechanics.loads import Held, Pressure, Roller, Support, Traction
from elastodyn.mechanics.values import Value
from elastodyn.meshes.domain import Selector


def boundary_faults(system: System) -> Iterator[str]:
    model, prescribed = system.model, system.prescribed
    boundaries = model.problem.boundaries
    held = [boundary for boundary in boundaries if isinstance(boundary, Held)]
    counts = model.comm.allreduce(np.bincount(prescribed.groups, minlength=len(held)))
    for each, count in zip(held, counts[: len(held)], strict=True):
        if not count:
            yield (
                f"the {each.kind} on {label(each.on)} holds nothing: each of its components is free "
                "or set by a later displacement. Remove it, or list it last"
            )
    for on, name, axes in _idle_loads(system) if held or system.holds.rollers else ():
        yield (
            f"the {name} on {label(on)} cannot move the body{axes}, because a displacement "
            'is prescribed there. Check the region, or leave that component "free"'
        )
    yield from _borrowed_names([b for b in boundaries if isinstance(b, Held | Roller | Support)])


def _idle_loads(system: System) -> Iterator[tuple[Selector, str, str]]:
    """The region and the name of each load that acts only on held entries, and along which axes."""
    model = system.model
    is_held = np.zeros((system.vectors.size // model.dim, model.dim), dtype=bool)
    is_held.ravel()[system.prescribed.entries] = True
    rolled = [model.domain.facets(b.on) for b in model.problem.boundaries if isinstance(b, Roller)]
    for boundary in model.problem.boundaries:
        if isinstance(boundary, Traction | Pressure | Support):
            facets = Facets(model, members := model.domain.facets(boundary.on))
            is_free = ~is_held[facets.nodes].all(axis=1)
            gives_way = (is_free & (abs(facets.normals) > 1e-6)).any(axis=1)
            gives_way &= ~np.isin(members, np.concatenate([members[:0], *rolled]))
            yield from ((boundary.on, *idle) for idle in _held_parts(model, boundary, is_free, gives_way))
    for shared in system.loads.forces:
        values, is_free = {"force": shared.force.value}, ~is_held[shared.nodes]
        yield from ((shared.force.on, *idle) for idle in _held_components(model, values, is_free))


def _held_parts(
    model: Model, boundary: Traction | Pressure | Support, is_free: np.ndarray, gives_way: np.ndarray
) -> Iterator[tuple[str, str]]:
    """What acts only on held entries, and along which axes.

    `is_free` is by facet and component, and `gives_way` says which facets can move along their normals.
    """
    by_component: dict[str, Value] = {}
    normal: dict[str, Value] = {}
    if isinstance(boundary, Traction):
        by_component = {"traction": boundary.value}
    elif isinstance(boundary, Pressure):
        normal = {"pressure": boundary.value}
    else:
        by_component = {"spring": boundary.spring, "dashpot": boundary.dashpot}
        normal = {"normal_spring": boundary.normal_spring, "normal_dashpot": boundary.normal_dashpot}
    if not any(model.comm.allgather(gives_way.any())):
        yield from ((name, "") for name, value in normal.items() if _acting_axes(model, value)[0].any())
    yield from _held_components(model, by_component, is_free)


def _held_components(
    model: Model, values: dict[str, Value], is_free: np.ndarray
) -> Iterator[tuple[str, str]]:
    moves = np.any(model.comm.allgather(is_free.any(axis=0)), axis=0)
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


def _borrowed_names(boundaries: list[Held | Roller | Support]) -> Iterator[str]:
    unnamed = {str(boundary.on) for boundary in boundaries if boundary.name is None}
    for boundary in boundaries:
        if boundary.name in unnamed and boundary.name != str(boundary.on):
            yield (
                f"the boundary on {label(boundary.on)} is named after the region {boundary.name!r}, so one "
                "column holds the sum of their reactions. Choose another name, or give both that name"
            )
