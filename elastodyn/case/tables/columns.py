"""Which column of a table holds the times, and which the values."""

from itertools import pairwise
from typing import TypeAlias

from elastodyn.case.tables.cells import NUMBER, is_number, is_value
from elastodyn.case.tables.layout import Table
from elastodyn.case.tables.numbers import proven_mark, to_float
from elastodyn.errors import InputError, unknown

Key: TypeAlias = str | int | None
"""A column's heading, or its position from 1."""


def choose_columns(
    table: Table, time: Key, column: Key, doubts: list[str], *, is_scaled: bool = False
) -> tuple[int, int]:
    """The indices of the times and of the values. What is likely but not certain goes into `doubts`."""
    values = None if column is None else _picked(table, "column", column)
    others = [k for k in range(len(table.headings)) if k != values]
    if time is None:
        times = _headed_time(table, others, doubts)
        if times is None and values is not None and table.headings[values].names_time:
            raise InputError(
                f"the key column picks the values, but {table.label(values)} heads times. Pick another "
                "column, or say which is time with the key time"
            )
        if times is None:
            times = _unheaded_time(table, others, values is not None, doubts)
        if not (heading := table.headings[times]).is_in_seconds and not is_scaled:
            doubts.append(
                f"the times in {table.label(times)} are not converted, so the whole case must measure time "
                f"in {heading.unit}. If it does, say so with the key {_key(table, times)}; if not, convert "
                "them with time_scale"
            )
    elif (times := _picked(table, "time", time)) == values:
        raise InputError(f"the keys time and column both pick {table.label(times)}. Change one of them")
    return times, _only_values(table, times) if values is None else values


def _picked(table: Table, key: str, given: str | int) -> int:
    wanted = " ".join(str(given).split())
    spellings = [(h.text, str(h), *h.below, h.name) for h in table.headings]
    exact = [k for k, h in enumerate(table.headings) if wanted == h.text]
    loose = [k for k, texts in enumerate(spellings) if wanted.casefold() in map(str.casefold, texts)]
    # A number without quotes is always a position.
    found = (exact or loose) if wanted and isinstance(given, str) else []
    if len(found) > 1:
        positions = [f'{key} = "{k + 1}"' for k in found]
        raise InputError(
            f"line {table.heading_line} has {len(found)} columns headed {wanted!r:.60}. Rename one, or give "
            f"its position: {' or '.join(positions)}"
        )
    if found:
        return found[0]
    if wanted in map(str, range(1, len(spellings) + 1)):
        return int(wanted) - 1
    valid = [*(h.text for h in table.headings if h.text), f"a position from 1 to {len(spellings)}"]
    raise unknown("column" if key == "column" else "time column", given, valid)


def _headed_time(table: Table, among: list[int], doubts: list[str]) -> int | None:
    headed = [k for k in among if table.headings[k].is_time]
    if len(headed) < 2:
        return headed[0] if headed else None
    # Clock times and times within a cycle drop out. A slip under plain "Time" must not make it do so.
    usable = [
        k
        for k in headed
        if _could_be_time(table, k) or (table.headings[k].is_plain_time and _numbers(table, k))
    ]
    first, *rivals = usable or headed[:1]
    if rivals := [k for k in rivals if table.column(k) != table.column(first)]:
        heading = table.headings[first]
        if not heading.is_plain_time or any(table.headings[k] == heading for k in rivals):
            raise _ask_for_time(table, [first, *rivals])
        doubts.append(_assumed(table, first, f"though {table.label(rivals[0])} holds times too"))
    return first


def _unheaded_time(table: Table, among: list[int], has_values: bool, doubts: list[str]) -> int:
    """The first column, if no other can be time or if there is only one other."""
    numeric = [k for k in among if any(map(is_value, table.column(k)))]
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
    if first not in possible or capital or (len(possible) > 1 and not is_pair):
        raise _ask_for_time(table, possible or numeric)
    if _is_index(table, first):
        if not is_pair:
            raise _ask_for_time(table, numeric)
        doubts.append(_assumed(table, first, "though it may only count the rows"))
    elif len(possible) > 1:
        doubts.append(
            _assumed(table, first, f"because it comes first, though {table.label(possible[1])} rises too")
        )
    return first


def _only_values(table: Table, times: int) -> int:
    filled = [k for k in range(len(table.headings)) if k != times and any(table.column(k))]
    # Names of rows and headed remarks are not loads. Unheaded text may be a unit that has come loose.
    candidates = [
        k for k in filled if any(map(is_value, table.column(k))) or (k > times and not table.headings[k].text)
    ]
    candidates = [k for k in candidates if k > times or not _is_index(table, k)] or candidates or filled
    if not candidates:
        raise InputError(f"line {table.rows[0].line} needs a time and a value")
    if len(candidates) > 1:
        line = table.heading_line or max(table.rows, key=lambda row: len(row.filled)).line
        raise InputError(
            f"line {line} has {len(filled) + 1} columns, and the values may be {_either(table, candidates)}. "
            "Pick one by its heading or position with the key column"
        )
    return candidates[0]


def _is_index(table: Table, index: int) -> bool:
    """Whether the column numbers the rows, as those of pandas and R do."""
    heading = table.headings[index]
    is_unnamed = not heading.text and any(other.text for other in table.headings)
    is_whole = all(cell.isdigit() for cell in table.column(index) if is_number(cell))
    return (is_unnamed or heading.is_counter) and is_whole


def _numbers(table: Table, index: int) -> list[float]:
    cells = table.column(index)
    mark = proven_mark(cells) or "."
    return [to_float(cell, mark) for cell in cells if NUMBER[mark].fullmatch(cell)]


def _could_be_time(table: Table, index: int) -> bool:
    """Whether the column rises and never falls."""
    numbers = _numbers(table, index)
    return len(set(numbers)) > 1 and all(a <= b for a, b in pairwise(numbers))


def _key(table: Table, index: int) -> str:
    text = table.headings[index].text
    is_unique = text and [h.text for h in table.headings].count(text) == 1
    return f'time = "{text if is_unique else index + 1}"'


def _assumed(table: Table, index: int, remark: str) -> str:
    return (
        f"{table.label(index)} is taken as time, {remark}. Say which column is time with the key time, "
        f"as in {_key(table, index)}"
    )


def _either(table: Table, columns: list[int]) -> str:
    return " or ".join(map(table.label, columns[:8])) + " or another" * (len(columns) > 8)


def _ask_for_time(table: Table, candidates: list[int]) -> InputError:
    return InputError(
        f"line {table.heading_line or table.rows[0].line} does not show which column is time. If it is "
        f"{_either(table, candidates)}, give its heading or position with the key time"
    )
