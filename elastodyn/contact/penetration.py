"""Whether a step has left the nodes outside what they may touch."""

from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from elastodyn.errors import StepFailure
from elastodyn.fem.blocks import dots
from elastodyn.fem.vectors import Vector

if TYPE_CHECKING:
    from elastodyn.contact.step import ContactStep

# A node that its force leaves this share of the nodes' spacing short has no room to give way.
_FORCED = 2e-3


def require_outside(step: "ContactStep", u: Vector) -> tuple[str, ...]:
    """Returns the labels of the counterparts that constrained nodes are deep inside."""
    contact, pairs, size = step.contact, step.guess.pairs, step.contact.model.domain.size
    depths = np.minimum(step.least_gaps, 0) - contact.gaps(u, step.guess).ravel()
    sunk = pairs[depths[pairs] > _FORCED * contact.spacing]
    if contact.model.comm.allreduce(len(sunk)):
        sunk = sunk[step.kinematics(sunk, u)[1] < -_FORCED * contact.spacing]
    depths[pairs] = 0
    found = np.zeros((3, len(contact.labels)))
    found[0, contact.split(sunk)[0]] = 1
    found[1] = [_has_passed(step, k, u) for k in range(len(contact.labels))]
    found[2, contact.split(np.flatnonzero(depths > max(0.3 * contact.spacing, 1e-3 * size)))[0]] = 1
    contact.model.comm.Allreduce(MPI.IN_PLACE, found)
    squeezing, passed, entered = ([contact.labels[k] for k in np.flatnonzero(x)] for x in found)
    if squeezing:
        raise StepFailure(
            f"{squeezing[0]} was forced into the body",
            "Leave an incompressible body or a rigid region room to give way.",
        )
    if passed:
        raise StepFailure(f"{passed[0]} passed through the surface within one step")
    return tuple(entered)


def _has_passed(step: "ContactStep", k: int, u: Vector) -> bool:
    """Whether a node's straight path has cut deeply through a counterpart.

    A descent has searched on its way.
    """
    contact, (before, then) = step.contact, step.rest or (step.step.now.u, step.old)
    obstacles, surface, own = contact.obstacles, contact.surface, k - len(contact.obstacles.given)
    if contact.shapes.signs[k] > 0:
        radius = contact.shapes.radii[k]
        start, end = (
            contact.shapes.turned(at.angles).arms(k, contact.points + contact.of(x) - at.offsets[k])
            for x, at in ((before, then), (u, step.guess))
        )
        share = -dots(start, path := end - start) / (dots(path, path) + 1e-300)
        nearest = start + share[:, None] * path
        cuts = (share > 0) & (share < 1) & (dots(nearest, nearest) < (0.9 * radius) ** 2)
        return bool((cuts & contact.can_move & (dots(start, start) > (0.95 * radius) ** 2)).any())
    if step.has_descended:
        return False
    if k in contact.searcher.faceted:
        start, end = (
            obstacles.in_frame(k, surface.positions(x), at) for x, at in ((before, then), (u, step.guess))
        )
        return contact.searcher.faceted[k].is_crossed(start, end)
    if contact.between and 0 <= own < contact.awake:
        return contact.between.has_tunnelled(surface.positions(before), surface.positions(u), own)
    return False
