"""Reading the text files that people write."""

from pathlib import Path

from elastodyn.errors import InputError
from elastodyn.meshes.formats.text import decode


def read_text(path: Path, *, limit: int) -> str:
    """The file's text, whatever its encoding and line ends. `limit` is in megabytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit * 10**6 + 1)
        if len(data) > limit * 10**6:
            raise InputError(f"it is larger than the limit of {limit} MB")
        text = decode(data).lstrip("\ufeff")
        if "\0" in text or data.startswith(b"PK\x03\x04"):
            raise InputError("it is not a text file")
        return text
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
