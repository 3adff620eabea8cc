"""The pressure and the gap on the surface, and each contact's columns of the history."""

from collections.abc import Mapping

import numpy as np
import ufl
from mpi4py import MPI

from elastodyn.contact.contact import Contact
from elastodyn.fem.blocks import dots
from elastodyn.state import State


def contact_pressure(contact: Contact, state: State) -> np.ndarray:
    """The normal force per deformed area, at each of this rank's nodes."""
    model, vectors, facets = contact.model, contact.model.vectors, contact.facets.nodes
    pressure = np.sum([_borne(contact, state, k)[0] for k in np.unique(contact.slots)], axis=0)
    if model.section.has_hoop:
        # A node on the axis has no area, so it takes the pressure of its neighbour.
        is_axial = model.section.on_axis(vectors.coordinates)
        pressure[is_axial] = contact.facets.at_nodes(pressure[facets[:, -1:]].repeat(facets.shape[1], 1))[
            is_axial
        ]
    return pressure


def contact_gap(contact: Contact, state: State) -> np.ndarray:
    """At each of this rank's nodes. It is NaN inside the body, and where the search sees nothing."""
    gaps, least = (
        np.full(contact.model.vectors.size // contact.model.dim, np.nan),
        contact.gaps(state.u, contact.state_of(state)).min(axis=0),
    )
    gaps[contact.nodes] = np.where(least < 100 * contact.model.domain.size, least, np.nan)
    return gaps


def contact_columns(contact: Contact, state: State, previous: Mapping[str, float]) -> dict[str, float]:
    """Those of the declared contacts, beside their forces."""
    model, found, row = contact.model, contact.state_of(state), dict[str, float]()
    if not (declared := range(len(contact.obstacles.given), len(contact.keys))):
        return row
    which, places = contact.split(found.pairs)
    normals = found.facing.normals[found.facing.rows[found.pairs]] if found.facing else found.forces
    normal = contact.totals(found.pairs, dots(normals, found.forces))
    for k in declared:
        key, nodes = (
            contact.keys[k],
            np.unique(contact.nodes[places[(which == k) & (places < contact.owned)]]),
        )
        pressure = areas = np.zeros(len(nodes))
        if normal[k]:
            pressure, areas = (x[nodes] for x in _borne(contact, state, k))
        peak = pressure[~model.section.on_axis(model.vectors.coordinates[nodes])].max(initial=0)
        slip, work = found.sliding[k].tolist() if previous and found.sliding is not None else (0.0, 0.0)
        row |= {
            f"{key}_normal": float(normal[k]),
            f"{key}_area": model.comm.allreduce(float(areas.sum())),
            f"{key}_peak_pressure": model.comm.allreduce(float(peak), op=MPI.MAX),
            f"{key}_slip": previous.get(f"{key}_slip", 0.0) + slip,
            f"{key}_work": previous.get(f"{key}_work", 0.0) + work,
        }
    return row


def _borne(contact: Contact, state: State, k: int) -> tuple[np.ndarray, np.ndarray]:
    """One counterpart's pressure at each node, on both sides, and the area that bears it."""
    model, found = contact.model, contact.state_of(state)
    found = found.where(contact.split(found.pairs)[0] == k)
    normals = contact.near(found.pairs, state.u, found)[1]
    forces = contact.force(found._replace(forces=normals * dots(normals, found.forces)[:, None])).reshape(
        -1, model.dim
    )
    sizes = np.sqrt(dots(forces, forces))
    facets = contact.facets.where(sizes[contact.facets.nodes].any(axis=1))
    areas, outward = facets.shares(state.u)
    if contact.is_bilateral[k]:
        pulls = facets.at_nodes((forces[facets.nodes] * outward).sum(axis=2)) > 0
        sizes[pulls] *= -1
    # At an edge, only the facets that face the force bear it.
    facing = -(forces / (sizes + 1e-300)[:, None])[facets.nodes]
    bearing, whole = (facets.at_nodes(x) for x in (np.maximum((facing * outward).sum(axis=2), 0), areas))
    if model.section.is_sheet:
        ds, unit = model.measure(model.facets.indices), ufl.as_vector([1] * model.dim)
        before, after = (
            model.lumped(x * unit, ds)[model.dim * contact.nodes]
            for x in (1, model.thinning(model.vectors.function(state.u)))
        )
        bearing[contact.nodes] *= after / before
    return np.divide(sizes, bearing, out=0 * sizes, where=bearing > 1e-3 * abs(whole)), bearing
