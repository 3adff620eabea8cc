"""Checkpoints: a folder with state.json and one part-N.npz for each rank that wrote it."""

import hashlib
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Layout, Vector
from elastodyn.loop.loop import Snapshot
from elastodyn.output import files
from elastodyn.output.node_keys import fetch, node_keys
from elastodyn.plumbing.parallel import collectively, on_root
from elastodyn.schemes.state import State

CHECKPOINT_VERSION = 2
_KEPT = 2


class Damaged(Exception):
    """A checkpoint cannot be trusted, though an earlier one may be."""


class Checkpoints:
    def __init__(self, system: System, folder: Path) -> None:
        self._system, self._comm = system, system.comm
        self._folder = folder / files.CHECKPOINTS
        self._layouts = {"vectors": system.vectors, "scalars": system.scalars, "cells": system.model.by_cell}
        self._keys = {kind: node_keys(layout) for kind, layout in self._layouts.items()}

    def newest_first(self) -> list[Path]:
        found = on_root(self._comm, lambda: files.by_step(self._folder))
        return [path for _, path in reversed(found) if not path.suffix]

    def write(self, snapshot: Snapshot, context: dict[str, Any]) -> None:
        """Store a snapshot, with the caller's `context`. It appears whole or not at all."""
        comm, state = self._comm, snapshot.state
        path = self._folder / files.step_name(int(snapshot.row["step"]))
        partial = path.with_suffix(".partial")
        arrays = self._arrays(snapshot)
        content = {
            "parts": comm.size,
            "arrays": {kind: list(named) for kind, named in arrays.items()},
            "row": snapshot.row,
            "pressure_times": [t for t, _ in state.pressures],
            "control": snapshot.control,
            "projected_energy": snapshot.projected_energy,
            **context,
        }

        def begin() -> None:
            files.remove(partial)
            partial.mkdir(parents=True)

        def publish() -> None:
            document = {"version": CHECKPOINT_VERSION, "sha256": _digest(content), "content": content}
            files.write_text(partial / "state.json", json.dumps(document))
            files.sync(partial)
            os.rename(partial, path)
            files.sync(self._folder)
            for _, old in files.by_step(self._folder)[:-_KEPT]:
                files.remove(old)

        try:
            on_root(comm, begin)
            with collectively(comm), open(partial / f"part-{comm.rank}.npz", "wb") as file:
                stored: dict[str, Any] = {f"{kind}.keys": keys for kind, keys in self._keys.items()}
                for kind, named in arrays.items():
                    layout = self._layouts[kind]
                    stored |= {
                        f"{kind}.{name}": x[: layout.owned].reshape(-1, layout.block)
                        for name, x in named.items()
                    }
                np.savez(file, **stored)
                file.flush()
                os.fsync(file.fileno())
            on_root(comm, publish)
        except OSError:
            on_root(comm, lambda: files.remove(partial))
            raise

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
            return content | {"version": version}

        return on_root(self._comm, read)

    def read(self, path: Path, content: dict[str, Any]) -> Snapshot:
        vectors = self._read(path, content, "vectors", self._system.vectors)
        if self.lacks_seams(content):
            seams = self._system.model.seams
            continuous = self._read(path, content, "scalars", seams.vertices)
            scalars = {name: seams.spread(p) for name, p in continuous.items()}
        else:
            scalars = self._read(path, content, "scalars", self._system.scalars)
        row = content["row"]
        state = State(
            t=row["t"],
            dt=row["dt"],
            u=vectors["u"],
            v=vectors["v"],
            p=scalars["p"],
            load=vectors.get("load"),
            reaction=vectors["reaction"][self._system.prescribed.entries],
            iterations=row["iterations"],
            memory={
                name.removeprefix("memory."): x for name, x in vectors.items() if name.startswith("memory.")
            },
            pressures=tuple((t, scalars[f"past.{k}"]) for k, t in enumerate(content["pressure_times"])),
            by_cell=self._read(path, content, "cells", self._system.model.by_cell),
        )
        return Snapshot(state, row, content["control"], vectors.get("mode"), content["projected_energy"])

    def lacks_seams(self, content: dict[str, Any]) -> bool:
        """Whether a checkpoint's pressure is continuous where this one may jump, as in version 1."""
        return content["version"] == 1 and self._system.model.seams.count > 1

    def _arrays(self, snapshot: Snapshot) -> dict[str, dict[str, Vector]]:
        state, reaction = snapshot.state, self._system.vectors.zeros()
        reaction[self._system.prescribed.entries] = state.reaction
        vectors = {
            "u": state.u,
            "v": state.v,
            "load": state.load,
            "reaction": reaction,
            "mode": snapshot.mode,
        }
        vectors |= {f"memory.{name}": x for name, x in state.memory.items()}
        return {
            "vectors": {name: x for name, x in vectors.items() if x is not None},
            "scalars": {"p": state.p} | {f"past.{k}": p for k, (_, p) in enumerate(state.pressures)},
            "cells": dict(state.by_cell),
        }

    def _read(self, path: Path, content: dict[str, Any], kind: str, layout: Layout) -> dict[str, Vector]:
        comm, names = self._comm, content["arrays"].get(kind)
        if not names:
            return {}
        keys, rows = [np.empty(0, dtype=np.int64)], [np.empty((0, len(names), layout.block))]
        with collectively(comm):
            for part in range(comm.rank, content["parts"], comm.size):
                try:
                    with open(path / f"part-{part}.npz", "rb") as file, np.load(file) as archive:
                        keys.append(archive[f"{kind}.keys"])
                        rows.append(np.stack([archive[f"{kind}.{name}"] for name in names], axis=1))
                # Damage can reach any layer of the archive, and each raises its own kind of error.
                except Exception as error:
                    reason = (
                        "fails its checksum" if isinstance(error, zipfile.BadZipFile) else "is unreadable"
                    )
                    raise Damaged(f"part-{part}.npz {reason}") from None
        found = fetch(comm, node_keys(layout), np.concatenate(keys), np.concatenate(rows))
        if found is None:
            raise Damaged("it lacks some of the mesh's nodes")
        return {name: layout.from_owned(found[:, index].ravel()) for index, name in enumerate(names)}


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
