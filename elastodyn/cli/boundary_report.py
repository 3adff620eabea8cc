"""What `elastodyn check` says about the boundaries."""

import math
from collections.abc import Iterator

import dolfinx
import numpy as np
import scipy

from elastodyn.checks.facets import label
from elastodyn.constraints.drives import Drive, Flown, Turned
from elastodyn.fem.facets import cells_and_sides
from elastodyn.fem.model import Model
from elastodyn.loop.loop import Loop
from elastodyn.mechanics.loads import Boundary, Force, Held, Roller, reaction_names
from elastodyn.plumbing.jit import compile_form
from elastodyn.terms.forces import SharedForce


def boundary_lines(loop: Loop) -> Iterator[str]:
    system, boundaries = loop.system, loop.system.model.problem.boundaries
    drives, forces = iter(system.constraints.prescribed.drives), iter(system.loads.forces)
    for boundary, name in zip(boundaries, reaction_names(boundaries), strict=True):
        if isinstance(boundary, Force):
            yield _force_line(next(forces))
            continue
        yield _boundary_line(system.model, boundary, name)
        if isinstance(boundary, Held):
            yield from _outcome(next(drives), loop.end)


def _force_line(shared: SharedForce) -> str:
    extent = (
        f"{shared.extent:,.0f} point(s)"
        if shared.sharing == "points"
        else f"{shared.sharing} {shared.extent:.6g}"
    )
    return f"boundary   force on {label(shared.force.on)}: a total, shared evenly over {extent}"


def _outcome(drive: Drive, end: float) -> Iterator[str]:
    """Where a rigid motion leads, which shows up degrees taken for radians, and a sensor's drift."""
    if isinstance(drive, Turned):
        yield f"  at t = {end:g} it has turned by {math.degrees(drive.largest_angle(end)):.4g} degrees"
    elif isinstance(drive, Flown) and np.isfinite((pose := drive.trajectory.at(end)).rotation).all():
        angle = math.degrees(scipy.spatial.transform.Rotation.from_matrix(pose.rotation).magnitude())
        shift = ", ".join(f"{x:.4g}" for x in pose.displacement[: drive.model.dim])
        yield f"  at t = {end:g} it is turned by {angle:.4g} degrees, and its centre is moved by ({shift})"


def counted(model: Model, dim: int, entities: np.ndarray) -> str:
    kinds = {-3: "mid-cell nodes", -2: "mid-face nodes", -1: "mid-side nodes"}
    kinds |= {0: "points", 1: "edges", model.dim - 1: "facets", model.dim: "cells"}
    return f"{model.domain.count(dim, entities):,} {kinds[dim]}"


def _boundary_line(model: Model, boundary: Boundary, reaction: str) -> str:
    chosen: dict[int, np.ndarray] = {}
    patch = None if isinstance(boundary, Held | Roller) else model.patch(boundary.on)
    if patch is not None:
        chosen[model.dim - 1] = model.facets.indices[patch.whole]
    for dim, entities in model.domain.entities(boundary.on) if isinstance(boundary, Held) else ():
        chosen[dim] = np.union1d(chosen.get(dim, entities), entities)
    chosen = chosen or {model.dim - 1: model.domain.facets(boundary.on)}
    facts = [counted(model, dim, chosen[dim]) for dim in sorted(chosen, reverse=True)]
    if model.dim - 1 in chosen:
        area = _area(model, chosen[model.dim - 1]) + (patch.cut_area if patch else 0)
        facts.insert(
            1, f"area {area:.6g}{' per unit thickness' * (model.dim == 2 and model.section.weight == 1)}"
        )
    if patch and patch.is_cut:
        facts[0] += f" and parts of {model.comm.allreduce(int(patch.cut.sum())):,}"
    if reaction:
        facts.append(f"reported as reaction_{reaction}")
    kind = boundary.kind if isinstance(boundary, Held) else type(boundary).__name__.lower()
    return f"boundary   {kind} on {label(boundary.on)}: {', '.join(facts)}"


def _area(model: Model, facets: np.ndarray) -> float:
    """Curved facets count in full, and held ones may lie inside the body."""
    mesh = model.mesh
    cells, sides = cells_and_sides(mesh, facets[facets < mesh.topology.index_map(model.dim - 1).size_local])
    pairs = np.column_stack([cells, sides]).astype(np.int32).ravel()
    ds = model.section.measure(
        "ds", subdomain_id=1, subdomain_data=[(1, pairs)], metadata={"quadrature_degree": 5}
    )
    return model.comm.allreduce(dolfinx.fem.assemble_scalar(compile_form(1 * ds)))
