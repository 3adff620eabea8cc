"""Does the Liu law's volume error come from linearising it, or from the mesh?

Cook's membrane at ν = 0.5 runs with FEBDF2, which linearises the law, and with implicit BDF2 and the
static solver, which do not. The body's change of volume is split into ∫ g(J), which the exact discrete
constraint makes zero, and ∫ (J − 1 − g(J)), which that constraint does not see.
"""

from itertools import product

import ufl
from common import Report, Row, legend_below, panels, pick, unchecked
from matplotlib.figure import Figure
from paper_problems import COOK_END, LAWS, cook, volume_error

import elastodyn as ed

METHODS = {
    "febdf2-paper": {"constraint": "paper"},
    "febdf2-predicted": {"constraint": "predicted"},
    "bdf2": {"scheme": "bdf2"},
    "static": {"scheme": "static"},
}
# The solver's own three-point Gauss rule, at whose points the split is exact.
DEGREE = 5


def measure(method: str, law: str, cells: int, step: float) -> Row:
    timing = {} if method == "static" else {"end": COOK_END, "step": step}
    simulation = unchecked(cook(cells, law=law), solver=ed.Solver(rtol=1e-9), **timing, **METHODS[method])
    volume, error = simulation.run()["volume"], volume_error(simulation)
    change = volume[-1] / volume[0] - 1
    # J − 1 − ln J is never negative, so its L1 norm is its integral.
    unseen = ed.norms(error - ufl.ln(1 + error), degree=DEGREE)["L1"] / volume[0] if law == "liu" else 0.0
    return {
        **{"method": method, "law": law, "cells": cells, "step": timing.get("step")},
        **ed.norms(error),
        **{"volume_change": change, "from_mesh": unseen, "from_linearisation": change - unseen},
    }


def draw(by_mesh: list[Row], by_step: list[Row]) -> Figure:
    figure, ((pointwise, total, halving),) = panels(1, 3, (12, 4.2))
    plots = [(pointwise, by_mesh, "cells", "L2"), (total, by_mesh, "cells", "volume_change")]
    for ax, rows, x, y in [*plots, (halving, by_step, "step", "volume_change")]:
        for (color, law), (method, style) in product(
            enumerate(LAWS), zip(METHODS, ("o-", "x--", "+:", "s-."), strict=True)
        ):
            sizes, values = (pick(rows, name, method=method, law=law) for name in (x, y))
            # Exact conservation is drawn at the level of round-off.
            ax.loglog(
                sizes, abs(values).clip(1e-16), f"C{color}{style}", mfc="none", label=f"{law}, {method}"
            )
        ticks = sorted(set(pick(rows, x).tolist()))
        ax.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        ax.set_xticks([], minor=True)
    pointwise.set(title="‖J − 1‖ in L2", xlabel="cells along a side")
    total.set(title="Relative change of volume", xlabel="cells along a side")
    halving.set(title=f"The same, on {by_step[0]['cells']} cells a side", xlabel="Δt")
    legend_below(figure, pointwise, 4)
    return figure


def main() -> None:
    report = Report(__file__, __doc__)
    meshes, finer = ([4, 8, 16], [32, 64]) if report.full else ([2], [4, 8])
    cases = [*product(METHODS, LAWS, meshes), *product(["static"], LAWS, finer)]
    by_mesh = [report.progress(measure(method, law, cells, 0.3 / cells)) for method, law, cells in cases]
    report.table("by_mesh", by_mesh)

    cells, halvings = (8, range(3)) if report.full else (2, range(2))
    cases = list(product([method for method in METHODS if method != "static"], LAWS, halvings))
    by_step = [report.progress(measure(method, law, cells, 0.3 / cells / 2**k)) for method, law, k in cases]
    report.table("by_step", by_step)
    report.figure("liu_law", draw, by_mesh, by_step)


if __name__ == "__main__":
    main()
