"""Carrying the requested outputs across a restart: their peaks, and what their columns mean."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from elastodyn.errors import InputError
from elastodyn.loop.catalogue import PEAK
from elastodyn.loop.loop import Loop
from elastodyn.loop.sampling import Sampler
from elastodyn.output.adjustable import CellValues
from elastodyn.state import State


class Continuity:
    def __init__(self, loop: Loop) -> None:
        self._loop, self._outputs = loop, loop.diagnostics.outputs
        model = loop.system.model
        numbers = np.asarray(model.mesh.topology.original_cell_index, dtype=np.int64)
        self._keys = numbers[: len(model.domain.cells())]
        self._samplers: dict[str, Sampler] = {}

    def arrays(self) -> dict[str, CellValues]:
        peaks = self._outputs.peaks_by_cell()
        return {f".peak.{key}": CellValues(self._keys, values) for key, values in peaks.items()}

    def description(self) -> dict[str, Any]:
        """What state.json holds about the outputs. Collective."""
        return {
            "peaks": list(self._outputs.peaks),
            "definitions": self._definitions(),
            "sizes": self._sizes(self._loop.now.state),
        }

    def require_same(self, stored: dict[str, Any], where: str) -> None:
        """Columns may be added and dropped, but none may change its meaning, and no peak may start late."""
        before = stored.get("definitions", {})
        for name, definition in self._definitions().items():
            if before.get(name, definition) != definition:
                raise InputError(
                    f"cannot restart in {where}: {name} has changed since the checkpoint, so one column "
                    "would hold two different things. Restore it, or run the case in another folder"
                )
        for key in self._outputs.peak_keys:
            if key not in stored.get("peaks", ()):
                kind, _, name = key.partition(".")
                raise InputError(
                    f"cannot restart in {where}: the earlier steps did not keep {PEAK}{name} for "
                    f"{'a statistic' if kind == 'points' else 'the frames'}. "
                    "Remove it, or run the case from the start"
                )

    def restore(self, stored: dict[str, Any], read: Callable[[str, np.ndarray], np.ndarray]) -> None:
        """Call it once the loop has resumed. `read` fetches one of the `arrays` for some cells."""
        self._outputs.restore_peaks(
            {key: read(f".peak.{key}", self._keys) for key in self._outputs.peak_keys}
        )
        state = self._loop.now.state
        # A quantity that is zero but for round-off differs from one partition to another.
        noise = 1e-11 * abs(state.u).max(initial=0) * np.cos(np.arange(len(state.u)))
        sizes, disturbed = self._sizes(state), self._sizes(dataclasses.replace(state, u=state.u + noise))
        changed = [
            repr(name)
            for name, size in sizes.items()
            if abs(stored.get("sizes", {}).get(name, size) - size) > 1e-6 * size + abs(disturbed[name] - size)
        ]
        if changed:
            raise InputError(
                f"cannot restart: {', '.join(changed)} of output.quantities had other values at the "
                "checkpoint, so the results would mix two definitions. Restore the old definition, and any "
                "Constants in it to their values at the checkpoint, or give the new one another name"
            )

    def _definitions(self) -> dict[str, Any]:
        reactions = self._loop.diagnostics.reactions
        points = {
            f"the point in output.moments_about for {name}": reactions.points.get(name)
            for name in self._loop.system.restraint_names
        }
        return self._outputs.definitions | points

    def _sizes(self, state: State) -> dict[str, float]:
        """A number for each of the user's quantities, by which to know it again."""
        loop, sizes = self._loop, {}
        for name, source in self._outputs.users_sources.items():
            if name not in self._samplers:
                self._samplers[name] = Sampler(self._outputs.catalogue, [source])
            loop.analysis.set_clock(state.t)
            mine = sum(float(np.nansum(abs(values))) for _, values in self._samplers[name](state))
            sizes[name] = loop.system.comm.allreduce(float(mine))
        return sizes
