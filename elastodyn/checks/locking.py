"""Volumetric locking, where a large bulk modulus acts at every quadrature point."""

from collections.abc import Iterator

import numpy as np

from elastodyn.errors import InputError
from elastodyn.fem.cell_matrices import CellMatrices, Tangents, cell_entries
from elastodyn.fem.model import Part
from elastodyn.fem.vectors import Vector
from elastodyn.loop.loop import Loop
from elastodyn.operators.base import Sample
from elastodyn.state import State
from elastodyn.system.system import System

_LARGE_SHARE = 0.05
# Up to this many shear moduli, a bulk modulus adds little to the mesh's own error.
_HARMLESS = 20
_STEPS_BETWEEN_LOOKS = 25
# What is left to fit is rough, so the count does not grow with the mesh.
_ITERATIONS = 10


class Locking:
    """Keeps the energy of the most deformed state, and the share of it that locking adds."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._parts = [
            part
            for part in loop.system.model.parts
            if _may_lock(part) and not loop.system.model.section.is_sheet
        ]

    def see_state(self) -> None:
        loop, row = self._loop, self._loop.now.row
        is_due = loop.is_frame or row["t"] >= loop.end or row["step"] % _STEPS_BETWEEN_LOOKS == 0
        if not (self._parts and is_due):
            return
        loop.analysis.set_clock(loop.t)
        energy = row["strain"] + abs(loop.system.comm.allreduce(loop.now.state.measures.active))
        if energy > 1.2 * loop.notes.get("locking", [0.0])[0]:
            excess, noise = _excess_energy(loop.system, loop.now.state, self._parts)
            loop.notes["locking"] = [energy, excess / (energy + noise)]

    def faults(self) -> Iterator[str]:
        if (share := self._loop.notes.get("locking", [0.0])[-1]) > _LARGE_SHARE:
            is_penalty = any(part.material.bulk_penalty for part in self._parts)
            cause = "material.bulk_penalty" if is_penalty else "the bulk modulus in the material's energy"
            yield (
                f"{cause} locks the mesh, which makes the body at least {share:.0%} too stiff. Move most of "
                "it into material.bulk, which does not lock, or refine the mesh"
            )


def _excess_energy(system: System, state: State, parts: list[Part]) -> tuple[float, float]:
    """What the body would shed if the pressure's own functions carried all of the mean stress, and its noise.

    The rest of that stress stores an energy, and exerts a rough force r, whose release gives r²/2K more.
    """
    model, vectors, scalars = system.model, system.vectors, system.scalars
    matrices = CellMatrices(model.element, model.element.velocity)
    cells = np.concatenate([part.cells for part in parts])
    force, diagonal, moments, stored = vectors.zeros(), vectors.zeros(), scalars.zeros(), 0.0
    with system.operators.using(state.history):
        for tangents in system.operators.tangents(state.u, state.p):
            bulk, shear = _split(tangents, model.dim)
            bulk *= np.isin(tangents.cells, cells)[:, None] / tangents.slope
            pressure, entries = bulk * tangents.strain, cell_entries(vectors, tangents.cells)
            np.add.at(force, entries, matrices.force(pressure[..., None] * tangents.cofactor))
            np.add.at(diagonal, entries, abs(matrices.stiffness_diagonal(shear)))
            lumped = matrices.pressure_mass(pressure * tangents.volume).sum(axis=1)
            np.add.at(moments, cell_entries(scalars, tangents.cells), lumped)
            rough = matrices.beyond_pressure(tangents.strain, tangents.volume)
            stored += float((bulk * rough**2 * tangents.volume).sum()) / 2
        system.operators.linearise([Sample(state.u)], state.p)

    diagonal = vectors.accumulate(diagonal)
    compliance = system.freed(1 / np.where(diagonal > 0, diagonal, np.inf))
    smooth = system.operators.gradient(scalars.accumulate(moments) / model.pressure_volumes)
    rest = _beyond_gradients(system, vectors.accumulate(force) - smooth, compliance)
    noise = 1e-12 * vectors.dot(diagonal, np.ones_like(diagonal)) * model.domain.size**2 / vectors.total
    return system.comm.allreduce(stored) + vectors.dot(rest, rest, compliance) / 2, noise


def _beyond_gradients(system: System, force: Vector, weights: Vector) -> Vector:
    """The force less the G p that fits it best, by conjugate gradients."""
    vectors, scalars, operators = system.vectors, system.scalars, system.operators
    direction, before, scale = scalars.zeros(), np.inf, 1 / system.model.pressure_volumes
    for _ in range(_ITERATIONS):
        slope = scalars.from_owned(operators.divergence(weights * force)[: scalars.owned])
        size = scalars.dot(slope, slope, scale)
        direction, before = scale * slope + size / before * direction, size
        change = operators.gradient(direction)
        if not (length := vectors.dot(change, change, weights)):
            break
        force = force - vectors.dot(force, change, weights) / length * change
    return force


def _split(tangents: Tangents, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The bulk modulus at each point, and the moduli without it."""
    cofactor, shape = tangents.cofactor, tangents.volume.shape
    moduli, (plane, hoop) = tangents.moduli, np.split(cofactor, [dim * dim], axis=2)
    swelling = np.linalg.inv(plane.reshape(*shape, dim, dim)).swapaxes(2, 3).reshape(*shape, -1)
    swelling = np.concatenate([swelling, 1 / hoop], axis=2) / (dim + hoop.shape[2])
    bulk = np.einsum("cqi,cqij,cqj->cq", swelling, moduli, swelling)
    return bulk * tangents.volume, moduli - np.einsum("cq,cqi,cqj->cqij", bulk, cofactor, cofactor)


def _may_lock(part: Part) -> bool:
    material = part.material
    if not material._resists_at_points:
        return False
    try:
        bulk = material.bulk_penalty + (material._swelling()[1] if material.sees_volume else 0)
        return not bulk <= _HARMLESS * material.shear_modulus
    except InputError:
        # Its moduli vary in space or time.
        return True
