"""Finding the rows of data and their headings, between a preamble and a summary.

A row that might be data counts as data, so that a slip in it is reported and not skipped.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from elastodyn.case.tables.cells import Row, is_number, is_value, usual_width
from elastodyn.case.tables.header import find_header
from elastodyn.case.tables.headings import Heading
from elastodyn.case.tables.sheet import SAMPLE, Column, Sheet
from elastodyn.errors import InputError


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    """Of a long table, only the first and the last few hundred."""
    lines: np.ndarray
    """The line of every row."""
    columns: list[Column]
    headings: list[Heading]
    """One for each column, empty where the file gives none."""
    heading_line: int | None
    delimiter: str

    def label(self, index: int) -> str:
        heading = str(self.headings[index])
        is_unique = heading and self.headings.count(self.headings[index]) == 1
        return f'"{heading:.60}"' if is_unique else f"column {index + 1}"


def find_table(text: str) -> Table:
    sheet = Sheet(text)
    delimiter, last = sheet.delimiter, list(sheet.rows(max(len(sheet.lines) - SAMPLE, 0)))
    numeric = _numeric_columns(last)
    if not numeric:
        raise InputError(
            "it has no row with a time and a value. Write both as plain numbers, with no units or dates, "
            f"unlike line {last[-1].line}, {last[-1].text!r:.60}"
        )
    preamble = next(k for k, row in enumerate(sheet.rows(0)) if _is_sound(row, numeric))
    rows = list(islice(sheet.rows(0), preamble + SAMPLE))
    rows += [row for row in last if row.line > rows[-1].line]
    sound = [k for k, row in enumerate(rows) if _is_sound(row, numeric)]
    start = _first_sound_row(rows, sound)
    while start and _is_spoilt_data(rows, start - 1, numeric, delimiter):
        start -= 1
    body = rows[start : _end_of_data(rows, sound[-1])]
    line, headings = find_header(rows[:start], body, delimiter)
    start, stop = sheet.lines.searchsorted([body[0].line, body[-1].line + 1]).tolist()
    columns, widths = sheet.columns(start, stop, len(headings))
    unheaded = [Heading()] * (len(columns) - len(headings))
    table = Table(body, sheet.lines[start:stop], columns, headings + unheaded, line, delimiter)
    _require_aligned(table, len(headings), widths)
    return table


def _numeric_columns(rows: list[Row]) -> tuple[int, ...]:
    """The columns in which a typical row of data has its numbers."""
    patterns = [
        (row.is_labelled, pattern)
        for row in reversed(rows)
        if len(pattern := tuple(k for k, cell in enumerate(row.cells) if is_number(cell))) > 1
    ]
    unlabelled = [pattern for is_labelled, pattern in patterns if not is_labelled]
    counts = Counter(unlabelled if len(unlabelled) > 1 else [pattern for _, pattern in patterns])
    return max(counts, key=counts.__getitem__, default=())


def _is_sound(row: Row, numeric: tuple[int, ...]) -> bool:
    cells = [cell for k in numeric if (cell := row.cell(k))]
    return len(cells) > 1 and all(map(is_number, cells))


def _heads_time(row: Row) -> bool:
    return len(row.filled) > 1 and any(not is_value(cell) and Heading(cell).is_time for cell in row.filled)


def _first_sound_row(rows: list[Row], sound: list[int]) -> int:
    """Where the data begin: test machines may put a small table of results above them."""
    first = sound[0]
    if len(sound) > 1 and _numbers_columns(rows[first], rows[sound[1]]):
        return sound[1]
    if any(map(_heads_time, rows[max(first - 3, 0) : first])):
        return first
    for count, (before, k) in enumerate(pairwise(sound), start=1):
        if between := rows[before + 1 : k]:
            is_apart = first > 0 and any(row.follows_gap for row in between) and 2 * count < len(sound)
            if not is_apart and not all(rows[j].is_labelled for j in sound[:count]):
                break
            if any(map(_heads_time, between[-3:])):
                return k
    return first


def _is_spoilt_data(rows: list[Row], index: int, numeric: tuple[int, ...], delimiter: str) -> bool:
    """Whether the row just above the data belongs to them."""
    row, below = rows[index : index + 2]
    if not any(is_value(row.cell(k)) for k in numeric) or _numbers_columns(row, below):
        return False
    if any(_heads_time(r) and not any(map(is_value, r.cells)) for r in rows[max(index - 2, 0) : index]):
        return True
    if len(row.filled) == 1:
        # A title may begin with a digit, as in "3 point bending".
        return is_number(row.filled[0]) or not row.filled[0][0].isdigit()
    is_title = delimiter == " " and len(row.cells) != len(below.cells)
    # Channels may be headed by numbers, as in Time,1,2.
    return not row.is_labelled or not (is_title or below.follows_gap or Heading(row.filled[0]).is_time)


def _numbers_columns(row: Row, below: Row) -> bool:
    """pandas numbers the columns that have no names, beside its index."""
    numbered = ["", *map(str, range(len(row.cells) - 1))]
    return row.cells == numbered and len(numbered) > 2 and below.cell(0) == "0"


def _end_of_data(rows: list[Row], last_sound: int) -> int:
    """Where a summary begins: at words that are set apart, name a statistic or come without numbers."""
    end = len(rows)
    for k in range(len(rows) - 1, last_sound, -1):
        row = rows[k]
        if not row.is_labelled or re.match(r"[OolI][\d.,]", row.filled[0]):
            break
        is_prose = len(row.filled) != len(rows[last_sound].filled) and not any(map(is_value, row.filled))
        # Where all rows have names, a name sets none apart.
        if row.follows_gap or ((row.is_summary or is_prose) and not rows[last_sound].is_labelled):
            end = k
    return end


def _require_aligned(table: Table, headings: int, widths: np.ndarray) -> None:
    """A number cut in two, or a cell left out, would move the cells after it into the wrong columns."""
    body, usual = table.rows, usual_width(table.rows)
    is_unheaded = headings and all(is_number(row.cell(headings)) for row in body)
    if table.delimiter not in ", " and not is_unheaded:
        return
    width = headings or min(usual, len(body[0].cells))
    faults = [(line, width) for c in table.columns[width:] for line, cell in c.examples if is_number(cell)]
    if table.delimiter == " ":
        faults += [(line, usual) for line in table.lines[widths < usual][:1]]
    if faults:
        line, wanted = min(faults)
        raise InputError(
            f"line {line} has {widths[table.lines.searchsorted(line)]} columns, not {wanted}. Give each "
            "column a heading and each row a cell in it; or, if the numbers have decimal commas or "
            "thousands separators, separate the columns with semicolons"
        )
