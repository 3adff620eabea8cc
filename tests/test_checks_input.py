"""Input that has no effect, or not the one that it seems to ask for."""

import warnings
from dataclasses import dataclass

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import constant, rubber, unit

import elastodyn as ed
from elastodyn.plumbing.notices import warn

CLAMP = ed.Displacement("xmin", (0, 0))


def refused(domain, boundaries=(), material=None, simulation=None, **problem):
    """The faults of a new simulation, which must draw no warning."""
    problem = ed.Problem(domain, material or rubber(), boundaries, **problem)
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            ed.Simulation(problem, **{"end": 1, **(simulation or {})})
    except ed.InputError as error:
        return [str(error)]
    return []


def expect(texts, words):
    assert len(texts) == (words is not None), texts
    assert all(words in text for text in texts), texts


@pytest.mark.parametrize(
    ("simulation", "problem", "words"),
    [
        ({"scheme": "febdf2", "tolerance": 1e-5}, {}, "time.tolerance has no effect with the scheme"),
        ({"step": 0.01, "safety": 0.3}, {}, "time.safety has no effect with a fixed step"),
        (
            {"step": 0.01, "scheme": "bdf2", "tolerance": 1e-5},
            {},
            "time.tolerance has no effect with a fixed",
        ),
        ({"scheme": "static"}, {"damping": 1, "body_force": lambda x, t: (0, t)}, "load.damping has"),
        ({"scheme": "static"}, {"initial_velocity": (0, 1)}, "initial.velocity has"),
        ({}, {"start_static": True, "initial_displacement": (0, 1e-3)}, "the place of initial.displacement"),
        ({"scheme": "static"}, {"initial_velocity": (0, 0), "damping": 1, "start_static": True}, None),
        ({"scheme": "kadapa", "beta": 1.03, "safety": 0.3, "rho_infinity": 0.5}, {"damping": 1}, None),
    ],
)
def test_physics_and_accuracy_that_the_scheme_would_leave_out(simulation, problem, words):
    expect(refused(unit(), [CLAMP], simulation=simulation, **problem), words)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scheme": "febdf2", "beta": 1.03, "rho_infinity": 0.1}, "time.beta, time.rho_infinity have"),
        ({"scheme": "kadapa", "solver": ed.Solver(newton="jacobian-free")}, "solver.newton has"),
        ({"scheme": "static", "safety": 0.3}, "time.safety has"),
    ],
)
def test_the_tuning_of_another_scheme_only_warns(options, words):
    with pytest.warns(UserWarning, match=words):
        assert (
            len(ed.Simulation(ed.Problem(unit(), rubber(), [CLAMP]), end=1, **options).summary["warnings"])
            == 1
        )


@pytest.mark.parametrize("end", [1e-300, 1e300])
def test_an_end_beyond_floating_point_is_refused(end):
    with pytest.raises(ed.InputError, match=r"time\.end must be at"):
        ed.load_case("square-traction", {"time.end": end, "time.step": "auto"})


def test_many_faults_make_one_short_message():
    materials = {(lambda x, k=k: x[0] > k): rubber() for k in range(2, 40)} | {None: rubber()}
    for index, on in enumerate(list(materials)[:-1]):
        on.__name__ = f"beyond_{index}"
    (message,) = refused(unit(), [CLAMP], materials)
    assert len(message.splitlines()) <= 7


def test_curves_and_parameters_that_no_formula_uses():
    material = {"model": "custom", "formula": "MU*(I1 - 3)", "parameters": {"mu": 1, "jm": 2}, "density": 1}
    curves = {name: {"times": [0, 1], "values": [0, 1]} for name in ("ramp", "amp", *"abcd")}
    case = ed.load_case(
        "square-traction", {"material": material, "curves": curves, "load.body": [0, "Ramp(t)"]}
    )
    with pytest.raises(
        ed.InputError, match=r"curves\.amp, curves\.a, curves\.b and 2 more.*\n.*parameters\.jm"
    ):
        case.problem()


def test_dashpots_do_nothing_in_a_static_run():
    supports = [CLAMP, ed.Support("xmax", spring=1, dashpot=1), ed.Pressure("ymax", lambda x, t: t)]
    expect(refused(unit(), supports, simulation={"scheme": "static"}), "boundary.dashpot has")


@pytest.mark.parametrize(
    ("material", "words"),
    [
        ({lambda x: x[0] < 9: rubber(), None: rubber(shear=2)}, "remaining cells has no cells"),
        (rubber(fibre=(1, 0)), "no use of its fibre."),
        (rubber(fibre=(1, 0), sheet=(0, 1), active=1), "no use of its sheet."),
        (rubber(fibre=(1, 0), active=1), None),
    ],
)
@pytest.mark.slow_variants
def test_materials_and_directions_that_nothing_uses(material, words):
    expect(refused(unit(), [CLAMP], material), words)


@pytest.mark.parametrize(
    ("cell", "poisson", "axes", "width", "words"),
    [
        ("quadrilateral", 0.5, 2, 1, "alternate"),
        ("hexahedron", 0.5, 3, 1, "alternate"),
        ("quadrilateral", 0.5, 1, 1, None),
        ("quadrilateral", 0.5, 2, 2, None),
        ("quadrilateral", 0.3, 2, 1, None),
        ("triangle", 0.5, 2, 1, None),
    ],
)
@pytest.mark.slow_variants
def test_a_checkerboard_of_materials(cell, poisson, axes, width, words):
    def is_black(x):
        return np.floor(4 * x[:axes] / width).sum(axis=0) % 2 == 0

    materials = {is_black: rubber(poisson), None: rubber(poisson, shear=2)}
    expect(refused(unit(cell, 4), material=materials), words)


def test_regions_whose_names_look_alike_get_a_column_each():
    square = unit()
    faces = {"end 1": "xmin", "end-1": "xmax", "end_1": "ymin"}
    domain = ed.Domain(square.mesh, {name: square.regions[face] for name, face in faces.items()})
    boundaries = [
        ed.Displacement("end 1", (0, None)),
        ed.Displacement("end-1", (1, None)),
        ed.Displacement("end_1", (None, 0)),
        ed.Support("end_1", spring=(0, 0)),
    ]
    probes = dict.fromkeys(["reaction_end_1", "a", "a_u", "A", "min"], (1, 1))
    history = ed.Simulation(ed.Problem(domain, rubber(), boundaries), scheme="static", probes=probes).run()
    forces = {name: values[-1] for name, values in history.items() if name.endswith("_x")}
    pull = 2 - 1 / 8
    assert forces == pytest.approx(
        {"reaction_end_1_2_x": -pull, "reaction_end_1_3_x": pull, "reaction_end_1_x": 0}, abs=1e-8
    )
    assert (
        sum(name.startswith(tuple(f"{probe}_{q}" for probe in probes for q in "uvp")) for name in history)
        == 35
    )


def test_boundaries_with_one_name_share_a_column():
    grips = [ed.Displacement(face, (0, 0), name="grips") for face in ("xmin", "xmax")]
    history = ed.Simulation(ed.Problem(unit(), rubber(), grips, body_force=(0, -0.1)), scheme="static").run()
    assert history["reaction_grips_y"][-1] == pytest.approx(0.1)


@pytest.mark.parametrize(("scheme", "first"), [("febdf2", 0), ("febdf2", 1), ("kadapa", 1), ("bdf2", 0)])
@pytest.mark.slow_variants
def test_a_spring_and_a_dashpot_follow_their_values(scheme, first):
    domain = unit()
    pull = ed.Traction("xmax", (ed.Curve([0.2, 0.4], [0, 0.01]), 0))

    def run(spring, dashpot, *observers):
        support = ed.Support("xmin", spring=(spring, 0), dashpot=dashpot)
        problem = ed.Problem(domain, rubber(), [support, pull], damping=4)
        return ed.Simulation(problem, end=12, step=0.04, scheme=scheme, probes={"a": (0, 0.5)}).run(
            *observers
        )

    spring = constant(domain, first)
    dashpot = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("DG", 0)))

    def stiffen(simulation):
        if simulation.t > 0.1:
            spring.value, dashpot.x.array[:] = 10, 1

    changed, given = run(spring, dashpot, stiffen), run(10, 1)
    assert changed["a_ux"][-1] == pytest.approx(0.01 / 10, rel=1e-3)
    assert changed["reaction_xmin_x"] == pytest.approx(given["reaction_xmin_x"], abs=1e-7)


@dataclass(frozen=True, kw_only=True)
class Tunable(ed.Material):
    shear: object

    def energy(self, F):
        return self.shear / 2 * (ufl.inner(F, F) - 3)


@pytest.mark.filterwarnings("ignore:Couldn't map")
def test_a_bulk_modulus_cannot_follow_a_changed_shear_modulus():
    domain = unit()
    shear = constant(domain, 1)
    simulation = ed.Simulation(ed.Problem(domain, Tunable(shear=shear, poisson=0.3, density=1)), end=1)
    shear.value = 2
    with pytest.raises(ed.InputError, match="Give bulk instead of poisson"):
        simulation.run()


@pytest.mark.parametrize("by", ["clock", "hand", "spring"])
@pytest.mark.slow
def test_stiffening_counts_as_work(by):
    domain = unit()
    stiffness = constant(domain, 1)
    shear = {"clock": lambda x, t: 1 + t, "hand": stiffness, "spring": 1}[by]
    boundaries = [CLAMP, ed.Support("xmax", spring=stiffness)] if by == "spring" else [CLAMP]
    velocity = lambda x, t: (0, 0.1 * x[0] ** 2)  # noqa: E731
    problem = ed.Problem(domain, Tunable(shear=shear, density=1), boundaries, initial_velocity=velocity)

    def stiffen(simulation):
        stiffness.value = 1 + 3 * (simulation.t > 1)

    simulation = ed.Simulation(problem, end=2, step=0.005)
    energy = simulation.run(stiffen)["energy"]
    assert energy[-1] > 1.3 * energy[0]
    assert abs(simulation.summary["energy_drift"]) < 0.005


def test_a_change_before_the_first_step_reaches_the_first_state():
    domain = unit()
    velocity = constant(domain, (1, 0))
    simulation = ed.Simulation(ed.Problem(domain, rubber(), initial_velocity=velocity), end=0.1)
    assert simulation.row["kinetic"] == pytest.approx(0.5)
    velocity.value[0] = 2
    assert simulation.run()["kinetic"] == pytest.approx(2)


def test_a_finished_simulation_does_not_pass_off_its_old_results():
    domain = unit()
    load = constant(domain, (0, 0.01))
    simulation = ed.Simulation(ed.Problem(domain, rubber(), [CLAMP, ed.Traction("xmax", load)]), end=0.1)
    simulation.run()
    with pytest.warns(UserWarning, match="already reached its end"):
        assert simulation.run()["t"][-1] == 0.1
    load.value[1] = 0.02
    with pytest.raises(ed.InputError, match="would return the old results"):
        simulation.run()
    simulation.end = 0.2
    with warnings.catch_warnings(action="error"):
        assert simulation.run()["t"][-1] == 0.2


def test_warnings_are_recorded_once_whatever_the_filter():
    def complain(_):
        warn("from below", ed.StabilityWarning)

    first, second, third = (ed.Simulation(ed.Problem(unit(), rubber()), end=0.1) for _ in range(3))
    with warnings.catch_warnings(action="ignore"):
        first.run(complain)
    with warnings.catch_warnings(action="error"), pytest.raises(ed.StabilityWarning):
        second.run(complain)
    assert [each.summary["warnings"] for each in (first, second, third)] == [["from below"]] * 2 + [[]]
