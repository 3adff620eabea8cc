"""The error in time that vibrations gather over many periods, which no single step shows."""

import math

from elastodyn.body.body import Body
from elastodyn.schemes.base import Scheme
from elastodyn.state import State
from elastodyn.stepping.control_state import AccumulatedState
from elastodyn.stepping.error_estimator import ErrorEstimator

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

    def __init__(self, body: Body, estimator: ErrorEstimator, end: float, kept: AccumulatedState) -> None:
        self._body, self._estimator, self._end, self.kept = body, estimator, end, kept
        self._system, self._vectors = body.system, body.system.vectors

    def add(self, scheme: Scheme, old: State, new: State, dissipation: float) -> None:
        """Take in an accepted step, and the energy that the body dissipated in it."""
        steps, span, loss = self.kept.unsampled
        steps, span, loss = steps + 1, span + new.dt, loss + dissipation
        if old.dt and (steps >= _SAMPLED or scheme.is_implicit):
            self._integrate(scheme, self._means(scheme, old, new, span, loss), new, span)
            steps, span, loss = 0, 0.0, 0.0
        self.kept.unsampled = steps, span, loss

    def _means(self, scheme: Scheme, old: State, new: State, span: float, loss: float) -> list[float]:
        """Those of 1, v·Mv, a·Ma, v·Kv, the added inertia's v·Av and the dissipated power."""
        v = self._vectors.combine((0.5, old.v), (0.5, new.v))
        added = None if scheme.is_implicit else self._body.added_inertia
        sample = [
            1.0,
            self._estimator.extent((1, v)) ** 2,
            self._estimator.extent((1 / new.dt, new.v), (-1 / new.dt, old.v)) ** 2,
            self._estimator.secant_stiffness(old, new),
            2 * added.energy(v) if added else 0.0,
            max(loss, 0.0) / span,
        ]
        means = self.kept.means or sample
        frequency = math.sqrt((means[2] + sample[2]) / (means[1] + sample[1] or math.inf))
        weight = -math.expm1(-frequency * span / (2 * math.pi))
        sums = self.kept.means or [0.0] * len(sample)
        self.kept.means = sums = tuple(
            (1 - weight) * a + weight * b for a, b in zip(sums, sample, strict=True)
        )
        return [x / (sums[0] or 1) for x in sums]

    def _integrate(self, scheme: Scheme, means: list[float], state: State, span: float) -> None:
        kept, (_, speed, acceleration, stiffness, added, power) = self.kept, means
        kept.frequency_error = kept.step = math.inf
        if not min(speed, acceleration, stiffness) > 0:
            return
        frequency, damping = math.sqrt(acceleration / speed), power / (2 * speed)
        resonance = min(acceleration / stiffness, stiffness / acceleration)
        amplitude = resonance * math.sqrt(2 * speed) / frequency
        error = kept.error * math.exp(-damping * span)
        if frequency < _RESOLVED * self._body.frequency and error < amplitude:
            dispersion = scheme.frequency_error(frequency * state.dt)
            error = min(error + (dispersion + added / speed / 2) * frequency * amplitude * span, amplitude)
            budget = _BUDGET * self._estimator.tolerance * self._estimator.expected_size(state.t, amplitude)
            if error > budget and amplitude > 2 * budget:
                allowed = (budget / max(self._end, state.t) + damping * error) / (frequency * amplitude)
                kept.frequency_error, kept.step = (
                    allowed,
                    state.dt * (allowed / dispersion) ** (1 / scheme.order),
                )
        kept.error, kept.largest = error, max(error, kept.largest)
