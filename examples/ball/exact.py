"""The slow impact of an incompressible ball on a rough, rigid floor, by the theory of Hertz and Mindlin.

The theory treats the ball as a half-space near the contact and as rigid elsewhere. Its forces, with a ring of
slip round a stuck centre, are those of a row of independent springs that are pressed by the profile x²/R.
"""

import numpy as np


def bounce(radius, shear, density, friction, velocity, end, steps=4000):
    """The times, and at each the floor's normal force, its friction and the ball's spin."""
    mass = density * 4 / 3 * np.pi * radius**3
    x, spacing = np.linspace(-radius / 2, radius / 2, 4001, retstep=True)
    normal_stiffness, shear_stiffness = 4 * shear * spacing, 8 / 3 * shear * spacing
    (forwards, upwards), spin, depth, drag = velocity, 0.0, 0.0, np.zeros_like(x)
    dt, rows = end / steps, []
    for step in range(1, steps + 1):
        depth -= upwards * dt
        push = normal_stiffness * np.maximum(depth - x**2 / radius, 0)
        drag -= shear_stiffness * (forwards - spin * radius) * dt
        drag = np.clip(drag, -friction * push, friction * push)
        upwards += push.sum() / mass * dt
        forwards += drag.sum() / mass * dt
        spin -= drag.sum() / (0.4 * mass * radius) * dt
        rows.append((step * dt, push.sum(), drag.sum(), spin))
    return np.transpose(rows)
