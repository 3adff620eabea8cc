"""What an absorbing boundary leaves: a push in a small gel, against the same push in one whose sides are
far."""

import tempfile

import numpy as np
import ufl
from common import Report, Row

import elastodyn as ed


def along_a_line(reach: int, cells: int) -> dict[str, np.ndarray]:
    """A quarter of a square gel, with a shear wave speed of 1. The line ends at 0.8."""
    domain = ed.rectangle((0, 0), (reach, reach), [reach * cells] * 2)
    mirrors = [ed.Displacement("xmin", (0, "free")), ed.Displacement("ymin", (0, "free"))]

    def push(x: ufl.SpatialCoordinate, t: ufl.Constant) -> tuple:
        beam = ufl.exp(-((x[0] / 0.1) ** 2) - (x[1] / 0.5) ** 4)
        return 0, 1e-3 * beam * ufl.sin(np.pi * ufl.min_value(t / 0.2, 1)) ** 2

    sides = ed.Support(["xmax", "ymax"], absorbing=True, name="sides")
    problem = ed.Problem(domain, ed.NeoHookean(shear=1, density=1), [*mirrors, sides], body_force=push)
    output = ed.Output(lines={"row": ed.Line((0, 0), (0.8, 0))})
    with tempfile.TemporaryDirectory() as folder:
        simulation = ed.Simulation(problem, end=3, step=0.1 / cells, frames=0, output=output)
        return ed.record(simulation, folder, progress=False).line("row")


def errors(cells: int) -> Row:
    """The largest, over the largest value."""
    near, far = along_a_line(1, cells), along_a_line(6, cells)
    return {
        key: abs(near[key] - far[key]).max() / abs(far[key]).max() for key in ("velocity_y", "displacement_y")
    }


if __name__ == "__main__":
    report = Report(__file__, __doc__)
    report.table("absorbing", [report.progress(errors(12 if report.full else 3))])
