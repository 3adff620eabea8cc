"""The parts, instances and model of an Abaqus deck."""

from dataclasses import dataclass, field

from elastodyn.errors import InputError
from elastodyn.meshes.cells import Indices
from elastodyn.meshes.formats.abaqus_deck import Card
from elastodyn.meshes.formats.abaqus_keywords import GENERATORS
from elastodyn.meshes.raw import Numbering


@dataclass
class Scope:
    """An instance, or the model itself, with labels and set names of its own."""

    name: str
    cards: list[Card]
    instance: Card | None = None
    first: dict[str, int] = field(default_factory=dict)
    numbering: dict[str, Numbering] = field(default_factory=dict)
    # By kind ("nset", "elset", "surface" or "node surface") and name in lower case.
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


def read_scopes(cards: list[Card]) -> list[Scope]:
    """The instances, and then the model, whose sets may refer to them."""
    model = Scope("", [])
    parts: dict[str, Scope] = {}
    instances: list[Scope] = []
    opened: list[tuple[Card, Scope]] = []
    for card in cards:
        if card.keyword in GENERATORS:
            raise InputError(
                f"{card} is not supported; write the deck with all its nodes and elements listed"
            )
        if card.keyword == "part":
            parts[card.option("name").lower()] = Scope(card.option("name"), [])
            opened.append((card, parts[card.option("name").lower()]))
        elif card.keyword == "instance":
            if card.option("part").lower() not in parts:
                raise InputError(f"{card} places the part {card.option('part')!r}, which is not defined")
            instances.append(Scope(card.option("name"), [*parts[card.option("part").lower()].cards], card))
            opened.append((card, instances[-1]))
        elif card.keyword == "assembly":
            opened.append((card, model))
        elif card.keyword.startswith("end "):
            if not opened or "end " + opened.pop()[0].keyword != card.keyword:
                raise InputError(f"{card} closes nothing")
        else:
            (opened[-1][1] if opened else model).cards.append(card)
    if opened:
        raise InputError(f"it is truncated: {opened[-1][0]} is not closed")
    if len(parts) > 1 and not instances:
        raise InputError("it has several parts and no *INSTANCE to place them, so it may be truncated")
    return [*(instances or parts.values()), model]
