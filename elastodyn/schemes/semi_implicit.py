"""FEBDF2 and MSBDF2 of Terrell and Griffith: explicit shear stress, implicit pressure."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

from elastodyn.body.linear_contact import contact_step, press
from elastodyn.body.linear_step import LinearStep
from elastodyn.body.viscosity import ImplicitViscosity
from elastodyn.errors import require_choice, require_flag
from elastodyn.fem.vectors import Summand, Vector
from elastodyn.operators.base import Sample
from elastodyn.schemes.base import Options, Scheme
from elastodyn.system.state import State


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
    def predictor(self, state: State, dt: float) -> list[Summand]:
        """u* − uⁿ."""

    @abstractmethod
    def extrapolation(self, state: State, dt: float, predicted: Vector) -> list[tuple[float, Vector]]:
        """The displacements whose stresses, so weighted, stand for the stress at the end of the step."""

    def advance(self, state: State, t: float, dt: float) -> State:
        lead = self.predictor(state, dt)
        step = LinearStep(self, state, t, dt, lead, is_paper=self.options.constraint == "paper")
        added, viscous = self.viscosity.of_step(state, dt, self.added_inertia)
        step.find_forces(self._samples(state, dt, step.predicted), viscous)
        step.meet_supports(self.system.step_inverse(step.gamma, step.gamma**2, added))
        step.accelerate()
        if (contact := contact_step(self.system, state, t, dt)) is not None:
            return step.new_state(contact, press(contact, step, self.solver.rtol))
        step.keep_volume(step.inverse)
        return step.new_state()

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

    def predictor(self, state: State, dt: float) -> list[Summand]:
        return [(dt, state.v)]

    def extrapolation(self, state: State, dt: float, predicted: Vector) -> list[tuple[float, Vector]]:
        return [(1.0, predicted)]


class MSBDF2(SemiImplicitBDF2):
    """The stress and the cofactor extrapolated as 2Xⁿ − Xⁿ⁻¹. Its first step is FEBDF2's."""

    # No step is stable for shear waves. At this one the fastest grows by 0.1% a step.
    critical = 0.2

    def predictor(self, state: State, dt: float) -> list[Summand]:
        if not state.dt:
            return [(dt, state.v)]
        return [(dt / state.dt, state.u), (-dt / state.dt, state.memory["u_old"])]

    def extrapolation(self, state: State, dt: float, predicted: Vector) -> list[tuple[float, Vector]]:
        if not state.dt:
            return [(1.0, predicted)]
        return [(1 + dt / state.dt, state.u), (-dt / state.dt, state.memory["u_old"])]


def _weight_of(u: Vector, weighted: list[tuple[float, Vector]]) -> float:
    return sum(weight for weight, other in weighted if other is u)
