"""The arrays of a VTK XML file: ASCII, base64 or raw, and compressed or not.

VTK 9.7's own reader takes "0,5" and "10.0D-01" for other numbers without a word, aborts the process on
an absurd cell count, and refuses UTF-16 and Windows-1252 text. meshio's mishandles several pieces and
current format versions, so the decoding is done here.
"""

import base64
import lzma
import re
import zlib
from typing import Literal
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.formats.text import numbers, parse_xml
from elastodyn.meshes.raw import require_storable

_RAW_OPENING = re.compile(rb"<AppendedData[^>]*encoding=[\"']raw[\"'][^>]*>\s*_")
_SHORT = "an array is shorter than it declares"


class ArrayStore:
    def __init__(self, data: bytes, encoding: str | None) -> None:
        self._raw = None
        if opening := _RAW_OPENING.search(data):
            end = data.rfind(b"</AppendedData>")
            if end < opening.end():
                raise InputError("it is truncated: <AppendedData> is not closed")
            self._raw = memoryview(data)[opening.end() : end]
            data = data[: opening.end()] + data[end:]
        self.root = parse_xml(data, "VTKFile", "a VTU", encoding)
        self._order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(self.root.get("header_type", "UInt32").lower()).newbyteorder(self._order)
        self._appended = (self.root.findtext("AppendedData") or "").strip().removeprefix("_")
        self._offsets = {int(e.attrib["offset"]) for e in self.root.iter() if e.get("offset", "").strip()}

    @staticmethod
    def is_numeric(array: Element) -> bool:
        return bool(re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", array.get("type", "")))

    def values(self, array: Element) -> NDArray:
        """An array, with a row for each point or cell."""
        name = f"array {array.get('Name', '')!r:.60}"
        if not self.is_numeric(array):
            raise InputError(f"{name} has type {array.get('type')!r:.40}, which is not a number")
        dtype = np.dtype(array.attrib["type"].lower()).newbyteorder(self._order)
        # ParaView puts <InformationKey> elements among the values.
        text = " ".join([array.text or "", *(child.tail or "" for child in array)])
        storage = array.get("format", "ascii")
        if storage == "ascii":
            values = numbers(text, np.float64 if dtype.kind == "f" else np.int64, name)
        else:
            stream = (
                self._appended_at(int(array.attrib["offset"])) if storage == "appended" else _base64(text)
            )
            values = np.frombuffer(self._unpack(stream), dtype)
        components = int(array.get("NumberOfComponents") or 1)
        if components < 1 or len(values) % components:
            raise InputError(f"{name} does not have {components} components throughout")
        return values.reshape(-1, components)

    def _appended_at(self, offset: int) -> memoryview:
        if self._raw is not None:
            return self._raw[offset:]
        return _base64(self._appended[offset : min((o for o in self._offsets if o > offset), default=None)])

    def _unpack(self, stream: memoryview) -> bytes:
        def take(size: int) -> memoryview:
            nonlocal stream
            if size > len(stream):
                raise InputError(_SHORT)
            taken, stream = stream[:size], stream[size:]
            return taken

        def sizes(count: int) -> list[int]:
            return np.frombuffer(take(count * self._header.itemsize), self._header).tolist()

        compressor = self.root.get("compressor")
        if not compressor:
            return bytes(take(sizes(1)[0]))
        count, full, last = sizes(3)
        require_storable("a compressed array", (count - 1) * full + (last or full), 10 * len(stream))
        blocks = []
        for index, stored in enumerate(sizes(count)):
            size = last if last and index == count - 1 else full
            blocks.append(_decompress(compressor, bytes(take(stored)), size))
            if len(blocks[-1]) != size:
                raise InputError(_SHORT)
        return b"".join(blocks)


def _base64(text: str) -> memoryview:
    # The header and the data may be encoded apart, each with its own padding.
    parts = re.findall(r"[^=]+=*", "".join(text.split()))
    return memoryview(b"".join(base64.b64decode(part) for part in parts))


def _decompress(compressor: str, block: bytes, size: int) -> bytes:
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(block, size + 1)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor().decompress(block, size + 1)
    if compressor == "vtkLZ4DataCompressor":
        return _from_lz4(block, size)
    raise InputError(f"the compressor {compressor!r:.40} is not supported")


def _from_lz4(block: bytes, size: int) -> bytes:
    # Python has no LZ4 of its own, and VTK is slow to import, so only these files load it.
    from vtkmodules.vtkIOCore import vtkLZ4DataCompressor

    codec, output = vtkLZ4DataCompressor(), bytearray(size)
    # With an observer, VTK keeps its errors off the terminal.
    codec.AddObserver("ErrorEvent", lambda *_: None)
    return bytes(output[: codec.Uncompress(block, len(block), output, size)])
