"""The sections of a Gmsh file, as streams of numbers that read alike in ASCII and binary."""

import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.formats.text import numbers
from elastodyn.meshes.raw import whole
from elastodyn.plumbing.text import decode

_HEADER = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)[ \t]+([01])[ \t]+(\d+)[^\r\n]*[\r\n]")
_OPENING = re.compile(rb"\$(\w*)[ \t]*\r?\n?")
_Types = dict[str, np.dtype]


class Section:
    """A section's lines of text, then its numbers. Kinds of number are "int", "size" and "float"."""

    def __init__(self, name: str, body: bytes, binary_types: _Types | None, encoding: str | None) -> None:
        self.name, self.body, self.binary_types, self.encoding = name, body, binary_types, encoding
        self._offset = 0
        self._numbers: NDArray | None = None

    def line(self) -> str:
        while True:
            end = self.body.find(b"\n", self._offset)
            if end < 0:
                raise self.miscounted()
            text, self._offset = decode(self.body[self._offset : end], self.encoding).strip(), end + 1
            if text:
                return text

    def count_line(self) -> int:
        return int(numbers(self.line(), np.int64, f"${self.name}")[0])

    def take(self, kind: str, count: int) -> NDArray:
        return self.records(count, (kind, 1))[0][:, 0]

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def records(self, count: int, *columns: tuple[str, int]) -> list[NDArray]:
        """`count` rows, as one array for each run of columns of a kind."""
        width = sum(size for _, size in columns)
        if count < 0 or min(size for _, size in columns) < 0 or count * width > len(self.body):
            raise self.miscounted()
        if self.binary_types:
            layout = np.dtype([("", self.binary_types[kind], (size,)) for kind, size in columns])
            if self._offset + count * layout.itemsize > len(self.body):
                raise self.miscounted()
            table = np.frombuffer(self.body, layout, count, self._offset)
            self._offset += count * layout.itemsize
            parts = [table[name] for name in layout.names or ()]
        else:
            values = self._text_numbers()
            if count * width > len(values):
                raise self.miscounted()
            rows, self._numbers = values[: count * width].reshape(count, width), values[count * width :]
            parts = np.split(rows, np.cumsum([size for _, size in columns])[:-1], axis=1)
        return [
            part.astype(np.float64) if kind == "float" else whole(part, f"the labels in ${self.name}")
            for (kind, _), part in zip(columns, parts, strict=True)
        ]

    def remaining_integers(self) -> NDArray[np.int64]:
        count = (len(self.body) - self._offset) // 4 if self.binary_types else len(self._text_numbers())
        return self.take("int", count)

    def require_end(self) -> None:
        if len(self.body[self._offset :].strip() if self.binary_types else self._text_numbers()):
            raise self.miscounted()

    def miscounted(self) -> InputError:
        return InputError(f"${self.name} does not hold as many entries as it declares")

    def _text_numbers(self) -> NDArray:
        if self._numbers is None:
            self._numbers = numbers(self.body[self._offset :].decode("latin-1"), np.float64, f"${self.name}")
        return self._numbers


def open_parts(data: bytes, encoding: str | None) -> list[tuple[int, dict[str, list[Section]]]]:
    """The major version and the sections, by name, of the file and of each that was appended to it."""
    if not any(header[2] == b"1" for header in _HEADER.finditer(data)):
        data, encoding = decode(data, encoding).encode(), "utf-8"
    headers = list(_HEADER.finditer(data))
    if not headers:
        raise InputError("it has no complete $MeshFormat header, so it is not a Gmsh 2.2 or 4.1 file")
    ends = [*(header.start() for header in headers[1:]), len(data)]
    return [_open_part(h, data[h.start() : end], encoding) for h, end in zip(headers, ends, strict=True)]


def _open_part(
    header: re.Match[bytes], data: bytes, encoding: str | None
) -> tuple[int, dict[str, list[Section]]]:
    version = header[1].decode()
    if version != "4.1" and version.partition(".")[0] != "2":
        raise InputError(f"Gmsh format {version} is not supported; save it as version 4.1 or 2.2")
    if header[2] == b"0":
        return int(version[0]), _sections(re.sub(rb"\r+\n?", b"\n", data), None, encoding)
    order = ">" if data[len(header[0]) :][:5].lstrip(b"\n").startswith(b"\0") else "<"
    codes = {"int": "i4", "size": f"u{header[3].decode()}", "float": "f8"}
    types = {kind: np.dtype(order + code) for kind, code in codes.items()}
    return int(version[0]), _sections(data, types, encoding)


def _sections(data: bytes, binary_types: _Types | None, encoding: str | None) -> dict[str, list[Section]]:
    sections = defaultdict(list)
    position = 0
    while opening := _OPENING.search(data, position):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        end = data.find(closing, opening.end())
        if end < 0 or not name:
            raise InputError(f"it is truncated: ${name:.40} has no $End{name:.40}")
        sections[name].append(Section(name, data[opening.end() : end], binary_types, encoding))
        position = end + len(closing)
    return sections
