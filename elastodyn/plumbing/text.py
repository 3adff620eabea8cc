"""Reading the text files that people write."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from elastodyn.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", data) else None


def decode(data: bytes) -> str:
    """Text with Unix line ends. Unmarked text is UTF-8 where that fits, and otherwise Windows-1252."""
    return re.sub(r"\r+\n?", "\n", _characters(data)).rstrip("\x1a")


def _characters(data: bytes) -> str:
    if encoding := marked_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"its {encoding} text is damaged or truncated") from None
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']((?!(?i:utf))[\w-]+)", data)
    for encoding in (declared[1].decode() if declared else "utf-8", "utf-8", "cp1252"):
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(encoding)
    return data.decode("latin-1")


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
