"""The public face of the harmonic analysis."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import dolfinx
import numpy as np
from mpi4py import MPI

from elastodyn.errors import InputError, require_number
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.modal.linearisation import linearised, switch_side
from elastodyn.modal.preload import about
from elastodyn.output.progress import progress_bar
from elastodyn.problem import Problem
from elastodyn.simulation import Simulation
from elastodyn.solvers.options import Solver
from elastodyn.state import State
from elastodyn.system.system import System
from elastodyn.vibration.drive import Drive, excitation
from elastodyn.vibration.equations import HarmonicEquations
from elastodyn.vibration.outputs import Amplitudes, response_figure, write_response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_FREQUENCIES = 10_000


@dataclasses.dataclass(frozen=True)
class HarmonicResponse:
    """Complex amplitudes, which `elastodyn.harmonic` finds. A quantity varies as Re(x̂ exp(iωt))."""

    frequencies: np.ndarray
    columns: dict[str, np.ndarray]
    """Those of the history that probes, reactions and cavities give, with a value for each frequency."""
    about: str
    """The state that the body vibrates about, in words."""
    _model: Model
    _state: State
    _fields: list[tuple[np.ndarray, np.ndarray]]

    def displacement(self, index: int = 0) -> list[dolfinx.fem.Function]:
        """The real and the imaginary part at one of the frequencies; likewise `pressure`."""
        u = self._fields[index][0]
        return [self._model.vectors.function(x.copy(), "displacement") for x in (u.real, u.imag)]

    def pressure(self, index: int = 0) -> list[dolfinx.fem.Function]:
        p = self._fields[index][1]
        return [self._model.scalars.function(x.copy(), "pressure") for x in (p.real, p.imag)]

    def figure(self) -> "Figure":
        """The amplitudes and the phases against the frequency."""
        return response_figure(self._model, self.frequencies, self.columns)

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write harmonic.csv, harmonic.png, and harmonic.pvd with its fields. Return the paths."""
        return write_response(
            self._model, self._state, self.frequencies, self.columns, self._fields, Path(folder), overwrite
        )


def harmonic(
    source: Problem | Simulation,
    frequencies: Sequence[float],
    drive: Drive,
    *,
    probes: Mapping[str, Sequence[float]] | None = None,
    moments_about: Mapping[str, Sequence[float]] | None = None,
    solver: Solver | None = None,
    progress: bool = False,
) -> HarmonicResponse:
    """The steady response to a small vibration, at frequencies in cycles per unit of time.

    A problem vibrates about its equilibrium under the loads at t = 0, and a simulation about its present
    state.
    """
    if not isinstance(drive, Drive):
        raise InputError(f"drive must be a Drive, not {drive!r:.80}")
    if (
        not isinstance(frequencies, list | tuple | np.ndarray)
        or not 0 < np.size(frequencies) <= MOST_FREQUENCIES
    ):
        raise InputError(
            f"frequencies must be a list of 1 to {MOST_FREQUENCIES:,} numbers", key="frequencies"
        )
    omegas = [2 * math.pi * require_number("frequencies", x, above=0) for x in frequencies]
    if isinstance(source, Simulation):
        probes = source.probes if probes is None else probes
        moments_about = source.output.moments_about if moments_about is None else moments_about
    system, state, solver = about(source, solver, "harmonic", allow_unstable=False)
    _require_linear_memory(system.model)
    system, force, displacement, shifts = excitation(system, state, drive, solver)
    if system.cavities:
        system.cavities.begin(0.0, None)
    with system.operators.using(state.history):
        jacobian, imbalance = linearised(system, state, may_drift=False)
        _require_room(system, displacement)
    amplitudes = Amplitudes(jacobian, state, imbalance, shifts, probes or {}, moments_about or {})
    force, fields, rows = force + amplitudes.contact_force + 0j, [], []
    equations = HarmonicEquations(jacobian, state, solver)
    try:
        for omega in progress_bar(
            omegas, desc="frequencies", show=progress and system.comm.rank == 0, delay=2
        ):
            equations.set_frequency(omega)
            u, p = equations.solve(force, displacement + 0j)
            row, pressure = amplitudes.of(omega, u, p, equations.borne(u, p) - force)
            rows.append(row)
            fields.append((u, pressure))
    finally:
        equations.destroy()
    with system.operators.using(state.history):
        # With the Mullins effect, the first cycle leaves a vibration on the branch of unloading.
        if not any(part.material.mullins for part in system.model.parts) and switch_side(jacobian, []):
            raise InputError(
                "fibres or other terms of the material are at their switch between slack and taut, so the "
                "response is not linear. Preload them, or run the body in time"
            )
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    where = "its preloaded state" if system.vectors.dot(state.u, state.u) else "its undeformed shape"
    return HarmonicResponse(np.array(frequencies, dtype=float), columns, where, system.model, state, fields)


def _require_linear_memory(model: Model) -> None:
    if any(cavity.law for cavity in model.problem.cavities):
        raise InputError("the steady response of a cavity's law of your own is not known. Run it in time")
    for part in model.parts:
        material = part.material
        if material.variables:
            raise InputError(
                f"{type(material).__name__} has variables of its own, whose steady response is not known. "
                "Run it in time"
            )
        is_soft = material.bulk_modulus < 200 * material.instantaneous_shear_modulus
        if model.section.is_sheet and is_soft and (material.prony or material.viscosity):
            raise InputError(
                "harmonic cannot take a sheet that is both compressible and viscoelastic. Mesh it in 3D"
            )


def _require_room(system: System, displacement: Vector) -> None:
    if system.null_space.count:
        reach = system.comm.allreduce(abs(displacement).max(initial=0), op=MPI.MAX)
        if (
            abs(system.null_space.volume_change(system.operators.divergence(displacement)))
            > 1e-5 * reach / system.model.domain.size
        ):
            raise InputError(
                "the drive changes the volume of an enclosed, incompressible body. Leave part of the "
                "boundary "
                "free, or give the material a bulk modulus"
            )
