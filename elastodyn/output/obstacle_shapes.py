"""Obstacles as triangles, for pictures."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pyvista

# How far an endless obstacle reaches beyond the body, as a share of the body's size.
_OVERHANG = 0.15


def obstacle_surface(obstacle: Mapping[str, Any], motion: np.ndarray, box: np.ndarray) -> pyvista.PolyData:
    """One of run.json's `obstacles`, beside a body within the corners `box`.

    `motion` is a shift and an angle.
    """
    if "points" in obstacle:
        x = np.pad(np.array(obstacle["points"], dtype=float), ((0, 0), (0, 1)))
        surface = pyvista.PolyData(x, [len(x), *range(len(x))]).triangulate()
    elif "file" in obstacle:
        surface = pyvista.STLReader(obstacle["file"]).read().scale(obstacle.get("scale", 1))
    else:
        surface = _smooth(obstacle, box - motion[:3])
    if rotation := obstacle.get("rotation"):
        pivot = np.append(rotation["centre"], 0)[:3]
        surface = surface.rotate_vector(rotation["axis"], np.degrees(motion[3]), point=pivot)
    return surface.translate(motion[:3])


def _smooth(obstacle: Mapping[str, Any], box: np.ndarray) -> pyvista.PolyData:
    size, is_flat = float(np.ptp(box, axis=0).max()), not np.ptp(box[:, 2])
    given = {
        key: np.append(obstacle[key], 0.0)[:3]
        for key in ("point", "centre", "normal", "axis")
        if obstacle.get(key)
    }
    origin = given.get("point", given.get("centre", np.zeros(3)))
    axes = _axes(given.get("normal", given.get("axis", np.eye(3)[2])))
    reach = (np.array(list(product(*box.T))) - origin) @ axes.T
    spans = [np.linspace(x.min() - _OVERHANG * size, x.max() + _OVERHANG * size, 25) for x in reach.T]
    turn = np.linspace(0, 2 * np.pi, 121)

    if obstacle["shape"] == "plane":
        # In 3D it stands a little back, so that it does not flicker against a face that lies on it.
        a, b = np.meshgrid(spans[0], np.array([0, -0.06 * size]) if is_flat else spans[1])
        local = [a, 0 * a, b] if is_flat else [a, b, 0 * a - 1e-3 * size]
    elif is_flat:
        radius = obstacle["radius"]
        angle, r = np.meshgrid(turn, [radius, radius + 0.06 * size if obstacle.get("inside") else 0])
        local = [r * np.cos(angle), r * np.sin(angle), 0 * r]
    elif obstacle["shape"] == "cylinder":
        angle, along = np.meshgrid(turn, spans[2])
        local = [obstacle["radius"] * np.cos(angle), obstacle["radius"] * np.sin(angle), along]
    else:
        angle, tilt = np.meshgrid(turn, turn[:61])
        ring = obstacle["radius"] * np.sin(tilt)
        local = [ring * np.cos(angle), ring * np.sin(angle), obstacle["radius"] * np.cos(tilt)]
    return _triangulated(origin + np.stack(local, axis=-1) @ axes)


def _axes(direction: np.ndarray) -> np.ndarray:
    """Three orthonormal rows, of which the last is along `direction` and the first is level."""
    last = direction / np.linalg.norm(direction)
    first = np.cross([0, 0, 1], last) if np.hypot(*last[:2]) > 1e-9 else np.eye(3)[0]
    first = first / np.linalg.norm(first)
    return np.array([first, np.cross(last, first), last])


def _triangulated(grid: np.ndarray) -> pyvista.PolyData:
    numbers = np.arange(grid[..., 0].size).reshape(grid.shape[:2])
    a, b, c, d = (x.ravel() for x in (numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]))
    faces = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    surface = pyvista.PolyData.from_regular_faces(grid.reshape(-1, 3), faces)
    return surface.clean(tolerance=1e-9, absolute=False, polys_to_lines=False)
