"""Input that has no effect, or not the one that it seems to ask for."""

import warnings
from dataclasses import dataclass

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import CELLS, constant, dimension, rubber, slip, unit

import elastodyn as ed
from elastodyn.case.expressions import plain_name
from elastodyn.checks.settings import unused_names
from elastodyn.plumbing.notices import warn

CLAMP = ed.Displacement("xmin", (0, 0))


def warned(domain, boundaries=(), material=None, simulation=None, **problem):
    """The warnings of a new simulation, which the screen and the summary must agree on."""
    problem = ed.Problem(domain, material or rubber(), boundaries, **problem)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        summary = ed.Simulation(problem, **{"end": 1, **(simulation or {})}).summary
    assert [str(warning.message) for warning in shown] == summary["warnings"]
    return summary["warnings"]


def expect(texts, words):
    assert len(texts) == (words is not None), texts
    assert all(words in text for text in texts), texts


@pytest.mark.parametrize(
    ("boundaries", "words"),
    [
        ([CLAMP, ed.Traction("xmin", (0, 1))], "traction on 'xmin' cannot move the body,"),
        ([ed.Pressure("xmin", 1), CLAMP], "pressure on 'xmin' cannot"),
        ([slip("xmin"), ed.Pressure("xmin", lambda x, t: t)], "pressure on 'xmin' cannot"),
        ([slip("xmin"), ed.Traction("xmin", lambda x, t: t * ufl.as_vector([1, 0]))], "the body,"),
        ([slip("xmin"), ed.Traction("xmin", (1, 1))], "the body along x,"),
        ([CLAMP, ed.Support("xmin", spring=1)], "spring on 'xmin' cannot"),
        ([slip("xmin"), ed.Support("xmin", dashpot=(1, 0))], "dashpot on 'xmin' cannot"),
        ([CLAMP, ed.Displacement(("xmin", "ymin"), (0, 0))], "displacement on 'xmin' holds nothing"),
        ([ed.Displacement("xmin", ("free", None))], "holds nothing"),
        ([CLAMP, ed.Displacement("xmax", (0, 0), name="xmin")], "sum of their reactions"),
        ([slip("xmin"), ed.Traction("xmin", (0, 1)), ed.Support("xmin", spring=1)], None),
        ([ed.Displacement("xmin", (None, 0)), ed.Pressure("xmin", 1)], None),
        ([CLAMP, ed.Pressure(("xmin", "ymax"), 1), ed.Traction("xmin", (0, 0))], None),
        ([CLAMP, slip("xmin"), ed.Displacement("ymin", (0, 0))], None),
    ],
)
def test_boundaries_that_others_make_idle(boundaries, words):
    expect(warned(unit(), boundaries), words)


def test_a_constant_load_beside_a_roller():
    domain = unit()
    for held, value, words in [
        (slip("xmin"), (0, 1), None),
        (slip("xmin"), (1, 0), "along x"),
        (CLAMP, (0, 0), "cannot move"),
    ]:
        expect(warned(domain, [held, ed.Traction("xmin", constant(domain, value))]), words)
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("Lagrange", 1)))
    expect(warned(domain, [slip("xmin"), ed.Traction("xmin", ufl.grad(field))]), None)


@pytest.mark.parametrize("cell", CELLS)
def test_conditions_that_miss_or_overreach(cell):
    dim = dimension(cell)

    def load(on, n=2):
        return warned(unit(cell, n), [ed.Displacement(on, [0] * dim)])

    expect(load(lambda x: (x[1] == 1) & (x[0] >= 0.25)), "gets only 0.5 of the")
    expect(load(lambda x: (x[1] == 1) & (x[0] > 0)), "about 1 that")
    expect(load(lambda x: (x[1] == 0) | (x[1] == 1), n=1), "only reach from one of its faces")
    expect(load(lambda x: (x[1] == 1) & (x[0] >= 0.5)), None)
    expect(load(lambda x: x[1] > 0.8), None)
    expect(load([lambda x: x[0] == 0, lambda x: x[1] == 1]), None)


def test_z_in_two_dimensions():
    expect(warned(unit(), [ed.Pressure(lambda x: np.isclose(x[2], 0), 1)]), "tests z")
    expect(warned(unit(), [ed.Pressure(lambda x: np.linalg.norm(x, axis=0) >= 1, 1)]), None)
    case = ed.load_case("square-traction", {"boundary[1].on": "y == 1 and Z <= 0"})
    with pytest.warns(UserWarning, match="'y == 1 and Z <= 0' tests z"):
        case.simulation()


@pytest.mark.parametrize(
    ("simulation", "problem", "words"),
    [
        ({"scheme": "febdf2", "beta": 1.03, "rho_infinity": 0.1}, {}, "time.beta, time.rho_infinity have"),
        ({"step": 0.01, "safety": 0.3}, {}, "time.safety has no effect with a fixed step"),
        ({"scheme": "kadapa", "solver": ed.Solver(newton="jacobian-free")}, {}, "solver.newton has"),
        ({"scheme": "static", "safety": 0.3}, {"damping": 1}, "time.safety, load.damping have"),
        ({"scheme": "static"}, {"initial_velocity": (0, 1)}, "initial.velocity has"),
        ({}, {"start_static": True, "initial_displacement": (0, 1e-3)}, "only a first guess"),
        ({"scheme": "static"}, {"initial_velocity": (0, 0)}, None),
        ({"scheme": "kadapa", "beta": 1.03, "safety": 0.3, "rho_infinity": 0.5}, {"damping": 1}, None),
    ],
)
def test_settings_that_the_scheme_does_not_read(simulation, problem, words):
    expect(warned(unit(), [CLAMP], simulation=simulation, **problem), words)


def test_curves_and_parameters_that_no_formula_uses():
    material = {"model": "custom", "formula": "MU*(I1 - 3)", "parameters": {"mu": 1, "jm": 2}, "density": 1}
    curves = {name: {"times": [0, 1], "values": [0, 1]} for name in ("ramp", "amp")}
    case = ed.load_case(
        "square-traction", {"material": material, "curves": curves, "load.body": [0, "Ramp(t)"]}
    )
    curve, parameter = unused_names(case.settings, plain_name)
    assert "curves.amp." in curve and "parameters.jm." in parameter


def test_dashpots_do_nothing_in_a_static_run():
    supports = [CLAMP, ed.Support("xmax", spring=1, dashpot=1)]
    expect(warned(unit(), supports, simulation={"scheme": "static"}), "boundary.dashpot has")


@pytest.mark.parametrize(
    ("material", "words"),
    [
        ({lambda x: x[0] < 9: rubber(), None: rubber(shear=2)}, "remaining cells has no cells"),
        (rubber(fibre=(1, 0)), "no use of its fibre."),
        (rubber(fibre=(1, 0), sheet=(0, 1), active=1), "no use of its sheet."),
        (rubber(fibre=(1, 0), active=1), None),
    ],
)
def test_materials_and_directions_that_nothing_uses(material, words):
    expect(warned(unit(), [CLAMP], material), words)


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
def test_a_checkerboard_of_materials(cell, poisson, axes, width, words):
    def is_black(x):
        return np.floor(4 * x[:axes] / width).sum(axis=0) % 2 == 0

    materials = {is_black: rubber(poisson), None: rubber(poisson, shear=2)}
    expect(warned(unit(cell, 4), material=materials), words)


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
