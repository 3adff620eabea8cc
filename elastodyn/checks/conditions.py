"""Conditions that choose something other than they seem to."""

import ast
from collections.abc import Iterator

import basix
import numpy as np

from elastodyn.checks.facets import label, summary
from elastodyn.fem.model import Model, chunks
from elastodyn.fem.patches import Patch
from elastodyn.mechanics.loads import Held, Roller
from elastodyn.meshes.domain import Condition, Selector, parts_of
from elastodyn.plumbing import compat
from elastodyn.plumbing.parallel import collectively

_NOTABLE_SHARE = 0.05
# A limit that passes this share of a cell from a vertex is meant to pass through it, as is x < 0.51.
_NEAR = 0.1
_ON_MESH_LINES = "Put the limits on mesh lines, or change the mesh so that it has lines there"


def condition_faults(model: Model) -> Iterator[str]:
    boundaries = [each for each in model.problem.boundaries if _conditions(each.on)]
    regions = [*(boundary.on for boundary in boundaries), *model.problem.materials]
    yield from summary(
        [f"{label(x)} tests z" for on in regions for x in _conditions(on) if _tests_z(model, x)],
        "It is 0 all over a 2D mesh, so write the condition in x and y",
    )
    yield from summary(_misfit_materials(model), f"A cell has one material. {_ON_MESH_LINES}")
    supports = [each for each in boundaries if isinstance(each, Held | Roller)]
    yield from summary(
        [text for each in supports for text in _misfit_support(model, each)],
        f"A support holds a facet only if all its vertices meet the condition. {_ON_MESH_LINES}; "
        "write them with <= or >=",
    )
    yield from summary(
        [text for each in boundaries for text in _bridges(model, each.on, isinstance(each, Held | Roller))],
        "Give each face a condition of its own, in a list",
    )
    yield from summary(
        [
            f"{label(condition)} ends inside the facets of a curved face, and holds only near their vertices"
            for each in boundaries
            if not isinstance(each, Held | Roller)
            for condition in _conditions(each.on)
            if model.cover(condition).is_unresolved
        ],
        "Give it a wider margin across the face, or put its limits on mesh lines",
    )


def _conditions(on: Selector | None) -> list[Condition]:
    return [part for part in (on if isinstance(on, list | tuple) else [on]) if callable(part)]


def _tests_z(model: Model, condition: Condition) -> bool:
    """z may be used soundly in 2D, in a distance say."""
    if model.dim == 3:
        return False
    if formula := getattr(condition, "formula", None):
        tests = [node for node in ast.walk(formula.tree) if isinstance(node, ast.Compare)]
        return any({getattr(node, "id", "") for node in ast.walk(test)} & {*"xyz"} == {"z"} for test in tests)
    x, far = model.mesh.geometry.x, [0, 0, 10 * model.domain.size]
    with collectively(model.comm):
        holds = _holds([condition], np.stack([x, x + far, x - far])).all(axis=1)
    here, above, below = np.all(model.comm.allgather(holds), axis=0)
    return here and not (above and below)


def _misfit_materials(model: Model) -> list[str]:
    materials, cells = model.problem.materials, model.domain.cells()
    taken = {on: model.domain.cells(on) for on in materials if on is not None}
    excess = {on: _excess(model, on, taken[on]) if _conditions(on) else 0.0 for on in taken}
    faults = [text for on in taken for text in _misfit(model, label(on), taken[on], excess[on])]
    if None in materials and taken and not faults:
        rest = np.setdiff1d(cells, np.concatenate([*taken.values()]))
        return list(_misfit(model, "the remaining cells", rest, -sum(excess.values())))
    return faults


def _misfit(model: Model, name: str, cells: np.ndarray, excess: float) -> Iterator[str]:
    points, weights = model.element.points, model.element.weights
    own = sum((_mapped(model, some, points)[1] @ weights).sum() for some in chunks(cells)) if excess else 0
    if abs(excess) > _NOTABLE_SHARE * ((size := model.comm.allreduce(own)) - excess):
        measure = "an area" if model.dim == 2 else "a volume"
        yield f"the material on {name} gets {measure} of {size:.3g} in place of about {size - excess:.3g}"


def _excess(model: Model, on: Selector, taken: np.ndarray) -> float:
    """How much more volume a material's cells have than its region: in all, or in the cut cells if less."""
    names = [part for part in parts_of(on) if not callable(part)]
    cells = np.setdiff1d(model.domain.cells(), model.domain.cells(names) if names else [])
    conditions, kind = _conditions(on), model.mesh.basix_cell()
    corners, points = basix.geometry(kind), _scattered(model, 1000)
    excess = np.zeros(2)
    with collectively(model.comm):
        first = np.vstack([corners, points[: int(np.clip(1e6 / model.by_cell.total, 8, 1000))]])
        for some in chunks(cells, 500):
            is_taken = np.isin(some, taken)[:, None]
            is_mixed = (_holds(conditions, _mapped(model, some, first)[0]) != is_taken).any(axis=1)
            some, is_taken = some[is_mixed], is_taken[is_mixed]
            # Where the mesh follows a curved limit, that passes through vertices and bulges between them.
            x = _mapped(model, some, corners)[0][:, :, None]
            reach = _NEAR * (x.swapaxes(1, 2) - x)
            is_wrong = _holds(conditions, np.concatenate([x + reach, x - reach], axis=2)) != is_taken[:, None]
            is_cut = is_wrong.all(axis=2).any(axis=1) | ~is_wrong.any(axis=(1, 2))
            x, volumes = _mapped(model, some, points)
            extra = (volumes * (1.0 * is_taken - _holds(conditions, x))).mean(axis=1)
            excess += extra.sum(), extra[is_cut].sum()
    return float(min(model.comm.allreduce(excess), key=abs) * model.element.weights.sum())


def _scattered(model: Model, count: int) -> np.ndarray:
    """Points of the reference cell, of which any first few are evenly spread."""
    points = (0.5 + np.arange(count)[:, None] * 1.2207440846 ** -np.arange(1.0, model.dim + 1)) % 1
    return np.diff(np.sort(points), prepend=0) if model.element.is_simplex else points


def _mapped(model: Model, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of reference points in some cells, and the Jacobian's determinant there."""
    geometry = model.mesh.ufl_domain().ufl_coordinate_element().sub_elements[0].basix_element
    x = model.mesh.geometry.x[compat.geometry_dofmap(model.mesh)[cells]]
    mapped = compat.tabulate(geometry, 1, points)[:, None, :, :, 0] @ x
    return mapped[0], abs(np.linalg.det(np.moveaxis(mapped[1:, ..., : model.dim], 0, -1)))


def _misfit_support(model: Model, support: Held | Roller) -> Iterator[str]:
    domain, facets, dim = model.domain, model.facets, model.dim
    conditions = [x for x in _conditions(support.on) if not model.cover(x).is_empty]
    if all(model.cover(x).follows_vertices for x in conditions):
        return
    asked = Patch(facets, [model.cover(x) for x in conditions])
    held = np.concatenate(
        [np.zeros(0), *(some for each, some in domain.entities(support.on) if each == dim - 1)]
    )
    is_held = np.isin(facets.indices, held)
    by_name = is_held & ~np.isin(facets.indices, np.concatenate([domain.facets_where(x) for x in conditions]))
    area, whole, cut, beside = model.comm.allreduce(
        np.array(
            [
                *(facets.areas[chosen].sum() for chosen in (is_held, asked.whole | by_name, asked.cut)),
                asked.areas[~by_name[asked.rule.which]].sum(),
            ]
        )
    )
    # With no facet held, a small margin round a point or a line asks for just that.
    if abs(area - whole - beside) > _NOTABLE_SHARE * (whole + beside) and (
        area + whole or beside > _NEAR * cut
    ):
        yield (
            f"the {support.kind} on {label(support.on)} holds {'a length' if dim == 2 else 'an area'} of "
            f"{area:.3g} in place of about {whole + beside:.3g}"
        )


def _bridges(model: Model, on: Selector, is_support: bool) -> Iterator[str]:
    """A facet between two faces can have all its vertices on them."""
    facets = model.facets
    for condition in _conditions(on):
        is_taken = np.isin(facets.indices, model.domain.facets_where(condition))
        with collectively(model.comm):
            centres = facets.positions(np.arange(len(is_taken)), facets.corners.mean(axis=0, keepdims=True))
            is_sound = is_taken & _holds([condition], centres)
        # At each vertex, the mean squared cosine with the sound facets there.
        squares, count = np.zeros((2, *facets.vertices.shape))
        for axis in range(model.dim):
            row = facets.at_nodes(
                facets.vertices, (is_sound * facets.normals[:, axis])[:, None] * facets.normals
            )
            squares += facets.normals[:, axis, None] * np.einsum("fvi,fi->fv", row, facets.normals)
            count += row[..., axis]
        is_bridge = is_taken & ~is_sound & ((count > 0.5) & (squares < 0.1 * count)).all(axis=1)
        is_bridge &= is_support or model.cover(condition).whole
        if extra := model.comm.allreduce(facets.areas[is_bridge].sum()):
            yield (
                f"{label(condition)} also takes facets, of {'length' if model.dim == 2 else 'area'} "
                f"{extra:.3g}, that only reach from one of its faces to another"
            )


def _holds(conditions: list[Condition], points: np.ndarray) -> np.ndarray:
    """Whether any of the conditions holds at each point."""
    holds = np.zeros(points.shape[:-1], dtype=bool)
    with np.errstate(all="ignore"):
        for condition in conditions if holds.size else ():
            holds |= np.reshape(condition(points.reshape(-1, 3).T), holds.shape)
    return holds
