"""A sensor's noise on a smooth motion neither stops a run nor changes its answer."""

import numpy as np
import pytest

import elastodyn as ed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def peak_strain_energy(noise, **timing):
    """Of a gel in a case that turns quickly. The accelerometers hold nothing but their noise."""
    times, rng = np.linspace(-0.01, 0.05, 601), np.random.default_rng(0)
    spin = 5 * np.sin(np.pi * times.clip(0, 0.03) / 0.03) ** 2
    w, *a = (ed.Curve(times, x + noise * rng.normal(size=len(times))) for x in (spin, 0, 0))
    motion = ed.Motion(centre=(0, 0), angular_velocity=w, acceleration=a)
    case = ed.Displacement(["xmin", "xmax", "ymin", "ymax"], motion=motion)
    square = ed.rectangle((-0.05, -0.05), (0.05, 0.05), (4, 4))
    problem = ed.Problem(square, ed.NeoHookean(shear=2000, density=1000), [case])
    return ed.Simulation(problem, end=0.06, **timing).run()["strain"].max()


@pytest.mark.parametrize("timing", [{}, {"step": 1e-4}, {"step": 5e-4}, {"scheme": "febdf2"}])
@pytest.mark.slow
def test_noise_is_no_fault(timing):
    assert peak_strain_energy(0.2, **timing) == pytest.approx(peak_strain_energy(0, step=1e-4), rel=0.04)
