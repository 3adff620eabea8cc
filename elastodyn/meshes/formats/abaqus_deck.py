"""An Abaqus input file, split into keywords with their data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import DTypeLike, NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.formats.text import numbers
from elastodyn.plumbing.text import decode

_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_MESH_DATA = ("node", "element", "nset", "elset", "surface")


@dataclass
class Card:
    """A keyword and its options, in lower case without spaces. Option values keep their case."""

    keyword: str
    options: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)
    # The file stops within this card's last line, with no line break.
    unfinished: bool = False

    def __str__(self) -> str:
        return f"*{self.keyword.upper():.40} at {self.place}"

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise InputError(f"{self} needs {name.upper()}=")
        return self.options[name]

    def numbers(self, dtype: DTypeLike, text: str | None = None) -> NDArray:
        return numbers((" ".join(self.lines) if text is None else text).replace(",", " "), dtype, str(self))


def words(line: str) -> list[str]:
    return [word for text in _FIELD.findall(line) if (word := text.strip().replace('"', ""))]


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    _extend(cards, (path.resolve(),))
    if not cards:
        raise InputError("it has no keyword, so it is not an Abaqus input file")
    if (
        cards[-1].unfinished
        and not cards[-1].lines
        and any(k.startswith(cards[-1].keyword) for k in _MESH_DATA)
    ):
        raise InputError(f"it is truncated: {cards[-1]} has no data")
    return cards


def _extend(cards: list[Card], chain: tuple[Path, ...]) -> None:
    """Add the cards of the last file in a chain of files that include each other."""
    text = decode(chain[-1].read_bytes())
    if "\0" in text.rstrip("\0"):
        raise InputError("it is binary, so it is not an Abaqus input file")
    source = f" of {chain[-1].name}" if len(chain) > 1 else ""
    for number, line in _statements(text):
        if not line.startswith("*"):
            if cards:
                cards[-1].lines.append(line)
            continue
        keyword, *options = words(line[1:]) or [""]
        pairs = (option.partition("=") for option in options)
        card = Card(_key(keyword), {_key(k): v.strip() for k, _, v in pairs}, f"line {number}{source}")
        if card.keyword != "include":
            cards.append(card)
        if card.keyword == "include" or (card.keyword in _MESH_DATA and "input" in card.options):
            _extend(cards, (*chain, _included(card, chain)))
    last = text.rpartition("\n")[2].strip()
    if cards and last and not last.startswith("**") and not last.lower().startswith("*include"):
        cards[-1].unfinished = True


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, with each keyword joined to its continuation lines."""
    start, keyword = 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip().rstrip("\0")
        if not line or line.startswith("**"):
            continue
        # Hand-written keywords often end in a comma that continues nothing.
        is_option = "=" in line or _key(line).split(",")[0] in ("generate", "internal", "unsorted")
        if keyword.endswith(",") and is_option and not line.startswith("*"):
            keyword += line
            continue
        if keyword:
            yield start, keyword
        start, keyword = number, line if line.startswith("*") else ""
        if not keyword:
            yield number, line
    if keyword:
        yield start, keyword


def _included(card: Card, chain: tuple[Path, ...]) -> Path:
    name = card.option("input").replace("\\", "/")
    for folder in chain[0].parent, chain[-1].parent:
        wanted = folder / name
        # Decks written on Windows do not keep to the letter case of their files.
        alike = (p for p in sorted(wanted.parent.glob("*")) if p.name.lower() == wanted.name.lower())
        found = wanted if wanted.is_file() else next(alike, None)
        if found and found.is_file():
            if found.resolve() in chain:
                raise InputError(f"{name!r} includes itself")
            return found.resolve()
    raise InputError(f"the file {name!r:.200}, which {card} names, is missing")


def _key(text: str) -> str:
    return "".join(text.split()).lower()
