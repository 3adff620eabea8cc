"""history.csv, which holds only whole rows at every moment."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from elastodyn.errors import InputError


class HistoryFile:
    """Appends rows unbuffered. Column names are plain words, so nothing needs quoting."""

    def __init__(self, path: Path, *, length: int = 0) -> None:
        """Open the file and keep its first `length` bytes."""
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        os.ftruncate(self._descriptor, length)
        self._length = length

    def append(self, row: Mapping[str, float]) -> None:
        header = "" if self._length else ",".join(row) + "\n"
        data = (header + ",".join(map(str, row.values())) + "\n").encode()
        try:
            written = 0
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
        except OSError:
            os.ftruncate(self._descriptor, self._length)
            raise
        self._length += len(data)

    def sync(self) -> None:
        os.fsync(self._descriptor)

    def close(self) -> None:
        os.close(self._descriptor)


def length_through(path: Path, step: int) -> int | None:
    """How many bytes hold the header and the rows up to a step, or None if some are missing."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        length = len(file.readline())
        for expected, line in zip(range(step + 1), file, strict=False):
            if not line.startswith(b"%d," % expected) or not line.endswith(b"\n"):
                return None
            length += len(line)
            if expected == step:
                return length
    return None


def read_history(path: Path) -> dict[str, np.ndarray]:
    try:
        # A last line without its end was cut off by a power failure.
        lines = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
        header, *rows = list(csv.reader(lines)) or [[]]
        table = np.array(rows, dtype=float).reshape(len(rows), len(header))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return {name: table[:, index].copy() for index, name in enumerate(header)}
