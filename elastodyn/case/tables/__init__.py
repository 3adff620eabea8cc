"""Load tables, as test machines, spreadsheets, programs and people write them."""

import csv
import math
from pathlib import Path

from numpy.typing import ArrayLike

from elastodyn.case.tables.columns import Key, choose_columns
from elastodyn.case.tables.layout import Table, find_table
from elastodyn.case.tables.numbers import read_numbers
from elastodyn.errors import InputError
from elastodyn.mechanics.values import Curve
from elastodyn.plumbing.notices import warn
from elastodyn.plumbing.text import read_text


class TableCurve(Curve):
    """A curve from a file. `source` names its columns, as in `"Time" and "Load" of pulse.csv`."""

    source: str

    def __init__(self, times: ArrayLike, values: ArrayLike, source: str) -> None:
        super().__init__(times, values)
        object.__setattr__(self, "source", source)


def read_curve(
    path: Path, *, time: Key = None, column: Key = None, decimal: str | None = None, is_scaled: bool = False
) -> TableCurve:
    """`time` and `column` pick columns by heading or by position from 1, and `decimal` is "." or ",".

    `is_scaled` says that the caller converts the times, so that their unit is no cause for doubt.
    """
    text = read_text(path, limit=50)
    doubts: list[str] = []
    try:
        table = find_table(text)
        columns = choose_columns(table, time, column, doubts, is_scaled=is_scaled)
        times, values = read_numbers(table, columns, decimal, doubts)
        _refuse_totals(table, times, values)
        source = f"{' and '.join(map(table.label, columns))} of {path.name}"
        curve = TableCurve(*_in_order(table, times, values), source)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    for doubt in doubts:
        warn(f"{path}: {doubt}")
    return curve


def _refuse_totals(table: Table, times: list[float], values: list[float]) -> None:
    def ends_in_sum(numbers: list[float]) -> bool:
        return math.isclose(numbers[-1], sum(numbers[:-1]), rel_tol=1e-3)

    terms = sum(map(bool, times[:-1]))
    if terms < 2 or not ends_in_sum(times):
        return
    *body, last = table.rows
    stands_out = (last.follows_gap and not any(row.follows_gap for row in body[1:])) or last.is_summary
    # Any even ramp has 1 + 2 = 3, so two terms alone prove nothing.
    if stands_out or (terms > 2 and ends_in_sum(values)):
        raise InputError(
            f"line {last.line} looks like totals: its time is the sum of those above. Delete it; or, if "
            "it is data, add a row after it"
        )


def _in_order(table: Table, times: list[float], values: list[float]) -> tuple[list[float], list[float]]:
    """The points, less those that only repeat the one before."""
    kept = [0]
    for k in range(1, len(times)):
        if times[k] > times[k - 1]:
            kept.append(k)
        elif (times[k], values[k]) != (times[k - 1], values[k - 1]):
            cure = (
                "For a jump, make the second time a little later; if the times were rounded, save more digits"
                if times[k] == times[k - 1]
                else "Sort the rows, delete any that are not data, or name another column with the key time"
            )
            raise InputError(
                f"line {table.rows[k].line}: times must increase, but {times[k]:.15g} follows "
                f"{times[k - 1]:.15g}. {cure}"
            )
    return [times[k] for k in kept], [values[k] for k in kept]
