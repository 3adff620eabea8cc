"""The results that were asked for: further columns of the history, and each point's peaks."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from elastodyn.contact.results import contact_gap
from elastodyn.errors import InputError
from elastodyn.fem.enclosed_volume import EnclosedVolume
from elastodyn.loop.catalogue import PEAK, Catalogue, Field, Source, require_scalar
from elastodyn.loop.contact_pressure import GAP, PEAK_KEY, ContactPressure, is_contact_pressure
from elastodyn.loop.lines import LineSampler
from elastodyn.loop.probes import ProbedFields, Probes
from elastodyn.loop.regional import AtPoints, Region
from elastodyn.loop.requests import Output, region_word
from elastodyn.loop.sampling import Nodes, Sampler
from elastodyn.state import State
from elastodyn.system.system import System

Row = dict[str, float]
T = TypeVar("T")


class Outputs:
    """What was not asked for is neither compiled nor evaluated."""

    def __init__(self, system: System, probes: Probes, request: Output) -> None:
        self._system, self._request, self._has_probes = system, request, bool(probes.places)
        names, contact_names = _split(request.fields, is_contact_pressure)
        names, self._gaps = _split(names, lambda name: name.lower() == GAP)
        if self._gaps and system.contact is None:
            raise InputError(f"the field {GAP} needs an obstacle or a contact, and there is none")
        statistics, on_contact = _split(request.statistics, lambda each: is_contact_pressure(each.field))
        is_wanted = bool(contact_names or on_contact)
        self._contact = ContactPressure(system, probes, contact_names, on_contact) if is_wanted else None
        self.fields = list({field.name: field for field in map(self._field, names)}.values())
        """Those that come from the quadrature points."""
        probed = [
            field for field in self.fields if field.name not in ("displacement", "velocity", "pressure")
        ]
        self._at_probes = ProbedFields(self.catalogue, probes, probed) if probed else None

        asked = [field.name for field in self.fields if not field.is_peak]
        self.lines = {name: LineSampler(self.catalogue, name, x, asked) for name, x in request.lines.items()}

        self._regions = [Region(system.model, each, self._scalar(each.field)) for each in statistics]
        by_quantity: dict[str, list[Region]] = {}
        for region in self._regions:
            by_quantity.setdefault(region.field.name.removeprefix(PEAK), []).append(region)
        self._at_points = {name: AtPoints(self.catalogue, regions) for name, regions in by_quantity.items()}

        self._peaked = [field for field in self.fields if field.is_peak]
        if self._peaked:
            self._at_nodes = Sampler(
                self.catalogue, [field.source for field in self._peaked], every_step=True
            )
        self.peaks: dict[str, np.ndarray] = {}
        """Up to the accepted state: "nodes.NAME" for frames, "points.NAME" for statistics, and PEAK_KEY."""
        self._proposed: dict[str, np.ndarray] = {}

        self._cavities = [
            (
                f"volume_{each.name or region_word(each.on) or index + 1}",
                EnclosedVolume(
                    system.model, each.on, each.centre, each.axis, f"the volume inside {each.on!r}"
                ),
            )
            for index, each in enumerate(request.volumes)
        ]
        self.columns = [
            *(self._at_probes.columns if self._at_probes else ()),
            *(column for region in self._regions for column in region.columns),
            *(self._contact.columns if self._contact else ()),
            *(column for column, _ in self._cavities),
        ]
        require_distinct([*probes.columns, *self.columns])

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(self._system.model, self._system.operators, self._request.quantities)

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self._system.model)

    def row(self, state: State, previous: Row | None) -> Row:
        """The columns for a state that may yet be rejected. With no `previous` row, it is the first."""
        if not (self.columns or self._peaked or self._contact):
            return {}
        peaks, self._proposed = self.peaks if previous else {}, {}

        def peak(key: str, values: np.ndarray) -> np.ndarray:
            self._proposed[key] = np.maximum(peaks.get(key, values), values)
            return self._proposed[key]

        row = self._at_probes.row(state, previous or {}) if self._at_probes else {}
        with np.errstate(all="ignore"):
            for name, at_points in self._at_points.items():
                values = at_points(state)
                for region in at_points.regions:
                    row |= region.row(peak(f"points.{name}", values) if region.field.is_peak else values)
            if self._peaked:
                means = self.nodes.means(self._at_nodes, state)
                for field in self._peaked:
                    peak(f"nodes.{field.name.removeprefix(PEAK)}", self._at_nodes.field(field, means))
            row |= self._contact.row(state, previous or {}, peak) if self._contact else {}
            row |= {column: cavity.volume(state.u) for column, cavity in self._cavities}
        return {column: row[column] for column in self.columns}

    def accept(self) -> None:
        """Take in the peaks of the state that `row` saw last."""
        self.peaks = self._proposed

    def for_frames(self, state: State) -> dict[str, np.ndarray]:
        """The peaks and the contact pressure, at `nodes`. Collective."""
        fields = {field.name: self.peaks[f"nodes.{field.name.removeprefix(PEAK)}"] for field in self._peaked}
        if contact := self._contact:
            for name in contact.fields:
                values = self.peaks[PEAK_KEY] if name.startswith(PEAK) else contact.at_nodes(state)
                fields[name] = values[self.nodes.numbers]
        if self._gaps and self._system.contact:
            fields[GAP] = contact_gap(self._system.contact, state)[self.nodes.numbers]
        return fields

    @property
    def peak_keys(self) -> list[str]:
        wanted = [("nodes", field) for field in self._peaked]
        wanted += [("points", region.field) for region in self._regions if region.field.is_peak]
        keys = [f"{kind}.{field.name.removeprefix(PEAK)}" for kind, field in wanted]
        return [*dict.fromkeys(keys), *[PEAK_KEY] * bool(self._contact and self._contact.has_peak)]

    def peaks_by_cell(self) -> dict[str, np.ndarray]:
        """The peaks with a row for each own cell, which does not depend on the partition."""
        return {key: values.ravel()[self._places(key)[0]] for key, values in self.peaks.items()}

    def restore_peaks(self, by_cell: Mapping[str, np.ndarray]) -> None:
        for key, values in by_cell.items():
            places, shape = self._places(key)
            self.peaks[key] = np.zeros(shape)
            self.peaks[key].ravel()[places] = values

    def _places(self, key: str) -> tuple[np.ndarray, tuple[int, ...]]:
        """Where each own cell's values are in a peak, and the peak's shape."""
        model, cells = self._system.model, len(self._system.model.domain.cells())
        if key == PEAK_KEY:
            return model.vectors.space.dofmap.list[:cells], (model.vectors.size // model.dim,)
        if key.startswith("nodes."):
            return self.nodes.of_cells, self.nodes.numbers.shape
        shape = (cells, len(model.element.points))
        return np.arange(math.prod(shape)).reshape(shape), shape

    @property
    def summary(self) -> dict[str, Any]:
        """Which columns belong together, for the plots."""
        contact, statistics = self._contact, {region.name: region.columns for region in self._regions}
        return {
            "fields": [field.name for field in self.fields] + (contact.fields if contact else []),
            "statistics": statistics | (contact.statistics if contact else {}),
            "volumes": [column for column, _ in self._cavities],
            "lines": list(self.lines),
        }

    @property
    def definitions(self) -> dict[str, Any]:
        """What gives the columns their meaning."""
        return {
            **{f"the statistic {each.name}": [each.field.name, each.size] for each in self._regions},
            **(self._contact.definitions if self._contact else {}),
            **{f"the column {column}": cavity.definition for column, cavity in self._cavities},
            **{
                f"the line {name}": [*x.line.from_, *x.line.to, x.line.points]
                for name, x in self.lines.items()
            },
        }

    @property
    def users_sources(self) -> dict[str, Source]:
        """The user's own quantities that are in use."""
        names = self._request.quantities
        return {name: self.catalogue.sources[name] for name in names if name in self.catalogue.sources}

    @property
    def reports_fibres(self) -> bool:
        is_used = bool(self.fields or self._regions)
        return is_used and self.catalogue.uses_fibres

    def faults(self, has_frames: bool) -> Iterator[str]:
        """Collective."""
        for _, cavity in self._cavities:
            yield from cavity.faults(self._system.constraints.projectors)
        if idle := [repr(name) for name in self._request.quantities if name not in self.catalogue.sources]:
            yield (
                f"nothing uses {', '.join(idle)} of output.quantities. "
                "Name each in output.fields or in a statistic, or remove it"
            )
        if self._request.fields and not has_frames and not (self._has_probes or self.lines):
            yield (
                "output.fields has no effect without frames or probes. "
                "Set output.fields = [] or output.frames = 1, or add a probe"
            )

    def _field(self, name: str) -> Field:
        return self.catalogue.field(name)

    def _scalar(self, name: str) -> Field:
        require_scalar(field := self._field(name), "a statistic")
        return field


def _split(items: Sequence[T], test: Callable[[T], bool]) -> tuple[list[T], list[T]]:
    """Those that fail the test, and those that pass."""
    return [item for item in items if not test(item)], [item for item in items if test(item)]


def require_distinct(columns: list[str]) -> None:
    if twice := [name for name, count in Counter(columns).items() if count > 1]:
        raise InputError(
            f"two columns of the history would be called {twice[0]}. "
            "Give another name to the probe, quantity, statistic or volume that makes one of them"
        )
