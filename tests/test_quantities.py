"""Further fields in frames and at probes, their statistics and their peaks."""

import copy
import sys

from mpi4py import MPI  # isort: skip

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import CELLS, TIGHT, curved, dimension, rubber, slip, system_of, unit
from support import python

import elastodyn as ed
from elastodyn.loop.catalogue import Catalogue
from elastodyn.loop.fused_values import FusedValues
from elastodyn.loop.sampling import Sampler
from elastodyn.loop.statistics import summarise
from elastodyn.mechanics.quantities import NUMPY, largest_eigenvalue
from elastodyn.plumbing import jit
from elastodyn.state import State


def test_the_largest_eigenvalue_where_some_coincide():
    turns = np.linalg.qr(np.random.default_rng(1).normal(size=(50, 3, 3)))[0]
    for values in (
        [3, -1, 0.5],
        [2, 2, -1],
        [2, -1, -1],
        [5, 5, 5],
        [0, 0, 0],
        [1e-30, 0, -1e-30],
        [1e9, 1, 0],
    ):
        tensors = np.einsum("nik,k,njk->ijn", turns, values, turns)
        assert largest_eigenvalue(tensors, NUMPY) == pytest.approx(max(values), rel=1e-7, abs=0)


def test_percentiles_are_those_of_a_sort():
    random = np.random.default_rng(2)
    weights = random.random(20_000)
    for values in (
        random.normal(size=20_000),
        random.random(20_000) ** 40,
        random.integers(0, 3, 20_000) * 1.0,
    ):
        wanted = [0, 5, 50, 95, 99.9, 100]
        order = np.argsort(values)
        shares = np.cumsum(weights[order]) / weights.sum()
        expected = [values[order[np.argmax(shares >= p / 100 - 1e-12)]] for p in wanted]
        found = summarise(MPI.COMM_SELF, values, weights, wanted)
        assert found == [
            values.max(),
            values.min(),
            pytest.approx(np.average(values, weights=weights)),
            *expected,
        ]
    assert np.isnan(summarise(MPI.COMM_SELF, np.append(values, np.nan), np.append(weights, 1), [95])).all()


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.slow_variants
def test_simple_shear_in_frames_at_probes_and_in_statistics(tmp_path, cell):
    dim, k = dimension(cell), 0.3
    domain = unit(cell)

    def shear(x, t):
        return [k * x[1], 0, 0][:dim]

    material = ed.NeoHookean(shear=1.3, bulk=20, density=1.1, fibre=[3, 4, 0][:dim])
    problem = ed.Problem(
        domain, material, [ed.Displacement(list(domain.regions), shear)], initial_displacement=shear
    )
    names = ["green_strain", "principal_strain", "principal_stress", "fibre_stretch", "cauchy_stress_xy"]
    output = ed.Output(fields=names, statistics=[ed.Statistic("principal_strain", percentiles=[95])])
    simulation = ed.Simulation(
        problem, end=0.005, step=0.005, frames=1, probes={"a": [0.3] * dim}, output=output
    )
    results = ed.record(simulation, tmp_path, progress=False)

    F = np.eye(3) + k * np.outer([1, 0, 0], [0, 1, 0])
    strain, stress = (F.T @ F - np.eye(3)) / 2, 1.3 * (F @ F.T - np.trace(F @ F.T) / 3 * np.eye(3))
    expected = {
        "principal_strain": np.linalg.eigvalsh(strain)[-1],
        "principal_stress": np.linalg.eigvalsh(stress)[-1],
        "fibre_stretch": np.linalg.norm(F @ [0.6, 0.8, 0]),
        "cauchy_stress_xy": 1.3 * k,
    }
    frame, row = results.frame(), simulation.row
    assert abs(frame["green_strain"] - strain.ravel()).max() < 1e-9
    assert [row[f"a_green_strain_{ij}"] for ij in ("xy", "yy", "zz")] == pytest.approx([k / 2, k * k / 2, 0])
    for name, value in expected.items():
        assert abs(frame[name] - value).max() < 1e-9 and row[f"a_{name}"] == pytest.approx(value)
    for kind in ("max", "min", "mean", "p95"):
        assert row[f"principal_strain_{kind}"] == pytest.approx(expected["principal_strain"])


def layers(comm=MPI.COMM_WORLD):
    """A soft layer with fibres under a stiff one without, both stretched along the interface by 20%."""
    materials = {lambda x: x[1] < 0.5: rubber(fibre=(1, 0)), None: rubber(shear=10)}
    return ed.Problem(unit(comm=comm), materials, [slip("xmin"), slip("ymin"), slip("xmax", value=0.2)])


@pytest.mark.slow
def test_each_material_has_its_own_values(tmp_path):
    fields = ["principal_stress", "fibre_stretch"]
    statistics = [ed.Statistic("principal_stress", percentiles=[50, 51]), ed.Statistic("fibre_stretch")]
    probes = {"soft": (0.5, 0.5), "stiff": (0.5, 0.51)}
    output = ed.Output(fields=fields, statistics=statistics)
    simulation = ed.Simulation(
        layers(), scheme="static", frames=1, probes=probes, output=output, solver=TIGHT
    )
    frame = ed.record(simulation, tmp_path, progress=False).frame()
    stress, is_stiff, row = 1.2**2 - 1.2**-2, frame["material"] == 1, simulation.row
    assert frame["principal_stress"] == pytest.approx(np.where(is_stiff, 10, 1) * stress)
    assert frame["fibre_stretch"] == pytest.approx(np.where(is_stiff, np.nan, 1.2), nan_ok=True)
    found = [row[f"principal_stress_{kind}"] for kind in ("p50", "p51", "mean")]
    assert found == pytest.approx([stress, 10 * stress, 5.5 * stress])
    assert (row["soft_principal_stress"], row["stiff_principal_stress"]) == pytest.approx(
        (stress, 10 * stress)
    )
    assert row["fibre_stretch_min"] == pytest.approx(1.2) and "stiff_fibre_stretch" not in row


def test_percentiles_weigh_cells_by_their_volume():
    """On a mesh that is graded as x², the field x still has its percentiles at their own values."""
    domain = unit(n=24)
    domain.mesh.geometry.x[:, 0] **= 2
    statistics = [
        ed.Statistic("place", percentiles=[25, 97.5]),
        ed.Statistic("place", lambda x: x[1] < 0.5, name="low"),
    ]
    output = ed.Output(quantities={"place": lambda point: point.x[0]}, statistics=statistics)
    row = ed.Simulation(ed.Problem(domain, rubber()), end=1, output=output).row
    assert (row["place_p25"], row["place_p97_5"]) == pytest.approx((0.25, 0.975), abs=0.02)
    assert (row["place_mean"], row["low_mean"]) == pytest.approx((0.5, 0.5), rel=1e-12)


@pytest.mark.slow
def test_stress_has_its_viscous_parts(tmp_path):
    """Shear at a constant small rate: σ = μk + γμτ k′ (1 − exp(−t/τ)) + η k′/2, with γ = g/(1 − g)."""
    rate, domain = 1e-4, unit(n=3)
    material = rubber(0.3, prony=[{"g": 0.75, "tau": 0.5}], viscosity=0.4)
    sheared = ed.Displacement(list(domain.regions), lambda x, t: [rate * t * x[1], 0])
    output = ed.Output(
        fields=["cauchy_stress", "peak_von_mises"], statistics=[ed.Statistic("cauchy_stress_xy")]
    )
    options = {"scheme": "static", "end": 1, "frames": 4, "probes": {"a": (0.2, 0.6)}, "output": output}
    results = ed.record(
        ed.Simulation(ed.Problem(domain, material, [sheared]), **options), tmp_path, progress=False
    )
    t = results.history["t"][1:]
    expected = rate * (t + 3 * 0.5 * (1 - np.exp(-t / 0.5)) + 0.2)
    for column in ("a_cauchy_stress_xy", "cauchy_stress_xy_max", "cauchy_stress_xy_min"):
        assert results.history[column][1:] == pytest.approx(expected, rel=1e-5), column
    frame = results.frame()
    assert frame["cauchy_stress"][:, 1] == pytest.approx(expected[-1], rel=1e-5)
    assert frame["peak_von_mises"] == pytest.approx(np.sqrt(3) * expected[-1], rel=1e-5)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
@pytest.mark.slow
def test_the_fused_kernel_agrees_with_ffcx_on_curved_cells(cell):
    domain = curved(cell, 3, lambda x: x + 0.1 * np.roll(x, 1, axis=0) ** 2)
    weight = dolfinx.fem.Function(dolfinx.fem.functionspace(domain.mesh, ("DG", 0)))
    own = {"q": lambda at: weight * at.x[0] * at.principal_stress, "slope": lambda at: at.pressure.dx(0)}
    system = system_of(ed.Problem(domain, rubber()))
    catalogue, random = Catalogue(system.model, system.operators, own), np.random.default_rng(0)
    u, p = 0.01 * random.normal(size=system.vectors.size), random.normal(size=system.scalars.size)
    state = State(0, 0, u, u, p)
    fused, plain = (Sampler(catalogue, [catalogue.field("q").source], every_step=x) for x in (True, False))
    assert isinstance(fused._kernels[0], FusedValues)
    for _ in range(2):
        weight.x.array[:] = 1 + random.random(len(weight.x.array))
        ((_, found),), ((_, expected),) = fused(state), plain(state)
        assert expected.std() > 0.1 and found == pytest.approx(expected, abs=1e-11)
    ((_, slopes),) = Sampler(catalogue, [catalogue.field("slope").source], every_step=True)(state)
    assert slopes.std() > 1


SWAYING = {
    "mesh.cells": [6, 6],
    "time.scheme": "febdf2",
    "time.step": 0.05,
    "output.fields": ["principal_strain", "peak_principal_strain", "excess"],
    "define.limit": 0.01,
    "output.quantities.excess": "principal_strain > limit",
    "output.statistics": [
        {"field": "principal_strain", "percentiles": [50, 95], "name": "now"},
        {"field": "peak_principal_strain", "on": "x > 40", "percentiles": [95], "name": "peak"},
        {"field": "excess"},
    ],
    "output.volumes": [{"on": ["ymin", "ymax"], "name": "between"}, {"on": ["ymin", "xmin", "ymax"]}],
    "output.moments_about.xmin": [0, 22],
}


def sway(folder, steps, changes=None, **options):
    settings = {
        **copy.deepcopy(SWAYING),
        "time.end": 0.05 * steps,
        "output.frames": steps,
        "solver.rtol": 1e-11,
    }
    pulse = {"boundary[1].traction": [0, "40*sin(pi*t/0.4)^2*(t < 0.4)"]}
    simulation = ed.load_case("cooks-membrane", settings | pulse | (changes or {})).simulation()
    return ed.record(simulation, folder, progress=False, **options)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return sway(tmp_path_factory.mktemp("unbroken"), 40)


def test_a_peak_is_the_largest_value_of_any_step(unbroken):
    frames, history = list(unbroken.frames()), unbroken.history
    largest = np.max([frame["principal_strain"] for frame in frames], axis=0)
    assert frames[-1]["peak_principal_strain"] == pytest.approx(largest, rel=1e-7)
    assert (largest > 1.5 * frames[-1]["principal_strain"]).any()
    assert history["tip_peak_principal_strain"] == pytest.approx(
        np.maximum.accumulate(history["tip_principal_strain"])
    )
    assert (np.diff(history["peak_p95"]) >= 0).all() and history["peak_max"][-1] <= history["now_max"].max()
    assert 0 < history["excess_mean"].max() < 1 and history["excess_max"].max() == 1


@pytest.mark.slow
def test_two_ranks_and_a_restart_on_one_change_nothing(unbroken, tmp_path):
    python(__file__, tmp_path, ranks=2)
    resumed = sway(tmp_path, 40, restart=True)
    assert resumed.run["warnings"] == unbroken.run["warnings"]
    for name in unbroken.history.keys() - {"iterations"}:
        assert resumed.history[name] == pytest.approx(unbroken.history[name], rel=1e-6, abs=1e-7), name
    for index in (25, 40):
        ours, theirs = (np.sort(each.frame(index)["peak_principal_strain"]) for each in (resumed, unbroken))
        assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.slow
def test_a_restart_keeps_the_meaning_of_each_column(tmp_path):
    sway(tmp_path, 5)
    for changes, cause in (
        ({"output.statistics[1].on": "x > 20"}, "statistic peak has changed"),
        ({"output.moments_about.xmin": [0, 0]}, "moments_about for reaction_xmin has changed"),
        ({"output.fields": ["peak_excess"]}, "did not keep peak_excess"),
        ({"output.quantities.excess": "principal_strain > limit/100"}, "'excess' .* had other values"),
    ):
        with pytest.raises(ed.InputError, match=cause):
            sway(tmp_path, 6, changes, restart=True)
    history = sway(tmp_path, 6, {"output.volumes": [{"on": "xmax"}]}, restart=True).history
    assert np.isnan(history["volume_xmax"]).tolist() == [True] * 6 + [False]
    assert np.isnan(history["volume_between"]).tolist() == [False] * 6 + [True]


def test_nothing_is_compiled_unless_it_is_asked_for(monkeypatch):
    made = []
    monkeypatch.setattr(jit, "_relabelled", lambda e, real=jit._relabelled: made.append(e) or real(e))
    simulation = ed.Simulation(ed.Problem(unit(), rubber()), end=0.01, probes={"a": (1, 1)})
    simulation.run()
    assert not any(ufl.algorithms.extract_coefficients(expression) for expression in made)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"fields": ["principle_strain"]}, "Did you mean 'principal_strain'"),
        ({"fields": "J"}, "must be a list"),
        ({"fields": ["peak_green_strain"]}, "needs a scalar.*peak_green_strain_xy"),
        ({"fields": ["green_strain_x"]}, "Valid: green_strain_xx"),
        ({"fields": ["fibre_stretch"]}, "needs a material with a fibre"),
        ({"statistics": [ed.Statistic("velocity")]}, "needs a scalar"),
        ({"statistics": [ed.Statistic("J")] * 2}, "two columns.*J_max"),
        ({"quantities": {"J": 1}, "fields": ["J"]}, "is taken"),
        ({"quantities": {"ux": 1}, "fields": ["ux"]}, "two columns.*a_ux"),
        ({"quantities": {"q": lambda point: point.strain}, "fields": ["q"]}, "'q' must map.*green_strain"),
        ({"quantities": {"q": lambda point: np.sqrt(point.J)}, "fields": ["q"]}, "'q' must map"),
    ],
    ids=range(11),
)
@pytest.mark.slow_variants
def test_wrong_requests_are_named(request_, cause):
    with pytest.raises(ed.InputError, match=cause):
        ed.Simulation(ed.Problem(unit(), rubber()), end=1, probes={"a": (1, 1)}, output=ed.Output(**request_))


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"quantities": {"q": 1, "r": 2}}, "nothing uses 'q', 'r'"),
        ({"fields": ["J"]}, "fields has no effect"),
    ],
)
def test_idle_requests_are_refused(request_, cause):
    with pytest.raises(ed.InputError, match=cause):
        ed.Simulation(ed.Problem(unit(), rubber()), end=1, frames=0, output=ed.Output(**request_))


def test_a_quantity_that_is_only_round_off_may_be_restarted(tmp_path):
    def run(end, quantity, **options):
        problem = ed.Problem(unit(), rubber(), [slip("xmin"), slip("ymin"), slip("xmax", value=ramp)])
        output = ed.Output(quantities={"q": quantity}, fields=["q"])
        simulation = ed.Simulation(problem, scheme="static", end=end, output=output, solver=TIGHT)
        return ed.record(simulation, tmp_path, progress=False, **options)

    ramp = ed.Curve([0, 2], [0, 0.2])
    run(1, lambda point: point.F[0, 1])
    assert run(2, lambda point: point.F[1, 0], restart=True).run["status"] == "completed"


if __name__ == "__main__":
    sway(sys.argv[1], 25)
