"""The volume that a surface encloses, against closed forms."""

import numpy as np
import pytest
from bodies import CELLS, curved, dimension, finished, rubber, unit

import elastodyn as ed
from elastodyn.discrete.model import Model
from elastodyn.discrete.system import System
from elastodyn.loop.cavities import Cavity
from elastodyn.operators import make_operators

SIDES = ["xmin", "xmax", "ymin", "ymax"]


def measure(domain, on, deformation=lambda x: x, **options):
    system = System(make_operators(Model(ed.Problem(domain, rubber())), "fused"))
    x = system.vectors.coordinates[:, : domain.dim]
    cavity = Cavity(system, ed.Volume(on, **options))
    return cavity.volume((np.transpose(deformation(x.T)) - x).ravel()), list(cavity.faults())


@pytest.mark.parametrize("cell", CELLS)
def test_closed_and_open_surfaces_of_a_bent_block(cell):
    """The map is quadratic, keeps the ends in y flat, and has J = 2 (1 + x)."""
    domain, dim = unit(cell), dimension(cell)

    def bent(x):
        return [x[0] + x[0] ** 2 / 2 + 0.3 * x[1] ** 2, 2 * x[1] + 5, *(x[2:] + 0.2 * x[0])]

    ends = ["zmin", "zmax"] if dim == 3 else []
    closed, cup, tube = SIDES + ends, SIDES[:3] + ends, SIDES[:2] + ends
    for on in (closed, cup, tube):
        assert measure(domain, on, bent) == (pytest.approx(3, rel=1e-12), [])


@pytest.mark.parametrize("cell", CELLS)
def test_a_quarter_of_a_curved_tube(cell):
    def bend(x):
        return [(1 + x[0]) * np.cos(np.pi / 2 * x[1]), (1 + x[0]) * np.sin(np.pi / 2 * x[1]), *(3 * x[2:])]

    domain, dim = curved(cell, 3, bend), dimension(cell)
    line = {"centre": [0, 0, 7][:dim], "axis": (0, 0, 2) if dim == 3 else None}
    length = 3 if dim == 3 else 1
    assert measure(domain, "xmin", **line)[0] == pytest.approx(length * np.pi / 4, rel=2e-4)
    assert measure(domain, "xmax", **line)[0] == pytest.approx(length * np.pi, rel=2e-4)


def test_a_rim_on_planes_of_symmetry_is_warned_about():
    volume, (fault,) = measure(unit("hexahedron"), ["xmax", "ymax", "zmax"])
    assert "give it the centre" in fault and volume == pytest.approx(0.5)
    assert measure(unit("hexahedron"), ["xmax", "ymax", "zmax"], centre=(0, 0, 0)) == (pytest.approx(1), [])

    holds = [ed.Displacement("xmin", (0, "free")), ed.Displacement("ymin", ("free", 0))]
    output = ed.Output(volumes=[ed.Volume(["xmax", "ymax"])])
    with pytest.warns(UserWarning, match="give it the centre"):
        ed.Simulation(ed.Problem(unit(), rubber(), holds), end=1, output=output)


def test_pressure_times_the_change_of_volume_is_the_work():
    """A flat face that bulges encloses nothing at first."""
    plate = ed.rectangle((0, 0), (4, 1), (4, 1))
    loads = [ed.Displacement(["xmin", "xmax"], (0, 0)), ed.Pressure("ymin", 0.1)]
    output = ed.Output(volumes=[ed.Volume("ymin")])
    history = finished(ed.Problem(plate, rubber(), loads), scheme="static", output=output).history
    volume, pressure = history["volume_ymin"], 0.1 * history["t"]
    assert abs(volume[0]) < 1e-12 and volume[-1] > 0.5
    assert (pressure[1:] + pressure[:-1]) @ np.diff(volume) / 2 == pytest.approx(
        history["strain"][-1], rel=1e-3
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axis": (0, 0, 1)}, "centre is missing"),
        ({"centre": (0, 0), "axis": (0, 1)}, "no meaning in 2D"),
        ({"name": "=cmd"}, "letters, digits"),
        ({"on": ["xmin", lambda x: (x[1] > 0.99) & (abs(x[0] - 0.5) < 0.3), "xmax"]}, "3 open curves"),
    ],
)
def test_unclear_requests_are_refused(options, cause):
    with pytest.raises(ed.InputError, match=cause):
        measure(unit(n=4), **{"on": "xmin", **options})
