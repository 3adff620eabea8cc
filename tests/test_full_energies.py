"""Energies that see changes of volume."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.optimize
import ufl
from bodies import finished, imbalance, slip, unit
from viscoelastic import TERMS

import elastodyn as ed
from elastodyn.case.formula_material import FormulaMaterial
from elastodyn.simulation import loop_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@dataclass(frozen=True, kw_only=True)
class Foam(ed.Material):
    """The compressible neo-Hookean law with μ = 1 and λ = 1.5."""

    sees_volume = True

    def energy(self, F):
        log_j = ufl.ln(ufl.det(F))
        return (ufl.inner(F, F) - 3) / 2 - log_j + 0.75 * log_j**2


def pulled(material, amount=0.5):
    return ed.Problem(unit(), material, [slip("xmin"), slip("ymin"), slip("xmax", value=amount)])


def test_a_compressible_law_has_no_pressure():
    across = scipy.optimize.brentq(lambda b: b * b - 1 + 1.5 * math.log(1.5 * b), 0.1, 1)
    row = finished(pulled(Foam(bulk=0)), scheme="static").row
    assert row["volume"] == pytest.approx(1.5 * across, rel=1e-7)
    assert row["reaction_xmax_x"] == pytest.approx(1.5 - across**2 / 1.5, rel=1e-7)
    assert Foam(bulk=0, density=1).bulk_wave_speed ** 2 == pytest.approx(3.5, rel=1e-5)


def test_the_same_law_may_be_held_to_its_volume():
    row = finished(pulled(Foam(bulk=math.inf)), scheme="static").row
    assert (row["volume"], row["reaction_xmax_x"]) == pytest.approx((1, 1.5 - 1.5**-3))


@pytest.mark.parametrize("scheme", ["auto", "explicit"])
def test_a_compressible_bar_rings_at_its_own_speed(scheme):
    walls = [slip(face) for face in ("xmin", "ymin", "ymax")]
    start = {"initial_velocity": lambda x, t: [1e-4 * ufl.sin(np.pi / 2 * x[0]), 0]}
    problem, omega = ed.Problem(unit(n=4), Foam(bulk=0, density=1), walls, **start), np.pi / 2 * 3.5**0.5
    history = ed.Simulation(problem, end=2, scheme=scheme, probes={"a": (1, 0)}).run()
    assert history["a_vx"] == pytest.approx(1e-4 * np.cos(omega * history["t"]), abs=2e-6)


def test_a_compressible_part_beside_an_incompressible_one():
    materials = {lambda x: x[0] < 0.5: Foam(bulk=0, density=1), None: ed.NeoHookean(shear=1, density=1)}
    walls = [slip(face) for face in ("xmin", "ymin", "ymax")]
    problem = ed.Problem(unit(n=4), materials, [*walls, ed.Traction("xmax", lambda x, t: [-0.1 * t * t, 0])])
    history = ed.Simulation(problem, end=2, probes={"interface": (0.5, 0.5), "end": (1, 0.5)}).run()
    assert history["end_ux"] == pytest.approx(history["interface_ux"], abs=1e-6)
    assert history["end_ux"][-1] < -0.04 and imbalance(history) < 1e-2


@pytest.mark.slow
def test_a_penalty_at_points_adds_to_the_bulk_modulus():
    rows = [
        finished(pulled(ed.NeoHookean(shear=1, volumetric="simo-taylor", **keys)), scheme="static").row
        for keys in ({"bulk": 5}, {"bulk": 2, "bulk_penalty": 3}, {"bulk": 0, "bulk_penalty": 5})
    ]
    for name in ("volume", "strain", "reaction_xmax_x"):
        assert [row[name] for row in rows] == pytest.approx([rows[0][name]] * 3, rel=1e-7)


MYOCARDIUM = """
    a/(2*b) * (exp(b*(I1 - 3)) - 1)
    + af/(2*bf) / (1 + exp(-100*(I4f_full - 1))) * (exp(bf*(I4f_full - 1)^2) - 1)
    + as/(2*bs) / (1 + exp(-100*(I4s_full - 1))) * (exp(bs*(I4s_full - 1)^2) - 1)
    + afs/(2*bfs) * (exp(bfs*I8fs_full^2) - 1)
    + kappa/4 * (J^2 - 1 - 2*ln(J))
"""
CONSTANTS = {
    "a": 59,
    "b": 8.023,
    "af": 18472,
    "bf": 16.026,
    "as": 2481,
    "bs": 11.12,
    "afs": 216,
    "bfs": 11.436,
}


def myocardium(F):
    """The same energy in NumPy, with the fibre along x and the sheet along y."""
    C, J, k = F.T @ F, np.linalg.det(F), CONSTANTS
    terms = {
        "": J ** (-2 / 3) * np.trace(C) - 3,
        "f": (C[0, 0] - 1) ** 2,
        "s": (C[1, 1] - 1) ** 2,
        "fs": C[0, 1] ** 2,
    }
    switches = {name: 1 / (1 + np.exp(-100 * (C[i, i] - 1))) for i, name in enumerate("fs")}
    energies = [
        switches.get(n, 1) * k[f"a{n}"] / (2 * k[f"b{n}"]) * np.expm1(k[f"b{n}"] * x)
        for n, x in terms.items()
    ]
    return sum(energies) + 2.5e5 * (J * J - 1 - 2 * np.log(J))


def test_a_cardiac_law_with_full_fibre_invariants_viscosity_and_tension():
    keys = {"fibre": [1, 0], "sheet": [0, 1], "bulk": 0, "viscosity": 100, "active": 3000, "density": 1000}
    material = {"model": "custom", "formula": MYOCARDIUM, "parameters": CONSTANTS | {"kappa": 1e6}, **keys}
    case = ed.load_case("square-traction", {"material": material, "mesh.cells": [1, 1]})
    operators = loop_of(case.simulation()).system.operators
    x = operators.model.vectors.coordinates[:, :2]
    F, rate = np.eye(3), np.zeros((3, 3))
    F[:2, :2], rate[:2, :2] = [[1.1, 0.2], [-0.05, 0.97]], [[3, -1], [2, 5]]
    with operators.moving((x @ rate[:2, :2].T).ravel()):
        force = operators.force((x @ F[:2, :2].T - x).ravel(), operators.model.scalars.zeros())

    nudges = 1e-6 * np.eye(9).reshape(9, 3, 3)
    elastic = np.array([myocardium(F + d) - myocardium(F - d) for d in nudges]).reshape(3, 3) / 2e-6
    P = elastic + F @ (50 * (F.T @ rate + rate.T @ F) + np.diag([3000, 0, 0]))
    assert force.reshape(-1, 2).T @ x == pytest.approx(P[:2, :2], rel=1e-7)


def test_a_parameter_may_still_be_called_j():
    gent = FormulaMaterial(formula="-J/2 * ln(1 - (I1 - 3)/J)", parameters={"J": 80})
    assert not gent.sees_volume and gent.shear_modulus == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Foam, "bulk is missing: the energy sees changes of volume"),
        (lambda: Foam(poisson=0.3), "bulk = 0 for nothing"),
        (lambda: FormulaMaterial(formula="I1 - 3 + (J - 1)^2"), "bulk is missing"),
        (lambda: ed.NeoHookean(shear=1, bulk_penalty=5), "bulk is missing: bulk_penalty is set"),
        (lambda: ed.NeoHookean(shear=1, bulk=0), "bulk must be above 0"),
        (lambda: FormulaMaterial(formula="I1_full - 3", bulk=math.inf, prony=TERMS), "mean stress of 2"),
    ],
    ids=range(6),
)
def test_what_holds_the_volume_must_be_clear(make, message):
    with pytest.raises(ed.InputError, match=message):
        ed.Simulation(pulled(make()), scheme="static")
