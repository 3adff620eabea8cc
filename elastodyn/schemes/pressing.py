"""Contact within the steps of BDF2."""

import math
from collections.abc import Callable

from elastodyn.discrete.active_set import ActiveSet
from elastodyn.discrete.contact_law import ContactLaw
from elastodyn.discrete.contact_step import ContactStep, Formula
from elastodyn.discrete.mobility import Mobility
from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Term, Vector
from elastodyn.errors import StepFailure
from elastodyn.schemes.base import BDF
from elastodyn.schemes.state import State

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


def press(
    step: ContactStep,
    u_hat: list[Term],
    gamma: float,
    v: Vector,
    mobility: Mobility,
    keep_volume: Callable[[Mobility], None],
    rtol: float,
) -> Vector:
    """Correct a semi-implicit step's velocity `v` for the obstacles, and return their forces.

    The nodes that touch are found with the pressure as it is, which is cheap. They then go into the W of
    `keep_volume`, so that the new pressure pushes none of them in. Seldom does it change which they are.
    """
    contact, vectors = step.contact, mobility.vectors
    tolerance = min(_TOLERANCE, 100 * math.sqrt(rtol))
    applied = contact.spread(step.touches.pairs, step.touches.forces)

    def displacement() -> Vector:
        return vectors.combine(*u_hat, (gamma, v))

    def judged(u: Vector) -> ActiveSet:
        return ActiveSet(step, u, mobility, contact.model.mass, gamma**-2)

    def follow(active: ActiveSet, u: Vector) -> ContactLaw:
        """Put the active set's forces in place of those that `v` has felt."""
        law = ContactLaw(active, u, is_exact=False)
        if active.has_any or active.has_changed:
            wanted = contact.spread(*law.at(u)[:2])
            change = law.mobility.apply((gamma, wanted), (-gamma, applied), out=wanted)
            vectors.combine((1, v), (1, change), out=v)
        return law

    def record(law: ContactLaw) -> Vector:
        nonlocal applied
        step.touches = law.at(u := displacement())
        applied = contact.spread(*step.touches[:2])
        return u

    def is_clear() -> bool:
        return not contact.model.comm.allreduce(len(step.candidates(displacement())))

    if step.was_pressed:
        vectors.combine((1, v), (1, mobility.apply((gamma, applied))), out=v)
    elif is_clear():
        keep_volume(mobility)
        if is_clear():
            return applied
    active = judged(u := displacement())
    for _ in range(_MOST_SOLVES):
        law = follow(active, u)
        for _ in range(_MOST_GUESSES):
            if active.mismatch <= tolerance:
                break
            active = judged(u := record(law))
            law = follow(active, u)
        keep_volume(law.mobility)
        active = judged(u := record(law))
        if active.mismatch <= tolerance:
            return applied
    if active.mismatch > 10 * _TOLERANCE:
        raise StepFailure("the nodes that touch the obstacles could not be settled")
    return applied
