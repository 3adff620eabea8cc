"""What free, enclosed and incompressible bodies must keep."""

import numpy as np
import pytest
import ufl
from bodies import CELLS, MATRIX_FREE, TIGHT, constant, fields, finished, orders, report, rubber, slip, unit

import elastodyn as ed
from elastodyn.fem.model import Model

WALLS = ["xmin", "xmax", "ymin", "ymax"]
IMPLICIT = ["bdf2", "generalized-alpha"]
SOLVED = [
    ("febdf2", TIGHT),
    ("kadapa", TIGHT),
    ("bdf2", TIGHT),
    ("bdf2", MATRIX_FREE),
    ("generalized-alpha", MATRIX_FREE),
    ("static", TIGHT),
]


@pytest.mark.parametrize(("scheme", "solver"), SOLVED)
@pytest.mark.parametrize(
    "walls", [[ed.Displacement(WALLS, (0, 0))], list(map(slip, WALLS))], ids=["fixed", "slip"]
)
def test_an_enclosed_body_bears_its_weight_with_a_pressure_of_no_mean(scheme, solver, walls):
    problem = ed.Problem(unit(n=3), rubber(density=2), walls, body_force=(0, -3))
    run = finished(problem, solver, scheme=scheme, end=0.2, step=0.02)
    u, _, p = fields(run)
    height = run.pressure.function_space.tabulate_dof_coordinates()[:, 1]
    assert p == pytest.approx(6 * (height - 0.5), abs=1e-8)
    assert abs(u).max() < 1e-11


@pytest.mark.parametrize(("scheme", "solver"), SOLVED[1:5])
@pytest.mark.slow_variants
def test_the_schemes_agree_on_a_vortex_between_slip_walls(scheme, solver):
    def vortex(x, t):
        return ufl.curl(0.1 * ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]))

    problem = ed.Problem(unit(n=3), rubber(), list(map(slip, WALLS)), initial_velocity=vortex)
    run, reference = (finished(problem, solver, scheme=s, end=0.3, step=0.003) for s in (scheme, "febdf2"))
    for ours, theirs in zip(fields(run), fields(reference), strict=True):
        assert np.linalg.norm(ours - theirs) < 2e-3 * np.linalg.norm(theirs)
    assert run.history["volume"] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("scheme", "solver"), SOLVED)
def test_squeezing_an_enclosed_body_is_an_error(scheme, solver):
    walls = [*map(slip, WALLS[:3]), slip("ymax", value=lambda x, t: -t * t)]
    with pytest.raises(ed.RunError, match="change the volume of an incompressible body"):
        finished(ed.Problem(unit(), rubber(), walls), solver, scheme=scheme, end=0.5, step=0.02)


def momenta(problem, run):
    model = Model(problem)
    x = model.vectors.coordinates[:, : model.dim] + run.displacement.x.array.reshape(-1, model.dim)
    linear = (model.mass * run.velocity.x.array).reshape(-1, model.dim)
    return linear.sum(axis=0), (x[:, 0] * linear[:, 1] - x[:, 1] * linear[:, 0]).sum()


@pytest.mark.parametrize(
    ("cell", "scheme"),
    [(cell, "febdf2") for cell in CELLS]
    + [("quadrilateral", scheme) for scheme in ("msbdf2", "kadapa", "explicit", "bdf2", "generalized-alpha")],
)
@pytest.mark.slow_variants
def test_a_free_body_keeps_its_momentum(cell, scheme):
    domain = unit(cell, 1)
    # A spin of 1 about the centre, and a drift of (1, 2).
    problem = ed.Problem(
        domain,
        rubber(0.3 if scheme == "explicit" else 0.5, density=2),
        initial_velocity=lambda x, t: [1.5 - x[1], 1.5 + x[0], 0][: domain.dim],
    )
    spins = []
    for steps in (50, 100):
        linear, spin = momenta(problem, finished(problem, scheme=scheme, end=0.5, step=0.5 / steps))
        assert linear == pytest.approx([2, 4, 0][: domain.dim], abs=1e-10)
        spins.append(abs(spin - (1 / 3 + 1)))
    report(f"angular momentum's error, {cell}, {scheme}", spins)
    assert spins[1] < max(spins[0] / 3.5, 1e-11)


def test_the_projection_removes_a_gradient_and_reports_its_energy():
    """The gradient of a potential that is zero on the boundary is orthogonal to every isochoric motion."""

    def velocity(x, t):
        return ufl.as_vector([1, 0]) + 0.1 * ufl.grad(ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]))

    def start(**options):
        return ed.Simulation(ed.Problem(unit(n=16), initial_velocity=velocity, **options), end=1)

    projected, energy = start(material=rubber()), 0.01 * np.pi**2 / 4
    assert projected.summary["projected_energy"] == pytest.approx(energy, rel=1e-3)
    assert projected.row["kinetic"] == pytest.approx(0.5, rel=1e-4)
    for untouched in (start(material=rubber(), project=False), start(material=rubber(0.4999))):
        assert untouched.summary["projected_energy"] == 0
        assert untouched.row["kinetic"] == pytest.approx(0.5 + energy)


def test_a_projected_velocity_gives_second_order():
    problem = ed.Problem(
        unit(n=4),
        rubber(),
        [ed.Displacement("ymin", (0, 0))],
        initial_velocity=lambda x, t: [0, -0.2 * ufl.sin(np.pi * x[1] / 2)],
    )
    measured = orders([finished(problem, end=0.5, step=0.5 / steps) for steps in (100, 200, 400)])
    report("orders from a projected velocity", measured)
    assert measured == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("scheme", ["febdf2", "msbdf2", "kadapa", "explicit", "bdf2", "generalized-alpha"])
@pytest.mark.slow
def test_one_component_follows_a_moving_boundary_and_the_other_is_free(scheme):
    domain = unit()
    grip = slip("xmax", value=lambda x, t: constant(domain, 0.3) * t**4)
    problem = ed.Problem(domain, rubber(0.3, density=0.01), [slip("xmin"), slip("ymin"), grip])
    history = finished(
        problem, scheme=scheme, end=1, step=0.01 if scheme in IMPLICIT else 0.001, probes={"a": (1, 1)}
    ).history
    static = finished(problem, scheme="static", probes={"a": (1, 1)}).row
    assert history["a_ux"] == pytest.approx(0.3 * history["t"] ** 4, abs=1e-14)
    assert history["a_vx"] == pytest.approx(1.2 * history["t"] ** 3, abs=10 * history["dt"].max() ** 2)
    assert history["a_uy"][-1] == pytest.approx(static["a_uy"], rel=0.03)
