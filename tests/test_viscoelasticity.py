"""Prony terms, Kelvin–Voigt viscosity and internal variables, against exact solutions."""

import numpy as np
import pytest
import ufl
from bodies import constant, finished, imbalance, nodal, orders, report, rubber, slip, unit
from viscoelastic import (
    GAMMAS,
    QIBA,
    TAUS,
    TERMS,
    Maxwell,
    Softening,
    creeping,
    hereditary,
    modulus,
    shear_wave,
    sheared,
    stretched,
    turning_cylinder,
)

import elastodyn as ed
from elastodyn.body import viscosity
from elastodyn.constraints.inverse_mass import InverseMass
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.model import Model
from elastodyn.simulation import loop_of
from elastodyn.system.polynomial_inverse import MatrixFreeInertia, PolynomialInverse, polynomial_degree

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RAMP = ed.Curve([0, 0.5], [0, 1])
LIGHT = {"density": 1e-8}
TOP = {"top": (0.5, 1)}


def error(found, exact):
    return abs(found - exact).max() / abs(exact).max()


def shear_stress(times):
    """σ₁₂ under the simple shear `RAMP`."""
    return hereditary(times, lambda t, s: 2 * (1 + RAMP(s) ** 2 - 2 / 3 * RAMP(t) * RAMP(s)), 0.5)


@pytest.mark.parametrize("scheme", ["auto", "generalized-alpha", "static"])
def test_relaxation_in_finite_shear(scheme):
    history = ed.Simulation(sheared(rubber(prony=TERMS, **LIGHT), RAMP), end=3, scheme=scheme).run()
    force, between = history["reaction_ymax_x"], np.linspace(0, 3, 200)
    report(
        f"shear, {scheme}: steps, error, imbalance",
        len(force),
        error(force, shear_stress(history["t"])),
        imbalance(history),
    )
    assert error(force, shear_stress(history["t"])) < 1e-3 and len(force) < 100
    assert error(np.interp(between, history["t"], force), shear_stress(between)) < 1e-2
    assert imbalance(history) < 5e-3 and (np.diff(history["dissipation"]) > 0).all()


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
@pytest.mark.slow
def test_relaxation_in_finite_tension(cell):
    history = ed.Simulation(stretched(rubber(prony=TERMS), RAMP, cell), end=3, scheme="static").run()
    stretch = 1 + np.interp(history["t"], RAMP.times, RAMP.values)

    def rate(t, s):
        now, then = 1 + RAMP(t), 1 + RAMP(s)
        return 2 * (2 * now**2 / then**4 + then**2 / now)

    found = error(history["reaction_xmax_x"] * stretch, hereditary(history["t"], rate, 0.5))
    report(f"tension, {cell}", found)
    assert found < 2e-3


def test_a_displacement_at_the_start_is_sudden_unless_the_start_is_static():
    material, start = rubber(prony=TERMS, **LIGHT), {"initial_displacement": lambda x, t: [x[1], 0]}
    history = ed.Simulation(sheared(material, 1, **start), end=20, frames=1).run()
    force = history["reaction_ymax_x"]
    # The formula of `shear_stress`, with all of the shear at s = 0.
    assert force == pytest.approx(modulus(history["t"]), rel=1e-5)
    between = np.geomspace(1e-3, 20, 100)
    assert error(np.interp(between, history["t"], force), modulus(between)) < 1e-2
    assert history["strain"][[0, -1]] == pytest.approx([2.5, 0.5], rel=1e-5)
    assert history["dissipation"][-1] == pytest.approx(2, rel=1e-5)

    relaxed = ed.Simulation(sheared(material, 1, start_static=True), end=1, frames=2).run()
    assert relaxed["reaction_ymax_x"] == pytest.approx(1, rel=1e-6)
    assert abs(relaxed["dissipation"]).max() < 1e-9


def prony_creep(t):
    """The inverse transform of 1/(s Ĝ(s)), by its residues."""
    factors = [np.polynomial.Polynomial([1, tau]) for tau in TAUS]
    below = factors[0] * factors[1]
    above = below + sum(g * (f - 1) * (below // f) for g, f in zip(GAMMAS, factors, strict=True))
    return 1 + sum(below(s) / (s * above.deriv()(s)) * np.exp(s * t) for s in above.roots())


@pytest.mark.parametrize("scheme", ["auto", "static"])
@pytest.mark.parametrize(
    ("options", "exact"),
    [({"prony": TERMS}, prony_creep), ({"viscosity": 4}, lambda t: 1 - np.exp(-t / 2))],
    ids=["prony", "viscosity"],
)
@pytest.mark.slow_variants
def test_creep_under_a_held_load(scheme, options, exact):
    """The frames alone would allow steps far longer than the relaxation times."""
    problem = creeping(rubber(**options, density=1e-10), ed.Curve([0, 0.02], [0, 1e-3]))
    history = ed.Simulation(problem, end=30, frames=1, scheme=scheme, probes=TOP).run()
    late = history["t"] > 0.1
    found = error(history["top_ux"][late], 1e-3 * exact(history["t"][late] - 0.01))
    report(f"creep, {scheme}, {next(iter(options))}: steps, error", len(late), found)
    assert found < 3e-3 and late.sum() < 200


def test_viscosity_in_finite_shear():
    """S = η Ė gives σ₁₂ = η k′ (1/2 + k²), and dissipates η k′² (1/2 + k²)."""
    problem = sheared(rubber(viscosity=3, **LIGHT), lambda x, t: t * t)
    for scheme in ("bdf2", "generalized-alpha", "static"):
        row = finished(problem, end=1, step=0.02, scheme=scheme).row
        assert row["reaction_ymax_x"] == pytest.approx(1 + 3 * 2 * 1.5, rel=1e-4)
        assert row["dissipation"] == pytest.approx(12 * (1 / 6 + 1 / 7), rel=1e-3)


@pytest.mark.parametrize("viscosity", [0, 0.3])
@pytest.mark.slow
def test_the_turning_cylinder(viscosity):
    found, history = turning_cylinder(viscosity=viscosity)
    report(
        f"cylinder, viscosity {viscosity}: steps, error, imbalance",
        len(history["t"]),
        found,
        imbalance(history),
    )
    assert found < 5e-3 and imbalance(history) < 1e-2


@pytest.mark.parametrize("phantom", QIBA, ids=lambda phantom: f"{phantom[0]:g}")
@pytest.mark.slow
def test_shear_waves_in_the_qiba_phantoms(phantom):
    found = shear_wave(*phantom[:3], step=2.5e-5)
    report("QIBA: speed, attenuation", *found)
    assert found == pytest.approx(phantom[3:], rel=5e-3)


def swinging(material):
    """A smooth motion with strains of a few tenths."""
    push = ed.Traction("xmax", lambda x, t: [2 * t**3, 4 * t**3])
    return ed.Problem(unit(n=2), material, [ed.Displacement("xmin", (0, 0)), push])


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        *((scheme, {"prony": TERMS}) for scheme in ("febdf2", "bdf2", "kadapa")),
        ("explicit", {"prony": TERMS, "poisson": 0.3}),
        *((scheme, {"viscosity": 2}) for scheme in ("febdf2", "generalized-alpha")),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
@pytest.mark.slow
def test_second_order_in_time_and_in_the_energy_balance(scheme, options):
    runs = [
        finished(swinging(rubber(**options)), end=0.6, step=0.6 / n, scheme=scheme) for n in (64, 128, 256)
    ]
    drifts = [imbalance(run.history) for run in runs]
    report(f"{scheme}, {next(iter(options))}: orders, imbalances", orders(runs), drifts)
    assert orders(runs)[:2] == pytest.approx(2, abs=0.2)
    assert drifts[2] < min(1e-3, drifts[1] / 3)
    assert runs[2].row["dissipation"] > 0.05 * runs[2].row["work"]


@pytest.mark.parametrize("viscosity", [0.3, 300])
@pytest.mark.parametrize("stretch", [1, 2.2])
@pytest.mark.parametrize("has_factor", [True, False])
@pytest.mark.slow_variants
def test_viscosity_does_not_limit_the_step(viscosity, stretch, has_factor, without_factor):
    if not has_factor:
        without_factor()
    domain = unit(n=3)

    def shaken(material):
        grips = [slip("xmin"), slip("ymin"), slip("xmax", value=constant(domain, stretch - 1))]
        rough = {"initial_velocity": lambda x, t: [1e-4 * ufl.sin(50 * x[1]), 1e-4 * ufl.sin(90 * x[0])]}
        return ed.Problem(domain, material, grips, start_static=True, **rough)

    limit = ed.Simulation(shaken(rubber()), end=1, scheme="febdf2").stable_step()
    viscous = ed.Simulation(shaken(rubber(viscosity=viscosity)), end=85 * limit, step=0.85 * limit)
    assert viscous.stable_step() == pytest.approx(limit, rel=1e-2)
    kinetic = viscous.run()["kinetic"]
    assert kinetic[-20:].max() < 0.05 * kinetic[0]


@pytest.fixture
def without_factor(monkeypatch):
    """As in a bulky body."""
    return lambda: monkeypatch.setitem(viscosity.MOST_CELLS, "quadrilateral", 0)


def is_polynomial(simulation):
    return isinstance(loop_of(simulation).system._step_matrix[1], PolynomialInverse)


@pytest.mark.parametrize("stiffest", [0, 0.2, 1, 7, 60, 3000])
def test_the_polynomial_never_exceeds_the_inverse(stiffest):
    model = Model(swinging(rubber()))
    vectors, ones = model.vectors, np.ones(model.vectors.size)
    values = stiffest * np.linspace(0, 1, vectors.size) ** 2
    added = MatrixFreeInertia(
        model,
        model.by_cell.zeros(),
        None,
        lambda x: values * x,
        stiffest,
        polynomial_degree(stiffest, has_contact=False),
    )
    shares = (1 + values) * PolynomialInverse(InverseMass(vectors, ones), added).apply((1, ones))
    assert shares[0] == pytest.approx(1, abs=1e-10)
    assert shares.max() < 1 + 1e-10 and shares.min() > 0.7 - 1e-10


@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
def test_the_matrix_free_laplacian_is_the_assembled_one(cell):
    domain = (
        ed.rectangle((0, 0), (2, 1), (3, 2))
        if cell == "quadrilateral"
        else ed.box((0, 0, 0), (2, 1, 1), (2, 1, 1), cell=cell)
    )
    model, random = Model(ed.Problem(domain, rubber())), np.random.default_rng(0).random
    weights, x = np.maximum(random(model.by_cell.size) - 0.3, 0), random(model.vectors.size)
    expected = AddedInertia(model, weights).multiply(x)
    assert viscosity._laplacian(model, weights)(x) == pytest.approx(expected, abs=1e-6 * abs(expected).max())


def pressed_on_a_floor(material):
    floor = ed.Obstacle(name="floor", shape="plane", point=(0, 0), normal=(0, 1), friction=0.3)
    return ed.Problem(unit(n=3), material, obstacles=[floor], body_force=lambda x, t: [t, -3 * t])


def with_a_rigid_end(material):
    parts = {lambda x: x[0] > 0.666: ed.Rigid(density=2), None: material}
    return ed.Problem(unit(n=3), parts, [ed.Displacement("xmin", (0, 0))], body_force=lambda x, t: [0, -t])


@pytest.mark.parametrize("problem", [swinging, pressed_on_a_floor, with_a_rigid_end])
@pytest.mark.slow_variants
def test_a_polynomial_serves_as_well_as_the_viscous_factor(problem, monkeypatch):
    def run(**options):
        return finished(problem(rubber(viscosity=2)), end=0.6, **options)

    monkeypatch.setattr(viscosity.ImplicitViscosity, "_costs", lambda *_: viscosity.ViscousCosts(2, 1, True))
    factor, exact = (
        run(step=0.01, scheme="febdf2"),
        nodal(run(step=0.002, scheme="generalized-alpha").displacement),
    )
    monkeypatch.setattr(viscosity.ImplicitViscosity, "_costs", lambda *_: viscosity.ViscousCosts(1, 2))
    polynomial = run(step=0.01, scheme="febdf2")
    assert is_polynomial(polynomial) and not is_polynomial(factor)
    errors = [abs(nodal(x.displacement) - exact).max() / abs(exact).max() for x in (factor, polynomial)]
    report("viscosity: errors with a factor and a polynomial", *errors)
    assert errors[1] < min(1.5 * errors[0], 1e-2)


def test_the_polynomial_keeps_the_momentum(without_factor):
    without_factor()
    rough = lambda x, t: [1 + 0.1 * ufl.sin(9 * x[1]), 0.1 * ufl.sin(7 * x[0])]  # noqa: E731
    run = ed.Simulation(
        ed.Problem(unit(n=3), rubber(viscosity=2), initial_velocity=rough), end=0.2, scheme="febdf2"
    )
    loop = loop_of(run)
    before = loop.system.model.mass[::2] @ loop.now.state.v.reshape(-1, 2)
    run.run()
    assert is_polynomial(run)
    assert loop.system.model.mass[::2] @ loop.now.state.v.reshape(-1, 2) == pytest.approx(before, abs=1e-12)


def test_the_step_follows_the_instantaneous_modulus():
    stiff, relaxing = ed.NeoHookean(shear=5, density=1), rubber(prony=TERMS)
    limits = [ed.Simulation(swinging(x), end=1, scheme="febdf2").stable_step() for x in (stiff, relaxing)]
    assert limits[1] == pytest.approx(limits[0], rel=1e-6)
    assert (relaxing.shear_modulus, relaxing.shear_wave_speed**2) == pytest.approx((1, 5))


def test_frames_and_probes_have_the_viscous_stress(tmp_path):
    problem = sheared(rubber(prony=TERMS, viscosity=3), RAMP)
    output = ed.Output(fields=["cauchy_stress"])
    run = ed.Simulation(problem, end=0.4, scheme="static", frames=1, probes={"a": (0.3, 0.6)}, output=output)
    results = ed.record(run, tmp_path, progress=False)
    exact = shear_stress([0.4])[0] + 3 * 2 * (0.5 + 0.8**2)
    assert results.frame(-1)["cauchy_stress"][:, 1] == pytest.approx(exact, rel=1e-3)
    assert results.history["a_cauchy_stress_xy"][-1] == pytest.approx(exact, rel=1e-3)


def test_a_users_variable_remembers_the_largest_strain():
    there_and_back = ed.Curve([0, 1, 2], [0, 0.8, 0])
    history = ed.Simulation(sheared(Softening(), there_and_back), end=2, scheme="static").run()
    shear = np.interp(history["t"], there_and_back.times, there_and_back.values)
    peak = np.maximum.accumulate(shear) ** 2 / 2
    assert history["reaction_ymax_x"] == pytest.approx(np.exp(-peak) * shear, abs=1e-7)
    assert history["dissipation"][-1] == pytest.approx(1 - 1.32 * np.exp(-0.32), rel=1e-2)


@pytest.mark.slow
def test_a_users_tensor_relaxes_like_a_prony_term():
    small = ed.Curve([0, 0.5], [0, 1e-4])
    own, built_in = (
        finished(sheared(material, small), end=1, step=0.01, scheme="static").row
        for material in (Maxwell(tau=0.3), rubber(prony=[(2 / 3, 0.3), (1e-12, 1)]))
    )
    for name in ("reaction_ymax_x", "strain", "dissipation"):
        assert own[name] == pytest.approx(built_in[name], rel=1e-3), name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prony": [{"g": 0.5, "tau": 1}, {"g": 0.5, "tau": 2}]}, "add up to 1"),
        ({"prony": [{"g": 0.5, "t": 1}]}, r"prony\[0\] must have g and tau"),
        ({"prony": [0.5, 1]}, r"prony\[0\] must have g and tau"),
        ({"prony": {"g": 0.5, "tau": 1}}, "must be a list"),
        ({"prony": [(0.5, 0)]}, r"prony\[0\].tau must be above 0"),
        ({"viscosity": -1}, "viscosity must be at least 0"),
    ],
)
def test_bad_constants(options, message):
    with pytest.raises(ed.InputError, match=message):
        rubber(**options)


def test_a_scheme_with_an_explicit_displacement_refuses_viscosity():
    with pytest.raises(ed.InputError, match=r"kadapa.*material\.viscosity"):
        ed.Simulation(swinging(rubber(viscosity=1)), end=1, scheme="kadapa")


def test_a_static_run_with_no_end_is_fully_relaxed():
    row = finished(sheared(rubber(prony=TERMS), 1), scheme="static").row
    assert (row["reaction_ymax_x"], row["strain"], row["dissipation"]) == pytest.approx((1, 0.5, 0), abs=1e-8)


@pytest.mark.parametrize("end", [0.5, 3, 1e3])
@pytest.mark.parametrize("options", [{"prony": [(0.5, 1)]}, {"viscosity": 4}], ids=["prony", "viscosity"])
def test_a_static_ramp_with_an_end_creeps(options, end):
    history = ed.Simulation(creeping(rubber(**options), 1e-3), end=end, scheme="static", probes=TOP).run()
    t, lag = history["t"], 1 if "prony" in options else 2
    assert error(history["top_ux"], 1e-3 * (t - lag * (1 - np.exp(-t / 2))) / end) < 3e-3 and len(t) < 80


DECADES = [(0.3, 1e-6), (0.2, 1e-2), (0.2, 1e2), (0.1, 1e5)]


@pytest.mark.parametrize(("start", "step"), [(0, "auto"), (300, "auto"), (300, 2e5)])
@pytest.mark.slow_variants
def test_a_sudden_strain_relaxes_over_many_decades(start, step):
    def exact(age):
        return 1e-3 * (1 + sum(g / 0.2 * np.exp(-age / tau) for g, tau in DECADES))

    problem = sheared(rubber(prony=DECADES), lambda x, t: ufl.conditional(t > start, 1e-3, 0))
    history = ed.Simulation(problem, end=1e6, step=step, scheme="static").run()
    age, force = (x[history["t"] > start] for x in (history["t"] - start, history["reaction_ymax_x"]))
    assert force[0] == pytest.approx(exact(0), rel=1e-3) and force == pytest.approx(exact(age), rel=1e-3)
    if step == "auto":
        between = np.geomspace(1e-8, 9e5, 200)
        assert error(np.interp(between, age, force), exact(between)) < 1e-2 and len(age) < 120


@pytest.mark.parametrize("start", [0, 2e3])
@pytest.mark.parametrize(
    ("options", "exact"),
    [({"prony": TERMS}, prony_creep), ({"viscosity": 4}, lambda t: 1 - np.exp(-t / 2))],
    ids=["prony", "viscosity"],
)
@pytest.mark.slow_variants
def test_creep_after_a_sudden_load_in_a_long_run(options, exact, start):
    problem = creeping(rubber(**options), lambda x, t: ufl.conditional(t > start, 1e-3, 0))
    history = ed.Simulation(problem, end=1e7, scheme="static", probes=TOP).run()
    between = np.geomspace(1e-3, 1e6, 200)
    assert error(np.interp(start + between, history["t"], history["top_ux"]), 1e-3 * exact(between)) < 1e-2


def test_a_large_sudden_stretch_is_reached_with_no_time_to_relax():
    grips = [slip("xmin"), slip("ymin"), slip("ymax", value=lambda x, t: ufl.conditional(t > 0, 2, 0))]
    problem = ed.Problem(unit(n=4), rubber(prony=TERMS), grips)
    force = ed.Simulation(problem, end=1e4, scheme="static").run()["reaction_ymax_y"]
    assert force[[1, -1]] == pytest.approx(modulus(np.array([0, 1e4])) * (3 - 3**-3), rel=1e-3)


def test_viscosity_refuses_a_jump_in_a_displacement():
    problem = sheared(rubber(viscosity=4), lambda x, t: ufl.conditional(t > 0.3, 1e-3, 0))
    with pytest.raises(ed.InputError, match=r"jumps at t = 0\.3.*infinite force"):
        finished(problem, end=1, scheme="static")


def test_a_poissons_ratio_that_fast_loads_do_not_see_is_reported():
    with pytest.warns(UserWarning, match="under fast loads the ratio is only 0.28"):
        ed.Simulation(swinging(rubber(0.45, prony=TERMS)), end=1)


@pytest.mark.parametrize("scheme", ["auto", "static"])
def test_a_small_loop_is_resolved_whatever_a_later_stage_adds(scheme):
    def shaken_then_sheared(x, t):
        return ufl.conditional(t < 2, 0.01 * (1 - ufl.cos(2 * np.pi * t)), 0.005 * (t - 2))

    problem = sheared(rubber(prony=[(0.5, 0.1)], **LIGHT), shaken_then_sheared)
    history = ed.Simulation(problem, end=100, scheme=scheme).run()
    (lost,) = np.diff(np.interp([1, 2], history["t"], history["dissipation"]))
    loss_modulus = 0.2 * np.pi / (1 + (0.2 * np.pi) ** 2)
    assert lost == pytest.approx(np.pi * loss_modulus * 0.01**2, rel=0.03)
