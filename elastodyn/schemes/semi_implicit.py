"""FEBDF2 and MSBDF2 of Terrell and Griffith: explicit shear stress, implicit pressure.

Both solve M (v − v̂)/γ + f_dev + G p = f_ext and u = û + γv. They differ in where f_dev and G are taken.
"""

import math
from dataclasses import dataclass

from elastodyn.body.body import Body, Weighted
from elastodyn.errors import require_choice, require_flag
from elastodyn.fem.vectors import Sum, Vector
from elastodyn.schemes.base import Past, Scheme, trapezoidal_defect
from elastodyn.state import State, bdf2


@dataclass(frozen=True, kw_only=True)
class FEBDF2(Scheme):
    """The stress and the cofactor at the forward Euler predictor u* = uⁿ + Δt vⁿ."""

    constraint: str = "predicted"
    extrapolate_cofactor: bool = True

    stability_limit = math.sqrt(3.2)
    # Its numerical damping grows as the cube of the step, and drains long runs that are nearer the limit.
    safety = 0.57
    needs_old_history = False

    def __post_init__(self) -> None:
        require_choice("constraint", self.constraint, ("predicted", "paper"))
        require_flag("extrapolate_cofactor", self.extrapolate_cofactor)

    def advance(self, body: Body, past: Past, dt: float) -> State:
        star = body.combine((1, past[0].u), (dt, past[0].v))
        return self._solve(body, past, dt, at=[(1, star)], about=star)

    def local_error(self, past: Past, new: State) -> Sum:
        return trapezoidal_defect(past[0], new)

    def frequency_error(self, phase: float) -> float:
        return abs(complex(phase**2 / 12, phase**3 / 4))

    def _solve(self, body: Body, past: Past, dt: float, at: Weighted, about: Vector) -> State:
        cofactor = at if self.extrapolate_cofactor else [(1, past[0])]
        return body.solve_linear(
            *bdf2(past, dt), at=at, about=about, cofactor=cofactor, constraint=self.constraint
        )


class MSBDF2(FEBDF2):
    """The stress and the cofactor extrapolated as 2Xⁿ − Xⁿ⁻¹. Its first step is FEBDF2's."""

    # No step is stable for shear waves. At this one the fastest grows by 0.1% a step.
    stability_limit = 0.2
    safety = 0.75
    needs_old_history = True
    cure_for_growth = 'MSBDF2 is weakly unstable at any step: set time.scheme = "febdf2"'

    def advance(self, body: Body, past: Past, dt: float) -> State:
        if len(past) == 1:
            return super().advance(body, past, dt)
        (now, old), r = past, dt / past[0].dt
        star = body.combine((1 + r, now.u), (-r, old.u))
        return self._solve(body, past, dt, at=[(1 + r, now), (-r, old)], about=star)
