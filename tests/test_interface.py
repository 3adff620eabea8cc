"""Slips in Python that would otherwise give a wrong answer or an obscure error."""

import math

import dolfinx
import numpy as np
import pytest
import ufl

import elastodyn as ed

RUBBER = ed.NeoHookean(shear=1, density=1)
RAMP = ed.Curve([0, 1], [0, 1])


def square(n=2):
    return ed.rectangle((0, 0), (1, 1), (n, n))


@pytest.mark.parametrize(
    ("pressure", "cause"),
    [
        (lambda x, t: math.sin(t), "UFL's functions"),
        (lambda x, t: math.exp(-t), "UFL's functions"),
        (lambda x, t: np.interp(t, [0, 1], [0, 1]), "UFL's functions"),
        (lambda x, t: math.sqrt(RAMP(t)), "UFL's functions"),
        (lambda x, t: 1 if t < 1 else 0, "UFL's functions"),
        (lambda x, t: 0.1 * (t <= 0), "ufl.conditional"),
        (lambda x, t: RAMP(t - 1), "the time t itself"),
        (ufl.SpatialCoordinate(square().mesh)[0], "another mesh"),
    ],
    ids=range(8),
)
def test_values_that_are_not_ufl_on_the_mesh(pressure, cause):
    with pytest.raises(ed.InputError, match=f"the pressure on 'ymax'.*{cause}"):
        ed.Simulation(ed.Problem(square(), RUBBER, [ed.Pressure("ymax", pressure)]), end=1)


def test_tags_must_belong_to_the_mesh():
    domain = square()
    facets = domain.facets("xmin")
    tags = dolfinx.mesh.meshtags(domain.mesh, 1, facets, np.full_like(facets, 7))
    assert ed.Domain.from_tags(domain.mesh, tags).facets(7).tolist() == facets.tolist()
    with pytest.raises(ed.InputError, match="another mesh"):
        ed.Domain.from_tags(square(3).mesh, tags)


@pytest.mark.parametrize("options", [{"solver": {"rtol": 1e-6}}, {"probes": [(1, 1)]}])
def test_arguments_of_the_wrong_kind(options):
    with pytest.raises(ed.InputError, match=f"{next(iter(options))} must be a"):
        ed.Simulation(ed.Problem(square(), RUBBER), end=1, **options)


def test_a_probe_may_miss_the_surface_by_a_rounding():
    problem = ed.Problem(square(), RUBBER, initial_velocity=(2, 0))
    assert ed.Simulation(problem, end=1, probes={"edge": (1.002, 0.3)}).row["edge_vx"] == pytest.approx(2)
    with pytest.raises(ed.InputError, match="outside the body by 10% of a cell"):
        ed.Simulation(problem, end=1, probes={"edge": (1.05, 0.3)})


def test_only_the_end_may_change_afterwards():
    simulation = ed.Simulation(ed.Problem(square(), RUBBER), end=1)
    for name, value in {"step": 0.1, "scheme": "bdf2", "end": math.nan}.items():
        with pytest.raises(ed.InputError, match=name):
            setattr(simulation, name, value)
