"""What each requested output adds to a step of the twisting column. Start it without mpiexec."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import Report, Row

import elastodyn as ed
from elastodyn.output.lines import append
from elastodyn.simulation import loop_of

PRONY = [{"g": 0.2, "tau": tau} for tau in (1e-3, 1e-2, 1e-1)]
REQUESTS = {
    "strain at a probe": {"fields": ["principal_strain"]},
    "enclosed volume": {"volumes": [{"on": ["xmin", "xmax", "ymin", "ymax"]}]},
    "strain's maximum and percentile": {"statistics": [{"field": "principal_strain", "percentiles": [95]}]},
    "the same of its peak": {"statistics": [{"field": "peak_principal_strain", "percentiles": [95]}]},
    "strain's peak in frames": {"fields": ["peak_principal_strain"]},
    "von Mises maximum": {"statistics": [{"field": "von_mises"}]},
    "von Mises maximum with three Prony terms": {"statistics": [{"field": "von_mises"}]},
}


def seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def cost(name: str, across: int, steps: int) -> Row:
    settings = {"mesh.cells": [across, across, 6 * across], "time.step": 1e-4 / across, "output.frames": 1}
    settings |= {f"output.{key}": value for key, value in REQUESTS[name].items()}
    settings |= {"material.prony": PRONY} if "Prony" in name else {}
    loop = loop_of(ed.load_case("twisting-column", settings).simulation())
    outputs = loop.diagnostics.outputs

    def both() -> tuple[float, float]:
        whole = seconds(loop.step)
        outputs.accept()
        return whole, seconds(lambda: outputs.row(loop.now.state, loop.now.row))

    whole, part = np.median([both() for _ in range(steps + 5)][5:], axis=0)
    cells = 6 * across**3
    return {
        "request": name,
        "cells": cells,
        "step_us_per_cell": 1e6 * (whole - part) / cells,
        "added": part / (whole - part),
    }


def line_cost(cells: int, steps: int) -> Row:
    """A line of 200 points that is written in every step of the unit square."""
    line = {"from": [0, 0.3], "to": [1, 0.4], "points": 200}
    settings = {"mesh.cells": [cells] * 2, "time.step": "auto", "output.lines.row": line}
    loop = loop_of(ed.load_case("square-initial-velocity", settings).simulation())
    sampler = loop.diagnostics.outputs.lines["row"]
    with tempfile.TemporaryDirectory() as folder:

        def write() -> None:
            append(Path(folder), "row", sampler.columns, sampler.table(loop.now.state))

        step, part = np.median([(seconds(loop.step), seconds(write)) for _ in range(steps + 5)][5:], axis=0)
    return {
        "request": "a line",
        "cells": cells**2,
        "step_us_per_cell": 1e6 * step / cells**2,
        "added": part / step,
    }


if __name__ == "__main__":
    report = Report(__file__, __doc__)
    size = (12, 15) if report.full else (2, 3)
    rows = [report.progress(cost(name, *size)) for name in REQUESTS]
    rows += [report.progress(line_cost(n, size[1])) for n in ((64, 128) if report.full else (8,))]
    report.table("output_cost", rows)
