"""The steps that the tolerance and the loads choose, in `auto` and the implicit schemes."""

import numpy as np
import pytest
import ufl
from bodies import TIGHT, constant, finished, report, rubber, unit

import elastodyn as ed

HELD = ed.Displacement("xmin", (0, 0))
TIP = {"tip": (4, 1)}


def strip(*loads, shear=100, **options):
    """Its first bending frequency is about √shear / 9, and the mesh's highest 12 √shear."""
    return ed.Problem(ed.rectangle((0, 0), (4, 1), (4, 2)), rubber(shear=shear), [HELD, *loads], **options)


def pulled(load, **options):
    return strip(ed.Traction("xmax", lambda x, t: [0, load(t)]), **options)


def errors_by_tolerance(problem, reference, loosest, **options):
    tolerances = [loosest / 10**k for k in range(4)]
    runs = [finished(problem, tolerance=tolerance, probes=TIP, **options) for tolerance in tolerances]
    errors = [reference(run) for run in runs]
    report("errors, steps", errors, [run.row["step"] for run in runs])
    return ed.convergence_rate(tolerances, errors), errors, runs


@pytest.mark.parametrize("scheme", ["auto", "bdf2", "generalized-alpha"])
@pytest.mark.slow
def test_a_waves_error_falls_with_the_tolerance(scheme):
    def wave(x, t):
        return [0.01 * ufl.sin(np.pi * x[1]), 0]

    boundaries = [ed.Displacement(["ymin", "ymax"], (0, 0)), ed.Displacement(["xmin", "xmax"], ("free", 0))]
    problem = ed.Problem(ed.rectangle((0, 0), (4, 1), (1, 8)), rubber(), boundaries, initial_velocity=wave)
    options = {"end": 0.3, "frames": 0}
    coarse, fine = (finished(problem, end=0.3, step=step).displacement for step in (5e-4, 2.5e-4))
    exact = fine + (fine - coarse) / 3

    def error(run):
        return ed.norms(run.displacement - exact)["L2"] / ed.norms(exact)["L2"]

    rate, errors, _ = errors_by_tolerance(problem, error, 1e-3, scheme=scheme, **options)
    # A short motion ends within ten tolerances. Generalized-α misses that at the tightest one, a known fault:
    # its error falls more slowly than the tolerance, to 11 tolerances at 1e-6 and 18 at 1e-7.
    tightest = 2e-5 if scheme == "generalized-alpha" else 1e-5
    assert rate == pytest.approx(1, abs=0.2) and np.less(errors, [1e-2, 1e-3, 1e-4, tightest]).all()


@pytest.mark.parametrize(("scheme", "periods"), [("auto", 15), ("bdf2", 2), ("generalized-alpha", 4)])
@pytest.mark.slow
def test_the_error_of_many_periods_is_estimated_and_held(scheme, periods):
    """Eight cells resolve this wave, yet at FEBDF2's stable step it would soon be 20% wrong."""
    boundaries = [ed.Displacement(["ymin", "ymax"], (0, 0)), ed.Displacement(["xmin", "xmax"], ("free", 0))]
    wave = lambda x, t: [0.01 * ufl.sin(np.pi * x[1]), 0]  # noqa: E731
    problem = ed.Problem(ed.rectangle((0, 0), (4, 1), (1, 4)), rubber(), boundaries, initial_velocity=wave)
    run = finished(problem, None, end=2 * periods, scheme=scheme, probes={"a": (0, 0.5)})
    omega = 2 * np.pi * ed.modes(problem, count=1).frequencies[0]
    exact = np.sin(omega * run.history["t"]) / omega
    error = abs(run.history["a_ux"] / 0.01 - exact).max() * omega
    report("error, estimate, steps", error, run.summary["time_error"], run.row["step"])
    # The steps aim at twenty tolerances of an estimate that may be half the truth.
    assert error < 0.04 and 0.5 < run.summary["time_error"] / error < 2


def test_a_slow_cycle_gathers_no_error():
    run = finished(pulled(lambda t: 0.01 * ufl.sin(t / 100) ** 2), None, end=3000)
    assert run.summary["time_error"] <= 1.1e-3 and run.row["step"] < 250


@pytest.mark.slow
def test_a_slow_motions_error_falls_with_the_tolerance():
    """The strip creeps after its load, some hundred times slower than it would ring."""
    problem = pulled(lambda t: 0.1 * ufl.sin(t / 200) ** 2, damping=60)
    coarse, fine = (finished(problem, scheme="bdf2", end=400, step=step, probes=TIP).row for step in (1, 0.5))
    exact = (4 * fine["tip_uy"] - coarse["tip_uy"]) / 3
    rate, errors, runs = errors_by_tolerance(
        problem, lambda run: abs(run.row["tip_uy"] / exact - 1), 1e-2, end=400, frames=0
    )
    assert rate == pytest.approx(1, abs=0.2) and errors[1] < 1e-3
    assert runs[1].row["step"] < 300


@pytest.mark.parametrize("scheme", ["auto", "bdf2", "generalized-alpha"])
@pytest.mark.slow_variants
def test_slow_loads_take_a_few_implicit_steps(scheme):
    squash, shift = ed.Curve([0, 0.25], [0, -0.1]), ed.Curve([0.25, 0.5], [0, 0.2])
    boundaries = [ed.Displacement("ymin", (0, 0)), ed.Displacement("ymax", [shift, squash])]
    problem = ed.Problem(unit(n=4), rubber(density=1e-8), boundaries)
    # The named schemes have the plain elements.
    reference = {"scheme": "static"} if scheme == "auto" else {"scheme": "bdf2", "step": 0.05}
    run, static = finished(problem, None, end=0.5, scheme=scheme), finished(problem, end=0.5, **reference)
    assert run.row["step"] < 100
    assert run.row["reaction_ymax_y"] == pytest.approx(static.row["reaction_ymax_y"], rel=1e-3)
    assert not run.summary["warnings"]


def released():
    """Bent over 2,000 periods, and let go for one."""
    return pulled(lambda t: ufl.conditional(t < 1e4, 2e-5 * t, 0))


@pytest.mark.slow
def test_a_slow_preload_and_a_sudden_release_are_both_right(tmp_path):
    def simulation(end):
        return ed.Simulation(released(), end=end, frames=10, probes=TIP)

    results = ed.record(simulation(10_006), tmp_path / "whole", progress=False)
    history, phases = results.history, results.run["auto"]["phases"]
    assert [phase["method"] for phase in phases] == ["implicit", "febdf2"]
    assert phases[0]["steps"] < 50 and phases[0]["to"] == pytest.approx(1e4, abs=0.1)
    assert len(results.times) == 11 and abs(results.run["energy_drift"]) < 0.02

    sudden = pulled(lambda t: ufl.conditional(t <= 0, 0.2, 0), start_static=True)
    expected = finished(sudden, end=6, step=2e-3, probes=TIP).history
    found = np.interp(expected["t"], history["t"] - 1e4, history["tip_uy"])
    assert abs(found - expected["tip_uy"]).max() < 5e-3 * expected["tip_uy"][0]

    for end in (5_000, 10_002, 10_006):
        pieced = ed.record(simulation(end), tmp_path / "pieced", restart=end > 5_000, progress=False)
    assert pieced.history["tip_uy"][-1] == pytest.approx(
        history["tip_uy"][-1], abs=3e-3 * expected["tip_uy"][0]
    )


@pytest.mark.slow
def test_ringing_that_matters_is_not_stepped_over():
    """A ramp over three quarters of a period leaves the strip swinging by a third of its deflection."""
    problem = pulled(ed.Curve([0, 4], [0, 0.1]))
    run, expected = (
        finished(problem, None, end=12, frames=1, probes=TIP, step=step) for step in ("auto", 5e-3)
    )
    assert run.row["tip_uy"] == pytest.approx(expected.row["tip_uy"], rel=0.01)


@pytest.mark.slow
def test_steps_turn_implicit_once_the_ringing_has_died():
    problem = pulled(lambda t: 0.1, damping=2)
    run = finished(problem, None, end=1e4, probes=TIP)
    assert [phase["method"] for phase in run.summary["auto"]["phases"]][-1] == "implicit"
    assert run.row["step"] < 2000
    assert run.row["tip_uy"] == pytest.approx(
        finished(pulled(lambda t: 0.1), scheme="static", probes=TIP).row["tip_uy"]
    )


@pytest.mark.slow
def test_a_load_that_an_observer_sets_is_not_delayed():
    domain = ed.rectangle((0, 0), (4, 1), (4, 2))
    load = constant(domain, [0, 0])
    problem = ed.Problem(domain, rubber(shear=100), [HELD, ed.Traction("xmax", load)])

    def switch(run):
        load.value[1] = 0.1 * (run.t > 3)

    auto, plain = (
        ed.Simulation(problem, end=5, frames=0, probes=TIP, scheme=name).run(switch)
        for name in ("auto", "febdf2")
    )
    assert auto["tip_uy"][-1] == pytest.approx(plain["tip_uy"][-1], rel=0.01)


# Each has the impulse 0.01, and lasts a fraction of the stable step, 0.008.
PULSES = {
    "curve": ed.Curve([0, 0.2, 0.201, 0.202], [0, 0, 10, 0]),
    "square": lambda t: 50 * ufl.conditional(ufl.And(t > 0.2009, t < 0.2011), 1, 0),
    "gaussian": lambda t: 0.01 / (1e-6 * np.sqrt(np.pi)) * ufl.exp(-(((t - 0.201) / 1e-6) ** 2)),
    "half sine": lambda t: (
        5 * np.pi * ufl.sin(1e3 * np.pi * ufl.min_value(ufl.max_value(t - 0.2005, 0), 1e-3))
    ),
}


@pytest.mark.parametrize("scheme", ["auto", "febdf2", "kadapa", "bdf2", "generalized-alpha"])
@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.slow_variants
def test_automatic_steps_catch_a_short_pulse(pulse, scheme):
    """The momentum of a free strip is the pulse's impulse."""
    load = ed.Traction("xmax", lambda x, t: [0, PULSES[pulse](t)])
    problem = ed.Problem(ed.rectangle((0, 0), (4, 1), (4, 2)), rubber(shear=100), [load])
    run = finished(problem, None, end=0.3, frames=0, scheme=scheme)
    momentum = run._loop.system.model.mass[1::2] @ run.velocity.x.array[1::2]
    report(f"{pulse}, {scheme}", momentum, run.row["step"])
    assert momentum == pytest.approx(0.01, rel=0.04)
    assert run.row["step"] < 250


def test_a_pulse_that_is_narrow_in_space_too():
    def push(x, t):
        return [0, ufl.conditional(x[0] > 3.999, 1, 0) * PULSES["half sine"](t)]

    assert finished(strip(ed.Traction("xmax", push)), None, end=0.3).history["work"][-1] > 1e-4


@pytest.mark.parametrize("scheme", ["static", "auto"])
def test_slow_steps_land_on_the_corners_of_a_curve(scheme):
    peak = ed.Curve([0, 0.31, 0.33, 0.35, 1], [0, 0.01, 0.1, 0.01, 0.02])
    history = finished(pulled(lambda t: 1e10 * peak(t), shear=1e12), end=1, frames=0, scheme=scheme).history
    assert history["reaction_xmin_y"].min() == pytest.approx(-1e9, rel=3e-3)


@pytest.mark.parametrize("pulse", PULSES)
def test_a_fixed_step_that_misses_a_pulse_is_refused(pulse):
    # The second step lands on the peak, and would give many times the impulse.
    for step in (0.004, 0.201 / 50):
        with pytest.raises(ed.InputError, match=r'pulse in a load at t = 0\.20.* time.step = "auto"'):
            ed.Simulation(pulled(PULSES[pulse]), end=1, step=step)
    assert ed.Simulation(pulled(PULSES[pulse]), end=1, step=0.004, allow_inaccurate=True).t == 0


def test_nor_may_it_miss_one_at_the_start_or_beyond_the_first_end():
    with pytest.raises(ed.InputError, match="pulse in a load"):
        ed.Simulation(pulled(lambda t: ufl.conditional(t < 1e-3, 1, 0)), end=1, step=0.004)
    simulation = ed.Simulation(pulled(PULSES["curve"]), end=0.1, step=0.004)
    simulation.run()
    simulation.end = 1
    with pytest.raises(ed.InputError, match="pulse in a load"):
        simulation.run()


@pytest.mark.parametrize(
    "load",
    [
        lambda t: ufl.sin(30 * t),
        lambda t: ufl.cos(150 * t),
        lambda t: ufl.conditional(t > 0.3001, 1, 0),
        lambda t: ufl.conditional(t > 0, 1, 0),
        lambda t: ufl.conditional(t < 0.3001, 1, 0),
        lambda t: ufl.conditional(t > 0.995, 1, 0),
        ed.Curve([0.2, 0.204, 0.208], [0, 1, 0]),
    ],
)
def test_a_fixed_step_that_follows_the_load_is_not(load):
    assert not ed.Simulation(pulled(load), end=1, step=0.004, solver=TIGHT).summary["warnings"]


@pytest.mark.parametrize("length", [0.05, 0.2])
def test_a_load_that_is_switched_off_does_no_more_work(length):
    history = finished(pulled(lambda t: ufl.conditional(t < length, 1e-3, 0)), end=0.3).history
    is_after = history["t"] > length * (1 - 1e-6)
    assert np.ptp(history["work"][is_after]) == 0
    assert (~is_after).sum() >= 8
