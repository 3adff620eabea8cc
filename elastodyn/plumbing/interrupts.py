"""Putting off SIGTERM and SIGINT until the end of a step."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType, TracebackType
from typing import Any, Self

import numpy as np
from mpi4py import MPI


class Interrupts:
    def __init__(self, comm: MPI.Comm, signals: Sequence[int] = (signal.SIGTERM, signal.SIGINT)) -> None:
        self._comm, self._signals = comm, signals
        self._received = 0
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in self._signals}
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def pending(self) -> str | None:
        """The name of a signal that any rank has received."""
        number = np.array(self._received, dtype=np.int32)
        self._comm.Allreduce(MPI.IN_PLACE, number, op=MPI.MAX)
        return signal.Signals(int(number)).name if number else None

    def _note(self, number: int, _frame: FrameType | None) -> None:
        self._received = number


@contextmanager
def uninterrupted(comm: MPI.Comm) -> Iterator[None]:
    """Put off Ctrl-C until the end of a block, and then raise it on every rank."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    with Interrupts(comm, (signal.SIGINT,)) as interrupts:
        yield
    if interrupts.pending():
        raise KeyboardInterrupt
