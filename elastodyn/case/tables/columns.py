"""Which column of a table holds the times, and which the values."""

from typing import TypeAlias

import numpy as np

from elastodyn.case.tables.cells import is_number, is_value
from elastodyn.case.tables.layout import Table
from elastodyn.case.tables.numbers import proven_mark
from elastodyn.errors import InputError, unknown

Key: TypeAlias = str | int | None
"""A column's heading, or its position from 1."""


def choose_columns(table: Table, time: Key, column: Key) -> tuple[int, int]:
    """The indices of the times and of the values."""
    values = None if column is None else picked(table, "column", column)
    others = [k for k in range(len(table.headings)) if k != values]
    if time is None:
        times = _headed_time(table, others)
        if times is None and values is not None and table.headings[values].names_time:
            raise InputError(
                f"the key column picks the values, but {table.label(values)} heads times. Pick another "
                "column, or say which is time with the key time"
            )
        if times is None:
            times = _unheaded_time(table, others, values is not None)
    elif (times := picked(table, "time", time)) == values:
        raise InputError(f"the keys time and column both pick {table.label(times)}. Change one of them")
    return times, _only_values(table, times) if values is None else values


def picked(table: Table, key: str, given: str | int) -> int:
    wanted = " ".join(str(given).split())
    spellings = [(h.text, str(h), *h.below, h.name) for h in table.headings]
    exact = [k for k, h in enumerate(table.headings) if wanted == h.text]
    loose = [k for k, texts in enumerate(spellings) if wanted.casefold() in map(str.casefold, texts)]
    # A number without quotes is always a position.
    found = (exact or loose) if wanted and isinstance(given, str) else []
    if len(found) > 1:
        raise InputError(
            f"line {table.heading_line} has {len(found)} columns headed {wanted!r:.60}. Rename one, or pick "
            f"it with {_picking(key, table, found)}"
        )
    if found:
        return found[0]
    if wanted in map(str, range(1, len(spellings) + 1)):
        return int(wanted) - 1
    valid = [*(h.text for h in table.headings if h.text), f"a position from 1 to {len(spellings)}"]
    raise unknown("column" if key == "column" else f"{key} column", given, valid)


def _headed_time(table: Table, among: list[int]) -> int | None:
    headed = [k for k in among if table.headings[k].is_time]
    if len(headed) < 2:
        return headed[0] if headed else None
    # Clock times and times within a cycle drop out. A slip under plain "Time" must not make it do so.
    usable = [
        k
        for k in headed
        if _could_be_time(table, k) or (table.headings[k].is_plain_time and len(_numbers(table, k)))
    ]
    first, *rivals = usable or headed[:1]
    if rivals := [k for k in rivals if table.columns[k] != table.columns[first]]:
        raise _ask_for_time(table, [first, *rivals])
    return first


def _unheaded_time(table: Table, among: list[int], has_values: bool) -> int:
    """The first column, if no other can be time or if it is one of two without headings."""
    numeric = [k for k in among if any(map(is_value, table.columns[k].cells))]
    if not numeric:
        raise InputError(f"line {table.rows[0].line} needs a time and a value")
    first, is_pair = numeric[0], len(numeric) + has_values == 2
    if is_pair and table.heading_line is None:
        return first
    possible = [k for k in numeric if not table.headings[k].is_quantity and _could_be_time(table, k)]
    if is_pair and not possible and not table.headings[first].is_quantity:
        return first  # Its rows will show where it goes wrong.
    capital = [k for k in possible if table.headings[k].name == "T"]
    if capital and (capital[0] == first or len(possible) == 1):
        return capital[0]
    if possible != [first]:
        raise _ask_for_time(table, possible or numeric)
    if _is_index(table, first):
        raise _ask_for_time(table, numeric)
    return first


def _only_values(table: Table, times: int) -> int:
    filled = [k for k in range(len(table.headings)) if k != times and any(table.columns[k].cells)]
    # Names of rows and headed remarks are not loads. Unheaded text may be a unit that has come loose.
    candidates = [
        k
        for k in filled
        if any(map(is_value, table.columns[k].cells)) or (k > times and not table.headings[k].text)
    ]
    candidates = [k for k in candidates if k > times or not _is_index(table, k)] or candidates or filled
    if not candidates:
        raise InputError(f"line {table.rows[0].line} needs a time and a value")
    if len(candidates) > 1:
        line = table.heading_line or max(table.rows, key=lambda row: len(row.filled)).line
        raise InputError(
            f"line {line} has {len(filled) + 1} columns. Pick the values by their heading or position, with "
            f"{_picking('column', table, candidates)}"
        )
    return candidates[0]


def _is_index(table: Table, index: int) -> bool:
    """Whether the column numbers the rows, as those of pandas and R do."""
    heading = table.headings[index]
    is_unnamed = not heading.text and any(other.text for other in table.headings)
    is_whole = all(cell.isdigit() for cell in table.columns[index].cells if is_number(cell))
    return (is_unnamed or heading.is_counter) and is_whole


def _numbers(table: Table, index: int) -> np.ndarray:
    column = table.columns[index]
    return column.numbers(proven_mark(column.cells) or ".")


def _could_be_time(table: Table, index: int) -> bool:
    """Whether the column rises and never falls."""
    numbers = _numbers(table, index)
    return bool((numbers[1:] >= numbers[:-1]).all() and (numbers[1:] > numbers[:-1]).any())


def _picking(key: str, table: Table, columns: list[int]) -> str:
    """The lines that pick each of the columns. An awkward heading gives way to its position."""
    texts = [heading.text for heading in table.headings]

    def name(index: int) -> str | int:
        text = texts[index]
        is_plain = text[:1].isalpha() and len(text) < 60 and text.isprintable() and not {*text} & {*'"\\'}
        return text if is_plain and texts.count(text) == 1 else index + 1

    return " or ".join(f'{key} = "{name(k)}"' for k in columns[:8]) + " or another" * (len(columns) > 8)


def _ask_for_time(table: Table, candidates: list[int]) -> InputError:
    return InputError(
        f"line {table.heading_line or table.rows[0].line} does not show which column is time. Pick it by its "
        f"heading or position, with {_picking('time', table, candidates)}"
    )
