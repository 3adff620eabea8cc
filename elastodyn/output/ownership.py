"""Which files in a result folder are a run's own, and removing those alone."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from elastodyn.errors import InputError
from elastodyn.output import files

_STEP = r"step-([0-9]{8}|[1-9][0-9]{8,})"
_RANK = r"(?:0|[1-9][0-9]*)"
_FRAME = re.compile(rf"{_STEP}(?:\.pvtu|(?:\.{_RANK})?\.vtu)(?:\.partial)?")
_CHECKPOINT = re.compile(rf"{_STEP}(?:\.partial)?")
_IN_CHECKPOINT = re.compile(rf"state\.json(?:\.partial)?|part-{_RANK}\.npz")
_UNMARKED_PICTURES = ("history.png", "body.png", "animation.gif")

Numbered = list[tuple[int, Path]]


def frames_in(folder: Path) -> Numbered:
    return [entry for entry in _numbered(folder / files.FIELDS, _FRAME) if not entry[1].is_dir()]


def checkpoints_in(folder: Path) -> Numbered:
    """Earliest first, unfinished ones included. A folder left with only a user's files is not one."""
    return [entry for entry in _numbered(folder / files.CHECKPOINTS, _CHECKPOINT) if _parts(entry[1])]


def results_in(folder: Path) -> list[Path]:
    """What runs have written in a folder, in an order that is safe to remove it in."""
    require_no_strangers(folder)
    # Pictures are drawn only beside a run.json, so anywhere else these names are someone else's.
    pictures = [folder / name for name in files.PICTURES.values() if (folder / files.RUN).is_file()]
    named = [*filter(is_our_picture, pictures), *(folder / name for name in _SIGNS)]
    lines = lines_in(folder)
    named = [*filter(is_our_picture, (path.with_suffix(".png") for path in lines)), *lines, *named]
    numbered = [path for _, path in (*checkpoints_in(folder), *frames_in(folder))]
    return numbered + [path for path in named if path.is_file()]


def lines_in(folder: Path) -> list[Path]:
    """Like pictures, they are only ours beside a run.json."""
    paths = sorted((folder / files.LINES).glob("*.csv")) if (folder / files.RUN).is_file() else []
    listed = _description(folder / files.RUN).get("output", {}).get("lines", []) if paths else []
    return [path for path in paths if path.stem in listed and is_our_line(path)]


def is_our_line(path: Path) -> bool:
    return path.is_file() and _starts_like(path, b"t,s,x,y,z,")


def is_our_picture(path: Path) -> bool:
    """Some pictures have names that a user may well have chosen too, so they must carry our mark."""
    if path.name in _UNMARKED_PICTURES and path.parent.name != files.LINES:
        return True
    if not path.is_file():
        return False
    mark = ",".join(files.PROFILE_COLUMNS).encode() if path.suffix == ".csv" else b"Software\0elastodyn"
    with path.open("rb") as file:
        return mark in file.read(1024)


def require_no_strangers(folder: Path) -> None:
    """Refuse a folder in which another's file has a name that a run needs."""
    for name, is_ours in _SIGNS.items():
        path = folder / name
        if path.exists() and not (path.is_file() and is_ours(path)):
            raise InputError(
                f"{path} was not written by elastodyn, or is damaged, and a run would replace it. "
                "Move it away, or choose another folder (--out)"
            )


def remove(path: Path) -> None:
    """Remove a file or a checkpoint. A link's target stays, and so do a user's files in a checkpoint."""
    if path.is_symlink() or not path.is_dir():
        path.unlink(missing_ok=True)
        return
    for part in _parts(path):
        part.unlink()
    if not os.listdir(path):
        path.rmdir()


def _numbered(folder: Path, pattern: re.Pattern[str]) -> Numbered:
    matches = [pattern.fullmatch(name) for name in _names(folder)]
    return sorted((int(match[1]), folder / match[0]) for match in matches if match)


def _parts(checkpoint: Path) -> list[Path]:
    named = [checkpoint / name for name in _names(checkpoint) if _IN_CHECKPOINT.fullmatch(name)]
    return [path for path in named if not path.is_dir()]


def _names(folder: Path) -> list[str]:
    return os.listdir(folder) if folder.is_dir() else []


def _starts_like(path: Path, opening: bytes) -> bool:
    """Whether a file has this opening, or as much of it as a crash left."""
    with path.open("rb") as file:
        return opening.startswith(file.read(len(opening) + 3).removeprefix(b"\xef\xbb\xbf")[: len(opening)])


def _is_history(path: Path) -> bool:
    return _starts_like(path, b"step,t,dt,kinetic,strain,")


def _is_description(path: Path) -> bool:
    if document := _description(path):
        return document.keys() >= {"version", "status", "scheme", "unknowns"}
    return _starts_like(path, b'{\n  "version": %d,\n  "status": ' % files.RESULTS_VERSION)


def _description(path: Path) -> dict[str, Any]:
    """Empty if the file is damaged."""
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _is_collection(path: Path) -> bool:
    listed = re.findall(r"""file=["']([^"']*)""", path.read_text(errors="replace"))
    return _starts_like(path, b'<?xml version="1.0"?>\n<VTKFile type="Collection"') and all(
        _FRAME.fullmatch(name.removeprefix(f"{files.FIELDS}/")) for name in listed
    )


_SIGNS: dict[str, Callable[[Path], bool]] = {
    files.COLLECTION: _is_collection,
    files.HISTORY: _is_history,
    files.RUN: _is_description,
}
