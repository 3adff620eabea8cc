"""The error in time that vibrations gather over many periods, which no single step shows."""

import math
from typing import Any

from elastodyn.fem.vectors import Vector
from elastodyn.schemes.base import Scheme
from elastodyn.stepping.error_estimator import ErrorEstimator
from elastodyn.system.state import State

_RESOLVED = 0.4
"""The highest frequency that the mesh resolves, over ω_max. Its wave spans two or three cells."""

# In tolerances: the steps shorten once the error reaches this, so that the whole run adds as much again.
_BUDGET = 10
# An estimate costs a product with the tangent, which is much of a semi-implicit step.
_SAMPLED = 7


class AccumulatedError:
    """Treats the motion as one damped vibration, of frequency ω² = ⟨a·Ma⟩/⟨v·Mv⟩ and amplitude A.

    A scheme whose frequencies are wrong by ε then has an error that obeys ė = ε ω A − (damping rate) e.
    Means are over the last period. A forced motion gathers no error, so A counts only as far as ω is the
    natural frequency of the motion's shape, ⟨v·Kv⟩/⟨v·Mv⟩.
    """

    def __init__(self, scheme: Scheme, estimator: ErrorEstimator, end: float, memory: dict[str, Any]) -> None:
        self._scheme, self._estimator, self._end, self._memory = scheme, estimator, end, memory
        self._system, self._vectors = scheme.system, scheme.vectors

    @property
    def estimate(self) -> float:
        """The largest error of the displacement so far, over the size of the motion."""
        memory = self._memory
        return memory.get("largest error", 0.0) / (self._estimator.size or math.inf) + memory.get(
            "step error", 0
        )

    @property
    def allowed(self) -> float:
        """The ε that keeps the rest of the run within the budget."""
        return self._memory.get("frequency error", math.inf)

    @property
    def longest(self) -> float:
        """The step that does so."""
        return self._memory.get("phase step", math.inf)

    def add(self, old: State, new: State, dissipation: float) -> None:
        """Take in an accepted step, and the energy that the body dissipated in it."""
        memory = self._memory
        steps, span, loss = memory.get("unsampled", (0, 0.0, 0.0))
        steps, span, loss = steps + 1, span + new.dt, loss + dissipation
        if old.dt and (steps >= _SAMPLED or self._scheme.takes_implicit_steps):
            self._integrate(self._means(old, new, span, loss), new, span)
            steps, span, loss = 0, 0.0, 0.0
        memory["unsampled"] = steps, span, loss

    def _means(self, old: State, new: State, span: float, loss: float) -> list[float]:
        """Those of 1, v·Mv, a·Ma, v·Kv, the added inertia's v·Av and the dissipated power."""
        v = self._vectors.combine((0.5, old.v), (0.5, new.v))
        added = None if self._scheme.takes_implicit_steps else self._scheme.added_inertia
        sample = [
            1.0,
            self._estimator.extent((1, v)) ** 2,
            self._estimator.extent((1 / new.dt, new.v), (-1 / new.dt, old.v)) ** 2,
            self._stiffness(old, new, v),
            2 * added.energy(v) if added else 0.0,
            max(loss, 0.0) / span,
        ]
        means = self._memory.get("means", sample)
        frequency = math.sqrt((means[2] + sample[2]) / (means[1] + sample[1] or math.inf))
        weight = -math.expm1(-frequency * span / (2 * math.pi))
        sums = self._memory.get("means", [0.0] * len(sample))
        sums = [(1 - weight) * a + weight * b for a, b in zip(sums, sample, strict=True)]
        self._memory["means"] = sums
        return [x / (sums[0] or 1) for x in sums]

    def _stiffness(self, old: State, new: State, v: Vector) -> float:
        """v·Kv, with the bulk stiffness and the springs."""
        system, scalars = self._system, self._system.scalars
        with system.operators.using(new.history._replace(dt=self._estimator.response_time)):
            shear = self._estimator.stiffness(new.u, new.p, v)
        if system.model.is_incompressible:
            return shear
        rate = scalars.combine((1 / new.dt, new.p), (-1 / new.dt, old.p))
        return shear + scalars.dot(rate, system.model.comply(rate))

    def _integrate(self, means: list[float], state: State, span: float) -> None:
        memory, (_, speed, acceleration, stiffness, added, power) = self._memory, means
        for key in ("frequency error", "phase step"):
            memory.pop(key, None)
        if not min(speed, acceleration, stiffness) > 0:
            return
        frequency, damping = math.sqrt(acceleration / speed), power / (2 * speed)
        resonance = min(acceleration / stiffness, stiffness / acceleration)
        amplitude = resonance * math.sqrt(2 * speed) / frequency
        error = memory.get("error", 0.0) * math.exp(-damping * span)
        if frequency < _RESOLVED * self._scheme.frequency and error < amplitude:
            dispersion = self._scheme.frequency_error(frequency * state.dt)
            error = min(error + (dispersion + added / speed / 2) * frequency * amplitude * span, amplitude)
            budget = _BUDGET * self._estimator.tolerance * self._estimator.expected_size(state.t, amplitude)
            if error > budget and amplitude > 2 * budget:
                allowed = (budget / max(self._end, state.t) + damping * error) / (frequency * amplitude)
                memory["frequency error"] = allowed
                memory["phase step"] = state.dt * math.sqrt(allowed / dispersion)
        memory.update({"error": error, "largest error": max(error, memory.get("largest error", 0.0))})
