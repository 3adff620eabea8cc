"""The public face of the modal analysis."""

import dataclasses
import math
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dolfinx
import numpy as np

from elastodyn.checks.relaxation import modulus_errors
from elastodyn.errors import (
    InputError,
    RunError,
    StepFailure,
    require_choice,
    require_count,
    require_flag,
)
from elastodyn.fem.history import FOREVER
from elastodyn.fem.model import Model
from elastodyn.fem.vectors import Vector
from elastodyn.modal.eigenpairs import lowest_modes, mode_limit
from elastodyn.modal.linearisation import linearised, switch_side
from elastodyn.modal.preload import about
from elastodyn.modal.writing import write_modes
from elastodyn.problem import Problem
from elastodyn.simulation import Simulation, loop_of
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.solvers.linear import LinearSolver, unknowns
from elastodyn.solvers.options import Solver
from elastodyn.state import State
from elastodyn.system.system import System

# By dimension. Dozens of solves share one matrix here, so factors pay up to a larger size than in a run.
_FACTORISED = {2: 1_000_000, 3: 80_000}
# The step after which a material answers with these moduli.
_STEPS = {"long-term": FOREVER, "instantaneous": 0.0}
_MODULUS_ERROR = 0.02


class Modes:
    """The lowest natural vibrations of a body, which `elastodyn.modes` finds."""

    def __init__(
        self,
        system: System,
        state: State,
        squares: np.ndarray,
        shapes: list[Vector],
        rigid: int,
        moduli: str,
        switch: str | None,
    ) -> None:
        self._system, self._state = system, state
        order = np.argsort(squares, kind="stable")
        self._shapes = [_normalised(system, shapes[k]) for k in order]
        self.frequencies: np.ndarray = (np.sign(squares) * np.sqrt(abs(squares)))[order] / (2 * math.pi)
        """In cycles per unit of time, lowest first. A negative one marks an unstable mode."""
        self.rigid = rigid
        """How many rigid motions the body has. Their frequency is zero, and they are not listed."""
        self.moduli = moduli
        """Which moduli of a viscoelastic material were used: "long-term" or "instantaneous"."""
        self.switch = switch
        """How fibres at their switch were taken, "taut" or "slack", or None if there are none."""
        dim, mass = system.model.dim, system.model.mass
        axes = [np.resize(axis, len(mass)) for axis in np.eye(dim)]
        whole = system.vectors.dot(axes[0], mass)
        moments = [[system.vectors.dot(shape, axis, mass) for axis in axes] for shape in self._shapes]
        self.mass_shares: np.ndarray = np.square(moments) / whole
        """For each mode and axis, the effective mass over the body's mass."""

    @property
    def shapes(self) -> list[dolfinx.fem.Function]:
        """Each mode's displacement, scaled to a modal mass of one."""
        function = self._system.vectors.function
        return [function(shape, f"mode_{k}") for k, shape in enumerate(self._shapes, 1)]

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write modes.csv, modes.vtu and modes.png, and return their paths."""
        table = np.column_stack([self.frequencies, self.mass_shares])
        return write_modes(self._system.model, self._state, self._shapes, table, Path(folder), overwrite)


def modes(
    source: Problem | Simulation,
    count: int = 6,
    *,
    solver: Solver | None = None,
    moduli: str | None = None,
    allow_switch: bool = False,
    allow_unstable: bool = False,
) -> Modes:
    """The `count` lowest natural frequencies and their shapes, without damping.

    A problem vibrates about its undeformed shape, or with `start_static` about its equilibrium at t = 0.
    A simulation vibrates about the state that it has reached. `moduli` chooses the "long-term" or the
    "instantaneous" ones of a viscoelastic material. `allow_switch` accepts fibres that are neither taut nor
    slack, and `allow_unstable` a state that would buckle.
    """
    count = require_count("count", count, at_least=1, at_most=500)
    if moduli is not None:
        require_choice("moduli", moduli, _STEPS)
    require_flag("allow_switch", allow_switch)
    require_flag("allow_unstable", allow_unstable)
    system, state, solver = about(source, solver, "modes", allow_unstable=allow_unstable)
    allow_unstable |= isinstance(source, Simulation) and loop_of(source).timing.allow_unstable
    if solver.newton == "auto" and unknowns(system) <= _FACTORISED[system.model.dim]:
        solver = dataclasses.replace(solver, newton="assembled")

    find = partial(_find, system, state, solver, count, allow_unstable)
    found = find(moduli) if moduli else _with_fitting_moduli(system.model, find)
    if (side := found.switch) and not allow_switch:
        raise InputError(
            "fibres or other terms of the material are at their switch between slack and taut, so the body "
            f"has no linear modes. With them {side}, the lowest frequency is {found.frequencies[0]:.4g}, and "
            f"a free vibration is {'slower' if side == 'taut' else 'faster'}. Preload them with "
            f"initial.static = true, or run the body in time. To take them as {side}, pass --allow-switch "
            "(allow_switch=True in Python)"
        )
    return found


def _with_fitting_moduli(model: Model, find: Callable[[str], Modes]) -> Modes:
    """The modes with the long-term or the instantaneous moduli, whichever hold at their frequencies."""
    relaxed = find("long-term")
    if modulus_errors(model, max(map(abs, relaxed.frequencies)))[0] <= _MODULUS_ERROR:
        return relaxed
    sudden = find("instantaneous")
    if modulus_errors(model, min(map(abs, sudden.frequencies)))[1] <= _MODULUS_ERROR:
        return sudden
    if np.allclose(sudden.frequencies**2, relaxed.frequencies**2, rtol=_MODULUS_ERROR, atol=0):
        return relaxed
    raise InputError(
        "material.prony relaxes at about the rate of these modes, so no one stiffness holds for them. The "
        f"lowest frequency lies between {relaxed.frequencies[0]:.4g}, with the long-term moduli, and "
        f"{sudden.frequencies[0]:.4g}. Pass --moduli long-term or --moduli instantaneous (moduli= in "
        "Python), or replace prony by the storage moduli at the frequency of interest"
    )


def _find(
    system: System, state: State, solver: Solver, count: int, allow_unstable: bool, moduli: str
) -> Modes:
    with system.operators.using(state.history._replace(dt=_STEPS[moduli])):
        jacobian = linearised(system, state)[0]
        squares, shapes = _lowest(jacobian, solver, count)
        switch = switch_side(jacobian, shapes)
    if not allow_unstable and ((squares.real < 0).any() or (abs(squares.imag) > 1e-3 * abs(squares)).any()):
        fate = "buckle" if squares.real.min() < 0 else "flutter"
        raise RunError(
            f"the body is unstable in this state, and would {fate}. Lighten the preload, or set "
            "time.allow_unstable = true (allow_unstable=True in Python) to list the modes all the same"
        )
    rigid = len(jacobian.motions.motions) if jacobian.motions else 0
    return Modes(system, state, squares.real, shapes, rigid, moduli, switch)


def _lowest(jacobian: Jacobian, solver: Solver, count: int) -> tuple[np.ndarray, list[Vector]]:
    linear = LinearSolver(jacobian, solver)
    if count > (limit := mode_limit(linear)):
        raise InputError(f"count is {count}, but this mesh has only about {limit} modes. Use more cells")
    try:
        return lowest_modes(linear, count)
    except StepFailure as failure:
        raise RunError(f"no modes were found: {failure}. {failure.cure}") from None


def _normalised(system: System, shape: Vector) -> Vector:
    """With a modal mass of one, and a sign that does not depend on the ranks."""
    vectors, model = system.vectors, system.model
    sign = vectors.dot(shape, vectors.noise(model.domain.bounds[0], model.domain.size))
    return shape / math.copysign(math.sqrt(vectors.dot(shape, shape, model.mass)), sign)
