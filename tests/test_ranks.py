"""The same answers, and the same errors, on any number of ranks. Run as a script, it prints them."""

import json
import sys
from functools import partial

import pytest
from bodies import CELLS, MATRIX_FREE, TIGHT, constant, dimension, finished, rubber, slip, unit
from mpi4py import MPI
from support import python

import elastodyn as ed


def loaded(domain, poisson, damping=0.5, **options):
    """Every kind of load and support at once."""
    dim, pulse = domain.dim, ed.Curve([0, 0.1, 1], [0.2, 1, 0])
    material = rubber(poisson, fibre=lambda x, t: [1, x[0], 0], active=lambda x, t: 0.3 * pulse(t))
    boundaries = [
        ed.Displacement("ymin", [0] * dim),
        slip("ymax", dim, lambda x, t: 0.5 * t * t),
        ed.Traction("xmax", constant(domain, [0.1] * dim)),
        ed.Pressure("xmin", constant(domain, 0.1)),
        ed.Support("xmax", spring=constant(domain, 1), dashpot=damping and constant(domain, damping)),
    ]
    weight = constant(domain, [-0.1] * dim)
    return ed.Problem(domain, material, boundaries, body_force=weight, damping=damping, **options)


def runs(cell, n):
    domain, dim = unit(cell, n), dimension(cell)
    moving = loaded(domain, 0.5, initial_velocity=[0.1] * dim)
    yield "febdf2", moving, {}
    yield (
        "static start",
        loaded(domain, 0.5, start_static=True),
        {"scheme": "bdf2", "step": 0.05},
    )
    if cell != "quadrilateral":
        return
    yield "assembled", moving, {"constraint": "paper", "solver": ed.Solver(rtol=1e-11, kernels="assembled")}
    yield "msbdf2", moving, {"scheme": "msbdf2", "step": 0.005}
    yield "generalized-alpha", moving, {"scheme": "generalized-alpha", "step": 0.01}
    yield "kadapa", moving, {"scheme": "kadapa"}
    yield "jacobian-free", moving, {"scheme": "bdf2", "solver": MATRIX_FREE, "step": 0.05}
    yield "explicit", loaded(domain, 0.3), {"scheme": "explicit"}
    yield "static", loaded(domain, 0.3, damping=0), {"scheme": "static"}
    yield (
        "free",
        ed.Problem(domain, rubber(), initial_displacement=lambda x, t: [0.2 * x[1], 0.02 * x[1]]),
        {},
    )
    walls = [slip(face) for face in ("xmin", "xmax", "ymin", "ymax")]
    stirred = ed.Problem(domain, rubber(), walls, body_force=lambda x, t: [x[1], 0])
    for scheme, solver in (("febdf2", TIGHT), ("bdf2", TIGHT), ("bdf2", MATRIX_FREE)):
        yield (
            f"enclosed {scheme} {solver.newton}",
            stirred,
            {"scheme": scheme, "solver": solver, "step": 0.025},
        )
    if n > 1:
        # Small enough that one rank holds none of it.
        corner = {lambda x: (x[0] < 0.25) & (x[1] < 0.25): rubber(0.3, density=2), None: rubber()}
        layered = partial(ed.Problem, domain, corner, walls[:3], body_force=(0, -1))
        yield "regions", layered(initial_velocity=(0, 0.1)), {}
        yield "static regions", layered(), {"scheme": "static"}
    # Each of these goes wrong in only a part of the body.
    yield "inverted", ed.Problem(domain, rubber(0.3), walls[:1], initial_velocity=(-50, 0)), {"step": 0.02}
    yield "infinite", ed.Problem(domain, rubber(), [slip("xmin", value=lambda x, t: t / x[1])]), {}
    yield "singular", ed.Problem(domain, rubber(), walls[:1], body_force=(0, -1)), {"scheme": "static"}


def outcomes(meshes):
    found = {}
    for cell, n in meshes:
        for name, problem, options in runs(cell, n):
            try:
                run = finished(problem, end=0.1, frames=2, probes={"a": [0.5] * dimension(cell)}, **options)
                outcome = {column: value for column, value in run.row.items() if column != "iterations"}
            except (ed.InputError, ed.RunError) as error:
                outcome = type(error).__name__
            assert all(other == outcome for other in MPI.COMM_WORLD.allgather(outcome))
            found[f"{cell} {name}"] = outcome
    return found


@pytest.mark.parametrize(
    "meshes",
    [list(zip(CELLS, (4, 3, 2, 2), strict=True)), [("quadrilateral", 1), ("hexahedron", 1)]],
    ids=["all cell types", "an empty rank"],
)
@pytest.mark.slow
def test_two_ranks_agree_with_one(meshes):
    expected = outcomes(meshes)
    failed = {name.split()[-1] for name, outcome in expected.items() if isinstance(outcome, str)}
    assert failed == {"inverted", "infinite", "singular"}
    found = json.loads(python(__file__, json.dumps(meshes), ranks=2, timeout=300).stdout.splitlines()[-1])
    for name, outcome in expected.items():
        same = outcome if isinstance(outcome, str) else pytest.approx(outcome, rel=1e-7, abs=1e-8)
        assert found[name] == same, name


if __name__ == "__main__":
    results = outcomes(json.loads(sys.argv[1]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
