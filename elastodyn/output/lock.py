"""Keeping other runs out of a result folder."""

import fcntl
import os
from contextlib import ExitStack, suppress
from pathlib import Path

from elastodyn.errors import InputError
from elastodyn.output import files


class FolderLock:
    """Locks the folder itself, which NFS does for one node only, and a file in it, which reaches them all."""

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self._folder, self._cleanup = folder, cleanup
        self._descriptor = self._take(folder, os.O_RDONLY)
        path = folder / files.LOCK
        while True:
            descriptor = self._take(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW)
            # The run that held this file may have removed it between our opening and our locking.
            if files.is_open_as(path, descriptor):
                break
        cleanup.callback(_remove, path, descriptor)

    @property
    def has_vanished(self) -> bool:
        """Whether the folder was removed or moved, even if another now has its name."""
        return not files.is_open_as(self._folder, self._descriptor)

    def _take(self, path: Path, flags: int) -> int:
        descriptor = os.open(path, flags, 0o666)
        self._cleanup.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {self._folder}") from None
        except OSError:  # Some network file systems cannot lock.
            pass
        return descriptor


def _remove(path: Path, descriptor: int) -> None:
    with suppress(OSError):
        if files.is_open_as(path, descriptor):
            path.unlink()
