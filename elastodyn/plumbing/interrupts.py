"""Putting off SIGTERM and SIGINT until all ranks can stop together, outside PETSc's callbacks."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from types import FrameType
from typing import Any, Self

import numpy as np
from mpi4py import MPI

# One key press can arrive twice: from the terminal, and passed on by a launcher.
_ECHO_SECONDS = 0.5

_listening: ContextVar["Interrupts | None"] = ContextVar("listening", default=None)


class Interrupts:
    """Notes signals in place of their handlers. A Ctrl-C that nobody takes is passed on at the end.

    On one rank a second Ctrl-C is raised at once. On several it would leave the others waiting.
    """

    def __init__(self, comm: MPI.Comm, signals: Sequence[int] = (signal.SIGTERM, signal.SIGINT)) -> None:
        self._comm, self._signals = comm, signals
        self._received, self._since = 0, 0.0
        self._handlers: dict[int, Any] = {}
        self.may_stop = False
        """Whether a block that ends now may raise Ctrl-C."""

    def __enter__(self) -> Self:
        self._token = _listening.set(self)
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in self._signals}
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        _listening.reset(self._token)
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        # An error may well be Ctrl-C's doing: it kills the compiler too, and PETSc wraps what it meets.
        if self._received == signal.SIGINT and not isinstance(error, KeyboardInterrupt):
            self._pass_on()

    def pending(self) -> signal.Signals | None:
        """A signal that any rank has received."""
        number = self._received
        if self._comm.size > 1:
            highest = np.array(number, dtype=np.int32)
            self._comm.Allreduce(MPI.IN_PLACE, highest, op=MPI.MAX)
            number = int(highest)
        return signal.Signals(number) if number else None

    def stop_if_asked(self) -> None:
        if self.pending():
            self._pass_on()

    def _pass_on(self) -> None:
        """Call the handler that was put off. Python's and Jupyter's raise KeyboardInterrupt."""
        self._received = 0
        handler = self._handlers.get(signal.SIGINT)
        if handler is not signal.SIG_IGN:
            try:
                (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, None)
            except KeyboardInterrupt as interrupt:
                raise interrupt from None

    def _note(self, number: int, _frame: FrameType | None) -> None:
        if not self._received:
            self._received, self._since = number, time.monotonic()
        elif (
            number == signal.SIGINT
            and self._comm.size == 1
            and self._handlers[number] is signal.default_int_handler
            and time.monotonic() > self._since + _ECHO_SECONDS
        ):
            raise KeyboardInterrupt("a second Ctrl-C abandoned the step, so make a new simulation")


def uninterrupted(comm: MPI.Comm) -> AbstractContextManager[None]:
    """Put off Ctrl-C until the end of a block, and then raise it on every rank."""
    return _put_off(comm, may_stop_within=False)


def stopping_together(comm: MPI.Comm) -> AbstractContextManager[None]:
    """For work that may stop anywhere, so long as all ranks do.

    Ctrl-C is raised at the end of the next inner block of either kind, or at once if there is one rank.
    """
    return _put_off(comm, may_stop_within=True) if comm.size > 1 else nullcontext()


@contextmanager
def _put_off(comm: MPI.Comm, *, may_stop_within: bool) -> Iterator[None]:
    outer = _listening.get()
    if outer and not outer.may_stop:
        yield
        return
    with nullcontext(outer) if outer else Interrupts(comm, (signal.SIGINT,)) as interrupts:
        interrupts.may_stop = may_stop_within
        try:
            yield
        finally:
            interrupts.may_stop = True
        interrupts.stop_if_asked()
