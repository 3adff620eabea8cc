"""The active-set iteration of a semi-implicit step."""

import math

from elastodyn.body.linear_step import LinearStep, VolumeConstraint
from elastodyn.contact.active_set import ActiveSet
from elastodyn.contact.law import ContactLaw, linearised
from elastodyn.contact.step import ContactStep
from elastodyn.errors import StepFailure
from elastodyn.fem.vectors import Vector

# The share of the largest nodal force by which one node may breach the conditions. The next step mends it.
_TOLERANCE = 0.02
_MOST_SOLVES, _MOST_GUESSES = 15, 10


def resolve_contact(
    contact: ContactStep, motion: LinearStep, volume: VolumeConstraint, scale: float, rtol: float
) -> Vector:
    """Correct the velocity and the pressure for the obstacles, and return their force.

    The nodes that touch are found with the pressure as it is, which is cheap. They then go into the W of
    the pressure solve, so that the new pressure pushes none of them in. Every solve is to the full
    tolerance: after a rough one, which nodes touch would depend on the number of ranks. `scale` is 1/(γβ).
    """
    model, tolerance = contact.contact.model, min(_TOLERANCE, 100 * math.sqrt(rtol))
    applied = contact.force()

    def judged(law: ContactLaw | None) -> tuple[ActiveSet, Vector]:
        """The active set at the present velocity, which has felt the forces of this law."""
        nonlocal applied
        u = motion.displacement()
        if law is not None:
            contact.guess = law.at(u)
            applied = contact.force()
        return ActiveSet(contact, u, motion.inverse, model.mass, scale), u

    def follow(active: ActiveSet, u: Vector) -> ContactLaw:
        """Put the active set's forces in place of those that the velocity has felt."""
        law = linearised(active, u, is_exact=False)
        if active.has_any or active.has_changed:
            wanted = law.rows.scatter(law.at(u).forces)
            motion.push(law.inverse, (1, wanted), (-1, applied), out=wanted)
        return law

    def is_clear() -> bool:
        return not model.comm.allreduce(len(contact.candidates(motion.displacement())))

    if contact.was_pressed:
        motion.push(motion.inverse, (1, applied))
    elif is_clear():
        volume.impose(motion, motion.inverse)
        if is_clear():
            return applied
    active, u = judged(None)
    for _ in range(_MOST_SOLVES):
        law = follow(active, u)
        for _ in range(_MOST_GUESSES):
            if active.mismatch <= tolerance:
                break
            active, u = judged(law)
            law = follow(active, u)
        volume.impose(motion, law.inverse)
        active, u = judged(law)
        if active.mismatch <= tolerance:
            return applied
    if active.mismatch > 10 * _TOLERANCE:
        raise StepFailure("the nodes that touch could not be settled")
    return applied
