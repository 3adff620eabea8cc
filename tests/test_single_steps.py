"""`Simulation.step` and `undo`, as a code that couples to another uses them."""

import numpy as np
import pytest
import ufl
from bodies import MPI, TIGHT, constant, fields, rubber, unit
from support import python

import elastodyn as ed

CLAMP = ed.Displacement("xmin", (0, 0))


def sliding(viscosity=0.05, **timing):
    """With history variables, friction, a peak and a thin layer of cells, whose mass `auto` scales."""
    domain = unit(n=4)
    heights = domain.mesh.geometry.x[:, 1]
    heights[abs(heights - 0.25) < 1e-9] = 0.02
    floor = ed.Obstacle(name="floor", shape="plane", point=(0, 0), normal=(0, 1), friction=0.3)
    push = constant(domain, [0, 0])
    loads = [ed.Displacement("ymax", lambda x, t: (t**2, -0.3 * t**2)), ed.Traction("xmax", push)]
    problem = ed.Problem(domain, rubber(prony=[(0.5, 0.1)], viscosity=viscosity), loads, obstacles=[floor])
    output = ed.Output(statistics=[ed.Statistic("peak_von_mises")])
    probes = {"a": (0.2, 0)}
    return ed.Simulation(
        problem, end=0.2, frames=3, probes=probes, output=output, solver=TIGHT, **timing
    ), push


def check_undo(**timing):
    (plain, _), (wayward, push) = sliding(**timing), sliding(**timing)
    expected = plain.run(lambda _: None)
    while wayward.t < wayward.end:
        if wayward.row["step"] % 3 == 1:
            before = fields(wayward)
            push.value = [0.05, 0.02]
            wayward.step(0.04)
            wayward.undo()
            assert all(map(np.array_equal, before, fields(wayward)))
            push.value = [0, 0]
        wayward.step()
    assert expected["dissipation"][-1] > 0 > expected["contact_floor_x"].min()
    for name, values in expected.items():
        # Only the preconditioner differs, so the two agree as far as the solves are exact.
        # An acceleration is a difference of velocities.
        share = 1e-5 if name[-3:-1] == "_a" else 1e-6
        same = pytest.approx(values, abs=1e-10 + share * abs(values).max())
        assert name == "iterations" or wayward.history[name] == same, name
    assert wayward.summary["energy_drift"] == pytest.approx(plain.summary["energy_drift"], abs=1e-6)


@pytest.mark.parametrize(
    "timing",
    [
        {},
        {"viscosity": 0},
        {"scheme": "auto", "step": 0.01},
        {"scheme": "generalized-alpha"},
        {"scheme": "static"},
    ],
    ids=str,
)
@pytest.mark.slow_variants
def test_steps_that_are_undone_leave_no_trace(timing):
    check_undo(**timing)


@pytest.mark.slow
def test_on_two_ranks_too():
    assert python(__file__, ranks=2).stdout.strip() == "agreed"


def test_it_couples_to_a_spring_by_iteration():
    """A traction that is set to −k u, again and again, ends as one that was written so."""

    class Spring(ed.Load):
        def force(self, x, t, u):
            return -2 * u

    domain = unit()
    traction, rollers = constant(domain, [0, 0]), [ed.Roller("ymin"), ed.Roller("ymax"), ed.Roller("xmin")]
    drive = ed.Traction("xmax", lambda x, t: (0.1 * ufl.sin(t), 0))
    coupled, whole = (
        ed.Simulation(
            ed.Problem(domain, rubber(0.3), [*rollers, drive, load]),
            scheme="bdf2",
            end=1,
            step=0.1,
            probes={"tip": (1, 0.5)},
        )
        for load in (ed.Traction("xmax", traction), Spring(on="xmax"))
    )
    while coupled.t < coupled.end:
        while abs(traction.value[0] - (wanted := -2 * coupled.step(0.1)["tip_ux"])) > 1e-10:
            traction.value = [wanted, 0]
            coupled.undo()
    assert coupled.history["tip_ux"] == pytest.approx(whole.run()["tip_ux"], abs=1e-8)


def test_an_increment_takes_as_many_steps_as_it_needs_and_the_end_is_an_error():
    problem = ed.Problem(unit(), rubber(), [CLAMP], body_force=lambda x, t: (0, 0.01 * t))
    simulation = ed.Simulation(problem, end=0.9)
    with pytest.raises(ed.InputError, match="no step to undo"):
        simulation.undo()
    assert [simulation.step(0.3)["t"] for _ in range(3)] == [0.3, 0.6, 0.9] and simulation.row["step"] > 6
    with pytest.raises(ed.InputError, match=r"Raise simulation\.end"):
        simulation.step()
    simulation.undo()
    assert simulation.history["t"][-1] == simulation.t == 0.6
    with pytest.raises(ed.InputError, match="dt"):
        simulation.step(0)
    assert simulation.run()["t"][-1] == 0.9


def test_a_failed_step_can_be_undone_and_tried_again():
    push = constant(domain := unit(), [0, 0.001])
    problem = ed.Problem(domain, rubber(), [CLAMP, ed.Traction("xmax", push)])
    simulation, expected = (ed.Simulation(problem, end=0.2, step=0.01) for _ in range(2))
    expected.run()
    simulation.step(0.05)
    push.value = [-30, 0]
    with pytest.raises(ed.RunError):
        simulation.step(0.15)
    simulation.undo()
    push.value = [0, 0.001]
    assert simulation.run()["energy"] == pytest.approx(expected.history["energy"], rel=1e-6)


if __name__ == "__main__":
    check_undo(scheme="auto", step=0.01)
    if MPI.COMM_WORLD.rank == 0:
        print("agreed")
