"""The guess of the next pressure."""

import numpy as np
import pytest
import ufl
from bodies import rubber, unit

import elastodyn as ed
from elastodyn.fem.extrapolation import FITTED, extrapolate
from elastodyn.fem.model import Model


@pytest.fixture(scope="module")
def layout():
    return Model(ed.Problem(unit(n=4), rubber())).scalars


def error(layout, values, times, t):
    return abs(extrapolate(layout, [(time, values(time)) for time in times], t) - values(t)).max()


@pytest.mark.parametrize("count", [4, FITTED])
def test_a_cubic_is_exact_at_uneven_steps(layout, count):
    shapes = np.random.default_rng(0).normal(size=(4, layout.size))
    times = [1, 0.9, 0.7, 0.65, 0.4, 0.3, 0][:count]
    assert error(layout, lambda t: t ** np.arange(4) @ shapes, times, 1.15) < 1e-7


def test_the_fit_follows_fast_waves_better_than_a_cubic(layout):
    frequencies, phases = np.linspace(0.3, 0.6, layout.size), np.arange(layout.size)
    fitted, cubic = (
        error(layout, lambda t: np.sin(frequencies * t + phases), -np.arange(n), 1) for n in (FITTED, 4)
    )
    assert fitted < cubic / 5


def test_a_sudden_load_makes_no_wild_guess(layout):
    noise = np.random.default_rng(0).normal(size=(FITTED, layout.size))
    values = [(-k, x if k == 0 else 1e-12 * x) for k, x in enumerate(noise)]
    assert (abs(extrapolate(layout, values, 1)) < 6.01 * abs(noise[0]) + 1e-9).all()


def test_a_pressure_mode_that_no_velocity_feels_never_moves_the_body():
    def force(x, t):
        return [0.3 * ufl.sin(5 * t + 3 * x[1]), 0.3 * ufl.cos(7 * t) * x[0]]

    walls = ed.Displacement(["xmin", "xmax", "ymin", "ymax"], (0, 0))
    run = ed.Simulation(
        ed.Problem(unit(n=1), rubber(), [walls], body_force=force), scheme="febdf2", end=15, step=0.01
    )
    # The one free node has no motion that keeps the volume.
    assert run.run()["strain"].max() < 1e-12


def test_a_long_step_after_short_ones_takes_the_cubic(layout):
    noise = np.random.default_rng(0).normal(size=(FITTED, layout.size))
    values = list(zip([0, -0.1, -0.2, -0.3, -0.4, -1.4, -2.4], noise, strict=True))
    assert np.array_equal(extrapolate(layout, values, 1), extrapolate(layout, values[:4], 1))
