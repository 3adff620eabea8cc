"""lines/NAME.csv, which has a row for each time and point."""

import io
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from elastodyn.errors import InputError
from elastodyn.output import files, ownership


def line_path(folder: Path, name: str) -> Path:
    return folder / files.LINES / f"{name}.csv"


def require_room(folder: Path, columns: Mapping[str, Sequence[str]], *, continues: bool) -> None:
    for name, heading in columns.items():
        if not (path := line_path(folder, name)).exists():
            continue
        if path not in ownership.lines_in(folder):
            raise InputError(
                f"{path} belongs to no line of the earlier run, and would be replaced. Move it away"
            )
        with path.open("rb") as file:
            if continues and file.readline().decode(errors="replace").strip() != ",".join(heading):
                raise InputError(
                    f"cannot restart: line {name!r} had other fields. Restore them, or rename it"
                )


def cut_after(folder: Path, t: float) -> None:
    """Drop the rows of later times, and one that a crash left unfinished."""
    for path in ownership.lines_in(folder):
        with path.open("r+b") as file:
            heading = file.readline()
            kept = itertools.takewhile(
                lambda row: row.endswith(b"\n") and float(row.split(b",")[0]) <= t, file
            )
            file.truncate(len(heading) + sum(map(len, kept)))


def append(folder: Path, name: str, columns: Sequence[str], table: np.ndarray) -> None:
    (path := line_path(folder, name)).parent.mkdir(exist_ok=True)
    row = repr(float(table[0, 0])) + ",%.7g" * (len(columns) - 1) + "\n"
    with path.open("a", encoding="utf-8") as file:
        heading = "" if file.tell() else ",".join(columns) + "\n"
        file.write(heading + (row * len(table)) % tuple(table[:, 1:].ravel().tolist()))


def read_line(folder: Path, name: str) -> dict[str, np.ndarray]:
    """t by time; s, x, y and z by point; and the fields by time and point."""
    path = line_path(folder, name)
    try:
        heading, _, rows = path.read_text(encoding="utf-8-sig").rpartition("\n")[0].partition("\n")
        table = np.loadtxt(io.StringIO(rows), delimiter=",", ndmin=2)
        points = np.count_nonzero(table[:, 0] == table[0, 0])
        table = table[: len(table) // points * points].T.reshape(table.shape[1], -1, points)
        columns = dict(zip(heading.split(","), table, strict=True))
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return columns | {"t": columns["t"][:, 0]} | {key: columns[key][0] for key in "sxyz"}
