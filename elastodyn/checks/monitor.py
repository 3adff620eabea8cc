"""When each check runs, and what the checks add to a simulation's summary."""

from elastodyn.checks.boundaries import boundary_faults
from elastodyn.checks.changes import Changes
from elastodyn.checks.conditions import condition_faults
from elastodyn.checks.energy import EnergyBalance
from elastodyn.checks.locking import Locking
from elastodyn.checks.materials import material_faults
from elastodyn.checks.motions import record_faults
from elastodyn.checks.pace import Pace
from elastodyn.checks.plates import Plates
from elastodyn.checks.settings import idle_settings, step_faults
from elastodyn.checks.support_limits import SupportLimits
from elastodyn.checks.supports import support_faults
from elastodyn.checks.volume import VolumeError
from elastodyn.errors import InputError, LostAccuracy, listed
from elastodyn.loop.loop import Loop
from elastodyn.plumbing.notices import warn
from elastodyn.solvers.options import Solver, unused_options


class Monitor:
    """Checks a loop's input at once, and its run as it goes. Only `summary` is not collective."""

    def __init__(self, loop: Loop, solver: Solver, warnings: list[str]) -> None:
        """`warnings` is the list that is recording the simulation's warnings."""
        self._loop, self._solver, self._warnings = loop, solver, warnings
        self._changes = Changes(loop.system)
        self._pace = Pace(loop)
        self._energy, self._volume = EnergyBalance(loop, solver.rtol), VolumeError(loop)
        self._locking = Locking(loop)
        self._supports, self._plates = SupportLimits(loop), Plates(loop)
        self._inaccuracies: list[str] = []
        self._is_finished, self._end = False, loop.end

        model = loop.system.model
        # The mesh's warnings were shown when it was read.
        warnings[:0] = model.domain.warnings
        faults = [
            *idle_settings(loop, solver),
            *step_faults(loop),
            *material_faults(model, loop.diagnostics.outputs.reports_fibres),
            *condition_faults(model),
            *boundary_faults(loop.system, loop.end),
            *support_faults(loop.system, "static" if loop.timing.is_static else "dynamic"),
            *self._supports.input_faults(),
            *loop.diagnostics.outputs.faults(has_frames=loop.frames > 0),
        ]
        if faults:
            raise InputError(listed(faults))

    @property
    def summary(self) -> dict[str, object]:
        return {
            **self._energy.summary,
            **self._volume.summary,
            "inaccuracies": self._inaccuracies,
            "warnings": self._lasting_warnings(),
        }

    def begin(self) -> bool:
        """Prepare for a call of `run`, and say whether there is anything to run."""
        loop = self._loop
        if self._is_finished and loop.t >= loop.end:
            self._changes.require_none(loop.t)
            warn(
                f"run() did nothing, because the simulation has already reached its end, t = {loop.end:g}. "
                "Raise simulation.end to go on, or make a new Simulation to start again"
            )
            return False
        self._is_finished = False
        self.follow_changes()
        # The end may have been raised since the input was checked.
        if loop.end != self._end and (faults := [*step_faults(loop), *record_faults(loop.system, loop.end)]):
            raise InputError(listed(faults))
        self._end = loop.end
        if loop.columns:
            self._energy.start()
        elif self._changes.happened():
            # A first state that was looked at before the change is out of date.
            vars(loop).pop("now", None)
        return True

    def see_state(self) -> None:
        """Take in a new state, before any observer writes a checkpoint of it."""
        self._energy.see_state()
        self._volume.see_state()
        self._locking.see_state()
        self._supports.see_state()
        self._plates.see_state()
        self._pace.see_state()
        self._loop.notes["warnings"] = self._lasting_warnings()

    def require_accuracy(self) -> None:
        """Stop a run that has lost it, once the observers have seen the state that shows so."""
        loop = self._loop
        faults = [*self._volume.faults(), *self._supports.faults()]
        if loop.t >= loop.end:
            # These count against the largest energy of the whole run.
            faults += [*self._energy.faults(), *self._locking.faults()]
        self._inaccuracies = faults
        if self._inaccuracies and not loop.timing.allow_inaccurate:
            step = None if loop.timing.is_static else loop.timing.step
            cause = loop.analysis.controller.known_cause(loop.now.state, step) if step else ""
            raise LostAccuracy(
                f"the run has lost its accuracy by t = {loop.t:g}: {listed(self._inaccuracies)}\n"
                f"{cause}{' ' * bool(cause)}"
                "To go on all the same, as a study of the schemes may, set time.allow_inaccurate = true"
            )

    def advice(self) -> str:
        """For a run that has failed."""
        return self._volume.advice()

    def forget_later_states(self) -> None:
        """After a step is undone."""
        self._inaccuracies, self._is_finished, self._volume = [], False, VolumeError(self._loop)

    def follow_changes(self) -> None:
        self._changes.follow()

    def finish(self) -> None:
        self._volume.see_state()
        self.require_accuracy()
        self._is_finished = True
        self._changes.mark()
        # Solvers read their options in the first step, which a restart at the end never takes.
        if len(self._loop.columns["t"]) > 1 and (unused := unused_options(self._solver)):
            warn(f"PETSc did not use the options {', '.join(unused)}, since this run had no such solver")

    def _lasting_warnings(self) -> list[str]:
        """This object's own, after those from before a restart."""
        return list(dict.fromkeys([*self._loop.notes.get("warnings", ()), *self._warnings]))
