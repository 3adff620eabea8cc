"""The state that a run starts from."""

import dataclasses
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from elastodyn.analyses.statics import Static, equilibrium, preload
from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.errors import InputError
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Sample
from elastodyn.schemes.base import Scheme
from elastodyn.stepping.controller import StepControl
from elastodyn.system.state import State
from elastodyn.system.system import System

# The start is solved for once, so it may as well be solved well.
_RTOL = 1e-10
_MOST_CORRECTIONS = 30


def initial_state(scheme: Scheme, control: StepControl | None = None) -> tuple[State, float]:
    """The state at t = 0, and the kinetic energy that projecting its velocity removed."""
    system = scheme.system
    model, problem, constraints, held = (
        system.model,
        system.model.problem,
        system.constraints,
        system.constraints.entries,
    )
    model.time.move_to(0)
    u = model.interpolate("the initial displacement", problem.initial_displacement)
    if isinstance(scheme, Static):
        _require_sound(scheme, u)
        return (scheme.unloaded(u) if scheme.ramp else equilibrium(scheme, u)), 0.0

    p, memory = system.scalars.zeros(), {}
    if problem.start_static:
        static = preload(system, scheme.solver, u, allow_unstable=scheme.options.allow_unstable)
        u, p, memory = static.u, static.p, dict(static.memory)
    u[held] = constraints.settled(u[held], constraints.targets(0))[0]
    _require_sound(scheme, u)
    instant = 0.01 / scheme.frequency
    projects = problem.project and not model.is_compressible
    if projects and not problem.start_static and system.vectors.dot(u, u):
        u = _isochoric(scheme, u, system.scalars.zeros(), instant)
    ledger = _obstacles_at_start(system, u, instant)
    pose, (speeds, accelerations) = constraints.pose(u), constraints.rates(instant)
    v = model.interpolate("the initial velocity", problem.initial_velocity)
    driven = constraints.driven(speeds, pose)
    v[held] -= driven
    v = system.allowed(v, pose)
    v[held] += driven

    # Projected in the norm of M alone, the velocity would keep gradients that invert treated cells.
    start = State(0.0, 0.0, u, v, p, None, np.zeros(len(system.prescribed.entries)), 0, memory, ledger=ledger)
    added = control and control.prepare(start)
    model.time.move_to(0)
    inverse = (system.step_inverse(0, 0, added) if added else system.inverse_mass).posed(pose)

    removed = 0.0
    if projects and system.vectors.dot(v, v):
        before = system.vectors.dot(v, v, model.mass)
        v = _projected(scheme, u, v, inverse, instant)
        removed = (before - system.vectors.dot(v, v, model.mass)) / 2

    load = system.loads.at(0, u)
    model.require_finite("a traction, pressure or body force", u[:0] if load is None else load)
    pushes = system.vectors.combine(
        *((1, memory.get(key)) for key in (system.contact.keys if system.contact else ()))
    )
    driven = constraints.driven(accelerations, pose, v)
    outer = system.vectors.combine(
        (1, load), (1, pushes), (-1, system.foundation.resistance(u, v)), (1, inverse.drag(held, driven))
    )
    outer[held] -= model.mass[held] * driven

    def accelerate(p: Vector) -> tuple[Vector, Vector]:
        force, _ = system.operators.linearise([Sample(u)], p)
        a = inverse.apply((1, outer), (-1, force))
        a[held] += driven
        return force, a

    with system.operators.moving(v):
        if model.is_compressible:
            p = scheme.compliance.solve(system.operators.volume_strain(u))
        else:
            p = _holding_pressure(scheme, u, v, accelerate, inverse, instant)
        force, a = accelerate(p)
    internal = force[held] - pushes[held] + inverse.held_impulse(held, (1, a))
    reaction, rolling = constraints.reactions(system.reaction(u, v, a[held], internal, load), pose)
    return State(
        0.0, 0.0, u, v, p, load, reaction, memory={**memory, **rolling, "a": a}, ledger=ledger
    ), removed


def _obstacles_at_start(system: System, u: Vector, instant: float) -> dict[str, float]:
    """Their entries in the ledger. To push the body out of one at once would create energy."""
    if (contact := system.contact) is None:
        return {}
    travel = contact.obstacles.start(instant)
    gaps = contact.gaps(u, travel.offsets)[:, contact.lightness > 0].min(axis=1, initial=np.inf)
    system.comm.Allreduce(MPI.IN_PLACE, gaps, op=MPI.MIN)
    for obstacle, gap in zip(contact.obstacles.given, gaps, strict=True):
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
    return contact.obstacles.written(travel)


def reconciled(scheme: Scheme, state: State) -> State:
    """A state that met a weaker constraint, moved onto this one so that the next step feels no shock."""
    if isinstance(scheme, Static):
        return state
    scheme.set_clock(state.t)
    instant = state.dt or 0.01 / scheme.frequency
    u = _isochoric(scheme, state.u, state.p, instant)
    v = _projected(scheme, u, state.v, scheme.system.inverse_mass, instant)
    shifts = {"u_old": u - state.u - state.dt * (v - state.v), "v_old": v - state.v}
    memory = {name: x + shifts.get(name, 0) for name, x in state.memory.items()}
    return dataclasses.replace(state, u=u, v=v, memory=memory)


def _require_sound(scheme: Scheme, u: Vector) -> None:
    system = scheme.system
    if not (least := system.least_j(u)) > 0:
        raise InputError(
            f"the displacement at t = 0 turns cells inside out (J = {least:.3g}). Let a prescribed "
            "displacement grow from zero with time, or start from equilibrium (initial.static = true)"
        )
    force = system.operators.force(u, system.scalars.zeros())
    system.model.require_finite("the material's stress (is a fibre zero somewhere?)", force)


def _isochoric(scheme: Scheme, u: Vector, p: Vector, instant: float) -> Vector:
    """A nearby displacement that keeps the volume of the incompressible parts.

    Left to the first step, even the error of interpolation would cost a pressure of order 1/Δt².
    """
    system, schur, scalars = scheme.system, scheme.schur, scheme.scalars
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
            u[constraints.entries] = constraints.settled(u[constraints.entries], constraints.targets(0))[0]
        if not system.least_j(u) > 0:
            break
        if system.vectors.dot(change, change) <= negligible:
            return u
    raise InputError(
        "the displacement at t = 0 is too far from keeping the volume of an incompressible material. Let a "
        "prescribed displacement grow from zero with time, or start from equilibrium (initial.static = true)"
    )


def _projected(scheme: Scheme, u: Vector, v: Vector, inverse: InverseMass, instant: float) -> Vector:
    """The nearest velocity that keeps the volume of the incompressible parts."""
    system, schur = scheme.system, scheme.schur
    system.operators.linearise([Sample(u)], system.scalars.zeros())
    schur.trial[:] = v[: system.vectors.owned]
    # Over so short a time, a compressible part gives way without resisting.
    impulse = schur.solve(system.scalars.zeros(), at=u, inverse=inverse, scale=instant**2, rtol=_RTOL)
    return v - inverse.apply((1, impulse.force))


def _holding_pressure(
    scheme: Scheme,
    u: Vector,
    v: Vector,
    accelerate: Callable[[Vector], tuple[Vector, Vector]],
    inverse: InverseMass,
    instant: float,
) -> Vector:
    """The pressure that keeps the volume's second derivative at zero where the body is incompressible."""
    system, schur, scalars = scheme.system, scheme.schur, scheme.scalars
    before, now, after = (system.operators.volume_strain(u + k * instant * v) for k in (-1, 0, 1))
    defect = before - 2 * now + after
    if not system.model.is_incompressible:
        gives_way = system.model.comply(scalars.zeros() + 1)
        assert gives_way is not None
        defect += now * (gives_way > 0)
    schur.trial[:] = accelerate(scalars.zeros())[1][: system.vectors.owned]
    return schur.solve(defect / instant**2, at=u, inverse=inverse, scale=instant**2, rtol=_RTOL).p
