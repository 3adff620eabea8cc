"""Splitting a table's lines into cells, and telling what a cell holds."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from elastodyn.case.tables.headings import SUMMARY


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    in_threes = rf"(?:[{separator}'’ \xa0\u202f\u2009]\d{{3}})+"
    in_lakhs = rf"(?:{separator}\d\d)+{separator}\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?:{in_threes}|{in_lakhs})"
    return re.compile(
        rf"[+-]?(?:(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][+-]?\d+)?|{grouped}(?:{mark}\d*)?)", re.ASCII
    )


NUMBER = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}
"""For each decimal mark, the numbers written with it. Their thousands may be grouped."""

# A spreadsheet's error cells begin like comments.
_ERROR = r"#(?:N/?[AVDB]|I/T|Н/Д|[^\sa-z,;#]+[!?]|#{2,}(?=[\s,;|]+[-+\"#\d][-+\"#\d.eE\s,;|]*$))"
COMMENT = re.compile(rf"\s*(?!{_ERROR}\s*(?:[\s,;|]|$))#")
_MISSING = re.compile(
    r"#.+|err:\d+|[-+<]?(?:n/?a|nan(?:\(.*)?|null|none|missing|inf|infinity)>?", re.IGNORECASE
)
PADDING = "' \t\v\f\xa0\u2002\u2003\u2007\u2009\u202f\u3000"
_BEGINS_AS_NUMBER = re.compile(r"[-+–(<>~=$€£\"\s]*[.,]?\d")


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    text: str
    cells: list[str]
    follows_gap: bool
    comment: str
    """The comment just above the row."""

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def is_labelled(self) -> bool:
        return not is_value(self.filled[0])

    @property
    def is_summary(self) -> bool:
        return bool(SUMMARY.search(self.filled[0]))


def is_number(cell: str) -> bool:
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether the cell stands for a number, even a spoilt one such as `5 N` or `#N/A`."""
    return bool(_BEGINS_AS_NUMBER.match(cell) or _MISSING.fullmatch(cell))


def usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells, with their padding."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        line = " ".join(line.split())
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def split_cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip(PADDING) for cell in split_line(line, delimiter)]


def find_delimiter(lines: list[str]) -> str:
    """Titles and headings may hold any punctuation, so the lines of numbers decide."""

    def share_of_numbers(line: str, delimiter: str) -> float:
        cells = [cell for cell in split_cells(line, delimiter) if cell]
        # Cut at the wrong mark, "0, 5" leaves "0," and "0,5 100,5" leaves "5 100".
        count = sum(
            is_number(cell) and cell[-1] != "," and not (delimiter == "," and " " in cell) for cell in cells
        )
        return count / len(cells) if count > 1 else 0

    shares = {mark: [share_of_numbers(line, mark) for line in lines] for mark in ";\t|, "}
    best = max(", ", key=lambda mark: sum(shares[mark]))
    # Commas and spaces also occur inside cells, so the other marks need less proof.
    for mark in ";\t|":
        if 2 * sum(map(bool, shares[mark])) >= max(1, sum(map(bool, shares[best]))):
            return mark
    return best
