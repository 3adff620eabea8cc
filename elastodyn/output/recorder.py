"""Running a simulation into a result folder."""

import errno
import os
import signal
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from elastodyn.errors import InputError, LostAccuracy, RunError, require_count
from elastodyn.mechanics.obstacles import Obstacle
from elastodyn.output import files
from elastodyn.output.checkpoint import Checkpoints
from elastodyn.output.continuity import Continuity
from elastodyn.output.fields import FrameWriter, numbered_regions
from elastodyn.output.folder import Folder
from elastodyn.output.progress import Progress
from elastodyn.output.restart import Identity, find_restart
from elastodyn.output.results import Results, shared_by
from elastodyn.plumbing.interrupts import Interrupts, uninterrupted
from elastodyn.plumbing.notices import recording
from elastodyn.plumbing.parallel import on_root
from elastodyn.plumbing.versions import versions
from elastodyn.simulation import Simulation, loop_of, run_observed, warnings_of

_STEPS_PER_INSPECTION = 100

# A simulation that was recorded can go on in its folder. Its Constants are no longer those of t = 0.
_identities: WeakKeyDictionary[Simulation, Identity] = WeakKeyDictionary()


class Interrupted(RunError):
    """A signal stopped the run, after a checkpoint."""


class InterruptedByKeyboard(Interrupted, KeyboardInterrupt):
    """Ctrl-C stopped the run, after a checkpoint."""


def record(
    simulation: Simulation,
    folder: str | os.PathLike[str],
    *observers: Callable[[Simulation], None],
    checkpoint_every: int = 500,
    restart: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    case: Mapping[str, Any] | None = None,
) -> Results:
    """Run to the end, writing the history, frames and checkpoints into `folder`.

    A checkpoint is written at the start, every `checkpoint_every` steps unless that is 0, at the end, and
    on SIGTERM or SIGINT. A folder that holds results needs `restart` or `overwrite`. `case` is stored in
    run.json as the description of the run.
    """
    require_count("checkpoint_every", checkpoint_every)
    if restart and overwrite:
        raise InputError("choose either restart or overwrite")
    if simulation.history and not (restart and simulation in _identities):
        raise _already_run()
    with recording(warnings_of(simulation)), ExitStack() as cleanup:
        recorder = _Recorder(simulation, Path(folder), checkpoint_every, case, cleanup)
        try:
            if restart and (simulation.history or not recorder.folder.died_at_the_start()):
                recorder.resume()
            else:
                recorder.begin(overwrite or restart)
        except OSError as error:
            raise InputError(f"cannot write results in {folder}: {error}") from None
        recorder.run(observers, progress)
    comm = loop_of(simulation).system.comm
    return shared_by(comm, on_root(comm, lambda: Results(folder)))


def _already_run() -> InputError:
    return InputError(
        "this simulation has already run: record a new one, with restart to go on from a folder"
    )


def _described(obstacle: Obstacle) -> dict[str, Any]:
    keys = (
        "name",
        "shape",
        "point",
        "normal",
        "centre",
        "radius",
        "axis",
        "inside",
        "points",
        "scale",
        "mass",
    )
    found = {key: np.asarray(value).tolist() for key in keys if (value := getattr(obstacle, key)) is not None}
    if obstacle.file is not None:
        found["file"] = str(Path(obstacle.file).absolute())
    if rotation := obstacle.rotation:
        found["rotation"] = {"centre": list(rotation.centre), "axis": rotation.direction.tolist()}
    return found


class _Recorder:
    def __init__(
        self,
        simulation: Simulation,
        folder: Path,
        every: int,
        case: Mapping[str, Any] | None,
        cleanup: ExitStack,
    ) -> None:
        self._simulation, self._every, self._case, self._cleanup = simulation, every, case, cleanup
        self._loop = loop_of(simulation)
        self._comm = self._loop.system.comm
        self.folder = Folder(folder, self._comm, cleanup)
        self._checkpoints = Checkpoints(self._loop.system, folder)
        self._continuity = Continuity(self._loop)
        self._interrupts = Interrupts(self._comm)
        self._lines = self._loop.diagnostics.outputs.lines
        self._regions = numbered_regions(self._loop.system.model)
        self._checkpointed = -1
        self._earlier_timing: float | None = None

    def begin(self, overwrite: bool) -> None:
        with uninterrupted(self._comm):
            self.folder.require_free(overwrite)
            self.folder.require_room_for_lines(self._line_columns, continues=False)
            # The first state comes before any file is touched, so that bad input costs no earlier results.
            columns = list(self._simulation.row)
            self._identity = _identities[self._simulation] = Identity(self._loop)
        self._cleanup.enter_context(self._interrupts)
        self.folder.clear(columns, overwrite)

    def resume(self) -> None:
        simulation, loop = self._simulation, self._loop
        has_run = bool(loop.columns)
        with uninterrupted(self._comm):
            self.folder.lock()
            self._identity = _identities[simulation] if has_run else Identity(loop)
            snapshot, content, functions = find_restart(
                loop, self._identity, self._checkpoints, self.folder.path
            )
            # As text, one NaN equals another.
            if has_run and str(snapshot.row) != str(simulation.row):
                raise _already_run()
            self._continuity.require_same(content.get("outputs", {}), str(self.folder.path))
            self.folder.require_room_for_lines(self._line_columns, continues=True)
        self._cleanup.enter_context(self._interrupts)
        self._checkpointed, self._earlier_timing = int(snapshot.row["step"]), content["seconds_per_step"]
        self.folder.rewind(snapshot.row, [(t, name) for t, name in content["frames"]])
        if not has_run:
            self._identity.adjustables.restore(content.get("constants", {}), functions)
            _identities[simulation] = self._identity
            loop.notes.update(content["notes"])
            loop.analysis.set_clock(snapshot.state.t)
            loop.resume(snapshot)
            path = self.folder.path / files.CHECKPOINTS / files.step_name(self._checkpointed)
            read = partial(self._checkpoints.read_function, path, content)
            self._continuity.restore(content.get("outputs", {}), read)

    def run(self, observers: tuple[Callable[[Simulation], None], ...], progress: bool) -> None:
        simulation = self._simulation
        bar = Progress(simulation, show=progress and self._comm.rank == 0)
        self._cleanup.callback(bar.close)
        try:
            self._describe("running")
            # A checkpoint follows the user's observers, so that it has the Constants that they set.
            try:
                run_observed(
                    simulation, (bar, self._write, *observers, self._secure), may_steer=bool(observers)
                )
            except LostAccuracy:
                # With time.allow_inaccurate, a restart can go on from here.
                self._checkpoint()
                raise
            self._checkpoint()
            self.folder.finish()
            self._describe("completed")
        except Exception as error:
            failure = self._explained(error)
            with suppress(OSError):
                self.folder.finish()
            with suppress(OSError):
                self._describe("interrupted" if isinstance(error, Interrupted) else "failed", str(failure))
            raise failure from (error.__cause__ if failure is error else error)

    def _explained(self, error: Exception) -> Exception:
        if not isinstance(error, OSError):
            return error
        failed, path = f"the run failed at t = {self._simulation.t:g}", self.folder.path
        if self.folder.has_vanished():
            return RunError(
                f"{failed}: its folder {path} was removed or moved. If it was moved, continue there with "
                "--out and --restart; otherwise run the case again"
            )
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "Make room there" if is_full else "Put that right"
        return RunError(f"{failed}: cannot write to {path} ({error}). {cure}, then continue with --restart")

    def _write(self, simulation: Simulation) -> None:
        step, is_frame = int(simulation.row["step"]), simulation.is_frame
        self.folder.add_row(simulation.row)
        for name, sampler in self._lines.items():
            if self._loop.is_first_of(sampler.line.times):
                self.folder.add_to_line(name, sampler.columns, sampler.table(self._loop.now.state))
        if is_frame or step % _STEPS_PER_INSPECTION == 0:
            self.folder.inspect()
        if is_frame:
            self._loop.analysis.set_clock(simulation.t)
            self.folder.add_frame(self._frame_writer.write(step, self._loop.now.state))

    def _secure(self, simulation: Simulation) -> None:
        step, received = int(simulation.row["step"]), self._interrupts.pending()
        if received or step == 0 or (self._every and step % self._every == 0):
            self._checkpoint()
        if received and simulation.t < simulation.end:
            raise (InterruptedByKeyboard if received == signal.SIGINT else Interrupted)(
                f"{received.name} stopped the run at t = {simulation.t:g}, after a checkpoint. "
                "Continue with --restart"
            )

    @property
    def _line_columns(self) -> dict[str, list[str]]:
        return {name: sampler.columns for name, sampler in self._lines.items()}

    @cached_property
    def _frame_writer(self) -> FrameWriter:
        return FrameWriter(
            self._loop.system.model, self._loop.diagnostics.outputs, self._regions[0], self.folder.path
        )

    def _checkpoint(self) -> None:
        snapshot = self._loop.now
        if snapshot.row["step"] != self._checkpointed:
            # The rows up to a checkpoint must outlive any crash that the checkpoint outlives.
            self.folder.inspect()
            self.folder.sync_history()
            constants, functions = self._identity.adjustables.changes()
            context = {
                "identity": self._identity.until(snapshot.state.t),
                "notes": self._loop.notes,
                "constants": constants,
                "functions": list(functions),
                "outputs": self._continuity.description(),
                "frames": self.folder.frames,
                "seconds_per_step": self._timing(),
            }
            self._checkpoints.write(snapshot, functions | self._continuity.arrays(), context)
            self._checkpointed = int(snapshot.row["step"])
            self._describe("running")

    def _timing(self) -> object:
        return self._simulation.summary["seconds_per_step"] or self._earlier_timing

    def _describe(self, status: str, message: str | None = None) -> None:
        document = {
            "version": files.RESULTS_VERSION,
            "status": status,
            "message": message,
            **self._simulation.summary,
            "seconds_per_step": self._timing(),
            "output": self._loop.diagnostics.outputs.summary,
            "regions": self._regions[1],
            "obstacles": [_described(each) for each in self._simulation.problem.obstacles],
            "versions": versions(),
            "case": self._case,
        }
        if not self.folder.has_vanished():
            self.folder.describe(document)
