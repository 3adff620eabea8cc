"""What an Abaqus deck says about the mechanics that its mesh alone does not carry."""

import re
from collections import defaultdict

import numpy as np

from elastodyn.meshes.cells import DIMENSION
from elastodyn.meshes.formats.abaqus_deck import Card
from elastodyn.meshes.formats.abaqus_elements import element_shape
from elastodyn.meshes.formats.abaqus_keywords import IGNORED
from elastodyn.meshes.formats.abaqus_scopes import Scope
from elastodyn.meshes.omissions import Omission
from elastodyn.meshes.raw import RawMesh, joined

_OTHER_SECTIONS = {
    r"CGAX": "axisymmetric elements that can twist, which a plane mesh cannot. Mesh the body in 3D",
    r"CPEG": "generalised plane strain elements, which would be solved in plane strain. Mesh the body in 3D",
    r"D?S\d|STRI|(SF)?M3D|R3D|F3D": (
        "shell, membrane or surface elements, which would be solved in plane strain. Mesh the body in 3D"
    ),
}
_OTHER_THEORIES = {r"COH|GK": "cohesive or gasket", r"AC|EC": "acoustic or Eulerian"}
_MESHIO_TYPES = ("CAX4P", "S8R5", "S9R5", "R3D3")
# In a plane body, the first number of these is its thickness.
_SECTIONS = ("solid section", "shell section", "membrane section")
_OWN_SECTIONS = {r"(?!CGAX).*AX": "axisymmetric", r"CPS": "plane-stress", r"W?CPE(?!G)": "plane-strain"}
_UNEVEN = "gives no one thickness for the whole body. Set mesh.thickness, or mesh the body in 3D"


def check_mechanics(raw: RawMesh, scopes: list[Scope]) -> None:
    """Record everything that would be solved as something else."""
    # By what is said of the cards, and then by the entry of `ignore` that accepts it.
    found: dict[str, dict[str, Card]] = defaultdict(dict)
    thicknesses: dict[float, Card] = {}
    sections: dict[str, Card] = {}
    for scope in scopes:
        for card in scope.cards:
            keyword = f"*{card.keyword.title()}"
            if card.keyword == "solid section" and _is_truss(raw, scope, card):
                found[f"is for trusses, and is not read, {IGNORED['beam section']}"].setdefault(keyword, card)
            elif card.keyword in _SECTIONS and raw.dim == 2:
                thicknesses.setdefault(_thickness(card), card)
            elif card.keyword in IGNORED:
                found[f"is not read, {IGNORED[card.keyword]}"].setdefault(keyword, card)
    for card in _chosen_elements([card for scope in scopes for card in scope.cards], raw.dim):
        kind = card.option("type").upper()
        sections |= {name: card for pattern, name in _OWN_SECTIONS.items() if re.match(pattern, kind)}
        for pattern, elements in _OTHER_SECTIONS.items():
            if re.match(pattern, kind):
                found[f"has {kind} {elements}"].setdefault("", card)
        for pattern, theory in _OTHER_THEORIES.items():
            if re.match(pattern, kind):
                fault = (
                    f"has {kind} {theory} elements, which would be solved as an ordinary solid. Remove them"
                )
                found[fault].setdefault(kind, card)
    if len(sections) > 1:
        found[f"is in a deck that mixes {' and '.join(sections)} elements"][""] = [*sections.values()][-1]
    else:
        raw.section = next(iter(sections), None)
    if len(thicknesses) == 1 and min(thicknesses) > 0:
        raw.thickness = None if 1 in thicknesses else min(thicknesses)
    elif thicknesses and raw.section != "axisymmetric":
        found[_UNEVEN]["thickness"] = [*thicknesses.values()][-1]
    for fault, cards in found.items():
        first, *others = cards.values()
        subject = f"{first}, like {' and '.join(map(str, others))}," if others else first
        # Local axes serve only the deck's own supports and loads, which the case replaces.
        changes_answer = first.keyword != "transform"
        raw.omissions.append(Omission(f"{subject} {fault}", tuple(filter(None, cards)), changes_answer))


def _chosen_elements(cards: list[Card], dim: int) -> list[Card]:
    """The body's *ELEMENT cards, less those whose type is only a mesher's name for their shape."""
    headings = [line for card in cards if card.keyword == "heading" for line in card.lines]
    by_meshio = any("written by meshio" in line for line in headings)
    is_bare_mesh = not any(card.keyword.endswith("section") for card in cards)
    chosen = []
    for card in cards:
        if card.keyword == "element" and (shape := element_shape(card)) and DIMENSION[shape[0]] == dim:
            kind = card.option("type").upper()
            by_gmsh = re.fullmatch(r"Surface\d+", card.options.get("elset", ""))
            is_default = (by_gmsh and re.fullmatch(r"CPS\d|M3D9", kind)) or (
                by_meshio and kind in _MESHIO_TYPES
            )
            if not (is_bare_mesh and is_default):
                chosen.append(card)
    return chosen


def _is_truss(raw: RawMesh, scope: Scope, section: Card) -> bool:
    elements = joined(scope.sets.get(("elset", section.options.get("elset", "").lower()), []))
    return {block.shape for block, _ in raw.by_block(elements)} == {"line"}


def _thickness(section: Card) -> float:
    """Abaqus takes a blank or a zero for 1. A parameter's name is no number, and counts as another value."""
    try:
        return float(section.numbers(np.float64, "".join(section.lines[:1]).partition(",")[0]).sum()) or 1.0
    except ValueError:
        return np.nan
