"""Figures of the history's columns, and of the contact pressure along the boundary."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

History = Mapping[str, np.ndarray]

_MOST_PANELS = 6
_PROPER = {"von mises": "von Mises stress", "cauchy": "Cauchy", "green": "Green"}
_COLOURS = dict(zip("xyz", ("C0", "C1", "C2"), strict=True))


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=90)
        return buffer.getvalue()


def history_figure(history: History, output: Mapping[str, Any] | None = None) -> Figure:
    """The energies, the step and min J, each probe's displacement, and what run.json's `output` lists."""
    probes, t, further = _probes(history), history["t"], _further_panels(history, output or {})
    is_crowded = len(probes) > _MOST_PANELS
    directions = "xyz" if any(history[f"{name}_uz"].any() for name in probes) else "xy"
    count = len(directions if is_crowded else probes)
    figure, panels = _against_time(2 + count + len(further))
    energies, steps, *rest = panels

    for name in ("kinetic", "strain", "energy", "work", "dissipation"):
        if name == "energy":
            energies.plot(t, history[name], "k-", label="kinetic + strain", zorder=1.9)
        elif history[name].any():
            energies.plot(t, history[name], "--" if name == "work" else "-", label=name)
    _finish(energies, "energy")

    steps.plot(t[1:], history["dt"][1:], color="C0")
    steps.set_ylabel("step", color="C0")
    steps.set_ylim(0, 1.1 * history["dt"].max() or 1)
    steps.grid(alpha=0.3)
    least = steps.twinx()
    least.plot(t, history["min_j"], color="C3")
    least.set_ylabel("least J", color="C3")

    if is_crowded:
        _draw_together(figure, dict(zip(directions, rest, strict=False)), history, probes)
    for axes, name in zip(rest, [] if is_crowded else probes, strict=False):
        for axis in directions:
            axes.plot(t, history[f"{name}_u{axis}"], label=f"$u_{axis}$")
        _finish(axes, f"displacement of {literal(name)}")
    for axes, (title, columns) in zip(rest[count:], further, strict=True):
        for label, column in columns.items():
            axes.plot(t, history[column], label=literal(label))
        _finish(axes, title, has_legend=len(columns) <= 8)
    figure.align_ylabels(panels)
    return figure


def _against_time(count: int) -> tuple[Figure, list[Axes]]:
    """Panels that share the time, in two columns if there are many."""
    columns = 1 + (count > 5)
    rows = -(-count // columns)
    figure = Picture(figsize=(2 + 6 * columns, 2.2 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, squeeze=False).T.ravel().tolist()
    if len(panels) > count:
        panels.pop().remove()
    for lowest in (panels[rows - 1], panels[-1]):
        lowest.set_xlabel("t")
        lowest.tick_params(labelbottom=True)
    return figure, panels


def reactions_figure(history: History) -> Figure | None:
    """A row for each support and obstacle, with its force and its moment. None if there is neither."""
    names = sorted(_restraints(history), key=lambda name: -_size(history, f"{name}_"))[: 2 * _MOST_PANELS]
    if not (names := [name for name in _restraints(history) if name in names]):
        return None
    kinds = [("_", "force", "F"), ("_m", "moment", "M")][: 1 + (f"{names[0]}_mx" in history)]
    figure = Picture(figsize=(1.4 + 4.3 * len(kinds), 0.5 + 2.1 * len(names)), layout="constrained")
    rows = figure.subplots(len(names), len(kinds), sharex=True, squeeze=False)
    for name, row in zip(names, rows, strict=True):
        for axes, (infix, word, symbol) in zip(row, kinds, strict=True):
            size = _size(history, name + infix)
            for axis in "xyz":
                if _largest(values := history[f"{name}{infix}{axis}"]) >= 1e-6 * size:
                    axes.plot(history["t"], values, color=_COLOURS[axis], label=f"${symbol}_{axis}$")
            _finish(axes, f"{word} at {_short(name)}")
    for axes in rows[-1]:
        axes.set_xlabel("t")
    figure.align_ylabels()
    return figure


class _Pair(NamedTuple):
    motion: str
    load: str
    labels: tuple[str, str]
    work: float


def loading_figure(history: History) -> Figure | None:
    """Force against displacement and torque against angle, for the motions that do the work.

    If no boundary or obstacle is driven, the displacement is a probe's. None if there is no probe either.
    """
    pairs = [pair for name in _restraints(history) for pair in _driven_pairs(history, name)]
    if not (pairs := (pairs or _probed_pairs(history))[:_MOST_PANELS]):
        return None
    columns = 2 if len(pairs) == 4 else min(len(pairs), 3)
    rows = -(-len(pairs) // columns)
    figure = Picture(figsize=(4.2 * columns, 3.4 * rows), layout="constrained")
    for index, pair in enumerate(pairs, 1):
        axes = figure.add_subplot(rows, columns, index)
        marker = "o" if len(history["t"]) <= 40 else ""
        axes.plot(history[pair.motion], history[pair.load], marker=marker, markersize=3.5)
        axes.set_xlabel(pair.labels[0])
        _finish(axes, pair.labels[1], has_legend=False)
    return figure


def _driven_pairs(history: History, name: str) -> list[_Pair]:
    short, pairs = _short(name), []
    shift = f"motion_{short}_d" if name.startswith("reaction") else f"obstacle_{short}_u"
    for axis in "xyz":
        if shift + axis in history:
            labels = f"displacement $u_{axis}$ of {short}", f"force $F_{axis}$ at {short}"
            pairs.append(_pair(history, shift + axis, f"{name}_{axis}", labels))
    for axis in "xyz" if name.startswith("reaction") else "":
        if (turn := f"motion_{short}_r{axis}") in history:
            labels = f"angle of {short} about ${axis}$ (rad)", f"torque $M_{axis}$ at {short}"
            pairs.append(_pair(history, turn, f"{name}_m{axis}", labels))
    most = max((pair.work for pair in pairs), default=0)
    return [pair for pair in pairs if pair.work > 0.005 * most]


def _probed_pairs(history: History) -> list[_Pair]:
    def pair(probe: str, name: str, axis: str) -> _Pair:
        labels = f"displacement $u_{axis}$ of {literal(probe)}", f"force $F_{axis}$ at {_short(name)}"
        return _pair(history, f"{probe}_u{axis}", f"{name}_{axis}", labels)

    choices = [(name, axis) for name in _restraints(history) for axis in "xyz"]
    probes = _probes(history)[:3] if choices else []
    best = [max((pair(probe, *choice) for choice in choices), key=lambda p: p.work) for probe in probes]
    return [pair for pair in best if pair.work]


def _pair(history: History, motion: str, load: str, labels: tuple[str, str]) -> _Pair:
    return _Pair(motion, load, labels, float(np.nansum(abs(history[load][1:] * np.diff(history[motion])))))


def contact_figure(profiles: Mapping[float, History], field: str) -> Figure | None:
    """A curve for each patch of contact at each time. None if nothing touches."""
    figure = Picture(figsize=(8, 3.8), layout="constrained")
    axes = figure.add_subplot()
    for t, profile in profiles.items():
        for patch in np.unique(profile["patch"]):
            s, *position, pressure = (profile[name][profile["patch"] == patch] for name in (*"sxyz", field))
            start = np.array(position)[: 2 + bool(profile["z"].any()), 0]
            place = ", ".join(f"{x:.4g}" for x in np.where(abs(start) > 1e-4 * s[-1], start, 0))
            axes.plot(s, pressure, marker="." * (len(s) <= 80), label=f"t = {t:.4g}, from ({place})")
    axes.set(xlabel="distance along the boundary", ylim=(0, None))
    _finish(axes, spoken(field), has_legend=0 < len(axes.lines) <= 12)
    return figure if axes.lines else None


def line_figure(line: History, field: str, limits: Sequence[float] | None) -> Figure:
    """A field against place and time.

    If the line lacks it, the component that moves fastest, or its first.
    """
    fields = list(line)[5:]
    if field not in fields:
        velocities = [name for name in fields if name.startswith("velocity_") and line[name].any()]
        field, limits = max(velocities or fields[:1], key=lambda name: _largest(line[name])), None
    values = np.nan_to_num(line[field])
    # The source of a wave would otherwise take all the colours.
    most = np.percentile(abs(values), 99.5) or _largest(values) or 1
    is_signed = values.min() < -0.01 * most and values.max() > 0.01 * most
    low, high = limits or (-most * (values.min() < -0.01 * most), most * (values.max() >= 0.01 * most))
    figure = Picture(figsize=(7, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="distance along the line", ylabel="t")
    look: dict[str, Any] = {"cmap": "RdBu_r" if is_signed else "viridis", "vmin": low, "vmax": high}
    image = axes.pcolormesh(line["s"], line["t"], line[field], shading="nearest", rasterized=True, **look)
    figure.colorbar(image, label=spoken(field), extend="both")
    return figure


def _further_panels(history: History, output: Mapping[str, Any]) -> list[tuple[str, dict[str, str]]]:
    """For each panel, its title and its columns by their labels."""
    panels = []
    moving = [name[:-3] for name in history if name.endswith("_ax") and f"{name[:-3]}_az" in history]
    is_crowded = len(_probes(history)) > _MOST_PANELS
    for name in [x for x in moving if not (is_crowded and x in _probes(history))][:_MOST_PANELS]:
        size = _size(history, f"{name}_a")
        columns = {
            axis: f"{name}_a{axis}" for axis in "xyz" if _largest(history[f"{name}_a{axis}"]) > 1e-6 * size
        }
        panels += [(f"acceleration of {literal(name.removeprefix('obstacle_'))}", columns)] if columns else []
    for field in output.get("fields", ()):
        columns = {probe: f"{probe}_{field}" for probe in _probes(history) if f"{probe}_{field}" in history}
        panels += [(spoken(field), columns)] if columns else []
    for name, listed in output.get("statistics", {}).items():
        panels.append((spoken(name), {c[len(name) + 1 :].replace("_", "."): c for c in listed}))
    panels += [("volume", {column.removeprefix("volume_"): column}) for column in output.get("volumes", ())]
    return panels


def spoken(name: str) -> str:
    """A field's name as a label."""
    words = re.sub(r"(?<=[^_])_(?=[^_])", " ", literal(name))
    return re.sub(rf"\b({'|'.join(_PROPER)})\b", lambda found: _PROPER[found[0]], words)


def literal(name: str) -> str:
    """A name that Matplotlib will not take for mathematics."""
    return name.replace("$", r"\$")


def _probes(history: History) -> list[str]:
    names = [name[:-3] for name in history if name.endswith("_ux") and f"{name[:-3]}_uz" in history]
    return [name for name in names if not name.startswith("obstacle_") or f"{name}_p" in history]


def _restraints(history: History) -> list[str]:
    names = [name[:-2] for name in history if re.fullmatch(r"(reaction|contact)_\w+_x", name)]
    return [name for name in names if f"{name}_z" in history]


def _short(restraint: str) -> str:
    return restraint.partition("_")[2]


def _size(history: History, stem: str) -> float:
    return max(_largest(history[stem + axis]) for axis in "xyz")


def _largest(values: np.ndarray) -> float:
    return float(np.nan_to_num(abs(values)).max())


def _finish(axes: Axes, label: str, *, has_legend: bool = True) -> None:
    axes.set_ylabel(label)
    axes.grid(alpha=0.3)
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    if has_legend:
        # Left to find the labels itself, Matplotlib drops those that start with an underscore.
        look: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handlelength": 1.4}
        legend = axes.legend(axes.lines, [""] * len(axes.lines), frameon=False, **look)
        for text, line in zip(legend.get_texts(), axes.lines, strict=True):
            text.set_text(line.get_label())


def _draw_together(figure: Figure, panels: dict[str, Axes], history: History, probes: list[str]) -> None:
    """A panel for each direction, with the probes coloured in their order."""
    for axis, axes in panels.items():
        curves = [np.column_stack([history["t"], history[f"{name}_u{axis}"]]) for name in probes]
        lines = LineCollection(curves, array=np.arange(len(probes)), linewidths=1)
        axes.add_collection(lines)
        axes.autoscale_view()
        _finish(axes, f"$u_{axis}$ of the probes", has_legend=False)
    named = np.linspace(0, len(probes) - 1, min(len(probes), 16)).round().astype(int).tolist()
    figure.colorbar(lines, ax=list(panels.values())).set_ticks(
        named, labels=[literal(probes[k]) for k in named]
    )
