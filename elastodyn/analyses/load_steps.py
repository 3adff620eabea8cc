"""The limiters of a static run: observers that steer its loads, and the creep of its materials."""

import math
from dataclasses import dataclass

from mpi4py import MPI

from elastodyn.analyses.equilibrium import Equilibria
from elastodyn.body.body import Body
from elastodyn.errors import InputError
from elastodyn.fem.cell_matrices import shear_modulus
from elastodyn.fem.watch import Watch
from elastodyn.mechanics.prony import prony_terms
from elastodyn.state import State
from elastodyn.stepping.control_state import PathState, RampState, RelaxationState
from elastodyn.stepping.controller import Limiter, Plan
from elastodyn.stepping.limiters import Frames, LoadSteps
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.stepping.relaxation import Relaxation
from elastodyn.stepping.timing import DEFAULT_TOLERANCE
from elastodyn.system.system import System

# In one step, over the strain energy.
_FRICTION_ERROR = 5e-3


class Steering(Limiter):
    """The ramp gives way to the user's code if that changes a load before the ramp has scaled any.

    Unless the ramp alone drives the body, automatic steps land on the `frames`.
    """

    def __init__(
        self,
        equilibria: Equilibria,
        kept: RampState,
        schedule: LoadSchedule,
        frames: Frames | None,
        *,
        creeps: bool,
    ) -> None:
        self._equilibria, self._kept, self._frames, self._creeps = equilibria, kept, frames, creeps
        self._schedule, self._loads = schedule, Watch(equilibria.system.model, equilibria.system.expressions)
        self._revision = 0

    def start(self, state: State) -> None:
        self._revision = self._loads.revision()

    def resume(self, state: State) -> None:
        self.start(state)
        if self._kept.is_steered:
            self._equilibria.ramp = None

    def limit(self, state: State, plan: Plan) -> None:
        equilibria = self._equilibria
        if equilibria.ramp and state.t < equilibria.ramp and self._loads.revision() != self._revision:
            if state.t and not equilibria.is_undeformed(state):
                raise InputError(
                    f"a Constant or Function in a load has changed at t = {state.t:g}, but no load of this "
                    "static run depends on t, so it multiplies them all by t/end. To steer a value c, let it "
                    "depend on t: lambda x, t: c * ufl.conditional(t >= 0, 1, 0) has its full size throughout"
                )
            self._kept.is_steered, equilibria.ramp = True, None
            if self._frames:
                plan.stop = min(plan.stop, state.t + equilibria.span / 20)
        if self._frames and (self._creeps or not equilibria.ramp):
            self._frames.limit(state, plan)

    def advice(self, state: State, dt: float) -> str:
        jumps = self._schedule.jumps_at(state.t)
        return "A load jumps here, which load steps cannot divide. Ramp it over a short time." * jumps


class Creep(Limiter):
    """A jump gets a step of its own, too short for the materials to relax. Other steps are `steps`."""

    def __init__(self, system: System, schedule: LoadSchedule, steps: LoadSteps) -> None:
        self._system, self._schedule, self._steps = system, schedule, steps
        self._jump_loss: float | None = None
        """The dissipation of a first try at a jump, in a viscous body."""
        at_rest = system.operators.tangents(system.vectors.zeros(), system.scalars.zeros())
        moduli = (shear_modulus(tangents, system.model.dim).max(initial=0) for tangents in at_rest)
        self._modulus = system.comm.allreduce(float(max(moduli, default=0)), op=MPI.MAX)

        materials = [part.material for part in system.model.parts]
        times = [tau for material in materials for _, tau in prony_terms(material.prony)]
        times += [material.viscosity / self._modulus for material in materials if material.viscosity]
        # The time scales of a user's own variables are not known.
        times += [1e-8 * schedule.end for material in materials if material.variables]
        self._time_scale = min(schedule.end, 100 * min(times, default=math.inf))

    def shortest(self, t: float, *, is_sudden: bool) -> float:
        """The step from `t` that stands whatever its error: over a jump, or across a corner in a load."""
        share = 1e-6 if is_sudden else 1e-4
        return max(share * self._time_scale, 4 * self._schedule.jump_length(t), 1e-13 * t)

    def limit(self, state: State, plan: Plan) -> None:
        if self._schedule.jumps_at(state.t):
            plan.shorten(self.shortest(state.t, is_sudden=True) / (1 if self._jump_loss is None else 2))
        else:
            plan.stop = min(plan.stop, self._schedule.next_jump(state.t))
            self._steps.limit(state, plan)

    def review(self, old: State, new: State) -> bool:
        """A viscous body takes a jump twice. If its force is finite, the shorter step dissipates less."""
        if not (self._system.operators.is_viscous and self._schedule.jumps_at(old.t)):
            return True
        first, loss = self._jump_loss, new.exchange.materials
        self._jump_loss = loss if first is None else None
        if first is not None and loss > 1.5 * first + 1e-12 * self._modulus * self._system.model.volume:
            raise InputError(
                f"a displacement jumps at t = {old.t:g}, which material.viscosity resists with an infinite "
                "force. Ramp it over the time that it really takes, or describe the material by prony"
            )
        return first is not None

    def retry(self, dt: float) -> bool:
        return self._steps.retry(dt)

    def advice(self, state: State, dt: float) -> str:
        return self._steps.advice(state, dt)


class CreepError(Relaxation):
    # Rates come from BDF2.
    growth = 2.0

    def __init__(
        self, body: Body, kept: RelaxationState, schedule: LoadSchedule, creep: Creep, equilibria: Equilibria
    ) -> None:
        super().__init__(body, kept, schedule, DEFAULT_TOLERANCE, lambda: True)
        self._creep, self._equilibria, self._is_preloaded = creep, equilibria, True

    def _set_clock(self, t: float) -> None:
        self._equilibria.set_clock(t)

    def _rise(self, t: float, dt: float) -> float:
        return max(ramp / t, 1.0) if (ramp := self._equilibria.ramp) else super()._rise(t, dt)

    def _floor(self, state: State) -> float:
        return self._creep.shortest(state.t, is_sudden=not state.dt)


@dataclass
class FrictionError(Limiter):
    """Friction depends on the path, of which a step sees only the end. Its work may be so far in doubt."""

    limit_name = "the changes of friction. Set a longer time.step"

    system: System
    kept: PathState
    schedule: LoadSchedule
    equilibria: Equilibria

    def limit(self, state: State, plan: Plan) -> None:
        plan.shorten(self.kept.friction_step)

    def review(self, old: State, new: State) -> bool:
        kept, ramp, shortest = self.kept, self.equilibria.ramp, self.equilibria.span / 100
        energy = max(kept.largest_energy, self.system.comm.allreduce(new.measures.strain))
        # The energy grows about as the square of the loads.
        growth = max(ramp / new.t, 1.0) if ramp else min(self.schedule.growth(new.t), 100)
        excess = new.exchange.friction_error / (_FRICTION_ERROR * energy * growth**2 or math.inf)
        kept.friction_step = max(0.9 * new.dt / math.sqrt(excess + 1e-6), shortest)
        if is_accurate := excess <= 2 or new.dt <= 1.1 * shortest:
            kept.largest_energy = energy
        return is_accurate
