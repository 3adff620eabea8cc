"""Materials, directions and viscosity that go unused, and materials that alternate cell by cell."""

import itertools
from collections.abc import Iterator

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms.analysis import extract_type

from elastodyn.checks.facets import label
from elastodyn.fem.model import Model
from elastodyn.mechanics.history import PointHistory
from elastodyn.mechanics.loads import Pressure
from elastodyn.mechanics.material import Material
from elastodyn.mechanics.prony import prony_terms
from elastodyn.mechanics.solid import Solid
from elastodyn.plumbing.jit import PointValues
from elastodyn.plumbing.notices import warn

# Fewer cells are separate blocks, not a pattern.
_LEAST_CHECKERED = 8


def material_faults(model: Model, reports_fibres: bool = False) -> Iterator[str]:
    domain, materials = model.domain, model.problem.materials
    counts = {on: domain.count(model.dim, domain.cells(on)) for on in materials}
    if None in counts:
        counts[None] -= sum(count for on, count in counts.items() if on is not None)
    for on, material in materials.items():
        name = f"the material on {'the remaining cells' if on is None else label(on)}"
        if not counts[on]:
            reason = "the other materials cover the body" if on is None else "that region is empty"
            yield f"{name} has no cells, because {reason}. Correct the regions, or remove it"
        elif idle := [x for x in _idle_directions(model, material) if not (x == "fibre" and reports_fibres)]:
            yield (
                f"{name if len(materials) > 1 else 'the material'} makes no use of its {' and '.join(idle)}. "
                "Choose a model with such terms, or remove what is not needed"
            )
        if counts[on] and (ratio := _sudden_poisson(material)) < 0.4:
            warn(
                f"poisson = {material.poisson:g} holds in the long term, but the bulk modulus does not "
                f"relax, so under fast loads the ratio is only {ratio:.2f}. Give bulk, or a larger poisson"
            )
    has_pressure = any(isinstance(boundary, Pressure) for boundary in model.problem.boundaries)
    soft = (x.material.bulk_modulus < 200 * x.material.shear_modulus for x in model.parts if x.solid.history)
    if model.section.is_sheet and has_pressure and any(soft):
        yield (
            "the thickness of a compressible sheet with memory is not known at its edges, where a pressure "
            "acts. Give a traction, or mesh the sheet in 3D"
        )
    if _twists(model):
        kind = (
            "twist the body about its axis" if model.section.has_hoop else "shear the body out of its plane"
        )
        yield (
            f"the fibres are neither in the plane nor across it, so they would {kind}. A plane mesh "
            "cannot follow that. Give two families that mirror each other, or mesh the body in 3D"
        )
    if _is_checkerboard(model):
        yield (
            "the incompressible materials alternate from each cell to the next, which lets a spurious "
            f"pressure grow on {model.mesh.topology.cell_type.name} cells. Make each patch at least two "
            "cells wide, or use triangles or tetrahedra"
        )


def _sudden_poisson(material: Material) -> float:
    """Poisson's ratio before any relaxation, of a material that was meant to be nearly incompressible."""
    if material.poisson is None or not 0.45 <= material.poisson < 0.5 or not prony_terms(material.prony):
        return 0.5
    bulk, shear = material.bulk_modulus, material.instantaneous_shear_modulus
    return (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)


def _idle_directions(model: Model, material: Material) -> list[str]:
    """The directions that were given, are not required, and appear in no energy."""
    marks = {
        name: ufl.Constant(model.mesh, (3,))
        for name in ("fibre", "sheet")
        if getattr(material, name) is not None and name not in material.directions
    }
    if not marks:
        return []
    solid = Solid(material._with(**marks), model.time, model.dim)
    grad_u = ufl.grad(ufl.Coefficient(model.vectors.space))
    used = extract_type(solid.potential(grad_u), ufl.Constant)
    if solid.history:
        unknown = ufl.Constant(model.mesh)
        response = solid.respond(
            grad_u, PointHistory(2 * grad_u, [unknown] * solid.history.width, unknown, grad_u)
        )
        used |= extract_type(response.stored, ufl.Constant)
    return [name for name, mark in marks.items() if mark not in used]


def _twists(model: Model) -> bool:
    """Whether a strain of the section, or an active tension, causes a shear stress across it."""
    if not (model.section.has_hoop or model.section.is_sheet):
        return False
    strain, found = np.array([[0.05, 0.02, 0], [0.01, 0.03, 0], [0, 0, 0.04]]), np.zeros(2)
    # Either sense, since fibres may bear only tension.
    for part, sign in itertools.product((part for part in model.parts if part.solid.fibres), (1, -1)):
        P = part.solid._relaxed_stress(dolfinx.fem.Constant(model.mesh, sign * strain))
        fibre = part.solid.fibres[0] * (part.solid.tension is not None)
        shear = abs(P[2, 0]) + abs(P[2, 1]) + abs(fibre[2]) * (abs(fibre[0]) + abs(fibre[1])) * abs(P[0, 0])
        sizes = PointValues(
            model.mesh, ufl.as_vector([shear, ufl.sqrt(ufl.inner(P, P))]), model.element.points
        )
        found = np.maximum(found, sizes(part.cells).max(axis=(0, 1), initial=0))
    model.comm.Allreduce(MPI.IN_PLACE, found, op=MPI.MAX)
    return bool(found[0] > 1e-3 * found[1])


def _is_checkerboard(model: Model) -> bool:
    """Whether most incompressible cells meet only other materials, and in more than one direction.

    Their pressures then include the mode ξη in every cell, which Q2 velocities do not feel.
    """
    if model.element.is_simplex or model.interfaces.count == 1:
        return False
    vectors, dim = model.vectors, model.dim
    cells = np.concatenate(
        [np.zeros(0, dtype=np.int32), *(part.cells for part in model.parts if not part.solid.compliance)]
    )
    # Every facet has a velocity node of its own, at which the cells on its two sides can be compared.
    centres = [dofs[0] for dofs in model.element.velocity.basix_element.entity_dofs[dim - 1]]
    entries = dim * vectors.space.dofmap.list[cells][:, centres]
    sides = np.broadcast_to(model.interfaces.sides[cells, None], entries.shape)
    count, total = (
        vectors.accumulate(np.bincount(entries.ravel(), x.ravel(), vectors.size).astype(float))[entries]
        for x in (np.ones(entries.shape), sides)
    )
    is_interface, is_joined = (count == 2) & (total != 2 * sides), (count == 2) & (total == 2 * sides)
    axes = abs(model.element.nodes[centres] - 0.5).argmax(axis=1)
    directions = np.sum([is_interface[:, axes == axis].any(axis=1) for axis in range(dim)], axis=0)
    checkered = (directions > 1) & ~is_joined.any(axis=1)
    found, among = model.comm.allreduce(np.array([checkered.sum(), len(cells)]), op=MPI.SUM)
    return bool(found >= _LEAST_CHECKERED and found > among / 2)
