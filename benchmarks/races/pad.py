"""A rigid ball sinks into a bonded square pad, without friction. A quarter is modelled, in mm and N.

CalculiX gets the settings that were soonest in trials:
- C3D20R bricks. C3D20, C3D10, C3D8 and C3D8R are too stiff, and C3D8I takes tiny increments.
- Face-to-face penalty contact. Node-to-face is 5% too soft on 4×4×2 bricks, and mortar's matrix is singular.
- A penalty that grows with the mesh. Its softness offsets some of a coarse mesh's stiffness.
- 2n + 2 increments, about the fewest that need no cutback, and loose tests of convergence.
- SPOOLES, which is faster here than the iterative solver.
"""

from collections.abc import Iterator

import numpy as np
from calculix import BRICK, ccx, mesh_cards, rubber_cards

import elastodyn as ed
from races.shared import Finish, Mesh, lattice, merged, run_case

HALF_WIDTH, HEIGHT, RADIUS, STROKE = 20.0, 10.0, 10.0, 3.0
SHEAR, POISSON = 1.0, 0.499

CASE = f"""
material = {{ shear = {SHEAR}, poisson = {POISSON} }}
boundary = [
    {{ on = "z == 0", displacement = [0, 0, 0] }},
    {{ on = "x == 0", normal_displacement = 0 }},
    {{ on = "y == 0", normal_displacement = 0 }},
]

[[obstacle]]
name = "ball"
shape = "sphere"
centre = [0, 0, {HEIGHT + RADIUS}]
radius = {RADIUS}
displacement = [0, 0, {-STROKE}]
"""


def pad(n: int) -> Mesh:
    """n×n×n/2 bricks, which shrink towards the ball."""
    x, y, z = lattice((n, n, (n + 1) // 2), BRICK)
    across = HALF_WIDTH * np.sinh(2.5 * np.array([x, y])) / np.sinh(2.5)
    return merged(np.array([*across, HEIGHT * (1 - np.sinh(1.5 * (1 - z)) / np.sinh(1.5))]))


def cap() -> Mesh:
    """CalculiX has no analytic surfaces, so its ball is a layer of bricks whose nodes are all driven."""
    x, y, z = lattice((3, 3, 1), BRICK)
    rays = np.array([*np.tan(0.82 * np.array([x, y]) - 0.02), -np.ones_like(z)])
    coordinates = RADIUS * (1 - z / 20) * rays / np.linalg.norm(rays, axis=0)
    coordinates[2] += HEIGHT + RADIUS
    return merged(coordinates)


def deck(n: int) -> Iterator[str]:
    points, cells = pad(n)
    yield from mesh_cards(points, cells, "C3D20R", "PAD")
    yield from mesh_cards(*cap(), "C3D20R", "BALL", first=len(points) + 1)
    for axis, name in enumerate("XYZ"):
        yield f"*NSET, NSET={name}MIN"
        yield from map(str, 1 + np.flatnonzero(points[:, axis] == 0))
    x, y, z = points[cells[:, 4]].T
    may_touch = (z == HEIGHT) & (np.hypot(x, y) < 0.8 * RADIUS)
    yield "*SURFACE, NAME=TOOL\nBALL, S1\n*SURFACE, NAME=TOP"
    yield from (f"{number}, S2" for number in 1 + np.flatnonzero(may_touch))
    yield from rubber_cards(ed.NeoHookean(shear=SHEAR, poisson=POISSON))
    yield "*MATERIAL, NAME=ANY\n*ELASTIC\n1, 0"
    yield "*SOLID SECTION, ELSET=PAD, MATERIAL=RUBBER\n*SOLID SECTION, ELSET=BALL, MATERIAL=ANY"
    yield "*SURFACE INTERACTION, NAME=SMOOTH\n*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR"
    yield f"{12 * n**1.5:.1f}"
    yield "*CONTACT PAIR, INTERACTION=SMOOTH, TYPE=SURFACE TO SURFACE\nTOP, TOOL"
    yield "*BOUNDARY\nXMIN, 1, 1\nYMIN, 2, 2\nZMIN, 1, 3\nBALL, 1, 2\n*STEP, NLGEOM, INC=1000"
    yield "*CONTROLS, PARAMETERS=CONTACT\n1.0, 0.1, 1, 60\n*CONTROLS, PARAMETERS=FIELD\n0.1, 0.1"
    # Rounded up, so that no sliver of an increment is left at the end.
    increment = f"{1 / (2 * n + 2) + 5e-7:.6f}"
    yield f"*STATIC\n{increment}, 1, 1e-3, {increment}\n*BOUNDARY\nBALL, 3, 3, {-STROKE}"
    yield "*NODE PRINT, NSET=ZMIN, TOTALS=ONLY\nRF\n*END STEP"


def calculix(n: int) -> Finish:
    total, seconds = ccx(deck(n), 1)
    return Finish(np.nan if total is None else 4 * float(total[2]), seconds)


def elastodyn(n: int) -> Finish:
    force, seconds = run_case(CASE, pad(n), "C3D20", "contact_ball_z")
    return Finish(4 * force, seconds)
