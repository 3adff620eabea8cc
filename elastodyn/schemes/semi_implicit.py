"""FEBDF2 and MSBDF2 of Terrell and Griffith: explicit shear stress, implicit pressure."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from elastodyn.discrete.mobility import Mobility
from elastodyn.discrete.operators import Sample
from elastodyn.discrete.vectors import Term, Vector
from elastodyn.errors import require_choice, require_flag
from elastodyn.schemes.base import BDF, Options, Scheme
from elastodyn.schemes.pressing import contact_step, press
from elastodyn.schemes.state import State
from elastodyn.schemes.viscous import ImplicitViscosity


@dataclass(frozen=True, kw_only=True)
class SemiImplicitOptions(Options):
    constraint: str = "predicted"
    extrapolate_cofactor: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("constraint", self.constraint, ("predicted", "paper"))
        require_flag("extrapolate_cofactor", self.extrapolate_cofactor)


class SemiImplicitBDF2(Scheme):
    """M (v − v̂)/γ + f_dev + G p = f_ext and u = û + γv, with f_dev and G taken from known states."""

    options_type = SemiImplicitOptions
    options: SemiImplicitOptions

    @cached_property
    def viscosity(self) -> ImplicitViscosity:
        return ImplicitViscosity(self.system)

    @abstractmethod
    def predictor(self, state: State, dt: float) -> list[Term]:
        """u* − uⁿ."""

    @abstractmethod
    def extrapolation(self, state: State, dt: float, predicted: Vector) -> list[tuple[float, Vector]]:
        """The displacements whose stresses, so weighted, stand for the stress at the end of the step."""

    def advance(self, state: State, t: float, dt: float) -> State:
        system, vectors, holds = self.system, self.vectors, self.system.holds
        held, bdf = holds.entries, BDF.after(state, dt)
        gamma, (u_hat, v_hat) = bdf.gamma, bdf.history(state)
        added, viscous = self.viscosity.of_step(state, dt, self.added_inertia)

        # The forces at the predicted displacement, with a guess for the pressure.
        lead = self.predictor(state, dt)
        predicted = vectors.combine((1, state.u), *lead)
        p = state.pressure_guess(self.scalars, t)
        load = system.loads.at(t, predicted)
        force, strain = system.operators.linearise(self._samples(state, dt, predicted), p)
        if viscous is not None:
            force += viscous
        internal = force[held]

        # A velocity that meets the supports, and the motions that they leave open from there.
        settled, pose = holds.settled(predicted[held], targets := holds.targets(t))
        holds.require_rigid(settled, targets)
        held_velocity, held_before = (settled - _at(u_hat, held)) / gamma, _at(v_hat, held)
        mobility = system.mobility(gamma, gamma**2, added).posed(pose)

        # The velocity that the forces would give.
        force[held] += system.model.mass[held] * (held_velocity - held_before) / gamma
        resistance = self._coasting_resistance(bdf, state, held_velocity)
        drag = mobility.drag(held, held_velocity - held_before)
        v = mobility.apply((gamma, load), (-gamma, force), (-gamma, resistance), (1, drag), out=force)
        held_velocity += v[held]
        vectors.combine((1, v), *v_hat, out=v)
        v[held] = held_velocity

        iterations = 0

        def keep_volume(mobility: Mobility) -> None:
            """Correct the pressure and the velocity."""
            nonlocal p, internal, iterations
            scale, motion = self._constrained_motion(state, dt, bdf, v, lead)
            vectors.combine(*[(weight / scale, x) for weight, x in motion], out=self.schur.trial)
            defect = self.scalars.combine((1 / scale, strain), (-1 / scale, system.model.comply(p)))
            size = self.size(p if iterations else state.p)
            correction = self.schur.solve(defect, at=state.u, mobility=mobility, scale=scale, size=size)
            internal, iterations = internal + correction.force[held], iterations + correction.iterations
            vectors.combine(
                (1, v), (1, mobility.apply((-gamma, correction.force), out=correction.force)), out=v
            )
            p = self.scalars.combine((1, p), (1, correction.p))

        contact = contact_step(system, state, t, dt)
        if contact is None:
            keep_volume(mobility)
        else:
            pushes = press(contact, u_hat, gamma, v, mobility, keep_volume, self.solver.rtol)
            internal -= pushes[held]

        # The new state, and the forces of the supports in it.
        u = vectors.combine(*u_hat, (gamma, v))
        internal += mobility.held_impulse(held, (1, v), *_negated(v_hat)) / gamma
        holding = system.reaction(u, v, (v[held] - held_before) / gamma, internal, load)
        reaction, rolling = holds.reactions(holding, pose)
        memory, ledger = system.accounts(state, u, v, rolling, contact)
        memory = {"u_old": state.u, "v_old": state.v} | memory
        # A cubic through the pressures of an impact would guess the wrong nodes to touch next.
        pressures = state.remembering(t, p)[: 2 if contact and contact.has_changed() else None]
        return State(t, dt, u, v, p, load, reaction, iterations, memory, pressures, ledger=ledger)

    def _coasting_resistance(self, bdf: BDF, state: State, held_velocity: np.ndarray) -> Vector | None:
        """The force of the springs and dashpots if the free velocity stayed v̂. W supplies the rest of it."""
        if self.system.ground.is_absent:
            return None
        u_hat, v_hat = bdf.history(state)
        coasting = self.vectors.combine(*v_hat)
        coasting[self.system.holds.entries] = held_velocity
        return self.system.ground.resistance(self.vectors.combine(*u_hat, (bdf.gamma, coasting)), coasting)

    def _constrained_motion(
        self, state: State, dt: float, bdf: BDF, v: Vector, lead: list[Term]
    ) -> tuple[float, list[Term]]:
        """s, and the motion that the constraint is linear in: Δt v, or û + γv − u*."""
        if self.options.constraint == "paper":
            return bdf.gamma * dt, [(dt, v)]
        # uⁿ is left out of both û and u*, where it would only cancel with round-off.
        beyond = [(-bdf.before, state.u), (bdf.before, state.memory.get("u_old"))]
        return bdf.gamma**2, [*beyond, (bdf.gamma, v), *_negated(lead)]

    def _samples(self, state: State, dt: float, predicted: Vector) -> list[Sample]:
        stress = self.extrapolation(state, dt, predicted)
        cofactor = stress if self.options.extrapolate_cofactor else [(1.0, state.u)]
        constrained = state.u if self.options.constraint == "paper" else predicted
        distinct = {id(u): u for _, u in [*stress, *cofactor, (0, constrained)]}
        return [
            Sample(u, _weight_of(u, stress), _weight_of(u, cofactor), u is constrained)
            for u in distinct.values()
        ]


class FEBDF2(SemiImplicitBDF2):
    """The stress and the cofactor at the forward Euler predictor u* = uⁿ + Δt vⁿ."""

    critical = math.sqrt(3.2)
    # Its numerical damping grows as the cube of the step, and drains long runs that are nearer the limit.
    safety = 0.57

    def predictor(self, state: State, dt: float) -> list[Term]:
        return [(dt, state.v)]

    def extrapolation(self, state: State, dt: float, predicted: Vector) -> list[tuple[float, Vector]]:
        return [(1.0, predicted)]


class MSBDF2(SemiImplicitBDF2):
    """The stress and the cofactor extrapolated as 2Xⁿ − Xⁿ⁻¹. Its first step is FEBDF2's."""

    # No step is stable for shear waves. At this one the fastest grows by 0.1% a step.
    critical = 0.2

    def predictor(self, state: State, dt: float) -> list[Term]:
        if not state.dt:
            return [(dt, state.v)]
        return [(dt / state.dt, state.u), (-dt / state.dt, state.memory["u_old"])]

    def extrapolation(self, state: State, dt: float, predicted: Vector) -> list[tuple[float, Vector]]:
        if not state.dt:
            return [(1.0, predicted)]
        return [(1 + dt / state.dt, state.u), (-dt / state.dt, state.memory["u_old"])]


def _negated(terms: list[Term]) -> list[Term]:
    return [(-weight, x) for weight, x in terms]


def _at(terms: list[Term], entries: np.ndarray) -> np.ndarray:
    return sum((weight * x[entries] for weight, x in terms if x is not None), np.zeros(len(entries)))


def _weight_of(u: Vector, weighted: list[tuple[float, Vector]]) -> float:
    return sum(weight for weight, other in weighted if other is u)
