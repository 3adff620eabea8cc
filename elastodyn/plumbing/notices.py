"""Warnings, which go to the screen and into the summary of the simulation that they concern."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from elastodyn.errors import CaseWarning

_record: ContextVar[list[str] | None] = ContextVar("record", default=None)


@contextmanager
def recording(texts: list[str]) -> Iterator[None]:
    """Add the warnings that are given within the block to `texts`."""
    token = _record.set(texts)
    try:
        yield
    finally:
        _record.reset(token)


def warn(message: str, category: type[Warning] = CaseWarning) -> None:
    """Show and record a warning, once per simulation. Call it on all ranks, as a filter may raise it."""
    texts = _record.get()
    if texts is not None:
        if message in texts:
            return
        texts.append(message)
    caller = sys._getframe(1)
    # warnings.warn keeps a registry, which would hide the same warning from a second simulation.
    warnings.warn_explicit(
        message, category, caller.f_code.co_filename, caller.f_lineno, module=caller.f_globals["__name__"]
    )
