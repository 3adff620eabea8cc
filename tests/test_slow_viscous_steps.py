"""Long implicit steps of viscous and active bodies take no needless work. Run as a script, it prints one."""

# With the wheels, DOLFINx finds its MPI library only if mpi4py comes first.
from mpi4py import MPI  # isort: skip

import json

import dolfinx
import numpy as np
import pytest
from bodies import finished, rubber, unit
from support import python

import elastodyn as ed
from elastodyn.simulation import loop_of
from elastodyn.solvers.linear import LinearSolver

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RAMP = ed.Curve([0, 5, 10], [0, 0.4, 0.1])
CLAMP = ed.Displacement("ymin", (0, 0))


def pressed(scheme="auto", **solver):
    """The tip's motion at the frames, and the Krylov iterations that it took."""
    problem = ed.Problem(unit(n=4), rubber(viscosity=2, density=1e-8), [CLAMP, ed.Pressure("xmin", RAMP)])
    solver = ed.Solver(newton="jacobian-free", **solver)
    simulation = finished(problem, end=10, probes={"tip": (1, 1)}, solver=solver, scheme=scheme)
    history = simulation.history
    if scheme == "auto":
        assert simulation.summary["auto"]["implicit_steps"] == simulation.summary["steps"]
    tip = np.interp(np.linspace(0, 10, 21), history["t"], history["tip_ux"])
    return tip, loop_of(simulation).body.implicit.linear.iterations


@pytest.mark.slow
def test_inexact_solves_save_most_iterations_and_stay_within_the_tolerance():
    (rough, few), (exact, many) = pressed(), pressed(rtol=0.99e-7)
    assert few < many / 2
    assert rough == pytest.approx(exact, abs=2e-4 * abs(exact).max())
    on_two = json.loads(python(__file__, ranks=2).stdout)
    assert on_two == pytest.approx(exact, abs=2e-4 * abs(exact).max())


@pytest.mark.slow
def test_a_failure_of_multigrid_shortens_the_step_and_makes_no_factors(monkeypatch):
    exact, iterate, failed = pressed("bdf2")[0], LinearSolver._iterate, []

    def only_short_steps(self, rtol, is_final, *, is_fresh):
        assert not self.is_direct
        if self.jacobian.inertia < 25:
            failed.append(rtol)
        return iterate(self, rtol, is_final, is_fresh=is_fresh) and self.jacobian.inertia >= 25

    monkeypatch.setattr(LinearSolver, "_iterate", only_short_steps)
    assert pressed("bdf2")[0] == pytest.approx(exact, abs=2e-3 * abs(exact).max()) and failed


def test_a_ramp_from_rest_does_not_start_with_tiny_steps():
    problem = ed.Problem(unit(n=2), rubber(viscosity=2, density=1e-8), [CLAMP, ed.Pressure("xmin", RAMP)])
    assert finished(problem, end=10).history["dt"][1] > 1e-3


def test_multigrid_works_in_any_units():
    """Cells of a millimetre in metres make the pressure's mass matrix smaller than PETSc's zero pivot."""
    square = ed.rectangle((0, 0), (4e-3, 4e-3), (4, 4))
    problem = ed.Problem(square, rubber(shear=1e9), [CLAMP, ed.Pressure("xmin", 1e7)])
    simulation = finished(problem, scheme="static", solver=ed.Solver(newton="jacobian-free"))
    assert not loop_of(simulation).analysis.equilibria.implicit.linear.is_direct


@pytest.mark.slow
def test_a_field_shortens_the_steps_only_if_it_is_a_load_that_an_observer_may_set(tmp_path):
    domain = unit(n=2)
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("DG", 0, (2,))))
    field.x.array[:] = 1

    def simulation(fibre, active):
        material = rubber(density=1e-4, fibre=fibre, active=active)
        return ed.Simulation(ed.Problem(domain, material, [CLAMP]), end=5, frames=5)

    observed = simulation(field, RAMP).run(lambda _: None)
    loaded = simulation((1, 1), lambda x, t: field[0] * RAMP(t))
    recorded = ed.record(loaded, tmp_path / "out", progress=False).history
    assert len(observed["t"]) == len(recorded["t"]) < 30
    assert observed["strain"] == pytest.approx(recorded["strain"], rel=1e-6, abs=1e-12)


if __name__ == "__main__":
    tip = pressed()[0]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(tip.tolist()))
