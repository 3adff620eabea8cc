"""What a picture shows: the body's deformed surface, perhaps cut open, and the obstacles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyvista
from vtkmodules.vtkFiltersCore import vtkAppendPolyData
from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

from elastodyn.errors import InputError
from elastodyn.output import files
from elastodyn.output.contact_surface import CONTACT_FIELDS, contact_surface
from elastodyn.output.obstacle_shapes import obstacle_surface

_VIEWER = (1.0, -1.5, 0.7)
# Up to this many cells, their curved faces are drawn with four times the triangles.
_FEW_CELLS = 4000
# A material with less than this share of the largest one's area has no say in the range of colours.
_THIN = 0.2
_ALSO_WHERE_RIGID = ("displacement", "velocity", *CONTACT_FIELDS, files.MATERIAL, files.RIGID)


@dataclass(frozen=True)
class Cut:
    """A plane across one axis. With no `place`, it passes through the middle of the deformed body."""

    axis: int
    place: float | None

    @classmethod
    def parse(cls, text: str) -> "Cut":
        letter, equals, place = str(text).lower().partition("=")
        try:
            return cls(list("xyz").index(letter.strip()), float(place) if equals else None)
        except ValueError:
            raise InputError(f"cut must be x, y or z, or a plane such as y=0.5, not {text!r:.80}") from None

    def surface(
        self, body: pyvista.UnstructuredGrid, viewer: np.ndarray, *, may_miss: bool, is_contact: bool
    ) -> pyvista.PolyData:
        """That of what lies behind the plane. A contact pressure has no value on the cut itself."""
        if not np.ptp(body.points[:, 2]):
            raise InputError("cut needs a 3D body: a picture of a 2D one already shows all of it")
        low, high = _corners(body.points)[:, self.axis]
        place = (low + high) / 2 if self.place is None else self.place
        if not low < place < high:
            if may_miss:
                return _boundary(body) if is_contact else _surface(body)
            raise InputError(f"the cut at {place:g} misses the body, which lies between {low:g} and {high:g}")
        along = np.eye(3)[self.axis]
        normal = along if viewer[self.axis] >= 0 else -along
        # A plane that runs exactly along the cells' faces would leave slivers.
        plane = {"normal": normal, "origin": along * place - 1e-6 * (high - low) * normal}
        # VTK merges the points that coincide, so each material is cut apart from the others.
        sides = body.point_data[files.MATERIAL][body.cell_connectivity.reshape(body.n_cells, -1)[:, 0]]
        joined = vtkAppendPolyData()
        for piece in (body.extract_cells(sides == side) for side in np.unique(sides)):
            joined.AddInputData(
                (_boundary(piece) if is_contact else _surface(piece, is_smooth=False)).clip(**plane)
            )
            if is_contact:
                piece["shown"] = np.full(piece.n_points, np.nan)
            joined.AddInputData(piece.slice(**plane))
        joined.Update()
        return pyvista.wrap(joined.GetOutput()).triangulate()


@dataclass(frozen=True)
class Scene:
    """The body's deformed surface at several times, with one view and one range of colours for all."""

    surfaces: list[pyvista.PolyData]
    """Their field "shown" is NaN where the body has no such value."""
    times: np.ndarray
    field: str
    limits: tuple[float, float]
    view: np.ndarray
    """Rows: the picture's right, its up, and towards the viewer."""
    window: np.ndarray
    """The least and the greatest corner of what is shown, in the view's axes."""
    is_flat: bool
    outlines: Sequence[pyvista.PolyData] = ()
    """For each time, the boundary of a 2D body, if the field is "shown" on that and not on the surface."""
    obstacles: Sequence[list[pyvista.PolyData]] = ()
    """For each time, if there are any."""

    @classmethod
    def of(
        cls,
        frames: Iterable[pyvista.UnstructuredGrid],
        times: np.ndarray,
        field: str,
        scale: float,
        cut: Cut | None = None,
        viewer: Sequence[float] | None = None,
    ) -> "Scene":
        """`viewer` is the direction from which a 3D body is seen."""
        towards = np.array(_VIEWER if viewer is None else viewer, dtype=float)
        bodies = (_deformed(frame, field, scale) for frame in frames)
        is_contact = field in CONTACT_FIELDS
        surfaces, outlines = [], []
        for body in bodies:
            if cut:
                surfaces.append(cut.surface(body, towards, may_miss=len(times) > 1, is_contact=is_contact))
            elif is_contact and not np.ptp(body.points[:, 2]):
                outlines.append(_boundary(body))
                body["shown"] = np.full(body.n_points, np.nan)
                surfaces.append(_surface(body, is_smooth=False))
            else:
                surfaces.append(_boundary(body) if is_contact else _surface(body))
        points = np.concatenate([surface.points for surface in surfaces])
        is_flat = not np.ptp(points[:, 2])
        view = np.eye(3) if is_flat else _view(towards)
        if is_contact:
            values = np.concatenate([each["shown"] for each in outlines or surfaces])
            limits = 0.0, _limits(values[values > 0], 1 + 0 * values[values > 0])[1]
        else:
            limits = _limits(*_by_area(surfaces))
        return cls(surfaces, times, field, limits, view, _corners(points @ view.T), is_flat, outlines)

    def among(self, obstacles: Sequence[Mapping[str, Any]], offsets: np.ndarray) -> "Scene":
        """With obstacles as run.json describes them, moved by `offsets`, by time and obstacle."""
        # In 3D they would cover just what a picture of the contact pressure is meant to show.
        if not obstacles or (self.field in CONTACT_FIELDS and not self.is_flat):
            return self
        box = _corners(np.concatenate([surface.points for surface in self.surfaces]))
        shapes = [
            [obstacle_surface(obstacle, offset, box) for obstacle, offset in zip(obstacles, row, strict=True)]
            for row in offsets
        ]
        # An obstacle that is far larger than the body, or far away, may leave the picture.
        room = 0.6 * np.ptp(self.window, axis=0).max()
        seen = np.concatenate([shape.points for row in shapes for shape in row]) @ self.view.T
        seen = seen.clip(self.window[0] - room, self.window[1] + room)
        return replace(self, obstacles=shapes, window=_corners(np.vstack([self.window, seen])))

    def revolved(self, viewer: Sequence[float] | None) -> "Scene":
        """A section, swept through three quarters of a turn about the y axis."""

        def swept(flat: pyvista.PolyData) -> pyvista.PolyData:
            sweep = {"resolution": 54, "angle": 270, "rotation_axis": (0, 1, 0), "capping": True}
            return flat.extrude_rotate(**sweep).triangulate()

        surfaces = [swept(surface) for surface in self.outlines or self.surfaces]
        halves = [[shape.clip("-x", origin=(0, 0, 0)) for shape in row] for row in self.obstacles]
        obstacles = [[swept(half) for half in row if half.n_cells] for row in halves if not self.outlines]
        view = _view(np.array((1, 0.7, 1.3) if viewer is None else viewer, dtype=float), up=1)
        window = _corners(np.concatenate([surface.points for surface in surfaces]) @ view.T)
        return replace(
            self, surfaces=surfaces, view=view, window=window, is_flat=False, outlines=(), obstacles=obstacles
        )


def pressed_boundary(frame: pyvista.UnstructuredGrid, field: str) -> pyvista.PolyData:
    """The deformed boundary, with a contact pressure as "shown"."""
    return _boundary(_deformed(frame, field, 1.0))


def _boundary(body: pyvista.UnstructuredGrid) -> pyvista.PolyData:
    # The copies of the nodes would make an interface between materials a boundary.
    whole = body.clean(tolerance=1e-11 * body.length, produce_merge_map=False, average_point_data=False)
    whole["position"] = whole.points.copy()
    surface = _surface(whole, is_smooth=False)
    surface.points = surface["position"]  # Its own are in single precision.
    return contact_surface(surface)


def _deformed(frame: pyvista.UnstructuredGrid, name: str, scale: float) -> pyvista.UnstructuredGrid:
    values = np.asarray(frame.point_data[name], dtype=float)
    shown = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
    if files.RIGID in frame.point_data and not name.startswith(_ALSO_WHERE_RIGID):
        shown = np.where(frame.point_data[files.RIGID] > 0.5, np.nan, shown)
    points = frame.points + scale * frame.point_data["displacement"]
    sides = np.array(frame.point_data.get(files.MATERIAL, np.zeros(frame.n_points)))
    frame.clear_data()
    frame.point_data[files.MATERIAL] = sides
    frame.points = points
    frame["shown"] = shown
    return frame


def _surface(frame: pyvista.UnstructuredGrid, *, is_smooth: bool = True) -> pyvista.PolyData:
    # PyVista's own wrapper takes different arguments from one release to the next.
    surface = vtkDataSetSurfaceFilter()
    surface.SetNonlinearSubdivisionLevel(2 if is_smooth and frame.n_cells <= _FEW_CELLS else 1)
    surface.SetInputData(frame)
    surface.Update()
    return pyvista.wrap(surface.GetOutput()).triangulate()


def _view(towards: np.ndarray, up: int = 2) -> np.ndarray:
    """That axis points up, unless the viewer looks along it."""
    towards = towards / np.linalg.norm(towards)
    right = np.cross(np.eye(3)[up if np.hypot(*np.delete(towards, up)) > 1e-6 else up - 1], towards)
    right = right / np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def _by_area(surfaces: Sequence[pyvista.PolyData]) -> tuple[np.ndarray, np.ndarray]:
    """The values and the area that each stands for, which is none in a material that is a thin layer."""
    parts = []
    for surface in surfaces:
        triangles = surface.regular_faces
        sizes = np.linalg.norm(np.cross(*np.diff(surface.points[triangles], axis=1).swapaxes(0, 1)), axis=1)
        areas = np.bincount(triangles.ravel(), sizes.repeat(3), surface.n_points)
        parts.append([surface["shown"], areas * np.isfinite(surface["shown"]), surface[files.MATERIAL]])
    values, areas, sides = np.hstack(parts)
    totals = np.bincount(sides := sides.round().astype(int), areas)
    return values, areas * (totals > _THIN * totals.max())[sides]


def _limits(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    values, weights = (x[np.isfinite(values)] for x in (values, weights))
    if not weights.any():
        return 0.0, 1.0
    # A singular corner would otherwise take the whole range of colours.
    order = np.argsort(values)
    shares = weights[order].cumsum() / weights.sum()
    least, most = values[order[np.searchsorted(shares, [0.005, 0.995])]].tolist()
    if most - least <= 1e-9 * abs(most):  # The field is uniform, or differs only in a small spot.
        least, most = float(values.min()), float(values.max())
    if most - least <= 1e-9 * abs(most):
        return (least - 0.05 * abs(least), most + 0.05 * abs(most)) if most else (0.0, 1.0)
    return least, most


def _corners(points: np.ndarray) -> np.ndarray:
    return np.array([points.min(axis=0), points.max(axis=0)])
