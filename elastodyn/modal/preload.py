"""The state that a body vibrates about."""

import numpy as np

from elastodyn.analyses.equilibrium import preload
from elastodyn.body.commit import committed
from elastodyn.checks.boundaries import boundary_faults
from elastodyn.checks.conditions import condition_faults
from elastodyn.checks.materials import material_faults
from elastodyn.checks.supports import support_faults
from elastodyn.errors import InputError, listed
from elastodyn.fem.history import History
from elastodyn.fem.model import Model
from elastodyn.mechanics.material import require_density
from elastodyn.operators import make_operators
from elastodyn.plumbing.notices import recording
from elastodyn.problem import Problem
from elastodyn.simulation import Simulation, loop_of
from elastodyn.solvers.options import Solver
from elastodyn.state import State
from elastodyn.system.system import System
from elastodyn.terms.base import Kinematics


def about(
    source: Problem | Simulation, solver: Solver | None, analysis: str, *, allow_unstable: bool
) -> tuple[System, State, Solver]:
    """A simulation's present state, or a problem's equilibrium at t = 0.

    "modes" loads one only on request.
    """
    if not isinstance(source, Problem | Simulation):
        raise InputError(f"{analysis} needs a Problem or a Simulation, not {source!r:.80}")
    if not isinstance(solver, Solver | None):
        raise InputError(f"solver must be a Solver, not {solver!r:.80}")
    for material in (source.problem if isinstance(source, Simulation) else source).materials.values():
        require_density(material)
    if isinstance(source, Problem):
        with recording([]):
            return *_preloaded(source, solver or Solver(), analysis, allow_unstable), solver or Solver()
    loop = loop_of(source)
    system, state = loop.system, loop.now.state
    loop.analysis.set_clock(state.t)
    if system.model.stabilisation is None and not system.model.section.is_sheet:
        system = stabilised(source.problem, source.solver, state.t)
        system.model.time.move_to(state.t)
        state = state.replace(p=state.p / system.model.true_pressure(state.u, np.ones(len(state.p))))
    return system, state, solver or source.solver


def stabilised(problem: Problem, solver: Solver, end: float = 0.0) -> System:
    system = System(make_operators(Model(problem, is_stabilised=True), solver.kernels, solver.rtol))
    system.stabilise_until(end)
    return system


def _preloaded(problem: Problem, solver: Solver, analysis: str, allow_unstable: bool) -> tuple[System, State]:
    system = stabilised(problem, solver)
    model, rest = system.model, system.at_rest(system.vectors.zeros())
    faults = [
        *material_faults(model, reports_fibres=True),
        *condition_faults(model),
        *boundary_faults(system),
        *support_faults(system, analysis),
    ]
    if faults:
        raise InputError(listed(faults))
    if analysis == "modes" and not problem.start_static:
        if system.loads.stiff_load_at_rest():
            raise InputError(
                "a Load that depends on the displacement already has a force in the undeformed body, so "
                "its stiffness does not hold there. Set start_static=True for the modes about equilibrium"
            )
        model.time.load_factor.value = 0.0
        return system, rest
    if not (problem.start_static or _is_loaded(system, rest)):
        return system, rest
    guess = model.interpolate("the initial displacement", problem.initial_displacement)
    state = preload(system, solver, guess, allow_unstable=allow_unstable)
    return system, committed(system, state, History())


def _is_loaded(system: System, rest: State) -> bool:
    model = system.model
    force, strain, _ = system.residual(Kinematics(0.0, rest.u, ()), rest.p)
    noise = (
        1e-12 * min(part.material.shear_modulus for part in model.parts) * model.volume / model.domain.size
    )
    is_loaded = abs(force).sum() > noise or system.constraints.targets(0.0).any() or system.contact
    return system.comm.allreduce(int(bool(is_loaded or strain[model.interfaces.cavities].any()))) > 0
