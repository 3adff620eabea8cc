"""What an Abaqus deck says about the mechanics that its mesh alone does not carry."""

import re
from collections import defaultdict

from elastodyn.errors import InputError
from elastodyn.meshes.cells import DIMENSION
from elastodyn.meshes.formats.abaqus_deck import Card
from elastodyn.meshes.formats.abaqus_elements import element_shape
from elastodyn.meshes.formats.abaqus_keywords import IGNORED
from elastodyn.meshes.formats.abaqus_scopes import Scope
from elastodyn.meshes.raw import RawMesh, joined

_PLANE = "are solved in plane strain. If that is meant, change their type to CPE; if not, mesh the body in 3D"
_SOLID = (
    "are solved as an ordinary solid. If that is meant, change their type to C3D or CPE; if not, remove them"
)
_OTHER_THEORIES = {
    r"CPS": f"plane-stress elements, which {_PLANE}",
    r"CPEG": f"generalised plane strain elements, which {_PLANE}",
    r"S\d|STRI|(SF)?M3D|R3D|F3D": f"shell, membrane or surface elements, which {_PLANE}",
    r"COH|GK": f"cohesive or gasket elements, which {_SOLID}",
    r"AC|EC": f"acoustic or Eulerian elements, which {_SOLID}",
}
_MESHIO_TYPES = ("CAX4P", "S8R5", "S9R5", "R3D3")


def check_mechanics(raw: RawMesh, scopes: list[Scope]) -> None:
    """Refuse an axisymmetric body, and warn of everything else that would be solved as something else."""
    # The instances of a part share its cards.
    cards = list({id(card): card for scope in scopes for card in scope.cards}.values())
    found: dict[str, list[Card]] = defaultdict(list)
    for card in cards:
        if card.keyword in IGNORED:
            found[f"is ignored, {IGNORED[card.keyword]}"].append(card)
    for card in _chosen_elements(cards, raw.dim):
        kind = card.option("type").upper()
        if "AX" in kind:
            raise InputError(
                f"{card} has axisymmetric elements, {kind}, and a plane mesh is solved in plane strain. "
                "Revolve the section into a 3D mesh, or change the type to CPE if plane strain is meant"
            )
        for pattern, theory in _OTHER_THEORIES.items():
            if re.match(pattern, kind):
                found[f"has {kind} {theory}"].append(card)
    for scope in scopes:
        for card in scope.cards:
            if card.keyword == "solid section" and _is_truss(raw, scope, card):
                found[f"is for trusses, which are left out, {IGNORED['beam section']}"].append(card)
    raw.warnings += [f"{_listed(group)} {fault}" for fault, group in found.items()]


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


def _listed(cards: list[Card]) -> str:
    """The first card of each keyword, as the subject of a sentence."""
    first, *others = {card.keyword: card for card in reversed(cards)}.values()
    return f"{first}, like {' and '.join(map(str, others))}," if others else str(first)
