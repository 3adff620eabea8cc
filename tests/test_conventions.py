"""Each row of "Constants from other programs" in docs/materials.md, against that program's own formula."""

import numpy as np
import pytest
from viscoelastic import sheared

import elastodyn as ed

STRETCHES = np.array([1.25, 0.95, 0.8])
CUBE = """
mesh = { shape = "box", lower = [0, 0, 0], upper = [1, 1, 1], cells = [1, 1, 1] }
time = { scheme = "static" }
solver = { rtol = 1e-11 }
"""


def isochoric(stretches):
    return stretches / np.prod(stretches) ** (1 / 3)


def abaqus_polynomial(stretches, c10, d1, c01=0, c20=0, c30=0):
    first, second = (np.sum(isochoric(stretches) ** power) - 3 for power in (2, -2))
    return c10 * first + c01 * second + c20 * first**2 + c30 * first**3 + (np.prod(stretches) - 1) ** 2 / d1


def abaqus_ogden(stretches, mu, alpha, d1):
    sums = np.sum(isochoric(stretches)[:, None] ** alpha, axis=0) - 3
    return (2 * mu / alpha**2) @ sums + (np.prod(stretches) - 1) ** 2 / d1


def fibres(stretches, k1, k2, kappa, degrees):
    """The energy of one family, at an angle from x towards y."""
    squares, angle = isochoric(stretches) ** 2, np.radians(degrees)
    along = squares[0] * np.cos(angle) ** 2 + squares[1] * np.sin(angle) ** 2
    strain = kappa * (squares.sum() - 3) + (1 - 3 * kappa) * (along - 1)
    return k1 / (2 * k2) * (np.exp(k2 * strain**2) - 1) * (strain.real > 0)


def abaqus_holzapfel(stretches, c10, d, k1, k2, kappa, directions):
    J, matrix = np.prod(stretches), c10 * (np.sum(isochoric(stretches) ** 2) - 3)
    families = sum(fibres(stretches, k1, k2, kappa, degrees) for degrees in directions)
    return matrix + families + ((J * J - 1) / 2 - np.log(J)) / d


def febio_holzapfel(stretches, c, k1, k2, kappa, gamma, k):
    J, matrix = np.prod(stretches), c / 2 * (np.sum(isochoric(stretches) ** 2) - 3)
    families = sum(fibres(stretches, k1, k2, kappa, degrees) for degrees in (gamma, -gamma))
    return matrix + families + k / 2 * ((J * J - 1) / 2 - np.log(J))


def febio_ogden(stretches, c, m, k):
    sums = np.sum(isochoric(stretches)[:, None] ** m, axis=0) - 3
    return (c / m**2) @ sums + k / 2 * np.log(np.prod(stretches)) ** 2


def febio_neo_hookean(stretches, young, poisson):
    lame, mu = young * poisson / ((1 + poisson) * (1 - 2 * poisson)), young / (2 + 2 * poisson)
    log_j = np.log(np.prod(stretches))
    return mu * ((np.sum(stretches**2) - 3) / 2 - log_j) + lame / 2 * log_j**2


def forces(folder, material, stretches):
    """On the faces of a unit cube, from a case file with these keys for its material."""
    (path := folder / "cube.toml").write_text(CUBE)
    walls = [
        {"on": axis + side, "displacement": [move if each == axis else "free" for each in "xyz"]}
        for axis, stretch in zip("xyz", stretches.tolist(), strict=True)
        for side, move in (("min", 0), ("max", stretch - 1))
    ]
    history = ed.load_case(path, {"material": material, "boundary": walls}).simulation().run()
    return [history[f"reaction_{axis}max_{axis}"][-1] for axis in "xyz"]


def gradient(energy, stretches, constants):
    return [energy(stretches + 1e-30j * step, **constants).imag / 1e-30 for step in np.eye(3)]


MU, ALPHA = np.array([1, 0.2]), np.array([8, -2])
FIBRES = {"k1": 2, "k2": 1.5, "kappa": 0.1}
HGO = {"model": "holzapfel-gasser-ogden", "k1": 2, "k2": 1.5, "dispersion": 0.1, "fibre": [1, 0, 0]}
HGO |= {"volumetric": "simo-taylor"}
ROWS = {
    "Abaqus neo-Hooke": (abaqus_polynomial, {"c10": 0.4, "d1": 0.1}, {"shear": 2 * 0.4, "bulk": 2 / 0.1}),
    "Abaqus Mooney-Rivlin": (
        abaqus_polynomial,
        {"c10": 0.4, "c01": 0.1, "d1": 0.1},
        {"model": "mooney-rivlin", "c10": 0.4, "c01": 0.1, "bulk": 2 / 0.1},
    ),
    "Abaqus Yeoh": (
        abaqus_polynomial,
        {"c10": 0.4, "c20": -0.05, "c30": 0.02, "d1": 0.1},
        {"model": "yeoh", "c10": 0.4, "c20": -0.05, "c30": 0.02, "bulk": 2 / 0.1},
    ),
    "Abaqus Ogden": (
        abaqus_ogden,
        {"mu": MU, "alpha": ALPHA, "d1": 0.1},
        {"model": "ogden", "mu": (2 * MU / ALPHA).tolist(), "alpha": ALPHA.tolist(), "bulk": 2 / 0.1},
    ),
    "Abaqus Holzapfel, one family": (
        abaqus_holzapfel,
        {"c10": 0.4, "d": 0.1, **FIBRES, "directions": [0]},
        {**HGO, "shear": 2 * 0.4, "bulk": 2 / 0.1},
    ),
    "Abaqus Holzapfel, two families": (
        abaqus_holzapfel,
        {"c10": 0.4, "d": 0.1, **FIBRES, "directions": [30, -30]},
        {**HGO, "shear": 2 * 0.4, "bulk": 2 / 0.1, "angle": 30, "sheet": [0, 1, 0]},
    ),
    "FEBio Holzapfel": (
        febio_holzapfel,
        {"c": 0.8, **FIBRES, "gamma": 0, "k": 20},
        {**HGO, "shear": 0.8, "bulk": 20, "angle": 0, "sheet": [0, 1, 0]},
    ),
    "FEBio neo-Hookean": (
        febio_neo_hookean,
        {"young": 2.6, "poisson": 0.3},
        {
            "model": "custom",
            "formula": "mu/2 * (I1_full - 3) - mu*ln(J) + lambda/2 * ln(J)^2",
            "parameters": {"mu": 1, "lambda": 1.5},
            "bulk": 0,
        },
    ),
}


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.slow_variants
def test_stress_under_a_change_of_shape_and_volume(tmp_path, row):
    energy, theirs, ours = ROWS[row]
    assert forces(tmp_path, ours, STRETCHES) == pytest.approx(gradient(energy, STRETCHES, theirs), rel=1e-8)


@pytest.mark.slow
def test_febios_ogden_and_its_bulk_modulus_at_a_small_change_of_volume(tmp_path):
    """Its pressure differs from ours by 1.5 k (J − 1)²."""
    stretches = 1.0001 * isochoric(STRETCHES)
    ours = {"model": "ogden", "mu": (MU / ALPHA).tolist(), "alpha": ALPHA.tolist(), "bulk": 20}
    theirs = gradient(febio_ogden, stretches, {"c": MU, "m": ALPHA, "k": 20})
    assert forces(tmp_path, ours, stretches) == pytest.approx(theirs, abs=4e-6)


G, GAMMA, TAU = np.array([0.5, 0.3]), np.array([2, 0.5]), np.array([0.1, 1])


def abaqus_relaxation(t, instantaneous):
    return instantaneous * (1 - (1 - np.exp(-t / TAU)) @ G)


@pytest.mark.parametrize(
    ("modulus", "shear", "shares"),
    [
        (lambda t: abaqus_relaxation(t, 3 / (1 - G.sum())), 3, G),
        (lambda t: abaqus_relaxation(t, 3), 3 * (1 - G.sum()), G),
        (lambda t: 3 * (1 + np.exp(-t / TAU) @ GAMMA), 3, GAMMA / (1 + GAMMA.sum())),
    ],
    ids=["Abaqus, long-term", "Abaqus, instantaneous", "FEBio"],
)
@pytest.mark.slow
def test_relaxation_of_a_modulus_of_three(modulus, shear, shares):
    material = ed.NeoHookean(shear=shear, prony=list(zip(shares, TAU, strict=True)))
    step = sheared(material, ed.Curve([0, 1e-6], [0, 1e-3]))
    history = ed.Simulation(step, end=2, scheme="static").run()
    is_held = history["t"] >= 1e-6
    expected = 1e-3 * modulus(history["t"][is_held, None])
    assert is_held.sum() > 5 and history["reaction_ymax_x"][is_held] == pytest.approx(expected, rel=1e-5)
