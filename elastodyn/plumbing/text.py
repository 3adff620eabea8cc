"""Reading the text files that people write."""

import math
import re
from pathlib import Path

from charset_normalizer import from_bytes

from elastodyn.errors import InputError

# Left to choose among all code pages, the library misreads short files.
_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
STATE_ENCODING = 'state its encoding, such as `encoding = "gbk"`'


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with Unix line ends. With no `encoding`, it is in Unicode or Windows-1252."""
    if encoding is None:
        # Wide digits and line ends have zero bytes. Other bytes would pass for Chinese in UTF-16.
        matches = from_bytes(data, cp_isolation=_WIDE if b"\0" in data[:80] else _NARROW, threshold=math.inf)
        if not matches:
            raise InputError(f"it is not a text file in Unicode or Windows-1252: {STATE_ENCODING}")
        # The library ranks by likeness to prose, which would read a table's "−1" in UTF-8 as "âˆ’1".
        text = str(min(matches, key=lambda match: match.encoding != "utf_8"))
    else:
        try:
            text = data.decode(encoding)
        except UnicodeError as error:
            raise InputError(f'`encoding = "{encoding}"` does not fit it ({error})', key="encoding") from None
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"`encoding` must name a text codec of Python, not {encoding!r:.80}", key="encoding"
            ) from None
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, *, limit: int, encoding: str | None = None) -> str:
    """The file's text, whatever its line ends. `limit` is in megabytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit * 10**6 + 1)
        if len(data) > limit * 10**6:
            raise InputError(f"it is larger than the limit of {limit} MB")
        if data.startswith(b"PK\x03\x04") or "\0" in (text := decode(data, encoding)):
            raise InputError("it is not a text file")
        return text
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
