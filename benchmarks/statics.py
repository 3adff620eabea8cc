"""The static solver's speed and memory, as ratios of CPU time within one run. Start it without mpiexec.

The quick setting only shows that the measurements work. The baseline is newton = "assembled", which
factorises at every iteration.
"""

import argparse
import contextlib
import resource
import sys
import time
from collections.abc import Callable, Iterator

import ufl
from common import Report, Row, unchecked

import elastodyn as ed
from elastodyn.errors import StepFailure
from elastodyn.simulation import loop_of

RUBBER = ed.NeoHookean(shear=1, density=1)
BONDED = ed.Displacement("zmin", (0, 0, 0))


def static(problem: ed.Problem, frames: int = 0, **options: object) -> ed.Simulation:
    return unchecked(problem, scheme="static", frames=frames, solver=ed.Solver(**options))


def cube(n: int, strain: float) -> ed.Problem:
    top = ed.Displacement("zmax", (0, 0, -strain))
    return ed.Problem(ed.box((0, 0, 0), (1, 1, 1), (n, n, n)), RUBBER, [BONDED, top])


def eighth_of_cube(n: int, strain: float) -> ed.Problem:
    mirrors = [
        ed.Displacement("xmin", (0, "free", "free")),
        ed.Displacement("ymin", ("free", 0, "free")),
        ed.Displacement("zmax", ("free", "free", -strain / 2)),
    ]
    return ed.Problem(ed.box((0, 0, 0), (0.5, 0.5, 0.5), [n // 2] * 3), RUBBER, [*mirrors, BONDED])


def block_mount(cells: tuple[int, int, int]) -> ed.Problem:
    """A block of tetrahedra that is squashed and then twisted."""
    squash, angle = ed.Curve([0, 0.5], [0, -4]), ed.Curve([0.5, 1], [0, 0.4])

    def top(x: ufl.SpatialCoordinate, t: ufl.Constant) -> tuple:
        cosine, sine = ufl.cos(angle(t)) - 1, ufl.sin(angle(t))
        return x[0] * cosine - x[1] * sine, x[0] * sine + x[1] * cosine, squash(t)

    domain = ed.box((-20, -20, 0), (20, 20, 30), cells, cell="tetrahedron")
    material = ed.MooneyRivlin(c10=0.4, c01=0.1, density=1.1e-9)
    return ed.Problem(domain, material, [BONDED, ed.Displacement("zmax", top)])


def seconds(action: Callable[[], object]) -> float:
    started = time.process_time()
    action()
    return time.process_time() - started


def iteration_seconds(problem: ed.Problem) -> float:
    """The time of the baseline's second iteration, which has no ordering to find."""
    loop = loop_of(static(problem, newton="assembled", petsc_options={"snes_max_it": 1}))

    def iterate() -> None:
        with contextlib.suppress(StepFailure):
            loop.analysis.advance(loop.now.state, 0.25, 0.25)

    iterate()
    return seconds(iterate)


def row(measure: str, value: float, detail: str) -> Row:
    return {"measure": measure, "value": value, "detail": detail}


def size(report: Report, _case: str | None) -> Iterator[Row]:
    """This part must run first, since it reads the peak memory of the whole process."""
    sizes, paces = (16, 36) if report.full else (3, 4), []
    for n in sizes:
        simulation = static(cube(n, 0.05), newton="auto" if report.full else "jacobian-free")
        paces.append(1e3 * seconds(simulation.run) / n**3)
    detail = ", ".join(f"{pace:.3g} ms at {n}³" for pace, n in zip(paces, sizes, strict=True))
    yield row("growth of the cost per cell", paces[1] / paces[0], detail)
    peak, unknowns = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, simulation.summary["unknowns"]
    yield row("peak bytes per unknown", peak / unknowns, f"{unknowns:,} unknowns")


def squashed_cube(report: Report, _case: str | None) -> Iterator[Row]:
    """A whole baseline run is slow. By symmetry it takes as many iterations as on an eighth of the cube."""
    n, strain = 16 if report.full else 2, 0.2
    eighth = static(eighth_of_cube(n, strain), newton="assembled")
    iterations, each = int(eighth.run()["iterations"].sum()), iteration_seconds(cube(n, strain))
    ours = seconds(static(cube(n, strain)).run)
    detail = f"{ours:.3g} s against {iterations} iterations, scaled from one of {each:.3g} s"
    yield row("speed-up on the squashed cube", iterations * each / ours, detail)


def mount(report: Report, case: str | None) -> Iterator[Row]:
    def simulation(newton: str) -> ed.Simulation:
        if case is not None:
            return ed.load_case(case, {"time.scheme": "static", "solver.newton": newton}).simulation()
        return static(block_mount((6, 6, 4) if report.full else (2, 2, 2)), 20, newton=newton)

    simulation("auto").run()  # Compiles the kernels.
    ours, baseline = (seconds(simulation(newton).run) for newton in ("auto", "assembled"))
    yield row("speed-up on the mount", baseline / ours, f"{ours:.3g} s against {baseline:.3g} s")


PARTS = {"size": size, "cube": squashed_cube, "mount": mount}

if __name__ == "__main__":
    chooser = argparse.ArgumentParser(add_help=False)
    chooser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    chooser.add_argument("--mount")
    chosen, sys.argv[1:] = chooser.parse_known_args()
    usage = f"--only picks among: {', '.join(PARTS)}. --mount CASE gives a mount of your own."
    report = Report(__file__, f"{__doc__} {usage}")
    static(cube(2, 0.01), newton="jacobian-free").run()  # Compiles the kernels.
    parts = [part for name, part in PARTS.items() if name in chosen.only]
    report.table(
        "statics", [report.progress(found) for part in parts for found in part(report, chosen.mount)]
    )
