"""Pictures of the deformed body: by PyVista where it can render, and otherwise by Matplotlib."""

import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyvista
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image
from vtkmodules.vtkCommonCore import vtkObject
from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

_SIZE = 720
_COLOURS = "viridis"


@dataclass(frozen=True)
class Scene:
    """The body's deformed surface at several times, with one view and one range of colours for all."""

    surfaces: list[pyvista.PolyData]
    times: np.ndarray
    field: str
    limits: tuple[float, float]
    view: np.ndarray
    """Rows: the picture's right, its up, and towards the viewer."""
    centre: np.ndarray
    reach: float
    """Half the width of the square that holds every surface."""

    @classmethod
    def of(
        cls, frames: Iterable[pyvista.UnstructuredGrid], times: np.ndarray, field: str, scale: float
    ) -> "Scene":
        surfaces = [_surface(frame, field, scale) for frame in frames]
        points = np.concatenate([surface.points for surface in surfaces])
        view = np.eye(3)
        if np.ptp(points[:, 2]):
            towards = np.array([1.0, -1.5, 0.7]) / np.linalg.norm([1.0, -1.5, 0.7])
            right = np.cross([0, 0, 1], towards) / np.hypot(*towards[:2])
            view = np.array([right, np.cross(towards, right), towards])
        low, high = (points @ view.T).min(axis=0), (points @ view.T).max(axis=0)
        # A singular corner would otherwise take the whole range of colours.
        least, most = np.percentile(np.concatenate([surface["shown"] for surface in surfaces]), [0.2, 99.8])
        limits = (least, most) if most > least else (least, least + 1)
        return cls(
            surfaces, times, field, limits, view, (low + high) / 2 @ view, 0.55 * (high - low)[:2].max()
        )


def render(scene: Scene) -> list[Image.Image]:
    return _with_pyvista(scene) if can_render() else _with_matplotlib(scene)


@cache
def can_render() -> bool:
    """Whether VTK finds OpenGL. Without it VTK may crash, so another process tries."""
    trial = (
        "import pyvista; plotter = pyvista.Plotter(off_screen=True); plotter.add_mesh(pyvista.Cube()); "
        "assert plotter.screenshot().std()"
    )
    try:
        return subprocess.run([sys.executable, "-c", trial], capture_output=True, timeout=120).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def _surface(frame: pyvista.UnstructuredGrid, field: str, scale: float) -> pyvista.PolyData:
    values = np.asarray(frame.point_data[field])
    points = frame.points + scale * frame.point_data["displacement"]
    frame.clear_data()
    frame.points = points
    frame["shown"] = values if values.ndim == 1 else np.linalg.norm(values, axis=1)
    # PyVista's own wrapper takes different arguments from one release to the next.
    surface = vtkDataSetSurfaceFilter()
    surface.SetInputData(frame)
    surface.Update()
    return pyvista.wrap(surface.GetOutput()).triangulate()


def _with_pyvista(scene: Scene) -> list[Image.Image]:
    # VTK warns that there is no X server on its way to EGL.
    vtkObject.GlobalWarningDisplayOff()
    try:
        plotter = pyvista.Plotter(off_screen=True, notebook=False, window_size=[_SIZE + _SIZE // 4, _SIZE])
        bar = {
            "title": f"{scene.field}\n",
            "vertical": True,
            "height": 0.6,
            "position_x": 0.83,
            "position_y": 0.2,
        }
        images = []
        for surface, t in zip(scene.surfaces, scene.times, strict=True):
            plotter.add_mesh(
                surface,
                name="body",
                scalars="shown",
                cmap=_COLOURS,
                clim=scene.limits,
                ambient=0.25,
                lighting=bool(scene.view[2, 2] < 1),
                scalar_bar_args={**bar, "fmt": "%.3g"},
            )
            plotter.add_text(f"t = {t:.4g}", name="time", font_size=12)
            focus = scene.centre + 0.22 * scene.reach * scene.view[0]
            plotter.enable_parallel_projection()
            plotter.camera_position = [focus + 10 * scene.reach * scene.view[2], focus, scene.view[1]]
            plotter.camera.parallel_scale = scene.reach
            plotter.reset_camera_clipping_range()
            plotter.render()
            images.append(Image.fromarray(np.array(plotter.screenshot())))
        plotter.close()
        return images
    finally:
        vtkObject.GlobalWarningDisplayOn()


def _with_matplotlib(scene: Scene) -> list[Image.Image]:
    figure = Figure(figsize=(1.25 * _SIZE / 100, _SIZE / 100), dpi=100)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0, 0, 0.8, 1))
    colours = ScalarMappable(Normalize(*scene.limits), _COLOURS)
    figure.colorbar(colours, cax=figure.add_axes((0.83, 0.2, 0.03, 0.6)), label=scene.field)
    axes.set(xlim=(-scene.reach, scene.reach), ylim=(-scene.reach, scene.reach))
    axes.set_axis_off()
    label = figure.text(0.02, 0.96, "", fontsize=14)
    images = []
    for surface, t in zip(scene.surfaces, scene.times, strict=True):
        triangles = surface.regular_faces
        corners = ((surface.points - scene.centre) @ scene.view.T)[triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing = abs(normals[:, 2]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
        shades = colours.to_rgba(surface["shown"][triangles].mean(axis=1))[:, :3] * (
            0.55 + 0.45 * facing[:, None]
        )
        far_first = np.argsort(corners[:, :, 2].mean(axis=1))
        body = PolyCollection(
            list(corners[far_first, :, :2]), facecolors=shades[far_first], edgecolors="face"
        )
        body.set_linewidth(0.3)
        axes.add_collection(body, autolim=False)
        label.set_text(f"t = {t:.4g}")
        canvas.draw()
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
        body.remove()
    return images
