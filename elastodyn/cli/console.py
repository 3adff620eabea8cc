"""Printing for the command line, which must work with or without MPI."""

import os
import sys
from typing import Any


def world() -> Any:
    """MPI's world communicator, or None where DOLFINx is not installed."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi and mpi.COMM_WORLD


def say(text: str, *, error: bool = False) -> None:
    """Print once, however many ranks there are."""
    if world() is None or world().rank == 0:
        stream = sys.stderr if error else sys.stdout
        # The locale may lack a letter of a region's name.
        encoding = stream.encoding or "utf-8"
        try:
            print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
        except BrokenPipeError:
            # The reader has seen enough, as `head` does. The files are still to be written.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
