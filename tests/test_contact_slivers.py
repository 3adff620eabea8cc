"""Contact on the poor cells and the creases of real parts."""

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import pytest
import ufl
from assemblies import assembly, block, sector
from bodies import finished, rubber, unit

import elastodyn as ed
from elastodyn.contact.between import Between
from elastodyn.contact.meeting import MeetingWatch
from elastodyn.contact.surface import WholeSurface
from elastodyn.fem.model import Model
from elastodyn.plumbing import compat


def watch_of(domain):
    surface = WholeSurface(Model(ed.Problem(domain, rubber())))
    return MeetingWatch(Between(surface, [], np.zeros(0, dtype=int))), surface.model.vectors.coordinates


@pytest.mark.parametrize("width", [0.02, 0.002])
def test_the_two_sides_of_a_knife_edge_never_meet(width):
    """Two narrow facets join at 45°, and the cells behind them lean far away."""
    points = [[0, 0, 0], [0, 0, 1], [width, 0, 0.5], [0.7 * width, 0.7 * width, 0.5], [0.3, 0.12, 0.5]]
    geometry = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
    cells = np.array([[0, 1, 2, 4], [0, 1, 3, 4]], dtype=np.int64)
    watch, x = watch_of(ed.Domain(compat.create_mesh(MPI.COMM_WORLD, cells, np.array(points), geometry), {}))
    for before, after in zip(strains := np.linspace(0, 0.2, 11), strains[1:], strict=False):
        assert watch.first_meeting((before * x).ravel(), (after * x).ravel()) is None


@pytest.mark.parametrize("closing", [False, True])
def test_a_narrow_slot_is_watched_by_itself_while_the_body_stretches(closing, monkeypatch):
    gap, searches = 1e-3, []
    domain = assembly("quadrilateral", a=block([8, 8], [-1, 0], [0, 1]), b=block([8, 8], [gap, 0], [1, 1]))
    (watch, x), near = watch_of(domain), MeetingWatch._near
    monkeypatch.setattr(MeetingWatch, "_near", lambda *given: searches.append(given[-1]) or near(*given))

    def displacement(step):
        shift = closing * (x[:, 0] > gap / 2) * gap * step / 70.5
        return np.column_stack([-shift, 0.002 * step * x[:, 1]]).ravel()

    meetings = (
        k for k in range(1, 101) if watch.first_meeting(displacement(k - 1), displacement(k)) is not None
    )
    # They must cross by 0.002 of a facet, which is a quarter of the gap.
    assert next(meetings, None) == (89 if closing else None)
    assert searches.count(False) <= 2


def test_a_mass_scaled_layer_that_has_sunk_in_is_lifted_gently():
    layered = [4, 8], lambda x: [x[0], np.interp(x[1], [0, 1 / 8, 1], [0, 1e-4, 1])]

    def pressed(overlap):
        floor = ed.Obstacle(name="floor", shape="plane", point=(0, overlap), normal=(0, 1))
        load = ed.Pressure("a_ymax", lambda x, t: 0.01 * ufl.sin(t))
        problem = ed.Problem(assembly("quadrilateral", a=layered), rubber(), [load], obstacles=[floor])
        return finished(problem, ed.Solver(), end=2)

    sunk, clear = pressed(9e-5), pressed(0)
    assert sunk.summary["auto"]["step_gain"] > 100
    times = clear.history["t"]
    force = np.interp(times, sunk.history["t"], sunk.history["contact_floor_y"])
    assert abs(force - clear.history["contact_floor_y"]).max() < 0.05 * force.max()


def test_a_facet_that_overhangs_a_round_body_keeps_the_gap_of_its_node():
    """The node lies between a tiny facet and a long one, little of which the disc covers."""
    graded = [2, 1], lambda x: [np.interp(x[0], [0, 0.5, 1], [-1e-3, 0, 2]), 1.0001 + x[1]]
    domain = assembly("quadrilateral", a=graded, b=sector([1, 1], [2, 5], [84, 96], (0, -4)))
    surface = WholeSurface(Model(ed.Problem(domain, rubber())))
    x = surface.rest
    hits = surface.faces.search(surface.points(x, x, 0 * surface.sizes, 0 * surface.bodies))
    hits = hits.where(np.linalg.norm(x[hits.points] + domain.bounds[0] - [0, 1.0001], axis=1) < 1e-9)
    weights, normals = surface.weights(x, hits, 1)
    assert np.vdot(normals, x[hits.points] - weights @ x) == pytest.approx(1e-4, abs=1.01e-4)


def test_a_sliver_does_not_set_the_steps_of_an_impact():
    def dropped(thickness):
        domain = unit("triangle", 12)
        x = domain.mesh.geometry.x
        x[np.linalg.norm(x[:, :2] - 0.5, axis=1).argmin(), 1] += (1 - thickness) / 12
        rod = ed.Obstacle(name="rod", shape="sphere", centre=(0.5, -1.001), radius=1)
        problem = ed.Problem(domain, rubber(), obstacles=[rod], initial_velocity=(0, -0.05))
        return finished(problem, ed.Solver(), end=5).history

    sound, flawed = dropped(1), dropped(1e-3)
    assert len(flawed["t"]) < 1.5 * len(sound["t"])
    assert flawed["contact_rod_y"].max() == pytest.approx(sound["contact_rod_y"].max(), rel=0.03)
