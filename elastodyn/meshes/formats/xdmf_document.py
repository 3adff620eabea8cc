"""The XML of an XDMF file: its references, and its arrays, inline or in HDF5."""

import math
import re
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from numpy.typing import NDArray

from elastodyn.errors import InputError
from elastodyn.meshes.formats.text import numbers, parse_xml
from elastodyn.meshes.raw import require_storable

_LONGEST_CHAIN = 8


def setting(element: Element, *names: str) -> str:
    """The first of these attributes that is present, in lower case."""
    return next((element.attrib[name].strip().lower() for name in names if name in element.attrib), "")


class Document:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.root = parse_xml(path.read_bytes(), "Xdmf", "an XDMF", encoding)
        self._top = Element("document")
        self._top.append(self.root)

    def child(self, grid: Element, tag: str) -> Element | None:
        """A grid's topology or geometry, whether it is written out, referred to or included."""
        candidates = grid.findall(tag)
        for include in grid.findall("include"):
            pointer = re.fullmatch(r"xpointer\((.*)\)", include.get("xpointer", "").strip())
            if pointer and tag in pointer[1] and include.get("href", "") in ("", self.path.name):
                candidates += self._select(re.sub(r"/\*\[self::.*\]$", f"/{tag}", pointer[1]))
        targets = (self._follow(candidate) for candidate in candidates)
        return next((target for target in targets if target is not None and target.tag == tag), None)

    def array(self, parent: Element, tags: int | None = None) -> NDArray:
        """An element's data. Inline whole numbers of no declared type are integers if they number `tags`."""
        item = parent.find("DataItem")
        if item is None:
            raise InputError(f"a <{parent.tag}> has no <DataItem>")
        return self.values(item, tags)

    def values(self, reference: Element, tags: int | None = None) -> NDArray:
        item = self._follow(reference)
        if item is None:
            raise InputError("a <DataItem> refers to one that is not in the file")
        if setting(item, "ItemType") not in ("", "uniform"):
            raise InputError(f"data items of type {item.get('ItemType')!r:.40} are not supported")
        shape = numbers(item.get("Dimensions", ""), np.int64, "Dimensions").tolist()
        storage, text = setting(item, "Format") or "xml", "".join(item.itertext()).strip()
        number_type = setting(item, "NumberType", "DataType")
        if storage == "hdf":
            values = self._dataset(text)
        elif storage == "xml":
            integral = "int" in number_type or "char" in number_type
            # DOLFIN and DOLFINx do not declare the type of their tags.
            integral |= not number_type and math.prod(shape) == tags and not re.search(r"[.eEnN]", text)
            values = numbers(text, np.int64 if integral else np.float64, "a <DataItem>")
        elif storage == "binary":
            order = ">" if setting(item, "Endian") == "big" else "<"
            code = {"int": "i", "char": "i", "uint": "u", "uchar": "u"}.get(number_type, "f")
            size = 1 if "char" in number_type else int(item.get("Precision", 4))
            values = np.fromfile(self._beside(text), f"{order}{code}{size}", offset=int(item.get("Seek", 0)))
            values = values[: math.prod(shape)]
        else:
            raise InputError(f"data in format {storage!r:.40} are not supported")
        if shape and values.size != math.prod(shape):
            raise InputError(f"a <DataItem> declares {math.prod(shape):,} values and holds {values.size:,}")
        return values.reshape(shape or values.shape)

    def _dataset(self, location: str) -> NDArray:
        # The file's name and the path within it may both hold colons.
        splits = [(location[: at.start()], location[at.end() :]) for at in re.finditer(":", location)]
        splits.sort(key=lambda split: (not self._find(split[0]), not Path(split[0]).suffix))
        name, inner = splits[0] if splits else (location, "")
        file = self._beside(name)
        try:
            with h5py.File(file, "r", locking=False) as store:
                dataset = store.get(inner.strip())
                if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iufb":
                    raise InputError(f"{file.name} has no numeric dataset {inner!r:.80}")
                require_storable(f"{file.name}:{inner}", dataset.nbytes, file.stat().st_size)
                return np.asarray(dataset[()])
        except OSError as error:
            raise InputError(f"its data file {file.name} is truncated or is not HDF5 ({error})") from None

    def _beside(self, name: str) -> Path:
        if not (file := self._find(name)):
            raise InputError(f"its data file {name!r:.200} is missing; keep the two files together")
        return file

    def _find(self, name: str) -> Path | None:
        # A file that has moved may still name the folder that it was written in.
        candidates = (self.path.parent / part for part in (name.strip(), PureWindowsPath(name.strip()).name))
        return next((candidate for candidate in candidates if candidate.is_file()), None)

    def _follow(self, element: Element) -> Element | None:
        for _ in range(_LONGEST_CHAIN):
            reference = element.get("Reference")
            if reference is None:
                return element
            targets = self._select((element.text or "") if reference.upper() == "XML" else reference)
            targets = [target for target in targets if target is not element]
            if not targets:
                return None
            element = targets[0]
        raise InputError("its references form a loop")

    def _select(self, xpath: str) -> list[Element]:
        return self._top.findall("." + xpath.strip()) if xpath.strip().startswith("/") else []
