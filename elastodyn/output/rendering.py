"""Pictures of a scene. PyVista shades a 3D one where it can render, and Matplotlib does all the rest."""

import subprocess
import sys
from collections.abc import Iterator
from functools import cache

import numpy as np
import pyvista
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection, TriMesh
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from vtkmodules.vtkCommonCore import vtkObject

from elastodyn.output.contact_surface import segments
from elastodyn.output.curves import Picture, spoken
from elastodyn.output.scene import Scene

_NO_VALUE, _OBSTACLE, _OUTLINE = "#b4b4b4", "#c9b79c", "#202020"
_COLOURS = colormaps["viridis"].with_extremes(bad=_NO_VALUE)
_OPACITY = 0.5
# The longer side of the body's panel, in inches.
_INCHES = 5.0


def render(scene: Scene, dpi: int) -> Iterator[Figure]:
    """One figure, drawn anew for each of the scene's times."""
    figure, axes = _canvas(scene, dpi)
    if scene.is_flat:
        drawings = _flat(scene, axes)
    else:
        drawings = _shaded(scene, axes) if can_render() else _painted(scene, axes)
    for artists, t in zip(drawings, scene.times, strict=True):
        axes.set_title(f"t = {t:.4g}", loc="left")
        yield figure
        for artist in artists:
            artist.remove()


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


def _canvas(scene: Scene, dpi: int) -> tuple[Figure, Axes]:
    """Axes in the view's units, with a colour bar, and in 3D the directions of the body's axes."""
    spans = np.ptp(scene.window, axis=0)[:2]
    spans = np.maximum(spans, 0.35 * spans.max()) + 0.06 * spans.max()
    (width, height), centre = _INCHES * spans / spans.max(), scene.window.mean(axis=0)[:2]
    figure = Picture(figsize=(width + 2.3, height + 1.0), dpi=dpi)

    def panel(*inches: float) -> Axes:
        left, bottom, across, up = inches / np.tile(figure.get_size_inches(), 2)
        return figure.add_axes((left, bottom, across, up))

    axes = panel(0.85, 0.55, width, height)
    xlim, ylim = np.transpose([centre - spans / 2, centre + spans / 2])
    axes.set(xlim=xlim, ylim=ylim, xlabel="$x$", ylabel="$y$")
    values = np.concatenate([each["shown"] for each in scene.outlines or scene.surfaces])
    margin = 0.01 * np.ptp(scene.limits)
    exceeds = (values < scene.limits[0] - margin).any() + 2 * (values > scene.limits[1] + margin).any()
    length = min(height, 3.2)
    bar = figure.colorbar(
        ScalarMappable(Normalize(*scene.limits), _COLOURS),
        cax=panel(width + 1.05, 0.55 + (height - length) / 2, 0.17, length),
        label=spoken(scene.field),
        extend=("neither", "min", "max", "both")[exceeds],
    )
    bar.ax.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    bar.ax.yaxis.set_offset_position("left")
    if not scene.is_flat:
        axes.set_axis_off()
        triad = panel(0.05, 0.1, 0.9, 0.9)
        triad.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
        triad.set_axis_off()
        for name, tip in zip("xyz", scene.view[:2].T, strict=True):
            if np.hypot(*tip) < 0.1:
                continue
            triad.arrow(0, 0, *(0.8 * tip), head_width=0.08, color=_OUTLINE, linewidth=0.6)
            x, y = 0.8 * tip + 0.33 * tip / np.hypot(*tip)
            triad.text(x, y, f"${name}$", ha="center", va="center")
    return figure, axes


def _flat(scene: Scene, axes: Axes) -> Iterator[list[Artist]]:
    for index, surface in enumerate(scene.surfaces):
        artists: list[Artist] = []
        for shape in scene.obstacles[index] if scene.obstacles else ():
            triangles = list(shape.points[shape.regular_faces, :2])
            fill = PolyCollection(triangles, facecolors=_OBSTACLE, antialiaseds=False, linewidths=0)
            artists += [axes.add_collection(fill, autolim=False), _outline(axes, shape)]
        x, y = surface.points[:, :2].T
        shades = _COLOURS(Normalize(*scene.limits)(surface["shown"]))
        body = TriMesh(Triangulation(x, y, surface.regular_faces), facecolors=shades, rasterized=True)
        axes.add_collection(body, autolim=False)
        artists += [body, _outline(axes, surface)]
        if scene.outlines:
            artists.append(axes.add_collection(_band(scene.outlines[index], scene.limits), autolim=False))
        yield artists


def _band(outline: pyvista.PolyData, limits: tuple[float, float]) -> LineCollection:
    """A broad line along the part of a boundary that bears a pressure, in eight shades between nodes."""
    pairs, shares = segments(outline), np.linspace([1, 0], [0, 1], 9)
    points, values = shares @ outline.points[pairs, :2], outline["shown"][pairs] @ shares.T
    pieces = np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 2)
    means = (values[:, :-1] + values[:, 1:]).ravel() / 2
    look = {"linewidths": 7, "antialiaseds": False, "zorder": 3}
    return LineCollection(list(pieces), array=means, cmap=_COLOURS, norm=Normalize(*limits), **look)


def _outline(axes: Axes, surface: pyvista.PolyData) -> Artist:
    edges = _edges(surface)
    lines = edges.points[edges.lines.reshape(-1, 3)[:, 1:], :2]
    return axes.add_collection(LineCollection(list(lines), colors=_OUTLINE, linewidths=0.6), autolim=False)


def _edges(surface: pyvista.PolyData) -> pyvista.PolyData:
    return surface.extract_feature_edges(50, non_manifold_edges=False, manifold_edges=False, clear_data=True)


def _shaded(scene: Scene, axes: Axes) -> Iterator[list[Artist]]:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    focus = scene.window.mean(axis=0) @ scene.view
    pixels = np.round(axes.bbox.size).astype(int).tolist()
    # VTK warns that there is no X server on its way to EGL.
    vtkObject.GlobalWarningDisplayOff()
    plotter = pyvista.Plotter(off_screen=True, notebook=False, window_size=pixels)
    try:
        plotter.enable_parallel_projection()
        look = {"ambient": 0.45, "diffuse": 0.62, "smooth_shading": True, "reset_camera": False}
        for index, surface in enumerate(scene.surfaces):
            colours = {
                "cmap": _COLOURS,
                "clim": scene.limits,
                "nan_color": _NO_VALUE,
                "show_scalar_bar": False,
            }
            plotter.add_mesh(surface, name="body", scalars="shown", split_sharp_edges=True, **colours, **look)
            plotter.remove_actor("edges", render=False)
            if (edges := _edges(surface)).n_cells:
                plotter.add_mesh(
                    edges, name="edges", color=_OUTLINE, line_width=max(pixels) / 600, lighting=False
                )
            for number, shape in enumerate(scene.obstacles[index] if scene.obstacles else ()):
                plotter.add_mesh(shape, name=f"obstacle {number}", color=_OBSTACLE, opacity=_OPACITY, **look)
            plotter.camera_position = [
                focus + 5 * max(right - left, top - bottom) * scene.view[2],
                focus,
                scene.view[1],
            ]
            plotter.camera.parallel_scale = (top - bottom) / 2
            plotter.reset_camera_clipping_range()
            plotter.render()
            yield [
                axes.imshow(np.array(plotter.screenshot()), extent=(left, right, bottom, top), aspect="auto")
            ]
    finally:
        plotter.close()
        vtkObject.GlobalWarningDisplayOn()


def _painted(scene: Scene, axes: Axes) -> Iterator[list[Artist]]:
    for index, surface in enumerate(scene.surfaces):
        shapes = scene.obstacles[index] if scene.obstacles else []
        corners = [each.points[each.regular_faces] @ scene.view.T for each in (surface, *shapes)]
        colours = [_COLOURS(Normalize(*scene.limits)(surface["shown"][surface.regular_faces].mean(axis=1)))]
        colours += [np.tile(to_rgba(_OBSTACLE, _OPACITY), (len(each), 1)) for each in corners[1:]]
        yield [
            axes.add_collection(far_to_near(np.concatenate(corners), np.concatenate(colours)), autolim=False)
        ]


def far_to_near(triangles: np.ndarray, colours: np.ndarray) -> PolyCollection:
    """Shaded triangles, given in the view's axes with RGBA colours, in the order of painting."""
    normals = np.cross(*np.diff(triangles, axis=1).swapaxes(0, 1))
    light = 0.6 + 0.4 * abs(normals[:, 2:]) / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    order = np.argsort(triangles[..., 2].sum(axis=1))
    shades = np.hstack([light * colours[:, :3], colours[:, 3:]])[order]
    # Smoothed edges would show as a net of lighter lines.
    outlines = list(triangles[order, :, :2])
    return PolyCollection(outlines, facecolors=shades, linewidths=0, antialiaseds=False, rasterized=True)
