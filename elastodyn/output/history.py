"""history.csv, which holds only whole rows at every moment."""

import csv
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np

from elastodyn.errors import InputError
from elastodyn.output import files


class HistoryFile:
    """Appends rows unbuffered. Column names are plain words, so nothing needs quoting.

    A nameless copy is kept, from which the file is written again if something else changes it.
    """

    def __init__(self, path: Path, columns: Sequence[str], kept: int, cleanup: ExitStack) -> None:
        """Start the file anew, with its first `kept` rows. Columns that they lack are filled with nan."""
        self._path, self._columns, self._cleanup = path, list(columns), cleanup
        self._copy = cleanup.enter_context(tempfile.TemporaryFile(dir=path.parent, buffering=0))  # noqa: SIM115
        with open(self._copy.fileno(), "wb", closefd=False) as copy:
            copy.writelines(map(_line, self._widened(kept) if kept else [self._columns]))
        self._length = self._copy.tell()
        self._publish()

    def append(self, row: Mapping[str, float]) -> None:
        data = _line(str(row.get(name, "nan")) for name in self._columns)
        descriptors = self._copy.fileno(), self._descriptor
        try:
            for descriptor in descriptors:
                _write(descriptor, data)
        except OSError:
            for descriptor in descriptors:
                os.ftruncate(descriptor, min(self._length, os.fstat(descriptor).st_size))
            raise
        self._length += len(data)

    def repair(self, *, thorough: bool) -> bool:
        """Write the file again if it was replaced, cut or deleted, and tell whether it was.

        Only a `thorough` look, which reads it all, finds an edit in place that keeps its length.
        """
        path, descriptor = self._path, self._descriptor
        is_intact = files.is_open_as(path, descriptor) and os.fstat(descriptor).st_size == self._length
        if is_intact and thorough:
            self._copy.seek(0)
            is_intact = files.digest(path) == hashlib.file_digest(self._copy, "sha256").hexdigest()
        if not is_intact:
            self._publish()
        return not is_intact

    def sync(self) -> None:
        os.fsync(self._descriptor)

    def _publish(self) -> None:
        self._copy.seek(0)
        with files.replacing(self._path) as partial, partial.open("wb") as file:
            shutil.copyfileobj(self._copy, file)
        self._descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND)
        self._cleanup.callback(os.close, self._descriptor)

    def _widened(self, kept: int) -> Iterator[list[str]]:
        lines = _whole_lines(self._path)
        header = next(lines)
        self._columns = [*header, *(name for name in self._columns if name not in header)]
        yield self._columns
        for cells in islice(lines, kept):
            yield cells + ["nan"] * (len(self._columns) - len(header))


def times_through(path: Path, row: Mapping[str, float]) -> np.ndarray | None:
    """The times of the rows up to this one, or None if some are missing or belong to another run."""
    if not path.is_file():
        return None
    lines, times = _whole_lines(path), []
    header = next(lines, [])
    try:
        for step, cells in enumerate(islice(lines, int(row["step"]) + 1)):
            if len(cells) != len(header) or float(cells[0]) != step:
                return None
            times.append(float(cells[1]))
        if len(times) <= row["step"]:
            return None
        found = [float(cells[header.index(name)]) for name in ("t", "kinetic", "strain")]
    except (ValueError, IndexError):
        return None
    # A spreadsheet that saves the file rounds its numbers.
    is_same = np.allclose(found, [row["t"], row["kinetic"], row["strain"]], rtol=1e-4, atol=0)
    return np.array(times) if is_same else None


def read_history(path: Path) -> dict[str, np.ndarray]:
    try:
        # A last line without its end was cut off by a power failure.
        lines = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
        header, *rows = list(csv.reader(lines)) or [[]]
        table = np.array(rows, dtype=float).reshape(len(rows), len(header))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return {name: table[:, index].copy() for index, name in enumerate(header)}


def _whole_lines(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        yield from (line[:-1].split(",") for line in file if line.endswith("\n"))


def _line(cells: Iterable[str]) -> bytes:
    return (",".join(cells) + "\n").encode()


def _write(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]
