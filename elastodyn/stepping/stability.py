"""The stability limit of a scheme that treats some stiffness explicitly, as the state changes."""

import math
from collections.abc import Callable

from elastodyn.body.body import Body
from elastodyn.errors import InputError, RunError, StabilityWarning, StepFailure
from elastodyn.fem.vectors import Vector
from elastodyn.operators.base import Sample
from elastodyn.plumbing.notices import warn
from elastodyn.schemes.base import Scheme
from elastodyn.solvers.spectrum import Spectrum
from elastodyn.state import State
from elastodyn.stepping.control_state import StabilityState
from elastodyn.stepping.controller import Limiter, Plan

_LONGEST_WAIT = 50
_GROWTH = 1.05
# The fraction of the first limit at which the run gives up.
_SMALLEST = 1e-4


def stable_step(body: Body, scheme: Scheme, spectrum: Spectrum, state: State) -> float:
    """The largest, in this state."""
    if scheme.stability_limit is None:
        raise InputError(
            f"{type(scheme).__name__} states no stability_limit. Set it to the largest stable ωΔt, which "
            "elastodyn.stability.largest_step(scheme, shear=1) finds, or give a fixed step"
        )
    system, operators, vectors = body.system, body.system.operators, body.system.vectors
    system.model.time.move_to(state.t)
    springs = system.foundation.stiffness if "springs" in scheme.explicit else None
    matrices = system.loads.matrices(state.u) if system.loads.may_be_stiff else []

    def stiffness(x: Vector) -> Vector:
        force = operators.tangent(state.u, state.p, x)
        if "bulk" in scheme.explicit:
            force += operators.gradient(body.compliance.solve(operators.divergence(x)))
        for matrix in matrices:
            vectors.share(vectors.multiply(matrix, x, onto=force))
        return force if springs is None else force + springs.times([(1, x)])

    with operators.using(state.history):
        if "bulk" in scheme.explicit:
            operators.linearise([Sample(state.u)], state.p)
        frequency = spectrum.frequency(stiffness)
    return scheme.stability_limit / frequency if frequency else math.inf


def require_gradual(old: State, new: State) -> None:
    if (least := new.measures.min_j) < 0.9 * old.measures.min_j:
        # The stiffness has then outgrown the estimate that chose this step.
        raise StepFailure(f"J fell by more than a tenth in one step, to {least:.3g}")
    if new.measures.slack < 0.8 * old.measures.slack:
        raise StepFailure("the material came too suddenly near its locking stretch")


class Stability(Limiter):
    """The share `safety` of the limit, which is estimated again as often as it has been changing."""

    limit_name = (
        'the stability limit of the smallest or stiffest cells. Use time.scheme = "auto", a coarser mesh '
        "or more ranks, or the static scheme if inertia does not matter"
    )

    def __init__(
        self, body: Body, scheme: Scheme, kept: StabilityState, safety: float, is_implicit: Callable[[], bool]
    ) -> None:
        self._body, self._scheme, self._kept, self._is_implicit = body, scheme, kept, is_implicit
        self.spectrum, self.safety = Spectrum(body.system), safety
        self._margin, self._springs = 1 - safety, 0

    def update(self, state: State) -> None:
        kept, springs = self._kept, self._body.system.foundation.revision
        if kept.limit and self._is_implicit():
            return
        if kept.waited >= kept.wait or state.measures.margin < 0.93 * kept.min_j or springs != self._springs:
            before, waited, wait, self._springs = (
                kept.limit,
                kept.waited,
                kept.wait if kept.limit else 5,
                springs,
            )
            self.renew(state)
            drift = abs(math.log(kept.limit / (before or kept.limit))) / max(waited, 1)
            # The limit may use up a third of the margin before the next estimate.
            kept.wait = min(max(min(self._margin / 3 / max(drift, 1e-9), 2 * wait), 3), _LONGEST_WAIT)
        if kept.limit < _SMALLEST * kept.first:
            raise RunError(
                f"the run failed at t = {state.t:g}: the body has stiffened until the stable step is only "
                f"{kept.limit:.3g}, with J down to {state.measures.min_j:.2g}. If J has collapsed, set "
                "material.barrier = 5; otherwise lighten the loads"
            )
        kept.waited += 1

    def renew(self, state: State) -> None:
        kept, self.spectrum.mode = self._kept, self._kept.mode
        limit = stable_step(self._body, self._scheme, self.spectrum, state)
        if 0 < limit < math.inf:
            # Rounded down to a ladder of 0.5% rungs, so that round-off does not change the steps taken.
            kept.limit = math.exp(math.floor(200 * math.log(limit)) / 200)
        kept.limit = kept.limit or 1 / self._body.frequency
        kept.mode, kept.min_j, kept.waited = self.spectrum.mode, state.measures.margin, 0
        kept.first, kept.cap = kept.first or kept.limit, kept.cap or kept.limit

    def limit(self, state: State, plan: Plan) -> None:
        if not self._is_implicit():
            plan.shorten(largest := min(self.safety * self._kept.limit, self._kept.cap))
            self._kept.cap = largest * _GROWTH

    def review(self, old: State, new: State) -> bool:
        if not self._is_implicit():
            require_gradual(old, new)
        return True

    def retry(self, dt: float) -> bool:
        if self._is_implicit():
            return False
        self._kept.cap, self._kept.wait = dt / 2, 0
        return dt >= _SMALLEST * self._kept.first


class StabilityCheck(Limiter):
    """Warns if a fixed step is above the limit."""

    def __init__(self, body: Body, scheme: Scheme, step: float) -> None:
        self._body, self._scheme, self._step, self._spectrum = body, scheme, step, Spectrum(body.system)
        self._taken, self._excess = 0, ""

    def update(self, state: State) -> None:
        if self._taken % 250 == 0 and not self._excess and self._is_exceeded(state):
            warn(f"{self._excess}, so the run may blow up", StabilityWarning)
        self._taken += 1

    def advice(self, state: State, dt: float) -> str:
        return f'Use a smaller time.step, or "auto": {self._excess}.' if self._is_exceeded(state) else ""

    def _is_exceeded(self, state: State) -> bool:
        if not self._excess and self._step > (
            limit := stable_step(self._body, self._scheme, self._spectrum, state)
        ):
            self._excess = (
                f"the step {self._step:g} is above the stability limit, {limit:.3g} at t = {state.t:g}"
            )
        return bool(self._excess)
