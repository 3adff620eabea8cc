"""Reading a table's numbers, whichever decimal mark and thousands separator they have."""

from collections.abc import Iterable, Sequence

import numpy as np

from elastodyn.case.tables.cells import NUMBER, is_number
from elastodyn.case.tables.layout import Table
from elastodyn.errors import InputError

_OTHER = {".": ",", ",": "."}


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[np.ndarray]:
    """The numbers in each of the columns."""
    cells = sorted((each for k in columns for each in table.columns[k].examples), key=lambda each: each[0])
    for line, cell in cells:
        if not is_number(cell):
            fault = f": {cell!r:.40} is not a number" if cell else " has an empty cell"
            raise InputError(f"line {line}{fault}. Write a plain number there, or delete the row")
    known = (
        decimal
        or proven_mark(cell for _, cell in cells)
        or proven_mark(cell for column in table.columns for cell in column.cells)
    )
    for line, cell in () if known else cells:
        # A file that separates its cells by commas has decimal points.
        if "," in cell or ("." in cell and table.delimiter != ","):
            used = "," if "," in cell else "."
            raise InputError(
                f"line {line}: {cell} may have a decimal mark or a thousands separator. Add "
                f'decimal = "{used}" for the first, or decimal = "{_OTHER[used]}" for the second'
            )
    mark = known or "."
    # Among numbers like 0,5 a lone 1.250 may be a slip. 1.250,5 is none, nor is a spreadsheet's "1,250".
    is_grouped = (
        decimal
        or (known, table.delimiter) == (".", ",")
        or any(_OTHER[mark] in cell and _marks(cell) == [mark] for _, cell in cells)
    )
    for line, cell in cells:
        if not NUMBER[mark].fullmatch(cell) or (_OTHER[mark] in cell and not is_grouped):
            cure = f'If it has a thousands separator, add decimal = "{mark}"'
            raise InputError(
                f"line {line}: {cell:.40} does not use the table's decimal mark, {mark!r}. "
                + (cure if NUMBER[mark].fullmatch(cell) else "Write all the numbers with one mark")
            )
    numbers = [table.columns[index].numbers(mark) for index in columns]
    for line in table.lines[~np.isfinite(numbers).all(axis=0)]:
        raise InputError(f"line {line} has a number that is too large. Correct it, or delete the row")
    return numbers


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    return next((marks[0] for cell in cells if len(marks := _marks(cell)) == 1), None)


def _marks(cell: str) -> list[str]:
    return [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
