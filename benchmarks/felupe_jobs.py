"""The hard jobs in FElupe, with its line search and its cutbacks, on linear cells with the same nodes."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import elastodyn as ed

_SUBSTEPS = 10
# FElupe needs a finite bulk modulus.
_STIFFEST = 5000.0


class Plan(NamedTuple):
    """Each of the `holds` is a condition, an axis, and the displacement at the end of each stage."""

    holds: list[tuple[Callable[[np.ndarray], np.ndarray], int, list[float]]]
    tool: ed.Obstacle | None = None
    depth: float = 0.0


def solved(problem: ed.Problem, plan: Plan, cells: list[int], seconds: float) -> float:
    """The share of the load that FElupe reaches, with the better of its two line searches."""
    first = _reached(problem, plan, cells, seconds, is_strict=False)
    return first if first == 1 else max(first, _reached(problem, plan, cells, seconds, is_strict=True))


def _reached(problem: ed.Problem, plan: Plan, cells: list[int], seconds: float, *, is_strict: bool) -> float:
    import felupe as fe

    (material,), dim = problem.materials.values(), len(cells)
    mesh = (fe.Rectangle if dim == 2 else fe.Cube)(b=problem.domain.bounds[1], n=[2 * n + 1 for n in cells])
    top, tool, holds = np.flatnonzero(np.isclose(mesh.y, 1)), plan.tool, list(plan.holds)
    outer = np.union1d(top, np.flatnonzero(np.isclose(mesh.x, mesh.x.max()) | (mesh.points[:, -1] > 0.999)))
    is_body = np.arange(mesh.npoints + bool(tool)) < mesh.npoints
    if tool:
        mesh.add_points([tool.point or tool.centre])
    region = (fe.RegionQuad if dim == 2 else fe.RegionHexahedron)(mesh)
    field = fe.FieldContainer([(fe.FieldPlaneStrain if dim == 2 else fe.Field)(region, dim=dim)])
    items = [
        fe.SolidBodyNearlyIncompressible(_law(fe, material), field, min(material.bulk_modulus, _STIFFEST))
    ]
    chosen = [(where(mesh.points.T) & is_body, axis, stages) for where, axis, stages in holds]
    if tool:
        common = {"friction": tool.friction, "items": items[:1]}
        if tool.shape == "plane":
            items.append(fe.ContactRigidPlane(field, outer, -1, tool.normal, **common))
        else:
            items.append(fe.ContactRigidCylinder(field, top, -1, tool.radius, **common))
        chosen += [(~is_body, axis, [-plan.depth * (axis == 1)]) for axis in range(dim)]

    boundaries, ramp = {}, {}
    for number, (mask, axis, stages) in enumerate(chosen):
        boundaries[str(number)] = held = fe.Boundary(field[0], mask=mask, skip=np.arange(dim) != axis)
        ramp[held] = fe.math.linsteps([0, *stages], num=_SUBSTEPS)
    count, reached, started = _SUBSTEPS * len(chosen[0][2]), [], time.perf_counter()

    def progress(context: Any, state: Any) -> None:
        reached.append(None)
        if time.perf_counter() - started > seconds:
            raise TimeoutError

    job = fe.Job(
        [fe.Step(items, ramp, boundaries)],
        plugins=[fe.LinesearchPlugin(residual=is_strict), fe.CutbackPlugin(), progress],
    )
    try:
        job.evaluate(verbose=False)
    except (ValueError, TimeoutError, fe.NewtonConvergenceError):
        return max(len(reached) - 1, 0) / count
    return 1.0


def _law(fe: Any, material: ed.Material) -> Any:
    """The same isochoric energy, with its tangent by complex steps."""
    if isinstance(material, ed.NeoHookean):
        return fe.NeoHooke(mu=material.shear)
    c10, c01, c20, c30 = (getattr(material, name, 0) for name in ("c10", "c01", "c20", "c30"))

    def stress(gradient: np.ndarray) -> np.ndarray:
        F = np.moveaxis(gradient, (0, 1), (-2, -1))
        C, scale = F.swapaxes(-1, -2) @ F, np.linalg.det(F)[..., None, None] ** (-2 / 3)
        first, squares = (np.trace(x, axis1=-2, axis2=-1)[..., None, None] for x in (C, C @ C))
        inverse, strain = np.linalg.inv(F).swapaxes(-1, -2), scale * first - 3
        P = (c10 + 2 * c20 * strain + 3 * c30 * strain**2) * 2 * scale * (F - first / 3 * inverse)
        P += c01 * 2 * scale**2 * (first * F - F @ C - (first**2 - squares) / 3 * inverse)
        return np.moveaxis(P, (-2, -1), (0, 1))

    def elasticity(x: list[np.ndarray]) -> list[np.ndarray]:
        columns = [stress(x[0] + 1e-30j * unit).imag / 1e-30 for unit in np.eye(9).reshape(9, 3, 3, 1, 1)]
        return [np.stack(columns, axis=2).reshape(3, 3, *x[0].shape)]

    return fe.Material(lambda x: [stress(x[0]), x[-1]], elasticity)
