"""What makes a body vibrate."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import numpy as np

from elastodyn.constraints.constraints import Constraints
from elastodyn.errors import InputError, require_number, require_point, unknown
from elastodyn.fem.blocks import traces
from elastodyn.fem.vectors import Vector
from elastodyn.mechanics.loads import (
    Boundary,
    Displacement,
    Force,
    Held,
    Pressure,
    Roller,
    Support,
    Traction,
    reaction_names,
)
from elastodyn.mechanics.values import Value
from elastodyn.modal.preload import stabilised
from elastodyn.solvers.options import Solver
from elastodyn.state import State
from elastodyn.system.system import System
from elastodyn.terms.loads import Loads

Driven = Displacement | Roller | Traction | Pressure | Force
# The share of a rotation whose displacement stands for that of an infinitesimal one.
_SMALL = 1e-5


@dataclass(frozen=True)
class Drive:
    """The amplitudes, all in phase with cos ωt. `obstacles` maps their names to their displacements."""

    boundaries: Sequence[Driven] = ()
    _: KW_ONLY
    body_force: Value | None = None
    obstacles: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.boundaries, Sequence) or not all(
            isinstance(x, Driven) and getattr(x, "motion", None) is None for x in self.boundaries
        ):
            raise InputError(
                "a vibration is driven by a list of displacements, rotations, rollers, tractions, pressures "
                "and forces"
            )
        if not (self.boundaries or self.body_force is not None or self.obstacles):
            raise InputError("nothing drives the vibration. Give it a boundary, a body force or an obstacle")


class Excitation(NamedTuple):
    system: System
    """With any supports that the drive adds."""
    force: Vector
    displacement: Vector
    """Some motion that meets the supports' amplitudes."""
    shifts: np.ndarray
    """The obstacles'."""


def excitation(system: System, state: State, drive: Drive, solver: Solver) -> Excitation:
    problem, time = system.model.problem, system.model.time
    t, factor = float(time.value), float(time.load_factor.value)
    # The same supports, at rest unless they are driven. Rigid regions follow them afterwards.
    still, vibrating = _at_rest(system.constraints, problem.boundaries), copy.copy(system.model)
    vibrating.problem = dataclasses.replace(
        problem, boundaries=[*still, *drive.boundaries], body_force=drive.body_force
    )
    vibrating.rigid_parts, time.load_factor.value = [], 1.0
    loads, supports = Loads(vibrating), Constraints(vibrating)
    if any(map(time.drives, [*loads.expressions, *supports.expressions])):
        raise InputError("the drive of a vibration gives amplitudes, which cannot depend on t")
    force = system.vectors.combine((1, loads.at(t, state.u)))
    displacement = _motion(system, supports, vibrating.problem.boundaries, state)
    time.load_factor.value = factor

    if system.comm.allreduce(int(_held(supports) != _held(system.constraints))):
        # They go first, so that the body's own supports keep their reactions.
        added = _at_rest(supports, vibrating.problem.boundaries)[len(still) :]
        added = [dataclasses.replace(x, name=x.name or _name(x, k)) for k, x in enumerate(added, 1)]
        named = zip(problem.boundaries, reaction_names(problem.boundaries), strict=True)
        own = [
            dataclasses.replace(x, name=name) if isinstance(x, Held | Roller | Support) else x
            for x, name in named
        ]
        system = stabilised(dataclasses.replace(problem, boundaries=[*added, *own]), solver, t)
        system.model.time.move_to(t)
        system.model.time.load_factor.value = factor
    if (rigid := system.constraints.rigid) and (pose := system.constraints.pose(state.u)):
        displacement[rigid.entries] = rigid.driven(pose, displacement[rigid.entries])

    names, dim = [obstacle.name for obstacle in problem.obstacles], system.model.dim
    shifts = np.zeros((len(system.contact.labels) if system.contact else 0, dim))
    for name, shift in drive.obstacles.items():
        if name not in names:
            raise unknown("obstacle", name, names)
        shifts[names.index(name)] = require_point(f"the displacement of obstacle {name!r}", shift, dim)[:dim]
    return Excitation(system, force, displacement, shifts)


def _at_rest(constraints: Constraints, boundaries: Sequence[Boundary]) -> list[Displacement | Roller]:
    drives, found = iter(constraints.prescribed.drives), list[Displacement | Roller]()
    for boundary in boundaries:
        if isinstance(boundary, Roller):
            found.append(Roller(boundary.on, name=boundary.name))
        elif isinstance(boundary, Held):
            drive = next(drives)
            zeros = [0 if axis in drive.components else None for axis in range(drive.model.dim)]
            found.append(Displacement(boundary.on, zeros, name=boundary.name))
    return found


def _name(boundary: Displacement | Roller, number: int) -> str:
    return reaction_names([boundary])[0] if isinstance(boundary.on, str | int) else f"drive{number}"


def _held(constraints: Constraints) -> tuple[int, ...]:
    rollers = constraints.rollers
    sliding = (len(rollers.nodes), round(traces(rollers.slides.matrices).sum())) if rollers else (0, 0)
    return len(constraints.prescribed.entries), *sliding


def _motion(system: System, supports: Constraints, boundaries: Sequence[Boundary], state: State) -> Vector:
    """A rotation turns the boundary as the preload has left it, about a centre that has moved with it."""
    model, moves, targets = system.model, system.vectors.zeros(), []
    for factor in (_SMALL, -_SMALL):
        model.time.load_factor.value = factor
        targets.append(supports.targets(float(model.time.value)))
    moves[supports.entries] = supports.driven((targets[0] - targets[1]) / (2 * _SMALL), None)
    for group, boundary in enumerate(x for x in boundaries if isinstance(x, Displacement)):
        if rotation := boundary.rotation:
            entries = supports.prescribed.entries[supports.prescribed.groups == group]
            nodes, axes = np.divmod(entries, model.dim)
            shifts = np.pad(state.u.reshape(-1, model.dim)[nodes], ((0, 0), (0, 3 - model.dim)))
            weights = model.mass[entries] * (entries < system.vectors.owned)
            shifts -= system.comm.allreduce(weights @ shifts) / system.comm.allreduce(weights.sum())
            spin = require_number("the angle of a vibration", rotation.angle) * rotation.direction
            moves[entries] += np.cross(spin, shifts)[np.arange(len(entries)), axes]
    return moves
