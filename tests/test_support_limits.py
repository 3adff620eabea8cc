"""What rollers, rigid regions and obstacles cannot model stops a run, and their sound uses go on."""

import warnings

import numpy as np
import pytest
from bodies import curved, rubber, unit
from test_contact import floor

import elastodyn as ed


def stops(problem, words, **options):
    try:
        ed.Simulation(problem, **options).run()
    except (ed.InputError, ed.RunError) as error:
        assert words in str(error)
        return True
    return False


def arch(n):
    """From radius 1 at xmin to 2, through 1.5 radians."""
    return curved(
        "quadrilateral", n, lambda x: (1 + x[0]) * np.array([np.cos(1.5 * x[1]), np.sin(1.5 * x[1])])
    )


@pytest.mark.parametrize("angle", [0.05, 0.4])
def test_sliding_far_round_a_curved_roller(angle):
    turned = ed.Displacement("xmax", rotation=ed.Rotation(centre=(0, 0), angle=angle))
    problem = ed.Problem(arch(3), rubber(), [turned, ed.Roller("xmin")])
    assert stops(problem, "has turned by", scheme="static") == (angle > 0.26)


@pytest.mark.parametrize("face", ["xmin", "ymin"])
def test_a_roller_on_a_rigid_region(face):
    materials = {lambda x: np.hypot(x[0], x[1]) < 1.25: ed.Rigid(density=1), None: rubber()}
    problem = ed.Problem(arch(8), materials, [ed.Roller(face)])
    assert stops(problem, "from spinning", end=0.01) == (face == "xmin")


def test_a_rigid_region_that_strikes_stops_dead_wherever_in_a_step_it_arrives():
    materials, impulses = {lambda x: x[1] < 0.25: ed.Rigid(density=8), None: rubber()}, []
    for gap in (0.01, 0.0103, 0.0106):
        ground = floor(point=(0, -gap))
        problem = ed.Problem(unit(n=4), materials, obstacles=[ground], initial_velocity=(0, -0.05))
        with pytest.warns(match="perfectly plastic"):
            history = ed.Simulation(problem, end=0.8, step=0.02, frames=0, probes={"foot": (0.5, 0)}).run()
        assert abs(history["foot_vy"][-20:]).max() < 0.01 * 0.05
        assert history["energy"][-1] + history["dissipation"][-1] == pytest.approx(
            history["energy"][0], rel=0.01
        )
        impulses.append(history["contact_floor_y"] @ history["dt"] + history["contact_floor_iy"][-1])
    assert min(impulses) > 2 * 0.05 and np.ptp(impulses) < 0.005 * min(impulses)


def test_rubber_that_strikes_beside_a_rigid_region_draws_no_warning():
    materials = {lambda x: x[1] > 0.75: ed.Rigid(density=1), None: rubber()}
    ground = floor(point=(0, -0.01))
    with warnings.catch_warnings(action="error"):
        history = ed.Simulation(
            ed.Problem(unit(n=4), materials, obstacles=[ground], initial_velocity=(0, -0.05)), end=1
        ).run()
    assert history["contact_floor_y"].max() > 0


@pytest.mark.parametrize(("glance", "guide"), [(0, None), (0.1, None), (0.1, ("free", "free"))])
@pytest.mark.slow_variants
def test_a_free_ball_that_friction_would_spin(glance, guide):
    ball = ed.Obstacle(
        name="ball",
        shape="sphere",
        centre=(0.5, 1.5),
        radius=0.5,
        mass=0.3,
        velocity=(glance, -0.1),
        friction=0.5,
        displacement=guide,
    )
    problem = ed.Problem(unit(n=4), rubber(), [ed.Displacement("ymin", (0, 0))], obstacles=[ball])
    assert stops(problem, "spinning", end=1.5) == bool(glance and not guide)


def test_a_flat_roller_may_turn_its_face():
    wedge = ed.Roller("ymax", lambda x, t: 0.3 * x[0])
    problem = ed.Problem(unit(), rubber(0.3), [wedge, ed.Displacement("ymin", (0, 0))])
    assert not stops(problem, "has turned by", scheme="static")


@pytest.mark.parametrize("speed", [-1, 1])
@pytest.mark.parametrize(
    "shape",
    [
        {"shape": "sphere", "centre": (3, 0.7), "radius": 0.5},
        {"shape": "plane", "point": (0, 1.1), "normal": (0, -1)},
    ],
)
def test_a_free_obstacle_that_meets_another(shape, speed):
    mass = ed.Obstacle(name="mass", mass=100, velocity=(0, speed / 10), **shape)
    stop = ed.Obstacle(name="stop", shape="sphere", centre=(5, 0.55), radius=0.5)
    problem = ed.Problem(unit(), rubber(), obstacles=[floor(point=(0, 0.0)), stop, mass])
    end = 1 if shape["shape"] == "plane" else 3
    assert stops(problem, "passed into each other", end=end) == (speed < 0)
