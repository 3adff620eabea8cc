"""Answers, iterations and communication on 1 to 8 ranks, and an estimate of weak scaling from them.

Start it without mpiexec. More ranks than cores is fine: only the one-rank run is timed.
"""

import json
import math
import os
import subprocess
import sys
from collections.abc import Sequence

from common import Report, Row
from speed.jobs import MPIEXEC

# The estimate's network: seconds per message, and bytes per second for each rank.
LATENCY, BANDWIDTH = 2e-6, 1e9
# A block of this many hexahedra a side on each rank.
SIDES = (16, 30)


def estimate(rows: Sequence[Row], ranks: int, side: int) -> Row:
    """The efficiency of a cube of cells with 26 neighbours, where no communication overlaps with work."""
    serial, widest = rows[0], rows[-1]
    compute = serial["microseconds"] * 1e-6 * side**3
    # Each further factor of 27 in cells adds a level of multigrid, and so a third more exchanges at most.
    growth = 1 + max(0, math.log(ranks * side**3 / widest["cells"], 27)) / 3
    volume = (
        widest["bytes_per_rank"]
        / widest["ghost_nodes_per_rank"]
        * ((2 * side + 1) ** 3 - (2 * side - 1) ** 3)
        / 2
    )
    costs = {
        "reductions": widest["reductions"] * 2 * math.log2(ranks) * LATENCY,
        "messages": widest["exchanges"] * growth * 26 * LATENCY,
        "bytes": volume / BANDWIDTH,
    }
    return {
        "ranks": ranks,
        "cells_per_rank": side**3,
        "compute_ms": 1e3 * compute,
        **{f"{name}_ms": 1e3 * seconds for name, seconds in costs.items()},
        "estimated_efficiency": compute / (compute + sum(costs.values())),
    }


if __name__ == "__main__":
    report = Report(__file__, __doc__)
    rows = []
    for ranks in (1, 2, 4, 8) if report.full else (1, 2):
        worker = [sys.executable, "-m", "speed.traffic", "16" if report.full else "2"]
        output = subprocess.check_output(
            [MPIEXEC, "-n", str(ranks), *worker],
            cwd=os.path.dirname(os.path.abspath(__file__)),
            env=dict(os.environ),
        )
        rows.append(json.loads(output.splitlines()[-1]))
        rows[-1]["tip_gap"] = abs(rows[-1]["tip_uy"] / rows[0]["tip_uy"] - 1)
        report.progress(rows[-1])
    report.table("measured", rows)
    report.table("estimate", [report.progress(estimate(rows, n, side)) for side in SIDES for n in (64, 1000)])
