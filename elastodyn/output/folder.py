"""A result folder while a run writes to it. All ranks call these methods, and rank 0 does the writing."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError
from elastodyn.output import files, lines, ownership
from elastodyn.output.collection import Collection
from elastodyn.output.fields import Frame
from elastodyn.output.history import HistoryFile
from elastodyn.output.lock import FolderLock
from elastodyn.plumbing.notices import warn
from elastodyn.plumbing.parallel import collectively, on_root


class Folder:
    def __init__(self, path: Path, comm: MPI.Comm, cleanup: ExitStack) -> None:
        self.path, self._comm, self._cleanup = path, comm, cleanup
        self.frames: list[Frame] = []
        self._collection = Collection(path)
        self._lock: FolderLock | None = None
        self._history: HistoryFile

    def died_at_the_start(self) -> bool:
        """Whether an earlier run ended before its first step and checkpoint, and so left nothing to keep."""

        def look() -> bool:
            ownership.require_no_strangers(self.path)
            history = self.path / files.HISTORY
            if not history.is_file() or any(
                not path.suffix for _, path in ownership.checkpoints_in(self.path)
            ):
                return False
            with history.open("rb") as file:
                return len(list(islice(file, 3))) < 3

        return on_root(self._comm, look)

    def require_free(self, overwrite: bool) -> None:
        if on_root(self._comm, lambda: bool(ownership.results_in(self.path))) and not overwrite:
            raise InputError(
                f"{self.path} already holds results. Choose another folder (--out), continue them "
                "(--restart) or replace them (--overwrite)"
            )

    def lock(self) -> None:
        def take() -> None:
            if self.path.is_dir():
                self._lock = FolderLock(self.path, self._cleanup)

        self._on_root(take)

    def clear(self, columns: Sequence[str], overwrite: bool) -> None:
        def empty() -> None:
            for path in ownership.results_in(self.path):
                ownership.remove(path)
            self._history = HistoryFile(self.path / files.HISTORY, columns, 0, self._cleanup)

        self._on_root(lambda: self.path.mkdir(parents=True, exist_ok=True))
        self.lock()
        self.require_free(overwrite)
        self._on_root(empty)

    def rewind(self, row: Mapping[str, float], frames: list[Frame]) -> None:
        """Drop all that came after a row."""
        self.frames, last = frames, int(row["step"])

        def drop() -> None:
            self._collection.settle(frames)
            for step, path in (*ownership.checkpoints_in(self.path), *ownership.frames_in(self.path)):
                if step > last or path.suffix == ".partial":
                    ownership.remove(path)
            lines.cut_after(self.path, row["t"])
            self._history = HistoryFile(self.path / files.HISTORY, list(row), last + 1, self._cleanup)

        self._on_root(drop)

    def add_row(self, row: Mapping[str, float]) -> None:
        self._on_root(lambda: self._history.append(row))

    def require_room_for_lines(self, columns: Mapping[str, Sequence[str]], *, continues: bool) -> None:
        on_root(self._comm, lambda: lines.require_room(self.path, columns, continues=continues))

    def add_to_line(self, name: str, columns: Sequence[str], table: np.ndarray) -> None:
        self._on_root(lambda: lines.append(self.path, name, columns, table))

    def add_frame(self, frame: Frame) -> None:
        self.frames.append(frame)
        self._on_root(lambda: self._collection.show(self.frames))

    def has_vanished(self) -> bool:
        return on_root(self._comm, lambda: self._lock is not None and self._lock.has_vanished)

    def inspect(self, *, thorough: bool = False) -> None:
        """Make sure that the folder is still ours, and that history.csv holds all the rows."""
        if self.has_vanished():
            raise FileNotFoundError(self.path)
        if on_root(self._comm, lambda: self._history.repair(thorough=thorough)):
            warn(
                f"{self.path / files.HISTORY} was changed or removed during the run, and has been written "
                "again. Work on a copy of it until the run ends"
            )

    def sync_history(self) -> None:
        self._on_root(lambda: self._history.sync())

    def describe(self, document: Mapping[str, Any]) -> None:
        self._on_root(lambda: files.write_text(self.path / files.RUN, json.dumps(document, indent=2) + "\n"))

    def finish(self) -> None:
        self.inspect(thorough=True)
        self._on_root(lambda: self._collection.settle(self.frames))

    def _on_root(self, action: Callable[[], object]) -> None:
        with collectively(self._comm):
            if self._comm.rank == 0:
                action()
