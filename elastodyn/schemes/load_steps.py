"""Choosing the increments of a static run."""

from elastodyn.stepping.controller import POINTWISE_CURE, StepControl, evenly
from elastodyn.system.state import State

BUCKLING = "The body may buckle or snap here: prescribe a displacement, or run it with damping in time."


class LoadSteps(StepControl):
    """Increments that double while they succeed, and halve when one fails.

    Counts of iterations play no part, since they can differ with the number of ranks.
    """

    def __init__(self, span: float, largest: float | None = None, advice: str = BUCKLING) -> None:
        super().__init__()
        self._span, self._largest, self._advice = span, largest or span, advice
        self.memory["step"] = largest or span / 4

    def propose(self, state: State, stop: float, min_j: float) -> tuple[float, float]:
        if state.dt and not self.memory.pop("failed", False):
            self.memory["step"] = min(2 * self.memory["step"], self._largest)
        return evenly(state.t, stop, self.memory["step"])

    def retry(self, state: State, dt: float) -> bool:
        self.memory.update(step=dt / 2, failed=True)
        return dt > 1e-4 * self._span

    def advice(self, state: State, dt: float) -> str:
        return f"{self._advice} {POINTWISE_CURE}"
