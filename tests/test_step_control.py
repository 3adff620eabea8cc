import numpy as np
import pytest
import scipy.linalg

import elastodyn as ed


def column(**overrides):
    return ed.load_case(
        "twisting-column", {key.replace("__", "."): value for key, value in overrides.items()}
    )


def test_the_limit_is_that_of_a_dense_eigensolver():
    simulation = ed.load_case("cooks-membrane", {"mesh.cells": [4, 4], "time.end": 3}).simulation()
    simulation.run()
    system, state = simulation._loop.system, simulation._loop.now.state
    free = system.inverse_mass.diagonal > 0
    stiffness = np.array(
        [system.operators.tangent(state.u, state.p, unit) for unit in np.eye(len(free))[free]]
    )
    largest = scipy.linalg.eigvalsh(stiffness[:, free], np.diag(system.model.mass[free]))[-1]
    assert simulation.stable_step() == pytest.approx(np.sqrt(3.2 / largest), rel=1e-4)


@pytest.mark.slow
def test_the_automatic_step_follows_the_limit_and_lands_on_frames():
    simulation = column(time__step="auto", time__end=0.012, output__frames=3).simulation()
    shares, frames = [], []

    def watch(simulation):
        if simulation.row["step"] % 10 == 5:
            shares.append(simulation.row["dt"] / simulation.stable_step())
        if simulation.is_frame:
            frames.append(simulation.t)

    history = simulation.run(watch)
    # FEBDF2's `safety` is 0.57, and the limit may drift by a third of the margin between two estimates.
    assert np.median(shares) == pytest.approx(0.57, abs=0.02)
    assert shares == pytest.approx([0.57] * len(shares), abs=(1 - 0.57) / 3)
    assert history["dt"][1:].min() < 0.8 * history["dt"][1:].max()
    assert frames == pytest.approx([0, 0.004, 0.008, 0.012], abs=1e-15)
    assert history["t"][-1] == 0.012


def test_the_papers_step_draws_a_warning_and_blows_up():
    simulation = column(time__step=6.5e-5).simulation()
    with (
        pytest.warns(ed.StabilityWarning, match=r"6\.09e-05"),
        pytest.raises(ed.RunError, match=r"failed at t = 0\.00\d+.*smaller time\.step"),
    ):
        simulation.run()


@pytest.mark.slow
def test_the_barrier_carries_the_column_through_its_long_run():
    history = column(time__step="auto", time__end=0.4, material__barrier=5).simulation().run()
    assert history["t"][-1] == 0.4
    assert history["step"][-1] < 16_000
    assert history["min_j"].min() > 0.4
    assert history["energy"][-1] > 0.85 * history["energy"][0]


def test_a_collapse_of_j_suggests_the_barrier():
    crush = {"boundary[1].traction": [0, -400], "mesh.cells": [4, 4]}
    with pytest.raises(ed.RunError, match=r"material\.barrier = 5"):
        ed.load_case("square-traction", crush).simulation().run()
    with pytest.raises(ed.RunError, match=r"barrier = 5 resists. It is furthest off at \("):
        ed.load_case("square-traction", crush | {"time.allow_inaccurate": True}).simulation().run()
