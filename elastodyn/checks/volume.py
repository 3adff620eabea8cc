"""How far J strays at single points, since the constraint holds only on average."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from elastodyn.fem.model import Model, Part
from elastodyn.loop.loop import Loop
from elastodyn.mechanics.volumetric import VolumetricLaw
from elastodyn.plumbing import compat
from elastodyn.state import State

FAR = 0.2
"""The relative difference from the material's J that counts as far."""

# Bonded corners stay below this share of the volume, unless the mesh is too coarse for the forces too.
_LARGE_SHARE = 0.05
# In stabilised elements it is no instability, but an error of the mesh like any other.
_LARGE_STABILISED_SHARE = 0.2
# A thin layer may decide the answer, and be a small share of the body.
_LARGE_PART = 1 / 3
_STEPS_BETWEEN_LOOKS = 250
# So few that their temporary arrays stay in the processor's cache.
_CELLS_AT_ONCE = 512


class VolumeError:
    """Keeps the figures of the worst state that it has looked at. A look costs up to two explicit steps."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._looked_at = -1.0

    @property
    def summary(self) -> dict[str, Any]:
        return {"j_error": self._loop.notes.get("j_error")}

    def see_state(self) -> None:
        loop, row = self._loop, self._loop.now.row
        if row["step"] == self._looked_at or loop.system.model.section.is_sheet or not self._is_due():
            return
        self._looked_at = row["step"]
        loop.notes["new_low_j"] = min(self._new_low, 0.9 * row["min_j"])
        found, worst = _survey(loop.system.model, loop.now.state), loop.notes.get("j_error")
        if worst is None or _severity(found) > _severity(worst):
            loop.notes["j_error"] = found

    def faults(self) -> Iterator[str]:
        worst, parts = self._loop.notes.get("j_error"), self._loop.system.model.parts
        if worst and len(parts) > 1 and (share := worst.get("share_of_material", 0)) > _LARGE_PART:
            yield (
                f"{describe(worst)}. That is {share:.0%} of one material. Refine the mesh there. If that "
                f"is a "
                'layer of fluid, leave it out, and join its neighbours by a [[contact]] of kind = "sliding"'
            )
        elif all(part.solid.is_stabilised for part in parts):
            if worst and worst["share"] > _LARGE_STABILISED_SHARE:
                yield f"{describe(worst)}. Refine the mesh there, or round any sharp corner"
        elif worst and worst["share"] > _LARGE_SHARE:
            has_barrier = any(part.material.barrier for part in parts)
            barrier = "raise material.barrier" if has_barrier else "set material.barrier = 5"
            yield f"{describe(worst)}. Refine the mesh there, round any sharp corner, or {barrier}"

    def advice(self) -> str:
        """Where a failed run has crushed a cell, if it has."""
        model, now = self._loop.system.model, self._loop.now
        if (least := now.row["min_j"]) > 0.5:
            return ""
        fall = f"J had fallen to {least:.2g} at a point"
        if not all(part.solid.is_stabilised for part in model.parts):
            has_barrier = any(part.material.barrier for part in model.parts)
            cure = "a larger material.barrier" if has_barrier else "material.barrier = 5"
            fall += f", which {cure} resists"
        found = None if model.section.is_sheet else _survey(model, now.state)
        if found is None or _severity(found)[1] < FAR:
            return f"{fall}."
        return f"{fall}. It is furthest off at ({_place(found)}): remesh any sliver or sharp corner there."

    @property
    def _new_low(self) -> float:
        """The least J that calls for a look at once."""
        return self._loop.notes.get("new_low_j", 1 - FAR)

    def _is_due(self) -> bool:
        loop, row = self._loop, self._loop.now.row
        if row["t"] >= loop.end or row["min_j"] < self._new_low:
            return True
        if loop.system.model.is_incompressible and row["min_j"] > 1 - FAR / 2:
            return False
        if loop.timing.scheme.is_implicit and loop.is_frame:
            return True
        return row["step"] % _STEPS_BETWEEN_LOOKS == 0


def describe(worst: dict[str, Any]) -> str:
    """The figures of `j_error`, in words."""
    extent = f"over {FAR:.0%} from what the material allows in {100 * worst['share']:.2g}% of the volume"
    if not worst["share"]:
        extent = f"within {FAR:.0%} of what the material allows in all of the volume"
    return (
        f"J is {extent}. The worst is {worst['j']:.3f} against {worst['allowed']:.3f}, "
        f"at ({_place(worst)}) and t = {worst['t']:.4g}"
    )


def _place(worst: dict[str, Any]) -> str:
    return ", ".join(f"{x:.4g}" for x in worst["at"])


def _severity(found: dict[str, Any]) -> tuple[float, float]:
    return round(found["share"], 12), abs(found["j"] / found["allowed"] - 1)


def _survey(model: Model, state: State) -> dict[str, Any]:
    """The share of the undeformed volume where J is far off, and the worst quadrature point."""
    points = _Points(model)
    sums, p = np.zeros((len(model.parts), 2)), model.true_pressure(state.u, state.p)
    worst: tuple[float, list[float], float, float] = (-1.0, [0.0] * model.dim, 1.0, 1.0)
    # Nothing but its own energy holds a foam's J, which may well vary within a cell.
    for total, part in zip(sums, model.parts, strict=True):
        if not (part.solid.has_pressure or part.material.bulk_penalty):
            continue
        for start in range(0, len(part.cells), _CELLS_AT_ONCE):
            cells = part.cells[start : start + _CELLS_AT_ONCE]
            volumes, j = points.volumes_and_j(cells, state.u)
            allowed = np.maximum(points.allowed_j(part, cells, p), _least_j(part))
            error = abs(j / allowed - 1)
            total += volumes[error > FAR].sum(), volumes.sum()
            cell, point = np.unravel_index(error.argmax(), error.shape)
            at = points.position(cells[cell], int(point))
            there = [float(values[cell, point]) for values in (error, j, allowed)]
            worst = max(worst, (there[0], at, there[1], there[2]))
    _, at, j_there, allowed_there = max(model.comm.allgather(worst))
    far, sizes = model.comm.allreduce(sums).T
    shares = {
        "share": float(far.sum() / model.volume),
        "share_of_material": float((far / (sizes + 1e-300)).max()),
    }
    return shares | {"j": j_there, "allowed": allowed_there, "at": at, "t": state.t}


def _least_j(part: Part) -> float:
    """A penalty whose energy stays finite as J vanishes has given way below this, if it acts alone."""
    material = part.material
    is_alone = not (part.solid.has_pressure or material.sees_volume or material.barrier)
    return 0.25 if is_alone and material.volumetric != "simo-taylor" else 0.0


class _Points:
    """Values at the quadrature points, as (cells, points). NumPy finds them, so that nothing is compiled."""

    def __init__(self, model: Model) -> None:
        self._model = model
        element = model.element
        geometry = model.mesh.ufl_domain().ufl_coordinate_element().sub_elements[0]
        self._geometry, self._velocity, self._pressure = (
            member.basix_element.tabulate(1, element.points)[..., 0]
            for member in (geometry, element.velocity, element.pressure)
        )
        self._nodes = compat.geometry_dofmap(model.mesh)

    def volumes_and_j(self, cells: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        x = model.mesh.geometry.x[self._nodes[cells], : model.dim]
        moves = u.reshape(-1, model.dim)[model.vectors.space.dofmap.list[cells]]
        undeformed = _slopes(self._geometry, x)
        before, after = _determinant(undeformed), _determinant(undeformed + _slopes(self._velocity, moves))
        places, shifts = self._geometry[0] @ x, self._velocity[0] @ moves
        hoop = 1 + shifts[..., 0] / places[..., 0] if model.section.has_hoop else 1
        return abs(before) * model.element.weights * model.section.weight_at(places), hoop * after / before

    def allowed_j(self, part: Part, cells: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The J for which g(J) = p/κ. With `bulk = 0` that is the part of J that varies smoothly."""
        if not part.solid.compliance:
            return np.ones((len(cells), len(self._model.element.points)))
        pressures = p[self._model.scalars.space.dofmap.list[cells]] @ self._pressure[0].T
        return np.interp(part.solid.compliance * pressures, *_inverse(part.solid.law))

    def position(self, cell: int, point: int) -> list[float]:
        x = self._model.mesh.geometry.x[self._nodes[cell], : self._model.dim]
        return (self._geometry[0, point] @ x).tolist()


def _slopes(table: np.ndarray, nodal: np.ndarray) -> np.ndarray:
    """Derivatives along the reference cell's axes, as (component, cell, axis, point)."""
    return np.tensordot(np.moveaxis(nodal, 2, 0), table[1:], axes=(2, 2))


def _determinant(slopes: np.ndarray) -> np.ndarray:
    # np.linalg.det factorises each small matrix, which takes ten times as long.
    a = np.moveaxis(slopes, 2, 1)
    if len(a) == 2:
        return a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
    x, y, z = (a[0, k] * (a[1, k - 2] * a[2, k - 1] - a[1, k - 1] * a[2, k - 2]) for k in range(3))
    return x + y + z


@cache
def _inverse(law: VolumetricLaw) -> tuple[np.ndarray, np.ndarray]:
    """A table of J against g(J)."""
    j = np.geomspace(1e-3, 1e3, 2001)
    return np.array([float(law.strain(value)) for value in j.tolist()]), j
