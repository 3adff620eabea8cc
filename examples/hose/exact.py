"""A thin ring that outer pressure has pressed on to itself at a point: the elastica, solved by shooting.

Its radius and its bending stiffness are 1. A quarter runs from the point of contact to the tip of a lobe.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve


def collapsed(pressure, wall):
    """The force between the walls, and x and y along the quarter, for pressures from about 5 to 10."""

    def quarter(curvature, force):
        def slopes(_, state):
            x, y, angle, bend = state
            shear = np.cos(angle) * (force / 2 - pressure * x) - np.sin(angle) * pressure * y
            return np.cos(angle), np.sin(angle), bend, shear

        arc = np.linspace(0, np.pi / 2, 100)
        return solve_ivp(
            slopes, arc[[0, -1]], (0, wall / 2, 0, curvature), t_eval=arc, rtol=1e-9, atol=1e-9
        ).y

    curvature, force = fsolve(lambda guess: quarter(*guess)[1:3, -1] - (0, -np.pi / 2), (0.7, 3))
    return force, *quarter(curvature, force)[:2]
