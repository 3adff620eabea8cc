"""What three Prony terms, or a viscosity, add to a step of the twisting column, at the same step size."""

from time import perf_counter

import numpy as np
from common import Report, Row
from speed.jobs import Job, column, tetrahedral_column

import elastodyn as ed
from elastodyn.simulation import loop_of

TERMS = [{"g": 0.3, "tau": 1e-4}, {"g": 0.2, "tau": 1e-3}, {"g": 0.1, "tau": 1e-2}]
# In units of the mesh's own, ρch.
VISCOSITIES = (0.1, 0.5, 2)
TURN = 5


def overhead(name: str, job: Job, viscosity: float = 0) -> Row:
    """Both bodies have the same instantaneous modulus. They take turns, so that both see the same machine."""
    material = ed.load_case(job.case).settings["material"]
    young, density = material["young"], material["density"]
    relaxing = {"material.prony": TERMS, "material.young": young * (1 - sum(term["g"] for term in TERMS))}
    if viscosity:
        impedance, size = (density * young / 3) ** 0.5, 2 / job.settings["mesh.cells"][0]
        relaxing = {"material.viscosity": viscosity * impedance * size}
    runs = [ed.load_case(job.case, job.overrides | change).simulation() for change in ({}, relaxing)]
    seconds = np.zeros((job.steps // TURN, 2))
    for turn, index in np.ndindex(seconds.shape):
        started = perf_counter()
        for _ in range(TURN):
            loop_of(runs[index]).step()
        seconds[turn, index] = perf_counter() - started
    cells, timed = runs[0].summary["cells"], seconds[2:]
    elastic, viscoelastic = 1e6 * np.median(timed, axis=0) / TURN / cells
    iterations = [float(run.history["iterations"][2 * TURN :].mean()) for run in runs]
    return {
        "mesh": name,
        "cells": cells,
        "viscosity": viscosity,
        "added": float(np.median(timed[:, 1] / timed[:, 0]) - 1),
        "target": "< 3" if viscosity else "< 0.4",
        "elastic_us_per_cell": elastic,
        "viscoelastic_us_per_cell": viscoelastic,
        "elastic_iterations": iterations[0],
        "viscoelastic_iterations": iterations[1],
    }


def main() -> None:
    report = Report(__file__, __doc__)
    jobs = {"hexahedra": column(2, 20)}
    if report.full:
        jobs = {
            "few hexahedra": column(4, 100),
            "hexahedra": column(16, 50),
            "tetrahedra": tetrahedral_column(0.163, 50, report.folder),
        }
    rows = [report.progress(overhead(name, job)) for name, job in jobs.items()]
    bulky = column(12, 60) if report.full else column(2, 20)
    rows += [report.progress(overhead("hexahedra", bulky, viscosity)) for viscosity in VISCOSITIES]
    report.table("viscoelasticity", rows)


if __name__ == "__main__":
    main()
