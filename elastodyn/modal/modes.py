"""The public face of the modal analysis."""

import dataclasses
import math
import os
from pathlib import Path

import dolfinx
import numpy as np

from elastodyn.checks.boundaries import boundary_faults
from elastodyn.checks.materials import material_faults
from elastodyn.checks.relaxation import modal_faults
from elastodyn.checks.supports import support_faults
from elastodyn.discrete.blocks import Blocks, dots, outers
from elastodyn.discrete.model import Model
from elastodyn.discrete.past import FOREVER
from elastodyn.discrete.rigid import FreeMotions
from elastodyn.discrete.system import System
from elastodyn.discrete.vectors import Vector
from elastodyn.errors import InputError, RunError, StepFailure, require_count
from elastodyn.mechanics.material import require_density
from elastodyn.modal.eigenpairs import Flexibility, mode_limit
from elastodyn.modal.writing import write_modes
from elastodyn.operators import make_operators
from elastodyn.plumbing.notices import recording, warn
from elastodyn.problem import Problem
from elastodyn.schemes.state import State
from elastodyn.schemes.static import preload
from elastodyn.simulation import Simulation, loop_of
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.solvers.linear import LinearSolver, unknowns
from elastodyn.solvers.options import Solver

# By dimension. Dozens of solves share one matrix here, so factors pay up to a larger size than in a run.
_FACTORISED = {2: 1_000_000, 3: 80_000}


class Modes:
    """The lowest natural vibrations of a body, which `elastodyn.modes` finds."""

    def __init__(
        self, system: System, state: State, squares: np.ndarray, shapes: list[Vector], rigid: int
    ) -> None:
        self._system, self._state = system, state
        order = np.argsort(squares, kind="stable")
        self._shapes = [_normalised(system, shapes[k]) for k in order]
        self.frequencies: np.ndarray = (np.sign(squares) * np.sqrt(abs(squares)))[order] / (2 * math.pi)
        """In cycles per unit of time, lowest first. A negative one marks an unstable mode."""
        self.rigid = rigid
        """How many rigid motions the body has. Their frequency is zero, and they are not listed."""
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


def modes(source: Problem | Simulation, count: int = 6, *, solver: Solver | None = None) -> Modes:
    """The `count` lowest natural frequencies and their shapes, without damping.

    A problem vibrates about its undeformed shape, or with `start_static` about its equilibrium at t = 0.
    A simulation vibrates about the state that it has reached.
    """
    count = require_count("count", count, at_least=1, at_most=500)
    if not isinstance(source, Problem | Simulation):
        raise InputError(f"modes needs a Problem or a Simulation, not {source!r:.80}")
    if not isinstance(solver, Solver | None):
        raise InputError(f"solver must be a Solver, not {solver!r:.80}")
    for material in (source.problem if isinstance(source, Simulation) else source).materials.values():
        require_density(material)
    if isinstance(source, Simulation):
        loop, solver = loop_of(source), solver or source.solver
        system, state = loop.system, loop.now.state
        loop.scheme.set_clock(state.t)
    else:
        solver = solver or Solver()
        with recording([]):
            system, state = _preloaded(source, solver)

    with system.operators.recalling(state.past._replace(dt=FOREVER)):
        linear = _linearised(system, state, solver)
        if count > (limit := mode_limit(linear)):
            raise InputError(f"count is {count}, but this mesh has only about {limit} modes. Use more cells")
        try:
            squares, shapes = Flexibility(linear, solver).lowest(count)
        except StepFailure as failure:
            raise RunError(f"no modes were found: {failure}. {failure.cure}") from None
    if (squares.real < 0).any() or (abs(squares.imag) > 1e-3 * abs(squares)).any():
        warn(
            "the body is unstable in this state. A mode that buckles has a negative frequency, and two that "
            "flutter under a follower load share one. Lighten the preload"
        )
    motions = linear.jacobian.motions
    found = Modes(system, state, squares.real, shapes, len(motions.motions) if motions else 0)
    for text in modal_faults(system.model, found.frequencies.max()):
        warn(text)
    return found


def _preloaded(problem: Problem, solver: Solver) -> tuple[System, State]:
    system = System(make_operators(Model(problem), solver.kernels, solver.rtol))
    model, rest = system.model, system.vectors.zeros()
    for text in (*material_faults(model), *boundary_faults(system), *support_faults(system, "modes")):
        warn(text)
    if problem.start_static:
        guess = model.interpolate("the initial displacement", problem.initial_displacement)
        return system, preload(system, solver, guess, allow_unstable=False)
    model.time.load_factor.value = 0.0
    return system, State(0.0, 0.0, rest, rest, system.scalars.zeros(), None, np.zeros(0))


def _linearised(system: System, state: State, solver: Solver) -> LinearSolver:
    bonds, pushes = _contacts(system, state)
    motions = FreeMotions(system, system.model.mass, state.u, [] if bonds is None else [bonds])
    jacobian = Jacobian(system, motions)
    jacobian.set_step(0.0, 0.0, bonds)
    force, _ = jacobian.linearise(state.u, state.p)
    system.model.require_finite("the material's stress (is a fibre zero somewhere?)", force)
    jacobian.support(system.holds.pose(state.u), None)
    springs = system.ground.resistance(state.u, None)
    jacobian.turn_with(system.vectors.combine((1, force), (1, springs), (-1, state.load), (-1, pushes)))
    if motions.motions and (state.load is not None or system.vectors.dot(state.u, state.u)):
        # A dead load resists turning, as gravity does a pendulum's. That motion is then a true mode.
        motions.keep([not _is_resisted(jacobian, shape) for shape in motions.vectors()])
        jacobian.motions = motions if motions.motions else None
    if solver.newton == "auto" and unknowns(system) <= _FACTORISED[system.model.dim]:
        solver = dataclasses.replace(solver, newton="assembled")
    return LinearSolver(jacobian, solver)


def _contacts(system: System, state: State) -> tuple[Blocks | None, Vector | None]:
    """The directions in which obstacles hold a small vibration, and their forces. Friction sticks."""
    if (contact := system.contact) is None:
        return None, None
    pairs, forces, _, offsets = contact.touches(state)
    (which, places), normals = contact.split(pairs), contact.near(pairs, state.u, offsets)[1]
    if (contact.totals(pairs, dots(forces, normals)) * contact.obstacles.is_free.any(axis=1)).any():
        raise InputError(
            "modes does not support a free obstacle that touches the body. Mesh it as a rigid region"
        )
    is_rough = contact.obstacles.frictions[which, None, None] > 0
    directions = np.where(is_rough, np.eye(system.model.dim), outers(normals, normals))
    return Blocks.merged(contact.nodes[places], directions), contact.spread(pairs, forces)


def _is_resisted(jacobian: Jacobian, motion: Vector) -> bool:
    vectors = jacobian.system.vectors
    force = jacobian.roots * jacobian.mobility.apply(
        (1, jacobian.product(motion, jacobian.system.scalars.zeros())[0])
    )
    return vectors.dot(force, force) > 1e-20 * vectors.dot(motion, motion, jacobian.stiffness)


def _normalised(system: System, shape: Vector) -> Vector:
    """With a modal mass of one, and a sign that does not depend on the ranks."""
    vectors, model = system.vectors, system.model
    sign = vectors.dot(shape, vectors.noise(model.domain.bounds[0], model.domain.size))
    return shape / math.copysign(math.sqrt(vectors.dot(shape, shape, model.mass)), sign)
