"""Central differences, whose step is limited by bulk waves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from elastodyn.errors import InputError, require_flag
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Sample
from elastodyn.schemes.base import Options, Scheme
from elastodyn.solvers.compliance import ComplianceSolver
from elastodyn.solvers.options import Solver
from elastodyn.solvers.spectrum import Stiffness
from elastodyn.system.state import State
from elastodyn.system.system import System


@dataclass(frozen=True, kw_only=True)
class ExplicitOptions(Options):
    lumped_pressure: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("lumped_pressure", self.lumped_pressure)


class Explicit(Scheme):
    """Velocity Verlet. The pressure follows from the new displacement through the volumetric law."""

    critical = 2.0
    # The speed of bulk waves changes little as the body deforms.
    safety = 0.9
    options_type = ExplicitOptions
    options: ExplicitOptions

    def __init__(self, system: System, solver: Solver, **options: Any) -> None:
        if not system.model.is_compressible:
            raise InputError(
                "scheme 'explicit' needs poisson below 0.5: an incompressible material has infinitely fast "
                "bulk waves, so no step is stable. Use 'febdf2', or a finite bulk modulus"
            )
        super().__init__(system, solver, **options)

    @cached_property
    def compliance(self) -> ComplianceSolver:
        return ComplianceSolver(self.system.model, self.solver, lumped=self.options.lumped_pressure)

    def stiffness(self, state: State) -> Stiffness:
        operators, shear = self.system.operators, super().stiffness(state)
        operators.linearise([Sample(state.u)], state.p)

        def with_bulk(x: Vector) -> Vector:
            bulk = operators.gradient(self.compliance.solve(operators.divergence(x)))
            return self.vectors.combine((1, shear(x)), (1, bulk))

        return with_springs(self.system, with_bulk)

    def advance(self, state: State, t: float, dt: float) -> State:
        system, vectors, held = self.system, self.vectors, self.system.prescribed.entries
        v_half = vectors.combine((1, state.v), (dt / 2, state.memory["a"]))
        v_half[held] = (system.prescribed.at(t) - state.u[held]) / dt
        u = vectors.combine((1, state.u), (dt, v_half))
        p = self.compliance.solve(system.operators.volume_strain(u), state.pressure_guess(self.scalars, t))
        load, force = system.loads.at(t, u), system.operators.force(u, p)
        resistance = system.foundation.resistance(u, v_half)
        a = system.step_inverse(dt / 2, 0).apply((1, load), (-1, force), (-1, resistance))
        a[held] = ((system.prescribed.at(t + dt) - u[held]) / dt - v_half[held]) / dt
        system.model.time.move_to(t)
        v = vectors.combine((1, v_half), (dt / 2, a), out=v_half)
        reaction = system.reaction(u, v, a[held], force[held], load)
        return State(
            t, dt, u, v, p, load, reaction, self.compliance.iterations, {"a": a}, state.remembering(t, p)
        )


def with_springs(system: System, stiffness: Stiffness) -> Stiffness:
    """For schemes that treat the supports' springs explicitly."""
    springs = system.foundation.stiffness
    return stiffness if springs is None else lambda x: stiffness(x) + springs * x
