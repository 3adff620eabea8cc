"""Load tables, as spreadsheets and people save them."""

import csv
import re
from pathlib import Path

from elastodyn.errors import InputError, unknown
from elastodyn.mechanics.values import Curve
from elastodyn.plumbing.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TIME = re.compile(r"(t|time)\b", re.IGNORECASE)

Row = tuple[int, list[str]]


def read_curve(path: Path, *, column: str | None = None, decimal: str | None = None) -> Curve:
    """A table of times and values. `column` picks one of several, and `decimal` is "." or ","."""
    text = read_text(path, limit=50)
    try:
        header, rows, delimiter = _split(text)
        columns = _columns(header, rows, column)
        cells = [(line, row[index]) for line, row in rows for index in columns]
        mark = decimal or _decimal_mark(cells, delimiter)
        numbers = [_number(line, cell, mark) for line, cell in cells]
        return Curve(numbers[0::2], numbers[1::2])
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _split(text: str) -> tuple[list[str], list[Row], str]:
    """The header, if any, the rows of data with their line numbers, and the delimiter."""
    lines = [(number, line.replace("−", "-")) for number, line in enumerate(text.split("\n"), start=1)]
    lines = [
        (number, line) for number, line in lines if re.search(r"[^\s,;|\"]", line) and line.lstrip()[0] != "#"
    ]
    if not lines:
        raise InputError("it holds no rows")
    # Titles and headers may hold any punctuation, so a line of numbers decides.
    numeric = [line for _, line in lines if re.fullmatch(r"[\s\d.,;|\"'+\-eEdD]+", line)]
    sample = re.sub(r'"[^"]*"', "0", numeric[-1] if numeric else lines[-1][1]).strip(" ")
    delimiter = next((mark for mark in ";\t|" if mark in sample.strip()), "")
    if not delimiter:
        delimiter = "," if "," in sample and not re.search(r"\d\s+[-+\d]", sample) else " "

    rows = []
    for number, line in lines:
        line = " ".join(line.split()) if delimiter == " " else line
        cells = [
            cell.strip().strip("'")
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
        rows.append((number, cells))
    first = next((k for k, (_, cells) in enumerate(rows) if _starts_data(cells, rows[-1][1])), None)
    if first is None:
        raise InputError("it has no row with a time and a value")
    header, rows = rows[first - 1][1] if first else [], rows[first:]

    # Spreadsheets keep empty columns around a table.
    width = max(len(cells) for _, cells in rows)
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    used = [index for index in range(width) if any(cells[index] for _, cells in rows)]
    header = [(header + [""] * width)[index] for index in used]
    return header, [(number, [cells[index] for index in used]) for number, cells in rows], delimiter


def _starts_data(cells: list[str], last: list[str]) -> bool:
    """A row with a slip in it is still data, to be reported: it must not pass for a title."""
    filled = [cell for cell in cells if cell]
    is_numeric = [bool(_NUMBER.fullmatch(cell)) for cell in filled]
    return bool(filled) and (is_numeric[0] or (any(is_numeric) and len(cells) == len(last)))


def _columns(header: list[str], rows: list[Row], column: str | None) -> tuple[int, int]:
    if len(header) < 2:
        raise InputError(f"line {rows[0][0]} needs a time and a value")
    time = next((index for index, name in enumerate(header) if _TIME.match(name)), 0)
    others = [index for index in range(len(header)) if index != time]
    if column is not None:
        names = [name.casefold() for name in header]
        if column.casefold() not in names:
            raise unknown("column", column, filter(None, header))
        return time, names.index(column.casefold())
    if len(others) > 1:
        line = max(rows, key=lambda row: sum(map(bool, row[1])))[0]
        raise InputError(
            f"line {line} has {len(header)} columns, not 2. Pick one by its heading with the key "
            "column; or, if the numbers have decimal commas, separate the columns with semicolons"
        )
    return time, others[0]


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    marked = [(line, cell) for line, cell in cells if _NUMBER.fullmatch(cell) and re.search("[.,]", cell)]
    certain = {"," if "," in cell else "." for _, cell in marked if not _LIKE_THOUSANDS.fullmatch(cell)}
    if certain:
        return "." if "." in certain else ","
    for line, cell in marked:
        if "," in cell or delimiter == ";":
            raise InputError(
                f"line {line}: {cell} may have a decimal mark or a thousands separator. Remove the "
                'separators, or name the mark with the key decimal = "," or "."'
            )
    return "."


def _number(line: int, cell: str, mark: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise InputError(
            f"line {line}: {cell!r:.40} is not a number" if cell else f"line {line} has an empty cell"
        )
    if ("," if mark == "." else ".") in cell:
        raise InputError(f"line {line}: {cell} does not use the table's decimal mark, {mark!r}")
    return float(cell.replace(",", ".").lower().replace("d", "e"))
