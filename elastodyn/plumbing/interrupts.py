"""Putting off SIGTERM and SIGINT until the end of a step."""

import signal
import threading
from types import FrameType, TracebackType
from typing import Any, Self

import numpy as np
from mpi4py import MPI


class Interrupts:
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._received = 0
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {
                number: signal.signal(number, self._note) for number in (signal.SIGTERM, signal.SIGINT)
            }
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
