"""Rollers, rigid regions and obstacles that do not act as they seem to, and what `check` says of them."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from elastodyn.checks.facets import summary
from elastodyn.constraints.symmetry import symmetry_planes
from elastodyn.contact.contact import Contact
from elastodyn.plumbing.notices import warn
from elastodyn.system.system import System


def support_faults(system: System, analysis: str) -> Iterator[str]:
    """`analysis` is "dynamic", "static", "modes" or "harmonic"."""
    yield from summary(
        list(_leaving_symmetry(system)),
        "Put the plane's boundary on that face too. If it may cross, give the face "
        'a displacement that is all "free"',
    )
    if (contact := system.contact) is None:
        return
    obstacles, spacing = contact.obstacles.given, contact.finest_spacing
    if analysis == "modes" and obstacles and not system.model.problem.start_static:
        text = "obstacles do not act on an unloaded body's modes. Set initial.static = true, or remove them"
        if _first_gaps(contact)[: len(obstacles)].min() < contact.touching:
            yield text
        else:
            warn(text)
    yield from summary(
        [
            f"obstacle {obstacle.name!r} can pass between the surface's nodes"
            for obstacle, sign in zip(obstacles, contact.shapes.signs, strict=False)
            if sign > 0 and (obstacle.radius or 0) < spacing
        ],
        f"They are {spacing:.3g} or more apart, so refine the mesh where it touches",
    )
    moving = [obstacle for obstacle in obstacles if analysis == "static" and any(obstacle.velocity or ())]
    yield from summary(
        [f"the velocity of obstacle {x.name!r} has no effect in statics" for x in moving], "Remove it"
    )


def _leaving_symmetry(system: System) -> Iterator[str]:
    """The rigid regions with a face in a plane of symmetry that nothing keeps there."""
    model, rigid = system.model, system.constraints.rigid
    if rigid is None or not system.constraints.has_free_bodies:
        return
    for plane in symmetry_planes(model):
        places = np.searchsorted(rigid.nodes, model.facets.nodes[plane.unheld].ravel())
        crossing = np.zeros(rigid.count)
        for motion in np.moveaxis(rigid.rest.free, 2, 0):
            moves = (rigid.shapes @ motion.ravel()).reshape(-1, model.dim)[places]
            np.maximum.at(crossing, rigid.body[places], abs(moves @ plane.normal))
        model.comm.Allreduce(MPI.IN_PLACE, crossing, op=MPI.MAX)
        for centre in rigid.centres[crossing > 1e-3]:
            yield (
                f"the rigid region around {_numbers(centre, model.domain.size)} is free to cross the "
                f"plane of symmetry whose normal is {_numbers(plane.normal, 1)}"
            )


def _first_gaps(contact: Contact) -> np.ndarray:
    gaps = contact.nearest(
        contact.model.vectors.zeros(), contact.at_start(contact.obstacles.driven(0.0))
    ).min(axis=1, initial=np.inf)
    contact.model.comm.Allreduce(MPI.IN_PLACE, gaps, op=MPI.MIN)
    return gaps


def support_lines(system: System) -> list[str]:
    return [*_rigid_lines(system), *(_obstacle_lines(system.contact) if system.contact else ())]


def _rigid_lines(system: System) -> Iterator[str]:
    if (rigid := system.constraints.rigid) is None:
        return
    weighs = all(part.material.density for part in system.model.rigid_parts)
    # Nodes on the interface carry a little of their neighbours' mass, which the body moves too.
    for body in np.lexsort(rigid.centres.round(9).T)[:10]:
        is_free = rigid.rest.is_free[body]
        freedom = "free" if is_free.all() else f"free in {is_free.sum()} of its {len(is_free)} motions"
        mass = f"mass {rigid.masses[body]:.5g} with its interface nodes, " if weighs else ""
        centre = _numbers(rigid.centres[body], system.model.domain.size)
        yield f"rigid      around {centre}: {mass}{freedom if is_free.any() else 'held or driven'}"
    if rigid.count > 10:
        yield f"rigid      and {rigid.count - 10:,} more bodies"


def _obstacle_lines(contact: Contact) -> Iterator[str]:
    obstacles = contact.obstacles
    for obstacle, key, gap, is_free in zip(
        obstacles.given, contact.keys, _first_gaps(contact), obstacles.is_free, strict=False
    ):
        motion = "fixed" if obstacle.displacement is None else "driven"
        axes = "" if is_free.all() else f" along {' and '.join('xyz'[k] for k in np.flatnonzero(is_free))}"
        facts = [
            f"free{axes}, with mass {obstacle.mass:g}" if obstacle.mass else motion,
            f"friction {obstacle.friction:g}",
            "touching"
            if abs(gap) < contact.touching
            else "out of reach"
            if gap > 100 * contact.model.domain.size
            else f"{'gap' if gap > 0 else 'overlap'} {abs(gap):.4g}",
            f"reported as {key}",
        ]
        yield f"obstacle   {obstacle.shape} {obstacle.name!r}: {', '.join(facts)}"
    at = contact.at_start(obstacles.driven(0.0))
    touching = np.flatnonzero(
        contact.gaps(contact.model.vectors.zeros(), at).ravel() < 1e-6 * contact.spacing
    )
    counts = contact.totals(touching, np.ones(len(touching)))[len(obstacles.given) :]
    for each, count in zip(contact.model.problem.all_contacts, counts, strict=False):
        law = f"{each.kind}, friction {each.friction:g}, {count:,.0f} nodes touch"
        yield f"contact    {each.name!r}: {law}, reported as contact_{each.name}"


def _numbers(point: np.ndarray, size: float) -> str:
    return "(" + ", ".join(f"{x if abs(x) > 1e-9 * size else 0:.4g}" for x in point) + ")"
