"""Speed and memory, as ratios within one run. Start it without mpiexec, on an otherwise idle machine.

The quick setting only shows that the measurements work. The full one needs the `bench` extra.
"""

import argparse
import sys

from common import Report
from speed import checkout, limits, step_cost, work_precision

PARTS = {
    "assembled": step_cost.against_assembled,
    "checkout": checkout.against_checkout,
    "limits": limits.against_the_machine,
    "ranks": step_cost.two_ranks,
    "size": step_cost.size,
    "auto": step_cost.step_control,
    "tolerance": step_cost.tolerance,
    "start": step_cost.start_up,
    "phases": step_cost.phases,
    "schemes": work_precision.against_other_schemes,
}

if __name__ == "__main__":
    chooser = argparse.ArgumentParser(add_help=False)
    chooser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    chosen, sys.argv[1:] = chooser.parse_known_args()
    report = Report(__file__, f"{__doc__} --only picks among: {', '.join(PARTS)}.")
    report.table("performance", [report.progress(row) for part in chosen.only for row in PARTS[part](report)])
