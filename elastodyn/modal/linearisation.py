"""The stiffness that a small vibration about a state meets."""

from mpi4py import MPI

from elastodyn.fem.vectors import Vector
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.state import State
from elastodyn.system.rigid_modes import RigidBodyModes
from elastodyn.system.system import System
from elastodyn.terms.base import Kinematics

# A switch counts if it changes a motion's stiffness by more than this share.
_SWITCH = 0.01


def linearised(system: System, state: State, *, may_drift: bool = True) -> tuple[Jacobian, Vector]:
    """The Jacobian and the residual, under the loads of the model's time and load factor.

    If the body `may_drift`, the Jacobian leaves out the rigid motions that nothing resists.
    """
    u, bonds, curvature, links = state.u, None, None, None
    residual = system.residual(Kinematics(float(system.model.time.value), u, [(1, u)]), state.p).force
    system.model.require_finite("the material's stress (is a fibre zero somewhere?)", residual)
    if system.contact:
        rows, *matrices = system.contact.linearised(state)
        bonds, curvature = map(rows.blocks, matrices)
        links = rows.links(matrices[0])
        residual -= system.contact.force(system.contact.state_of(state))
    motions = (
        RigidBodyModes(system, system.model.mass, u, [] if bonds is None else [bonds], links)
        if may_drift
        else None
    )
    jacobian = Jacobian(system, motions)
    jacobian.set_step(0.0, 0.0, bonds, curvature, links)
    if system.contact:
        jacobian.geometric = system.contact.geometric(system.contact.state_of(state))
    jacobian.move_to(u, state.p)
    jacobian.support(system.constraints.pose(u), None)
    jacobian.turn_with(residual)
    is_loaded = state.load is not None or system.loads.may_be_stiff or system.vectors.dot(state.u, state.u)
    if motions and motions.motions and is_loaded:
        # A dead load resists turning, as gravity does a pendulum's. That motion is then a true mode.
        motions.keep([not _is_resisted(jacobian, shape) for shape in motions.vectors()])
        jacobian.motions = motions if motions.motions else None
    return jacobian, residual


def switch_side(jacobian: Jacobian, shapes: list[Vector]) -> str | None:
    """ "taut" or "slack", as the tangent has it, if the stiffness jumps in this very state.

    A smooth stiffness is the mean of those on either side. A rough motion is tried beside the modes,
    since on the other side a mode that was not found may be the lowest.
    """
    system, domain = jacobian.system, jacobian.system.model.domain
    rough = system.vectors.noise(domain.bounds[0], domain.size)
    for motion, reach in (*((shape, 1e-7) for shape in shapes), (rough, 1e-9)):
        nudge = reach * domain.size / system.comm.allreduce(abs(motion).max(initial=0), op=MPI.MAX) * motion
        before, here, after = (
            system.vectors.dot(motion, system.operators.tangent(jacobian.u + k * nudge, jacobian.p, motion))
            for k in (-1, 0, 1)
        )
        # A body on soft springs moves almost rigidly, and its material's stiffness is then round-off.
        noise = 1e-12 * system.vectors.dot(motion, motion, jacobian.stiffness)
        if abs(jump := here - (before + after) / 2) > _SWITCH * abs(here) + noise:
            return "taut" if jump > 0 else "slack"
    return None


def _is_resisted(jacobian: Jacobian, motion: Vector) -> bool:
    vectors = jacobian.system.vectors
    force = jacobian.roots * jacobian.inverse.apply(
        (1, jacobian.product(motion, jacobian.system.scalars.zeros())[0])
    )
    return vectors.dot(force, force) > 1e-20 * vectors.dot(motion, motion, jacobian.stiffness)
