"""An Abaqus input file, split into keywords with their data lines."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import DTypeLike, NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.formats.abaqus_keywords import MESH_DATA, completions, full_keyword, full_parameter
from elastodyn.meshes.formats.text import numbers
from elastodyn.plumbing.text import decode

_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Card:
    """A keyword and its options, spelled out and in lower case. Option values keep their case."""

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

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """An option's value in full. The first choice is the default."""
        found = completions(self.options.get(name) or choices[0], choices)
        if len(found) != 1:
            raise InputError(f"{self} needs one of {', '.join(choices).upper()} for {name.upper()}=")
        return found[0]

    def numbers(self, dtype: DTypeLike, text: str | None = None) -> NDArray:
        return numbers((" ".join(self.lines) if text is None else text).replace(",", " "), dtype, str(self))


def words(line: str) -> list[str]:
    return [word for text in _FIELD.findall(line) if (word := text.strip().replace('"', ""))]


def read_cards(path: Path, encoding: str | None) -> list[Card]:
    cards: list[Card] = []
    _extend(cards, (path.resolve(),), encoding)
    if not cards:
        raise InputError("it has no keyword, so it is not an Abaqus input file")
    if cards[-1].unfinished and not cards[-1].lines and cards[-1].keyword in ("", *MESH_DATA):
        raise InputError(f"it is truncated: {cards[-1]} has no data")
    return cards


def _extend(cards: list[Card], chain: tuple[Path, ...], encoding: str | None) -> None:
    """Add the cards of the last file in a chain of files that include each other."""
    text = decode(chain[-1].read_bytes(), encoding)
    if "\0" in text.rstrip("\0"):
        raise InputError("it is binary, so it is not an Abaqus input file")
    source = f" of {chain[-1].name}" if len(chain) > 1 else ""
    for number, line in _statements(text):
        if not line.startswith("*"):
            if cards:
                cards[-1].lines.append(line)
            continue
        card = _card(line, f"line {number}{source}")
        if card.keyword != "include":
            cards.append(card)
        if card.keyword == "include" or (card.keyword in MESH_DATA and "input" in card.options):
            _extend(cards, (*chain, _included(card, chain)), encoding)
    last = text.rpartition("\n")[2].strip()
    if cards and last and not last.startswith("**") and not last.lower().startswith("*inc"):
        cards[-1].unfinished = True


def _card(line: str, place: str) -> Card:
    word, *options = words(line[1:]) or [""]
    keyword = full_keyword(word, place)
    values = {full_parameter(keyword, option, place): option.partition("=")[2].strip() for option in options}
    return Card(keyword, values, place)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, with each keyword joined to its continuation lines."""
    start, keyword = 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip().rstrip("\0")
        if not line or line.startswith("**"):
            continue
        # Hand-written keywords often end in a comma that continues nothing.
        if keyword.endswith(",") and not line.startswith("*") and _is_option(line, text):
            keyword += line
            continue
        if keyword:
            yield start, keyword
        start, keyword = number, line if line.startswith("*") else ""
        if not keyword:
            yield number, line
    if keyword:
        yield start, keyword


def _is_option(line: str, deck: str) -> bool:
    """Whether a line after a keyword's last comma holds parameters, and not the name of a set."""
    word = line.partition(",")[0].strip()
    if "=" in line or not completions(word, ("generate", "internal", "unsorted")):
        return "=" in line
    return not re.search(rf'=\s*"?{re.escape(word)}"?\s*(,|$)', deck, re.IGNORECASE | re.MULTILINE)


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
