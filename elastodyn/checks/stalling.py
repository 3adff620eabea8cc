"""A run that crawls because Newton's method fails at the steps that accuracy would allow."""

from elastodyn.loop.loop import Loop
from elastodyn.plumbing.notices import warn
from elastodyn.stepping.limiters import POINTWISE_CURE

_MANY_FAILURES = 10
# Of the steps that remain, at the present size.
_MANY_STEPS = 10_000


def warn_of_stalling(loop: Loop) -> None:
    """Once in a run."""
    failures, dt = loop.now.control.convergence.failures, loop.now.state.dt
    if failures < _MANY_FAILURES or loop.end - loop.t < _MANY_STEPS * dt or "stalled" in loop.notes:
        return
    loop.notes["stalled"] = True
    warn(
        f"Newton's method has failed in {failures} steps by t = {loop.t:.4g}, which holds the step near "
        f"{dt:.2g}, so the run will be slow. The body may be buckling or snapping. {POINTWISE_CURE}"
    )
