"""The time integrators: their order, their pressure, their steps and their failures."""

import dataclasses
import math

import numpy as np
import pytest
import ufl
from bodies import (
    MATRIX_FREE,
    TIGHT,
    constant,
    fields,
    finished,
    orders,
    report,
    rubber,
    slip,
    unit,
)

import elastodyn as ed
from elastodyn import schemes
from elastodyn.errors import StepFailure
from elastodyn.simulation import loop_of

SCHEMES = {
    "febdf2": {},
    "febdf2 paper": {"constraint": "paper"},
    "msbdf2": {},
    "msbdf2 paper": {"constraint": "paper"},
    "kadapa": {},
    "explicit": {},
    "bdf2": {},
    "generalized-alpha": {},
}
CASES = [
    (name, poisson) for name in SCHEMES for poisson in (0.3, 0.5) if (name, poisson) != ("explicit", 0.5)
]
CLAMP = ed.Displacement("ymin", (0, 0))


def run(problem, name, **options):
    return finished(problem, scheme=name.split()[0], **SCHEMES[name], **options)


def swung(poisson, volumetric="quadratic"):
    """A clamped square under a weight that grows smoothly, to strains of about a third."""
    material = rubber(poisson, volumetric=volumetric)
    return ed.Problem(unit(), material, [CLAMP], body_force=lambda x, t: [4 * t**2, -8 * t**2])


def struck(poisson, n=4):
    domain = unit(n=n)
    return ed.Problem(domain, rubber(poisson), [CLAMP, ed.Traction("ymax", constant(domain, (0, -0.1)))])


@pytest.mark.parametrize(("name", "poisson"), CASES)
@pytest.mark.slow_variants
def test_second_order_in_u_v_and_p(name, poisson):
    problem = swung(poisson)
    # The error of generalized-α is so small that its starting steps' third-order share fades later.
    step = 0.6 / (160 if name == "generalized-alpha" else 80)
    measured = orders([run(problem, name, end=0.6, step=step / parts) for parts in (1, 2, 4)])
    report(f"order of {name} at {poisson}", measured)
    assert measured == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.slow_variants
def test_all_schemes_approach_one_motion_under_a_nonlinear_law(name):
    problem = swung(0.3, "liu")
    reference = fields(finished(problem, scheme="explicit", end=0.6, step=0.001))
    for ours, theirs in zip(fields(run(problem, name, end=0.6, step=0.005)), reference, strict=True):
        assert np.linalg.norm(ours - theirs) < 2e-3 * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", ["bdf2", "generalized-alpha"])
@pytest.mark.parametrize("poisson", [0.3, 0.5])
def test_assembled_and_jacobian_free_newton_agree(name, poisson):
    assembled, free = (run(swung(poisson), name, end=0.6, step=0.1, solver=s) for s in (TIGHT, MATRIX_FREE))
    assert np.concatenate(fields(free)) == pytest.approx(np.concatenate(fields(assembled)), abs=1e-9)
    assert assembled.history["iterations"].max() <= 5


@pytest.mark.slow
def test_the_automatic_step_is_second_order_as_it_varies(monkeypatch):
    problem = ed.Problem(unit(), rubber(), [CLAMP], body_force=lambda x, t: [4 * t**2, 12 * t**2])
    reference = fields(finished(problem, end=1, scheme="auto", step=1 / 4000, allow_inaccurate=True))
    counts, errors = [], []
    for safety in (0.2, 0.1, 0.05):
        monkeypatch.setattr(schemes.FEBDF2, "safety", safety)
        simulation = finished(problem, end=1, frames=0, allow_inaccurate=True)
        steps = simulation.history["dt"][1:]
        assert steps.max() > 1.2 * steps.min()
        counts.append(len(steps))
        errors.append([np.linalg.norm(a - b) for a, b in zip(fields(simulation), reference, strict=True)])
    measured = [-ed.convergence_rate(counts, column) for column in np.transpose(errors)]
    report("order under the automatic step", measured, counts)
    assert measured == pytest.approx([2, 2, 2], abs=0.2)


@pytest.mark.parametrize("name", ["febdf2", "msbdf2", "bdf2"])
@pytest.mark.parametrize("poisson", [0.3, 0.5])
@pytest.mark.slow_variants
def test_second_order_with_steps_that_double_and_halve(name, poisson):
    analysis = loop_of(ed.Simulation(swung(poisson), scheme=name, end=1, solver=TIGHT)).analysis
    ends = []
    for pairs in (40, 80, 160):
        state, _ = analysis.initial_state()
        for dt in [0.2 / pairs, 0.4 / pairs] * pairs:
            state = analysis.advance(state, state.t + dt, dt)
        ends.append((state.u, state.v, state.p))
    measured = [np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) for a, b, c in zip(*ends, strict=True)]
    report(f"order of {name} at {poisson}, uneven steps", measured)
    # An incompressible body's pressure differentiates the error of v, which jumps with the step.
    assert measured == pytest.approx([2, 2, 1 if poisson == 0.5 else 2], abs=0.15)


@pytest.mark.parametrize("name", ["febdf2", "kadapa"])
@pytest.mark.slow
def test_second_order_in_a_body_that_is_incompressible_in_part(name):
    material = {lambda x: x[1] < 0.5: rubber(), None: rubber(0.3)}
    problem = dataclasses.replace(
        swung(0.5), material=material, initial_velocity=lambda x, t: [0, 0.1 * x[1]]
    )
    measured = orders([run(problem, name, end=0.6, step=0.6 / steps) for steps in (160, 320, 640)])
    report(f"order of {name}, two regions", measured)
    assert measured == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("scheme", "solver"),
    [("febdf2", TIGHT), ("kadapa", TIGHT), ("bdf2", TIGHT), ("bdf2", MATRIX_FREE), ("static", TIGHT)],
)
@pytest.mark.parametrize("poisson", [0.3, 0.5])
@pytest.mark.slow_variants
def test_the_units_do_not_matter(scheme, solver, poisson):
    def solution(length, shear, density):
        domain, time = ed.rectangle((0, 0), (length, length), (2, 2)), length * math.sqrt(density / shear)
        boundaries = [CLAMP, ed.Traction("ymax", constant(domain, (0.2 * shear, 0)))]
        problem = ed.Problem(domain, rubber(poisson, shear=shear, density=density), boundaries)
        u, v, p = fields(finished(problem, solver, scheme=scheme, end=0.3 * time, step=0.05 * time))
        return np.concatenate([u / length, v * time / length, p / shear])

    expected = solution(1, 1, 1)
    for units in ((1e-6, 1e9, 1e3), (1e3, 1e-3, 1e-9)):
        assert solution(*units) == pytest.approx(expected, abs=1e-8)


def zigzag(values):
    """The amplitude of what alternates from step to step. Fourth differences leave little of the rest."""
    return abs(np.diff(values, 4)).max() / 16


@pytest.mark.filterwarnings("ignore::elastodyn.StabilityWarning")
@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "explicit"])
@pytest.mark.parametrize(("poisson", "settled", "step"), [(0.5, 0, 0.015), (0.4999, 4, 0.03)])
def test_the_pressure_does_not_alternate_after_a_step_load(name, poisson, settled, step):
    """At 0.4999 the step is far too long for the bulk waves, which must die out within a few steps."""
    probes = {"low": (0.5, 0.25), "high": (0.25, 0.75)}
    history = run(struck(poisson), name, end=0.6, step=step, probes=probes).history
    amplitude = max(zigzag(history[f"{probe}_p"][settled:]) for probe in probes) / 0.1
    report(f"zigzag of {name} at {poisson}", amplitude)
    assert amplitude < 1e-3


@pytest.mark.parametrize("name", ["febdf2", "kadapa", "generalized-alpha"])
def test_an_initial_displacement_starts_without_a_pressure_spike(name):
    problem = ed.Problem(
        unit(), rubber(), [CLAMP], initial_displacement=lambda x, t: [0.2 * x[1], 0.02 * x[1]]
    )
    history = run(problem, name, end=0.01, step=0.001, probes={"a": (0.5, 0.5)}).history
    assert history["volume"] == pytest.approx(1, abs=1e-8)
    assert np.ptp(history["a_p"]) < 1e-3


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("step", [0.01, 0.0099999, 0.0123, 0.0149, 1, "auto"])
@pytest.mark.filterwarnings("ignore::elastodyn.StabilityWarning")
def test_the_last_step_lands_on_the_end(name, step):
    problem = ed.Problem(unit(), rubber(0.3), initial_velocity=(2, 0))
    history = run(problem, name, end=0.05, step=step, frames=2, probes={"a": (0, 0)}).history
    assert history["t"][-1] == 0.05
    assert np.diff(history["t"]) == pytest.approx(history["dt"][1:])
    assert history["a_ux"] == pytest.approx(2 * history["t"], abs=1e-12)


def test_the_automatic_step_lands_on_every_frame():
    times = finished(swung(0.5), end=0.6, frames=7).history["t"]
    assert all(abs(times - 0.6 * frame / 7).min() < 1e-14 for frame in range(8))


@pytest.mark.parametrize(
    ("name", "poisson", "options"),
    [
        ("febdf2", 0.5, {}),
        ("kadapa", 0.5, {}),
        ("kadapa", 0.3, {"beta": 28 / 27}),
        ("explicit", 0.45, {}),
        ("explicit", 0.45, {"lumped_pressure": True}),
    ],
)
@pytest.mark.slow_variants
def test_the_stability_limit_is_sharp_and_a_step_above_it_draws_a_warning(name, poisson, options):
    problem = ed.Problem(unit(n=4), rubber(poisson), [CLAMP], initial_velocity=(1e-4, 0))
    limit = ed.Simulation(problem, scheme=name, end=1, **options).stable_step()
    energy = run(problem, name, end=400 * limit, step=0.97 * limit, **options).history["energy"]
    assert energy[-100:].max() < 2 * energy[0]
    with pytest.warns(ed.StabilityWarning, match=f"{limit:.3g}"), pytest.raises(ed.RunError) as failure:
        run(problem, name, end=2000 * limit, step=1.2 * limit, **options)
    assert all(words in str(failure.value) for words in ("t = ", "stability limit", '"auto"'))


def test_explicit_refuses_any_incompressible_part():
    for material in (rubber(), {lambda x: x[1] < 0.5: rubber(), None: rubber(0.3)}):
        with pytest.raises(ed.InputError, match=r"poisson below 0\.5"):
            ed.Simulation(ed.Problem(unit(), material), scheme="explicit", end=1)


def test_a_step_that_inverts_a_cell_is_retried_smaller():
    problem = ed.Problem(unit(), rubber(0.3, barrier=5), [CLAMP], initial_velocity=(0, -4))
    simulation = ed.Simulation(problem, end=0.2, frames=0, allow_inaccurate=True)
    limit, history = simulation.stable_step(), simulation.run()
    assert history["dt"][1] < 0.5 * limit
    assert history["min_j"].min() > 0
    assert history["energy"].max() < 1.2 * history["energy"][0]


@pytest.mark.parametrize("name", ["febdf2", "kadapa", "generalized-alpha"])
def test_a_failed_step_leaves_no_trace_but_a_smaller_step(name, monkeypatch):
    expected = run(swung(0.5), name, end=0.6, frames=60)
    advance, failures = schemes.SCHEMES[name].advance, [StepFailure("once"), StepFailure("twice")]

    def faltering(self, body, past, dt):
        new = advance(self, body, past, dt)
        if new.t > 0.3 and failures:
            raise failures.pop()
        return new

    monkeypatch.setattr(schemes.SCHEMES[name], "advance", faltering)
    retried = run(swung(0.5), name, end=0.6, frames=60)
    assert retried.history["dt"][1:].min() < 0.3 * 0.01
    assert fields(retried)[0] == pytest.approx(fields(expected)[0], abs=2e-4)


def crushed():
    walls = [ed.Displacement(face, lambda x, t: [0, -2 * t * x[1]]) for face in ("xmin", "xmax", "ymin")]
    return ed.Problem(unit(), rubber(0.3), [*walls, ed.Displacement("ymax", lambda x, t: [0, -2 * t])])


@pytest.mark.parametrize("scheme", ["febdf2", "bdf2", "static"])
@pytest.mark.parametrize("frames", [7, 20])
def test_a_hopeless_run_fails_with_its_time_and_keeps_its_history(scheme, frames):
    simulation = ed.Simulation(crushed(), scheme=scheme, end=1, frames=frames, allow_inaccurate=True)
    with pytest.raises(ed.RunError, match=r"failed at t = 0\.[0-4]"):
        simulation.run()
    assert 0 < simulation.history["t"][-1] < 0.5
    assert simulation.history["min_j"].min() > 0


@pytest.mark.parametrize(
    ("scheme", "newton", "option", "message"),
    [
        ("febdf2", "assembled", "fieldsplit_p_ksp_max_it", "pressure solve did not converge"),
        ("bdf2", "assembled", "snes_max_it", "Newton's method did not converge"),
        ("bdf2", "jacobian-free", "snes_max_it", "Newton's method did not converge"),
    ],
)
def test_a_solver_that_gives_up_says_so(scheme, newton, option, message):
    solver = ed.Solver(rtol=1e-12, newton=newton, petsc_options={option: 1})
    with pytest.raises(ed.RunError, match=message):
        finished(swung(0.5), solver, scheme=scheme, end=0.6, step=0.05)


def pulled(force, **options):
    domain = unit()
    traction = force if callable(force) else constant(domain, (force, 0))
    return ed.Problem(
        domain, rubber(), [slip("xmin"), slip("ymin"), ed.Traction("xmax", traction)], **options
    )


def pull(history):
    """The force that stretches the incompressible square so far."""
    stretch = 1 + history["corner_ux"]
    return stretch - stretch**-3


CORNER = {"corner": (1, 1)}


def test_static_ramps_a_steady_load():
    history = finished(pulled(3), scheme="static", probes=CORNER).history
    assert pull(history) == pytest.approx(3 * history["t"], abs=1e-9)
    assert history["reaction_xmin_x"] == pytest.approx(-3 * history["t"], abs=1e-9)
    assert history["t"][-1] == 1


def test_static_follows_a_load_that_changes_with_time():
    problem = pulled(lambda x, t: [1 + ufl.sin(t), 0])
    history = finished(problem, scheme="static", end=6, step=0.5, probes=CORNER).history
    assert pull(history) == pytest.approx(1 + np.sin(history["t"]), abs=1e-9)
    assert history["t"] == pytest.approx(np.arange(13) / 2)


def test_static_follows_a_short_pulse_with_automatic_steps():
    pulse = ed.Curve([0, 0.3, 0.35, 0.4, 1], [0, 0, 2, 0, 0])
    history = finished(pulled(lambda x, t: [pulse(t), 0]), scheme="static", probes=CORNER).history
    assert pull(history).max() == pytest.approx(2)


def test_static_shortens_its_steps_to_bend_a_beam_double():
    def tip(**options):
        domain = ed.rectangle((0, 0), (10, 1), (10, 1))
        boundaries = [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", constant(domain, (0, 0.1)))]
        return finished(
            ed.Problem(domain, rubber(), boundaries), scheme="static", probes={"tip": (10, 1)}, **options
        )

    automatic, gentle = tip(), tip(step=0.01)
    assert automatic.history["dt"][1] < 0.25
    assert automatic.row["step"] < 30
    assert automatic.row["tip_uy"] == pytest.approx(gentle.row["tip_uy"], rel=1e-8)


@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "explicit"])
def test_a_static_start_stays_put(name):
    history = run(pulled(1, start_static=True), name, end=0.05, step=0.005, probes=CORNER).history
    assert pull(history) == pytest.approx(1, abs=1e-8)
    assert history["corner_p"] == pytest.approx(history["corner_p"][0], abs=1e-6)
    assert history["kinetic"].max() < 1e-16


def test_a_body_released_from_a_static_start_swings_back():
    release = ed.Curve([0, 0.01], [1, 0])
    problem = pulled(lambda x, t: [release(t), 0], start_static=True)
    history = finished(problem, end=2, step=0.01, probes=CORNER).history
    assert pull(history)[0] == pytest.approx(1)
    assert history["corner_ux"].min() < -0.1


def test_static_problems_without_a_solution_are_refused():
    with pytest.raises(ed.InputError, match="free body"):
        finished(ed.Problem(unit(), rubber(), body_force=(0, -1)), scheme="static")
    sliding = ed.Problem(unit(), rubber(), [slip("xmin")], body_force=(0, -1))
    with pytest.raises(ed.InputError, match="free to slide along y"):
        finished(sliding, scheme="static")
    with pytest.raises(ed.InputError, match="free to slide along y"):
        finished(ed.Problem(unit(), rubber(), [slip("xmin")], body_force=(0, -1), start_static=True), end=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "bdf"}, "Did you mean 'bdf2'"),
        ({"end": None}, "end is missing"),
        ({"step": -1}, "step must be above"),
        ({"end": math.inf}, "end must be a finite number"),
        ({"beta": 2}, "beta must be at most"),
        ({"rho_infinity": 1}, "rho_infinity must be at most"),
        ({"probes": {"far": (2, 2)}}, "outside the body"),
        ({"probes": {"flat": (0,)}}, "must have 2 coordinates"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ed.InputError, match=message):
        ed.Simulation(swung(0.5), **{"end": 1, **options})
