import json
import math

import numpy as np
import pytest
import ufl
from support import python

import elastodyn as ed


def constant(mesh, value):
    from dolfinx import fem

    function = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    function.x.array[:] = value
    return function


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_norms_of_a_vector_match_their_integrals(cell):
    x = ufl.SpatialCoordinate(ed.rectangle((0, 0), (2, 1), (8, 2), cell=cell).mesh)
    norms = ed.norms(ufl.as_vector([3 * x[0], -4 * x[0]]))
    assert norms["L1"] == pytest.approx(10)
    assert norms["L2"] == pytest.approx(math.sqrt(200 / 3))
    assert 9.8 < norms["Linf"] < 10


def test_norms_weigh_distorted_cells_by_their_area():
    area = 480 * (440 + 160) / 2
    norms = ed.norms(constant(ed.cook((3, 2)).mesh, -2))
    assert norms == pytest.approx({"L1": 2 * area, "L2": 2 * math.sqrt(area), "Linf": 2})


def test_cell_maxima_belong_to_their_own_cells():
    x = ufl.SpatialCoordinate(ed.rectangle((0, 0), (4, 1), (4, 3)).mesh)
    maxima = ed.cell_maxima(-x[0], degree=3)
    centres = maxima.function_space.tabulate_dof_coordinates()[:, 0]
    assert maxima.x.array == pytest.approx(centres + 0.5 / math.sqrt(3))


def test_self_convergence_finds_the_order_without_the_limit():
    mesh, steps = ed.rectangle((0, 0), (1, 1), (2, 2)).mesh, np.array([0.4, 0.2, 0.1, 0.05])
    differences = ed.self_convergence([constant(mesh, 7 + step**2) for step in steps])
    assert list(differences) == ["L1", "L2", "Linf"]
    for values in differences.values():
        assert values == pytest.approx(0.75 * steps[:-1] ** 2)
        assert ed.convergence_rate(steps[:-1], values) == pytest.approx(2)


def test_self_convergence_needs_two_solutions_on_one_mesh():
    one, other = (constant(ed.rectangle((0, 0), (1, 1), (2, 2)).mesh, 1) for _ in range(2))
    for solutions in ([one], [one, other]):
        with pytest.raises(ed.InputError, match="same mesh"):
            ed.self_convergence(solutions)


def test_a_norm_needs_a_mesh_and_a_sound_degree():
    with pytest.raises(ed.InputError, match="one mesh"):
        ed.norms(3.0)
    with pytest.raises(ed.InputError, match="degree"):
        ed.norms(constant(ed.cook((1, 1)).mesh, 1), degree=-1)


@pytest.mark.parametrize(
    ("sizes", "errors"),
    [([1], [1]), ([1, 2], [1, 0]), ([1, 2], [1, 2, 3]), ([1, 1], [1, 2]), ([1, 2], [1, math.inf])],
)
def test_a_rate_is_refused_where_no_line_fits(sizes, errors):
    with pytest.raises(ed.InputError, match="a rate needs"):
        ed.convergence_rate(sizes, errors)


ON_EVERY_RANK = """
import json, ufl, elastodyn as ed
results = []
for cells in ((1, 1), (5, 3)):
    mesh = ed.cook(cells).mesh
    x = ufl.SpatialCoordinate(mesh)
    partly_undefined = ufl.sqrt(400 - x[0])
    for expression in (x, ed.cell_maxima(x), partly_undefined):
        results += ed.norms(expression).values()
everyone = mesh.comm.gather(results)
if everyone:
    print(json.dumps(everyone))
"""


@pytest.mark.slow
def test_two_ranks_agree_with_one_even_when_a_rank_has_no_cells():
    (serial,), parallel = (json.loads(python("-c", ON_EVERY_RANK, ranks=n).stdout) for n in (1, 2))
    assert np.isnan(serial[-3:]).all()
    for results in parallel:
        assert results == pytest.approx(serial, rel=1e-12, nan_ok=True)
