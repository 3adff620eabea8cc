"""Runs that go beyond what rollers, rigid regions and obstacles can model."""

import math
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from elastodyn.checks.facets import label
from elastodyn.discrete.contact import Contact
from elastodyn.discrete.surface import Surface
from elastodyn.loop.loop import Loop

_LARGEST_TURN = math.radians(15)
# Of the energy exchanged, and of an obstacle's speed.
_NOTABLE_LOSS, _NOTABLE_SPIN = 0.03, 0.1
# A flat face has one normal, and a box six.
_MOST_FLAT_FACES = 6


class SupportLimits:
    """Its figures are kept in the loop's notes, so that they outlive a restart."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._system, self._model = loop, loop.system, loop.system.model
        rollers = loop.system.holds.rollers
        self._faces = [
            (label(roller.on), Surface(self._model, self._model.domain.facets(roller.on)))
            for roller in (rollers.given if rollers else ())
        ]
        self._is_static = loop.timing.scheme == "static"

    def input_faults(self) -> Iterator[str]:
        if (rigid := self._system.holds.rigid) is None:
            return
        for name, surface in self._faces:
            normals = _normals(surface, None)[np.isin(surface.nodes, rigid.nodes).all(axis=1)]
            distinct = self._model.comm.allreduce(list(set(map(tuple, normals.round(2).tolist()))))
            if len(set(distinct)) > _MOST_FLAT_FACES:
                yield (
                    f"the normal_displacement on {name} holds a curved face of a rigid region, which also "
                    "stops it from spinning. For a bearing, prescribe a displacement on points of its axis"
                )

    def see_state(self) -> None:
        if not self._faces and self._system.contact is None:
            return
        loop = self._loop
        kept = loop.notes.setdefault("supports", {})
        if kept.get("step") == loop.now.row["step"]:
            return
        kept["step"] = loop.now.row["step"]
        if loop.is_frame or loop.t >= loop.end:
            self._see_rollers(kept)
        if self._system.contact is not None and not self._is_static:
            self._see_impacts(self._system.contact, kept)

    def faults(self) -> Iterator[str]:
        kept, contact = self._loop.notes.get("supports", {}), self._system.contact
        for index, (name, _) in enumerate(self._faces):
            if (turn := kept.get(f"turn {index}", 0)) > _LARGEST_TURN:
                yield (
                    f"the face on {name} has turned by {math.degrees(turn):.0f}° from the undeformed normal "
                    "that its normal_displacement acts along. For long sliding on a curve, use an obstacle"
                )
        if kept.get("rigid loss", 0) > _NOTABLE_LOSS * kept.get("energy", 0):
            yield (
                "a rigid region has struck an obstacle, and its rebound depends on the step. Give it a layer "
                "of deformable material where it strikes"
            )
        for index, obstacle in enumerate(contact.obstacles.given if contact else ()):
            if kept.get(f"rim speed {index}", 0) > _NOTABLE_SPIN * kept.get(f"speed {index}", 0):
                yield (
                    f"friction would have set obstacle {obstacle.name!r} spinning, but obstacles do not "
                    "turn. If it is guided, say so with its displacement; otherwise set its friction to 0"
                )

    def _see_rollers(self, kept: dict[str, float]) -> None:
        for index, (_, surface) in enumerate(self._faces):
            cosines = (_normals(surface, None) * _normals(surface, self._loop.now.state.u)).sum(axis=1)
            least = self._model.comm.allreduce(float(cosines.min(initial=1)), op=MPI.MIN)
            _keep_largest(kept, f"turn {index}", math.acos(max(least, -1)))

    def _see_impacts(self, contact: Contact, kept: dict[str, float]) -> None:
        state, row, obstacles = self._loop.now.state, self._loop.now.row, contact.obstacles
        may_spin = obstacles.is_free.all(axis=1) & (obstacles.frictions > 0) & (contact.shapes.signs != 0)
        if self._system.holds.rigid is None and not may_spin.any():
            return
        pairs, forces, _, offsets = contact.touches(state)
        places = contact.split(pairs)[1]
        _keep_largest(kept, "energy", max(row["kinetic"], row["strain"], abs(row["work"])))
        if self._model.comm.allreduce(bool(contact.is_rigid[places].any()), op=MPI.LOR):
            kept["rigid loss"] = kept.get("rigid loss", 0) + state.ledger.get("dissipation:impact", 0)

        normals = contact.near(pairs, state.u, offsets)[1]
        in_space = ((0, 0), (0, 3 - self._model.dim))
        twists = contact.totals(pairs, np.cross(np.pad(normals, in_space), np.pad(forces, in_space)))
        speeds = np.linalg.norm(obstacles.read(state.ledger).velocities, axis=1)
        for index in np.flatnonzero(may_spin):
            # That of the rim of a solid cylinder.
            gained = 2 * state.dt * twists[index] / obstacles.masses[index]
            spin = [kept.get(f"spin {index} {axis}", 0) + float(x) for axis, x in enumerate(gained)]
            kept.update({f"spin {index} {axis}": x for axis, x in enumerate(spin)})
            _keep_largest(kept, f"rim speed {index}", math.hypot(*spin))
            _keep_largest(kept, f"speed {index}", float(speeds[index]))


def _normals(surface: Surface, u: np.ndarray | None) -> np.ndarray:
    """Each facet's mean one."""
    areas = surface.shares(u)[1].sum(axis=1)
    return areas / np.linalg.norm(areas, axis=1, keepdims=True)


def _keep_largest(kept: dict[str, float], key: str, value: float) -> None:
    kept[key] = max(kept.get(key, 0), value)
