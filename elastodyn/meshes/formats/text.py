"""The numbers and the XML in a mesh file's text."""

import warnings
from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike, NDArray

from elastodyn.errors import InputError
from elastodyn.plumbing.text import STATE_ENCODING, decode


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


def parse_xml(data: bytes, root_tag: str, format_name: str, encoding: str | None) -> ElementTree.Element:
    """The root of a document, with namespaces taken off its tags."""
    # The parser heeds the declaration in bytes, and ignores it in text.
    document = (data if encoding is None else decode(data, encoding)).lstrip()
    try:
        root = ElementTree.fromstring(document)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(
            f"it is not {format_name} file, or its XML is truncated or malformed ({error}). "
            f"If it is whole, {STATE_ENCODING}"
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != root_tag:
        raise InputError(f"it is not {format_name} file: its root element is <{root.tag:.40}>")
    return root
