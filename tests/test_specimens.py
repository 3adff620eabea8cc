"""The materials against their closed forms, in homogeneous tests and on a mesh."""

import csv
from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from bodies import TIGHT, finished, imbalance, unit
from scipy.special import erf
from support import cli
from viscoelastic import sheared

import elastodyn as ed
from elastodyn.specimens.specimen import Specimen

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def gent(s):
    return -30 / 2 * np.log(1 - (np.sum(s**2) - 3) / 30)


def arruda_boyce(s):
    """Abaqus's formula."""
    series = enumerate([1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750], 1)
    return 0.9 * sum(c / 2.0 ** (2 * k - 2) * (np.sum(s**2) ** k - 3**k) for k, c in series)


def extended_tube(s):
    """Kaliske and Heinrich's."""
    strain = np.sum(s**2) - 3
    network = (1 - 0.01) * strain / (1 - 0.01 * strain) + np.log(1 - 0.01 * strain)
    return 0.5 / 2 * network + 2 * 0.6 / 0.2**2 * np.sum(s**-0.2 - 1)


def hyperfoam(s):
    """Abaqus's, whose first term here has its limit for ν = 0."""
    J, beta = np.prod(s), 0.2 / 0.6
    first = 2 * 0.8 / 6**2 * (np.sum(s**6) - 3 - 6 * np.log(J))
    return first + 2 * 0.2 / 2**2 * (np.sum(s**-2.0) - 3 + (J ** (2 * beta) - 1) / beta)


MODELS = {
    "gent": (ed.Gent(shear=1, jm=30), gent),
    "arruda-boyce": (ed.ArrudaBoyce(mu=0.9, lambda_m=2), arruda_boyce),
    "extended-tube": (ed.ExtendedTube(gc=0.5, ge=0.6, beta=0.2, delta=0.1), extended_tube),
    "hyperfoam": (ed.Hyperfoam(mu=[0.8, 0.2], alpha=[6, -2], nu=[0, 0.2]), hyperfoam),
}


def slope(function, at):
    return function(at + 1e-30j).imag / 1e-30


@pytest.mark.parametrize("name", MODELS)
def test_a_mesh_has_the_models_stress_and_shear_modulus(name):
    material, energy = MODELS[name]
    stretches = np.array([1.8, 0.9, 0.4 if name == "hyperfoam" else 1 / 1.62])
    held = [ed.Roller(f"{axis}min") for axis in "xyz"]
    held += [ed.Roller(f"{axis}max", x - 1) for axis, x in zip("xyz", stretches, strict=True)]
    if name == "hyperfoam":
        expected = slope(lambda x: energy(np.array([x, *stretches[1:]])), 1.8)
    else:
        held, expected = held[:-1], slope(lambda x: energy(np.array([x, 0.9, 1 / 0.9 / x])), 1.8)
    run = finished(ed.Problem(unit("hexahedron", 1), material, held), scheme="static")
    assert (
        run.row["reaction_xmax_x"] == pytest.approx(expected, rel=1e-8) and run.summary["kernels"] == "fused"
    )
    assert material.shear_modulus == pytest.approx(
        slope(lambda x: energy(np.exp([x, -x, 0])), 1e-5) / 4e-5, rel=1e-4
    )


@pytest.mark.parametrize("name", list(MODELS)[:3])
def test_the_standard_tests_of_a_rubber(name):
    material, energy = MODELS[name]
    paths = {
        "uniaxial": lambda x: energy(x ** np.array([1, -0.5, -0.5])),
        "equibiaxial": lambda x: energy(x ** np.array([1, 1, -2.0])) / 2,
        "planar": lambda x: energy(x ** np.array([1, 0, -1.0])),
        "simple-shear": lambda x: energy((x / 2 + np.sqrt(1 + x * x / 4)) ** np.array([1, 0, -1.0])),
    }
    for mode, curve in ed.MaterialCurves(material).curves.items():
        assert curve["nominal_stress"] == pytest.approx(
            [slope(paths[mode], x) for x in curve["load"]], abs=1e-8
        )


def test_a_foam_keeps_its_poissons_ratio_at_any_strain():
    curves = ed.MaterialCurves(ed.Hyperfoam(mu=[1], alpha=[4], nu=0.25), (0.2, 2)).curves
    x, J = curves["uniaxial"]["load"], curves["volumetric"]["load"]
    assert curves["uniaxial"]["nominal_stress"] == pytest.approx((x**4 - 1 / x) / x / 2, abs=1e-9)
    assert curves["volumetric"]["true_stress"] == pytest.approx((J ** (4 / 3) - J**-2) / J / 2, abs=1e-9)


def test_a_confined_foam_is_crushed_by_default():
    held = [ed.Roller(["xmin", "xmax", "ymin"]), ed.Roller("ymax", -0.7)]
    run = finished(ed.Problem(unit(n=4), ed.Hyperfoam(mu=[1], alpha=[4]), held), ed.Solver(), scheme="static")
    assert run.row["reaction_ymax_y"] == pytest.approx((0.3**4 - 1) / 0.3 / 2, rel=1e-6)


def test_the_stable_range_ends_where_druckers_condition_fails():
    """Across a uniaxial test, the stiffness of a Mooney–Rivlin rubber goes as c10/λ + c01 λ."""
    found = ed.MaterialCurves(ed.MooneyRivlin(c10=1, c01=-0.25))
    assert found.stable["uniaxial"][1] == pytest.approx(2, rel=0.01) and "unstable below and is" in str(found)
    assert ed.MaterialCurves(ed.Gent(shear=1, jm=6.25 + 0.8 - 3)).stable["uniaxial"][1] == pytest.approx(
        2.5, rel=0.01
    )
    assert set(ed.MaterialCurves(ed.Ogden(mu=[-0.1], alpha=[-25])).stable.values()) == {(0.1, 10)}


MULLINS = {"r": 2, "m": 0.5, "beta": 0.1}
CYCLES = ed.Curve([0, 1, 2, 3, 4], [0, 1, 0, 1.5, 0.5])


def softened(shear):
    peak = np.maximum.accumulate(shear**2 / 2)
    return shear * (1 - erf((peak - shear**2 / 2) / (0.5 + 0.1 * peak)) / 2)


@pytest.mark.slow_variants
@pytest.mark.parametrize("kernels", ["fused", "assembled"])
def test_mullins_cycles(kernels):
    material = ed.NeoHookean(shear=1, mullins=MULLINS)
    history = finished(sheared(material, CYCLES), ed.Solver(kernels=kernels), scheme="static", end=4).history
    shear = np.interp(history["t"], CYCLES.times, CYCLES.values)
    assert history["reaction_ymax_x"] == pytest.approx(softened(shear), abs=1e-6) and len(shear) < 300
    assert imbalance(history) < 5e-3 and np.diff(history["dissipation"]).min() > -1e-12
    assert Specimen(material).test("simple-shear", shear[None]).nominal.real.ravel() == pytest.approx(
        softened(shear)
    )


def test_a_specimen_relaxes_as_a_mesh_does():
    material = ed.Gent(shear=1, jm=20, bulk=10, prony=[(0.5, 0.3)], mullins=MULLINS)
    held = [*(ed.Roller(f"{axis}min") for axis in "xyz"), ed.Roller("xmax", CYCLES)]
    history = finished(
        ed.Problem(unit("hexahedron", 1), material, held), TIGHT, scheme="static", end=4, step=0.1
    ).history
    loads = 1 + np.interp(history["t"], CYCLES.times, CYCLES.values)
    found = Specimen(material).test("uniaxial", loads[None], history["dt"]).nominal.real.ravel()
    assert found == pytest.approx(history["reaction_xmax_x"], abs=1e-7)


@pytest.mark.slow_variants
@pytest.mark.parametrize("scheme", ["auto", "febdf2"])
def test_a_violent_shear_stops_short_of_locking(scheme):
    """A layer strikes its lock at γ = 1, and a neo-Hookean one would go half as far again."""
    held = [ed.Displacement("ymin", (0, 0)), *(ed.Displacement(side, (None, 0)) for side in ("xmin", "xmax"))]
    material = ed.Gent(shear=1, jm=1, density=1)
    problem = ed.Problem(
        unit(n=4), material, held, initial_velocity=lambda x, t: (1.5 * ufl.sin(np.pi / 2 * x[1]), 0)
    )
    history = finished(problem, ed.Solver(), scheme=scheme, end=0.8, probes={"a": (0.5, 1)}).history
    assert 0.7 < history["a_ux"].max() < 1 and imbalance(history) < 0.1


def test_a_static_load_goes_close_to_locking():
    held = [ed.Roller("xmin"), ed.Roller("ymin"), ed.Traction("xmax", (200, 0))]
    row = finished(
        ed.Problem(unit(n=1), MODELS["gent"][0], held), ed.Solver(), scheme="static", probes={"a": (1, 1)}
    ).row
    assert slope(lambda x: gent(np.array([x, 1, 1 / x])), 1 + row["a_ux"]) == pytest.approx(200, rel=1e-6)


@dataclass(frozen=True, kw_only=True)
class Varying(ed.Material):
    shear: object

    def energy(self, F):
        return self.shear * (ufl.inner(F, F) - 3) / 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ed.Gent(shear=1, jm=0), "jm must be above 0"),
        (lambda: ed.NeoHookean(shear=1, mullins={"r": 0.5, "m": 1}), "mullins.r must be above 1"),
        (lambda: ed.NeoHookean(shear=1, mullins={"r": 2}), "table such as"),
        (lambda: ed.Hyperfoam(mu=[1], alpha=[2], poisson=0.1), "as nu"),
        (lambda: ed.Hyperfoam(mu=[1], alpha=[2], nu=[0.1, 0.2]), "one for each term"),
        (lambda: ed.MaterialCurves(Varying(shear=lambda x, t: 1 + x[0])), "varies in space"),
    ],
)
def test_constants_that_cannot_be_meant_are_refused(make, message):
    with pytest.raises(ed.InputError, match=message):
        make()


def test_the_command_draws_each_material_of_a_case(tmp_path):
    (tmp_path / "parts.toml").write_text(
        'material = [{ model = "Arruda Boyce", mu = 1, lambda_m = 3, bulk = 500 }, '
        '{ on = "a", model = "rigid" },'
        '{ on = "b", model = "holzapfel-gasser-ogden", shear = 1, k1 = 2, k2 = 1, fibre = { field = "f" } }]'
    )
    printed = cli("material", "parts.toml", "--stretch", 0.8, 1.5, cwd=tmp_path).stdout
    assert printed.count("stable from") == 7 and (tmp_path / "results/parts-material/material-0.png").exists()
    with open(tmp_path / "results/parts-material/material-2.csv") as file:
        last = [row for row in csv.DictReader(file) if row["mode"] == "uniaxial"][-1]
    assert float(last["true_stress"]) == pytest.approx(2.25 - 1 / 1.5 + 4 * 2.25 * 1.25 * np.exp(1.25**2))
