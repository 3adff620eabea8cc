"""Runs that go beyond what rollers, rigid regions and obstacles can model."""

import math
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from elastodyn.checks.facets import label, summary
from elastodyn.contact.contact import Contact
from elastodyn.fem.surface import Surface
from elastodyn.loop.loop import Loop
from elastodyn.plumbing.notices import warn

_LARGEST_TURN = math.radians(15)
# Of the energy exchanged.
_NOTABLE_LOSS = 0.03
_STRUCK = (
    "rigid parts have struck each other, and such an impact is perfectly plastic. For a rebound, or a "
    "force that does not depend on the step, put a layer of deformable material between them"
)
# Of an obstacle's speed.
_NOTABLE_SPIN = 0.1
# A flat face has one normal, and a box six.
_MOST_FLAT_FACES = 6
# Of two obstacles, as a share of the body's size.
_OVERLAP = 0.01


class SupportLimits:
    """Its figures are kept in the loop's notes, so that they outlive a restart."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._system, self._model = loop, loop.system, loop.system.model
        rollers = loop.system.constraints.rollers
        # A flat face keeps its normal however far it slides.
        curved = self._model.facets.indices[self._model.facets.is_curved] if rollers else []
        self._faces = [
            (
                label(roller.on),
                Surface(self._model, np.intersect1d(self._model.domain.facets(roller.on), curved)),
            )
            for roller in (rollers.given if rollers else ())
        ]
        contact = loop.system.contact
        if contact is not None:
            self._apart = _gaps_between(contact, contact.obstacles.driven(0.0)) > -contact.touching
        self._is_static = loop.timing.is_static

    def input_faults(self) -> Iterator[str]:
        if (rigid := self._system.constraints.rigid) is None:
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
        if (contact := self._system.contact) is None:
            return
        kept.update({f"entered {name}": 1 for name in contact.state_of(loop.now.state).entered})
        if loop.is_frame or loop.t >= loop.end:
            kept.update(
                {
                    f"cut {k}": 1
                    for k in contact.searcher.cutting(loop.now.state.u, contact.state_of(loop.now.state))
                }
            )
        if contact.obstacles.is_free.any():
            gaps = _gaps_between(contact, contact.state_of(loop.now.state).offsets)
            has_met = self._apart & (gaps < -_OVERLAP * self._model.domain.size)
            kept.update({f"met {a} {b}": 1 for a, b in np.argwhere(has_met)})
        if not self._is_static:
            self._see_impacts(contact, kept)
            loss, energy = kept.get("rigid loss", 0), kept.get("energy", 0)
            if loop.t >= loop.end and loss > _NOTABLE_LOSS * energy:
                warn(_STRUCK)

    def faults(self) -> Iterator[str]:
        kept, contact = self._loop.notes.get("supports", {}), self._system.contact
        turns = [(name, kept.get(f"turn {index}", 0)) for index, (name, _) in enumerate(self._faces)]
        yield from summary(
            [
                f"the face on {name} has turned by {math.degrees(x):.0f}°"
                for name, x in turns
                if x > _LARGEST_TURN
            ],
            "A normal_displacement acts along the undeformed normal. To slide far, use an obstacle",
        )
        # The spin counts against the obstacle's speed in the whole run.
        is_over = self._loop.t >= self._loop.end
        names = [obstacle.name for obstacle in contact.obstacles.given] if contact else []
        yield from summary(
            [
                f"a prescribed boundary has entered {label}"
                for label in (contact.labels if contact else ())
                if f"entered {label}" in kept
            ],
            "Contact cannot stop a prescribed displacement. Check the motions of both",
        )
        yield from summary(
            [
                f"a corner of obstacle {name!r} has cut between the surface's nodes"
                for k, name in enumerate(names)
                if f"cut {k}" in kept
            ],
            "Refine the mesh there, or round the corner",
        )
        met = [sorted(map(int, key.split()[1:])) for key in kept if key.startswith("met ")]
        yield from summary(
            [f"obstacles {names[a]!r} and {names[b]!r} have passed into each other" for a, b in met],
            "Obstacles touch only the body. End the run sooner, or drive the free one with a displacement",
        )
        yield from summary(
            [
                f"friction would have set obstacle {name!r} spinning"
                for k, name in enumerate(names)
                if is_over and kept.get(f"rim speed {k}", 0) > _NOTABLE_SPIN * kept.get(f"speed {k}", 0)
            ],
            "Friction does not turn an obstacle. Set its friction to 0, or say that it is guided "
            'with a displacement, which may be all "free"',
        )

    def _see_rollers(self, kept: dict[str, float]) -> None:
        for index, (_, surface) in enumerate(self._faces):
            cosines = (_normals(surface, None) * _normals(surface, self._loop.now.state.u)).sum(axis=1)
            least = self._model.comm.allreduce(float(cosines.min(initial=1)), op=MPI.MIN)
            _keep_largest(kept, f"turn {index}", math.acos(max(least, -1)))

    def _see_impacts(self, contact: Contact, kept: dict[str, float]) -> None:
        state, row, obstacles = self._loop.now.state, self._loop.now.row, contact.obstacles
        is_loose = obstacles.masses > 0
        is_loose[: len(obstacles.given)] &= np.array(
            [x.displacement is None and not x.rotation for x in obstacles.given], dtype=bool
        )
        may_spin = is_loose & (obstacles.frictions > 0) & (contact.shapes.signs != 0)
        if self._system.constraints.rigid is None and not may_spin.any():
            return
        pairs, forces, _, _, velocities, *_ = found = contact.state_of(state)
        _keep_largest(kept, "energy", max(row["kinetic"], row["strain"], abs(row["work"])))
        if self._model.comm.allreduce(bool(contact.are_rigid(pairs, found).any()), op=MPI.LOR):
            kept["rigid loss"] = kept.get("rigid loss", 0) + state.exchange.impact

        normals = contact.near(pairs, state.u, found)[1]
        in_space = ((0, 0), (0, 3 - self._model.dim))
        twists = contact.totals(pairs, np.cross(np.pad(normals, in_space), np.pad(forces, in_space)))
        # A turn needs both of the other axes, and a plane of symmetry holds one.
        is_free = np.pad(obstacles.is_free, in_space)
        twists *= np.roll(is_free, 1, axis=1) & np.roll(is_free, 2, axis=1)
        speeds = np.linalg.norm(velocities, axis=1)
        for index in np.flatnonzero(may_spin):
            # That of the rim of a solid cylinder.
            gained = 2 * state.dt * twists[index] / obstacles.masses[index]
            spin = [kept.get(f"spin {index} {axis}", 0) + float(x) for axis, x in enumerate(gained)]
            kept.update({f"spin {index} {axis}": x for axis, x in enumerate(spin)})
            _keep_largest(kept, f"rim speed {index}", math.hypot(*spin))
            _keep_largest(kept, f"speed {index}", float(speeds[index]))


def _gaps_between(contact: Contact, offsets: np.ndarray) -> np.ndarray:
    """For the pairs of obstacles of which one is free, and NaN for the others."""
    is_free = contact.obstacles.is_free.any(axis=1)
    return np.where(is_free | is_free[:, None], contact.shapes.between(offsets), np.nan)


def _normals(surface: Surface, u: np.ndarray | None) -> np.ndarray:
    """Each facet's mean one."""
    areas = surface.shares(u)[1].sum(axis=1)
    return areas / np.linalg.norm(areas, axis=1, keepdims=True)


def _keep_largest(kept: dict[str, float], key: str, value: float) -> None:
    kept[key] = max(kept.get(key, 0), value)
