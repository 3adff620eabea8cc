"""Changing single keys of a case, as --set does."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from elastodyn.errors import InputError


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE. The value is TOML if it can be, and otherwise text; an empty one removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set takes KEY=VALUE, as in time.end=0.1, not {text!r:.80}")
    try:
        parsed = tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        with suppress(ValueError):  # TOML has no .5 or 5.
            return key, float(value)
        return key, {"": None, "true": True, "false": False}.get(value.lower(), value)
    return key, parsed["value"] if len(parsed) == 1 else value


def override(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key such as time.end or boundary[1].traction. None removes it."""
    *parents, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    holder: Any = document
    for name in parents:
        slot = _slot(holder, name, key)
        holder = holder[slot] if isinstance(holder, list) else holder.setdefault(slot, {})
    slot = _slot(holder, last, key)
    if value is not None:
        holder[slot] = value
    elif isinstance(holder, list) or slot in holder:
        del holder[slot]
    else:
        raise InputError(f"cannot remove {key}: the case does not set it")


def _slot(holder: Any, name: str, key: str) -> Any:
    if isinstance(holder, dict):
        return next((existing for existing in holder if existing.lower() == name.lower()), name)
    if not isinstance(holder, list):
        raise InputError(f"cannot set {key}: what comes before {name!r} is not a table")
    if not (name.isascii() and name.isdecimal() and len(name) < 9 and int(name) < len(holder)):
        raise InputError(f"cannot set {key}: in place of {name!r} it needs an index below {len(holder)}")
    return int(name)
