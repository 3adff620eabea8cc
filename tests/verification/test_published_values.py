"""Values that others have published."""

import pytest
from bodies import constant, finished, report, rubber

import elastodyn as ed


def cook(n, cell="quadrilateral", **options):
    domain = ed.cook((n, n), scale=0.1, cell=cell)
    boundaries = [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", constant(domain, (0, 0.05)))]
    return ed.Problem(domain, rubber(), boundaries, **options)


TIP = {"tip": (48, 60)}


def deflection(n, cell):
    return finished(cook(n, cell), ed.Solver(), scheme="static", step=1, probes=TIP).row["tip_uy"]


def test_static_cook():
    tip = deflection(32, "quadrilateral")
    report("Cook", tip)
    assert tip == pytest.approx(4.7011, rel=1e-3)


def test_static_cook_on_triangles():
    """They approach more slowly, held back by the singular corner, so Aitken's formula finds their limit."""
    a, b, c = (deflection(n, "triangle") for n in (8, 16, 32))
    limit = c - (c - b) ** 2 / (a - 2 * b + c)
    report("Cook on triangles, and its limit", c, limit)
    assert limit == pytest.approx(4.7011, rel=1e-3)


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
@pytest.mark.slow
def test_the_land_beam(cell):
    domain = ed.box((0, 0, 0), (10, 1, 1), (20, 2, 2), cell=cell)
    material = ed.Guccione(c=2, bf=8, bt=2, bfs=4, fibre=(1, 0, 0), density=1)
    boundaries = [ed.Displacement("xmin", (0, 0, 0)), ed.Pressure("zmin", constant(domain, 0.004))]
    run = finished(
        ed.Problem(domain, material, boundaries), ed.Solver(), scheme="static", probes={"tip": (10, 0.5, 1)}
    )
    report(f"Land, {cell}", run.row["tip_uz"])
    assert run.row["tip_uz"] == pytest.approx(3.17, abs=0.02)


@pytest.mark.parametrize("scheme", ["febdf2", "kadapa", "generalized-alpha"])
@pytest.mark.slow
def test_a_damped_run_settles_on_the_static_answer(scheme):
    """The named schemes have the plain elements, and so has the equilibrium that they start from."""
    static = finished(cook(4, start_static=True), scheme=scheme, end=1e-3, probes=TIP).row
    run = finished(cook(4, damping=0.04), scheme=scheme, end=1200, probes=TIP)
    report(f"damped Cook, {scheme}", abs(run.row["tip_uy"] / static["tip_uy"] - 1))
    for column in ("tip_ux", "tip_uy", "strain", "reaction_xmin_y"):
        assert run.row[column] == pytest.approx(static[column], rel=1e-5)
    assert run.row["reaction_xmin_y"] == pytest.approx(-0.05 * 16, rel=1e-5)
