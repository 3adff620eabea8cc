"""Changing single keys of a case, as --set does."""

import copy
import dataclasses
import re
import tomllib
from contextlib import suppress
from typing import Any

from elastodyn.case.schema import MATERIALS
from elastodyn.errors import InputError
from elastodyn.mechanics.material import Material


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
    """Set a dotted key such as time.end or boundary[1].traction. None removes it.

    With no index, a key of a repeated section goes to all of its tables that it suits.
    """
    section, *names = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    tables = document.get(_slot(document, section, key))
    if isinstance(tables, list) and names and not names[0].isdecimal():
        for table in _suited(section.lower(), tables, names, key, is_removed=value is None):
            _assign(table, names, key, copy.deepcopy(value))
        return
    if section.lower() == "curves" and len(names) > 1 and isinstance(tables, dict):
        # A file's name alone stands for a table with the key file.
        tables |= {name: {"file": file} for name, file in tables.items() if isinstance(file, str)}
    _assign(document, [section, *names], key, value)


def _suited(section: str, tables: list[Any], names: list[str], key: str, *, is_removed: bool) -> list[Any]:
    name = names[0].lower()
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"cannot set {key}: {section} is not a list of tables")
    having = [table for table in tables if _slot(table, name, key) in table]
    # A key that suits none goes to all, whose checks then say why.
    if is_removed or (names[1:] and having):
        return having or tables
    if section == "material":
        return [table for table in tables if _takes(table, name)] or tables
    if section in ("obstacle", "contact", "cavity") or len(tables) == 1:
        return tables
    raise InputError(f"cannot set {key}: say which of the {len(tables)} tables, as in {section}[0].{name}")


def _takes(material: dict[str, Any], name: str) -> bool:
    """Whether a material deforms and has such a key."""
    model = re.sub(r"[\s_–]+", "-", str(material.get(_slot(material, "model", name), "neo-hookean")).strip())
    keys = [field.name.rstrip("_") for field in dataclasses.fields(MATERIALS.get(model.lower(), Material))]
    return model.lower() != "rigid" and name in ("model", *keys)


def _assign(holder: Any, names: list[str], key: str, value: Any) -> None:
    *parents, last = names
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
