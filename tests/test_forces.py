"""Forces at points, and totals over regions."""

import numpy as np
import pytest
from bodies import CELLS, curved, dimension, finished, rubber, system_of, unit

import elastodyn as ed


def nodal_forces(domain, *boundaries, t=0):
    system = system_of(ed.Problem(domain, rubber(), boundaries))
    forces = system.loads.at(t, system.vectors.zeros()).reshape(-1, domain.dim)
    return system.vectors.coordinates[:, : domain.dim], forces


@pytest.mark.parametrize("cell", CELLS)
def test_points_share_the_total_and_keep_its_moment(cell):
    dim = dimension(cell)
    points = np.array([[0.5, 0.5, 0.5], [0.83, 0.21, 1]])[:, :dim]
    x, forces = nodal_forces(
        unit(cell), ed.Force(points, [lambda x, t: t * x[0] ** 3] + [4] * (dim - 1)), t=2
    )
    shares = np.column_stack([points[:, 0] ** 3, *[[2, 2]] * (dim - 1)])
    assert forces.sum(axis=0) == pytest.approx(shares.sum(axis=0))
    assert x.T @ forces == pytest.approx(points.T @ shares)


def test_a_point_in_a_curved_cell():
    domain = curved("quadrilateral", 2, lambda x: (x[0] + 0.2 * x[1] ** 2, x[1]))
    x, forces = nodal_forces(domain, ed.Force([(0.9, 0.8)], (0, 1)))
    assert forces[:, 1] @ x == pytest.approx([0.9, 0.8])


def test_regions_share_by_vertex_area_or_volume():
    square = unit()
    domain = ed.Domain(square.mesh, {**square.regions, "right": {2: square.cells(lambda x: x[0] > 0.5)}})
    x, forces = nodal_forces(domain, ed.Force(lambda x: np.isclose(x[0], 0.5), (0, 6)))
    assert forces[:, 1] == pytest.approx(2 * (np.isclose(x[:, 0], 0.5) & np.isclose(x[:, 1] * 2 % 1, 0)))
    total, traction = ed.Force(["xmax", "ymin"], (0, 6)), ed.Traction(["xmax", "ymin"], (0, 3))
    assert nodal_forces(domain, total)[1] == pytest.approx(nodal_forces(domain, traction)[1])
    x, forces = nodal_forces(domain, ed.Force("right", (0, 6)))
    assert (forces[:, 1].sum(), *forces[:, 1] @ x) == pytest.approx((6, 6 * 0.75, 6 * 0.5))


def test_deflections_are_reciprocal_and_ramp_with_the_load():
    a, b = (1, 1), (0.63, 0.21)

    def run(point, force):
        problem = ed.Problem(unit(), rubber(), [ed.Displacement("xmin", (0, 0)), ed.Force([point], force)])
        return finished(problem, scheme="static", probes={"a": a, "b": b}).history

    first, second = run(a, (0, 1e-6)), run(b, (1e-6, 0))
    assert first["reaction_xmin_y"] == pytest.approx(-1e-6 * first["t"], rel=1e-6)
    assert first["b_ux"][-1] == pytest.approx(second["a_uy"][-1], rel=1e-4)


def test_a_force_on_held_points_is_called_idle():
    boundaries = [ed.Displacement("xmin", (0, "free")), ed.Force([(0, 0.3)], (1, 1))]
    with pytest.warns(UserWarning, match="the force on .* cannot move the body along x"):
        ed.Simulation(ed.Problem(unit(), rubber(), boundaries), end=1)


@pytest.mark.parametrize(
    ("on", "cause"),
    [
        ((1.0, 0.5), r"write one point as \[\[1.0, 0.5\]\]"),
        ([(2, 0)], "outside the body"),
        ([(1, 0, 0)], "must have 2 coordinates"),
        ([(1, 0), "xmax"], "each point must be 2 numbers"),
        (lambda x: x[0] > 2, "no vertex"),
    ],
)
def test_a_force_needs_a_place(on, cause):
    with pytest.raises(ed.InputError, match=cause):
        nodal_forces(unit(), ed.Force(on, (0, 1)))
