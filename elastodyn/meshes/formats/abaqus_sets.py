"""Abaqus's node sets and element sets, which may name each other and the members of instances."""

import re
from collections import defaultdict

import numpy as np

from elastodyn.errors import InputError
from elastodyn.meshes.cells import Indices
from elastodyn.meshes.formats.abaqus_deck import Card, words
from elastodyn.meshes.formats.abaqus_keywords import is_parameter
from elastodyn.meshes.formats.abaqus_scopes import Scope
from elastodyn.meshes.raw import RawMesh, joined


class Sets:
    def __init__(self, raw: RawMesh, scopes: list[Scope]) -> None:
        self.raw = raw
        self.instances = {scope.name.lower(): scope for scope in scopes if scope.name}
        self.left_out: dict[str, str] = {}
        """The place and the reason of each surface that gives no region, by its name."""

    def read(self, scope: Scope) -> None:
        for card in scope.cards:
            if card.keyword in ("nset", "elset"):
                scope.add(card.keyword, card.option(card.keyword), self._members(scope, card))

    def find(self, scope: Scope, kind: str, entry: str) -> list[Indices] | None:
        """The members of the set with this name, if there is one."""
        owner, name = self._owner(scope, kind, entry.lower())
        return owner.sets.get((kind, name))

    def _members(self, scope: Scope, card: Card) -> Indices:
        kind = card.keyword
        for name, value in card.options.items():
            if not value and not is_parameter(kind, name):
                raise InputError(
                    f"{card} has the unknown parameter {name.upper():.40}, so its data may be a list or a "
                    "range. Write GENERATE for a range, or remove the parameter"
                )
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
            elements = self.resolve(scope, card, "elset", [*filter(None, [card.options["elset"]]), *entries])
            return joined([block.nodes[rows].ravel() for block, rows in self.raw.by_block(elements)])
        return self.resolve(scope, card, kind, entries)

    def resolve(self, scope: Scope, card: Card, kind: str, entries: list[str]) -> Indices:
        labels: dict[str, list[str]] = defaultdict(list)
        members = []
        for entry in entries:
            owner, name = self._owner(scope, kind, entry.lower())
            if (kind, name) in owner.sets and not name.isdigit():
                members += owner.sets[kind, name]
            elif re.fullmatch(r"[\d\s]+", name):
                labels[owner.name.lower()].append(name)
            else:
                raise InputError(f"{card} refers to {entry!r:.80}, which is not defined")
        for name, listed in labels.items():
            numbers = card.numbers(np.int64, " ".join(listed))
            # Some writers pad their last line with zeros.
            members.append(self.instances.get(name, scope).labelled(kind, numbers[numbers != 0]))
        return joined(members)

    def _owner(self, scope: Scope, kind: str, entry: str) -> tuple[Scope, str]:
        if "." in entry and (kind, entry) not in scope.sets:
            for name, instance in self.instances.items():
                if entry.startswith(f"{name}."):
                    return instance, entry[len(name) + 1 :]
        return scope, entry


def _generated(scope: Scope, card: Card, line: str) -> Indices:
    """The members in a range of labels, which may cover labels that are not in use."""
    bounds = card.numbers(np.int64, line).tolist()
    if len(bounds) not in (2, 3) or bounds[1] < bounds[0]:
        raise InputError(f"{card} needs a first label, a last label and an optional step, not {line!r:.60}")
    first, last, step = [*bounds, 1][:3]
    labels = scope.numbering[card.keyword].labels
    labels = labels[np.searchsorted(labels, first) : np.searchsorted(labels, last, side="right")]
    return scope.labelled(card.keyword, labels[(labels - first) % (step or 1) == 0])
