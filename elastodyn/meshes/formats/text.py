"""The numbers and the XML in a mesh file's text."""

import re
import warnings
from contextlib import suppress
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike, NDArray

from elastodyn.errors import InputError
from elastodyn.plumbing.text import decode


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
