"""The length that a classic netCDF file should have. The library reads a missing tail as zeros."""

import math
from pathlib import Path
from typing import BinaryIO

from elastodyn.errors import InputError

_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def require_complete(path: Path) -> None:
    length = path.stat().st_size
    with path.open("rb") as file:
        needed = _Header(file, length).data_end()
    if needed > length:
        raise InputError(f"it is truncated: its header declares {needed:,} bytes, and it has {length:,}")


class _Header:
    def __init__(self, file: BinaryIO, length: int) -> None:
        self.file, self.length = file, length
        version = self.integer(4) & 0xFF
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def data_end(self) -> int:
        records = self.count()
        dimensions = []
        for _ in self.entries():
            self.skip(self.count())
            dimensions.append(self.count())
        self.skip_attributes()

        ends, per_record = [0], []
        for _ in self.entries():
            self.skip(self.count())
            shape = [dimensions[self.count()] for _ in range(self.count())]
            self.skip_attributes()
            size = _ITEM_BYTES[self.integer(4)] * math.prod(filter(None, shape))
            self.count()
            start = self.integer(self.offset_bytes)
            if shape and not shape[0]:
                per_record.append((start, size))
            else:
                ends.append(start + size)
        if records:
            stride = sum(size + (-size % 4 if len(per_record) > 1 else 0) for _, size in per_record)
            ends += [start + (records - 1) * stride + size for start, size in per_record]
        return max(ends)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.count())
            self.skip(_ITEM_BYTES[self.integer(4)] * self.count())

    def entries(self) -> range:
        self.integer(4)
        return range(self.count())

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def integer(self, size: int) -> int:
        self.require(size)
        return int.from_bytes(self.file.read(size), "big")

    def skip(self, size: int) -> None:
        self.require(size)
        self.file.seek(size + -size % 4, 1)

    def require(self, size: int) -> None:
        if self.file.tell() + size > self.length:
            raise InputError("its netCDF header is truncated or damaged")
