"""What rollers, rigid regions and obstacles cannot model draws a warning, and their sound uses draw none."""

import numpy as np
import pytest
from bodies import curved, rubber, unit
from test_contact import floor

import elastodyn as ed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def warns(problem, words, **options):
    simulation = ed.Simulation(problem, **options)
    simulation.run()
    return any(words in text for text in simulation.summary["warnings"])


def arch(n):
    """From radius 1 at xmin to 2, through 1.5 radians."""
    return curved(
        "quadrilateral", n, lambda x: (1 + x[0]) * np.array([np.cos(1.5 * x[1]), np.sin(1.5 * x[1])])
    )


@pytest.mark.parametrize("angle", [0.05, 0.4])
def test_sliding_far_round_a_curved_roller(angle):
    turned = ed.Displacement("xmax", rotation=ed.Rotation(centre=(0, 0), angle=angle))
    problem = ed.Problem(arch(3), rubber(), [turned, ed.Roller("xmin")])
    assert warns(problem, "has turned by", scheme="static") == (angle > 0.26)


@pytest.mark.parametrize("face", ["xmin", "ymin"])
def test_a_roller_on_a_rigid_region(face):
    materials = {lambda x: np.hypot(x[0], x[1]) < 1.3: ed.Rigid(density=1), None: rubber()}
    problem = ed.Problem(arch(8), materials, [ed.Roller(face)])
    assert warns(problem, "from spinning", end=0.01) == (face == "xmin")


@pytest.mark.parametrize("side", [-1, 1])
def test_a_rigid_region_that_strikes(side):
    materials = {lambda x: side * (x[1] - 0.5) > 0.24: ed.Rigid(density=1), None: rubber()}
    problem = ed.Problem(
        unit(n=4), materials, obstacles=[floor(point=(0, -0.01))], initial_velocity=(0, -0.05)
    )
    assert warns(problem, "has struck", end=1) == (side < 0)


@pytest.mark.parametrize("glance", [0, 0.1])
def test_a_free_ball_that_friction_would_spin(glance):
    ball = ed.Obstacle(
        name="ball",
        shape="sphere",
        centre=(0.5, 1.5),
        radius=0.5,
        mass=0.3,
        velocity=(glance, -0.1),
        friction=0.5,
    )
    problem = ed.Problem(unit(n=4), rubber(), [ed.Displacement("ymin", (0, 0))], obstacles=[ball])
    assert warns(problem, "spinning", end=1.5) == bool(glance)
