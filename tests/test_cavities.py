"""Cavities with a prescribed volume, a liquid, a gas, or a law of the user's."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from bodies import MATRIX_FREE, curved, finished, rubber
from scipy.integrate import solve_ivp
from support import cli
from test_sections import hollow_sphere, sphere_pressure

import elastodyn as ed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HALF = 2 / 3 * np.pi


def sphere(n=6, material=None, outer=2.0, **filling):
    cavity = ed.Cavity("xmin", name="a", **filling)
    return ed.Problem(
        hollow_sphere(n, outer=outer), material or rubber(), [ed.Roller("ymin")], cavities=[cavity]
    )


@pytest.mark.slow_variants
@pytest.mark.parametrize("solver", [ed.Solver(), MATRIX_FREE], ids=["factors", "multigrid"])
def test_a_thick_sphere_is_inflated_through_its_peak(solver):
    run = finished(sphere(8, volume=lambda x, t: (1 + 3 * t) ** 3), solver, scheme="static")
    stretch, pressure = 1 + 3 * run.history["t"], run.history["cavity_a_pressure"]
    assert pressure == pytest.approx(sphere_pressure(stretch), rel=2e-3, abs=1e-9) and pressure.argmax() < 8
    assert run.history["cavity_a_volume"] == pytest.approx(HALF * stretch**3, rel=1e-4)
    assert run.summary["events"] == [] and run.row["work"] == pytest.approx(run.row["strain"], rel=0.01)


@pytest.mark.parametrize("path", ["load", "arc-length"])
def test_a_static_ramp_scales_the_change_of_volume(path):
    row = finished(sphere(4, volume=1.5), scheme="static", path=path).row
    stretch = (1 + 0.5 * row.get("load_factor", 1)) ** (1 / 3)
    assert row["cavity_a_pressure"] == pytest.approx(sphere_pressure(stretch), rel=3e-3)


GAS = {"pressure": 2, "exponent": 1.4, "ambient": 2}
# The breathing of a sphere with radii 1 and 2: ω² ρ (1 − a/b) a² = 4μ (1 − a³/b³) + 3 n p.
BREATHING = np.sqrt((3.5 + 3 * 1.4 * 2) / 0.5)


@pytest.mark.parametrize("filling", [{"gas": GAS}, {"bulk": 2.8}], ids=["gas", "liquid"])
def test_the_filling_stiffens_the_breathing_mode(filling):
    frequencies = 2 * np.pi * ed.modes(sphere(**filling), 12).frequencies
    assert abs(frequencies / BREATHING - 1).min() < 1e-3


@pytest.mark.slow_variants
@pytest.mark.parametrize("scheme", ["febdf2", "auto", "kadapa", "msbdf2", "generalized-alpha"])
def test_a_gas_that_starts_above_the_ambient_rings_at_that_frequency(scheme):
    run = finished(sphere(4, gas={**GAS, "pressure": 2.001}), ed.Solver(), end=1.5, scheme=scheme, step=0.005)
    t, swelling = run.history["t"], run.history["cavity_a_volume"] / run.history["cavity_a_volume"][0] - 1
    mean = 3 * 0.001 / (0.5 * BREATHING**2)
    assert swelling == pytest.approx(mean * (1 - np.cos(BREATHING * t)), abs=0.02 * mean)
    assert run.history["cavity_a_pressure"] == pytest.approx(0.001 - 2.8 * swelling, abs=2e-6)


def test_a_pump_also_drives_the_walls_inertia():
    """Rayleigh and Plesset's equation, with the wall's stress."""
    history = finished(
        sphere(volume=lambda x, t: (1 + 0.2 * t + 0.3 * t**2) ** 3), end=0.5, scheme="febdf2"
    ).history
    t = history["t"]
    a, rate = 1 + 0.2 * t + 0.3 * t**2, 0.2 + 0.6 * t
    b = (a**3 + 7) ** (1 / 3)
    inertia = (0.6 * a + 2 * rate**2) * (1 - a / b) - rate**2 / 2 * (1 - (a / b) ** 4)
    assert history["cavity_a_pressure"][[0, -1]] == pytest.approx(
        (sphere_pressure(a) + inertia)[[0, -1]], rel=5e-3
    )


def ring(**options):
    """A quarter of a tube in plane strain, with an oval push."""
    domain = curved(
        "triangle", 4, lambda x: (1 + x[0]) * np.array([np.cos(np.pi / 2 * x[1]), np.sin(np.pi / 2 * x[1])])
    )
    loads = [ed.Roller("ymin"), ed.Roller("ymax"), ed.Pressure("xmax", lambda x, t: 0.05 * t * x[1] ** 2)]
    return ed.Problem(domain, rubber(), loads, **options)


def test_an_incompressible_filling_costs_no_shorter_step():
    filled = ring(cavities=[ed.Cavity("xmin", name="a", bulk=np.inf, centre=(0, 0))])
    full, empty = (finished(each, ed.Solver(), end=1, scheme="febdf2").history for each in (filled, ring()))
    assert (
        len(full["t"]) <= 1.05 * len(empty["t"])
        and full["iterations"].mean() <= empty["iterations"].mean() + 1
    )
    assert full["cavity_a_volume"] == pytest.approx(full["cavity_a_volume"][0], rel=1e-7)
    assert full["cavity_a_pressure"][-1] == pytest.approx(0.1, rel=0.3)


@pytest.mark.slow_variants
@pytest.mark.parametrize("dim", [2, 3])
def test_a_lid_moves_with_its_rim(dim):
    """The wall bears only its own pressure, so a pressure load gives the same state."""

    def cup(x):
        """Five faces of a box would need no bending, so this is a dome."""
        across = 2 * x[1:] - 1
        direction = np.vstack([np.ones_like(x[0]), across])
        return (1 + 0.3 * x[0]) * direction / np.linalg.norm(direction, axis=0)

    domain = curved("quadrilateral" if dim == 2 else "hexahedron", 2, cup)
    springs = [ed.Support([f"{axis}{end}" for axis in "yz"[: dim - 1] for end in ("min", "max")], spring=5)]
    probes = {"a": (1, 0, 0)[:dim]}
    filled = ed.Problem(domain, rubber(), springs, cavities=[ed.Cavity("xmin", name="a", volume=1.1)])
    row = finished(filled, scheme="static", probes=probes).row
    loaded = ed.Problem(domain, rubber(), [*springs, ed.Pressure("xmin", row["cavity_a_pressure"])])
    other = finished(
        loaded, scheme="static", probes=probes, output=ed.Output(volumes=[ed.Volume("xmin")])
    ).row
    assert [other["a_ux"], other["volume_xmin"]] == pytest.approx([row["a_ux"], row["cavity_a_volume"]])
    assert row["step"] == 3


@dataclass(frozen=True)
class Windkessel(ed.CavityLaw):
    resistance: float
    capacity: float

    variables: ClassVar = {"arterial": 0.2}

    def balance(self, volume, pressure, step):
        return volume - step.old_volume + step.dt * (pressure - step.variables["arterial"]) / self.resistance

    def evolve(self, volume, pressure, step):
        return {"arterial": step.variables["arterial"] - (volume - step.old_volume) / self.capacity}


def test_a_law_of_the_users_keeps_its_state_through_a_restart(tmp_path):
    def simulation(end):
        return ed.Simulation(sphere(4, law=Windkessel(0.5, 2)), scheme="static", end=end, step=0.005)

    def rate(t, volume):
        return (0.2 - (volume - HALF) / 2 - sphere_pressure((volume / HALF) ** (1 / 3))) / 0.5

    ed.record(simulation(0.2), tmp_path, progress=False)
    history = ed.record(simulation(0.4), tmp_path, restart=True, progress=False).history
    gained = solve_ivp(rate, (0, 0.4), [HALF], rtol=1e-8).y[0, -1] - HALF
    assert history["cavity_a_volume"][-1] - history["cavity_a_volume"][0] == pytest.approx(gained, rel=0.01)
    assert history["cavity_a_arterial"][-1] == pytest.approx(0.2 - gained / 2, rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ed.Cavity("xmin"), "exactly one of"),
        (lambda: ed.Cavity("xmin", gas={"presure": 1}), "gas must have a pressure"),
        (lambda: finished(ring(cavities=[ed.Cavity("xmin", bulk=1)]), end=1), "cuts through the cavity"),
        (lambda: finished(ring(cavities=[ed.Cavity("xmax", bulk=1, centre=(0, 0))]), end=1), "no hollow"),
        (lambda: finished(sphere(2, rubber(0.3), bulk=1), end=1, scheme="explicit"), "not support cavities"),
    ],
)
def test_cavities_that_cannot_be_meant_are_refused(make, message):
    with pytest.raises(ed.InputError, match=message):
        make()


def test_a_volume_that_the_supports_fix_is_refused():
    held = [ed.Roller("ymin"), ed.Displacement("xmax", (0, 0))]
    with pytest.raises(ed.InputError, match="no way to change its volume"):
        finished(ed.Problem(hollow_sphere(2), rubber(), held, cavities=[ed.Cavity("xmin", volume=2)]), end=1)


TUBE = """
mesh = { shape = "rectangle", lower = [1, 0], upper = [2, 2], cells = [4, 6], section = "axisymmetric" }
material = { shear = 1, density = 1 }
boundary = [{ on = "ymin", normal_displacement = 0 }, { on = "ymax", normal_displacement = 0 }]
time = { end = 0.5, step = 0.01, scheme = "febdf2" }
cavity = [
  { name = "low", on = "x == 1 and y <= 1", volume = "1 + t^2" },
  { name = "high", on = "x == 1 and y >= 1", gas = { pressure = 1, ambient = 1 } },
]
"""


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["febdf2", "static"])
def test_two_cavities_of_a_case_resume_on_other_ranks(tmp_path, scheme):
    (path := tmp_path / "case.toml").write_text(TUBE.replace("febdf2", scheme))
    cli("run", path, "--out", "out", "--set", "time.end=0.25", cwd=tmp_path)
    cli("run", path, "--out", "out", "--restart", ranks=2, cwd=tmp_path)
    found, expected = ed.Results(tmp_path / "out").history, ed.load_case(path).simulation().run()
    for column in ("cavity_low_pressure", "cavity_high_pressure", "cavity_low_volume"):
        assert found[column][-1] == pytest.approx(expected[column][-1], rel=1e-4)
    assert expected["cavity_low_volume"][-1] == pytest.approx(1.25 * np.pi)
