"""What `elastodyn check` expects of the steps."""

import math
import time
import warnings

import dolfinx
import numpy as np
from mpi4py import MPI

from elastodyn.errors import RunError
from elastodyn.loop.loop import Loop
from elastodyn.plumbing.notices import recording
from elastodyn.solvers.spectrum import Spectrum
from elastodyn.stepping.stability import stable_step
from elastodyn.system.system import System

_LIMITING_CELLS = 3
_TRIAL_STEPS = 30
_TRIAL_SECONDS = 3


def step_lines(loop: Loop) -> list[str]:
    """Takes a few steps, from the static start if there is one, and extrapolates from them."""
    timing, scheme = loop.timing, loop.timing.scheme
    if timing.is_static:
        return ["step       static: the load is applied in automatic steps"]
    spectrum = Spectrum(loop.system)
    limit = stable_step(loop.body, scheme, spectrum, loop.now.state)
    try:
        seconds = _seconds_per_step(loop)
    except RunError as error:
        seconds, failure = math.nan, [f"  a trial of the first steps went wrong: {error}"]
    else:
        failure = []

    fixed = loop.timing.step
    step = fixed or loop.now.state.dt or _safety(loop) * limit
    count = math.ceil(loop.end / step - 1e-6)
    lines = [
        f"step       {step:.4g}{' (auto)' * (fixed is None)} with {timing.name}: "
        f"about {count:,} steps to t = {loop.end:g}",
        *_regime_lines(loop, limit),
    ]
    if not scheme.is_implicit and spectrum.mode is not None:
        is_unstable = step > limit and not timing.is_auto
        verdict = "; the step is ABOVE it, and the run will blow up" if is_unstable else ""
        lines += [
            f"  stability limit {limit:.4g} at the start{verdict}",
            "  cells that limit it, by their share of the fastest mode:",
        ]
        for share, number, centre in _hot_cells(loop.system, spectrum.mode):
            lines.append(f"    cell {number} at ({', '.join(f'{x:.4g}' for x in centre)}): {share:.1%}")
    return [
        *lines,
        *(failure or [f"run time   about {_duration(count * seconds)} at that step, without output"]),
    ]


def _seconds_per_step(loop: Loop) -> float:
    comm, times = loop.system.comm, [0.0]
    # What the steps would warn of, the report says itself.
    with recording([]), warnings.catch_warnings(action="ignore"):
        while loop.t < loop.end and len(times) <= _TRIAL_STEPS and sum(times[2:]) < _TRIAL_SECONDS:
            started = time.perf_counter()
            loop.step()
            times.append(comm.allreduce(time.perf_counter() - started, op=MPI.MAX))
    # The first steps compile, and have a poor guess to start from.
    return float(np.median(times[len(times) // 2 :]))


def _regime_lines(loop: Loop, limit: float) -> list[str]:
    stable, scaling = _safety(loop) * limit, loop.body.added_inertia
    if not loop.timing.is_auto:
        return []
    if loop.now.control.auto.is_implicit:
        lines = ["  expects implicit steps, since the motion is slow beside the fastest waves"]
        if loop.timing.step is None and (jump := loop.analysis.schedule.next_jump(loop.t)) < loop.end:
            lines.append(
                f"  a load jumps at t = {jump:g}; if the body then rings, FEBDF2 takes over for up to "
                f"{math.ceil((loop.end - jump) / stable):,} further steps"
            )
        return lines
    if scaling is None:
        return ["  expects FEBDF2 steps, with no mass scaling"]
    gain = loop.now.state.dt / stable
    return [
        f"  expects FEBDF2 steps, with selective mass scaling of {scaling.cell_count:,} cells, "
        f"which makes the step {gain:,.1f} times longer"
    ]


def _safety(loop: Loop) -> float:
    return loop.timing.safety or loop.timing.scheme.safety


def _duration(seconds: float) -> str:
    unit, length = next(
        (x for x in (("days", 86400), ("h", 3600), ("min", 60)) if seconds > 2 * x[1]), ("s", 1)
    )
    return f"{float(f'{seconds / length:.2g}'):g} {unit}"


def _hot_cells(system: System, mode: np.ndarray) -> list[tuple[float, int, list[float]]]:
    """The cells whose nodes hold most of a mode's kinetic energy, numbered from 0 as in the input."""
    model, cells = system.model, system.model.domain.cells()
    nodal = (model.mass * mode**2).reshape(-1, model.dim).sum(axis=1)
    nodes = system.vectors.space.dofmap.list[cells]
    touching = np.repeat(np.bincount(nodes.ravel(), minlength=len(nodal)).astype(float), model.dim)
    shares = (nodal[nodes] / system.vectors.accumulate(touching)[model.dim * nodes]).sum(axis=1)
    best = cells[np.argsort(-shares)[:_LIMITING_CELLS]]
    centres = dolfinx.mesh.compute_midpoints(model.mesh, model.dim, best)[:, : model.dim].tolist()
    numbers = np.asarray(model.mesh.topology.original_cell_index)[best].tolist()
    candidates = system.comm.allreduce(list(zip(shares[best].tolist(), numbers, centres, strict=True)))
    return sorted(candidates, reverse=True)[:_LIMITING_CELLS]
