"""Abaqus input files, flat or with parts and instances."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from elastodyn.errors import InputError
from elastodyn.meshes.cells import CORNERS, Indices, unshared
from elastodyn.meshes.formats.abaqus_deck import Card, read_cards, words
from elastodyn.meshes.formats.abaqus_elements import FACES, read_elements
from elastodyn.meshes.formats.abaqus_placement import place, read_nodes
from elastodyn.meshes.raw import Numbering, RawMesh, Values, joined

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_NESTING = ("part", "assembly", "instance")
# Abaqus/CAE makes one of these for each face number in a surface.
_SURFACE_HELPER = re.compile(r"_.*_(S\d|SPOS|SNEG|E\d)", re.IGNORECASE)


@dataclass
class _Scope:
    """An instance, or the model itself, with labels and set names of its own."""

    name: str
    cards: list[Card]
    instance: Card | None = None
    first: dict[str, int] = field(default_factory=dict)
    numbering: dict[str, Numbering] = field(default_factory=dict)
    # By kind ("nset", "elset" or "surface") and name in lower case.
    sets: dict[tuple[str, str], list[Indices]] = field(default_factory=dict)
    spelling: dict[str, str] = field(default_factory=dict)
    highest_element: int = 0
    # The nodes of an element on which a file stops with no line break.
    unfinished: Indices | None = None

    def add(self, kind: str, name: str, members: Indices) -> None:
        self.spelling.setdefault(name.lower(), name)
        self.sets.setdefault((kind, name.lower()), []).append(members)

    def labelled(self, kind: str, labels: Indices) -> Indices:
        numbering = self.numbering[kind]
        # Sets may list discrete elements, or surface elements that were deleted from the deck.
        # A label past the last element means that elements are lost.
        if kind == "elset":
            labels = labels[numbering.has(labels) | (labels > self.highest_element)]
        return self.first[kind] + numbering.positions(labels)


def read_abaqus(path: Path) -> RawMesh:
    scopes = _scopes(read_cards(path))
    points: list[Values] = []
    for scope in scopes:
        points.append(_scope_points(scope, sum(map(len, points))))
    raw = RawMesh(np.concatenate(points))
    for scope in scopes:
        _add_elements(raw, scope)
    for scope in scopes:
        if scope.unfinished is not None and _looks_cut(raw, scope.unfinished):
            raise InputError(
                "it looks truncated: it stops within a line of *ELEMENT data. "
                "If it is complete, end it with a line break"
            )
    sets = _Sets(raw, scopes)
    for scope in scopes:
        sets.read(scope)
    _publish(raw, scopes)
    return raw


def _scopes(cards: list[Card]) -> list[_Scope]:
    """The instances, and then the model, whose sets may refer to them."""
    model = _Scope("", [])
    parts: dict[str, _Scope] = {}
    instances: list[_Scope] = []
    opened: list[tuple[Card, _Scope]] = []
    for card in cards:
        if card.keyword in _GENERATORS:
            raise InputError(
                f"{card} is not supported; write the deck with all its nodes and elements listed"
            )
        if card.keyword == "part":
            parts[card.option("name").lower()] = _Scope(card.option("name"), [])
            opened.append((card, parts[card.option("name").lower()]))
        elif card.keyword == "instance":
            if card.option("part").lower() not in parts:
                raise InputError(f"{card} places the part {card.option('part')!r}, which is not defined")
            instances.append(_Scope(card.option("name"), [*parts[card.option("part").lower()].cards], card))
            opened.append((card, instances[-1]))
        elif card.keyword == "assembly":
            opened.append((card, model))
        elif card.keyword.removeprefix("end") in _NESTING:
            if not opened or "end" + opened.pop()[0].keyword != card.keyword:
                raise InputError(f"{card} closes nothing")
        else:
            (opened[-1][1] if opened else model).cards.append(card)
    if opened:
        raise InputError(f"it is truncated: {opened[-1][0]} is not closed")
    if len(parts) > 1 and not instances:
        raise InputError("it has several parts and no *INSTANCE to place them, so it may be truncated")
    return [*(instances or parts.values()), model]


def _scope_points(scope: _Scope, first: int) -> Values:
    labels: list[Indices] = []
    points, system, start = [np.empty((0, 3))], None, first
    for card in scope.cards:
        if card.keyword == "system":
            system = card
        elif card.keyword == "node":
            numbers, positions = read_nodes(card, system)
            labels.append(numbers)
            points.append(positions)
            if card.options.get("nset"):
                scope.add("nset", card.options["nset"], start + np.arange(len(numbers)))
            start += len(numbers)
    scope.first["nset"] = first
    scope.numbering["nset"] = Numbering(joined(labels), "node").require_distinct()
    return place(np.concatenate(points), scope.instance) if scope.instance else np.concatenate(points)


def _add_elements(raw: RawMesh, scope: _Scope) -> None:
    scope.first["elset"] = raw.element_count
    labels = []
    for card in scope.cards:
        if card.keyword != "element":
            continue
        shape, numbers, nodes = read_elements(card)
        scope.highest_element = int(numbers.max(initial=scope.highest_element))
        elements = joined([])
        if shape:
            elements = raw.add_elements(shape, scope.labelled("nset", nodes))
            labels.append(numbers)
            if card.unfinished and len(elements):
                scope.unfinished = raw.blocks[-1].nodes[-1]
        if card.options.get("elset"):
            scope.add("elset", card.options["elset"], elements)
    scope.numbering["elset"] = Numbering(joined(labels), "element").require_distinct()


def _looks_cut(raw: RawMesh, last: Indices) -> bool:
    """Whether nodes are left unused, or the last label, cut short, names a node elsewhere in the mesh."""
    if len(np.unique(joined([block.nodes.ravel() for block in raw.blocks]))) < len(raw.points):
        return True
    around = [block.nodes[(block.nodes == last[-1]).any(axis=1)] for block in raw.blocks]
    shared = joined([np.isin(nodes, last).sum(axis=1) for nodes in around])
    return len(shared) > 1 and np.count_nonzero(shared > 1) == 1


class _Sets:
    """Reads sets and surfaces, which may name other sets and the members of instances."""

    def __init__(self, raw: RawMesh, scopes: list[_Scope]) -> None:
        self.raw = raw
        self.instances = {scope.name.lower(): scope for scope in scopes if scope.name}
        self.solids = [block for block in raw.blocks if block.dim == raw.dim and block.shape in FACES]

    def read(self, scope: _Scope) -> None:
        for card in scope.cards:
            if card.keyword in ("nset", "elset"):
                scope.add(card.keyword, card.option(card.keyword), self._members(scope, card))
        for card in scope.cards:
            if card.keyword == "surface":
                self._surface(scope, card)

    def _members(self, scope: _Scope, card: Card) -> Indices:
        kind = card.keyword
        if "instance" in card.options:
            if card.option("instance").lower() not in self.instances:
                raise InputError(
                    f"{card} names the instance {card.option('instance')!r}, which is not defined"
                )
            scope = self.instances[card.option("instance").lower()]
        if "generate" in card.options:
            return joined([_generated(scope, card, line) for line in card.lines])
        entries = [word for line in card.lines for word in words(line)]
        if kind == "nset" and "elset" in card.options:
            elements = self._resolve(scope, card, "elset", [*filter(None, [card.options["elset"]]), *entries])
            return joined([block.nodes[rows].ravel() for block, rows in self.raw.by_block(elements)])
        return self._resolve(scope, card, kind, entries)

    def _resolve(self, scope: _Scope, card: Card, kind: str, entries: list[str]) -> Indices:
        labels: dict[str, list[str]] = defaultdict(list)
        members = []
        for entry in entries:
            owner, name = self._owner(scope, kind, entry.lower())
            if (kind, name) in owner.sets and not name.isdigit():
                members += owner.sets[kind, name]
            elif kind != "surface" and re.fullmatch(r"[\d\s]+", name):
                labels[owner.name.lower()].append(name)
            else:
                raise InputError(f"{card} refers to {entry!r:.80}, which is not defined")
        for name, listed in labels.items():
            numbers = card.numbers(np.int64, " ".join(listed))
            # Some writers pad their last line with zeros.
            members.append(self.instances.get(name, scope).labelled(kind, numbers[numbers != 0]))
        return joined(members)

    def _owner(self, scope: _Scope, kind: str, entry: str) -> tuple[_Scope, str]:
        if "." in entry and (kind, entry) not in scope.sets:
            for name, instance in self.instances.items():
                if entry.startswith(f"{name}."):
                    return instance, entry[len(name) + 1 :]
        return scope, entry

    def _surface(self, scope: _Scope, card: Card) -> None:
        name, kind = card.option("name"), card.options.get("type", "element").lower()
        rows = [row for line in card.lines if (row := words(line))]
        if "combine" in card.options:
            if card.options["combine"].lower() == "union":
                known = [w for row in rows for w in row if self._is_surface(scope, w)]
                scope.add("surface", name, self._resolve(scope, card, "surface", known))
        elif kind == "node":
            scope.add("nset", name, self._resolve(scope, card, "nset", [row[0] for row in rows]))
        elif kind == "element":
            by_face = defaultdict(list)
            for entry, *face in rows:
                by_face[face[0].upper() if face else ""].append(entry)
            for face_name, entries in by_face.items():
                elements = self._resolve(scope, card, "elset", entries)
                scope.add("surface", name, self._faces(card, elements, face_name))

    def _is_surface(self, scope: _Scope, entry: str) -> bool:
        owner, name = self._owner(scope, "surface", entry.lower())
        return ("surface", name) in owner.sets

    def _faces(self, card: Card, elements: Indices, face: str) -> Indices:
        if re.fullmatch(r"[SE]\d", face):
            return self.raw.add_sides(elements, int(face[1]), FACES)
        if face not in ("", "SPOS", "SNEG", "EDGE", "END1", "END2", "INTERIOR"):
            raise InputError(f"{card} has the unknown face {face!r:.40}")
        skin = [block.start + rows for block, rows in self.raw.by_block(elements) if block.dim < self.raw.dim]
        return joined(skin + (self._free_faces(elements) if face in ("", "EDGE") else []))

    def _free_faces(self, elements: Indices) -> list[Indices]:
        faces = []
        for shape in sorted({block.shape for block in self.solids}):
            blocks = [block for block in self.solids if block.shape == shape]
            corners = np.concatenate([block.nodes[:, : CORNERS[shape]] for block in blocks])[:, FACES[shape]]
            free = unshared(corners.reshape(-1, corners.shape[2])).reshape(corners.shape[:2])
            owners = joined([block.elements for block in blocks])
            for side, outer in enumerate(free.T & np.isin(owners, elements), 1):
                faces.append(self.raw.add_sides(owners[outer], side, FACES))
        return faces


def _generated(scope: _Scope, card: Card, line: str) -> Indices:
    """The members in a range of labels, which may cover labels that are not in use."""
    bounds = card.numbers(np.int64, line).tolist()
    if len(bounds) not in (2, 3) or bounds[1] < bounds[0]:
        raise InputError(f"{card} needs a first label, a last label and an optional step, not {line!r:.60}")
    first, last, step = [*bounds, 1][:3]
    labels = scope.numbering[card.keyword].labels
    labels = labels[np.searchsorted(labels, first) : np.searchsorted(labels, last, side="right")]
    return scope.labelled(card.keyword, labels[(labels - first) % (step or 1) == 0])


def _publish(raw: RawMesh, scopes: list[_Scope]) -> None:
    """Name an instance's sets INSTANCE.SET, and also SET where the model has no set of that name."""
    model = scopes[-1]
    spelling = {key: name for scope in scopes for key, name in scope.spelling.items()}
    for scope in scopes:
        for (kind, key), members in scope.sets.items():
            if kind == "elset" and _SURFACE_HELPER.fullmatch(key):
                continue
            names = [spelling[key]] if scope is model or (kind, key) not in model.sets else []
            if scope.instance:
                names.append(f"{scope.name}.{scope.spelling[key]}")
            for name in names:
                (raw.node_sets if kind == "nset" else raw.element_sets)[name] += members
