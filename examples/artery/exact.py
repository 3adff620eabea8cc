"""The closed form for an incompressible tube of fibre-reinforced layers, stretched and inflated slowly."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq


def inflate(layers, radii, stretch, pressure):
    """The deformed radius and the hoop stress at points through the wall, from the inside outwards."""

    def wall(inner):
        r, excess = [], []
        for layer, start, end in zip(layers, radii[:-1], radii[1:], strict=True):
            R = np.linspace(start, end, 400)
            r.append(np.sqrt(inner**2 + (R**2 - radii[0] ** 2) / stretch))  # the volume is kept
            excess.append(hoop_less_radial_stress(layer, r[-1] / R, stretch))
        r, excess = np.concatenate(r), np.concatenate(excess)
        radial = cumulative_trapezoid(excess / r, r, initial=0) - pressure  # equilibrium
        return r, radial, radial + excess

    inner = brentq(lambda inner: wall(inner)[1][-1], 0.5 * radii[0], 3 * radii[0])  # the outside is free
    r, _, hoop = wall(inner)
    return r, hoop


def hoop_less_radial_stress(layer, hoop, axial):
    angle = np.radians(layer["angle"])
    round_part = (hoop * np.cos(angle)) ** 2
    strain = np.maximum(round_part + (axial * np.sin(angle)) ** 2 - 1, 0)
    fibres = 4 * layer["k1"] * strain * np.exp(layer["k2"] * strain**2) * round_part
    return layer["shear"] * (hoop**2 - (hoop * axial) ** -2) + fibres
