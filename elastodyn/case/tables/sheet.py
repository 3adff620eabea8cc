"""A table's text as rows and as columns. Neither keeps an object for each cell, as there may be millions."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress, islice, repeat, zip_longest

import numpy as np

from elastodyn.case.tables.cells import COMMENT, NUMBER, PADDING, Row, find_delimiter, split_cells, split_line
from elastodyn.errors import InputError

_EMPTY = re.compile(r"[\s,;|\"']*$")
# Neither Excel's hint nor a rule under the headings is a row.
_NO_ROW = re.compile(rf"{COMMENT.pattern}|{_EMPTY.pattern}|(?i:\"?sep=.\W*|[\s|:+]*[-=]{{3}}[-=\s|:+]*)$")
_BLOCK = re.compile(r"(?=.)(.{0,100000}[^\n]*)\n?", re.DOTALL)
# More rows at once would keep the garbage collector busy.
_AT_ONCE = 250
_ONES = str.maketrans("023456789", "1" * 9)
_AS_PYTHON = {
    mark: str.maketrans(f"{mark}dD", ".ee", f"{separator}'’ \xa0\u202f\u2009")
    for mark, separator in (".,", ",.")
}
SAMPLE = 500
"""The rows at either end of the data that show a table's layout."""


@dataclass
class Column:
    blocks: list[str] = field(default_factory=list)
    """The cells, one to a line."""
    _examples: dict[str, tuple[int, str]] = field(default_factory=dict, compare=False)

    def extend(self, lines: np.ndarray, cells: Sequence[str]) -> None:
        cells = list(map(str.strip, cells, repeat(PADDING)))
        self.blocks.append(block := "\n".join(cells))
        # A leading zero counts, since 0,125 cannot be thousands.
        block = f"\n{block}".replace("\n0", "\n\0").replace("-0", "-\0").replace("+0", "+\0")
        forms = block.translate(_ONES).split("\n")[1:]
        for form, k in dict(zip(reversed(forms), reversed(range(len(forms))), strict=True)).items():
            self._examples.setdefault(form, (int(lines[k]), cells[k]))

    @property
    def examples(self) -> list[tuple[int, str]]:
        """Cells with their lines, in order. Every other cell is like an earlier one but for its digits."""
        return sorted(self._examples.values())

    @property
    def cells(self) -> list[str]:
        """Those of the examples."""
        return [cell for _, cell in self.examples]

    def numbers(self, mark: str) -> np.ndarray:
        """The cells that are numbers with this decimal mark."""
        blocks, is_number = iter(self.blocks), NUMBER[mark].fullmatch
        if not all(map(is_number, self.cells)):
            blocks = ("\n".join(filter(is_number, block.split("\n"))) for block in self.blocks)
        return np.concatenate([np.array(text.translate(_AS_PYTHON[mark]).split(), float) for text in blocks])


class Sheet:
    """The rows are the lines that are neither empty nor comments, and `lines` has their numbers."""

    def __init__(self, text: str) -> None:
        self._text = text.replace("−", "-")
        self._is_row = ~np.fromiter(map(bool, map(_NO_ROW.match, self._all_lines())), bool)
        self.lines = np.flatnonzero(self._is_row) + 1
        if not len(self.lines):
            raise InputError("it holds no rows")
        self.delimiter = find_delimiter(list(self._texts(max(len(self.lines) - SAMPLE, 0), None)))

    def rows(self, first: int) -> Iterator[Row]:
        """Those from an index on."""
        passed = int(self.lines[first - 1]) if first else 0
        follows_gap, comment = False, ""
        for index, line in enumerate(islice(self._all_lines(), passed, None), start=passed):
            if self._is_row[index]:
                yield Row(index + 1, line, split_cells(line, self.delimiter), follows_gap, comment)
                follows_gap, comment = False, ""
            elif COMMENT.match(line):
                comment = line.strip("# \t") or comment
            elif _EMPTY.match(line):
                follows_gap = True

    def columns(self, first: int, stop: int, least: int) -> tuple[list[Column], np.ndarray]:
        """The columns of a range of rows, `least` or more, and how many cells each row has."""
        columns, widths, texts = [Column() for _ in range(least)], [], self._texts(first, stop)
        for start in range(first, stop, _AT_ONCE):
            rows = list(map(split_line, islice(texts, _AT_ONCE), repeat(self.delimiter)))
            widths.append(counts := np.fromiter(map(len, rows), np.int32))
            lines, width = self.lines[start:], max(int(counts.max()), len(columns))
            if width * (stop - first) > 10 * len(self._text) + 10**6:
                raise InputError(f"it has {width:,} columns, but most of its rows have far fewer")
            while len(columns) < width:
                columns.append(Column())
                if start > first:
                    columns[-1].extend(self.lines[first:], [""])
            filled = zip_longest(*rows, fillvalue="")
            for column in columns:
                column.extend(lines, next(filled, [""]))
        return columns, np.concatenate(widths)

    def _texts(self, first: int, stop: int | None) -> Iterator[str]:
        return islice(compress(self._all_lines(), self._is_row.tobytes()), first, stop)

    def _all_lines(self) -> Iterator[str]:
        return chain.from_iterable(block[1].split("\n") for block in _BLOCK.finditer(self._text))
