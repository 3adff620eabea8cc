"""The semi-implicit Newmark scheme of Kadapa (Acta Mechanica 232, 2021)."""

import math
from dataclasses import dataclass

from elastodyn.body.body import Body
from elastodyn.errors import require_number
from elastodyn.schemes.base import Past, Scheme
from elastodyn.state import State


@dataclass(frozen=True, kw_only=True)
class Kadapa(Scheme):
    """Momentum at tⁿ gives the acceleration a that carries the body to tⁿ⁺¹, where the constraint holds.

    uⁿ⁺¹ = uⁿ + Δt vⁿ + Δt² ((½ − β) aⁿ⁻¹ + β a) and vⁿ⁺¹ = vⁿ + Δt (3a − aⁿ⁻¹)/2. The unknown is the centred
    velocity v̂ + Δt a/2 at tⁿ, which damping acts on.
    """

    beta: float = 1.0

    explicit = ("shear", "springs")
    needs_old_history = False

    def __post_init__(self) -> None:
        require_number("beta", self.beta, at_least=1, at_most=28 / 27)
        object.__setattr__(self, "stability_limit", 2 / math.sqrt(4 * self.beta - 3))

    def advance(self, body: Body, past: Past, dt: float) -> State:
        now, a_old, beta = past[0], past[0].stored["a"], 2 * self.beta * dt
        v_hat = body.combine((1, now.v), (-dt / 2, a_old))
        u_hat = [(1, now.u), (dt - beta, now.v), (dt**2 / 2, a_old)]
        new = body.solve_linear(dt / 2, u_hat, v_hat, beta=beta, at=[(1, now)], about=now.u, lagged=True)
        a = body.combine((2 / dt, new.v), (-2 / dt, v_hat))
        return new.replace(v=body.combine((1, new.v), (dt, a)), stored={"a": a})
