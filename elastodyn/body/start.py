"""The state that a run in time starts from."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from elastodyn.body.body import Body
from elastodyn.body.linear_step import LinearStep
from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.errors import InputError
from elastodyn.fem.extrapolation import starting_rates
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Sample
from elastodyn.state import State, Step
from elastodyn.system.system import System
from elastodyn.terms.base import Kinematics

# The start is solved for once, so it may as well be solved well.
_RTOL = 1e-10
_MOST_CORRECTIONS = 30
_RAMP = (
    "Let a prescribed displacement grow from zero with time, "
    "or start from equilibrium (initial.static = true)"
)


def set_in_motion(body: Body, rest: State, prepare: Callable[[State], None]) -> tuple[State, float]:
    """Give a state its velocity, pressure and acceleration. Also returns the energy that projecting removed.

    `prepare` may choose the first step's added inertia, and smooth the velocity to suit.
    """
    system, u = body.system, rest.u
    model, problem, constraints, held = (
        system.model,
        system.model.problem,
        system.constraints,
        system.constraints.entries,
    )
    u[held] = constraints.retract(u[held], constraints.targets(0))[0]
    require_sound(system, u)
    instant, projects = 0.01 / body.frequency, problem.project and not model.is_compressible
    if projects and not problem.start_static and (system.vectors.dot(u, u) or system.cavities):
        u = _isochoric(body, u, system.scalars.zeros(), instant)
    pose, (speeds, accelerations) = constraints.pose(u), starting_rates(constraints.targets, instant)
    v, driven = (
        model.interpolate("the initial velocity", problem.initial_velocity),
        constraints.driven(speeds, pose),
    )
    v[held] -= driven
    v = system.allowed(v, pose)
    v[held] += driven
    state = _among_obstacles(system, rest.replace(u=u, v=v), instant)

    # Projected in the norm of M alone, the velocity would keep gradients that invert mass-scaled cells.
    prepare(state)
    model.time.move_to(0)
    inverse, removed = system.step_matrix(0, 0, body.added_inertia)[1].posed(pose), 0.0
    pumping = _pumping(system, u, instant)
    if projects and (system.vectors.dot(v, v) or system.cavities):
        before = system.vectors.dot(v, v, model.mass)
        v = _projected(body, u, v, inverse, instant, pumping[0])
        removed = (before - system.vectors.dot(v, v, model.mass)) / 2

    driven, contact_force = constraints.driven(accelerations, pose, v), None
    if system.contact and state.contact:
        contact_force = system.contact.force(state.contact)

    def accelerate(p: Vector) -> tuple[LinearStep, Vector | None]:
        """With γ = 1 and no v̂, a linear step's velocity is the acceleration."""
        residual, _, load = system.residual(Kinematics(0.0, u, [(1, u)], [(1, v)]), p)
        model.require_finite("a traction, pressure or body force", u[:0] if load is None else load)
        system.vectors.combine((1, residual), (-1, contact_force), out=residual)
        step = Step((state,), 0.0, 0.0, gamma=1.0)
        return LinearStep(system, step, residual, driven, pose, dashpots=0.0, added=body.added_inertia), load

    with system.operators.moving(v):
        if model.is_compressible:
            p = body.compliance.solve(system.operators.volume_strain(u))
        else:
            p = _holding_pressure(body, u, v, accelerate(system.scalars.zeros())[0], instant, pumping[1])
        motion, load = accelerate(p)
    return state.replace(v=v, p=p, load=load, reaction=motion.reaction(), stored={"a": motion.v}), removed


def reconciled(body: Body, state: State) -> State:
    """A state that met a weaker constraint, moved onto this one so that the next step feels no shock."""
    body.system.model.time.move_to(state.t)
    instant = state.dt or 0.01 / body.frequency
    u = _isochoric(body, state.u, state.p, instant)
    v = _projected(body, u, state.v, body.system.inverse_mass, instant, body.system.scalars.zeros())
    du, dv = u - state.u, v - state.v
    earlier = tuple(old.replace(u=old.u + du - state.dt * dv, v=old.v + dv) for old in state.earlier)
    return state.replace(u=u, v=v, earlier=earlier)


def require_sound(system: System, u: Vector) -> None:
    if not (least := system.least_j(u)) > 0:
        raise InputError(f"the displacement at t = 0 turns cells inside out (J = {least:.3g}). {_RAMP}")
    force = system.operators.force(u, system.scalars.zeros())
    system.model.require_finite("the material's stress (is a fibre zero somewhere?)", force)


def _pumping(system: System, u: Vector, instant: float) -> tuple[Vector, Vector]:
    """The first two rates of the volume strain at a fixed displacement, which only cavities have."""

    def strain(t: float) -> Vector:
        system.model.time.move_to(t)
        return system.operators.volume_strain(u)

    return (
        starting_rates(strain, instant)
        if system.cavities
        else (system.scalars.zeros(), system.scalars.zeros())
    )


def _among_obstacles(system: System, state: State, instant: float) -> State:
    """Give the obstacles their motion. To push the body out of one at once would create energy."""
    if (contact := system.contact) is None:
        return state
    obstacles = contact.obstacles
    velocities = starting_rates(obstacles.driven, instant)[0]
    for k, obstacle in enumerate(obstacles.given):
        velocities[k] += obstacles.is_free[k] * np.array(obstacle.velocity or 0.0)
    spins, placed = starting_rates(obstacles.angles, instant)[0], contact.state_of(state)
    placed = placed._replace(
        offsets=obstacles.driven(0), velocities=velocities, angles=obstacles.angles(0), spins=spins
    )
    found = contact.seen(placed, state.u)
    gaps = contact.nearest(state.u, found)[:, contact.can_move].min(axis=1, initial=np.inf)
    system.comm.Allreduce(MPI.IN_PLACE, gaps, op=MPI.MIN)
    for obstacle, gap in zip(obstacles.given, gaps, strict=False):
        if gap < -1e-4 * system.model.domain.size:
            side = (
                "A plane's normal points towards the body"
                if obstacle.normal
                else "Check its size and `inside`"
            )
            raise InputError(
                f"the body starts {-gap:.3g} deep in obstacle {obstacle.name!r}. {side}. Move the obstacle "
                "clear, or start from equilibrium (initial.static = true), which takes up an overlap"
            )
    return state.replace(contact=found)


def _isochoric(body: Body, u: Vector, p: Vector, instant: float) -> Vector:
    """A nearby displacement that keeps the volume of the incompressible parts.

    Left to the first step, even the error of interpolation would cost a pressure of order 1/Δt².
    """
    system, schur, scalars = body.system, body.schur, body.system.scalars
    scale, constraints = instant**2, system.constraints
    negligible = (_RTOL * system.model.domain.size) ** 2 * system.vectors.total
    for _ in range(_MOST_CORRECTIONS):
        _, strain = system.operators.linearise([Sample(u)], p)
        schur.trial[:] = 0
        defect = scalars.combine((1 / scale, strain), (-1 / scale, system.model.comply(p)))
        inverse = system.inverse_mass.posed(constraints.pose(u))
        correction = schur.solve(defect, at=u, inverse=inverse, scale=scale, rtol=1e-6)
        change = inverse.apply((-scale, correction.force))
        u, p = u + change, p + correction.p
        if constraints.has_free_bodies:
            u[constraints.entries] = constraints.retract(u[constraints.entries], constraints.targets(0))[0]
        if not system.least_j(u) > 0:
            break
        if system.vectors.dot(change, change) <= negligible:
            return u
    raise InputError(
        f"the displacement at t = 0 is too far from keeping the volume of an incompressible material. {_RAMP}"
    )


def _projected(
    body: Body, u: Vector, v: Vector, inverse: InverseMass, instant: float, rate: Vector
) -> Vector:
    """The nearest velocity that keeps the volume of the incompressible parts."""
    system, schur = body.system, body.schur
    system.operators.linearise([Sample(u)], system.scalars.zeros())
    schur.trial[:] = v[: system.vectors.owned]
    # Over so short a time, a compressible part gives way without resisting.
    impulse = schur.solve(rate, at=u, inverse=inverse, scale=instant**2, rtol=_RTOL)
    return v - inverse.apply((1, impulse.force))


def _holding_pressure(
    body: Body, u: Vector, v: Vector, unpressed: LinearStep, instant: float, pumped: Vector
) -> Vector:
    """The pressure that keeps the volume's second derivative at zero where the body is incompressible."""
    system, schur = body.system, body.schur
    before, now, after = (system.operators.volume_strain(u + k * instant * v) for k in (-1, 0, 1))
    defect = before - 2 * now + after + instant**2 * pumped
    if (gives_way := system.model.comply(system.scalars.zeros() + 1)) is not None:
        defect += now * (gives_way > 0)
    schur.trial[:] = unpressed.v[: system.vectors.owned]
    return schur.solve(defect / instant**2, at=u, inverse=unpressed.inverse, scale=instant**2, rtol=_RTOL).p
