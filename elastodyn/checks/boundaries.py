"""Boundaries that other boundaries make idle, or whose reaction is added to another's."""

from collections.abc import Iterator

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, expand_indices

from elastodyn.checks.facets import label, summary
from elastodyn.checks.overrides import overridden
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import nodes_of
from elastodyn.fem.watch import users_values
from elastodyn.mechanics.loads import Held, Pressure, Roller, Support, Traction
from elastodyn.mechanics.values import Value
from elastodyn.meshes.domain import Selector
from elastodyn.plumbing.notices import warn
from elastodyn.system.system import System
from elastodyn.terms.foundation import is_vector, per_component


def boundary_faults(system: System, end: float = 0.0) -> Iterator[str]:
    """`end` is the last time at which the supports are compared."""
    boundaries = system.model.problem.boundaries
    yield from summary(
        list(overridden(system, end)),
        'Remove one of the two, narrow its region, or make that component "free"',
    )
    yield from summary(list(_all_free(system)), "Prescribe a component, or remove the boundary")
    supports = [b for b in boundaries if isinstance(b, Held | Roller)]
    idle = [
        (f"the {name} on {label(on)} cannot move the body{axes}", axes)
        for on, name, axes in (_idle_loads(system) if supports else ())
    ]
    cure = 'A displacement is prescribed there. Check the region, or leave that component "free"'
    yield from summary([text for text, axes in idle if not axes], cure)
    # The other components act, and the reaction rightly takes this one.
    for text in summary([text for text, axes in idle if axes], cure):
        warn(text)
    yield from summary(
        list(_borrowed_names([b for b in boundaries if isinstance(b, Held | Roller | Support)])),
        "One column would hold the sum of their reactions. Choose another name, or give both that name",
    )


def _all_free(system: System) -> Iterator[str]:
    """On a rigid region, such a boundary says that its face may leave a plane of symmetry."""
    for drive in system.constraints.prescribed.drives:
        if not drive.components:
            nodes = nodes_of(system.model, system.model.domain.entities(drive.on))
            is_rigid = np.isin(nodes, system.constraints.rigid.nodes if system.constraints.rigid else [])
            if system.comm.allreduce(int((~is_rigid).sum())):
                yield f"the boundary on {label(drive.on)} holds nothing, as each of its components is free"


def _idle_loads(system: System) -> Iterator[tuple[Selector, str, str]]:
    """The region and the name of each load that acts only on held entries, and along which axes."""
    model = system.model
    is_held = np.zeros((system.vectors.size // model.dim, model.dim), dtype=bool)
    is_held.ravel()[system.constraints.prescribed.entries] = True
    rolled = [model.domain.facets(b.on) for b in model.problem.boundaries if isinstance(b, Roller)]
    for boundary in model.problem.boundaries:
        if isinstance(boundary, Traction | Pressure | Support):
            facets, patch = model.facets, model.patch(boundary.on)
            members = facets.indices[chosen := patch.whole | patch.cut]
            is_free = ~is_held[facets.nodes[chosen]].all(axis=1)
            gives_way = (is_free & (abs(facets.normals[chosen, : model.dim]) > 1e-6)).any(axis=1)
            gives_way &= ~np.isin(members, np.concatenate([members[:0], *rolled]))
            yield from ((boundary.on, *idle) for idle in _held_parts(model, boundary, is_free, gives_way))
    for shared in system.loads.forces:
        nodes = np.append(shared.nodes, shared.cut.nodes) if shared.cut else shared.nodes
        values, is_free = {"force": shared.force.value}, ~is_held[nodes]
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
        by_component = {
            "spring": boundary.spring,
            "dashpot": boundary.dashpot,
            "absorption": float(boundary.absorbing),
        }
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
            yield f"the boundary on {label(boundary.on)} is named after the region {boundary.name!r}"
