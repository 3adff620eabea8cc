"""Abaqus's element types, their node order and their faces."""

import re

import numpy as np

from elastodyn.errors import InputError
from elastodyn.meshes.cells import EDGES, Indices, corner_table
from elastodyn.meshes.formats.abaqus_deck import Card, words
from elastodyn.meshes.raw import require_cell_count

FACES = EDGES | {
    "tetrahedron": corner_table("012 031 132 230"),
    "hexahedron": corner_table("0123 4765 0451 1562 2673 3740"),
    "wedge": corner_table("012 354 0341 1452 2530"),
    "pyramid": corner_table("0123 041 142 243 340"),
}

_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys([8, 20, 27], "hexahedron")
_SURFACES = {3: "triangle", 6: "triangle", **dict.fromkeys([4, 8, 9], "quadrilateral")}
_LINES = {2: "line", 3: "line"}
# A family's prefix is followed by the number of nodes, then by letters that leave the shape alone.
_FAMILIES = {
    r"(?:D?C?C|AC|EMC|EC|Q|COH|GK)3D|SC|CSS": _SOLIDS,
    r"CPEG|W?CPE|CPS|CG?AX|(?:DCC?|AC|EMC|COH)(?:2D|AX)|STRI|D?S|(?:SF)?M3D|[RF]3D|GKP[ES]|GKAX": _SURFACES,
    r"T[23]D|[RF]2D|RB[23]D|[RF]AX|(?:DCC?|AC)1D|DCCAX|FPC?[23]D": _LINES,
}
_TO_VTK = {("hexahedron", 27): [*range(20), 26, 24, 23, 25, 21, 22, 20], ("line", 3): [0, 2, 1]}
# Springs, masses, couplings, and gaskets between points or lines are no part of the body.
_DISCRETE = re.compile(
    r"MASS|ROTARYI|SPRING|DASHPOT|GAP|DCOUP|JOINT|HEATCAP|CONN|ITT|ITS|D?SAX|(SF)?MG?AX|GK(\dD|AX)(2|\dL)"
)


def read_elements(card: Card) -> tuple[str | None, Indices, Indices]:
    """The shape, labels and nodes of an *ELEMENT card. Discrete elements have only labels."""
    if not (found := element_shape(card)):
        labels = card.numbers(np.int64, " ".join(line.partition(",")[0] for line in card.lines))
        return None, labels, np.empty((len(labels), 0), dtype=np.int64)
    kind, (shape, count) = card.option("type").upper(), found
    values = card.numbers(np.int64)
    ends = np.cumsum([len(line.replace(",", " ").split()) for line in card.lines], dtype=np.int64)
    # An element may run over several lines, but each starts on a new one.
    if len(values) % (count + 1) or np.count_nonzero(ends % (count + 1) == 0) < len(values) // (count + 1):
        raise InputError(f"{card} is truncated, or has a {kind} element without exactly {count} nodes")
    rows = values.reshape(-1, count + 1)
    require_cell_count(len(rows))
    return shape, rows[:, 0], rows[:, 1:][:, _TO_VTK.get((shape, count), slice(None))]


def element_shape(card: Card) -> tuple[str, int] | None:
    """The shape and the number of nodes of a card's elements, unless they are discrete."""
    kind = card.option("type").upper()
    if _DISCRETE.match(kind):
        return None
    if beam := re.match(r"(?:B|PIPE|FRAME|ELBOW)[23]([123D])", kind):
        # meshio calls its three-node lines B33H, although Abaqus's have two.
        has_middle = beam[1] == "2" or (kind == "B33H" and len(words("".join(card.lines[:1]))) == 4)
        return "line", 3 if has_middle else 2
    for prefix, shapes in _FAMILIES.items():
        match = re.fullmatch(rf"(?:{prefix})(\d+?)(?:5|[A-Z]\w*)?", kind)
        # The 15 of C3D15 is a count, while the 5 of STRI65 is a variant.
        for count in (re.findall(r"\d+", kind[match.start(1) :])[0], match[1]) if match else ():
            if int(count) in shapes:
                return shapes[int(count)], int(count)
    raise InputError(f"Abaqus element type {kind:.40} is not supported")
