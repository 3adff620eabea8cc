"""The steady response, against closed forms, natural modes, statics and long runs in time."""

import json

import numpy as np
import pytest
import ufl
from bodies import CELLS, MPI, curved, dimension, finished, rubber, unit
from support import cli, python
from test_sections import hollow_sphere

import elastodyn as ed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PRONY = [(0.4, 0.5), (0.2, 0.05)]


def modulus(frequency, viscosity=0.0):
    omega = 2 * np.pi * np.asarray(frequency)
    return 2.5 * (1 - sum(g / (1 + 1j * omega * tau) for g, tau in PRONY)) + 0.5j * omega * viscosity


def layer(domain, material, **options):
    """It can only shear along x."""
    zeros, dim = (0,) * domain.dim, domain.dim
    sides = [f"{axis}{end}" for axis in "xz"[: dim - 1] for end in ("min", "max")]
    return ed.Problem(
        domain,
        material,
        [ed.Displacement(sides, (None, *zeros[1:])), ed.Displacement("ymin", zeros, name="base")],
        **options,
    )


@pytest.mark.slow_variants
@pytest.mark.parametrize(
    ("cell", "kernels"), [*((cell, "fused") for cell in CELLS), ("triangle", "assembled")]
)
def test_a_viscoelastic_layer_in_shear(cell, kernels):
    dim, frequencies = dimension(cell), np.array([0.01, 0.3, 1.0])
    domain = (ed.rectangle if dim == 2 else ed.box)(
        [0] * dim, [0.1, 1, 0.1][:dim], [1, 12, 1][:dim], cell=cell
    )
    problem, drive = (
        layer(domain, rubber(prony=PRONY, viscosity=0.05)),
        ed.Displacement("ymin", (1e-3, 0, 0)[:dim]),
    )
    found = ed.harmonic(
        problem,
        frequencies,
        ed.Drive([drive]),
        probes={"a": (0, 1, 0)[:dim]},
        solver=ed.Solver(kernels=kernels),
    )
    k = 2 * np.pi * frequencies / np.sqrt(G := modulus(frequencies, 0.05))
    assert found.columns["a_ux"] == pytest.approx(1e-3 / np.cos(k), rel=1e-3)
    assert found.columns["a_vx"] == pytest.approx(2j * np.pi * frequencies * found.columns["a_ux"])
    assert found.columns["reaction_base_x"] == pytest.approx(
        -1e-3 * G * k * np.tan(k) * 0.1 ** (dim - 1), rel=1e-3
    )


def test_each_region_has_its_own_terms_and_a_dashpot_its_force():
    materials = {
        (lambda x: x[1] < 0.5): rubber(prony=PRONY, density=1e-9),
        None: rubber(shear=3, density=1e-9),
    }
    problem = layer(unit(), materials)
    problem = ed.Problem(
        problem.domain, materials, [*problem.boundaries, ed.Support("ymax", dashpot=(0.2, 0), spring=(1, 0))]
    )
    found = ed.harmonic(problem, [0.5], ed.Drive([ed.Traction("ymax", (1, 0))]), probes={"a": (0, 1)}).columns
    support = 1 + 0.2j * np.pi
    assert found["a_ux"] == pytest.approx(1 / (1 / (0.5 / modulus(0.5) + 0.5 / 3) + support), rel=1e-6)
    assert found["reaction_ymax_x"] == pytest.approx(-support * found["a_ux"], rel=1e-6)


def test_a_rigid_mass_on_a_layer_is_isolated():
    materials = {(lambda x: x[1] > 0.5): ed.Rigid(density=2), None: rubber(prony=PRONY, density=1e-9)}
    frequencies = np.array([0.1, 0.5, 2])
    found = ed.harmonic(
        layer(unit(), materials),
        frequencies,
        ed.Drive([ed.Displacement("ymin", (1, 0))]),
        probes={"a": (0, 1)},
    )
    stiffness = 2 * modulus(frequencies)
    assert found.columns["a_ux"] == pytest.approx(
        stiffness / (stiffness - (2 * np.pi * frequencies) ** 2), rel=1e-6
    )


def test_a_free_body_obeys_newton_and_a_drive_may_add_a_support():
    free, probes = ed.Problem(unit(), rubber()), {"a": (1, 1)}
    assert ed.harmonic(free, [0.1], ed.Drive(body_force=(0, 1)), probes=probes).columns[
        "a_uy"
    ] == pytest.approx(-1 / (0.2 * np.pi) ** 2)
    for drive in (ed.Displacement("ymin", (0, 1)), ed.Roller("ymin", -1)):
        found = ed.harmonic(free, [1e-3], ed.Drive([drive]), probes=probes).columns
        assert [found["a_uy"][0], found["reaction_ymin_y"][0]] == pytest.approx(
            [1, -((2e-3 * np.pi) ** 2)], rel=1e-4
        )


@pytest.mark.parametrize("section", ["plane-strain", "plane-stress", "axisymmetric"])
def test_each_section_has_its_dynamic_stiffness(section):
    domain, factor = (
        ed.rectangle((0, 0), (1, 1), (2, 2), section=section),
        {"plane-strain": 4, "plane-stress": 3, "axisymmetric": 3 * np.pi},
    )
    problem = ed.Problem(
        domain, rubber(prony=PRONY, density=1e-9), [ed.Roller(side) for side in ("xmin", "ymin", "ymax")]
    )
    found = ed.harmonic(problem, [1], ed.Drive([ed.Roller("ymax", 1)]))
    assert found.columns["reaction_ymax_y"] == pytest.approx(factor[section] * modulus(1), rel=1e-6)
    if section == "plane-strain":
        assert found.pressure()[1].x.array == pytest.approx(2 * modulus(1).imag, rel=1e-6)


def test_a_gas_filled_sphere_breathes():
    cavity = ed.Cavity("xmin", name="a", gas={"pressure": 2, "exponent": 1.4, "ambient": 2})
    problem = ed.Problem(hollow_sphere(8), rubber(prony=PRONY), [ed.Roller("ymin")], cavities=[cavity])
    frequencies = np.array([0.2, 0.9])
    found = ed.harmonic(problem, frequencies, ed.Drive([ed.Pressure("xmax", -1)])).columns
    swelling = 1 / (3.5 * modulus(frequencies) + 3 * 2.8 - 0.5 * (2 * np.pi * frequencies) ** 2)
    assert found["cavity_a_volume"] == pytest.approx(2 * np.pi * swelling, rel=2e-3)
    assert found["cavity_a_pressure"] == pytest.approx(-3 * 2.8 * swelling, rel=2e-3)


def pressed(depth, **material):
    ball = ed.Obstacle(name="b", shape="sphere", centre=(0, 2), radius=1, displacement=(0, -depth))
    domain = ed.rectangle((0, 0), (1, 1), (6, 6), section="axisymmetric")
    return ed.Problem(domain, rubber(**material), [ed.Displacement("ymin", (0, 0))], obstacles=[ball])


def test_a_slow_vibration_of_an_indenter_has_the_slope_of_statics():
    found = ed.harmonic(
        pressed(0.15, bulk=30, poisson=None),
        [1e-4],
        ed.Drive(obstacles={"b": (0, -1)}),
        probes={"a": (0.5, 0.5)},
    )
    rows = [
        finished(pressed(0.15 + h, bulk=30, poisson=None), scheme="static", probes={"a": (0.5, 0.5)}).row
        for h in (-1e-5, 1e-5)
    ]
    for name in ("contact_b_y", "reaction_ymin_y", "a_ux", "a_p"):
        assert found.columns[name] == pytest.approx((rows[1][name] - rows[0][name]) / 2e-5, rel=2e-3)


@pytest.mark.slow
def test_a_turned_rigid_plate_between_slanted_rollers_has_the_slope_of_statics():
    def problem(angle):
        domain = curved("quadrilateral", 4, lambda x: np.array([x[0] + 0.3 * x[1], x[1]]))
        turn = ed.Displacement("ymax", (0, -0.1), rotation={"centre": (0.8, 1), "angle": angle})
        held = [
            ed.Displacement("ymin", (0, 0)),
            ed.Roller(lambda x: (x[0] < 0.3 * x[1] + 1e-9) & (x[1] < 0.2501), name="side"),
            turn,
        ]
        return ed.Problem(domain, {(lambda x: x[1] > 0.74): ed.Rigid(density=1), None: rubber()}, held)

    drive = ed.Drive([ed.Displacement("ymax", rotation={"centre": (0.8, 1), "angle": 1})])
    found, rows = (
        ed.harmonic(problem(0.1), [1e-5], drive),
        [finished(problem(0.1 + h), scheme="static").row for h in (-1e-4, 1e-4)],
    )
    for name in ("reaction_ymax_mz", "reaction_ymax_x", "reaction_ymin_mz", "reaction_side_y"):
        assert found.columns[name] == pytest.approx((rows[1][name] - rows[0][name]) / 2e-4, rel=1e-4)


def test_after_mullins_softening_a_vibration_meets_the_unloading_stiffness():
    problem = layer(unit(), rubber(density=1e-9, mullins={"r": 2, "m": 0.5}))
    problem = ed.Problem(
        problem.domain, problem.material, [*problem.boundaries, ed.Displacement("ymax", (0.5, 0))]
    )
    found = ed.harmonic(problem, [1], ed.Drive([ed.Displacement("ymax", (1, 0))])).columns
    assert found["reaction_ymax_x"] == pytest.approx(1 + 0.5**2 * 2 / np.sqrt(np.pi))


def mount(shake=0.0):
    squeeze = ed.Displacement("ymax", lambda x, t: (0, -0.15 + shake * ufl.sin(np.pi * t) ** 3))
    domain = ed.rectangle((0, 0), (1, 1), (4, 4), section="axisymmetric")
    loads = [ed.Displacement("ymin", (0, 0)), squeeze, ed.Pressure("xmax", 0.1)]
    return ed.Problem(domain, rubber(prony=PRONY, viscosity=0.1), loads, start_static=True, damping=0.5)


def amplitudes():
    found = ed.harmonic(mount(), [0.5], ed.Drive([ed.Displacement("ymax", (0, 1))]), probes={"a": (1, 0.5)})
    return {name: found.columns[name][0] for name in ("a_ux", "a_p", "reaction_ymin_y", "reaction_ymax_y")}


@pytest.mark.slow
def test_a_long_run_about_a_preload_settles_on_the_same_response():
    history = finished(
        mount(1e-4), ed.Solver(), scheme="auto", end=10, step=0.01, probes={"a": (1, 0.5)}
    ).history
    for name, amplitude in amplitudes().items():
        harmonic = np.mean((history[name] * np.exp(-1j * np.pi * history["t"]))[-200:]) * 2 / (-0.75e-4j)
        assert harmonic == pytest.approx(amplitude, rel=2e-3), name


@pytest.mark.parametrize(
    ("frequencies", "drive", "message"),
    [
        ([0], ed.Traction("ymax", (1, 0)), "frequencies must be above 0"),
        ([1], ed.Traction("ymax", lambda x, t: (t, 0)), "cannot depend on t"),
        ([1], ed.Roller("ymax", 1), "changes the volume"),
    ],
)
def test_vibrations_that_cannot_be_meant_are_refused(frequencies, drive, message):
    with pytest.raises(ed.InputError, match=message):
        ed.harmonic(
            ed.Problem(unit(), rubber(), [ed.Roller(["xmin", "xmax", "ymin"])]),
            frequencies,
            ed.Drive([drive]),
        )


CASE = """
mesh = { shape = "rectangle", lower = [0, 0], upper = [1, 1], cells = [2, 8] }
material = { shear = 1, density = 1, prony = [{ g = 0.4, tau = 0.5 }, { g = 0.2, tau = 0.05 }] }
boundary = [{ on = ["xmin", "xmax"], displacement = ["free", 0] }, { on = "ymin", displacement = [0, 0] }]
output.probes = { top = [0, 1] }
[harmonic]
frequencies = { from = 0.1, to = 0.5, count = 3 }
[[harmonic.boundary]]
on = "ymin"
displacement = [1e-5, 0]
"""


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_command_writes_the_table_the_picture_and_the_fields(tmp_path, ranks):
    import pyvista

    (tmp_path / "layer.toml").write_text(CASE)
    assert (
        "undeformed shape" in cli("harmonic", "layer.toml", "--out", "out", cwd=tmp_path, ranks=ranks).stdout
    )
    table = np.genfromtxt(tmp_path / "out/harmonic.csv", delimiter=",", names=True)
    exact = 1e-5 / np.cos(2 * np.pi * table["frequency"] / np.sqrt(modulus([0.1, 0.3, 0.5])))
    assert table["top_ux_re"] + 1j * table["top_ux_im"] == pytest.approx(exact, rel=1e-3)
    assert table["top_ux_phase"] == pytest.approx(np.angle(exact, deg=True), abs=0.1)
    fields = pyvista.read(tmp_path / "out/harmonic/frequency-00002.vtu")
    assert fields["displacement_im"][fields.points[:, 1] > 0.999, 0] == pytest.approx(exact[2].imag, rel=1e-3)
    assert (tmp_path / "out/harmonic.png").exists()


def figures():
    gas = ed.Cavity("xmin", name="a", gas={"pressure": 1.1, "ambient": 1})
    materials = {(lambda x: x[1] > 0.74): ed.Rigid(density=2), None: rubber(prony=PRONY)}
    floor = ed.Obstacle(name="f", shape="plane", point=(2, 0), normal=(-1, 0))
    domain = ed.rectangle((1, 0), (2, 1), (4, 4), section="axisymmetric")
    problem = ed.Problem(
        domain, materials, [ed.Displacement("ymin", (0, 0))], cavities=[gas], obstacles=[floor]
    )
    found = ed.harmonic(problem, [0.3], ed.Drive([ed.Force("ymax", (0, 1))])).columns
    values = np.array(
        [
            *amplitudes().values(),
            *(found[x][0] for x in ("cavity_a_pressure", "contact_f_x", "reaction_ymin_y")),
        ]
    )
    return values.view(float).tolist()


@pytest.mark.slow
def test_two_ranks_agree():
    assert json.loads(python(__file__, ranks=2).stdout) == pytest.approx(figures(), rel=1e-5)


if __name__ == "__main__":
    found = figures()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
