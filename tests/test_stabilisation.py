"""The elements of `auto`, `static` and `modes` have no false modes, and leave the material as it is."""

import numpy as np
import pytest
from bodies import CELLS, MATRIX_FREE, TIGHT, dimension, finished, rubber, slip, unit

import elastodyn as ed

BIOT = 0.4563


def squashed(cell, strain, n=8, **material):
    """In plane strain, with one face free."""
    dim = dimension(cell)
    domain = unit(cell, n) if dim == 2 else ed.box((0, 0, 0), (1, 1, 1 / n), (n, n, 1), cell=cell)
    rollers = [ed.Roller(face) for face in ("xmin", "ymin", "zmin", "zmax")[: 2 * dim - 2]]
    return ed.Problem(domain, rubber(**material), [*rollers, ed.Roller("xmax", -strain)])


@pytest.mark.slow_variants
@pytest.mark.parametrize("cell", CELLS)
def test_a_block_is_stable_up_to_biots_limit_and_no_further(cell):
    assert ed.modes(finished(squashed(cell, 0.99 * BIOT), scheme="static"), 1).frequencies[0] > 0
    beyond = finished(squashed(cell, 1.01 * BIOT), scheme="static", allow_unstable=True)
    assert ed.modes(beyond, 1).frequencies[0] < 0


@pytest.mark.parametrize("solver", [TIGHT, MATRIX_FREE], ids=["factors", "multigrid"])
def test_it_stays_uniform_where_plain_elements_would_fold(solver):
    run = finished(squashed("quadrilateral", 0.44), solver, scheme="static")
    assert run.row["reaction_xmax_x"] == pytest.approx(0.56 - 0.56**-3, rel=1e-7)
    assert run.row["min_j"] == pytest.approx(1, abs=1e-6) and run.summary["events"] == []


@pytest.mark.slow_variants
@pytest.mark.parametrize("kernels", ["fused", "assembled"])
@pytest.mark.parametrize("law", ["quadratic", "liu", "simo-taylor"])
def test_a_compressible_material_keeps_its_stress_pressure_and_energy(law, kernels):
    held = [slip("xmin"), slip("ymin"), slip("xmax", value=0.6), slip("ymax", value=-0.5)]
    problem = ed.Problem(unit(), rubber(None, bulk=3, volumetric=law), held)
    output = ed.Output(fields=["cauchy_stress"])
    solver = ed.Solver(rtol=1e-11, kernels=kernels)
    run = finished(problem, solver, scheme="static", probes={"a": (0.3, 0.4)}, output=output)
    squares, J = np.array([1.6, 0.5, 1]) ** 2, 0.8
    strain, energy = {
        "quadratic": (J - 1, (J - 1) ** 2 / 2),
        "liu": (np.log(J), J * np.log(J) - J + 1),
        "simo-taylor": ((J - 1 / J) / 2, (J**2 - 1 - 2 * np.log(J)) / 4),
    }[law]
    stress = J ** (-5 / 3) * (squares[0] - squares.mean()) + 3 * strain
    assert run.row["reaction_xmax_x"] == pytest.approx(0.5 * stress, rel=1e-8)
    assert run.row["a_cauchy_stress_xx"] == pytest.approx(stress, rel=1e-8)
    assert [run.row["a_p"], *run.pressure.x.array] == pytest.approx([3 * strain] * 10, rel=1e-8)
    assert run.row["strain"] == pytest.approx((J ** (-2 / 3) * squares.sum() - 3) / 2 + 3 * energy, rel=1e-8)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_a_dead_pressure_folds_no_cells_of_a_confined_block(cell):
    """Its free face is truly stable up to 2μ, though it has no strain at all."""
    dim = dimension(cell)
    walls = [ed.Roller(face) for face in ("xmin", "xmax", "ymin", "zmin", "zmax")[: 2 * dim - 1]]
    load = ed.Traction("ymax", (0, -1.8, 0)[:dim])
    run = finished(ed.Problem(unit(cell, 4), rubber(), [*walls, load]), scheme="static")
    assert run.summary["events"] == [] and run.row["min_j"] == pytest.approx(1)


def test_a_bent_beam_does_not_lock():
    """Two cells across a beam that is bent through over a radian, against the plain elements at rest."""
    loads = [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", (0, 0.02))]
    problem, tip = ed.Problem(ed.rectangle((0, 0), (8, 1), (16, 2)), rubber(), loads), {"tip": (8, 0.5)}
    plain = finished(problem, scheme="bdf2", end=1e5, step=1e4, probes=tip, allow_inaccurate=True).row[
        "tip_uy"
    ]
    assert finished(problem, scheme="static", probes=tip).row["tip_uy"] == pytest.approx(plain, rel=2e-3)
    assert plain > 5


def test_a_named_scheme_says_that_its_elements_would_fold():
    squash = squashed("quadrilateral", 0.3)
    problem = ed.Problem(squash.domain, rubber(), squash.boundaries, start_static=True)
    with pytest.raises(ed.RunError, match=r'would fold\. Set time\.scheme = "auto"'):
        finished(problem, scheme="febdf2", end=0.1)
    assert finished(problem, end=0.1).row["min_j"] == pytest.approx(1, abs=1e-6)
