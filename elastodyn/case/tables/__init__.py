"""Load tables, as test machines, spreadsheets, programs and people write them."""

import csv
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from elastodyn.case.tables.columns import Key, choose_columns, picked
from elastodyn.case.tables.headings import Heading
from elastodyn.case.tables.layout import Table, find_table
from elastodyn.case.tables.numbers import read_numbers
from elastodyn.errors import InputError
from elastodyn.mechanics.values import Curve
from elastodyn.plumbing.text import STATE_ENCODING, read_text


class TableFile:
    """A file that is read once, for any number of curves."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self._path, self._encoding = path, encoding
        text = read_text(path, limit=50, encoding=encoding)
        with self._named():
            self._table = find_table(text)

    def curve(
        self, *, time: Key = None, column: Key = None, decimal: str | None = None, is_scaled: bool = False
    ) -> tuple[Curve, str]:
        """The curve, and its source, as in `"Time" and "Load" of pulse.csv`.

        `time` and `column` pick columns by heading or by position from 1, and `decimal` is "." or ",".
        `is_scaled` says that the caller converts the times, so that their unit is no cause for doubt.
        """
        table = self._table
        with self._named():
            columns = self._columns(time, column)
            if not is_scaled:
                self._require_seconds(columns[0], time)
            times, values = read_numbers(table, columns, decimal)
            _refuse_totals(table, times, values)
            source = f"{' and '.join(map(table.label, columns))} of {self._path.name}"
            return _in_order(table, times, values), source

    def columns(
        self, picks: Sequence[tuple[str, Key]], decimal: str | None
    ) -> tuple[list[np.ndarray], list[Heading], np.ndarray]:
        """The numbers and the heading of the column that each key picks, and the rows' lines.

        None picks time.
        """
        table = self._table
        with self._named():
            found = {
                k: picked(table, key, given) for k, (key, given) in enumerate(picks) if given is not None
            }
            indices = [
                found[k] if k in found else self._columns(None, max(found.values()) + 1)[0]
                for k in range(len(picks))
            ]
            if twice := [
                index for index in indices if indices.count(index) > 1 and picks[0][0] != picks[1][0]
            ]:
                raise InputError(f"two keys pick {table.label(twice[0])}. Change one of them")
            return read_numbers(table, indices, decimal), [table.headings[k] for k in indices], table.lines

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except (InputError, csv.Error) as error:
            raise InputError(f"{self._path}: {error}") from None

    def _columns(self, time: Key, column: Key) -> tuple[int, int]:
        try:
            return choose_columns(self._table, time, column)
        except InputError as error:
            self._require_legible(*range(len(self._table.headings)))
            if self._encoding or all(str(heading).isascii() for heading in self._table.headings):
                raise
            raise InputError(f"{error}. If the file's headings look wrong here, {STATE_ENCODING}") from None

    def _require_legible(self, *columns: int) -> None:
        for index in columns:
            if self._table.headings[index].is_garbled and not self._encoding:
                raise InputError(
                    f"the heading {self._table.label(index)} is garbled, so the file is in neither "
                    f"Unicode nor Windows-1252: {STATE_ENCODING}"
                )

    def _require_seconds(self, index: int, key: Key) -> None:
        """A key that spells out another unit says that the case is in that unit too."""
        heading = self._table.headings[index]
        if heading.time_unit is None:
            return self._require_legible(index)
        unit, seconds = heading.time_unit
        if seconds != 1 and Heading(str(key)).time_unit != heading.time_unit:
            factor = f"time_scale = {seconds:.9g}" if seconds else "their factor as time_scale"
            raise InputError(
                f"the times in {self._table.label(index)} are in {unit}, and elastodyn converts no units. "
                f"Add {factor} if the case is in seconds, or time_scale = 1 if it is in {unit}"
            )


def _refuse_totals(table: Table, times: np.ndarray, values: np.ndarray) -> None:
    def ends_in_sum(numbers: np.ndarray) -> bool:
        with np.errstate(all="ignore"):
            return math.isclose(numbers[-1], numbers[:-1].sum(), rel_tol=1e-3)

    terms = np.count_nonzero(times[:-1])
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


def _in_order(table: Table, times: np.ndarray, values: np.ndarray) -> Curve:
    """The points, less those that only repeat the one before."""
    is_later = times[1:] > times[:-1]
    for k in 1 + np.flatnonzero(~is_later & ((times[1:] != times[:-1]) | (values[1:] != values[:-1]))):
        cure = (
            "For a jump, make the second time a little later; if the times were rounded, save more digits"
            if times[k] == times[k - 1]
            else "Sort the rows, delete any that are not data, or name another column with the key time"
        )
        raise InputError(
            f"line {table.lines[k]}: times must increase, but {times[k]:.15g} follows "
            f"{times[k - 1]:.15g}. {cure}"
        )
    kept = np.concatenate([[True], is_later])
    return Curve(times[kept], values[kept])
