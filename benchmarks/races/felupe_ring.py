"""The job of ring.py in FElupe. It is a script of its own, so that its time includes no import of ours.

It gets the settings that were soonest in trials:
- Linear cells with a constant pressure, or biquadratic ones with a linear pressure. Plain cells diverge.
- The whole stroke in one increment, with no line search, to a residual of 0.1%. The finest meshes need two.
- A penalty of 100 or 1,000 times the nodes' stiffness, which is about as fast as a soft one.
- Its own SuperLU. PARDISO is no faster on these meshes.
"""

import sys

import felupe as fe
import numpy as np


def force(points: np.ndarray, cells: np.ndarray, rim: np.ndarray, constants: np.ndarray) -> float:
    shear, bulk, stroke = constants
    rubber, is_linear = fe.NeoHooke(mu=shear), cells.shape[1] == 4
    mesh = fe.Mesh(np.vstack([points, points.max(axis=0)]), cells, "quad" if is_linear else "quad9")
    if is_linear:
        field = fe.FieldContainer([fe.FieldAxisymmetric(fe.RegionQuad(mesh), dim=2)])
        body = fe.SolidBodyNearlyIncompressible(rubber, field, bulk)
    else:
        field = fe.FieldsMixed(fe.RegionBiQuadraticQuad(mesh), n=3, axisymmetric=True)
        body = fe.SolidBody(fe.NearlyIncompressible(rubber, bulk=bulk), field)
    plate = fe.ContactRigidPlane(field, rim, -1, (-1, 0), items=[body], multiplier=100 if is_linear else 1000)
    is_plate = np.arange(mesh.npoints) == len(points)
    held = {
        "mirror": fe.Boundary(field[0], fx=0, skip=(0, 1)),
        "guide": fe.Boundary(field[0], mask=is_plate, skip=(1, 0)),
        "drive": fe.Boundary(field[0], mask=is_plate, skip=(0, 1)),
    }
    increments = 1 if len(cells) < (3000 if is_linear else 1000) else 2
    ramp = {held["drive"]: fe.math.linsteps([0, -stroke], num=increments)[1:]}
    fe.Job([fe.Step([body, plate], ramp, held)]).evaluate(verbose=False, tol=1e-3)
    return abs(float(plate.results.force[2 * len(points), 0]))


if __name__ == "__main__":
    print(force(**np.load(sys.argv[1])))
