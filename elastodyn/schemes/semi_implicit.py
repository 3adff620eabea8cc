"""FEBDF2 and MSBDF2 of Terrell and Griffith: explicit shear stress, implicit pressure."""

import math
from abc import abstractmethod
from dataclasses import dataclass

from elastodyn.discrete.operators import Sample
from elastodyn.discrete.vectors import Term, Vector
from elastodyn.errors import require_choice, require_flag
from elastodyn.schemes.base import BDF, Options, Scheme
from elastodyn.schemes.state import State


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

    @abstractmethod
    def predictor(self, state: State, dt: float) -> list[Term]:
        """u* − uⁿ."""

    @abstractmethod
    def extrapolation(self, state: State, dt: float, predicted: Vector) -> list[tuple[float, Vector]]:
        """The displacements whose stresses, so weighted, stand for the stress at the end of the step."""

    def advance(self, state: State, t: float, dt: float) -> State:
        system, vectors, scalars = self.system, self.vectors, self.scalars
        gamma, now, before, _ = BDF.after(state, dt)
        u_old, v_old = state.memory.get("u_old", state.u), state.memory.get("v_old", state.v)
        u_hat, v_hat = [(now, state.u), (before, u_old)], [(now, state.v), (before, v_old)]
        lead = self.predictor(state, dt)
        predicted = vectors.combine((1, state.u), *lead)

        guess = state.pressure_guess(scalars, t)
        load = system.loads.at(t, predicted)
        force, strain = system.operators.linearise(self._samples(state, dt, predicted), guess)

        # The velocity that the guessed pressure would give.
        mobility = system.mobility(gamma, gamma**2)
        resistance = None
        if not system.ground.is_absent:
            coasting = vectors.combine(*v_hat)
            resistance = system.ground.resistance(vectors.combine(*u_hat, (gamma, coasting)), coasting)
        v = mobility.apply((gamma, load), (-gamma, force), (-gamma, resistance))
        vectors.combine((1, v), *v_hat, out=v)
        held = system.prescribed.entries
        v[held] = (system.prescribed.at(t) - now * state.u[held] - before * u_old[held]) / gamma

        # The constraint is linear in Δt v, or in û + γv − u*.
        motion: list[Term]
        if self.options.constraint == "paper":
            scale, motion = gamma * dt, [(dt, v)]
        else:
            behind = [(-weight, x) for weight, x in lead]
            scale, motion = gamma**2, [(-before, state.u), (before, u_old), (gamma, v), *behind]
        vectors.combine(*[(weight / scale, x) for weight, x in motion], out=self.schur.trial)
        defect = scalars.combine((1 / scale, strain), (-1 / scale, system.model.comply(guess)))
        correction = self.schur.solve(
            defect, at=state.u, mobility=mobility, scale=scale, size=self.size(state.p)
        )

        internal = force[held] + correction.force[held]
        mobility.apply((-gamma, correction.force), out=force)
        vectors.combine((1, v), (1, force), out=v)
        u = vectors.combine(*u_hat, (gamma, v))
        p = scalars.combine((1, guess), (1, correction.p))
        acceleration = (v[held] - now * state.v[held] - before * v_old[held]) / gamma
        reaction = system.reaction(u, v, acceleration, internal, load)
        memory = {"u_old": state.u, "v_old": state.v}
        return State(t, dt, u, v, p, load, reaction, correction.iterations, memory, state.remembering(t, p))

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


def _weight_of(u: Vector, weighted: list[tuple[float, Vector]]) -> float:
    return sum(weight for weight, other in weighted if other is u)
