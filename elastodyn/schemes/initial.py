"""The state that a run starts from."""

import dataclasses
from collections.abc import Callable

import numpy as np

from elastodyn.discrete.mobility import Mobility
from elastodyn.discrete.operators import Sample
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import InputError
from elastodyn.schemes.base import Scheme
from elastodyn.schemes.control import StepControl
from elastodyn.schemes.state import State
from elastodyn.schemes.static import Static, equilibrium

# The start is solved for once, so it may as well be solved well.
_RTOL = 1e-10
_MOST_CORRECTIONS = 30


def initial_state(scheme: Scheme, control: StepControl | None = None) -> tuple[State, float]:
    """The state at t = 0, and the kinetic energy that projecting its velocity removed."""
    system = scheme.system
    model, problem, held = system.model, system.model.problem, system.prescribed.entries
    model.time.move_to(0)
    u = model.interpolate("the initial displacement", problem.initial_displacement)
    if isinstance(scheme, Static):
        _require_sound(scheme, u)
        return (scheme.unloaded(u) if scheme.ramp else equilibrium(scheme, u)), 0.0

    p = system.scalars.zeros()
    if problem.start_static:
        static = equilibrium(Static(system, scheme.solver), u)
        u, p = static.u, static.p
    u[held] = system.prescribed.at(0)
    _require_sound(scheme, u)
    instant = 0.01 / scheme.frequency
    projects = problem.project and not model.is_compressible
    if projects and not problem.start_static and system.vectors.dot(u, u):
        u = _isochoric(scheme, u, system.scalars.zeros(), instant)
    v = model.interpolate("the initial velocity", problem.initial_velocity)
    v[held], held_acceleration = system.prescribed.rates(0, instant)

    # Projected in the norm of M alone, the velocity would keep gradients that invert treated cells.
    added = control and control.prepare(State(0.0, 0.0, u, v, p, None, np.zeros(len(held))))
    model.time.move_to(0)
    mobility = system.mobility(0, 0, added) if added else system.inverse_mass

    removed = 0.0
    if projects and system.vectors.dot(v, v):
        before = system.vectors.dot(v, v, model.mass)
        v = _projected(scheme, u, v, mobility, instant)
        removed = (before - system.vectors.dot(v, v, model.mass)) / 2

    load = system.loads.at(0, u)
    model.require_finite("a traction, pressure or body force", u[:0] if load is None else load)
    resistance = system.ground.resistance(u, v)

    def accelerate(p: Vector) -> tuple[Vector, Vector]:
        force, _ = system.operators.linearise([Sample(u)], p)
        a = mobility.apply((1, load), (-1, force), (-1, resistance), (1, mobility.drag(held_acceleration)))
        a[held] = held_acceleration
        return force, a

    with system.operators.moving(v):
        if model.is_compressible:
            p = scheme.compliance.solve(system.operators.volume_strain(u))
        else:
            p = _holding_pressure(scheme, u, v, accelerate, mobility, instant)
        force, a = accelerate(p)
    reaction = system.reaction(u, v, a[held], force[held] + mobility.held_impulse((1, a)), load)
    return State(0.0, 0.0, u, v, p, load, reaction, memory={"a": a}), removed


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
            "displacement grow from zero with time, or start from equilibrium (initial.static)"
        )
    force = system.operators.force(u, system.scalars.zeros())
    system.model.require_finite("the material's stress (is a fibre zero somewhere?)", force)


def _isochoric(scheme: Scheme, u: Vector, p: Vector, instant: float) -> Vector:
    """A nearby displacement that keeps the volume of the incompressible parts.

    Left to the first step, even the error of interpolation would cost a pressure of order 1/Δt².
    """
    system, schur, scalars = scheme.system, scheme.schur, scheme.scalars
    scale = instant**2
    negligible = (_RTOL * system.model.domain.size) ** 2 * system.vectors.total
    for _ in range(_MOST_CORRECTIONS):
        _, strain = system.operators.linearise([Sample(u)], p)
        schur.trial[:] = 0
        defect = scalars.combine((1 / scale, strain), (-1 / scale, system.model.comply(p)))
        correction = schur.solve(defect, at=u, mobility=system.inverse_mass, scale=scale, rtol=1e-6)
        change = system.inverse_mass.apply((-scale, correction.force))
        u, p = u + change, p + correction.p
        if not system.least_j(u) > 0:
            break
        if system.vectors.dot(change, change) <= negligible:
            return u
    raise InputError(
        "the displacement at t = 0 is too far from keeping the volume of an incompressible material. Let a "
        "prescribed displacement grow from zero with time, or start from equilibrium (initial.static)"
    )


def _projected(scheme: Scheme, u: Vector, v: Vector, mobility: Mobility, instant: float) -> Vector:
    """The nearest velocity that keeps the volume of the incompressible parts."""
    system, schur = scheme.system, scheme.schur
    system.operators.linearise([Sample(u)], system.scalars.zeros())
    schur.trial[:] = v[: system.vectors.owned]
    # Over so short a time, a compressible part gives way without resisting.
    impulse = schur.solve(system.scalars.zeros(), at=u, mobility=mobility, scale=instant**2, rtol=_RTOL)
    return v - mobility.apply((1, impulse.force))


def _holding_pressure(
    scheme: Scheme,
    u: Vector,
    v: Vector,
    accelerate: Callable[[Vector], tuple[Vector, Vector]],
    mobility: Mobility,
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
    return schur.solve(defect / instant**2, at=u, mobility=mobility, scale=instant**2, rtol=_RTOL).p
