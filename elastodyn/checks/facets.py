"""The words for a region, and for like faults of several."""

import inspect
from collections.abc import Iterator

from elastodyn.meshes.domain import Selector

_MOST_NAMED = 3


def label(on: Selector) -> str:
    """A region in words that are the same on every rank, and in every run."""
    if isinstance(on, list | tuple):
        return f"[{', '.join(map(label, on))}]"
    if inspect.isfunction(on):
        return f"the condition {on.__name__} of line {on.__code__.co_firstlineno}"
    return "a condition" if " at 0x" in repr(on) else repr(on)


def summary(faults: list[str], cure: str) -> Iterator[str]:
    """One message for faults that have the same cure, or none if there are none."""
    if faults := list(dict.fromkeys(faults)):
        more = [f"likewise {len(faults) - _MOST_NAMED:,} more"] * (len(faults) > _MOST_NAMED)
        yield f"{'; '.join(faults[:_MOST_NAMED] + more)}. {cure}"
