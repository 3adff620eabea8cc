"""Loads, supports, reactions and the energy balance."""

import numpy as np
import pytest
import ufl
from bodies import (
    CELLS,
    MATRIX_FREE,
    constant,
    curved,
    dimension,
    fields,
    finished,
    imbalance,
    orders,
    report,
    rubber,
    slip,
    unit,
)

import elastodyn as ed

DYNAMIC = ["febdf2", "msbdf2", "kadapa", "explicit", "bdf2", "generalized-alpha"]
CLAMP = ed.Displacement("ymin", (0, 0))


@pytest.mark.parametrize("cell", CELLS[:2])
def test_an_inflated_tube(cell):
    def quarter(x):
        return (1 + x[0]) * np.array([np.cos(np.pi / 2 * x[1]), np.sin(np.pi / 2 * x[1])])

    inner = 1.5
    outer = np.sqrt(4 + inner**2 - 1) / 2
    pressure = np.log(inner / outer) + (outer**-2 - inner**-2) / 2
    domain = curved(cell, 8, quarter)
    boundaries = [
        ed.Displacement("ymin", ("free", 0)),
        ed.Displacement("ymax", (0, "free")),
        ed.Pressure("xmin", constant(domain, pressure)),
    ]
    run = finished(ed.Problem(domain, rubber(), boundaries), scheme="static", probes={"wall": (1, 0)})
    report(f"tube's radius, {cell}", 1 + run.row["wall_ux"])
    assert 1 + run.row["wall_ux"] == pytest.approx(inner, rel=2e-4)
    assert run.row["reaction_ymin_y"] == pytest.approx(-pressure * inner, rel=2e-4)
    assert run.history["iterations"].max() <= 6


def test_a_pressure_acts_on_the_deformed_area():
    domain = unit("hexahedron", 1)
    boundaries = [*(slip(axis + "min", 3) for axis in "xyz"), ed.Pressure("zmax", constant(domain, 1.5))]
    run = finished(ed.Problem(domain, rubber(), boundaries), scheme="static", probes={"a": (1, 1, 1)})
    stretch = 1 + run.row["a_uz"]
    assert stretch**2 - 1 / stretch == pytest.approx(-1.5, rel=1e-9)
    assert run.row["reaction_zmin_z"] == pytest.approx(1.5 / stretch, rel=1e-9)


@pytest.mark.parametrize("cell", CELLS)
def test_springs_in_series_with_the_body(cell):
    domain, dim = unit(cell, 1), dimension(cell)
    spring = ed.Support("xmin", spring=constant(domain, [2, 0, 0][:dim]))
    walls = [slip(axis + "min", dim) for axis in "yz"[: dim - 1]]
    problem = ed.Problem(domain, rubber(), [spring, *walls, slip("xmax", dim, 1)])
    row = finished(problem, scheme="static", probes={"a": [0] * dim}).row
    stretch, force = 2 - row["a_ux"], 2 * row["a_ux"]
    assert stretch - stretch ** (dim - 5) == pytest.approx(force, rel=1e-9)
    assert (row["reaction_xmin_x"], row["reaction_xmax_x"]) == pytest.approx((-force, force), rel=1e-9)


@pytest.mark.parametrize("scheme", [scheme for scheme in DYNAMIC if scheme != "msbdf2"])
@pytest.mark.slow_variants
def test_a_stiff_block_on_springs_and_dashpots_is_a_damped_oscillator(scheme):
    domain = unit(n=1)
    support = ed.Support(["xmin", "xmax"], spring=constant(domain, 1e-4), dashpot=constant(domain, 1e-3))
    problem = ed.Problem(domain, rubber(0.3, density=2), [support], damping=1e-3, initial_velocity=(1e-4, 0))
    step = {"bdf2": 1, "generalized-alpha": 1}.get(scheme, 0.2)
    history = finished(problem, scheme=scheme, end=200, step=step, probes={"a": (0, 0)}).history
    t, decay = history["t"], 1e-3
    frequency = np.sqrt(1e-4 - decay**2)
    exact = 1e-4 / frequency * np.exp(-decay * t) * np.sin(frequency * t)
    assert history["a_ux"] == pytest.approx(exact, abs=1e-3 * exact.max())
    force = -2e-4 * history["a_ux"] - 2e-3 * history["a_vx"]
    assert history["reaction_boundary1_x"] == pytest.approx(force, abs=1e-3 * abs(force).max())


@pytest.mark.parametrize("scheme", DYNAMIC)
@pytest.mark.slow_variants
def test_mass_damping_brings_a_falling_body_to_its_terminal_speed(scheme):
    problem = ed.Problem(unit(n=1), rubber(0.3, density=2), body_force=(0, -3), damping=2)
    history = finished(problem, scheme=scheme, end=3, step=0.01, probes={"a": (1, 1)}).history
    assert history["a_vy"] == pytest.approx(-1.5 * (1 - np.exp(-2 * history["t"])), abs=1e-3)


def test_a_matched_dashpot_absorbs_a_shear_wave():
    domain = ed.rectangle((0, 0), (0.1, 1), (1, 20))
    boundaries = [
        ed.Displacement(["xmin", "xmax"], ("free", 0)),
        ed.Support("ymin", dashpot=constant(domain, 1)),
        ed.Traction("ymax", lambda x, t: [1e-3 * ufl.exp(-((8 * t - 4) ** 2)), 0]),
    ]
    history = finished(ed.Problem(domain, rubber(0.3), boundaries), end=2.2, step=0.0025).history
    report("reflected energy", history["energy"][-1] / history["energy"].max())
    assert history["energy"][-1] < 1e-4 * history["energy"].max()
    assert history["dissipation"][-1] == pytest.approx(0.1 * 1e-6 * np.sqrt(np.pi / 2) / 8, rel=0.01)


@pytest.mark.parametrize("scheme", ["febdf2", "kadapa", "explicit"])
@pytest.mark.parametrize(("spring", "dashpot"), [(1e3, 0), (0, 1e3)])
def test_the_automatic_step_survives_a_stiff_support(scheme, spring, dashpot):
    domain = unit()
    support = ed.Support("ymin", spring=constant(domain, spring), dashpot=constant(domain, dashpot))
    problem = ed.Problem(domain, rubber(0.3), [support], initial_velocity=lambda x, t: [0.1 * x[1], 0])
    energy = finished(problem, scheme=scheme, end=3, frames=0).history["energy"]
    assert energy.max() < 1.1 * energy[0]


def test_a_curve_drives_a_load():
    curve = ed.Curve([0.2, 0.4, 0.8], [0, 2, 1])
    assert [curve(t) for t in (0, 0.3, 0.6, 5)] == pytest.approx([0, 1, 1.5, 1])
    problem = ed.Problem(unit(n=1), rubber(), body_force=[curve, 0])
    row = finished(problem, end=1, step=0.005, probes={"a": (1, 1)}).row
    assert row["a_vx"] == pytest.approx(0.2 + 0.6 + 0.2, rel=1e-6)


def test_loads_of_zero_do_nothing():
    nothing = [ed.Traction("ymax", (0, 0)), ed.Pressure("xmax", 0), ed.Support("xmin")]
    run = finished(ed.Problem(unit(), rubber(), [CLAMP, *nothing], body_force=(0, 0)), scheme="static")
    assert abs(np.concatenate(fields(run))).max() < 1e-14


def driven(name, poisson, dashpot=0.5):
    """A clamped square that one kind of load sets moving smoothly."""
    domain = unit()

    def ramp(size):
        return lambda x, t: constant(domain, size) * t**4

    material, boundaries, options = rubber(poisson), [CLAMP], {}
    if name in ("traction", "support", "damping"):
        boundaries.append(ed.Traction("ymax", ramp((0.5, 0.3))))
    if name == "support":
        boundaries.append(
            ed.Support("xmax", spring=constant(domain, 2), dashpot=dashpot and constant(domain, dashpot))
        )
    if name == "damping":
        options["damping"] = 3
    if name == "body force":
        options["body_force"] = lambda x, t: [t**4 * x[1], t**4]
    if name == "pressure":
        boundaries.append(ed.Pressure("xmin", ramp(0.5)))
    if name == "moving boundary":
        boundaries.append(ed.Displacement("ymax", [ramp(0.3), ramp(0.1)]))
    if name == "active stress":
        material = rubber(poisson, fibre=(1, 2), active=ramp(1))
    return ed.Problem(domain, material, boundaries, **options)


LOADS = ["traction", "body force", "pressure", "support", "damping", "moving boundary", "active stress"]


@pytest.mark.parametrize("name", LOADS)
@pytest.mark.parametrize(
    ("scheme", "poisson"),
    [("febdf2", 0.5), ("msbdf2", 0.3), ("kadapa", 0.5), ("explicit", 0.3), ("generalized-alpha", 0.5)],
)
@pytest.mark.slow_variants
def test_motion_and_energy_balance_are_second_order(name, scheme, poisson):
    problem = driven(name, poisson)
    step = 1 / 25 if scheme == "generalized-alpha" else 1 / 75
    runs = [finished(problem, scheme=scheme, end=1, step=step / parts) for parts in (1, 2, 4)]
    drifts = [imbalance(run.history) for run in runs]
    report(
        f"{name}, {scheme}: drift, its order, orders", drifts[2], np.log2(drifts[1] / drifts[2]), orders(runs)
    )
    assert drifts[2] < min(5e-4, drifts[1] / 3.5)
    assert (orders(runs) > 1.8).all()


@pytest.mark.parametrize("name", ["pressure", "support", "moving boundary", "active stress"])
@pytest.mark.slow_variants
def test_both_newton_solvers_and_both_operator_paths_agree(name):
    problem = driven(name, 0.5)
    assembled = ed.Solver(rtol=1e-11, kernels="assembled", newton="jacobian-free")
    expected = finished(problem, scheme="bdf2", end=1, step=0.125)
    for solver in (MATRIX_FREE, assembled):
        run = finished(problem, solver, scheme="bdf2", end=1, step=0.125)
        assert np.concatenate(fields(run)) == pytest.approx(np.concatenate(fields(expected)), abs=1e-8)
        assert {**run.row, "iterations": 0} == pytest.approx({**expected.row, "iterations": 0}, abs=1e-8)


@pytest.mark.parametrize("name", [name for name in LOADS if name != "damping"])
@pytest.mark.slow_variants
def test_static_work_is_stored(name):
    drifts = [
        imbalance(finished(driven(name, 0.3, dashpot=0), scheme="static", step=step).history)
        for step in (0.04, 0.02)
    ]
    assert drifts[1] < min(2e-3, drifts[0] / 3.5)


@pytest.mark.parametrize("scheme", DYNAMIC)
@pytest.mark.slow_variants
def test_the_reaction_accelerates_a_carried_body_and_bears_its_weight(scheme):
    domain = unit(n=1)
    carried = ed.Displacement(["xmin", "xmax", "ymin", "ymax"], lambda x, t: [t**4, 0], name="frame")
    problem = ed.Problem(
        domain, rubber(0.3, shear=1e4, density=2), [carried], body_force=(0, -3), start_static=True
    )
    history = finished(problem, scheme=scheme, end=0.1, step=2.5e-4).history
    assert history["reaction_frame_y"] == pytest.approx(6, rel=1e-6)
    assert history["reaction_frame_x"] == pytest.approx(24 * history["t"] ** 2, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ed.Traction("top", (0, 1)), "unknown region 'top'"),
        (lambda: ed.Traction("ymax", (0, 1, 2)), "must have 2 components; it has 3"),
        (lambda: ed.Traction("ymax", (0, np.nan)), "finite number"),
        (lambda: ed.Traction("ymax", lambda x: [0, 1]), r"must map \(x, t\)"),
        (lambda: ed.Pressure("ymax", (0, 1)), "must be a scalar"),
        (lambda: ed.Pressure("ymax", ed.Curve([0, 0], [1, 2])), "times must increase"),
        (lambda: ed.Pressure("ymax", ed.Curve([0, 1], [1])), "as many values as times"),
        (lambda: ed.Pressure("ymax", lambda x, t: ed.Curve([0, 1], [0, 1])(2 * t)), "the time t itself"),
        (lambda: ed.Support("ymax", spring=-1), "must not be negative"),
        (lambda: ed.Support("ymax", dashpot=lambda x, t: t), "not with time"),
        (lambda: ed.Displacement("ymax", (0,)), "must have 2 components"),
        (lambda: ed.Displacement("ymax", (0, "loose")), "finite number"),
        (lambda: ed.Displacement("ymax", (0, 0), name="a,b"), "name must be letters"),
        (lambda: ed.Displacement("ymax", (0, -2)), "inside out"),
        (lambda: ed.Displacement("ymax", lambda x, t: [0, 1 / t]), "not a finite number"),
        (lambda: "ymax", "boundaries must be a list"),
    ],
)
def test_bad_loads_are_refused(make, message):
    with pytest.raises(ed.InputError, match=message):
        finished(ed.Problem(unit(), rubber(), [CLAMP, make()]), end=0.1)
