"""Decoding text, and the numbers and XML in it."""

import codecs
import re
import warnings
from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike, NDArray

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


def numbers(text: str, dtype: DTypeLike, what: str) -> NDArray:
    """The numbers in text, between white space."""
    if not text or text.isspace():
        return np.empty(0, dtype=dtype)
    with warnings.catch_warnings(), suppress(ValueError, DeprecationWarning):
        # Older NumPy only warns where it stops early.
        warnings.simplefilter("error")
        return np.fromstring(text, dtype=dtype, sep=" ")
    values = []
    for word in text.split():
        try:
            values.append(float(word.lower().replace("d", "e")))
        except ValueError:
            raise InputError(f"{what} has {word!r:.40} where a number belongs") from None
        if np.dtype(dtype).kind != "f" and not (values[-1].is_integer() and abs(values[-1]) < 2**53):
            raise InputError(f"{what} has {word!r:.40} where a whole number belongs")
    return np.array(values, dtype=dtype)


def parse_xml(data: bytes, root_tag: str, format_name: str) -> ElementTree.Element:
    """The root of a document, with namespaces taken off its tags."""
    text = decode(data).lstrip()
    if not text.startswith("<"):
        raise InputError(f"it is not {format_name} file")
    try:
        root = ElementTree.fromstring(re.sub(r"\A<\?xml[^>]*\?>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is truncated or malformed ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != root_tag:
        raise InputError(f"it is not {format_name} file: its root element is <{root.tag:.40}>")
    return root
