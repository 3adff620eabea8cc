"""What `elastodyn check` says about a simulation, without running it."""

import math

import dolfinx
import numpy as np

from elastodyn.discrete.system import System
from elastodyn.loop.loop import Loop
from elastodyn.plumbing.memory import memory_estimate
from elastodyn.schemes.control import Limit
from elastodyn.schemes.state import State
from elastodyn.solvers.spectrum import Spectrum

_LIMITING_CELLS = 3


def report(loop: Loop) -> str:
    system = loop.system
    model, domain = system.model, system.model.domain
    unknowns = system.vectors.total + system.scalars.total
    lower, upper = (", ".join(f"{x:g}" for x in corner) for corner in domain.bounds)
    lines = [
        f"mesh       {domain.count(domain.dim, domain.cells()):,} {model.mesh.topology.cell_type.name} "
        f"cells, from ({lower}) to ({upper}), volume {model.volume:g}",
        f"unknowns   {unknowns:,} ({system.vectors.total:,} velocity, {system.scalars.total:,} pressure)",
        "regions"
        + ("" if domain.regions else '    none: choose boundaries by a condition, as in on = "x <= 0"'),
    ]
    kinds = {0: "points", 1: "edges", domain.dim - 1: "facets", domain.dim: "cells"}
    for name, region in domain.regions.items():
        counts = [f"{domain.count(dim, region[dim]):,} {kinds[dim]}" for dim in sorted(region, reverse=True)]
        lines.append(f"  {name:<12} {', '.join(counts)}")
    if domain.fields:
        lines.append(f"fields     {', '.join(domain.fields)}")
    for part in model.parts:
        material = part.material
        lines += [
            f"material   {type(material).__name__} in {domain.count(domain.dim, part.cells):,} cells: "
            f"shear modulus {material.shear_modulus:.5g}, bulk modulus {material.bulk_modulus:.5g}",
            f"  shear wave speed {material.shear_wave_speed:.5g}, "
            f"bulk wave speed {material.bulk_wave_speed:.5g}",
        ]
    lines += _step_lines(loop)
    gigabytes = memory_estimate(unknowns, system.comm.size) / 1e9
    factorises = loop.timing.scheme == "static" or system.model.problem.start_static
    factorises |= loop.scheme.is_implicit and loop.scheme.solver.newton == "assembled"
    extras = (
        " and the assembled blocks" * (system.operators.name == "assembled")
        + " and MUMPS's factors" * factorises
    )
    lines.append(
        f"memory     about {gigabytes:.2g} GB on {system.comm.size} rank(s){extras.replace('and', 'plus', 1)}"
    )
    return "\n".join(lines)


def _step_lines(loop: Loop) -> list[str]:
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
