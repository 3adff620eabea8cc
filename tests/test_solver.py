"""The block solve on the twisting column. The container also runs this file under mpiexec."""

import os

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from bodies import rubber, system_of, unit
from mpi4py import MPI
from petsc4py import PETSc

import elastodyn as ed
from elastodyn.operators.base import Sample
from elastodyn.solvers import last_step
from elastodyn.solvers.helmholtz import Helmholtz

HAS_HYPRE = PETSc.Sys.hasExternalPackage("hypre")
AMGS = ["boomeramg", "gamg"] if HAS_HYPRE else ["gamg"]

# The tip's displacement after 100 steps. "paper" is what the authors' deal.II program gives.
REFERENCE = {"paper": (-1.081488, -2.450905, -0.233832), "predicted": (-1.062520, -2.449232, -0.243866)}


def column(**overrides):
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return ed.load_case(
        "twisting-column", {"time.end": 0.004, "initial.project": False, **settings}
    ).simulation()


def tip(simulation):
    return [simulation.row[f"tip_u{axis}"] for axis in "xyz"]


@pytest.mark.parametrize("kernels", ["fused", "assembled"])
@pytest.mark.parametrize("constraint", REFERENCE)
@pytest.mark.slow_variants
def test_the_column_matches_the_reference(constraint, kernels):
    simulation = column(time__constraint=constraint, solver__kernels=kernels)
    simulation.run()
    assert tip(simulation) == pytest.approx(REFERENCE[constraint], abs=2e-5)
    assert simulation.summary["steps"] == 100
    assert simulation.summary["kernels"] == kernels
    # The summary reads the preconditioner's type back from PETSc.
    assert simulation.summary["amg"] == os.environ.get("EXPECTED_AMG", AMGS[0])


def test_the_predicted_constraint_keeps_volume_far_better():
    errors = {name: abs(column(time__constraint=name).run()["volume"] / 48 - 1).max() for name in REFERENCE}
    assert errors["predicted"] < 1e-5 < 1e-3 < errors["paper"]


@pytest.mark.parametrize("poisson", [0.4, 0.5])
@pytest.mark.parametrize("amg", AMGS)
@pytest.mark.slow
def test_iterations_stay_level_under_refinement(amg, poisson):
    counts = []
    for n in (4, 16):
        step = 4e-5 * 4 / n
        simulation = column(
            mesh__cells=[n, n, 6 * n],
            material__poisson=poisson,
            time__step=step,
            time__end=8 * step,
            solver__amg=amg,
        )
        # The first steps have no good guess to hide a poor preconditioner behind.
        counts.append(simulation.run()["iterations"][1:4].max())
        assert simulation.summary["amg"] == amg
    assert 1 <= counts[1] <= min(counts[0] + 4, 16)


def test_the_solve_is_a_field_split_schur_factorisation():
    simulation = column(time__end=8e-5)
    simulation.run()
    pc = simulation._loop.body.schur._ksp.pc
    assert pc.getType() == "fieldsplit"
    assert pc.getFieldSplitSchurGetSubKSP()[1].getType() == "cg"


@pytest.mark.parametrize(
    ("options", "amg"),
    [
        ({"fieldsplit_p_pc_type": "jacobi", "fieldsplit_p_ksp_type": "gmres"}, "jacobi"),
        ({"ksp_type": "fgmres", "pc_fieldsplit_schur_fact_type": "full"}, AMGS[0]),
    ],
)
def test_petsc_options_override_the_defaults(options, amg):
    default = column(time__end=4e-4)
    changed = column(time__end=4e-4, solver__petsc_options={**options, "fieldsplit_p_ksp_rtol": 1e-9})
    assert changed.run()["iterations"].tolist() != default.run()["iterations"].tolist()
    assert tip(changed) == pytest.approx(tip(default), abs=1e-6)
    assert changed.summary["amg"] == amg
    assert not PETSc.Options().hasName("elastodyn_fieldsplit_p_ksp_rtol")


def test_a_solve_that_cannot_converge_says_so():
    simulation = column(solver__petsc_options={"fieldsplit_p_ksp_max_it": 1})
    with pytest.raises(ed.RunError, match=r"t = 0.*did not converge.*rtol"):
        simulation.run()


@pytest.mark.skipif(HAS_HYPRE, reason="this PETSc has Hypre")
def test_asking_for_an_absent_amg_says_where_to_get_it():
    with pytest.raises(ed.InputError, match=r"no Hypre.*container"):
        ed.Solver(amg="boomeramg")


@pytest.mark.parametrize("amg", AMGS)
def test_an_enclosed_body_carries_its_weight_by_pressure(amg):
    faces = ["xmin", "xmax", "ymin", "ymax"]
    problem = ed.Problem(
        ed.rectangle((0, 0), (1, 1), (12, 12)),
        ed.NeoHookean(shear=1, density=2),
        [ed.Displacement(faces, (0, 0))],
        body_force=(0, -3),
    )
    probes = {"low": (0.3, 0.1), "high": (0.6, 0.8)}
    history = ed.Simulation(problem, end=0.1, step=0.01, probes=probes, solver=ed.Solver(amg=amg)).run()
    assert history["low_p"] == pytest.approx(np.full(11, 6 * (0.1 - 0.5)), abs=1e-5)
    assert history["high_p"] == pytest.approx(np.full(11, 6 * (0.8 - 0.5)), abs=1e-5)
    assert abs(history["low_uy"]).max() < 1e-8


@pytest.mark.parametrize(("scheme", "newton"), [("static", "assembled"), ("bdf2", "jacobian-free")])
def test_newtons_method_balances_the_load(scheme, newton):
    slowly = {
        "time.scheme": scheme,
        "solver.newton": newton,
        "time.end": 20,
        "time.step": 2,
        "time.allow_inaccurate": scheme == "bdf2",
        "mesh.cells": [4, 4],
    }
    history = ed.load_case("square-traction", slowly).simulation().run()
    assert history["reaction_ymin_y"][-1] == pytest.approx(2.5, rel=1e-5)


def test_the_default_tolerance_is_far_below_the_error_of_the_step():
    runs = [column(), column(solver__rtol=1e-12), column(solver__rtol=1e-12, time__step=2e-5)]
    for simulation in runs:
        simulation.run()
    default, exact, halved = (np.array(tip(simulation)) for simulation in runs)
    assert np.linalg.norm(default - exact) < 1e-4 * np.linalg.norm(halved - exact)


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="it forms dense matrices")
@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_the_helmholtz_matrix_is_within_a_third_of_the_complement(cell):
    domain = unit(cell, 3)
    system = system_of(ed.Problem(domain, rubber(), [ed.Displacement("ymin", [0] * domain.dim)]))
    rest, size = system.vectors.zeros(), system.scalars.size
    system.operators.linearise([Sample(rest)], system.scalars.zeros())
    complement = np.array([system.operators.schur(p, system.inverse_mass) for p in np.eye(size)])
    sparse = Helmholtz(system).assemble(rest, system.inverse_mass, 1.0)
    matrix = scipy.sparse.csr_array(sparse.getValuesCSR()[::-1]).toarray()
    ratios = scipy.linalg.eigvalsh(complement, matrix)
    assert ratios.min() > 0.65 and ratios.max() < 1.001


def test_the_free_last_step_saves_iterations_and_loses_no_accuracy(monkeypatch):
    def run(rtol):
        settings = {"time.end": 1.2e-3, "solver.rtol": rtol}
        history = ed.load_case("twisting-column", settings).simulation().run()
        return history["iterations"].sum(), history["tip_p"]

    (_, exact), (fewer, pressure) = run(1e-12), run(1e-7)
    monkeypatch.setattr(last_step, "_WEAKEST", 0)
    more, plain = run(1e-7)
    assert fewer < 0.95 * more
    assert np.linalg.norm(pressure - exact) < 1.5 * np.linalg.norm(plain - exact)
