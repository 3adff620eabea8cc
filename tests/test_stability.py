import math

import numpy as np
import pytest
from support import python

import elastodyn as ed
from elastodyn import stability

SCHEMES = ("febdf2", "msbdf2")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_matrix_takes_a_step_that_satisfies_the_scheme(scheme):
    dt, shear, bulk = 0.3, 2.0, 7.0
    v, v_old, u, u_old = 0.4, -1.1, 0.9, 0.2
    matrix = stability.amplification_matrix(scheme, dt, shear, bulk)
    v_new, v_kept, u_new, u_kept = matrix @ [dt * v, dt * v_old, u, u_old] / [dt, dt, 1, 1]
    predicted = u + dt * v if scheme == "febdf2" else 2 * u - u_old
    assert (3 * v_new - 4 * v + v_old) / (2 * dt) == pytest.approx(-shear * predicted - bulk * u_new)
    assert (3 * u_new - 4 * u + u_old) / (2 * dt) == pytest.approx(v_new)
    assert (v_kept, u_kept) == pytest.approx((v, u))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_step_follows_the_exact_oscillation_to_third_order(scheme):
    steps = np.array([0.02, 0.01])
    eigenvalues = np.linalg.eigvals(stability.amplification_matrix(scheme, steps, 3, 1))
    errors = abs(eigenvalues - np.exp(2j * steps)[:, None]).min(axis=1)
    assert math.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize(
    ("scheme", "ratio"), [*[("febdf2", c) for c in (0, 0.75, 3, 4.9)], *[("msbdf2", c) for c in (1, 2, 2.9)]]
)
def test_growth_begins_at_the_largest_step(scheme, ratio):
    limit = stability.largest_step(scheme, 50, 50 * ratio)
    below = stability.spectral_radius(scheme, limit * np.linspace(0.01, 0.999, 200), 50, 50 * ratio)
    assert below.max() <= 1 + 1e-12
    assert stability.spectral_radius(scheme, 1.001 * limit, 50, 50 * ratio) > 1


@pytest.mark.parametrize(("scheme", "ratio"), [("febdf2", 5), ("msbdf2", 3), ("msbdf2", 1e4)])
def test_a_stiff_enough_bulk_mode_never_grows(scheme, ratio):
    assert stability.largest_step(scheme, 1, ratio) == math.inf
    assert stability.spectral_radius(scheme, np.geomspace(0.01, 1e3, 200), 1, ratio).max() <= 1 + 1e-12


@pytest.mark.parametrize(("ratio", "up_to"), [(0, 1e3), (0.75, 0.6), (0.95, 0.2)])
def test_msbdf2_amplifies_a_mode_with_little_bulk_stiffness(ratio, up_to):
    assert stability.largest_step("msbdf2", 1, ratio) == 0
    assert stability.spectral_radius("msbdf2", np.geomspace(0.02, up_to, 200), 1, ratio).min() > 1


def test_arguments_broadcast():
    assert stability.amplification_matrix("febdf2", [1, 2, 3], [[1], [2]]).shape == (2, 3, 4, 4)
    assert stability.largest_step("febdf2", [0, 1, 4]) == pytest.approx([math.inf, 3.2**0.5, 0.8**0.5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("bdf2", 1, 1), "unknown scheme"),
        (("febdf2", -1, 1), "step must"),
        (("febdf2", 1, "stiff"), "shear must"),
        (("febdf2", 1, 1, math.inf), "bulk must"),
        (("febdf2", [1, 2], [1, 2, 3]), "broadcast"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ed.InputError, match=message):
        stability.spectral_radius(*arguments)


def test_the_module_loads_without_dolfinx():
    done = python("-c", "import sys; from elastodyn import stability; print('dolfinx' in sys.modules)")
    assert done.stdout.strip() == "False"
