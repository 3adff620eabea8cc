"""The amplitudes of the history's columns, and the files of a harmonic analysis."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from elastodyn.fem.blocks import products
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.loop.probes import Probes
from elastodyn.loop.reactions import Reactions
from elastodyn.output import vtk_files
from elastodyn.output.fields import NodalMesh
from elastodyn.output.products import csv_text, require_room, write_products
from elastodyn.plumbing.exchange import gather_rows
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = ("harmonic.csv", "harmonic.png", "harmonic.pvd")


class Amplitudes:
    """Each is the derivative of a column along the vibration. `imbalance` is the state's residual."""

    def __init__(
        self,
        jacobian: Jacobian,
        state: State,
        imbalance: Vector,
        shifts: np.ndarray,
        probes: Mapping[str, Sequence[float]],
        moments_about: Mapping[str, Sequence[float]],
    ) -> None:
        self._system, self._state, self._imbalance = (system := jacobian.system), state, imbalance
        self._probes, self._reactions = Probes(system.model, probes), Reactions(system)
        self._reactions.take_moments_about(moments_about)
        self.contact_force = system.vectors.zeros()
        """What the obstacles' `shifts` would put on the body if it stood still."""
        if system.contact:
            self._state = state.replace(contact=(found := system.contact.with_bonds(state)))
            self._rows, directions, turning = system.contact.linearised(state)
            self._stiffness = jacobian.bond_stiffness(self._rows)[:, None, None] * directions + turning
            self._shifts = shifts[system.contact.split(found.pairs)[0]]
            self.contact_force = self._rows.scatter(products(self._stiffness, self._shifts))

    def of(
        self, omega: float, u: np.ndarray, p: np.ndarray, residual: np.ndarray
    ) -> tuple[dict[str, complex], np.ndarray]:
        """The columns, and the true pressure."""
        model, row, pressure = self._system.model, dict[str, complex](), 0 * p
        size = 1e-5 * model.domain.size / (model.comm.allreduce(abs(u).max(initial=0), op=MPI.MAX) or 1)
        for unit in (1, -1, 1j, -1j):
            columns, true = self._displaced(size / unit, u, 1j * omega * u, p, residual)
            row = {name: row.get(name, 0) + unit * value / (2 * size) for name, value in columns.items()}
            pressure += unit * true / (2 * size)
        return row, pressure

    def _displaced(
        self, factor: complex, u: np.ndarray, v: np.ndarray, p: np.ndarray, residual: np.ndarray
    ) -> tuple[dict[str, float], Vector]:
        system, state, held = self._system, self._state, self._system.constraints.entries
        du, v, dp, residual = ((factor * x).real.copy() for x in (u, v, p, residual))
        reaction = system.constraints.reaction(
            (self._imbalance + residual)[held], system.constraints.pose(state.u + du)
        )
        if contact := state.contact:
            slips = self._rows.gather(du) - factor.real * self._shifts
            contact = contact._replace(forces=contact.forces - products(self._stiffness, slips))
        true = system.model.true_pressure(state.u + du, state.p + dp)
        state = state.replace(u=state.u + du, v=v, p=true, reaction=reaction, contact=contact)
        row = dict(zip(self._probes.columns, system.comm.allreduce(self._probes.sample(state)), strict=True))
        forces, moments = self._reactions.columns(
            system.comm.allreduce(self._reactions.sums(state)).tolist(), state, {}
        )
        row |= forces | {name: value for name, value in moments.items() if not name.startswith("motion_")}
        if system.model.section.is_sheet:
            # Its pressure is no unknown of the mesh.
            row = {name: value for name, value in row.items() if not name.endswith("_p")}
        return row | (system.cavities.columns(state) if system.cavities else {}), true


def response_figure(model: Model, frequencies: np.ndarray, columns: Mapping[str, np.ndarray]) -> "Figure":
    from elastodyn.output.curves import Picture

    kinds = {
        "displacement": r".*_u[xyz]",
        "force": r"(reaction|contact)_.*_[xyz]",
        "moment": r"(reaction|contact)_.*_m[xyz]",
        "cavity pressure": r"cavity_.*_pressure",
    }
    if model.section.has_hoop:
        # Round the whole turn, the others cancel.
        kinds |= {"force": r"(reaction|contact)_.*_y", "moment": ""}
    sizes = {
        kind: {name: abs(x).max() for name, x in columns.items() if re.fullmatch(pattern, name)}
        for kind, pattern in kinds.items()
    }
    sizes = {kind: some for kind, some in sizes.items() if any(some.values())}
    figure, order = (
        Picture(figsize=(4.6 * max(len(sizes), 1), 5.5), layout="constrained"),
        np.argsort(frequencies),
    )
    panels = figure.subplots(2, max(len(sizes), 1), sharex=True, squeeze=False).T
    for (amplitude, phase), (kind, some) in zip(panels, sizes.items(), strict=False):
        for name in sorted(some, key=some.__getitem__, reverse=True)[:8]:
            if some[name] > 1e-4 * max(some.values()):
                x, values = frequencies[order], columns[name][order]
                amplitude.plot(x, abs(values), ".-", label=name)
                phase.plot(x, np.degrees(np.unwrap(np.angle(values))), ".-")
        amplitude.set(ylabel=f"amplitude of the {kind}", yscale="log")
        amplitude.legend(fontsize="small")
        is_wide = frequencies.max() > 30 * frequencies.min()
        phase.set(xlabel="frequency", ylabel="phase, degrees", xscale="log" if is_wide else "linear")
    return figure


def write_response(
    model: Model,
    state: State,
    frequencies: np.ndarray,
    columns: Mapping[str, np.ndarray],
    fields: Sequence[tuple[np.ndarray, np.ndarray]],
    folder: Path,
    overwrite: bool,
) -> list[Path]:
    pieces = [f"harmonic/frequency-{k:05d}.vtu" for k in range(len(fields))]
    require_room(model.comm, folder, [*NAMES, *pieces], overwrite)
    mesh = NodalMesh(model)
    for name, (u, p) in zip(pieces, fields, strict=True):
        arrays = {"preload": mesh.in_space(state.u)}
        for suffix, part in (("re", np.real), ("im", np.imag)):
            arrays[f"displacement_{suffix}"] = mesh.in_space(part(u))
            if not model.section.is_sheet:
                arrays[f"pressure_{suffix}"] = mesh.from_vertices(part(p))
        arrays = {key: gather_rows(model.comm, values) for key, values in arrays.items()}
        write_products(model.comm, folder, {name: mesh.writer(arrays)}, overwrite)
    table = {"frequency": frequencies}
    for name, values in columns.items():
        table |= {f"{name}_re": values.real, f"{name}_im": values.imag}
    for name, values in columns.items():
        table |= {f"{name}_amplitude": abs(values), f"{name}_phase": np.angle(values, deg=True)}
    collection = vtk_files.collection(list(zip(frequencies.tolist(), pieces, strict=True)))
    contents = csv_text(table), lambda: response_figure(model, frequencies, columns), collection
    return write_products(model.comm, folder, dict(zip(NAMES, contents, strict=True)), overwrite)
