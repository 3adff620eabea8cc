"""The planes of symmetry of a half or quarter model, which its free obstacles must not leave."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from elastodyn.constraints.drives import Carried, Displaced, drive_of
from elastodyn.errors import InputError
from elastodyn.fem.model import Model
from elastodyn.fem.sampling import nodes_of
from elastodyn.mechanics.loads import Held, Roller
from elastodyn.mechanics.obstacles import Obstacle, unit

# Of an angle, and of a distance as a share of the body's size.
_TOLERANCE = 1e-4


class Plane(NamedTuple):
    normal: np.ndarray
    offset: float
    unheld: np.ndarray
    """The mask of the facets in it that no boundary is on. They belong to rigid regions."""


def symmetry_planes(model: Model) -> list[Plane]:
    """Those that bound the body, and in which all its deformable facets slide, held at 0 along the normal."""
    facets, dim, size = model.facets, model.dim, model.domain.size
    normals, centres = facets.normals[:, :dim], facets.nodes[:, -1]
    is_held, is_still = np.zeros((2, *normals.shape), dtype=bool)
    is_given, is_rolled = np.zeros((2, len(normals)), dtype=bool)
    for boundary in model.problem.boundaries:
        if isinstance(boundary, Held | Roller):
            is_given |= (on := np.isin(centres, nodes_of(model, model.domain.entities(boundary.on))))
        if isinstance(boundary, Roller):
            value = model.time.bind("a normal_displacement", boundary.normal_displacement)
            is_rolled[on] = _stays_zero(model, [value] * dim)[centres[on], 0]
        elif isinstance(boundary, Held):
            drive = drive_of(model, boundary)
            is_zero = _stays_zero(model, list(drive.value))[centres] & isinstance(drive, Displaced | Carried)
            entries = np.ix_(on, drive.components)
            is_held[entries], is_still[entries] = True, is_zero[entries]
    is_rolled |= (is_still | (abs(normals) < _TOLERANCE)).all(axis=1)
    slides = is_rolled & ~is_held.all(axis=1) & ~facets.is_curved
    is_rigid = np.isin(facets.cells, model.rigid_cells)

    rows = np.column_stack(
        [normals, (normals * (facets.x[:, 0, :dim] - model.domain.bounds[0])).sum(axis=1) / size]
    )
    found = _distinct(np.concatenate(model.comm.allgather(_distinct(rows[slides & ~is_rigid]))))
    planes = []
    for row in found:
        is_in = (abs(rows - row) < _TOLERANCE).all(axis=1)
        offset = size * row[dim] + row[:dim] @ model.domain.bounds[0]
        protrudes = (facets.x[:, :, :dim] @ row[:dim] > offset + _TOLERANCE * size).any()
        if not model.comm.allreduce(bool(protrudes or (is_in & ~slides & ~is_rigid).any()), op=MPI.LOR):
            planes.append(Plane(row[:dim], offset, is_in & ~is_given))
    return planes


def guided_axes(model: Model) -> np.ndarray:
    """By obstacle and axis: where the model's mirror images would balance a free obstacle. Collective."""
    obstacles, dim = model.problem.obstacles, model.dim
    guided = np.zeros((len(obstacles), dim), dtype=bool)
    loose = [k for k, each in enumerate(obstacles) if each.mass and each.displacement is None]
    planes = symmetry_planes(model) if loose and not model.section.has_hoop else []
    if planes and (force := model.problem.body_force) is not None:
        is_level = _stays_zero(model, list(model.time.bind("the body force", force, dim))).all(axis=0)
        is_level = np.all(model.comm.allgather(is_level), axis=0)
        planes = [plane for plane in planes if (is_level | (abs(plane.normal) < _TOLERANCE)).all()]
    for k in loose:
        normals = np.reshape(
            [x.normal for x in planes if _is_pushed_across(model, obstacles[k], x)], (-1, dim)
        )
        _, sizes, axes = np.linalg.svd(np.vstack([normals, np.zeros((dim, dim))]))
        shares = (axes[sizes > 10 * _TOLERANCE] ** 2).sum(axis=0)
        guided[k] = shares > 0.5
        if abs(shares - guided[k]).max() > _TOLERANCE:
            entries = ", ".join("0" if share > _TOLERANCE else '"free"' for share in shares)
            guide = (
                f"Guide it with displacement = [{entries}]"
                if "free" in entries
                else "Put that plane square to an axis"
            )
            raise InputError(
                f"obstacle {obstacles[k].name!r} would slide off a slanted plane of symmetry. {guide}. "
                'If that face is a wall, give the obstacle a displacement that is all "free"'
            )
    # A body of revolution moves only along its axis.
    guided[:, 0] |= model.section.has_hoop
    return guided


def _is_pushed_across(model: Model, obstacle: Obstacle, plane: Plane) -> bool:
    """Whether it is its own mirror image, in flight too, and contact can push it along the plane's normal."""

    def cosine(vector: tuple[float, ...] | None) -> float:
        return abs(unit(vector) @ plane.normal) if vector and any(vector) else 0.0

    if max(cosine(obstacle.velocity), cosine(obstacle.normal)) > _TOLERANCE:
        return False
    if obstacle.shape == "plane" or cosine(obstacle.axis) > 1 - _TOLERANCE**2:
        return obstacle.friction > 0
    centre = obstacle.centre
    if obstacle.facets:
        along = obstacle.facets.corners @ plane.normal
        centre = plane.normal * (along.min() + along.max()) / 2
    distance = abs(plane.normal @ centre - plane.offset) / model.domain.size
    return max(distance, cosine(obstacle.axis)) < _TOLERANCE


def _stays_zero(model: Model, entries: list[Expr]) -> np.ndarray:
    """By node and entry."""
    values = model.interpolate("a value", [1 if model.time.drives(x) else x for x in entries])
    return abs(values.reshape(-1, model.dim)) <= 1e-12 * model.domain.size


def _distinct(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique(rows.round(4) + 0.0, axis=0, return_index=True)[1]]
