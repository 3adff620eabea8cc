"""Abaqus's surfaces: of elements' faces, of nodes, or made from other surfaces."""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from elastodyn.errors import InputError
from elastodyn.meshes.cells import Indices, label_rows, unshared
from elastodyn.meshes.formats.abaqus_deck import Card, words
from elastodyn.meshes.formats.abaqus_elements import FACES
from elastodyn.meshes.formats.abaqus_keywords import completions
from elastodyn.meshes.formats.abaqus_scopes import Scope
from elastodyn.meshes.formats.abaqus_sets import Sets
from elastodyn.meshes.raw import RawMesh, joined

_ANALYTICAL = ("segments", "cylinder", "revolution", "user")
# Marks the name of a surface that is defined and gives no region.
_LEFT_OUT = "left out"


def read_surfaces(sets: Sets, scope: Scope) -> None:
    """Add a scope's surfaces, each after those that it names."""
    waiting: dict[str, list[Card]] = defaultdict(list)
    for card in scope.cards:
        if card.keyword == "surface":
            waiting[card.option("name").lower()].append(card)

    def define(name: str) -> None:
        for card in waiting.pop(name.lower(), []):
            kind, members = _Surface(sets, scope, card, define).read()
            scope.add(kind, card.option("name"), members)

    for name in list(waiting):
        define(name)


class _Surface:
    """One *SURFACE card. A surface is its kind, "surface" or "node surface", and its faces or nodes."""

    def __init__(self, sets: Sets, scope: Scope, card: Card, define: Callable[[str], None]) -> None:
        self.sets, self.raw, self.scope, self.card, self.define = sets, sets.raw, scope, card, define
        self.rows = [row for line in card.lines if (row := words(line))]

    def read(self) -> tuple[str, Indices]:
        if "combine" in self.card.options:
            return self._combined()
        if "crop" in self.card.options:
            return self._cropped()
        given = self.card.options.get("type") or "element"
        kind = "".join(completions(given, ("element", "node", *_ANALYTICAL)))
        if kind == "node":
            return "node surface", self._resolve("nset", [row[0] for row in self.rows])
        if kind == "element":
            return self._listed()
        # An analytical surface is no part of the mesh, so nobody looks for it there.
        return (_LEFT_OUT, joined([])) if kind in _ANALYTICAL else self._left_out(f"its type is {given:.40}")

    def _listed(self) -> tuple[str, Indices]:
        by_face, surfaces = defaultdict(list), []
        for entry, *face in self.rows:
            is_elements = entry.isdigit() or self.sets.find(self.scope, "elset", entry) is not None
            if not face and not is_elements and (surface := self._find(entry)):
                surfaces.append(surface)
            else:
                by_face[face[0].upper() if face else ""].append(entry)
        for name, entries in by_face.items():
            surfaces.append(("surface", self._faces(self._resolve("elset", entries), name)))
        return self._union(surfaces)

    def _combined(self) -> tuple[str, Indices]:
        operation = self.card.choice("combine", ("union", "intersection", "difference"))
        surfaces = [self._named(entry) for row in self.rows for entry in row]
        kind, members = self._union(surfaces)
        if operation == "union" or kind == _LEFT_OUT:
            return kind, members
        if len(surfaces) != 2:
            raise InputError(f"{self.card} needs exactly two surfaces for their {operation}")
        # Each surface has faces of its own, so they are compared by their corners.
        labels, _ = label_rows(self._nodes(kind, members))
        first = surfaces[0][1]
        shared = np.isin(labels[: len(first)], labels[len(first) :])
        return kind, first[shared if operation == "intersection" else ~shared]

    def _cropped(self) -> tuple[str, Indices]:
        """The faces that have a corner in a box."""
        if len(self.rows) > 2:
            return self._left_out("it is cropped by a turned box")
        if len(self.rows) < 2 or len(box := self.card.numbers(np.float64, " ".join(self.rows[1]))) != 6:
            raise InputError(f"{self.card} needs a surface, and then two corners of a box")
        kind, members = self._union([self._named(self.rows[0][0])])
        nodes = self._nodes(kind, members)
        inside = ((box[:3] <= self.raw.points) & (self.raw.points <= box[3:])).all(axis=1)
        return kind, members[(inside[nodes] & (nodes >= 0)).any(axis=1)]

    def _union(self, surfaces: list[tuple[str, Indices]]) -> tuple[str, Indices]:
        kinds = {kind for kind, _ in surfaces} or {"surface"}
        if _LEFT_OUT in kinds or len(kinds) > 1:
            return self._left_out("its parts are not all of faces or all of nodes")
        return kinds.pop(), joined([members for _, members in surfaces])

    def _left_out(self, reason: str) -> tuple[str, Indices]:
        self.sets.left_out[self.card.option("name")] = f"{self.card}, because {reason}"
        return _LEFT_OUT, joined([])

    def _find(self, entry: str) -> tuple[str, Indices] | None:
        self.define(entry)
        for kind in "surface", "node surface", _LEFT_OUT:
            if (members := self.sets.find(self.scope, kind, entry)) is not None:
                return kind, joined(members)
        return None

    def _named(self, entry: str) -> tuple[str, Indices]:
        if not (surface := self._find(entry)):
            raise InputError(f"{self.card} refers to the surface {entry!r:.80}, which is not defined")
        return surface

    def _resolve(self, kind: str, entries: list[str]) -> Indices:
        return self.sets.resolve(self.scope, self.card, kind, entries)

    def _nodes(self, kind: str, members: Indices) -> Indices:
        return self.raw.corners(members) if kind == "surface" else members[:, None]

    def _faces(self, elements: Indices, face: str) -> Indices:
        raw = self.raw
        if re.fullmatch(r"[SE]\d", face):
            return raw.add_sides(elements, int(face[1]), FACES)
        if face not in ("", "SPOS", "SNEG", "EDGE", "END1", "END2", "INTERIOR"):
            raise InputError(f"{self.card} has the unknown face {face!r:.40}")
        faces = [block.start + rows for block, rows in raw.by_block(elements) if block.dim < raw.dim]
        if face in ("", "EDGE", "INTERIOR"):
            faces += _solid_faces(raw, elements, free=face != "INTERIOR")
        return joined(faces)


def _solid_faces(raw: RawMesh, elements: Indices, *, free: bool) -> list[Indices]:
    """The faces of these elements that are free, or else those that are not."""
    solids = [block for block in raw.blocks if block.dim == raw.dim and block.shape in FACES]
    sides = [(block, side, face) for block in solids for side, face in enumerate(FACES[block.shape], 1)]
    # A triangle is padded, so that it can be compared with the quadrilaterals.
    rows = [
        np.pad(block.nodes[:, face], ((0, 0), (0, 4 - len(face))), constant_values=-1)
        for block, _, face in sides
    ]
    is_free = np.split(
        unshared(np.concatenate([np.empty((0, 4), dtype=int), *rows])), np.cumsum([len(x) for x in rows])
    )
    return [
        raw.add_sides(block.elements[(free == are_free) & np.isin(block.elements, elements)], side, FACES)
        for (block, side, _), are_free in zip(sides, is_free, strict=False)
    ]
