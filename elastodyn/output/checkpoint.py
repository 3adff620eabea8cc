"""Checkpoints: a folder with state.json and one part-N.npz for each rank that wrote it."""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from elastodyn.fem.vectors import Layout, Vector
from elastodyn.loop.loop import Snapshot
from elastodyn.output import files, ownership
from elastodyn.output.adjustable import CellValues
from elastodyn.output.migration import upgraded, upgraded_arrays
from elastodyn.output.node_keys import fetch, node_keys
from elastodyn.output.packing import Packed, pack, unpack
from elastodyn.plumbing.parallel import collectively, on_root
from elastodyn.system.system import System

CHECKPOINT_VERSION = 3
_KEPT = 2


class Damaged(Exception):
    """A checkpoint cannot be trusted, though an earlier one may be."""


class Checkpoints:
    def __init__(self, system: System, folder: Path) -> None:
        self._system, self._comm = system, system.comm
        self._results, self._folder = folder, folder / files.CHECKPOINTS
        self._layouts = {"vectors": system.vectors, "scalars": system.scalars, "cells": system.model.by_cell}
        self._keys = {kind: node_keys(layout) for kind, layout in self._layouts.items()}

    def newest_first(self) -> list[Path]:
        found = on_root(self._comm, lambda: ownership.checkpoints_in(self._results))
        return [path for _, path in reversed(found) if not path.suffix]

    def write(self, snapshot: Snapshot, functions: dict[str, CellValues], context: dict[str, Any]) -> None:
        """Store a snapshot, `functions` by cell, and the caller's `context`: whole, or not at all."""
        comm, packed = self._comm, pack(self._system, snapshot)
        path = self._folder / files.step_name(int(snapshot.row["step"]))
        partial = path.with_suffix(".partial")
        arrays = packed.arrays
        by_cell = {f"function{name}": values for name, values in functions.items()}
        by_cell |= {name: self._variables(*entry) for name, entry in packed.variables.items()}
        content = {
            "parts": comm.size,
            "arrays": {kind: list(named) for kind, named in arrays.items()},
            "functions": list(functions),
            "variables": {name: part for name, (part, _) in packed.variables.items()},
            "row": snapshot.row,
            **packed.numbers,
            **context,
        }

        def begin() -> None:
            ownership.remove(partial)
            self._folder.mkdir(exist_ok=True)
            partial.mkdir(exist_ok=True)

        try:
            on_root(comm, begin)
            with collectively(comm):
                checksum = self._write_part(partial / f"part-{comm.rank}.npz", arrays, by_cell)
            content["checksums"] = comm.gather(checksum)
            on_root(comm, lambda: self._publish(partial, path, content))
        except OSError:
            on_root(comm, lambda: ownership.remove(partial))
            raise

    def _write_part(
        self, path: Path, arrays: dict[str, dict[str, Vector]], by_cell: dict[str, CellValues]
    ) -> str:
        stored: dict[str, Any] = {f"{kind}.keys": keys for kind, keys in self._keys.items()}
        for kind, named in arrays.items():
            layout = self._layouts[kind]
            stored |= {
                f"{kind}.{name}": x[: layout.owned].reshape(-1, layout.block) for name, x in named.items()
            }
        for name, (keys, values) in by_cell.items():
            stored |= {f"{name}.keys": keys, f"{name}.values": values}
        with path.open("wb") as file:
            np.savez(file, **stored)
        files.sync(path)
        return files.digest(path)

    def _publish(self, partial: Path, path: Path, content: dict[str, Any]) -> None:
        document = {"version": CHECKPOINT_VERSION, "sha256": _digest(content), "content": content}
        files.write_text(partial / "state.json", json.dumps(document))
        ownership.remove(path)
        if path.exists():  # A user's files are keeping an earlier folder of this name.
            for name in (*(f"part-{rank}.npz" for rank in range(content["parts"])), "state.json"):
                os.rename(partial / name, path / name)
            ownership.remove(partial)
        else:
            os.rename(partial, path)
        files.sync(path)
        files.sync(self._folder)
        whole = [each for _, each in ownership.checkpoints_in(self._results) if not each.suffix]
        for old in whole[:-_KEPT]:
            ownership.remove(old)

    def content(self, path: Path) -> dict[str, Any]:
        """What state.json holds."""

        def read() -> dict[str, Any]:
            try:
                document = json.loads((path / "state.json").read_bytes())
                version, digest, content = document["version"], document["sha256"], document["content"]
            except (OSError, ValueError, KeyError, TypeError):
                raise Damaged("state.json is missing or unreadable") from None
            files.require_version(path, version, CHECKPOINT_VERSION)
            if digest != _digest(content):
                raise Damaged("state.json fails its checksum")
            if path.name != files.step_name(int(content["row"]["step"])):
                raise Damaged("state.json is another step's")
            return upgraded(content | {"version": version})

        return on_root(self._comm, read)

    def read(self, path: Path, content: dict[str, Any]) -> Snapshot:
        self._verify(path, content)
        vectors = self._read(path, content, "vectors", self._system.vectors)
        if self.lacks_interfaces(content):
            interfaces = self._system.model.interfaces
            continuous = self._read(path, content, "scalars", interfaces.vertices)
            scalars = {name: interfaces.spread(p) for name, p in continuous.items()}
        else:
            scalars = self._read(path, content, "scalars", self._system.scalars)
        row = content["row"]
        if "checksums" not in content:  # In version 1, only the row can vouch for the parts.
            kinetic = self._system.vectors.dot(vectors["v"], vectors["v"], self._system.model.mass) / 2
            if not math.isclose(kinetic, row["kinetic"], rel_tol=1e-8):
                raise Damaged("its parts do not belong to its state.json")
        cells = self._read(path, content, "cells", self._system.model.by_cell)
        variables = {
            name: (k, self._read_variables(path, content, name, k))
            for name, k in content["variables"].items()
        }
        arrays = {"vectors": vectors, "scalars": scalars, "cells": cells}
        return unpack(self._system, Packed(upgraded_arrays(content, arrays), variables, content))

    def read_function(self, path: Path, content: dict[str, Any], name: str, keys: np.ndarray) -> np.ndarray:
        return self._fetch(path, content, f"function{name}", ["values"], keys)[:, 0]

    def lacks_interfaces(self, content: dict[str, Any]) -> bool:
        """Whether a checkpoint's pressure is continuous where this one may jump, as in version 1."""
        return content["version"] == 1 and self._system.model.interfaces.count > 1

    def _variables(self, part: int, values: np.ndarray) -> CellValues:
        cells, keys = self._cells_of(part)
        return CellValues(keys, self._system.operators.layouts[part].read(values, cells))

    def _read_variables(self, path: Path, content: dict[str, Any], name: str, part: int) -> np.ndarray:
        values = self._fetch(path, content, name, ["values"], self._cells_of(part)[1])[:, 0]
        layout = self._system.operators.layouts.get(part)
        if layout is None or layout.width != values.shape[-1]:
            raise Damaged("its materials have other history variables than these do")
        return layout.packed(values)

    def _cells_of(self, part: int) -> tuple[np.ndarray, np.ndarray]:
        """A part's cells, and their numbers in the input."""
        model = self._system.model
        cells = model.parts[part].cells
        return cells, np.asarray(model.mesh.topology.original_cell_index, dtype=np.int64)[cells]

    def _verify(self, path: Path, content: dict[str, Any]) -> None:
        comm = self._comm
        with collectively(comm):
            for part, checksum in list(enumerate(content.get("checksums", ())))[comm.rank :: comm.size]:
                with _reading(path, part) as file:
                    found = files.digest(file)
                if found != checksum:
                    raise Damaged(f"{file.name} fails the checksum in state.json")

    def _read(self, path: Path, content: dict[str, Any], kind: str, layout: Layout) -> dict[str, Vector]:
        if not (names := content["arrays"].get(kind)):
            return {}
        found = self._fetch(path, content, kind, names, node_keys(layout))
        return {name: layout.from_owned(found[:, index].ravel()) for index, name in enumerate(names)}

    def _fetch(
        self, path: Path, content: dict[str, Any], kind: str, names: list[str], wanted: np.ndarray
    ) -> np.ndarray:
        """The named arrays at the wanted keys, by key, name and component."""
        comm, keys, rows = self._comm, [np.empty(0, dtype=np.int64)], []
        with collectively(comm):
            for part in range(comm.rank, content["parts"], comm.size):
                with _reading(path, part) as file, file.open("rb") as stream, np.load(stream) as archive:
                    keys.append(archive[f"{kind}.keys"])
                    rows.append(np.stack([archive[f"{kind}.{name}"] for name in names], axis=1))
        nothing = comm.bcast(rows[0][:0] if rows else None)
        found = fetch(comm, wanted, np.concatenate(keys), np.concatenate([nothing, *rows]))
        if found is None:
            raise Damaged("it lacks some of the mesh's nodes")
        return found


@contextmanager
def _reading(checkpoint: Path, part: int) -> Iterator[Path]:
    path = checkpoint / f"part-{part}.npz"
    try:
        yield path
    except Exception:  # Damage can reach any layer of the archive, and each raises its own kind of error.
        raise Damaged(f"{path.name} is missing or unreadable") from None


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
