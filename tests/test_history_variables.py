"""What materials remember is the same on both operator paths, on any ranks, and after a restart."""

import csv
import json
import sys

import numpy as np
import pytest
from bodies import TIGHT, rubber, unit
from mpi4py import MPI
from support import ROOT, python
from test_fused import curved, distorted
from viscoelastic import TERMS, Softening, sheared

import elastodyn as ed
from elastodyn.fem.history import History
from elastodyn.fem.model import Model
from elastodyn.operators import make_operators


def history_of(model, kernels):
    """The operators, two steps into a motion, and the displacement that a third would reach."""
    operators, x = make_operators(model, kernels), model.vectors.coordinates[:, : model.dim]
    shapes = [0.04 * k * np.sin(k + 2 * x[:, ::-1]).ravel() for k in range(4)]
    past = History(0.07)
    for u in shapes[1:3]:
        with operators.using(past):
            past = History(0.07, u, operators.commit(u, model.scalars.zeros()).values, np.cos(u), 3.0)
    return operators, past, shapes[3]


@pytest.mark.parametrize(
    ("domain", "materials"),
    [
        (
            lambda: curved("triangle"),
            {
                lambda x: x[0] < 0.3: rubber(),
                None: Softening(prony=TERMS[:1], viscosity=0.4, barrier=1, fibre=(1, 1, 1), active=0.3),
            },
        ),
        (lambda: distorted("hexahedron"), rubber(prony=TERMS[:1], viscosity=0.4)),
    ],
    ids=["everything in 2D", "3D"],
)
@pytest.mark.slow
def test_fused_against_assembled(domain, materials):
    model = Model(ed.Problem(domain(), materials))
    p, results = np.cos(np.arange(model.scalars.size)), []
    for kernels in ("fused", "assembled"):
        operators, past, u = history_of(model, kernels)
        assert operators.name == kernels
        with operators.using(past):
            kept, measures, dissipation, stretches = operators.commit(u, p)
            values = [operators.layouts[k].read(kept[k], model.parts[k].cells) for k in kept]
            found = [*values, *measures, dissipation, stretches, operators.force(u, p)]
            if model.dim == 2:
                found.append(operators.tangent(u, p, np.sin(9 * u)))
                with operators.using(History(0.0, u, kept)):
                    found.append(operators.modulus_bounds(u))
        results.append(found)
    for fused, assembled in zip(*results, strict=True):
        assert np.max(abs(fused - assembled)) <= 1e-12 * np.max(abs(assembled))


def test_the_tangent_is_that_of_the_step():
    model = Model(ed.Problem(distorted("hexahedron"), rubber(prony=TERMS[:1], viscosity=0.4)))
    operators, past, u = history_of(model, "fused")
    p, direction = model.scalars.zeros(), np.sin(9 * u)
    with operators.using(past):
        difference = operators.force(u + 1e-6 * direction, p) - operators.force(u - 1e-6 * direction, p)
        assert operators.tangent(u, p, direction) == pytest.approx(difference / 2e-6, abs=1e-7)


RUNS = {
    "febdf2": {"scheme": "febdf2"},
    "auto": {"scheme": "auto", "step": 0.06},
    "bdf2": {"scheme": "bdf2", "tolerance": 1e-2},
    "static": {"scheme": "static"},
}


def simulation(name, end=0.6, tau=0.1, viscosity=0.5):
    """The viscoelastic corner is so small that one of two ranks has none of it."""
    corner = rubber(prony=[(0.5, tau), (0.3, 1)], viscosity=viscosity)
    materials = {lambda x: x.max(axis=0) < 0.25: corner, None: rubber()}
    loads = [ed.Displacement("xmin", (0, 0)), ed.Traction("xmax", lambda x, t: [t * t, 0.3 * t * t])]
    problem = ed.Problem(unit(n=4), materials, loads)
    return ed.Simulation(problem, end=end, frames=2, probes={"a": (0.2, 0.2)}, solver=TIGHT, **RUNS[name])


class PowerCut(BaseException):
    pass


def interrupted(name, folder):
    def observer(simulation):
        if simulation.row["step"] == 5:
            raise PowerCut

    with pytest.raises(PowerCut):
        ed.record(simulation(name), folder, observer, checkpoint_every=2, progress=False)


def resumed(name, folder):
    history = ed.record(simulation(name), folder, restart=True, progress=False).history
    return {column: float(values[-1]) for column, values in history.items() if column != "iterations"}


@pytest.mark.slow
def test_runs_resume_on_other_ranks(tmp_path):
    for name in RUNS:
        interrupted(name, tmp_path / f"one-{name}")
    on_two = json.loads(python(__file__, tmp_path, ranks=2).stdout.splitlines()[-1])
    for name in RUNS:
        unbroken = simulation(name).run()
        expected = {column: values[-1] for column, values in unbroken.items() if column != "iterations"}
        assert expected["dissipation"] > 1e-3 * expected["work"]
        for found in (on_two[name], resumed(name, tmp_path / f"two-{name}")):
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-8), name


@pytest.mark.parametrize("change", [{"tau": 0.101}, {"viscosity": 0.501}])
@pytest.mark.slow_variants
def test_a_restart_with_other_constants_is_refused(tmp_path, change):
    interrupted("febdf2", tmp_path)
    with pytest.raises(ed.InputError, match=r"physics has changed.*material"):
        ed.record(simulation("febdf2", **change), tmp_path, restart=True, progress=False)


@pytest.mark.parametrize("kernels", ["fused", "assembled"])
@pytest.mark.slow
def test_a_series_of_64_terms_relaxes_exactly_across_a_restart(tmp_path, kernels):
    """Four terms a decade, as fitting tools give them. The shear rises steadily until t = 1, and is held."""
    taus, shares = np.geomspace(1e-8, 1e8, 64), np.linspace(1, 2, 64) / 100

    def run(end, **options):
        problem = sheared(rubber(prony=list(zip(shares, taus, strict=True))), ed.Curve([0, 1], [0, 1e-5]))
        solver = ed.Solver(kernels=kernels)
        simulation = ed.Simulation(problem, scheme="static", end=end, frames=1, solver=solver)
        return ed.record(simulation, tmp_path, progress=False, **options)

    run(2)
    results = run(100, restart=True)
    t = results.history["t"][:, None]
    memory = taus * np.exp(-np.maximum(t - 1, 0) / taus) * -np.expm1(-np.minimum(t, 1) / taus)
    exact = 1e-5 * (np.minimum(t[:, 0], 1) + memory @ shares / (1 - shares.sum()))
    assert results.run["kernels"] == kernels and t[-1] == 100
    assert results.history["reaction_ymax_x"] == pytest.approx(exact, rel=1e-6)
    assert results.frame()["cauchy_stress"][:, 1] == pytest.approx(exact[-1], rel=1e-6)


@pytest.mark.slow
def test_the_benchmark_runs(tmp_path):
    python(ROOT / "benchmarks" / "viscoelasticity.py", "--out", tmp_path)
    row, *viscous = csv.DictReader((tmp_path / "viscoelasticity.csv").read_text().splitlines())
    # The bodies have the same instantaneous modulus, so the comparison is of like pressure solves.
    assert float(row["viscoelastic_iterations"]) == pytest.approx(float(row["elastic_iterations"]), abs=1.5)
    assert len(viscous) == 3 and all(float(x["viscoelastic_iterations"]) < 40 for x in viscous)


if __name__ == "__main__":
    for name in RUNS:
        interrupted(name, f"{sys.argv[1]}/two-{name}")
    rows = {name: resumed(name, f"{sys.argv[1]}/one-{name}") for name in RUNS}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(rows))
