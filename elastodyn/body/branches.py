"""Keeping a slow body on stable branches of equilibria, and passing from one to the next."""

import numpy as np
from mpi4py import MPI

from elastodyn.body.descent import DescentSolver
from elastodyn.contact.step import ContactStep
from elastodyn.errors import RunError, StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.buckling import is_stable, unstable_mode
from elastodyn.state import State, Step
from elastodyn.system.system import System

# A step may have jumped if this share of its work is missing from the strain energy.
_MISSING = 0.05


def instability(where: str, fate: str) -> RunError:
    return RunError(
        f"the static equilibrium is unstable at {where}: a real body would {fate}. To stay on the unstable "
        "branch, set time.allow_unstable = true"
    )


def buckled(
    solver: DescentSolver, step: Step, saddle: State, contact: ContactStep | None, where: str
) -> State:
    """Descend from an unstable equilibrium, after ever larger pushes along its unstable mode."""
    system, model = solver.system, solver.system.model
    if model.stabilisation is None:
        raise instability(
            where, 'buckle here, or the elements of this scheme would fold. Set time.scheme = "auto"'
        )
    mode = unstable_mode(solver.linear, towards=step.now.u - saddle.u)
    mode /= system.comm.allreduce(abs(mode).max(initial=0), op=MPI.MAX)
    push, iterations, least = 0.03 * model.cell_size, saddle.iterations, 0.2 * system.least_j(saddle.u)
    while push < model.domain.size:
        if not system.least_j(u := saddle.u + push * mode) > least:
            if iterations > saddle.iterations:
                break
            push /= 2
            continue
        if contact and saddle.contact:
            contact.guess = saddle.contact
        new = solver.descend(step, u, saddle.p, contact)
        iterations += new.iterations
        # Friction has no energy to be least, so a state of rest counts as stable.
        if system.is_rough or is_stable(solver.linear):
            has_left = system.comm.allreduce(abs(new.u - saddle.u).max(initial=0), op=MPI.MAX) > 1e-3 * push
            # Just past a bifurcation, Newton's method may fall back to the branch that was left.
            is_new = has_left and step.now.event != "buckles"
            return new.replace(iterations=iterations, event="buckles" if is_new else "")
        push *= 3
    raise StepFailure("the equilibrium is unstable, and no stable one was found beyond", "Run it in time.")


def snapped(solver: DescentSolver, old: State, new: State) -> State:
    """The new state, with the energy that a jump set free: the mean stress's work, less the energy's gain.

    There was none unless that is large, and the energy is concave somewhere between the two states.
    """
    system, operators, move = solver.system, solver.system.operators, new.u - old.u

    def between(share: float) -> tuple[Vector, Vector]:
        p = old.p + share * (new.p - old.p)
        # A cavity's pressure is a load.
        p[system.model.interfaces.cavities] = 0
        return old.u + share * move, p

    def slope(share: float) -> float:
        return system.vectors.dot(move, operators.force(*between(share)))

    def swelling(share: float) -> float:
        """About the energy that it would take to restore the volume there."""
        u, p = between(share)
        strain = system.scalars.combine((1, operators.volume_strain(u)), (-1, system.model.comply(p)))
        strain[system.model.interfaces.cavities] = 0
        return system.scalars.dot(strain, strain, solver.jacobian.weights[1] ** 2)

    first, last = slope(0), slope(1)
    ends = (operators.commit(state.u, state.p) for state in (old, new))
    before, after = (
        system.comm.allreduce(x.measures.strain + x.measures.active + x.dissipation) for x in ends
    )
    released = (first + last) / 2 - (after - before)
    if not released > max(_MISSING * (abs(first) + abs(last)) / 2, 1e-3 * max(abs(before), abs(after))):
        return new
    shares = np.linspace(0, 1, 9)
    works = [slope(x) / 8 for x in shares[1:] - 1 / 16] + np.diff([swelling(x) for x in shares])
    if (np.diff(works) >= 0).all():
        return new
    return new.replace(exchange=new.exchange._replace(released=released), event=new.event or "snaps")


def slipped(system: System, old: State, new: State) -> State:
    """After an abrupt step. The body has slipped if friction took far more than prescribed motions gave."""
    held, move, strain = system.constraints.entries, system.vectors.zeros(), system.measure(old).strain
    move[held] = new.reaction * (new.u - old.u)[held]
    given, strain = (system.comm.allreduce(x) for x in (move[: system.vectors.owned].sum(), strain))
    has_slipped = new.exchange.friction - 2 * (abs(given) + abs(new.exchange.work)) > _MISSING * strain > 0
    return new.replace(event="slips") if has_slipped else new
