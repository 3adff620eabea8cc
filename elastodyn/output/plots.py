"""The standard pictures of a result folder, drawn with no screen."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from elastodyn.errors import InputError, require_choice, require_number, unknown
from elastodyn.output import files, ownership
from elastodyn.output.contact_profile import Profile, contact_profile, write_profiles
from elastodyn.output.contact_surface import CONTACT_FIELDS
from elastodyn.output.curves import (
    History,
    contact_figure,
    history_figure,
    line_figure,
    loading_figure,
    reactions_figure,
)
from elastodyn.output.lines import line_path, read_line
from elastodyn.output.rendering import render
from elastodyn.output.scene import Cut, Scene
from elastodyn.plumbing.notices import warn

_MOST_ANIMATED = 80
_DPI, _ANIMATION_DPI = 200, 120
_LACKING = {
    "reactions": "no support or obstacle",
    "loading": "no force and displacement to draw against each other. A probe would give one",
    "body": "no frames",
    "cut": "no frames of a 3D body",
    "contact": "no contact in that frame, or none that the cut meets",
}


@dataclass(frozen=True)
class Plots:
    folder: Path
    run: Mapping[str, Any]
    history: History
    times: np.ndarray
    frame: Callable[[int], Any]
    """It reads the PyVista mesh at one of the `times`."""
    field: str
    scale: float
    cut: str | None
    limits: Sequence[float] | None
    view: Sequence[float] | None
    revolve: bool
    on: str | Sequence[str] | None

    def __post_init__(self) -> None:
        require_number("scale", self.scale)
        if self.limits is not None:
            low, high = _numbers("limits", self.limits, 2)
            require_number("the upper limit", high, above=low)
        if self.view is not None and not any(_numbers("view", self.view, 3)):
            raise InputError("view is the direction towards the viewer, so it must not be zero")
        if self.revolve and self.run.get("section") != "axisymmetric":
            raise InputError(f"only an axisymmetric body can be revolved, and {self.folder} holds none")
        if not len(self.history.get("t", ())):
            raise InputError(f"{self.folder} has no history to plot")

    def figure(self, kind: str, index: int) -> Figure:
        require_choice("picture", kind, ["history", *_LACKING, *self._lines])
        if (figure := self._figure(kind, index)) is None:
            raise InputError(f"{self.folder} has {_LACKING[kind]}")
        return figure

    def write(self, animate: bool) -> dict[str, Path]:
        """Every picture that the results have something for."""
        # The body comes first, so that a wrong field or cut is refused before any file is replaced.
        figures = {
            kind: self._figure(kind, -1)
            for kind in ("cut", "body", "history", "reactions", "loading", *self._lines)
        }
        profiles = self._profiles()
        figures["contact"] = contact_figure(self._most_telling(profiles), self._contact_field)
        paths = {}
        for kind, name in (files.PICTURES | self._lines).items():
            path, figure = self.folder / name, figures.get("contact" if kind == "contact table" else kind)
            if kind == "animation" and animate and len(self.times) > 1:
                self._animate(path)
            elif figure is None:
                continue
            elif path.exists() and not ownership.is_our_picture(path):
                warn(f"{path} was not drawn by elastodyn, so it is kept. Move it to get that file")
                continue
            elif kind == "contact table":
                write_profiles(path, profiles)
            else:
                with files.replacing(path) as partial:
                    figure.savefig(partial, format="png", dpi=_DPI, metadata={"Software": "elastodyn"})
            paths[kind] = path
        return paths

    @property
    def _lines(self) -> dict[str, str]:
        """The kinds of their pictures, and the files."""
        names = self.run.get("output", {}).get("lines", [])
        return {
            f"line {name}": f"{files.LINES}/{name}.png"
            for name in names
            if line_path(self.folder, name).exists()
        }

    def _profile(self, frame: Any) -> Profile:
        return contact_profile(frame, self._contact_field, self.cut)

    @property
    def _contact_field(self) -> str:
        """`field` if it is a contact pressure, and otherwise one that the run was asked for."""
        asked = [name for name in CONTACT_FIELDS if name in self._asked_fields]
        return self.field if self.field in CONTACT_FIELDS else (asked or CONTACT_FIELDS)[0]

    @property
    def _asked_fields(self) -> list[str]:
        return self.run.get("output", {}).get("fields", [])

    def _profiles(self) -> dict[float, Profile]:
        """Those of the frames in which something touches. A restart may have added the field."""
        found = {}
        for index, t in enumerate(self.times if self._contact_field in self._asked_fields else ()):
            if self._contact_field in (frame := self.frame(index)).point_data:
                found[t] = self._profile(frame)
        # A body that only rests against an obstacle has a pressure of round-off.
        peaks = {t: profile[self._contact_field].max(initial=0) for t, profile in found.items()}
        least = 1e-9 * max(peaks.values(), default=0)
        return {t: profile for t, profile in found.items() if peaks[t] > least}

    def _most_telling(self, profiles: Mapping[float, Profile]) -> dict[float, Profile]:
        """The one with the highest pressure, and the last."""
        latest_first = sorted(profiles, reverse=True)
        highest = sorted(latest_first, key=lambda t: -profiles[t][self._contact_field].max())
        return {t: profiles[t] for t in highest[:1] + latest_first[:1]}

    def _figure(self, kind: str, index: int) -> Figure | None:
        if kind == "contact":
            profile = self._profile(self.frame(index))
            return contact_figure({self.times[index]: profile}, self._contact_field)
        if kind in self._lines:
            return line_figure(read_line(self.folder, kind.removeprefix("line ")), self.field, self.limits)
        if kind == "history":
            return history_figure(self.history, self.run.get("output"))
        if kind in ("reactions", "loading"):
            return (reactions_figure if kind == "reactions" else loading_figure)(self.history)
        if not len(self.times) or (kind == "cut" and not (self.cut or np.ptp(self.frame(0).points[:, 2]))):
            return None
        with closing(self._pictures([index], (self.cut or "y") if kind == "cut" else None, _DPI)) as pictures:
            return next(pictures)

    def _animate(self, path: Path) -> None:
        count = len(self.times)
        chosen = np.linspace(0, count - 1, min(count, _MOST_ANIMATED)).round().astype(int).tolist()
        images = []
        for figure in self._pictures(chosen, self.cut, _ANIMATION_DPI):
            (canvas := FigureCanvasAgg(figure)).draw()
            images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
        # One palette, chosen by colour and not by area, keeps the colour bar smooth and the frames steady.
        samples = Image.fromarray(np.vstack([np.asarray(images[k]) for k in (0, len(images) // 2, -1)]))
        palette = samples.quantize(256, Image.Quantize.MAXCOVERAGE)
        images = [image.quantize(palette=palette) for image in images]
        with files.replacing(path) as partial:
            images[0].save(
                partial, format="gif", save_all=True, append_images=images[1:], duration=120, loop=0
            )

    def _pictures(self, chosen: Sequence[int], cut: str | None, dpi: int) -> Generator[Figure, None, None]:
        def body(index: int) -> Any:
            frame = self.frame(index)
            if self.field not in frame.point_data:
                frame[self.field] = _component(frame, self.field)
            if self.on is None:
                return frame
            regions, names = self.run.get("regions", {}), [self.on] if isinstance(self.on, str) else self.on
            if files.REGION not in frame.cell_data:
                raise InputError(f"the frames in {self.folder} have no regions. Run the case again")
            spelling = {name.lower(): name for name in regions} | {name: name for name in regions}
            names = [spelling.get(x) or spelling.get(str(x).lower(), x) for x in names]
            for name in names:
                require_choice("region", name, regions)
            return frame.extract_cells(
                np.isin(frame.cell_data[files.REGION], [k for x in names for k in regions[x]])
            )

        # Reading the first frame refuses an index that there is no time for.
        frames = chain([body(chosen[0])], map(body, chosen[1:]))
        times, obstacles = self.times[list(chosen)], self.run.get("obstacles", [])
        # The results may have been moved away from an obstacle's file.
        obstacles = [each for each in obstacles if "file" not in each or Path(each["file"]).is_file()]
        offsets = np.array([[self._offset(obstacle["name"], t) for obstacle in obstacles] for t in times])
        scene = Scene.of(frames, times, self.field, self.scale, Cut.parse(cut) if cut else None, self.view)
        if self.limits is not None:
            scene = replace(scene, limits=(self.limits[0], self.limits[1]))
        scene = scene.among(obstacles, self.scale * offsets)
        yield from render(scene.revolved(self.view) if self.revolve else scene, dpi)

    def _offset(self, obstacle: str, t: float) -> list[float]:
        columns = [self.history.get(f"obstacle_{obstacle}_{name}") for name in ("ux", "uy", "uz", "angle")]
        return [
            0.0 if values is None else float(np.interp(t, self.history["t"], values)) for values in columns
        ]


def _component(frame: Any, name: str) -> np.ndarray:
    """Of a vector or a tensor, as in displacement_y or cauchy_stress_xy."""
    known = {
        f"{field}_{''.join(axes)}": (field, k)
        for field, values in frame.point_data.items()
        if values.ndim > 1
        for k, axes in enumerate(product("xyz", repeat=1 + (values.shape[1] > 3)))
    }
    if name not in known:
        raise unknown("field", name, [*frame.point_data.keys(), *known])
    return np.array(frame.point_data[known[name][0]][:, known[name][1]])


def _numbers(name: str, given: object, count: int) -> list[float]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != count:
        raise InputError(f"{name} must be {count} numbers, not {given!r:.80}")
    return [require_number(name, entry) for entry in given]
