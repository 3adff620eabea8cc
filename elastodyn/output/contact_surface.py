"""The contact pressure of a frame on the body's boundary, linear between the nodes.

Inside the body it has no meaning, and the cells' quadratic interpolation would dip below zero.
"""

import numpy as np
import pyvista

CONTACT_FIELDS = ("contact_pressure", "peak_contact_pressure")
# Faces that meet at a larger angle than this form an edge.
_SMOOTH = np.cos(np.radians(50))


def contact_surface(surface: pyvista.PolyData) -> pyvista.PolyData:
    """The boundary of a triangulated surface with the pressure as "shown": lines in 2D, triangles in 3D.

    A node on an edge bears its pressure only on the face that touches, so the other gets a copy with none.
    """
    points, pressure, cells = np.array(surface.points), surface["shown"], surface.regular_faces
    normals = np.cross(*np.diff(points[cells], axis=1).swapaxes(0, 1))
    if is_flat := not np.ptp(points[:, 2]):
        cells = _outline(np.where(normals[:, 2:] > 0, cells, cells[:, ::-1]))
        normals = np.cross(points[cells[:, 1]] - points[cells[:, 0]], [0, 0, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300

    touches, facing = (pressure[cells] > 0).all(axis=1), np.zeros_like(points)
    np.add.at(facing, cells[touches], normals[touches, None])
    is_averted = (
        np.einsum("cni,ci->cn", facing[cells], normals) < _SMOOTH * np.linalg.norm(facing, axis=1)[cells]
    )
    copies, numbers = np.unique(2 * cells + is_averted, return_inverse=True)
    nodes, is_copy = np.divmod(copies, 2)
    points = points[nodes]
    points[:, 0] += 1e-10 * surface.length * is_copy  # VTK's filters merge the points that coincide.
    listed = pyvista.CellArray.from_regular_cells(numbers.reshape(cells.shape))
    boundary = pyvista.PolyData(points, **{"lines" if is_flat else "faces": listed})
    boundary["shown"] = np.where(is_copy, 0, pressure[nodes])
    return boundary


def segments(lines: pyvista.PolyData) -> np.ndarray:
    """The two points of each line that bears some pressure."""
    pairs = lines.lines.reshape(-1, 3)[:, 1:]
    return pairs[lines["shown"][pairs].any(axis=1)] if len(pairs) else pairs


def _outline(triangles: np.ndarray) -> np.ndarray:
    """The sides that only one triangle has, in its sense."""
    sides = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    size = triangles.max() + 1
    return sides[~np.isin(sides @ [size, 1], sides @ [1, size])]
