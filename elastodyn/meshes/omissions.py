"""What a mesh file describes and the solver leaves out, and the keys by which a user accepts that."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from elastodyn.errors import InputError


@dataclass(frozen=True)
class Omission:
    text: str
    """What is left out, what follows from that, and the cure."""
    names: tuple[str, ...]
    """The entries of `ignore` that accept it. With none, it is the plane section, which `section` states."""
    changes_answer: bool = True


def settle(omissions: list[Omission], source: str, section: str | None, ignore: Sequence[str]) -> list[str]:
    """Refuse the omissions that change the answer and that no key accepts. Returns warnings of the rest."""
    accepted = set(map(_plain, ignore))

    def lacking(omission: Omission) -> list[str]:
        return [name for name in omission.names if _plain(name) not in accepted]

    def keys(group: list[Omission]) -> str:
        lines = ['`mesh.section = "plane-strain"`'] if not all(each.names for each in group) else []
        if names := dict.fromkeys(name for each in group for name in lacking(each)):
            lines.append(f"`mesh.ignore = {json.dumps([*ignore, *names], ensure_ascii=False)}`")
        return " and ".join(lines)

    left = [each for each in omissions if (lacking(each) if each.names else section is None)]
    if any(each.changes_answer for each in left):
        listed = "".join(f"\n- {each.text}." for each in left)
        raise InputError(
            f"cannot solve all that {source} describes:{listed}\nIf that is meant, set {keys(left)}"
        )
    return [f"{source}: {each.text}. To accept that, set {keys(left)}" for each in left]


def _plain(name: str) -> str:
    return "".join(name.split()).lstrip("*").lower()
