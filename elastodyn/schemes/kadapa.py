"""The semi-implicit Newmark scheme of Kadapa (Acta Mechanica 232, 2021)."""

import math
from dataclasses import dataclass
from typing import Any

from elastodyn.errors import require_number
from elastodyn.operators.base import Sample
from elastodyn.schemes.base import Options, Scheme
from elastodyn.schemes.explicit import with_springs
from elastodyn.solvers.options import Solver
from elastodyn.solvers.spectrum import Stiffness
from elastodyn.system.state import State
from elastodyn.system.system import System


@dataclass(frozen=True, kw_only=True)
class KadapaOptions(Options):
    beta: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("beta", self.beta, at_least=1, at_most=28 / 27)


class Kadapa(Scheme):
    """Momentum at tⁿ gives the acceleration that carries the body to tⁿ⁺¹, where the constraint holds.

    The pressure in the momentum balance thus belongs to tⁿ. It is extrapolated to tⁿ⁺¹ for the
    volumetric law and for output; without that, a compressible body converges at first order.
    """

    options_type = KadapaOptions
    options: KadapaOptions

    def __init__(self, system: System, solver: Solver, **options: Any) -> None:
        super().__init__(system, solver, **options)
        self.critical = 2 / math.sqrt(4 * self.options.beta - 3)

    def stiffness(self, state: State) -> Stiffness:
        return with_springs(self.system, super().stiffness(state))

    def advance(self, state: State, t: float, dt: float) -> State:
        system, vectors, scalars = self.system, self.vectors, self.scalars
        held, beta, a_old = system.prescribed.entries, self.options.beta, state.memory["a"]
        ratio = dt / state.dt if state.dt else 0.0
        p_old = state.pressures[0][1] if state.pressures else None

        guess = state.pressure_guess(scalars, state.t)
        system.model.time.move_to(state.t)
        with system.operators.using(state.history):
            force, strain = system.operators.linearise([Sample(state.u)], guess)

        # Damping acts on the centred velocity, which holds half of the new acceleration.
        inverse = system.step_inverse(dt / 2, 0)
        v_half = vectors.combine((1, state.v), (-dt / 2, a_old))
        resistance = system.foundation.resistance(state.u, v_half)
        a = inverse.apply((1, state.load), (-1, force), (-1, resistance))
        drift = vectors.combine((dt, state.v), (dt**2 * (0.5 - beta), a_old))
        a[held] = (system.prescribed.at(t) - state.u[held] - drift[held]) / (beta * dt**2)

        vectors.combine((1 / (beta * dt**2), drift), (1, a), out=self.schur.trial)
        ahead = scalars.combine((1 + ratio, guess), (-ratio, p_old))
        defect = scalars.combine((1, strain), (-1, system.model.comply(ahead))) / (beta * dt**2)
        correction = self.schur.solve(
            defect, at=state.u, inverse=inverse, scale=beta * dt**2 / (1 + ratio), size=self.size(state.p)
        )

        vectors.combine((1, a), (-1, inverse.apply((1, correction.force))), out=a)
        u = vectors.combine((1, state.u), (1, drift), (beta * dt**2, a))
        v = vectors.combine((1, v_half), (1.5 * dt, a))
        p = scalars.combine((1, guess), (1, correction.p))
        v_centred = vectors.combine((1, v_half), (dt / 2, a)) if resistance is not None else v_half
        reaction = vectors.zeros()
        reaction[held] = system.reaction(
            state.u, v_centred, a[held], force[held] + correction.force[held], state.load
        )
        return State(
            t,
            dt,
            u,
            v,
            scalars.combine((1 + ratio, p), (-ratio, p_old)),
            system.loads.at(t, u),
            (1 + ratio) * reaction[held] - ratio * state.memory.get("reaction", reaction)[held],
            correction.iterations,
            {"a": a, "reaction": reaction},
            state.remembering(state.t, p),
        )
