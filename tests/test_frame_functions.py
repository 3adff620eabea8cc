"""Stored frames as DOLFINx Functions."""

import dataclasses
from pathlib import Path

import dolfinx
import numpy as np
import pytest
import ufl
from bodies import CELLS, curved, rubber, unit
from support import python

import elastodyn as ed


def layered(domain):
    """A step of a sheared body, whose pressure jumps between its halves."""
    halves = {lambda x: x[0] < 0.5: rubber(shear=5), None: rubber()}
    swing = [lambda x, t: x[1] * (1 + x[0]), 0, 0][: domain.dim]
    problem = ed.Problem(domain, halves, [ed.Displacement("ymin", [0] * domain.dim)], initial_velocity=swing)
    return ed.Simulation(problem, scheme="febdf2", step=0.005, end=0.02, frames=1, allow_inaccurate=True)


def error(stored, live):
    """At the quadratic nodes of each cell, where the bubbles of simplices play no part."""
    space = dolfinx.fem.functionspace(live.function_space.mesh, ("DG", 2, live.ufl_shape or None))
    a, b = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
    a.interpolate(stored)
    b.interpolate(live)
    return ed.norms(a - b)["Linf"] / ed.norms(b)["Linf"]


def check(results, simulation):
    for name in ("displacement", "velocity", "pressure"):
        stored = results.function(name, domain=simulation)
        assert error(stored, getattr(simulation, name)) < 1e-10
        assert stored.ufl_element().discontinuous == (name == "pressure")
        assert ed.norms(results.function(name))["L2"] == pytest.approx(ed.norms(stored)["L2"], rel=1e-6)


@pytest.mark.parametrize("cell", CELLS)
def test_a_curved_body_of_two_materials(cell, tmp_path):
    simulation = layered(curved(cell, 2, lambda x: [x[0], x[1] + 0.2 * x[0] ** 2, *x[2:]]))
    check(ed.record(simulation, tmp_path, progress=False), simulation)


def test_tensors_keep_their_rows_and_a_frame_starts_a_run(tmp_path):
    problem = ed.Problem(unit(), rubber(), initial_velocity=[lambda x, t: x[1], 0])
    output = ed.Output(fields=["skew"], quantities={"skew": lambda point: ufl.as_matrix([[1, 2], [3, 4]])})
    simulation = ed.Simulation(problem, end=0.05, frames=1, output=output)
    results = ed.record(simulation, tmp_path, progress=False)
    skew = results.function("skew", domain=problem.domain.mesh)
    assert ed.norms(skew - ufl.as_matrix([[1, 2, 0], [3, 4, 0], [0, 0, 0]]))["Linf"] < 1e-10
    assert ed.norms(results.function("displacement", 0, domain=problem))["Linf"] == 0

    u = results.function("displacement", domain=problem.domain)
    again = ed.Simulation(dataclasses.replace(problem, initial_displacement=u, project=False), end=1)
    assert error(again.displacement, simulation.displacement) < 1e-10


def test_wrong_requests_are_named():
    results = ed.Results(Path(__file__).with_name("stored") / "version-2" / "run")
    with pytest.raises(ed.InputError, match="Did you mean 'pressure'"):
        results.function("presure")
    with pytest.raises(ed.InputError, match="no frame 9"):
        results.function("pressure", 9)
    with pytest.raises(ed.InputError, match="domain must be"):
        results.function("pressure", domain="cook")
    with pytest.raises(ed.InputError, match=r"another mesh: it has .* cells"):
        results.function("pressure", domain=unit("hexahedron"))
    moved = ed.load_case(results.folder.with_name("case.toml")).problem().domain.mesh
    moved.geometry.x[:] *= np.array([2, 1, 1])
    with pytest.raises(ed.InputError, match="another mesh: it has no node"):
        results.function("pressure", domain=moved)


def on_two_ranks(folder):
    simulation = layered(unit(n=4))
    check(ed.record(simulation, folder / "two", progress=False), simulation)
    stored = ed.Results(folder / "one").function("pressure", domain=simulation)
    assert error(stored, simulation.pressure) < 1e-4


@pytest.mark.slow
def test_any_ranks_read_what_any_wrote(tmp_path):
    simulation = layered(unit(n=4))
    ed.record(simulation, tmp_path / "one", progress=False)
    call = f"import elastodyn, test_frame_functions as t; t.on_two_ranks(t.Path({str(tmp_path)!r}))"
    python("-m", "mpi4py", "-c", call, ranks=2, cwd=Path(__file__).parent)
    stored = ed.Results(tmp_path / "two").function("pressure", domain=simulation)
    assert error(stored, simulation.pressure) < 1e-4
