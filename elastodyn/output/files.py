"""The layout of a result folder, and writes that a crash cannot leave half done."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from elastodyn.errors import InputError, require_count

RESULTS_VERSION = 1

HISTORY = "history.csv"
RUN = "run.json"
COLLECTION = "fields.pvd"
FIELDS = "fields"
CHECKPOINTS = "checkpoints"
MATERIAL = "material"
"""The field that tells apart the copies of a node on a seam."""
PICTURES = {"history": "history.png", "body": "body.png", "animation": "animation.gif"}


def step_name(step: int) -> str:
    return f"step-{step:08d}"


def by_step(folder: Path) -> list[tuple[int, Path]]:
    """The entries of a folder that belong to a step, earliest first."""
    found = [(path.name[5:].partition(".")[0], path) for path in folder.glob("step-*")]
    return sorted((int(digits), path) for digits, path in found if digits.isdecimal())


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def results_in(folder: Path) -> list[Path]:
    """What runs have written in a folder. Nothing else there is ever touched."""
    named = [folder / name for name in (RUN, HISTORY, COLLECTION, *PICTURES.values())]
    numbered = [path for name in (FIELDS, CHECKPOINTS) for _, path in by_step(folder / name)]
    return [path for path in named if path.exists()] + numbered


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is complete."""
    partial = path.with_name(path.name + ".partial")
    try:
        yield partial
        sync(partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def require_version(what: object, found: object, known: int) -> None:
    if require_count(f"the version of {what}", found, at_least=1) > known:
        raise InputError(
            f"{what} has format version {found!r:.20}, and this elastodyn reads version {known}. "
            "If a newer release wrote it, upgrade"
        )
