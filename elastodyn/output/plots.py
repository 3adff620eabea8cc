"""The standard pictures of a result folder, drawn with no screen."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL.Image import Image

from elastodyn.errors import InputError, require_choice, require_number
from elastodyn.output import files
from elastodyn.output.rendering import Scene, render

_MOST_ANIMATED = 80
_MOST_PROBE_PANELS = 6


def plot_results(
    folder: Path,
    history: dict[str, np.ndarray],
    times: np.ndarray,
    frame: Callable[[int], Any],
    *,
    field: str,
    scale: float,
    animate: bool,
) -> dict[str, Path]:
    """`frame` reads the PyVista mesh at one of the `times`."""
    require_number("scale", scale)
    paths = {name: folder / file for name, file in files.PICTURES.items()}
    count = len(times)
    if count:
        require_choice("field", field, frame(0).point_data.keys())
    if not len(history.get("t", ())):
        raise InputError(f"{folder} has no history to plot")
    with files.replacing(paths["history"]) as partial:
        history_figure(history).savefig(partial, format="png", dpi=110)
    if not count:
        return {"history": paths["history"]}

    def pictures(chosen: list[int]) -> list[Image]:
        return render(Scene.of(map(frame, chosen), times[chosen], field, scale))

    with files.replacing(paths["body"]) as partial:
        pictures([-1])[0].save(partial, format="png")
    if not animate or count < 2:
        del paths["animation"]
    else:
        images = pictures(np.linspace(0, count - 1, min(count, _MOST_ANIMATED)).round().astype(int).tolist())
        with files.replacing(paths["animation"]) as partial:
            images[0].save(
                partial, format="gif", save_all=True, append_images=images[1:], duration=120, loop=0
            )
    return paths


def history_figure(history: dict[str, np.ndarray]) -> Figure:
    """The energies, the step and min J, and each probe's displacement."""
    probes = [name.removesuffix("_ux") for name in history if name.endswith("_ux")]
    t = history["t"]
    is_crowded = len(probes) > _MOST_PROBE_PANELS
    directions = "xyz" if any(history[f"{name}_uz"].any() for name in probes) else "xy"
    panels = 2 + len(directions if is_crowded else probes)
    figure = Figure(figsize=(8, 2.4 * panels), layout="constrained")
    energies, steps, *probe_axes = figure.subplots(panels, sharex=True)

    for name in ("kinetic", "strain", "energy", "work", "dissipation"):
        if name == "energy" or history[name].any():
            label, style = (
                ("kinetic + strain", "k-") if name == "energy" else (name, "--" if name == "work" else "-")
            )
            energies.plot(t, history[name], style, label=label)
    energies.set_ylabel("energy")

    steps.plot(t[1:], history["dt"][1:], color="C0")
    steps.set_ylabel("step", color="C0")
    steps.set_ylim(0, 1.1 * history["dt"].max() or 1)
    least = steps.twinx()
    least.plot(t, history["min_j"], color="C3")
    least.set_ylabel("least J", color="C3")

    if is_crowded:
        _draw_together(figure, dict(zip(directions, probe_axes, strict=True)), history, probes)
    else:
        for axes, name in zip(probe_axes, probes, strict=True):
            for axis in directions:
                axes.plot(t, history[f"{name}_u{axis}"], label=f"$u_{axis}$")
            axes.set_ylabel(f"displacement of {name}")
    for axes in [energies] if is_crowded else [energies, *probe_axes]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for axes in (energies, steps, *probe_axes):
        axes.grid(alpha=0.3)
    (probe_axes or [steps])[-1].set_xlabel("t")
    return figure


def _draw_together(
    figure: Figure, panels: dict[str, Axes], history: dict[str, np.ndarray], probes: list[str]
) -> None:
    """A panel for each direction, with the probes coloured in their order."""
    for axis, axes in panels.items():
        curves = [np.column_stack([history["t"], history[f"{name}_u{axis}"]]) for name in probes]
        lines = LineCollection(curves, array=np.arange(len(probes)), linewidths=1)
        axes.add_collection(lines)
        axes.autoscale_view()
        axes.set_ylabel(f"$u_{axis}$ of the probes")
    named = np.linspace(0, len(probes) - 1, min(len(probes), 16)).round().astype(int).tolist()
    figure.colorbar(lines, ax=list(panels.values())).set_ticks(named, labels=[probes[k] for k in named])
