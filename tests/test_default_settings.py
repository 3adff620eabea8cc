"""Exact answers at the settings that users get: the default solver, scheme, step and tolerance.

Most other tests tighten `rtol`, which also turns the fused coupling from single to double precision.
"""

import json

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import ufl
from bodies import CELLS, constant, curved, report, rubber, slip, unit
from support import python
from viscoelastic import GAMMAS, TAUS, TERMS

import elastodyn as ed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# The manual promises that a short motion ends within a few times `time.tolerance`, which is 1e-3.
TIME_ERROR = 5e-3
# The default `rtol`.
SOLVER_ERROR = 1e-7
# So small a motion is linear, to well within TIME_ERROR.
SMALL = 1e-4


def interpolation_error(kh):
    """The most by which quadratics on cells of size h miss sin(kx)."""
    return kh**3 / (72 * np.sqrt(3))


def error(found, exact):
    relative = np.abs(found - exact).max() / np.abs(exact).max()
    report("error", relative)
    return relative


def shear_wave(cell, **options):
    """A run of u_x = A sin(2y) cos(2t), which is exact at any amplitude, and its L² error over A."""
    domain = unit(cell, 4)

    def wave(x, t):
        return ufl.as_vector([0.2 * ufl.sin(2 * x[1]) * ufl.cos(2 * t), 0, 0][: domain.dim])

    faces = [axis + side for axis in "xyz"[: domain.dim] for side in ("min", "max")]
    problem = ed.Problem(domain, rubber(), [ed.Displacement(faces, wave)], initial_displacement=wave)
    run = ed.Simulation(problem, end=0.5, **options)
    run.run()
    exact = wave(ufl.SpatialCoordinate(domain.mesh), constant(domain, run.t))
    return run, ed.norms(run.displacement - exact)["L2"] / 0.2


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_a_finite_shear_wave(cell):
    run, missed = shear_wave(cell)
    reference, _ = shear_wave(cell, solver=ed.Solver(kernels="assembled", rtol=1e-11))
    report(f"shear wave, {cell}", missed)
    # The faces are driven, so no error of phase gathers, and that of the mesh is the larger.
    assert run.summary["kernels"] == "fused" and missed < interpolation_error(2 / 4)
    # Single precision may cost no more than the solver's own error in each step.
    allowed = run.row["step"] * SOLVER_ERROR
    assert error(run.displacement.x.array, reference.displacement.x.array) < allowed
    # Round-off goes with the whole stress, which is up to 0.4 and here mostly shear.
    assert run.pressure.x.array == pytest.approx(reference.pressure.x.array, abs=0.4 * allowed)


@pytest.mark.slow
def test_a_finite_shear_wave_on_two_ranks():
    ranks, missed, energy = json.loads(python(__file__, ranks=2).stdout.splitlines()[-1])
    one, _ = shear_wave("hexahedron")
    assert ranks == 2 and missed < interpolation_error(2 / 4)
    assert error(np.array(energy), one.history["energy"]) < one.row["step"] * SOLVER_ERROR


@pytest.mark.parametrize("newton", ["auto", "jacobian-free"], ids=["factors", "multigrid"])
@pytest.mark.parametrize("cell", CELLS[2:])
def test_a_cube_is_pulled_to_twice_its_length(cell, newton):
    """The elements hold this state exactly, so only the solver errs."""
    loads = [*(slip(axis + "min", 3) for axis in "xyz"), ed.Traction("xmax", (2 - 2**-2, 0, 0))]
    problem, solver = ed.Problem(unit(cell, 3), rubber(), loads), ed.Solver(newton=newton)
    history = ed.Simulation(problem, scheme="static", solver=solver, probes={"a": (1, 1, 1)}).run()
    stretches = np.array([1 + history[f"a_u{axis}"][-1] for axis in "xyz"])
    assert error(stretches, np.array([2, 2**-0.5, 2**-0.5])) < SOLVER_ERROR


@pytest.mark.parametrize("newton", ["auto", "jacobian-free"], ids=["factors", "multigrid"])
def test_a_wedge_of_a_tube_inflates_between_rollers(newton):
    """The radii 1 and 2 become a and b. The error is the mesh's, so it must fall at third order or faster."""
    a, b = 1.3, np.sqrt(1.3**2 + 3)
    pressure = np.log(2 * a / b) + (a**2 - 1) / 2 * (1 / a**2 - 1 / b**2)
    loads, solver = [ed.Roller(["ymin", "ymax"]), ed.Pressure("xmin", pressure)], ed.Solver(newton=newton)

    def missed(n):
        wedge = curved("quadrilateral", n, lambda x: (1 + x[0]) * [np.cos(x[1] / 2), np.sin(x[1] / 2)])
        problem = ed.Problem(wedge, rubber(), loads)
        history = ed.Simulation(problem, scheme="static", solver=solver, probes={"bore": (1, 0)}).run()
        return error(history["bore_ux"][-1], a - 1)

    assert missed(8) < missed(2) / 4**3


def test_a_slanted_box_rings_between_rollers():
    """Its lowest mode is a vortex with ω = π√2."""
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])

    def vortex(x, t):
        r, s = np.pi * ufl.as_matrix(turn.T) * x
        along = ufl.as_vector([ufl.sin(r) * ufl.cos(s), -ufl.cos(r) * ufl.sin(s)])
        return SMALL * ufl.as_matrix(turn) * along

    walls = ed.Roller(["xmin", "xmax", "ymin", "ymax"])
    box = curved("quadrilateral", 8, lambda x: turn @ x)
    problem = ed.Problem(box, rubber(), [walls], initial_displacement=vortex)
    history = ed.Simulation(problem, end=np.sqrt(2), probes={"wall": turn @ (0.5, 0)}).run()
    exact = np.outer(turn[:, 0], SMALL * np.cos(np.pi * np.sqrt(2) * history["t"]))
    assert error(np.array([history["wall_ux"], history["wall_uy"]]), exact) < TIME_ERROR


def shear_layer(material, **options):
    """The unit square, clamped at the bottom and the top, whose sides may only move along x."""
    guides = [ed.Displacement(["xmin", "xmax"], ("free", 0)), ed.Displacement(["ymin", "ymax"], (0, 0))]
    return ed.Problem(ed.rectangle((0, 0), (1, 1), (2, 16)), material, guides, **options)


def test_the_lowest_mode_of_a_shear_layer():
    found = ed.modes(shear_layer(rubber()), 1)
    # Quadratics miss a frequency by (kh)⁴/1440 with consistent mass, and by half of that with lumped mass.
    assert error(found.frequencies, 0.5) < (np.pi / 16) ** 4 / 1440
    assert found.mass_shares[0, 0] == pytest.approx(8 / np.pi**2, rel=(np.pi / 16) ** 4)


@pytest.mark.slow
def test_a_viscoelastic_layer_rings_down():
    """The amplitude obeys ü = −π² (u + Σ γᵢ hᵢ), with ḣᵢ = u̇ − hᵢ/τᵢ."""
    problem = shear_layer(
        rubber(prony=TERMS), initial_velocity=lambda x, t: [SMALL * ufl.sin(np.pi * x[1]), 0]
    )
    history = ed.Simulation(problem, end=2, probes={"middle": (0.5, 0.5)}).run()
    rates = np.diag([0, 0, *-1 / TAUS])
    rates[[0, 2, 3], 1], rates[1] = 1, -(np.pi**2) * np.array([1, 0, *GAMMAS])
    exact = SMALL * scipy.linalg.expm(history["t"][:, None, None] * rates)[:, 0, 1]
    assert error(history["middle_ux"], exact) < TIME_ERROR


def test_two_materials_ring_about_their_interface():
    """Both have a wave speed of 1. The stress is continuous if the stiffer one moves a quarter as far."""

    def mode(x, t):
        return [SMALL * ufl.sin(2 * np.pi * x[1]) * ufl.conditional(x[1] < 0.5, 1, 0.25), 0]

    layers = {lambda x: x[1] < 0.5 + 1e-9: rubber(), None: rubber(0.3, shear=4, density=4)}
    probes = {"soft": (0.5, 0.25), "stiff": (0.5, 0.75)}
    history = ed.Simulation(shear_layer(layers, initial_displacement=mode), end=1, probes=probes).run()
    exact = SMALL * np.cos(2 * np.pi * history["t"])
    assert error(history["soft_ux"], exact) < TIME_ERROR
    assert error(history["stiff_ux"], -exact / 4) < TIME_ERROR


def test_a_rigid_mass_swings_on_a_shear_layer():
    """For a layer of height L, kL tan kL is its mass over the rigid one's."""
    height, density = 0.75, 6
    k = scipy.optimize.brentq(lambda k: k * np.tan(k * height) - 1 / (density * (1 - height)), 0, 2)

    def mode(x, t):
        return [SMALL * ufl.sin(k * ufl.min_value(x[1], height)), 0]

    parts = {lambda x: x[1] > height - 1e-9: ed.Rigid(density=density), None: rubber()}
    guides = [ed.Displacement(["xmin", "xmax"], ("free", 0)), ed.Displacement("ymin", (0, 0))]
    problem = ed.Problem(unit(n=4), parts, guides, initial_velocity=mode)
    history = ed.Simulation(problem, end=2 * np.pi / k, probes={"top": (0.5, 1)}).run()
    assert error(history["top_ux"], SMALL * np.sin(k * height) * np.sin(k * history["t"]) / k) < TIME_ERROR


@pytest.mark.slow
def test_a_thrown_block_slows_as_coulomb_says():
    """While all of its base slides, its centre of mass has a_x + μ a_y = −μg, however the block rings."""
    domain, friction, gravity, speed = ed.rectangle((0, 0), (2, 0.5), (8, 2)), 0.3, 0.1, 0.1
    floor = ed.Obstacle(name="floor", shape="plane", point=(0, 0), normal=(0, 1), friction=friction)
    start = {"start_static": True, "initial_velocity": (speed, 0)}
    problem = ed.Problem(domain, rubber(shear=30), obstacles=[floor], body_force=(0, -gravity), **start)
    run = ed.Simulation(problem, end=2)
    run.run()
    # The block has unit area and these sums are positive, so their norms are those of its centre of mass.
    moved, moving = (ed.norms(f[0] + friction * f[1])["L1"] for f in (run.displacement, run.velocity))
    assert error(speed - moving, friction * gravity * run.t) < TIME_ERROR
    assert error(moved, speed * run.t - friction * gravity * run.t**2 / 2) < TIME_ERROR


if __name__ == "__main__":
    simulation, distance = shear_wave("hexahedron")
    comm = simulation.displacement.function_space.mesh.comm
    if comm.rank == 0:
        print(json.dumps([comm.size, distance, simulation.history["energy"].tolist()]))
