"""FEBDF2 and MSBDF2 of Terrell and Griffith: explicit shear stress, implicit pressure."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from elastodyn.discrete.operators import Sample
from elastodyn.discrete.vectors import Term, Vector
from elastodyn.errors import require_choice, require_flag
from elastodyn.schemes.base import BDF, Options, Scheme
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
        system, vectors, scalars = self.system, self.vectors, self.scalars
        held, bdf = system.prescribed.entries, BDF.after(state, dt)
        gamma, (u_hat, v_hat) = bdf.gamma, bdf.history(state)
        added, viscous = self.viscosity.of_step(state, dt, self.added_inertia)
        mobility = system.mobility(gamma, gamma**2, added)

        # The forces at the predicted displacement, with a guess for the pressure.
        lead = self.predictor(state, dt)
        predicted = vectors.combine((1, state.u), *lead)
        guess = state.pressure_guess(scalars, t)
        load = system.loads.at(t, predicted)
        force, strain = system.operators.linearise(self._samples(state, dt, predicted), guess)
        if viscous is not None:
            force += viscous

        # The velocity that they would give.
        held_velocity = (system.prescribed.at(t) - _at(u_hat, held)) / gamma
        held_change = held_velocity - _at(v_hat, held)
        resistance = self._coasting_resistance(gamma, u_hat, v_hat)
        v = mobility.apply(
            (gamma, load), (-gamma, force), (-gamma, resistance), (1, mobility.drag(held_change))
        )
        vectors.combine((1, v), *v_hat, out=v)
        v[held] = held_velocity

        # The change of pressure that makes it keep the volume.
        scale, motion = self._constrained_motion(state, dt, bdf, v, lead)
        vectors.combine(*[(weight / scale, x) for weight, x in motion], out=self.schur.trial)
        defect = scalars.combine((1 / scale, strain), (-1 / scale, system.model.comply(guess)))
        correction = self.schur.solve(
            defect, at=state.u, mobility=mobility, scale=scale, size=self.size(state.p)
        )

        # The new state, and the force that holds the prescribed entries in it.
        internal = force[held] + correction.force[held]
        vectors.combine((1, v), (1, mobility.apply((-gamma, correction.force), out=force)), out=v)
        u = vectors.combine(*u_hat, (gamma, v))
        p = scalars.combine((1, guess), (1, correction.p))
        internal += mobility.held_impulse((1, v), *_negated(v_hat)) / gamma
        reaction = system.reaction(u, v, held_change / gamma, internal, load)
        memory = {"u_old": state.u, "v_old": state.v}
        return State(t, dt, u, v, p, load, reaction, correction.iterations, memory, state.remembering(t, p))

    def _coasting_resistance(self, gamma: float, u_hat: list[Term], v_hat: list[Term]) -> Vector | None:
        """The force of the springs and dashpots if the velocity stayed v̂. W supplies the rest of it."""
        if self.system.ground.is_absent:
            return None
        coasting = self.vectors.combine(*v_hat)
        return self.system.ground.resistance(self.vectors.combine(*u_hat, (gamma, coasting)), coasting)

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
