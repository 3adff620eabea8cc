"""The stiffness that a small vibration about a state meets."""

import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError
from elastodyn.fem.blocks import Blocks, dots, outers
from elastodyn.fem.vectors import Vector
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.system.rigid_modes import RigidBodyModes
from elastodyn.system.state import State
from elastodyn.system.system import System

# A switch counts if it changes a motion's stiffness by more than this share.
_SWITCH = 0.01


def linearised(system: System, state: State) -> Jacobian:
    bonds, curvature, pushes = _contacts(system, state)
    motions = RigidBodyModes(system, system.model.mass, state.u, [] if bonds is None else [bonds])
    jacobian = Jacobian(system, motions)
    jacobian.set_step(0.0, 0.0, bonds, curvature)
    force, _ = jacobian.linearise(state.u, state.p)
    system.model.require_finite("the material's stress (is a fibre zero somewhere?)", force)
    jacobian.support(system.constraints.pose(state.u), None)
    springs = system.foundation.resistance(state.u, None)
    jacobian.turn_with(system.vectors.combine((1, force), (1, springs), (-1, state.load), (-1, pushes)))
    if motions.motions and (state.load is not None or system.vectors.dot(state.u, state.u)):
        # A dead load resists turning, as gravity does a pendulum's. That motion is then a true mode.
        motions.keep([not _is_resisted(jacobian, shape) for shape in motions.vectors()])
        jacobian.motions = motions if motions.motions else None
    return jacobian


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
        if abs(jump := here - (before + after) / 2) > _SWITCH * abs(here):
            return "taut" if jump > 0 else "slack"
    return None


def _contacts(system: System, state: State) -> tuple[Blocks | None, Blocks | None, Vector | None]:
    """The directions in which obstacles hold a vibration, the stiffness of their curvature, and their forces.

    Friction sticks. A force λn that slides along a curved obstacle turns with n, which is a stiffness −λ∇n.
    """
    if (contact := system.contact) is None:
        return None, None, None
    pairs, forces, _, offsets = contact.touches(state)
    (which, places), normals = contact.split(pairs), contact.near(pairs, state.u, offsets)[1]
    if (contact.totals(pairs, dots(forces, normals)) * contact.obstacles.is_free.any(axis=1)).any():
        raise InputError(
            "modes does not support a free obstacle that touches the body. Mesh it as a rigid region"
        )
    is_rough = contact.obstacles.frictions[which, None, None] > 0
    directions = np.where(is_rough, np.eye(system.model.dim), outers(normals, normals))
    turning = -dots(forces, normals)[:, None, None] * contact.shapes.curvatures(which, normals) * ~is_rough
    nodes = contact.nodes[places]
    return Blocks.merged(nodes, directions), Blocks.merged(nodes, turning), contact.spread(pairs, forces)


def _is_resisted(jacobian: Jacobian, motion: Vector) -> bool:
    vectors = jacobian.system.vectors
    force = jacobian.roots * jacobian.inverse.apply(
        (1, jacobian.product(motion, jacobian.system.scalars.zeros())[0])
    )
    return vectors.dot(force, force) > 1e-20 * vectors.dot(motion, motion, jacobian.stiffness)
