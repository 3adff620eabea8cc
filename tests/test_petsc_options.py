"""PETSc's options: each is honoured and gives the right answer, or stops the run."""

import re

import pytest
from petsc4py import PETSc
from support import cli

import elastodyn as ed
from elastodyn.simulation import loop_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WIDTH, WEIGHT = 3e-3, 9.81e3
P = "-fieldsplit_p_"


def solver(words="", **settings):
    pairs = re.findall(r"-(\w+)(?: ([^- ]\S*))?", words)
    return ed.Solver(petsc_options=dict(pairs), **settings)


def tank(words="", scheme="febdf2", bulk=float("inf"), **settings):
    """Rubber in a small open box, in SI units, under a growing weight. Its pressure is hydrostatic."""
    problem = ed.Problem(
        ed.rectangle((0, 0), (WIDTH, WIDTH), (6, 6)),
        ed.NeoHookean(shear=1e5, density=1000, bulk=bulk),
        [ed.Displacement(["xmin", "xmax", "ymin"], (0, 0))],
        body_force=lambda x, t: (0, -9.81 * (0.5 + 0.5 * (t / 1e-4) ** 5)),
    )
    probes = {"low": (WIDTH / 2, WIDTH / 3)}
    return ed.Simulation(problem, scheme=scheme, end=1e-4, probes=probes, solver=solver(words, **settings))


def pressure(simulation):
    return simulation.run()["low_p"][-1]


HYDROSTATIC = pytest.approx(-WEIGHT * WIDTH * 2 / 3, rel=1e-6)


@pytest.mark.parametrize(
    "words",
    [
        "",
        *(f"{P}ksp_type {method}" for method in ("fgmres", "bcgs", "minres", "richardson")),
        *(f"{P}ksp_norm_type {norm}" for norm in ("unpreconditioned", "natural")),
        *(f"{P}pc_type {preconditioner}" for preconditioner in ("none", "jacobi", "lu")),
        "-ksp_type gmres",
        f"-ksp_type fgmres {P}ksp_max_it 2",
        "-pc_fieldsplit_schur_fact_type upper",
    ],
)
@pytest.mark.slow_variants
def test_any_pressure_solver_that_converges_is_right(words):
    assert pressure(tank(words)) == HYDROSTATIC


@pytest.mark.parametrize(
    ("words", "newton"),
    [
        ("-newton_ksp_type preonly", "auto"),
        ("-newton_ksp_type bcgs -newton_coarse_pc_type sor", "jacobian-free"),
        ("-snes_linesearch_type bt -newton_pc_type lu", "auto"),
    ],
)
@pytest.mark.slow_variants
def test_any_newton_solver_that_converges_is_right(words, newton):
    assert pressure(tank(words, "static", newton=newton)) == HYDROSTATIC


def test_the_mass_matrix_may_be_factorised():
    iterated, exact = (
        pressure(tank(words, "explicit", 1e6)) for words in ("", "-mass_ksp_type preonly -mass_pc_type lu")
    )
    assert exact == pytest.approx(iterated, rel=1e-4)


@pytest.mark.parametrize(
    ("words", "scheme"),
    [
        (f"{P}ksp_type preonly {P}pc_type jacobi", "febdf2"),
        (f"{P}ksp_max_it 1 {P}ksp_converged_maxits {P}pc_type jacobi", "febdf2"),
        ("-pc_fieldsplit_schur_fact_type diag", "febdf2"),
        ("-mass_ksp_type preonly", "explicit"),
        ("-mass_ksp_max_it 1", "explicit"),
        ("-newton_pc_type none -newton_ksp_max_it 2", "static"),
    ],
)
def test_a_solve_that_is_cut_short_fails_and_names_the_options(words, scheme):
    with pytest.raises(ed.RunError, match=f"converge.* with the PETSc options {words}"):
        tank(words, scheme, *[1e6] * (scheme == "explicit")).run()


@pytest.mark.slow
def test_modes_are_not_taken_from_rough_solves():
    problem = tank().problem
    exact = ed.modes(problem, 2).frequencies
    assert ed.modes(
        problem, 2, solver=solver("-newton_ksp_rtol 0.5", newton="jacobian-free")
    ).frequencies == pytest.approx(exact, rel=1e-6)
    with pytest.raises(ed.RunError, match="PETSc options"):
        ed.modes(problem, 2, solver=solver("-newton_ksp_type preonly -newton_pc_type jacobi"))


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("-pc_type jacobi", "use -fieldsplit_p_pc_type"),
        ("-pc_fieldsplit_schur_precondition selfp", "Helmholtz"),
        (f"{P}ksp_type lsqr", "transpose"),
        ("-snes_type ksponly", "only Newton"),
        ("-snes_ksp_ew", "-newton_ksp_rtol"),
        ("-snes_convergence_test skip", "-snes_rtol"),
        ("-eps_smallest_magnitude", "lowest"),
        ("-info", "PETSC_OPTIONS"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(words, cure):
    with pytest.raises(ed.InputError, match=cure):
        solver(words)


@pytest.mark.skipif(not hasattr(PETSc.Options, "used"), reason="this petsc4py cannot tell what was read")
def test_a_misspelt_option_stops_the_run_but_one_for_an_idle_solver_does_not():
    with pytest.raises(ed.InputError, match=r"fieldsplit_p_ksp_rtoll.*misspelt"):
        tank(f"{P}ksp_rtoll 1e-12").run()
    with pytest.warns(UserWarning, match="did not use the options newton_snes_monitor"):
        assert pressure(tank("-snes_monitor")) == HYDROSTATIC


def test_given_tolerances_are_the_ones_in_force():
    static = tank("-newton_ksp_rtol 0.0123", "static")
    moving = tank(f"{P}ksp_rtol 1e-9 {P}ksp_atol 1e-30")
    assert pressure(static) == HYDROSTATIC and pressure(moving) == HYDROSTATIC
    assert loop_of(static).analysis.equilibria.implicit.linear._ksp.rtol == 0.0123
    assert loop_of(moving).body.schur._inner.getTolerances()[:2] == (1e-9, 1e-30)


def test_watching_changes_nothing(capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    plain = tank().run()
    options = {"fieldsplit_p_ksp_monitor": True, "ksp_view": False}
    watched = ed.Simulation(
        tank().problem, scheme="febdf2", end=1e-4, solver=ed.Solver(petsc_options=options)
    )
    assert watched.run()["iterations"].tolist() == plain["iterations"].tolist()
    assert "KSP Residual norm" in capfd.readouterr().out and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_environment_counts_as_much_as_the_command_line(tmp_path):
    """On this skewed mesh a factor would take the place of a slow preconditioner of our own choice."""
    run = ("run", "cooks-membrane", "--out", tmp_path, "--overwrite", "--quiet", "--set=time.end=0.02")
    env = {"PETSC_OPTIONS": "-elastodyn_fieldsplit_p_pc_type jacobi"}
    counts = []
    for arguments, variables in (((), env), (("--", f"{P}pc_type", "jacobi"), None)):
        cli(*run, *arguments, env=variables)
        counts.append(ed.Results(tmp_path).history["iterations"].tolist())
    assert counts[0] == counts[1] and min(counts[0][1:]) > 12

    env = {"PETSC_OPTIONS": "-elastodyn_snes_monitor -elastodyn_log_view"}
    printed = cli(
        *run, "--set=time.scheme=bdf2", "--set=mesh.cells=[4,4]", "--", "-snes_view", env=env
    ).stdout
    assert "SNES Function norm" in printed and "SNES Object" in printed and "KSPSolve" in printed
    assert "Option left" not in printed


def test_a_petsc_without_mumps_says_what_needs_it(monkeypatch):
    class Bare:
        hasExternalPackage = staticmethod(lambda _: False)

    monkeypatch.setattr(PETSc, "Sys", Bare)
    assert pressure(tank()) == HYDROSTATIC
    with pytest.raises(ed.InputError, match=r"no MUMPS.*static"):
        tank(scheme="static").run()
