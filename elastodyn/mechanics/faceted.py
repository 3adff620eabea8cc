"""The facets of an obstacle that is a polygon or an STL surface, with their normals outwards."""

import os
import warnings
from typing import Any, NamedTuple

import numpy as np

from elastodyn.errors import InputError

_MOST_POINTS, _MOST_BYTES = 5000, 200e6


class Facets(NamedTuple):
    corners: np.ndarray
    """By facet, corner and axis."""
    is_closed: bool


def polygon(points: Any) -> Facets:
    try:
        x = np.array(points, dtype=float)
    except (TypeError, ValueError):
        x = np.zeros(0)
    if x.ndim != 2 or x.shape[1] != 2 or not np.isfinite(x).all() or len(x) > _MOST_POINTS:
        raise InputError(f"points must be a list of up to {_MOST_POINTS:,} pairs of numbers", key="points")
    x = x[(x != np.roll(x, -1, axis=0)).any(axis=1)]
    arms, edges = x - x[:1], np.roll(x, -1, axis=0) - x

    def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]

    for k, (start, edge) in enumerate(zip(x, edges, strict=True)):
        is_across = cross(edge, x - start) * cross(edge, x + edges - start) < 0
        is_across &= cross(edges, start - x) * cross(edges, start + edge - x) < 0
        if is_across[k + 2 : len(x) - (k == 0)].any():
            raise InputError(f"the polygon crosses itself after the point {_place(start)}", key="points")
    if not (area := cross(arms, edges).sum()):
        raise InputError(
            "the polygon has no area: give three or more corners, in order round it", key="points"
        )
    corners = np.stack([x, np.roll(x, -1, axis=0)], axis=1)
    return Facets(corners if area > 0 else corners[:, ::-1], True)


def stl_surface(path: str | os.PathLike[str], scale: float) -> Facets:
    import pyvista

    try:
        size = os.path.getsize(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", key="file") from None
    if size > _MOST_BYTES:
        raise InputError(f"{path} is over the limit of {_MOST_BYTES / 1e6:g} MB", key="file")
    # VTK reports damage only in its log, and returns what it could read.
    with pyvista.VtkErrorCatcher(send_to_logging=False) as log, warnings.catch_warnings(action="ignore"):
        mesh = pyvista.STLReader(os.fspath(path)).read()
    x = scale * np.array(mesh.points, dtype=float)
    if log.events or not (mesh.n_cells and np.isfinite(x).all()):
        raise InputError(f"{path} is no STL file, or is damaged", key="file")
    triangles = mesh.regular_faces.astype(np.int64)
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    edges = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    uses = np.unique(np.sort(edges, axis=1), axis=0, return_counts=True)
    for (some, counts), most, fault in (
        (uses, 2, "more than two triangles share an edge"),
        (np.unique(edges, axis=0, return_counts=True), 1, "neighbouring triangles face opposite ways"),
    ):
        for edge in some[counts > most]:
            raise InputError(
                f"in {path}, {fault} at {_place(x[edge].mean(axis=0))}. Repair the surface", key="file"
            )
    corners, is_closed = x[triangles], bool((uses[1] == 2).all())
    volume = np.linalg.det(corners - x[0]).sum()
    corners = corners[np.cross(*np.diff(corners, axis=1).swapaxes(0, 1)).any(axis=1)]
    return Facets(corners[:, ::-1] if is_closed and volume < 0 else corners, is_closed)


def _place(x: np.ndarray) -> str:
    return f"({', '.join(f'{value:.4g}' for value in x)})"
