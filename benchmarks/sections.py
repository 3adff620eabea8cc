"""What a hoop strain and a cavity add to a step, and what axisymmetry saves on an indentation."""

import time

import numpy as np
from common import Report, Row, steps_in_turns

import elastodyn as ed

RUBBER = ed.NeoHookean(shear=1, density=1)


def tube(cells: int, section: str, cavity: bool) -> ed.Simulation:
    """A pressure or a gas pushes it out."""
    domain = ed.rectangle((1, 0), (2, 1), (cells, cells), section=section)
    held, gas = [ed.Displacement(["ymin", "ymax"], (0, 0))], ed.Gas(pressure=1.1, ambient=1)
    cavities = [ed.Cavity("xmin", gas=gas)] * cavity
    problem = ed.Problem(domain, RUBBER, held + [ed.Pressure("xmin", 0.1)] * (not cavity), cavities=cavities)
    return ed.Simulation(problem, scheme="febdf2", step=0.1 / cells, end=1, frames=0)


def step_costs(cells: int) -> Row:
    kinds = [("plane-strain", False), ("axisymmetric", False), ("axisymmetric", True)]
    plane, hoop, filled = steps_in_turns([tube(cells, *kind) for kind in kinds], 80)
    return {"cells": cells, "plane_ms": 1e3 * plane, "axisymmetric": hoop / plane, "cavity": filled / hoop}


def indentation(dim: int, cells: int) -> Row:
    """A sphere of radius 1 sinks by 0.2 into a bonded layer of depth 1. Both meshes are graded alike."""
    start, up = time.perf_counter(), np.eye(dim)[-1]
    counts = [2 * cells] * (dim - 1) + [cells]
    if dim == 2:
        domain = ed.rectangle((0, 0), (1, 1), counts, section="axisymmetric")
        held = [ed.Displacement("ymin", (0, 0))]
    else:
        domain = ed.box((0, 0, 0), (1, 1, 1), counts)
        held = [ed.Displacement("zmin", (0, 0, 0)), ed.Roller("xmin"), ed.Roller("ymin")]
    x = domain.mesh.geometry.x
    x[:, : dim - 1], x[:, dim - 1] = (
        6 * np.sinh(4 * x[:, : dim - 1]) / np.sinh(4),
        1 - (1 - x[:, dim - 1]) ** 2,
    )
    domain = ed.Domain(domain.mesh, domain.regions, section=domain.section)
    ball = ed.Obstacle(name="ball", shape="sphere", centre=2 * up, radius=1, displacement=tuple(-0.2 * up))
    history = ed.Simulation(
        ed.Problem(domain, RUBBER, held, obstacles=[ball]), scheme="static", frames=0
    ).run()
    force = -history[f"contact_ball_{'xyz'[dim - 1]}"][-1] * (1 if dim == 2 else 4)
    return {"dim": dim, "cells": cells, "force": float(force), "seconds": time.perf_counter() - start}


def main() -> None:
    report = Report(__file__, __doc__)
    report.table("steps", [report.progress(step_costs(n)) for n in ((64, 192) if report.full else (16,))])
    for dim in (2, 3):
        indentation(dim, 2)  # It compiles the kernels.
    meshes = [(2, 32), (2, 8), (2, 12), (2, 16), (3, 4), (3, 6)] if report.full else [(2, 8), (2, 4), (3, 3)]
    rows = [indentation(*mesh) for mesh in meshes]
    report.table(
        "indentation", [report.progress(x | {"error": x["force"] / rows[0]["force"] - 1}) for x in rows]
    )


if __name__ == "__main__":
    main()
