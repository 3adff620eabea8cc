"""Free obstacles and rigid regions stay on the planes of symmetry of a half or quarter model."""

import numpy as np
import pytest
from bodies import CELLS, dimension, finished, rubber, slip, unit
from test_checks_boundaries import expect
from test_patches import bent

import elastodyn as ed
from elastodyn.constraints.symmetry import guided_axes
from elastodyn.fem.model import Model

BASE = ed.Displacement("ymin", (0, 0))
PLATE = {"shape": "plane", "point": (0, 1), "normal": (0, -1), "friction": 0.8}
BALL = {"shape": "sphere", "centre": (0, 2), "radius": 1}


def weight(**options):
    return ed.Obstacle(**{"name": "weight", "mass": 1} | options)


@pytest.mark.parametrize("shape", [PLATE, BALL])
@pytest.mark.slow
def test_a_half_model_bounces_as_the_whole_does(shape):
    def flight(lower, *supports):
        domain = ed.rectangle([lower, 0], [1, 1], [4 * (1 - lower), 4])
        mass = weight(**shape, mass=1 - lower, velocity=(0, -0.05))
        row = finished(
            ed.Problem(domain, rubber(), [BASE, *supports], obstacles=[mass]), end=2, step=0.02
        ).row
        return [row[f"obstacle_weight_{key}"] for key in ("ux", "uy", "vy")]

    assert flight(0, slip("xmin")) == pytest.approx(flight(-1), abs=2e-5)


@pytest.mark.parametrize(
    ("supports", "options", "gravity", "is_guided"),
    [
        ([ed.Roller("xmin")], PLATE, (0, -1), True),
        ([ed.Velocity("xmin", (0, None))], BALL, None, True),
        ([slip("xmin"), slip("ymin")], PLATE, None, True),
        ([slip("xmin")], PLATE | {"displacement": ("free", "free")}, None, False),
        ([slip("xmin")], PLATE | {"velocity": (1, -1)}, None, False),
        ([slip("xmin")], PLATE, lambda x, t: (t, -1), False),
        ([slip("xmin")], BALL | {"centre": (0.5, 2)}, None, False),
        ([slip("xmin", value=lambda x, t: t)], PLATE, None, False),
        ([ed.Displacement("xmin", (0, 0))], PLATE, None, False),
        ([ed.Roller(lambda x: (x[0] == 0) & (x[1] <= 0.5))], PLATE, None, False),
    ],
)
def test_what_counts_as_symmetry(supports, options, gravity, is_guided):
    problem = ed.Problem(unit(), rubber(), supports, obstacles=[weight(**options)], body_force=gravity)
    assert guided_axes(Model(problem)).tolist() == [[is_guided, False]]


def test_quarters_wedges_and_slanted_halves():
    def guided(domain, faces, **options):
        obstacle = weight(**{"shape": "sphere", "centre": (0, 0, 2), "radius": 1} | options)
        return guided_axes(
            Model(ed.Problem(domain, rubber(), list(map(ed.Roller, faces)), obstacles=[obstacle]))
        )[0]

    wedge = bent("tetrahedron", 2, lambda x: [x[0] + x[1] / 2, x[1], x[2]])
    assert guided(wedge, ["xmin", "ymin", "zmin"]).tolist() == [True, True, False]
    rod = {"shape": "cylinder", "axis": (0, 1, 0)}
    assert guided(unit("hexahedron"), ["xmin", "ymin"], **rod).tolist() == [True, False, False]
    with pytest.raises(ed.InputError, match=r'displacement = \[0, 0, "free"\]'):
        guided(wedge, ["xmin"])
    assert not np.any(guided(wedge, ["xmin"], displacement=(0, 0, "free")))


@pytest.mark.parametrize("cell", CELLS)
def test_a_rigid_cap_whose_face_the_plane_of_symmetry_misses(cell):
    dim, material = dimension(cell), {lambda x: x[1] > 0.5: ed.Rigid(density=1), None: rubber()}
    below = ed.Roller(lambda x: (x[0] == 0) & (x[1] <= 0.5))
    expect("free to cross the plane of symmetry", unit(cell), [below], material)
    expect(None, unit(cell), [ed.Roller("xmin")], material)
    expect(None, unit(cell), [below, ed.Displacement("ymax", [0] * dim)], material)
    hinged = ed.Displacement(lambda x: (x[0] == 0) & (x[1] >= 0.5), ["free"] * dim)
    expect(None, unit(cell), [below, hinged], material)
