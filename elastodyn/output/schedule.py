"""How a problem's values follow time, and whether they did so alike in an earlier run.

The fingerprint covers t = 0, so what is compared here is each value's change since then. The values that it
does not sample, such as a relaxation time or an obstacle's radius, get marks of their own at t = 0.
"""

from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from elastodyn.fem import programs
from elastodyn.fem.model import Model
from elastodyn.fem.programs import Program
from elastodyn.output.adjustable import cell_values
from elastodyn.terms.given import Given

_MOST_SAMPLES = 2 * 10**7
_AT_ONCE = 10**5


class Schedule:
    """The entries of the given values that follow time, with Constants and Functions as they are now."""

    def __init__(self, model: Model, givens: list[Given]) -> None:
        self._model = model
        self._entries: list[dict[str, Any]] = []
        self._places: list[tuple[list[float], list[tuple[int, np.ndarray]]]] = []
        self._unsampled: list[Given] = []
        self.marks: dict[str, list[float]] = {}
        """For each unsampled entry that is not zero at t = 0: its size, and its sum against a fixed wave."""
        for given in givens:
            if not given.is_sampled:
                self._mark(given)
            moving = {k: scalar for k, scalar in enumerate(given.scalars) if model.time.drives(scalar)}
            if moving and given.entities:
                place = self._place(given.entities)
                self._places.append((place, given.entities))
                self._unsampled += [] if given.is_sampled else [given]
                about = {"kind": given.kind, "part": given.part, "place": place}
                self._entries += [
                    {**about, "entry": k, "program": programs.program_of(scalar, self._leaf)}
                    for k, scalar in moving.items()
                ]

    def until(self, end: float) -> list[dict[str, Any]]:
        """What a checkpoint stores."""
        return [entry | {"program": programs.cut(entry["program"], end)} for entry in self._entries]

    def first_difference(self, stored: list[dict[str, Any]], steps: np.ndarray) -> str | None:
        """What differs from `stored` up to the last of the steps' times, and when."""
        present = self.until(steps[-1])
        # Earlier releases stored even the longest curves whole.
        stored = [entry | {"program": programs.cut(entry["program"], steps[-1])} for entry in stored]
        left = [*stored, *present]
        while left:
            first = left[0]
            left = [entry for entry in left if not _act_alike(entry, first)]
            old, new = ([e["program"] for e in each if _act_alike(e, first)] for each in (stored, present))
            if self._model.comm.allreduce(old != new, op=MPI.LOR):
                t = _first_change(old, new, self._points(first["place"]), steps, self._model.comm)
                if t < np.inf:
                    return f"{first['part']} (the {first['kind']} differs at t = {t:g})"
        return None

    def first_other_mark(self, stored: dict[str, list[float]]) -> str | None:
        """Which unsampled value differs from the `stored` marks."""
        for key in sorted({*stored, *self.marks}):
            old, new = (marks.get(key, [0.0, 0.0]) for marks in (stored, self.marks))
            if not np.allclose(old, new, rtol=0, atol=1e-10 * old[0]):
                part, _, kind = key.split(":", 2)
                return f"{part} (the {kind} differs)"
        return None

    def first_unsampled(self) -> str | None:
        """A value that follows time unseen by the fingerprint, which no run of version 1 can have had."""
        return next((f"{given.part} (the {given.kind} is new)" for given in self._unsampled), None)

    def _mark(self, given: Given) -> None:
        """Marks add up, so it does not matter how regions are split or in which order they come."""
        points = np.concatenate([corners.reshape(-1, 3) for corners in self._nodes(given.entities)])
        wave = self._wave(points)
        for k, scalar in enumerate(given.scalars):
            program = [
                ["number", entry[1] + entry[2] / 3] if entry[0] == "field" else entry
                for entry in programs.program_of(scalar, self._leaf)
            ]
            values = np.nan_to_num(
                programs.evaluate(program, points, np.zeros(1))[-1][0], posinf=1, neginf=-1
            )
            mark = self._model.comm.allreduce(np.array([abs(values).sum(), values @ wave]))
            if mark[0]:
                key = f"{given.part}:{k}:{given.kind}"
                self.marks[key] = (mark + self.marks.get(key, 0.0)).tolist()

    def _wave(self, points: np.ndarray) -> np.ndarray:
        domain = self._model.domain
        x = (points[:, : domain.dim] - domain.bounds[0]) / domain.size
        return 2 + np.sin(x @ np.array([3.1, -1.7, 2.3])[: domain.dim] + 0.4)

    def _leaf(self, node: Expr, index: tuple[int, ...]) -> list[Any]:
        if known := programs.known_leaf(self._model.time, node, index):
            return known
        phase = 1 + sum((k + 1) * i for k, i in enumerate(index))
        moments = np.array([len(type(node).__name__) / 10 * np.cos(phase), 1.0, 1.0])
        for function in ufl.algorithms.extract_coefficients(node):
            keys, values = cell_values(function)
            weights = 1 + np.cos(phase * keys[:, None] + np.arange(values.shape[1])) / 2
            moments = np.array([(weights * values).sum(), (values**2).sum(), values.size])
            self._model.comm.Allreduce(MPI.IN_PLACE, moments)
        return ["field", float(moments[0] / moments[2]), float(np.sqrt(moments[1] / moments[2]))]

    def _place(self, entities: list[tuple[int, np.ndarray]]) -> list[float]:
        """Two numbers that tell a region from others, whatever its name."""
        centres = np.concatenate([corners.mean(axis=1) for corners in self._nodes(entities)])
        return self._model.comm.allreduce(np.array([len(centres), self._wave(centres).sum()])).tolist()

    def _points(self, place: list[float]) -> np.ndarray:
        """This rank's nodes and centres in a region, or in the body if nothing follows time there now."""
        known = [entities for other, entities in self._places if _is_same_place(other, place)]
        nodes = self._nodes(known[0] if known else [(self._model.dim, self._model.domain.cells())])
        points = [x for corners in nodes for x in (corners.reshape(-1, 3), corners.mean(axis=1))]
        return np.unique(np.concatenate(points), axis=0)

    def _nodes(self, entities: list[tuple[int, np.ndarray]]) -> list[np.ndarray]:
        """The positions of the nodes of each owned entity, for each dimension."""
        mesh, found = self._model.mesh, []
        # Mid-side nodes are placed by the entities that they lie in, and only if the region has nothing else.
        entities = [each for each in entities if each[0] >= 0] or [(-dim, some) for dim, some in entities]
        for dim in sorted({dim for dim, _ in entities}):
            mesh.topology.create_connectivity(dim, mesh.topology.dim)
            mesh.topology.create_connectivity(mesh.topology.dim, dim)
            members = np.unique(np.concatenate([some for each, some in entities if each == dim]))
            owned = members[members < mesh.topology.index_map(dim).size_local].astype(np.int32)
            nodes = (
                dolfinx.mesh.entities_to_geometry(mesh, dim, owned) if len(owned) else np.empty((0, 1), int)
            )
            found.append(mesh.geometry.x[nodes])
        return found


def _is_same_place(a: list[float], b: list[float]) -> bool:
    return np.allclose(a, b, rtol=1e-11, atol=0)


def _act_alike(a: dict[str, Any], b: dict[str, Any]) -> bool:
    return (a["kind"], a["entry"]) == (b["kind"], b["entry"]) and _is_same_place(a["place"], b["place"])


def _first_change(
    old: list[Program], new: list[Program], points: np.ndarray, steps: np.ndarray, comm: MPI.Comm
) -> float:
    """The first time at which two sums of programs differ by more than round-off, or infinity."""
    times, gaps, size = steps[:0], [np.zeros(0)], 0.0
    if len(points):
        points = points if any(map(programs.varies_in_space, [*old, *new])) else points[:1]
        times = programs.telling_times([*old, *new], points[len(points) // 2][None], steps)
        points = np.random.default_rng(0).permutation(points)[: max(_MOST_SAMPLES // len(times), 16)]
        for batch in np.array_split(times, min(len(times), 1 + len(times) * len(points) // _AT_ONCE)):
            before, after = (_total(each, points, np.append(0, batch)) for each in (old, new))
            gaps.append(abs((before - before[0]) - (after - after[0]))[1:].max(axis=1))
            size = max(size, float(abs(np.stack([before, after])).max()))
    differs = np.concatenate(gaps) > 1e-11 * comm.allreduce(size, op=MPI.MAX)
    return comm.allreduce(times[differs].min(initial=np.inf), op=MPI.MIN)


def _total(summands: list[Program], points: np.ndarray, times: np.ndarray) -> np.ndarray:
    values = (programs.evaluate(program, points, times)[-1] for program in summands)
    return np.nan_to_num(sum(values, np.zeros((len(times), len(points)))), posinf=0, neginf=0)
