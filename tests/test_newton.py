"""Newton's method with factors and with multigrid. The container also runs this file with BoomerAMG."""

import csv

import numpy as np
import pytest
import ufl
from bodies import CELLS, dimension, rubber, slip, system_of, unit
from petsc4py import PETSc
from support import ROOT, python

import elastodyn as ed
from elastodyn.body.body import Body
from elastodyn.body.implicit_step import ImplicitSolver
from elastodyn.simulation import loop_of
from elastodyn.solvers import two_level
from elastodyn.solvers.factors import Factors
from elastodyn.solvers.jacobians import Jacobian
from elastodyn.state import Step
from elastodyn.stepping.method import implicit_step_cost
from elastodyn.terms.base import Kinematics

AMGS = ["boomeramg", "gamg"] if PETSc.Sys.hasExternalPackage("hypre") else ["gamg"]


def layered(cell, n=2, densities=(1, 1)):
    """A soft layer under one that is 1e5 times stiffer, with a follower pressure and a spring."""
    dim = dimension(cell)
    materials = {
        lambda x: x[1] < 0.5 + 1e-9: rubber(density=densities[0]),
        None: rubber(0.3, shear=1e5, density=densities[1], volumetric="liu"),
    }
    boundaries = [
        ed.Displacement("ymin", [0] * dim),
        ed.Pressure("xmin", 0.1),
        ed.Support("xmax", spring=0.3),
    ]
    return ed.Problem(unit(cell, n), materials, boundaries)


def squashed(cell, n, strain=0.05):
    dim = dimension(cell)
    ends = [ed.Displacement("ymin", [0] * dim), ed.Displacement("ymax", [0, -strain, 0][:dim])]
    return ed.Problem(unit(cell, n), rubber(), ends)


def solved(problem, **options):
    simulation = ed.Simulation(problem, scheme="static", solver=ed.Solver(**options))
    simulation.run()
    return simulation.displacement.x.array, loop_of(simulation).analysis.equilibria.implicit.linear


def one_solve(problem, inertia=0.0, rtol=None, **options):
    system = system_of(problem)
    solver, rest = ImplicitSolver(system, ed.Solver(**options)), system.at_rest(system.vectors.zeros())
    slope = inertia**-0.5 if inertia else np.inf
    step = Step((rest,), 0, 0, gamma=slope, beta=slope)
    return solver.solve(step, rest.u, rest.p, enough=lambda _: rtol or 0), solver.linear


@pytest.mark.parametrize(
    ("cell", "kernels"), [*((cell, "fused") for cell in CELLS), ("triangle", "assembled")]
)
@pytest.mark.slow_variants
def test_the_factors_invert_the_derivative_of_the_forces(cell, kernels):
    system = system_of(layered(cell), kernels)
    vectors, scalars, origin = system.vectors, system.scalars, np.zeros(system.model.dim)
    u, p = 0.01 * vectors.noise(origin, 1), 0.3 * scalars.noise(origin, 1)
    du, dp = system.freed(vectors.noise(origin, 2)), scalars.noise(origin, 2)
    jacobian = Jacobian(system)
    jacobian.set_step(3.0, 0.0)

    def residual(h):
        moved, pressure = u + h * du, p + h * dp
        force = (
            system.operators.force(moved, pressure) + jacobian.diagonal * moved - system.loads.at(0, moved)
        )
        strain = system.operators.volume_strain(moved) - system.model.comply(pressure)
        return np.concatenate([force, strain])

    rate = (residual(1e-6) - residual(-1e-6)) / 2e-6
    system.residual(Kinematics(0, u, [(1, u)]), p)
    jacobian.move_to(u, p)
    factors = Factors(jacobian)
    with ed.Solver().applied({f"newton_{key}": value for key, value in factors.defaults.items()}):
        factors.update()
    assert factors.apply(*np.split(rate, [vectors.size]))[0] == pytest.approx(du, abs=1e-3)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_multigrid_and_factors_agree_on_unlike_materials(cell):
    exact, _ = solved(layered(cell), newton="assembled")
    for newton in ("auto", "jacobian-free"):
        u, linear = solved(layered(cell), newton=newton)
        assert linear.is_direct == (newton == "auto")
        assert u == pytest.approx(exact, abs=1e-6 * abs(exact).max())


@pytest.mark.parametrize("newton", ["auto", "jacobian-free"])
@pytest.mark.slow_variants
def test_statics_does_not_depend_on_density(newton):
    (u, usual), (other, wild) = (
        solved(layered("quadrilateral", 4, densities), newton=newton) for densities in ((1, 1), (1e-12, 1e9))
    )
    assert np.array_equal(u, other) and usual.iterations == wild.iterations


@pytest.mark.parametrize("amg", AMGS)
@pytest.mark.parametrize(("cell", "sizes"), [("hexahedron", (4, 8)), ("triangle", (12, 48))])
@pytest.mark.slow_variants
def test_iterations_stay_level_under_refinement_and_at_any_step(amg, cell, sizes, monkeypatch):
    monkeypatch.setattr(two_level, "_FACTORISED", {2: 0, 3: 0})
    counts = {}
    for n, inertia in [(sizes[0], 0), *((sizes[1], inertia) for inertia in (0, 1e2, 1e5))]:
        problem = ed.Problem(
            unit(cell, n),
            rubber(),
            [ed.Displacement("ymin", [0] * dimension(cell)), ed.Pressure("xmin", 0.01)],
        )
        _, linear = one_solve(problem, inertia, rtol=1e-6, newton="jacobian-free", amg=amg)
        assert not linear.is_direct
        counts[n, inertia] = linear.iterations
    assert max(counts.values()) <= min(1.6 * counts[sizes[0], 0], 90), counts


@pytest.mark.slow
def test_longer_smoothing_pays_where_a_penalty_locks_the_linear_elements(monkeypatch):
    boundaries = [ed.Displacement("ymin", (0, 0, 0)), ed.Pressure("xmin", 0.01)]
    problem = ed.Problem(unit("tetrahedron", 3), rubber(bulk_penalty=200), boundaries)
    exact, _ = solved(problem)
    u, long = solved(problem, newton="jacobian-free")
    monkeypatch.setattr(two_level, "_LONG_SMOOTHER", two_level._SMOOTHER)
    _, short = solved(problem, newton="jacobian-free")
    assert u == pytest.approx(exact, abs=1e-8) and long.iterations < 0.8 * short.iterations


def test_multigrid_copes_with_crushed_corners():
    exact, direct = solved(squashed("quadrilateral", 16, 0.15), newton="auto")
    u, linear = solved(squashed("quadrilateral", 16, 0.15), newton="jacobian-free")
    assert u == pytest.approx(exact, abs=1e-7)
    # The hot spots are found at a renewal, which the last load step may not have needed.
    linear.expire()
    force = linear.jacobian.volumes
    assert linear.response(force, 1e-6) == pytest.approx(direct.response(force, 1e-6), abs=1e-5)
    assert not linear.is_direct and linear._preconditioner._spots is not None


@pytest.mark.slow
def test_a_bonded_corner_costs_no_further_load_step():
    """An eighth of a bonded cube. The references are from step=0.25 with Solver(newton="assembled")."""
    squash, least_j, force = 0.1015, 0.4462035, -0.23508766
    mirrors = [slip("xmin", 3), slip("ymin", 3), slip("zmax", 3, -squash)]
    domain = ed.box((0, 0, 0), (0.5, 0.5, 0.5), (8, 8, 8))
    problem = ed.Problem(domain, rubber(), [*mirrors, ed.Displacement("zmin", (0, 0, 0))])
    solver = ed.Solver(newton="jacobian-free")
    history = ed.Simulation(problem, scheme="static", frames=0, solver=solver).run()
    assert len(history["t"]) == 4
    assert history["reaction_zmax_z"][-1] == pytest.approx(force, rel=1e-6)
    assert history["min_j"][-1] == pytest.approx(least_j, abs=1e-4)


def test_factors_take_over_where_multigrid_fails():
    exact, _ = solved(squashed("quadrilateral", 4))
    u, linear = solved(
        squashed("quadrilateral", 4), newton="jacobian-free", petsc_options={"newton_ksp_max_it": 3}
    )
    assert linear.is_direct and u == pytest.approx(exact, abs=1e-8)


def test_factors_serve_for_many_steps_unless_assembled_is_asked_for():
    def renewals(newton):
        pull = ed.Traction("ymax", lambda x, t: (0, 0.05 * ufl.sin(t)))
        problem = ed.Problem(unit(n=4), rubber(), [ed.Displacement("ymin", (0, 0)), pull])
        simulation = ed.Simulation(problem, scheme="bdf2", end=2, step=0.1, solver=ed.Solver(newton=newton))
        return simulation.run()["iterations"].sum(), loop_of(simulation).body.implicit.linear.renewals

    iterations, count = renewals("assembled")
    assert count == iterations > 5 * renewals("auto")[1]


def test_a_looser_solve_is_shorter_and_as_good_as_asked():
    (tight, _), (loose, _) = (one_solve(squashed("quadrilateral", 4), rtol=rtol) for rtol in (None, 1e-3))
    assert loose.iterations < tight.iterations
    assert loose.u == pytest.approx(tight.u, abs=1e-3 * 0.05)


def test_supports_may_move_much_further_than_a_cell_in_one_solve():
    problem = squashed("quadrilateral", 32, -0.3)
    equilibrium, linear = one_solve(problem)
    assert equilibrium.iterations <= 8 and linear.jacobian.system.least_j(equilibrium.u) > 0.3


def test_the_documented_petsc_options_are_read(capfd):
    options = {"snes_monitor": "", "newton_ksp_monitor": "", "newton_mat_mumps_icntl_14": 200}
    simulation = ed.Simulation(
        squashed("quadrilateral", 2), scheme="static", solver=ed.Solver(petsc_options=options)
    )
    simulation.run()
    printed = capfd.readouterr().out
    assert "SNES Function norm" in printed and "KSP Residual norm" in printed
    assert not any("PETSc" in text for text in simulation.summary["warnings"])


def test_an_implicit_step_costs_least_with_reused_factors_on_a_small_mesh():
    system = system_of(squashed("quadrilateral", 4))
    costs = [
        implicit_step_cost(Body(system, ed.Solver(newton=name)))
        for name in ("auto", "assembled", "jacobian-free")
    ]
    assert 1 < costs[0] < min(costs[1:])


RANKS = """
import sys, warnings
sys.path.insert(0, sys.argv[1])
from test_newton import *
warnings.simplefilter("ignore")
two_level._FACTORISED[3] = 0
free = ed.Problem(unit(n=1), rubber(), [ed.Pressure("xmin", 0.1), ed.Pressure("xmax", 0.1)])
values = list(ed.modes(free, 3).frequencies)
for problem in (layered("tetrahedron"), squashed("quadrilateral", 16, 0.15), free):
    for newton in ("auto", "jacobian-free"):
        history = ed.Simulation(problem, scheme="static", solver=ed.Solver(newton=newton)).run()
        values += [len(history["t"]), history["strain"][-1]]
if free.domain.mesh.comm.rank == 0:
    print(*values)
"""


@pytest.mark.slow
def test_ranks_agree_even_if_one_has_no_cells():
    one, two = (python("-c", RANKS, ROOT / "tests", ranks=ranks).stdout.split() for ranks in (1, 2))
    assert len(one) == 15 and np.array(two, float) == pytest.approx(np.array(one, float), rel=1e-6)


@pytest.mark.slow
def test_the_benchmark_runs(tmp_path):
    python(ROOT / "benchmarks" / "statics.py", "--out", tmp_path)
    with open(tmp_path / "statics.csv", newline="") as file:
        details = {row["measure"]: row["detail"] for row in csv.DictReader(file)}
    # 4³ hexahedra have 9³ nodes for the displacement and 5³ for the pressure.
    assert len(details) == 4 and details["peak bytes per unknown"] == f"{3 * 9**3 + 5**3:,} unknowns"
