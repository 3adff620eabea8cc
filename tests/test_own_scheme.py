"""A scheme and a load from outside the package get all that the built-in ones do."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from bodies import MPI, TIGHT, constant, fields, finished, rubber, slip, unit
from support import python

import elastodyn as ed
from elastodyn import stability

CLAMP = ed.Displacement("xmin", (0, 0))
PULL = ed.Traction("xmax", lambda x, t: (0.2 * ufl.sin(3 * t) ** 3, 0.05 * t**3))
PROBES = {"tip": (1, 1)}

# MSBDF2 is stable at no step, but these runs are too short to show it.
pytestmark = pytest.mark.filterwarnings("ignore::elastodyn.StabilityWarning")


class FEBDF3(ed.Scheme):
    order = steps = 3
    stability_limit, safety = 1.8, 0.5

    def advance(self, body, past, dt):
        if len(past) < 3:
            return ed.FEBDF2().advance(body, past, dt)
        ages = np.cumsum([0, dt, past[0].dt, past[1].dt])
        slope, *weights = np.linalg.inv(np.vander(-ages, increasing=True))[1]
        u_hat = sum(-w / slope * state.u for w, state in zip(weights, past, strict=True))
        v_hat = sum(-w / slope * state.v for w, state in zip(weights, past, strict=True))
        v_star = past[0].v + dt / past[0].dt * (past[0].v - past[1].v)
        star = u_hat + v_star / slope
        return body.solve_linear(1 / slope, u_hat, v_hat, at=[(1, star)], about=star)


@dataclass
class TRBDF2(ed.Scheme):
    """Two implicit stages, and an acceleration of its own in the state."""

    share: float = 2 - math.sqrt(2)
    stability_limit = math.inf

    def advance(self, body, past, dt):
        now, h, g = past[0], self.share * dt, self.share
        stage = body.solve_implicit(h / 2, now.u + h / 2 * now.v, now.v + h / 2 * now.stored["a"], dt=h)
        gamma, weight = dt * (1 - g) / (2 - g), 1 / (g * (2 - g))
        v_hat = now.v + weight * (stage.v - now.v)
        new = body.solve_implicit(gamma, now.u + weight * (stage.u - now.u), v_hat)
        return new.replace(stored={"a": (new.v - v_hat) / gamma, "count": now.stored.get("count", 0) + 1})


def slanted():
    domain = unit(n=4)
    domain.mesh.geometry.x[:, 0] += 0.3 * domain.mesh.geometry.x[:, 1]
    return domain


def featuring(name):
    floor = ed.Obstacle(name="floor", shape="plane", point=(0, 0), normal=(0, 1), friction=0.3)
    ball = ed.Obstacle(
        name="ball", shape="sphere", centre=(0.5, 1.51), radius=0.5, mass=0.5, velocity=(0, -0.1)
    )
    match name:
        case "prony":
            return ed.Problem(unit(n=4), rubber(prony=[(0.5, 0.1)]), [CLAMP, PULL])
        case "viscosity":
            return ed.Problem(unit(n=4), rubber(viscosity=0.3), [CLAMP, PULL])
        case "rollers":
            rolling = [ed.Roller("xmin", lambda x, t: 0.05 * t**3), slip("ymin"), PULL]
            return ed.Problem(
                slanted(), rubber(), [*rolling, ed.Support("xmax", normal_spring=2, normal_dashpot=0.1)]
            )
        case "rigid":
            return ed.Problem(
                unit(n=4), {(lambda x: x[0] > 0.75): ed.Rigid(density=2), None: rubber()}, [CLAMP, PULL]
            )
        case "friction":
            lid = ed.Displacement("ymax", lambda x, t: (0.05 * t**3, -0.1 * t**3))
            return ed.Problem(unit(n=4), rubber(), [lid], obstacles=[floor])
    return ed.Problem(unit(n=4), rubber(), [ed.Displacement("ymin", (0, 0))], obstacles=[ball])


def apart(a, b):
    return abs(fields(a)[0] - fields(b)[0]).max() / abs(fields(b)[0]).max()


@pytest.mark.parametrize("feature", ["prony", "viscosity", "rollers", "rigid", "friction"])
@pytest.mark.slow_variants
def test_every_scheme_gets_every_feature(feature):
    """Newton's method at a shorter step is the reference."""
    problem, solver = featuring(feature), ed.Solver()
    reference = finished(problem, solver, scheme="bdf2", end=0.8, step=0.0025)
    for scheme in [FEBDF3, TRBDF2, "msbdf2", *["kadapa"] * (feature == "rollers")]:
        run = finished(problem, solver, scheme=scheme, end=0.8, step=0.004 if scheme == "msbdf2" else 0.01)
        assert run.summary["kernels"] == "fused"
        assert apart(run, reference) < 0.003, scheme
        assert abs(run.summary["energy_drift"]) < 0.01, scheme


@pytest.mark.slow
def test_a_free_obstacle_follows_any_scheme_without_stages():
    """An impact is resolved to first order only."""
    problem = featuring("ball")
    reference = finished(problem, scheme="bdf2", end=0.8, step=0.0025)
    for scheme in (FEBDF3, "msbdf2"):
        run = finished(problem, scheme=scheme, end=0.8, step=0.0025)
        assert apart(run, reference) < 0.02
        assert run.row["energy"] == pytest.approx(reference.row["energy"], rel=0.01)
    with pytest.raises(ed.InputError, match="cannot follow a scheme's stages"):
        finished(problem, scheme=TRBDF2, end=0.8, step=0.01)


@pytest.mark.parametrize(
    ("scheme", "feature", "order"),
    [(FEBDF3, None, 3), (TRBDF2, None, 2), ("msbdf2", "prony", 2), ("msbdf2", "viscosity", 2)],
)
@pytest.mark.slow
def test_order(scheme, feature, order):
    problem = featuring(feature) if feature else ed.Problem(unit(n=4), rubber(), [CLAMP, PULL])
    steps = 0.5 / np.array([80, 160, 320])
    ends = [finished(problem, scheme=scheme, end=0.5, step=step).displacement for step in steps]
    assert ed.convergence_rate(steps[:2], ed.self_convergence(ends)["L2"]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("scheme", [FEBDF3, TRBDF2])
@pytest.mark.slow
def test_the_automatic_step_serves_it(scheme):
    problem = ed.Problem(unit(n=4), rubber(), [CLAMP, PULL])
    run = finished(problem, ed.Solver(), scheme=scheme, end=2, frames=2)
    assert apart(run, finished(problem, scheme="kadapa", end=2, step=0.002)) < 0.01
    assert run.summary["scheme"] == scheme.__name__ and run.summary["steps"] < 150


def test_its_stability_limit_is_found_and_is_sharp():
    assert stability.largest_step(ed.FEBDF2, [1, 4], [0, 1]) == pytest.approx(
        [3.2**0.5, 4 / 19**0.5], rel=2e-3
    )
    assert stability.largest_step(FEBDF3, 1) == pytest.approx(FEBDF3.stability_limit, rel=0.01)
    with pytest.raises(ed.InputError, match="stored"):
        stability.largest_step(TRBDF2, 1)


@pytest.mark.parametrize("scheme", [FEBDF3, TRBDF2, "msbdf2"])
@pytest.mark.slow_variants
def test_a_restart_has_its_earlier_states_and_stored_values(scheme, tmp_path):
    def simulation(end):
        return ed.Simulation(
            featuring("prony"), scheme=scheme, end=end, step=0.01, probes=PROBES, solver=TIGHT
        )

    ed.record(simulation(0.2), tmp_path, progress=False)
    resumed = ed.record(simulation(0.3), tmp_path, restart=True, progress=False).history
    for name, values in simulation(0.3).run().items():
        assert name == "iterations" or resumed[name] == pytest.approx(values, abs=1e-9), name


def test_a_restart_refuses_other_settings_of_the_scheme(tmp_path):
    problem = featuring("prony")
    ed.record(ed.Simulation(problem, scheme=TRBDF2(), end=0.02, step=0.01), tmp_path, progress=False)
    with pytest.raises(ed.InputError, match=r"time\.share changed"):
        ed.record(ed.Simulation(problem, scheme=TRBDF2(0.5), end=0.04, step=0.01), tmp_path, restart=True)


def test_faults_in_a_scheme_are_named():
    class Idle(ed.Scheme):
        def advance(self, body, past, dt):
            return past[0]

    with pytest.raises(ed.InputError, match="Idle states no stability_limit"):
        finished(featuring("prony"), scheme=Idle, end=1)
    with pytest.raises(ed.InputError, match=r"Idle\.advance must return the state of a solve"):
        finished(featuring("prony"), scheme=Idle, end=1, step=0.01)
    with pytest.raises(ed.InputError, match="scheme"):
        ed.Simulation(featuring("prony"), scheme=object(), end=1)


@dataclass(frozen=True)
class Tether(ed.Load):
    """Every point is pulled back to where it was, and upwards by a force that grows with time."""

    stiffness: object
    lift: float = 0.0

    def force(self, x, t, u):
        return -self.stiffness * u + ufl.as_vector([0, self.lift * t])


@pytest.mark.parametrize(
    "scheme", ["auto", "febdf2", "msbdf2", "kadapa", "explicit", "bdf2", "generalized-alpha", FEBDF3]
)
@pytest.mark.slow_variants
def test_a_load_of_your_own_works_in_every_scheme(scheme):
    """A free body moves as one mass on a spring: ü + 4u = t."""
    problem = ed.Problem(unit(), rubber(0.3 if scheme == "explicit" else 0.5), [Tether(4, 1)])
    history = finished(problem, scheme=scheme, end=2, step=0.005, probes=PROBES).history
    t = history["t"]
    assert history["tip_uy"] == pytest.approx((t - np.sin(2 * t) / 2) / 4, abs=1e-4)
    assert history["work"] == pytest.approx(history["energy"], abs=1e-4)


def test_it_works_in_statics_and_modes():
    """It adds its stiffness to each ω², but for the difference between the consistent and the lumped mass."""
    domain = unit(n=4)
    history = finished(
        ed.Problem(domain, rubber(), [Tether(4, 1)]), scheme="static", end=2, probes=PROBES
    ).history
    assert history["tip_uy"] == pytest.approx(history["t"] / 4, abs=1e-9)
    plain, tethered = (ed.modes(ed.Problem(domain, rubber(), [CLAMP, *x]), 3) for x in ([], [Tether(4)]))
    assert (2 * np.pi) ** 2 * (tethered.frequencies**2 - plain.frequencies**2) == pytest.approx(
        [4] * 3, rel=3e-3
    )
    free = ed.modes(ed.Problem(domain, rubber(), [Tether(0.04)]), 3)
    assert free.rigid == 0 and 2 * np.pi * free.frequencies == pytest.approx([0.2] * 3, rel=3e-3)


def test_modes_ask_for_equilibrium_if_it_has_a_force_at_rest():
    class Prestretched(ed.Load):
        def force(self, x, t, u):
            return ufl.as_vector([0.1, 0]) - u

    with pytest.raises(ed.InputError, match="start_static"):
        ed.modes(ed.Problem(unit(), rubber(), [CLAMP, Prestretched()]), 1)


@pytest.mark.parametrize("on", ["xmax", lambda x: (x[0] > 0.999) & (x[1] < 0.6)])
def test_on_a_boundary_it_is_a_spring(on):
    """The built-in spring is lumped, which differs by the square of the cells' size."""
    loaded = [CLAMP, ed.Traction("ymax", (0, 0.01))]
    own, built_in, none = (
        finished(ed.Problem(unit(n=8), rubber(), [*loaded, *x]), scheme="static")
        for x in ([Tether(3, on=on)], [ed.Support(on, spring=3)], [])
    )
    assert apart(own, built_in) < 0.01 and apart(none, built_in) > 1


def test_a_stiff_one_limits_the_step():
    problem = ed.Problem(domain := unit(), rubber(), [Tether(constant(domain, 1e6), 1)])
    assert ed.Simulation(problem, scheme="febdf2", end=1).stable_step() == pytest.approx(
        3.2**0.5 / 1e3, rel=0.01
    )


def test_a_restart_refuses_another_one(tmp_path):
    def simulation(load, end):
        return ed.Simulation(ed.Problem(unit(), rubber(), [CLAMP, load]), end=end, step=0.01)

    ed.record(simulation(Tether(4, 1), 0.03), tmp_path, progress=False)
    for other in (Tether(5, 1), Tether(4, 2)):
        with pytest.raises(ed.InputError, match="physics has changed"):
            ed.record(simulation(other, 0.05), tmp_path, restart=True, progress=False)
    assert ed.record(simulation(Tether(4, 1), 0.05), tmp_path, restart=True, progress=False).run["steps"] == 5


def tips():
    runs = [
        (featuring(name), scheme) for name in ("rigid", "friction", "prony") for scheme in (FEBDF3, "msbdf2")
    ]
    runs.append((ed.Problem(unit(n=4), rubber(), [CLAMP, Tether(4, 1)]), TRBDF2))
    return [
        finished(problem, scheme=scheme, end=0.6, step=0.01, probes={"a": (0.9, 0.3)}).row["a_uy"]
        for problem, scheme in runs
    ]


@pytest.mark.slow
def test_two_ranks_agree():
    assert json.loads(python(__file__, ranks=2).stdout) == pytest.approx(tips(), rel=1e-6)


if __name__ == "__main__":
    found = tips()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
