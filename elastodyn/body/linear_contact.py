"""Contact within the steps of BDF2."""

import math

from elastodyn.body.linear_step import LinearStep
from elastodyn.contact.active_set import ActiveSet
from elastodyn.contact.law import ContactLaw
from elastodyn.contact.step import ContactStep, Formula
from elastodyn.errors import StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.schemes.base import BDF
from elastodyn.system.state import State
from elastodyn.system.system import System

# The share of the largest nodal force by which one node may breach the conditions. The next step mends it.
_TOLERANCE = 0.02
_MOST_SOLVES, _MOST_GUESSES = 15, 10


def contact_step(
    system: System, state: State, t: float, dt: float, *, is_smooth: bool = False
) -> ContactStep | None:
    if system.contact is None:
        return None
    bdf = BDF.after(state, dt)
    return ContactStep(system.contact, state, t, Formula(dt, bdf.gamma, bdf.before), is_smooth=is_smooth)


def press(step: ContactStep, motion: LinearStep, rtol: float) -> Vector:
    """Correct a semi-implicit step's velocity and pressure for the obstacles, and return their forces.

    The nodes that touch are found with the pressure as it is, which is cheap. They then go into the W of
    the pressure solve, so that the new pressure pushes none of them in. Every solve is to the full
    tolerance: after a rough one, which nodes touch would depend on the number of ranks.
    """
    contact, tolerance = step.contact, min(_TOLERANCE, 100 * math.sqrt(rtol))
    applied = contact.spread(step.touches.pairs, step.touches.forces)

    def judged(u: Vector) -> ActiveSet:
        return ActiveSet(step, u, motion.inverse, contact.model.mass, motion.gamma**-2)

    def follow(active: ActiveSet, u: Vector) -> ContactLaw:
        """Put the active set's forces in place of those that the velocity has felt."""
        law = ContactLaw(active, u, is_exact=False)
        if active.has_any or active.has_changed:
            wanted = contact.spread(*law.at(u)[:2])
            motion.push(law.inverse, (1, wanted), (-1, applied), out=wanted)
        return law

    def record(law: ContactLaw) -> Vector:
        nonlocal applied
        step.touches = law.at(u := motion.displacement())
        applied = contact.spread(*step.touches[:2])
        return u

    def is_clear() -> bool:
        return not contact.model.comm.allreduce(len(step.candidates(motion.displacement())))

    if step.was_pressed:
        motion.push(motion.inverse, (1, applied))
    elif is_clear():
        motion.keep_volume(motion.inverse)
        if is_clear():
            return applied
    active = judged(u := motion.displacement())
    for _ in range(_MOST_SOLVES):
        law = follow(active, u)
        for _ in range(_MOST_GUESSES):
            if active.mismatch <= tolerance:
                break
            active = judged(u := record(law))
            law = follow(active, u)
        motion.keep_volume(law.inverse)
        active = judged(u := record(law))
        if active.mismatch <= tolerance:
            return applied
    if active.mismatch > 10 * _TOLERANCE:
        raise StepFailure("the nodes that touch the obstacles could not be settled")
    return applied
