"""The myocardium, its supports and its loads, in SI units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import ufl
from scipy.integrate import solve_ivp
from ufl.core.expr import Expr

import elastodyn as ed
from ventricle import wall

BEAT = 1.0
POINTS = {"p0": (0.025, 0.03, 0.0), "p1": (0.0, 0.03, 0.0)}
BULK, VISCOSITY = 1e6, 100.0
# Springs and dashpots, per area.
PERICARDIUM, BASE = (1e8, 5e3), (1e5, 5e3)

# Whether each of the benchmark's steps has the active tension, and the cavity's pressure.
CASES = {"0A": (True, False), "0B": (False, True), "1": (True, True)}

_SLOWEST, _FASTEST, _DIASTOLE = -30.0, 5.0, 0.484


def passive_energy(C: Expr, fibre: Expr, sheet: Expr) -> Expr:
    """Holzapfel and Ogden's law, with only I₁ isochoric and a smooth switch for compressed fibres."""

    def exponential(a: float, b: float, x: Expr) -> Expr:
        return a / (2 * b) * (ufl.exp(b * x) - 1)

    def taut(a: float, b: float, direction: Expr) -> Expr:
        strain = ufl.dot(direction, C * direction) - 1
        return exponential(a, b, strain**2) / (1 + ufl.exp(-100 * strain))

    return (
        exponential(59, 8.023, ufl.det(C) ** (-1 / 3) * ufl.tr(C) - 3)
        + taut(18472, 16.026, fibre)
        + taut(2481, 11.120, sheet)
        + exponential(216, 11.436, ufl.dot(fibre, C * sheet) ** 2)
    )


@dataclass(frozen=True, kw_only=True)
class Myocardium(ed.Material):
    directions = ("fibre", "sheet")
    sees_volume = True

    def energy(self, F: Expr) -> Expr:
        return passive_energy(F.T * F, self.fibre, self.sheet)


def tension() -> ed.Curve:
    def rate(t: float, value: np.ndarray) -> np.ndarray:
        activation = _activation(t, onset=0.16)
        return -abs(activation) * value + 150e3 * max(activation, 0)

    return _from_rest(rate)


def pressure() -> ed.Curve:
    def rate(t: float, value: np.ndarray) -> np.ndarray:
        filling = _switch(_DIASTOLE - t)
        activation = _activation(t, onset=0.17) + 5 * filling + 1
        return -abs(activation) * value + 16e3 * max(activation, 0) + 7e3 * filling

    return _from_rest(rate)


def problem(domain: ed.Domain, case: str, pointwise: float = 1.0, barrier: float = 0.0) -> ed.Problem:
    """The share `pointwise` of the bulk modulus acts at every point, and the rest through the pressure.

    `barrier` adds the energy barrier × κ (ln J)⁴, which is not part of the benchmark.
    """
    contracts, is_filled = CASES[case]
    fibre, sheet = wall.fibres(domain)
    material = Myocardium(
        density=1000,
        viscosity=VISCOSITY,
        volumetric="simo-taylor",
        bulk_penalty=pointwise * BULK,
        bulk=(1 - pointwise) * BULK,
        fibre=fibre,
        sheet=sheet,
        active=tension() if contracts else None,
    )
    material = replace(material, barrier=barrier * BULK / material.shear_modulus)
    boundaries = [
        ed.Support(
            wall.EPICARDIUM, normal_spring=PERICARDIUM[0], normal_dashpot=PERICARDIUM[1], name="pericardium"
        ),
        ed.Support(wall.BASE, spring=BASE[0], dashpot=BASE[1], name="base"),
    ]
    if is_filled:
        boundaries.append(ed.Pressure(wall.ENDOCARDIUM, pressure()))
    return ed.Problem(domain, material, boundaries)


def _switch(t: float) -> float:
    return (1 + np.tanh(t / 0.005)) / 2


def _activation(t: float, onset: float) -> float:
    return _SLOWEST + (_FASTEST - _SLOWEST) * _switch(t - onset) * _switch(_DIASTOLE - t)


def _from_rest(rate: Callable[[float, np.ndarray], np.ndarray]) -> ed.Curve:
    times = np.linspace(0, BEAT, 10_001)
    solution = solve_ivp(rate, (0, BEAT), [0.0], t_eval=times, rtol=1e-9, atol=1e-6, max_step=1e-3)
    return ed.Curve(times, solution.y[0])
