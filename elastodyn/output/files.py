"""The layout of a result folder, and writes that a crash cannot leave half done."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from elastodyn.errors import InputError, require_count

RESULTS_VERSION = 1

HISTORY = "history.csv"
RUN = "run.json"
COLLECTION = "fields.pvd"
FIELDS = "fields"
LINES = "lines"
CHECKPOINTS = "checkpoints"
LOCK = ".elastodyn.lock"
MATERIAL = "material"
"""The field that tells apart the copies of a node on a material interface."""
RIGID = "rigid"
"""The field that is 1 in rigid regions."""
REGION = "region"
"""The field of the cells whose values run.json lists for each named region."""
PICTURES = {
    "history": "history.png",
    "body": "body.png",
    "animation": "animation.gif",
    "reactions": "reactions.png",
    "loading": "loading.png",
    "cut": "cut.png",
    "contact": "contact_pressure.png",
    "contact table": "contact_pressure.csv",
}
PROFILE_COLUMNS = ("t", "patch", "s", "x", "y", "z")
"""The first columns of the contact table."""


def step_name(step: int) -> str:
    return f"step-{step:08d}"


def is_open_as(path: Path, descriptor: int) -> bool:
    """Whether a path still leads to the file or folder that was opened."""
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except OSError:
        return False


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
    partial.unlink(missing_ok=True)  # It could be a link to another file.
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
