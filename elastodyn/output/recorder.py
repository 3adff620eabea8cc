"""Running a simulation into a result folder."""

import fcntl
import json
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from elastodyn.errors import InputError, RunError, require_count
from elastodyn.output import files
from elastodyn.output.checkpoint import Checkpoints
from elastodyn.output.fields import Frame, FrameWriter, write_collection
from elastodyn.output.history import HistoryFile
from elastodyn.output.progress import Progress
from elastodyn.output.restart import find_restart, identity
from elastodyn.output.results import Results, shared_by
from elastodyn.plumbing.interrupts import Interrupts
from elastodyn.plumbing.parallel import collectively, on_root
from elastodyn.plumbing.versions import versions
from elastodyn.simulation import Simulation, loop_of


class Interrupted(RunError):
    """A signal stopped the run, after a checkpoint."""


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
    if simulation.history:
        raise InputError(
            "this simulation has already run: record a new one, with restart to go on from a folder"
        )
    with ExitStack() as cleanup:
        recorder = _Recorder(simulation, Path(folder), checkpoint_every, case, cleanup)
        try:
            if restart and not recorder.died_at_the_start():
                recorder.resume()
            else:
                recorder.begin(overwrite or restart)
        except OSError as error:
            raise InputError(f"cannot write results in {folder}: {error}") from None
        recorder.run(observers, progress)
    comm = loop_of(simulation).system.comm
    return shared_by(comm, on_root(comm, lambda: Results(folder)))


class _Recorder:
    def __init__(
        self,
        simulation: Simulation,
        folder: Path,
        every: int,
        case: Mapping[str, Any] | None,
        cleanup: ExitStack,
    ) -> None:
        self._simulation, self._folder, self._every, self._case = simulation, folder, every, case
        self._cleanup = cleanup
        self._loop = loop_of(simulation)
        self._comm = self._loop.system.comm
        self._checkpoints = Checkpoints(self._loop.system, folder)
        self._interrupts = Interrupts(self._comm)
        self._history: HistoryFile | None = None
        self._frames: list[Frame] = []
        self._checkpointed = -1
        self._earlier_timing: float | None = None

    def died_at_the_start(self) -> bool:
        """Whether an earlier run ended before its first step and checkpoint, and so left nothing to keep."""

        def look() -> bool:
            history = self._folder / files.HISTORY
            if not history.is_file():
                return False
            with history.open("rb") as file:
                return len(list(islice(file, 3))) < 3

        return on_root(self._comm, look) and not self._checkpoints.newest_first()

    def begin(self, overwrite: bool) -> None:
        def require_free() -> None:
            if not overwrite and files.results_in(self._folder):
                raise InputError(
                    f"{self._folder} already holds results. Choose another folder (--out), continue them "
                    "(--restart) or replace them (--overwrite)"
                )

        def clear() -> None:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock()
            require_free()
            for path in files.results_in(self._folder):
                files.remove(path)
            self._open_history(0)

        on_root(self._comm, require_free)
        # The first state comes before any file is touched, so that bad input costs no earlier results.
        _ = self._simulation.t
        self._identity = identity(self._loop, self._simulation.end)
        on_root(self._comm, clear)

    def resume(self) -> None:
        simulation, folder = self._simulation, self._folder
        on_root(self._comm, lambda: self._lock() if folder.is_dir() else None)
        snapshot, content, history_length = find_restart(self._loop, self._checkpoints, folder)
        self._identity = content["identity"]
        if simulation.end != self._identity["horizon"]:
            self._identity = identity(self._loop, simulation.end)
        self._frames = [(t, name) for t, name in content["frames"]]
        self._checkpointed, self._earlier_timing = int(snapshot.row["step"]), content["seconds_per_step"]

        def rewind() -> None:
            if self._frames or (folder / files.COLLECTION).exists():
                write_collection(folder, self._frames)
            for name in (files.CHECKPOINTS, files.FIELDS):
                for step, path in files.by_step(folder / name):
                    if step > self._checkpointed or path.suffix == ".partial":
                        files.remove(path)
            self._open_history(history_length)

        on_root(self._comm, rewind)
        self._loop.resume(snapshot)

    def run(self, observers: tuple[Callable[[Simulation], None], ...], progress: bool) -> None:
        simulation = self._simulation
        bar = Progress(simulation, show=progress and self._comm.rank == 0)
        self._cleanup.callback(bar.close)
        self._cleanup.enter_context(self._interrupts)
        try:
            self._describe("running")
            simulation.run(bar, self._observe, *observers)
            self._checkpoint()
            self._describe("completed")
        except Exception as error:
            failure = error
            if isinstance(error, OSError):
                failure = RunError(
                    f"the run failed at t = {simulation.t:g}: cannot write to {self._folder} ({error}). "
                    "Make room there, then continue with --restart"
                )
            with suppress(OSError):
                self._describe("interrupted" if isinstance(error, Interrupted) else "failed", str(failure))
            raise failure from (error.__cause__ if failure is error else error)

    def _observe(self, simulation: Simulation) -> None:
        step = int(simulation.row["step"])
        with collectively(self._comm):
            if self._history:
                self._history.append(simulation.row)
        if simulation.is_frame:
            self._frames.append(self._frame_writer.write(step, self._loop.now.state))
            on_root(self._comm, lambda: write_collection(self._folder, self._frames))
        signal = self._interrupts.pending()
        if signal or step == 0 or (self._every and step % self._every == 0):
            self._checkpoint()
        if signal and simulation.t < simulation.end:
            raise Interrupted(
                f"{signal} stopped the run at t = {simulation.t:g}, after a checkpoint. "
                "Continue with --restart"
            )

    @cached_property
    def _frame_writer(self) -> FrameWriter:
        return FrameWriter(self._loop.system.model, self._folder)

    def _checkpoint(self) -> None:
        snapshot = self._loop.now
        if snapshot.row["step"] != self._checkpointed:
            # The rows up to a checkpoint must outlive any crash that the checkpoint outlives.
            on_root(self._comm, lambda: self._history.sync() if self._history else None)
            context = {"identity": self._identity, "frames": self._frames, "seconds_per_step": self._timing()}
            self._checkpoints.write(snapshot, context)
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
            "versions": versions(),
            "case": self._case,
        }
        on_root(
            self._comm,
            lambda: files.write_text(self._folder / files.RUN, json.dumps(document, indent=2) + "\n"),
        )

    def _open_history(self, length: int) -> None:
        self._history = HistoryFile(self._folder / files.HISTORY, length=length)
        self._cleanup.callback(self._history.close)

    def _lock(self) -> None:
        descriptor = os.open(self._folder, os.O_RDONLY)
        self._cleanup.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {self._folder}") from None
        except OSError:  # Some network file systems cannot lock.
            pass
