"""Rollers, rigid regions and obstacles that do not act as they seem to, and what `check` says of them."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from elastodyn.checks.facets import label
from elastodyn.discrete.contact import Contact
from elastodyn.discrete.system import System


def support_faults(system: System, analysis: str) -> Iterator[str]:
    """`analysis` is the scheme's name, or "modes"."""
    for roller in system.holds.rollers.idle() if system.holds.rollers else ():
        yield (
            f"the normal_displacement on {label(roller.on)} holds nothing: a displacement or a later "
            "normal_displacement is prescribed there. Remove one of the two"
        )
    if (contact := system.contact) is None:
        return
    if analysis == "modes" and not system.model.problem.start_static:
        yield "obstacles have no effect on the modes of an unloaded body. Set initial.static, or remove them"
    for obstacle, sign in zip(contact.obstacles.given, contact.shapes.signs, strict=True):
        if sign > 0 and (obstacle.radius or 0) < (spacing := contact.finest_spacing):
            yield (
                f"obstacle {obstacle.name!r} can pass between the surface's nodes, which are {spacing:.3g} "
                "or more apart. Refine the mesh where it touches"
            )
        if analysis == "static" and any(obstacle.velocity or ()):
            yield f"the velocity of obstacle {obstacle.name!r} has no effect in statics. Remove it"


def support_lines(system: System) -> list[str]:
    return [*_rigid_lines(system), *(_obstacle_lines(system.contact) if system.contact else ())]


def _rigid_lines(system: System) -> Iterator[str]:
    if (rigid := system.holds.rigid) is None:
        return
    weighs = all(part.material.density for part in system.model.rigid_parts)
    # Nodes on the seam carry a little of their neighbours' mass, which the body moves too.
    for body in np.lexsort(rigid.centres.round(9).T)[:10]:
        is_free = rigid.rest.is_free[body]
        freedom = "free" if is_free.all() else f"free in {is_free.sum()} of its {len(is_free)} motions"
        mass = f"mass {rigid.masses[body]:.5g} with its seam, " if weighs else ""
        centre = _numbers(rigid.centres[body], system.model.domain.size)
        yield f"rigid      around {centre}: {mass}{freedom if is_free.any() else 'held or driven'}"
    if rigid.count > 10:
        yield f"rigid      and {rigid.count - 10:,} more bodies"


def _obstacle_lines(contact: Contact) -> Iterator[str]:
    model, obstacles = contact.model, contact.obstacles
    gaps = contact.gaps(model.vectors.zeros(), obstacles.driven(0.0)).min(axis=1, initial=np.inf)
    model.comm.Allreduce(MPI.IN_PLACE, gaps, op=MPI.MIN)
    for obstacle, key, gap in zip(obstacles.given, contact.keys, gaps, strict=True):
        motion = "fixed" if obstacle.displacement is None else "driven"
        facts = [
            f"free, with mass {obstacle.mass:g}" if obstacle.mass else motion,
            f"friction {obstacle.friction:g}",
            "touching"
            if abs(gap) < contact.touching
            else f"{'gap' if gap > 0 else 'overlap'} {abs(gap):.4g}",
            f"reported as {key}",
        ]
        yield f"obstacle   {obstacle.shape} {obstacle.name!r}: {', '.join(facts)}"


def _numbers(point: np.ndarray, size: float) -> str:
    return "(" + ", ".join(f"{x if abs(x) > 1e-9 * size else 0:.4g}" for x in point) + ")"
