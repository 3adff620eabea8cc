"""The contact pressure as curves along the deformed boundary, one for each patch of contact."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyvista
import scipy

from elastodyn.errors import InputError
from elastodyn.output import files
from elastodyn.output.contact_surface import segments
from elastodyn.output.scene import Cut, pressed_boundary

Profile = dict[str, np.ndarray]


def contact_profile(frame: pyvista.UnstructuredGrid, field: str, cut: str | None) -> Profile:
    """The columns patch, s, x, y, z and `field`. s is the distance from a patch's start."""
    if field not in frame.point_data:
        raise InputError(f'the frames have no {field}. Run the case with output.fields = ["{field}"]')
    lines = pressed_boundary(frame, field)
    if not lines.n_lines:
        lines = _section(lines, Cut.parse(cut) if cut else None)
    elif cut:
        raise InputError("cut needs a 3D body: the curve of a 2D one already follows all of its boundary")
    points, rows = np.array(lines.points), [np.zeros((0, 6))]
    for number, path in enumerate(_paths(points, segments(lines)), 1):
        s = np.linalg.norm(np.diff(points[path], axis=0, prepend=points[path[:1]]), axis=1).cumsum()
        rows.append(np.column_stack([np.full(len(s), number), s, points[path], lines["shown"][path]]))
    return dict(zip([*files.PROFILE_COLUMNS[1:], field], np.vstack(rows).T, strict=True))


def write_profiles(path: Path, profiles: Mapping[float, Profile]) -> None:
    """A row for each time and point."""
    with files.replacing(path) as partial, partial.open("w") as file:
        file.write(",".join(["t", *next(iter(profiles.values()))]) + "\n")
        for t, profile in profiles.items():
            table = np.column_stack([np.full(len(profile["s"]), t), *profile.values()])
            np.savetxt(file, table + 0.0, fmt="%.12g", delimiter=",")


def _section(surface: pyvista.PolyData, cut: Cut | None) -> pyvista.PolyData:
    """The lines in which a plane meets the patches. With no place, it passes through the highest pressure.

    With no cut, it lies across y, or across z if the surface there faces along y.
    """
    pressure, faces, length = surface["shown"], surface.regular_faces, surface.length
    if not pressure.any():
        return pyvista.PolyData()
    is_highest = pressure >= (1 - 1e-4) * pressure.max()
    corners = surface.points[faces[is_highest[faces].any(axis=1)]]
    facing = abs(np.cross(*np.diff(corners, axis=1).swapaxes(0, 1))).sum(axis=0)
    axis = cut.axis if cut else 1 + int(facing.argmax() == 1)
    place = cut.place if cut and cut.place is not None else np.median(surface.points[is_highest, axis])
    patches = surface.remove_cells(~pressure[faces].any(axis=1))
    # A plane of symmetry would only graze them.
    place += 1e-8 * length * (1 if place < patches.center[axis] else -1)
    normal = np.eye(3)[axis]
    lines = patches.slice(normal=normal, origin=place * normal)
    return lines.clean(tolerance=1e-6 * length, lines_to_points=True) if lines.n_lines else lines


def _paths(points: np.ndarray, links: np.ndarray) -> Iterator[np.ndarray]:
    """The points of each chain of links in turn, in an order that depends on their places alone."""
    if not len(links):
        return
    graph = scipy.sparse.coo_array((np.ones(len(links)), tuple(links.T)), shape=(len(points),) * 2).tocsr()
    pieces, degrees = (
        scipy.sparse.csgraph.connected_components(graph, directed=False)[1],
        np.bincount(links.ravel()),
    )
    # By x, then y, then z, but for a slant that keeps the scatter of a flat face from deciding.
    ranks, linked = points @ [1, 0.1, 0.01], np.flatnonzero(degrees)
    ends_first = linked[np.lexsort((ranks[linked], degrees[linked] > 1))]
    starts = ends_first[np.unique(pieces[ends_first], return_index=True)[1]]
    for start in starts[np.argsort(ranks[starts])]:
        path = scipy.sparse.csgraph.depth_first_order(graph, start, directed=False, return_predecessors=False)
        if degrees[start] > 1:
            path = np.append(path, [start])
            path = path if ranks[path[1]] < ranks[path[-2]] else path[::-1]
        yield path
