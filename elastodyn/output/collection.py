"""fields.pvd, which grows by a frame at a time and is valid XML at every moment."""

import os
from collections.abc import Sequence
from pathlib import Path

from elastodyn.output import files, vtk_files
from elastodyn.output.fields import Frame, write_collection

# A frame overwrites one blank line of this length. No line straddles a disk's sectors, so none is torn.
_LINE = 128


class Collection:
    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / files.COLLECTION
        self._blanks = range(0)
        self._stamp: tuple[int, ...] | None = None

    def show(self, frames: Sequence[Frame]) -> None:
        """List the frames, of which the last is new."""
        if self._blanks and self._stamp == self._present_stamp():
            with self._path.open("r+b", buffering=0) as file:
                os.pwrite(file.fileno(), _line(vtk_files.collection_entry(*frames[-1])), self._blanks[0])
            self._blanks = self._blanks[1:]
        else:
            self._write_with_room(frames)
        self._stamp = self._present_stamp()

    def settle(self, frames: Sequence[Frame]) -> None:
        """List just these frames, with no room for more."""
        self._blanks = range(0)
        if frames or self._path.exists():
            write_collection(self._folder, frames)

    def _write_with_room(self, frames: Sequence[Frame]) -> None:
        head, closing, tail = vtk_files.collection(frames).encode().rpartition(b"  </Collection>")
        head += b" " * (-len(head) % _LINE)
        count = len(frames) + 32
        with files.replacing(self._path) as partial:
            partial.write_bytes(head + _line("") * count + closing + tail)
        self._blanks = range(len(head), len(head) + count * _LINE, _LINE)

    def _present_stamp(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns


def _line(text: str) -> bytes:
    return f"    {text}".ljust(_LINE - 1).encode() + b"\n"
