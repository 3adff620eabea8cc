"""Constants are recovered from data that closed forms, or other meshes, gave."""

import json
import tomllib
from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from scipy.special import erf
from support import cli

import elastodyn as ed
from elastodyn.plumbing import jit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PATHS = {"uniaxial": (1, -0.5, -0.5), "equibiaxial": (1, 1, -2), "planar": (1, 0, -1)}


def noisy(values, share=0.01, seed=0):
    return values * (1 + share * np.random.default_rng(seed).standard_normal(np.shape(values)))


def ogden(mode, x, mu, alpha):
    return sum(m * (x**a - x ** (a * PATHS[mode][2])) / x for m, a in zip(mu, alpha, strict=True))


def measured(material, stretches, modes=PATHS):
    curves = ed.MaterialCurves(material, stretches).curves
    return [
        ed.MaterialTest(
            mode,
            stretch=curves[mode]["load"][::5],
            nominal_stress=noisy(curves[mode]["nominal_stress"][::5], seed=k),
        )
        for k, mode in enumerate(modes)
    ]


def assert_recovered(found, truth):
    assert found.constants.keys() == truth.keys() and found.undetermined == []
    for name, value in truth.items():
        assert abs(found.constants[name] - value) < found.uncertainty[name] * 1.5 < 0.7 * abs(value), name


@dataclass(frozen=True, kw_only=True)
class Demiray(ed.Material):
    a: float
    b: float

    def energy(self, F):
        return self.a / (2 * self.b) * (ufl.exp(self.b * (ufl.inner(F, F) - 3)) - 1)


ALONG = {"fibre": (1, 0, 0)}
MODELS = [
    (ed.NeoHookean, {"shear": 4e5}, {}, 3),
    (ed.Gent, {"shear": 0.3, "jm": 40}, {}, 4),
    (ed.MooneyRivlin, {"c10": 0.2, "c01": 0.03}, {}, 3),
    (ed.Yeoh, {"c10": 2e5, "c20": -2e3, "c30": 100}, {}, 4),
    (ed.ArrudaBoyce, {"mu": 3e-4, "lambda_m": 2.5}, {}, 4),
    (ed.ExtendedTube, {"gc": 0.1867, "ge": 0.2169, "beta": 0.2, "delta": 0.09693}, {}, 5),
    (ed.HolzapfelGasserOgden, {"shear": 8, "k1": 30, "k2": 5}, ALONG, 1.3),
    (ed.HolzapfelOgden, {"a": 2, "b": 4, "af": 6, "bf": 9}, ALONG, 1.25),
    (Demiray, {"a": 2000, "b": 3}, {}, 1.4),
]


@pytest.mark.slow_variants
@pytest.mark.parametrize(("kind", "truth", "given", "most"), MODELS, ids=[x[0].__name__ for x in MODELS])
def test_constants_are_recovered_within_their_uncertainty_with_no_guess(kind, truth, given, most):
    found = ed.fit(kind, measured(kind(**truth, **given), (most**-0.5, most)), **given)
    assert_recovered(found, truth)
    assert max(found.errors) < 0.02 and isinstance(found.material, kind)


@pytest.mark.slow
def test_a_foam_and_a_muscle_are_recovered():
    foam = measured(ed.Hyperfoam(mu=[20], alpha=[7], nu=0.1), (0.25, 1.3))
    assert_recovered(
        ed.fit(ed.Hyperfoam, foam, ["mu", "alpha", "nu"], terms=1), {"mu[0]": 20, "alpha[0]": 7, "nu": 0.1}
    )
    truth, tests = {"c": 2, "bf": 8, "bt": 2, "bfs": 4}, []
    for fibre in ((1, 0, 0), (0, 1, 0), (1, 1, 0)):
        for test in measured(ed.Guccione(**truth, fibre=fibre), (0.8, 1.3)):
            tests.append(
                ed.MaterialTest(
                    test.mode, stretch=test.stretch, nominal_stress=test.nominal_stress, fibre=fibre
                )
            )
    assert_recovered(ed.fit(ed.Guccione, tests, **ALONG), truth)


def test_three_ogden_terms_are_found_in_three_modes():
    mu, alpha = [0.63, 0.0012, -0.01], [1.3, 5, -2]
    stretches = {mode: np.linspace(1, most, 20) for mode, most in zip(PATHS, (7.5, 4.4, 5), strict=True)}
    tests = [
        ed.MaterialTest(mode, stretch=x, nominal_stress=ogden(mode, x, mu, alpha))
        for mode, x in stretches.items()
    ]
    material = ed.fit(ed.Ogden, tests).material
    assert np.array(sorted(zip(material.alpha, material.mu, strict=True))) == pytest.approx(
        np.array(sorted(zip(alpha, mu, strict=True))), rel=1e-4
    )


def test_brain_tissue_in_compression_tension_and_shear():
    x, shear = np.linspace(0.9, 1.1, 21), np.linspace(0, 0.2, 11)
    major = shear / 2 + np.sqrt(1 + shear**2 / 4)
    stress = -0.15 * (major**-19 - major**19) / (major + 1 / major)
    tests = [
        ed.MaterialTest(
            "uniaxial", strain=x - 1, true_stress=noisy(x * ogden("uniaxial", x, [-0.15], [-19]))
        ),
        ed.MaterialTest("simple-shear", strain=shear, nominal_stress=noisy(stress)),
    ]
    assert_recovered(ed.fit(ed.Ogden, tests, terms=1), {"mu[0]": -0.15, "alpha[0]": -19})


def test_the_interval_covers_the_truth_as_often_as_it_says():
    x = np.linspace(1, 3, 25)
    tests = [
        ed.MaterialTest("uniaxial", stretch=x, nominal_stress=noisy(x - x**-2, 0.05, k)) for k in range(60)
    ]
    fits = [ed.fit(ed.NeoHookean, [test]) for test in tests]
    misses = np.array([abs(each.constants["shear"] - 1) / each.uncertainty["shear"] for each in fits])
    assert np.mean(misses < 1) > 0.88 and 0.25 < misses.mean() < 0.55


def test_biaxial_and_volumetric_tests():
    x, J = np.array([np.linspace(1, 2, 12), np.linspace(1, 1.3, 12)]), np.linspace(0.95, 1, 8)
    across = 1 / x.prod(axis=0)
    biaxial = ed.MaterialTest(
        "biaxial", stretch=x, true_stress=2 * (x**2 - across**2) * (0.2 + 0.03 * x[::-1] ** 2)
    )
    squeezed = ed.MaterialTest("volumetric", volume_ratio=J, pressure=2e5 * (1 - J))
    found = ed.fit(ed.MooneyRivlin, [biaxial, squeezed], ["c10", "c01", "bulk"])
    assert found.constants == pytest.approx({"c10": 0.2, "c01": 0.03, "bulk": 2e5}, rel=1e-3)


def test_a_fit_is_stable_in_the_modes_that_were_not_tested():
    x = np.linspace(1, 3, 20)
    test = ed.MaterialTest("uniaxial", stretch=x, nominal_stress=2 * (x - x**-2) * (1 - 0.2 / x))
    free, stable = (ed.fit(ed.MooneyRivlin, [test], stable=stable) for stable in (False, True))
    assert free.constants["c01"] == pytest.approx(-0.2) and free.stable["equibiaxial"][1] < 2
    assert "unstable above" in str(free) and "unstable" not in str(stable)
    assert all(high > 2.99 for _, high in ed.MaterialCurves(stable.material).stable.values())
    assert stable.errors[0] < ed.fit(ed.NeoHookean, [test]).errors[0]


def test_a_fit_to_one_mode_is_believable_in_the_others():
    x = np.linspace(1, 7.5, 24)
    stress = noisy(ogden("uniaxial", x, [0.63, 0.0012, -0.01], [1.3, 5, -2]), 0.02)
    found = ed.fit(ed.Ogden, [ed.MaterialTest("uniaxial", stretch=x, nominal_stress=stress)])
    assert ogden("equibiaxial", 4, found.material.mu, found.material.alpha) < 30 and found.errors[0] < 0.025
    assert "No data check the equibiaxial mode" in str(found)


def test_constants_that_the_data_do_not_fix_are_named():
    """In a planar test I₁ = I₂."""
    found = ed.fit(ed.MooneyRivlin, measured(ed.NeoHookean(shear=1), (1, 2), ["planar"]))
    assert found.undetermined == ["c10", "c01"] and "do not fix c10, c01" in str(found)
    assert found.material.shear_modulus == pytest.approx(1, rel=0.01)


PRONY = {"shear": 2, "prony[0].g": 0.4, "prony[0].tau": 0.02, "prony[1].g": 0.2, "prony[1].tau": 1.5}


def test_prony_terms_from_storage_and_loss_moduli():
    f = np.geomspace(0.01, 100, 30)
    modulus = 3 * 5 * (1 - 0.4 / (1 + 2j * np.pi * f * 0.02) - 0.2 / (1 + 2j * np.pi * f * 1.5))
    test = ed.MaterialTest(
        "uniaxial", frequency=f, storage_modulus=noisy(modulus.real), loss_modulus=noisy(modulus.imag, seed=1)
    )
    assert_recovered(ed.fit(ed.NeoHookean, [test], ["shear", "prony"], prony_terms=2), PRONY)


@pytest.mark.parametrize("key", ["nominal_stress", "relaxation_modulus"])
def test_prony_terms_from_a_relaxation(key):
    t = np.geomspace(0.002, 20, 60)
    modulus = noisy(2 + 2 * np.exp(-t / 0.02) + np.exp(-t / 1.5), 0.005)
    columns = {key: modulus} if "modulus" in key else {key: 0.01 * modulus, "strain": 0.01 + 0 * t}
    assert_recovered(
        ed.fit(
            ed.NeoHookean,
            [ed.MaterialTest("simple-shear", time=t, **columns)],
            ["shear", "prony"],
            prony_terms=2,
        ),
        PRONY,
    )


def test_mullins_constants_from_cycles():
    x = np.interp(np.linspace(0, 6, 2401), range(7), [1, 2, 1, 3, 1, 4, 1])
    peak = np.maximum.accumulate(energy := (x**2 + 2 / x - 3) / 2 * 5e5)
    stress = 5e5 * (x - x**-2) * (1 - erf((peak - energy) / (2e5 + 0.3 * peak)) / 2.5)
    found = ed.fit(
        ed.NeoHookean,
        [ed.MaterialTest("uniaxial", stretch=x, nominal_stress=noisy(stress))],
        ["shear", "mullins"],
    )
    assert_recovered(found, {"shear": 5e5, "mullins.r": 2.5, "mullins.m": 2e5, "mullins.beta": 0.3})


X = np.linspace(1, 2, 6)
PULL = {"stretch": X, "nominal_stress": X - X**-2}


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (PULL, {}, "5 values cannot fix 6 constants"),
        (PULL, {"terms": 1, "unknowns": ["mu"]}, "alpha is missing"),
        (PULL, {"terms": 1, "unknowns": ["mu", "alpha", "mullin"]}, "unknown constant 'mullin'"),
        (PULL, {"terms": 1, "unknowns": ["mu", "alpha", "prony"]}, "needs a test with a time"),
        (PULL, {"mu": [1], "alpha": [2], "unknowns": ["mullins"]}, "a test that unloads"),
        ({**PULL, "stretch": X - 1}, {}, "entry 0: a stretch must be positive"),
        ({**PULL, "nominal_stress": 1 - X}, {}, "entry 5: the stress opposes"),
        ({"strain": 100 * (X - 1), "nominal_stress": X - 1}, {}, "entry 1: .* per cent"),
        ({"travel": X, "nominal_stress": X}, {}, "length go together"),
        ({**PULL, "strain": X}, {}, "exactly one of"),
        ({**PULL, "time": X[::-1]}, {}, "entry 1: the time goes backwards"),
        ({**PULL, "stretch": "Stretch"}, {}, "file is missing"),
    ],
)
def test_bad_or_scant_data_are_refused(test, options, message):
    with pytest.raises(ed.InputError, match=message):
        ed.fit(ed.Ogden, [ed.MaterialTest("uniaxial", **test)], **options)


EXPORT = "Specimen;A 3\n\nZeit;Weg;Kraft\ns;mm;N\n" + "".join(
    f"{k};{20 * (1 - x):.5f};{-12 * 0.8 * (x - x**-2):.5f}\n".replace(".", ",")
    for k, x in enumerate(np.linspace(1, 0.6, 9))
)
FIT = """
[material]
model = "custom"
formula = "G/2 * (I1 - 3)"
parameters = { G = 100 }
density = 1e-9
[[test]]
mode = "Uniaxial"
file = "press.csv"
travel = "weg"
force = "Kraft"
length = 20
area = 12
compression = true
"""


def test_the_command_fits_a_machines_export_and_gives_a_block_to_paste(tmp_path):
    (tmp_path / "press.csv").write_text(EXPORT)
    (tmp_path / "fit.toml").write_text(FIT)
    printed = cli("fit", "fit.toml", "--out", "out", cwd=tmp_path).stdout
    material = json.loads((tmp_path / "out/fit.json").read_text())["material"]
    assert (
        material["parameters"] == pytest.approx({"G": 0.8}, rel=1e-5) and (tmp_path / "out/fit.png").exists()
    )
    pasted = (
        ed.load_case("twisting-column", tomllib.loads(printed.partition("\n\n")[0])).problem().materials[None]
    )
    assert (pasted.shear_modulus, pasted.density) == pytest.approx((0.8, 1e-9), rel=1e-5)


def test_a_slip_in_a_file_is_named_with_its_line(tmp_path):
    (path := tmp_path / "press.csv").write_text(EXPORT.replace("3;3,00000", "3;30,0000"))
    keys = {"file": path, "force": "Kraft", "area": 12, "length": 20, "compression": True}
    with pytest.raises(ed.InputError, match=r"press\.csv: line 8: the specimen is squashed by 100%"):
        ed.MaterialTest("uniaxial", travel="Weg", **keys).read()
    with pytest.raises(ed.InputError, match=r"press\.csv: unknown travel column 'Travel'.*Zeit, Weg, Kraft"):
        ed.MaterialTest("uniaxial", travel="Travel", **keys).read()


INDENT = """
mesh = { shape = "rectangle", lower = [0, 0], upper = [3, 1], cells = [30, 10], section = "axisymmetric" }
material = { shear = 50 }
boundary = [{ on = "ymin", displacement = [0, 0] }]
obstacle = [{ name = "tip", shape = "sphere", centre = [0, 3], radius = 2, displacement = [0, -0.2] }]
time = { scheme = "static" }
"""


@pytest.mark.slow
def test_a_layers_modulus_is_recovered_from_an_indentation_on_another_mesh(tmp_path):
    (case := tmp_path / "indent.toml").write_text(INDENT)
    finer = {"material.shear": 3.7, "mesh.cells": [48, 16], "mesh.cell": "triangle", "time.step": 0.125}
    history = ed.load_case(case, finer).simulation().run()
    rows = zip(-history["obstacle_tip_uy"], -history["contact_tip_y"], strict=True)
    (tmp_path / "indent.csv").write_text("Depth,Force\n" + "".join(f"{a},{b}\n" for a, b in rows))
    (tmp_path / "fit.toml").write_text(
        'material = {}\n[[test]]\ncase = "indent.toml"\nfile = "indent.csv"\nmatch = '
        '{ contact_tip_y = "Force" }\n'
        'against = { obstacle_tip_uy = "Depth" }\nscales = { obstacle_tip_uy = -1, contact_tip_y = -1 }'
    )
    assert "simulations" in cli("fit", "fit.toml", "--out", "out", cwd=tmp_path).stderr
    assert json.loads((tmp_path / "out/fit.json").read_text())["material"]["shear"] == pytest.approx(
        3.7, rel=0.01
    )


@pytest.mark.slow
def test_trials_that_fail_are_passed_over_and_none_compiles(monkeypatch):
    """Too soft a tube bursts."""
    domain, compiled = ed.rectangle((1, 0), (1.01, 0.01), (1, 1), section="axisymmetric"), []
    loads = [ed.Roller(["ymin", "ymax"]), ed.Pressure("xmin", 0.02)]
    monkeypatch.setattr(jit, "_announce", lambda: compiled.append(len(runs)))
    runs = []

    def inflation(material):
        runs.append(material)
        return ed.Simulation(ed.Problem(domain, material, loads), scheme="static", probes={"a": (1, 0)})

    t = np.linspace(0, 1, 5)
    swelling = (1 - 0.02 * t / 3 / np.log(1.01)) ** -0.25 - 1
    found = ed.fit(
        ed.NeoHookean(shear=0.7), [ed.SimulatedTest(inflation, {"a_ux": swelling}, time=t)], progress=False
    )
    assert (
        found.constants["shear"] == pytest.approx(3, rel=0.01)
        and found.failures
        and max(compiled, default=0) <= 1
    )
