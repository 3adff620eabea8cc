"""One picture of the lowest mode shapes."""

from pathlib import Path

import numpy as np
import pyvista
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from elastodyn.output.rendering import far_to_near
from elastodyn.output.scene import Scene

_MOST_DRAWN = 24
# The largest displacement that is drawn, as a share of the body's diagonal.
_AMPLITUDE = 0.06


def modes_figure(shapes: Path, frequencies: np.ndarray) -> Figure:
    """A panel for each mode in the file `shapes`."""
    body, count = pyvista.read(shapes), min(len(frequencies), _MOST_DRAWN)
    body.points = body.points + body["displacement"]
    scene = Scene.of([_posed(body, f"mode_{k + 1}") for k in range(count)], frequencies[:count], "size", 1.0)
    width, height = np.ptp(np.vstack([surface.points for surface in scene.surfaces]) @ scene.view.T, axis=0)[
        :2
    ]
    aspect = float(np.clip(height / width, 0.3, 1.6))
    columns = min(count, 3 if count <= 9 else 4)
    rows = -(-count // columns)
    figure = Figure(figsize=(3.6 * columns + 1, (3.4 * aspect + 0.5) * rows + 0.4), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel()
    for axes in panels:
        axes.set_axis_off()
    for k, (axes, surface) in enumerate(zip(panels, scene.surfaces, strict=False)):
        _draw(
            axes,
            (surface.points @ scene.view.T)[surface.regular_faces],
            surface["shown"][surface.regular_faces],
        )
        axes.set_title(f"mode {k + 1}: {frequencies[k]:.4g} Hz")
    figure.colorbar(
        ScalarMappable(cmap="viridis"), ax=list(panels), shrink=0.6, label="relative displacement"
    )
    return figure


def _posed(body: pyvista.UnstructuredGrid, name: str) -> pyvista.UnstructuredGrid:
    """The body with a mode as its displacement. It is cut open if the mode hardly shows on its surface."""
    posed = body.copy()
    posed.clear_data()
    posed["displacement"] = _AMPLITUDE * body.length * body[name]
    posed["size"] = np.linalg.norm(body[name], axis=1)
    outside = Scene.of([posed.copy()], np.zeros(1), "size", 0.0).surfaces[0]["shown"]
    if outside.max() > 0.3:
        return posed
    # The cut passes through the middle, unless that is where the mode stands still.
    cuts = [posed.clip(normal=normal) for normal in ((0, -1, 0), (0, 0, 1), (1, 0, 0))]
    shown = [Scene.of([cut.copy()], np.zeros(1), "size", 0.0).surfaces[0]["shown"].max() for cut in cuts]
    return next(cut for cut, size in zip(cuts, shown, strict=True) if size >= 0.7 * max(shown))


def _draw(axes: Axes, triangles: np.ndarray, sizes: np.ndarray) -> None:
    """Paint triangles, given in the viewer's axes, from the back to the front."""
    axes.add_collection(far_to_near(triangles, colormaps["viridis"](sizes.mean(axis=1))))
    axes.autoscale_view()
    axes.set_aspect("equal")
