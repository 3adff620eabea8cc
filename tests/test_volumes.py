"""The volume that a surface encloses, against closed forms."""

import numpy as np
import pytest
from bodies import CELLS, curved, dimension, finished, rubber, slip, unit
from support import python

import elastodyn as ed
from elastodyn.fem.enclosed_volume import EnclosedVolume
from elastodyn.fem.model import Model
from elastodyn.operators import make_operators
from elastodyn.system.system import System

SIDES = ["xmin", "xmax", "ymin", "ymax"]


def measure(domain, on, deformation=lambda x: x, supports=(), **options):
    system = System(make_operators(Model(ed.Problem(domain, rubber(), list(supports))), "fused"))
    x = system.vectors.coordinates[:, : domain.dim]
    volume = ed.Volume(on, **options)
    cavity = EnclosedVolume(system.model, on, volume.centre, volume.axis, "it")
    return cavity.volume((np.transpose(deformation(x.T)) - x).ravel()), list(
        cavity.faults(system.constraints.projectors)
    )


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


def sector(cell, angle, length=3):
    """Of a tube, with the inner wall xmin."""

    def bend(x):
        return [(1 + x[0]) * np.cos(angle * x[1]), (1 + x[0]) * np.sin(angle * x[1]), *(length * x[2:])]

    return curved(cell, 3, bend)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(("angle", "length"), [(np.pi / 2, 3), (np.pi / 2, 50), (np.pi / 6, 0.2)])
def test_a_sector_of_a_tube_needs_its_centre(cell, angle, length):
    domain, rollers, dim = sector(cell, angle, length), [ed.Roller(["ymin", "ymax"])], dimension(cell)
    (fault,) = measure(domain, "xmin", supports=rollers)[1]
    assert "cuts through the cavity" in fault and f"centre = {[0] * dim}" in fault
    line = {"centre": [0] * dim, "axis": [0, 0, 1] if dim == 3 else None}
    exact = angle / 2 * length ** (dim - 2)
    assert measure(domain, "xmin", supports=rollers, **line) == (pytest.approx(exact, rel=2e-4), [])


@pytest.mark.parametrize("cell", CELLS)
def test_half_a_plate_needs_its_centre_although_it_starts_flat(cell):
    dim = dimension(cell)
    clamp = ed.Displacement("xmax", [0] * dim)
    output = ed.Output(volumes=[ed.Volume("ymin")])
    with pytest.raises(ed.InputError, match="cuts through the cavity"):
        ed.Simulation(ed.Problem(unit(cell), rubber(), [slip("xmin", dim), clamp]), end=1, output=output)
    assert not measure(unit(cell), "ymin", supports=[clamp])[1]


def test_an_octant_needs_its_centre_whatever_holds_it():
    volume, (fault,) = measure(unit("hexahedron"), ["xmax", "ymax", "zmax"])
    assert "cuts through the cavity" in fault and volume == pytest.approx(0.5)
    assert measure(unit("hexahedron"), ["xmax", "ymax", "zmax"], centre=(0, 0, 0)) == (pytest.approx(1), [])


@pytest.mark.parametrize("cell", CELLS)
def test_lids_that_close_their_cavities_pass(cell):
    dim = dimension(cell)
    tube = SIDES[:2] + ["zmin", "zmax"] * (dim == 3)
    ends = [slip("ymin", dim), slip("ymax", dim)]
    assert measure(unit(cell), tube, supports=ends) == (pytest.approx(1), [])
    sideways = ed.Displacement("ymax", [0, *["free"] * (dim - 1)])
    assert not measure(unit(cell), [*tube, "ymin"], supports=[sideways])[1]

    # The open end is a slope in 2D, and a saddle in 3D.
    def wavy(x):
        return [x[0], x[1] * (1 + 2 * np.prod(x[::2] - 0.5, axis=0) / (4 - dim) ** 2), *x[2:]]

    assert measure(curved(cell, 2, wavy), [*tube, "ymin"]) == (pytest.approx(1), [])
    if dim == 2:
        assert not measure(unit(cell), "xmax", supports=ends)[1]


@pytest.mark.slow
def test_two_ranks_judge_lids_as_one_does():
    python(__file__, ranks=2)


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


if __name__ == "__main__":
    for each in CELLS[:3]:
        test_half_a_plate_needs_its_centre_although_it_starts_flat(each)
    test_an_octant_needs_its_centre_whatever_holds_it()
