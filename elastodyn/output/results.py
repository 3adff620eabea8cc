"""Reading a result folder. Only `Results.function` needs DOLFINx and MPI."""

import json
import os
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from elastodyn.errors import InputError, require_choice
from elastodyn.output import files
from elastodyn.output.history import read_history
from elastodyn.output.impacts import impacts
from elastodyn.output.lines import read_line

if TYPE_CHECKING:
    import dolfinx
    import pyvista
    from matplotlib.figure import Figure

    from elastodyn.output.functions import Body
    from elastodyn.output.plots import Plots


class Results:
    """What a run wrote, whether or not it finished. `run` is the content of run.json."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._comm: Any = None
        path = self.folder / files.RUN
        try:
            self.run: dict[str, Any] = json.loads(path.read_bytes())
            version = self.run["version"]
        except OSError as error:
            raise InputError(f"{self.folder} is not a result folder: {error.strerror}: {path}") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged, or was not written by elastodyn") from None
        files.require_version(path, version, files.RESULTS_VERSION)

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of history.csv."""
        return read_history(self.folder / files.HISTORY)

    @property
    def times(self) -> np.ndarray:
        """The time of each frame."""
        return np.array([t for t, _ in self._frames])

    def frame(self, index: int = -1) -> "pyvista.UnstructuredGrid":
        """One frame on the undeformed mesh; `warp_by_vector("displacement")` deforms it."""
        mesh = self._read(index)
        if self._frames[index][1].suffix == ".pvtu":
            mesh = _stitched(mesh)
        mesh.set_active_scalars("von_mises")
        mesh.set_active_vectors("displacement")
        return mesh

    def frames(self) -> Iterator["pyvista.UnstructuredGrid"]:
        """Every frame in turn, read as it is needed."""
        return map(self.frame, range(len(self._frames)))

    def function(self, name: str, frame: int = -1, *, domain: "Body | None" = None) -> "dolfinx.fem.Function":
        """A field of a frame as a quadratic Function. This needs DOLFINx, and all ranks must call it.

        It lives on the mesh of `domain`, which must have the run's cells, or else on the frame's own.
        """
        from elastodyn.output.functions import frame_function

        return frame_function(lambda: self._read(frame), name, domain, self._comm)

    @property
    def impacts(self) -> list[dict[str, Any]]:
        """Each one's name, start, duration, peak, peak_time, impulse, resilience and energy `absorbed`."""
        return impacts(self.history, self.run.get("obstacles", []))

    def line(self, name: str) -> dict[str, np.ndarray]:
        """One of output.lines: t by time; s, x, y and z by point; and each field by time and point."""
        require_choice("line", name, self.run.get("output", {}).get("lines", []))
        return read_line(self.folder, name)

    def contact_pressure(
        self, frame: int = -1, *, cut: str | None = None, peak: bool = False
    ) -> dict[str, np.ndarray]:
        """The pressure along the deformed boundary, as the columns patch, s, x, y, z and contact_pressure.

        s is the distance from the start of a patch of contact. In 3D the curve lies in the plane `cut`, by
        default through the highest pressure. With `peak`, the last column is peak_contact_pressure.
        """
        from elastodyn.output.contact_profile import contact_profile

        return contact_profile(self.frame(frame), "peak_" * peak + "contact_pressure", cut)

    def plot(
        self,
        *,
        field: str = "von_mises",
        scale: float = 1.0,
        animate: bool = True,
        cut: str | None = None,
        limits: Sequence[float] | None = None,
        view: Sequence[float] | None = None,
        revolve: bool = False,
        on: str | Sequence[str] | None = None,
    ) -> dict[str, Path]:
        """Draw each kind of `figure` that applies, and an "animation", into the folder. Return their paths.

        `field` colours the body, between `limits` if they are given, and `scale` magnifies its displacement.
        `cut` is a plane such as "z" or "z=0.5", which then also cuts the animation. `view` is the direction
        towards the viewer. `revolve` shows an axisymmetric body in 3D, and `on` only some regions.
        On the results that `record` returned, call it on all ranks: one of them draws.
        """

        def draw() -> dict[str, Path]:
            return self._plots(field, scale, cut, limits, view, revolve, on).write(animate)

        if self._comm is None:
            return draw()
        from elastodyn.plumbing.parallel import on_root

        return on_root(self._comm, draw)

    def figure(
        self,
        kind: str = "history",
        *,
        field: str = "von_mises",
        scale: float = 1.0,
        cut: str | None = None,
        limits: Sequence[float] | None = None,
        view: Sequence[float] | None = None,
        revolve: bool = False,
        on: str | Sequence[str] | None = None,
        frame: int = -1,
    ) -> "Figure":
        """A Matplotlib figure: the "history", "reactions", "loading", "body", "cut", "contact" or "line
        NAME"."""
        return self._plots(field, scale, cut, limits, view, revolve, on).figure(
            "cut" if cut and kind == "body" else kind, frame
        )

    def __repr__(self) -> str:
        return f"<Results in {str(self.folder)!r}: {self.run.get('status')} at t = {self.run.get('t', 0):g}>"

    def _repr_html_(self) -> str:
        from elastodyn.output.display import as_html

        t = self.history.get("t", np.zeros(0))
        contents = {
            "history": f"{len(t):,} rows up to t = {t.max(initial=0):g}, with {', '.join(self.history)}",
            "frames": f"{len(self.times):,}",
        }
        picture = self.figure()._repr_png_() if len(t) else None  # type: ignore[attr-defined]
        return as_html(f"Results in {self.folder}", self.run, contents, picture)

    def _read(self, index: int) -> "pyvista.UnstructuredGrid":
        import pyvista

        if not -len(self._frames) <= index < len(self._frames):
            raise InputError(f"{self.folder} has {len(self._frames)} frames, so there is no frame {index}")
        path = self._frames[index][1]
        # VTK reports damage only in its log, and returns what it could read.
        with pyvista.VtkErrorCatcher(send_to_logging=False), warnings.catch_warnings(action="ignore"):
            mesh = pyvista.read(path) if path.is_file() else None
        if mesh is None or mesh.n_cells != self.run["cells"] or "von_mises" not in mesh.point_data:
            raise InputError(f"the frame {path} is missing or damaged")
        return mesh

    def _plots(self, *options: Any) -> "Plots":
        from elastodyn.output.plots import Plots

        return Plots(self.folder, self.run, self.history, self.times, self.frame, *options)

    @cached_property
    def _frames(self) -> list[tuple[float, Path]]:
        path = self.folder / files.COLLECTION
        if not path.exists():
            return []
        try:
            entries = [entry.attrib for entry in ElementTree.parse(path).iter("DataSet")]
            return [(float(entry["timestep"]), self.folder / entry["file"]) for entry in entries]
        except (ElementTree.ParseError, KeyError, ValueError):
            raise InputError(f"{path} is damaged") from None


def _stitched(mesh: "pyvista.UnstructuredGrid") -> "pyvista.UnstructuredGrid":
    """Merge the ranks' copies of the nodes that they share, but not the two sides of a material interface."""
    length = mesh.length
    mesh["true position"] = mesh.points.copy()
    if files.MATERIAL in mesh.point_data:
        mesh.points[:, 0] += 1e-9 * length * mesh.point_data[files.MATERIAL]
    mesh = mesh.clean(tolerance=1e-11 * length, produce_merge_map=False, average_point_data=False)
    mesh.points = mesh.point_data.pop("true position")
    return mesh


def shared_by(comm: Any, results: Results) -> Results:
    """Mark results as held by all the ranks of `comm`, which may be None, so that only one draws."""
    results._comm = comm
    return results
