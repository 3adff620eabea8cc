"""The steps of a whole static run: its ramp, the observers that steer it, and jumps in its loads."""

import math

from mpi4py import MPI

from elastodyn.analyses.statics import Static
from elastodyn.body.viscosity import DISSIPATION
from elastodyn.errors import InputError
from elastodyn.fem.cell_matrices import shear_modulus
from elastodyn.mechanics.prony import prony_terms
from elastodyn.schemes.load_steps import LoadSteps
from elastodyn.stepping.controller import evenly
from elastodyn.stepping.load_schedule import LoadSchedule
from elastodyn.system.state import State


class StaticSteps(LoadSteps):
    """Where materials creep or relax, a jump gets a step of its own, too short for them to do so."""

    def __init__(self, static: Static, schedule: LoadSchedule, step: float | None, *, has_end: bool) -> None:
        super().__init__(schedule.end, step, static.advice)
        self._static, self._schedule, self._is_automatic = static, schedule, step is None
        static.plan(schedule.end, has_end=has_end)
        self._creeps = static.system.operators.has_history and not static.is_timeless
        self._jump_loss: float | None = None
        """The dissipation of a first try at a jump, in a viscous body."""
        # Left to grow, automatic steps would pass over whatever happens between frames.
        self.lands_on_frames = self._is_automatic and (self._creeps or not static.ramp)
        if self._creeps:
            self._modulus = self._largest_modulus()
            self._time_scale = min(schedule.end, 100 * self._shortest_relaxation_time())

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        static = self._static
        if static.ramp and state.t < static.ramp and static.loads_have_changed():
            self._require_unloaded(state)
            self.memory["steered"] = True
            self.resume(state)
            if self._is_automatic:
                # This `stop` was chosen for the ramp, and may lie many frames ahead.
                stop = min(stop, state.t + static.span / 20)
        if not self._creeps:
            return super().propose(state, stop, min_j)
        if self._schedule.jumps_at(state.t):
            dt = self.shortest(state.t, is_sudden=True)
            return evenly(state.t, stop, dt if self._jump_loss is None else dt / 2)
        return super().propose(state, min(stop, self._schedule.next_jump(state.t)), min_j)

    def review(self, old: State, new: State, old_min_j: float, min_j: float) -> State | None:
        """A viscous body takes a jump twice. If its force is finite, the shorter step dissipates less."""
        system = self._static.system
        if not (self._creeps and system.operators.is_viscous and self._schedule.jumps_at(old.t)):
            return new
        first, loss = self._jump_loss, new.ledger[DISSIPATION]
        self._jump_loss = loss if first is None else None
        if first is None:
            return None
        if loss > 1.5 * first + 1e-12 * self._modulus * system.model.volume:
            raise InputError(
                f"a displacement jumps at t = {old.t:g}, which material.viscosity resists with an infinite "
                "force. Ramp it over the time that it really takes, or describe the material by prony"
            )
        return new

    def advice(self, state: State, dt: float) -> str:
        if self._schedule.jumps_at(state.t):
            return "A load jumps here, which load steps cannot divide. Ramp it over a short time."
        return super().advice(state, dt)

    def resume(self, state: State) -> None:
        if self.memory.get("steered"):
            self._static.ramp, self.lands_on_frames = None, self._is_automatic

    def shortest(self, t: float, *, is_sudden: bool) -> float:
        """The step from `t` that stands whatever its error: over a jump, or across a corner in a load."""
        share = 1e-6 if is_sudden else 1e-4
        return max(share * self._time_scale, 4 * self._schedule.jump_length(t), 1e-13 * t)

    def _require_unloaded(self, state: State) -> None:
        """The ramp can give way to an observer only if it has not scaled any load yet."""
        if state.t and not self._static.is_undeformed(state):
            raise InputError(
                f"a Constant or Function in a load has changed at t = {state.t:g}, but no load of this "
                "static run depends on t, so it multiplies them all by t/end. To steer a value c, let it "
                "depend on t: lambda x, t: c * ufl.conditional(t >= 0, 1, 0) has its full size throughout"
            )

    def _shortest_relaxation_time(self) -> float:
        materials = [part.material for part in self._static.system.model.parts]
        times = [tau for material in materials for _, tau in prony_terms(material.prony)]
        times += [material.viscosity / self._modulus for material in materials if material.viscosity]
        # The time scales of a user's own variables are not known.
        times += [1e-8 * self._schedule.end for material in materials if material.variables]
        return min(times, default=math.inf)

    def _largest_modulus(self) -> float:
        system = self._static.system
        at_rest = system.operators.tangents(system.vectors.zeros(), system.scalars.zeros())
        moduli = (shear_modulus(tangents, system.model.dim).max(initial=0) for tangents in at_rest)
        return system.comm.allreduce(float(max(moduli, default=0)), op=MPI.MAX)
