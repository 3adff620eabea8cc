"""Supports that ask for different motions of the same facets."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy
from mpi4py import MPI

from elastodyn.checks.facets import label
from elastodyn.constraints.drives import drive_of
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import NodeValues, nodes_of
from elastodyn.fem.surface import Surface
from elastodyn.mechanics.loads import Held, Roller
from elastodyn.system.system import System

# Spaced by the golden ratio, the times cannot all fall on the zeros of a periodic value.
_FRACTIONS = np.append(np.arange(40) * (math.sqrt(5) - 1) / 2 % 1, 1)

Values = Callable[[float], np.ndarray]


def overridden(system: System, end: float) -> Iterator[str]:
    """The pairs whose values differ at some time up to `end`. Those that share only a rim are no fault."""
    model, boundaries = system.model, system.model.problem.boundaries
    held = [boundary for boundary in boundaries if isinstance(boundary, Held)]
    rollers = [boundary for boundary in boundaries if isinstance(boundary, Roller)]
    entities = [model.domain.entities(boundary.on) for boundary in held]
    nodes = [np.unique(nodes_of(model, each)) for each in entities]
    components = [drive.components for drive in system.constraints.prescribed.drives]
    now = float(model.time.value)
    for a, b in _overlapping(model, nodes):
        if axes := sorted({*components[a]} & {*components[b]}):
            dim = min(max(dim for dim, _ in entities[a]), model.dim - 1)
            if (shared := _filled(model, np.intersect1d(nodes[a], nodes[b]), dim)) is not None:
                yield from _clash(
                    model, end, held[a], held[b], *(_moves(model, held[k], shared, axes) for k in (a, b))
                )
    facets = [model.domain.facets(roller.on) for roller in rollers]
    for a, b in _overlapping(model, facets):
        shared = Surface(model, np.intersect1d(facets[a], facets[b])).nodes.ravel()
        yield from _clash(
            model, end, rollers[a], rollers[b], *(_lifts(model, rollers[k], shared) for k in (a, b))
        )
    for roller in rollers if held else ():
        yield from _under_displacements(system, end, roller, held)
    model.time.move_to(now)


def _under_displacements(system: System, end: float, roller: Roller, held: list[Held]) -> Iterator[str]:
    """Where prescribed components fix the whole motion along a facet's normal, they win."""
    model, prescribed = system.model, system.constraints.prescribed
    surface = Surface(model, model.domain.facets(roller.on))
    normals = surface.shares()[1]
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    setter = np.full(system.vectors.size, -1)
    setter[prescribed.entries] = prescribed.groups
    setters = np.where(abs(normals) > 1e-3, setter.reshape(-1, model.dim)[surface.nodes], len(held))
    is_fixed = (setters >= 0).all(axis=(1, 2))
    # A facet's rim may be another face's, so only its own node counts.
    nodes, normals, setters = surface.nodes[is_fixed, -1], normals[is_fixed, -1], setters[is_fixed, -1]
    for group in sorted(set(model.comm.allreduce(np.unique(setters.min(axis=1)).tolist()))):
        mine = setters.min(axis=1) == group

        def moves(t: float, mine: np.ndarray = mine) -> np.ndarray:
            u = system.vectors.zeros()
            u[prescribed.entries] = prescribed.at(t)
            return (u.reshape(-1, model.dim)[nodes] * normals * (abs(normals) > 1e-3))[mine].sum(axis=1)

        lifts = _lifts(model, roller, nodes[mine])
        yield from _clash(model, end, roller, held[group], lifts, moves)


def _overlapping(model: Model, sets: list[np.ndarray]) -> list[tuple[int, int]]:
    """The pairs that have a member in common on any rank."""
    if len(sets) < 2:
        return []
    members, starts = np.concatenate([np.zeros(0, dtype=int), *sets]), np.cumsum([0, *map(len, sets)])
    shape = len(sets), members.max(initial=0) + 1
    incidence = scipy.sparse.csr_array((np.ones(len(members)), members, starts), shape)
    pairs = [(int(a), int(b)) for a, b in zip(*(incidence @ incidence.T).nonzero(), strict=True) if a < b]
    return sorted(set(model.comm.allreduce(pairs)))


def _filled(model: Model, nodes: np.ndarray, dim: int) -> np.ndarray | None:
    """The nodes of the entities that some nodes fill, or None if no rank has any."""
    dofmap = model.vectors.space.dofmap.list
    cells = dofmap[np.isin(dofmap, nodes).any(axis=1)] if len(nodes) else dofmap[:0]
    element = model.element.velocity.basix_element
    closures = cells[:, np.array(element.entity_dofs[-dim] if dim < 0 else element.entity_closure_dofs[dim])]
    filled = np.unique(closures[np.isin(closures, nodes).all(axis=2)])
    return filled if model.comm.allreduce(len(filled)) else None


def _moves(model: Model, boundary: Held, nodes: np.ndarray, axes: list[int]) -> Values:
    drive = drive_of(model, boundary)
    drive.place(nodes)
    return lambda t: drive.at(t)[:, axes]


def _lifts(model: Model, roller: Roller, nodes: np.ndarray) -> Values:
    values = NodeValues(model, model.time.bind("a normal_displacement", roller.normal_displacement), nodes)
    return lambda _: values()


def _clash(
    model: Model, end: float, first: Held | Roller, second: Held | Roller, *values: Values
) -> Iterator[str]:
    rows = np.concatenate([curve.times for curve in model.time.curves] or [np.zeros(0)])
    rows = rows[(rows > 0) & (rows < end)]
    times = np.union1d(end * _FRACTIONS, rows[:: 1 + len(rows) // 200])
    found, factor = np.zeros((len(times), 2)), float(model.time.load_factor.value)
    model.time.load_factor.value = 1.0
    for row, t in zip(found, times, strict=True):
        model.time.move_to(t)
        a, b = (each(t) for each in values)
        row[:] = abs(a - b).max(initial=0), abs(a).max(initial=0)
    model.time.load_factor.value = factor
    model.comm.Allreduce(MPI.IN_PLACE, found, op=MPI.MAX)
    gaps, sizes = found.T
    if gaps.max() > 1e-5 * sizes.max() + 1e-12 * model.domain.size:
        yield (
            f"the {first.kind} on {label(first.on)} is overridden by the {second.kind} on "
            f"{label(second.on)}, which differs by {gaps.max():.3g} at t = {times[gaps.argmax()]:.3g}"
        )
