"""What `elastodyn check` expects of the steps."""

import math

import dolfinx
import numpy as np

from elastodyn.discrete.system import System
from elastodyn.loop.loop import Loop
from elastodyn.schemes.control import Limit
from elastodyn.schemes.state import State
from elastodyn.solvers.spectrum import Spectrum

_LIMITING_CELLS = 3


def step_lines(loop: Loop) -> list[str]:
    system, scheme = loop.system, loop.scheme
    if loop.timing.scheme == "static":
        return ["step       static: the load is applied in automatic steps"]
    if system.model.problem.start_static:
        # Finding the equilibrium would be running; the undeformed body stands in for it.
        zero = system.vectors.zeros()
        state = State(0.0, 0.0, zero, zero, system.scalars.zeros(), None, np.zeros(0))
    else:
        state = loop.now.state
    step, spectrum = loop.timing.step, Spectrum(system)
    limit = Limit(scheme, spectrum).at(state)
    size = min(scheme.safety * limit, loop.end) if step is None else step
    lines = [
        f"step       {size:.4g}{' (auto)' * (step is None)} with {loop.timing.scheme}: "
        f"about {math.ceil(loop.end / size - 1e-6):,} steps to t = {loop.end:g}"
    ]
    if scheme.is_implicit or spectrum.mode is None:
        return lines
    verdict = "; the step is ABOVE it, and the run will blow up" if size > limit else ""
    lines += [
        f"  stability limit {limit:.4g} at the start{verdict}",
        "  cells that limit it, by their share of the fastest mode:",
    ]
    for share, number, centre in _hot_cells(system, spectrum.mode):
        lines.append(f"    cell {number} at ({', '.join(f'{x:.4g}' for x in centre)}): {share:.1%}")
    return lines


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
