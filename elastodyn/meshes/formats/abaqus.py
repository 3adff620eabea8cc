"""Abaqus input files, flat or with parts and instances."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from elastodyn.errors import InputError
from elastodyn.meshes.cells import Indices
from elastodyn.meshes.formats.abaqus_deck import read_cards, words
from elastodyn.meshes.formats.abaqus_elements import read_elements
from elastodyn.meshes.formats.abaqus_mechanics import check_mechanics
from elastodyn.meshes.formats.abaqus_placement import place, read_nodes
from elastodyn.meshes.formats.abaqus_scopes import Scope, read_scopes
from elastodyn.meshes.formats.abaqus_sets import Sets
from elastodyn.meshes.formats.abaqus_surfaces import read_surfaces
from elastodyn.meshes.omissions import Omission
from elastodyn.meshes.raw import Numbering, RawMesh, Values, joined

# Abaqus/CAE makes one of these for each face number in a surface.
_SURFACE_HELPER = re.compile(r"_.*_(S\d|SPOS|SNEG|E\d)", re.IGNORECASE)


def read_abaqus(path: Path, encoding: str | None) -> RawMesh:
    scopes = read_scopes(read_cards(path, encoding))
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
    sets = Sets(raw, scopes)
    for scope in scopes:
        sets.read(scope)
        read_surfaces(sets, scope)
    if sets.left_out:
        (name, reason), *others = sets.left_out.items()
        more = f", nor from {len(others):,} more" * bool(others)
        text = (
            f"there is no region {name!r} from {reason}{more}. List the faces, or select them by a condition"
        )
        raw.omissions.append(Omission(text, ("*Surface",), changes_answer=False))
    check_mechanics(raw, scopes)
    _publish(raw, scopes)
    raw.ties = tuple(_ties(scopes))
    return raw


def _ties(scopes: list[Scope]) -> Iterator[tuple[str, str, str]]:
    lines = [
        (scope, card, line)
        for scope in scopes
        for card in scope.cards
        if card.keyword == "tie"
        for line in card.lines
    ]
    for number, (scope, card, line) in enumerate(lines, 1):
        if len(sides := [f"{scope.name}.{x}" if scope.instance else x for x in words(line)]) != 2:
            raise InputError(f"{card} needs two surfaces on each line")
        name = re.sub(r"\W", "_", card.options.get("name") or "tie")
        is_alone = sum(other.options.get("name") == card.options.get("name") for _, other, _ in lines) == 1
        yield name if is_alone else f"{name}_{number}", sides[0], sides[1]


def _scope_points(scope: Scope, first: int) -> Values:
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


def _add_elements(raw: RawMesh, scope: Scope) -> None:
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


def _publish(raw: RawMesh, scopes: list[Scope]) -> None:
    """Name an instance's sets INSTANCE.SET, and also SET where the model has no set of that name."""
    model = scopes[-1]
    spelling = {key: name for scope in scopes for key, name in scope.spelling.items()}
    named: dict[str, dict[str, list[Indices]]] = defaultdict(lambda: defaultdict(list))
    for scope in scopes:
        for (kind, key), members in scope.sets.items():
            if kind == "elset" and _SURFACE_HELPER.fullmatch(key):
                continue
            if scope is model or (kind, key) not in model.sets:
                named[kind][spelling[key]] += members
            if scope.instance:
                named[kind][f"{scope.name}.{scope.spelling[key]}"] += members
    raw.name_sets({"surface": named["surface"], "elements": named["elset"]})
    raw.node_sets |= named["node surface"]
    for name, members in named["nset"].items():
        raw.node_sets[f"{name}.nodes" if name in named["node surface"] else name] += members
