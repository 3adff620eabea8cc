"""The [define] section: expressions with a name, for use in other expressions."""

import graphlib
from collections.abc import Iterable, Mapping
from typing import Any

from elastodyn.case.expressions import Formula, Scoped, Tree, require_name, words
from elastodyn.case.schema import within
from elastodyn.errors import InputError, require_number


class Definitions:
    """They may use one another in any order. Their other names are looked up where they are used."""

    def __init__(self, table: Mapping[str, Any], curves: Iterable[str] = ()) -> None:
        texts: dict[str, str] = {}
        taken = set(curves)
        for written, value in table.items():
            with within(label := f"define.{written:.80}"):
                name = require_name(written, taken)
            taken.add(name)
            if not isinstance(value, str | int | float):
                raise InputError(f"{label} must be one number or one expression in quotes, not {value!r:.80}")
            texts[name] = value if isinstance(value, str) else repr(require_number(label, value))

        self.trees: dict[str, Tree] = {}
        for name in _in_order_of_use(texts):
            with within(f"define.{name}"):
                self.trees[name] = Formula(self.scoped(texts[name]), None).tree

    def scoped(self, text: str) -> Scoped:
        """The text, such that a Formula made of it knows the definitions."""
        return Scoped(text, self.trees)

    def appear_in(self, text: str) -> bool:
        return not self.trees.keys().isdisjoint(words(text))


def _in_order_of_use(texts: Mapping[str, str]) -> list[str]:
    needs = {}
    for name, text in texts.items():
        with within(f"define.{name}"):
            needs[name] = sorted(Formula(text, None).names & texts.keys())
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(f"define.{cycle[0]} is defined by itself: {' uses '.join(cycle):.200}") from None
