"""Reading a table's numbers, whichever decimal mark and thousands separator they have."""

import math
import re
from collections.abc import Iterable

from elastodyn.case.tables.cells import NUMBER, is_number
from elastodyn.case.tables.layout import Table
from elastodyn.errors import InputError

_OTHER = {".": ",", ",": "."}
_NAME_THE_MARK = 'name the decimal mark with the key decimal = "," or "."'


def read_numbers(
    table: Table, columns: tuple[int, int], decimal: str | None, doubts: list[str]
) -> list[list[float]]:
    """The numbers in each of the columns."""
    cells = [(row.line, row.cell(index)) for row in table.rows for index in columns]
    for line, cell in cells:
        if not is_number(cell):
            fault = f": {cell!r:.40} is not a number" if cell else " has an empty cell"
            raise InputError(f"line {line}{fault}. Write a plain number there, or delete the row")
    known = (
        decimal
        or proven_mark(cell for _, cell in cells)
        or proven_mark(cell for row in table.rows for cell in row.cells)
    )
    mark = known or _unproven_mark(table, columns, doubts)
    # Among numbers like 0,5 a lone 1.250 may be a slip. 1.250,5 is none, nor is a spreadsheet's "1,250".
    is_grouped = (
        decimal
        or (known, table.delimiter) == (".", ",")
        or any(_OTHER[mark] in cell and _marks(cell) == [mark] for _, cell in cells)
    )
    numbers = []
    for line, cell in cells:
        if not NUMBER[mark].fullmatch(cell) or (_OTHER[mark] in cell and not is_grouped):
            cure = f"If it has a thousands separator, {_NAME_THE_MARK}"
            raise InputError(
                f"line {line}: {cell:.40} does not use the table's decimal mark, {mark!r}. "
                + (cure if NUMBER[mark].fullmatch(cell) else "Write all the numbers with one mark")
            )
        numbers.append(to_float(cell, mark))
        if not math.isfinite(numbers[-1]):
            raise InputError(f"line {line}: {cell:.40} is too large. Correct it, or delete the row")
    return [numbers[0::2], numbers[1::2]]


def to_float(cell: str, mark: str) -> float:
    return float(re.sub(rf"[{_OTHER[mark]}'’\s]", "", cell).replace(",", ".").lower().replace("d", "e"))


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    return next((marks[0] for cell in cells if len(marks := _marks(cell)) == 1), None)


def _marks(cell: str) -> list[str]:
    return [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]


def _unproven_mark(table: Table, columns: tuple[int, int], doubts: list[str]) -> str:
    """The mark of a table whose numbers are all whole, or like 1.250."""
    for index in columns:
        marked = [(row.line, cell) for row in table.rows if re.search("[.,]", cell := row.cell(index))]
        if not marked:
            continue
        line, cell = marked[0]
        doubt = f"line {line}: {cell} may have a decimal mark or a thousands separator"
        digits = [len(cell.lstrip("+-")) for cell in table.column(index) if not re.search("[.,]", cell)]
        # Whoever writes 750 without decimals would not write 1.25 as 1.250.
        looks_grouped = 3 in digits or (digits and any(cell.endswith("0") for _, cell in marked))
        is_open = table.delimiter != "," and max(digits, default=0) < 4
        if any("," in cell for _, cell in marked) or table.delimiter == ";" or (is_open and looks_grouped):
            raise InputError(f"{doubt}. Remove the separators, or {_NAME_THE_MARK}")
        if is_open:
            doubts.append(f"{doubt}, and is read as {float(cell):g}. To be sure, {_NAME_THE_MARK}")
    return "."
