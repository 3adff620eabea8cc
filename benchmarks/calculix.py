"""The column at ν = 0.499 in elastodyn and in CalculiX: the answer, and the time to it.

CalculiX gets what its manual advises for nearly incompressible bodies, C3D20R bricks, with its implicit
and its explicit integrator. Its neo-Hookean energy is ours with the quadratic law.
This needs Debian's calculix-ccx. Start it without mpiexec.
"""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from time import perf_counter

import numpy as np
from common import Report, Row, distinct, panels, pick
from matplotlib.figure import Figure
from speed.jobs import column, run

import elastodyn as ed

END, POISSON = 0.002, 0.499
RUBBER = ed.NeoHookean(young=1.2e7, poisson=POISSON, density=1.1)
# Points along an edge, as node positions of every mesh used here.
PROBES = {f"p{z}": [1, 1, z] for z in (3, 6, 9, 12)}

_CORNERS = np.array([(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (0, 0, 2), (2, 0, 2), (2, 2, 2), (0, 2, 2)])
_EDGES = np.array(
    [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
)
BRICK = np.vstack([_CORNERS, _CORNERS[_EDGES].sum(axis=1) // 2])


def mesh_cards(points: np.ndarray, cells: np.ndarray, kind: str, name: str, first: int = 1) -> Iterator[str]:
    """Nodes and elements, both numbered from `first`, as two sets of this name."""
    yield f"*NODE, NSET={name}"
    for number, point in enumerate(points, start=first):
        yield ", ".join([str(number), *(f"{x:.12g}" for x in point)])
    yield f"*ELEMENT, TYPE={kind}, ELSET={name}"
    for number, cell in enumerate(cells + first, start=first):
        entries = [str(entry) for entry in (number, *cell)]
        yield ",\n".join(", ".join(entries[at : at + 16]) for at in range(0, len(entries), 16))


def rubber_cards(rubber: ed.NeoHookean) -> Iterator[str]:
    yield "*MATERIAL, NAME=RUBBER\n*HYPERELASTIC, NEO HOOKE"
    yield f"{rubber.shear_modulus / 2:.10e}, {2 / rubber.bulk_modulus:.10e}"


def ccx(cards: Iterable[str], end: float) -> tuple[np.ndarray | None, float]:
    """The last table that a deck prints, or None if it stopped short, and the wall time on one core."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text("\n".join(cards) + "\n")
        started = perf_counter()
        done = subprocess.run(
            ["ccx", "job"], cwd=folder, capture_output=True, env={**os.environ, "OMP_NUM_THREADS": "1"}
        )
        seconds = perf_counter() - started
        *_, time, table = ["0", "", *re.split(r"and time\s+(\S+)", Path(folder, "job.dat").read_text())[1:]]
    if done.returncode or not np.isclose(float(time), end, rtol=1e-5, atol=0):
        return None, seconds
    return np.array(table.split(), dtype=float), seconds


def deck(n: int, steps: int | None) -> Iterator[str]:
    """The input for n×n×6n bricks: implicit with at least so many steps, or else explicit at its own step."""
    grid = [
        at for at in product(range(2 * n + 1), range(2 * n + 1), range(12 * n + 1)) if sum(np.mod(at, 2)) < 2
    ]
    numbers = {at: number for number, at in enumerate(grid, start=1)}
    points = np.array(grid) / n - [1, 1, 0]
    origins = product(range(n), range(n), range(6 * n))
    cells = np.array([[numbers[tuple(at)] - 1 for at in 2 * np.array(origin) + BRICK] for origin in origins])
    yield from mesh_cards(points, cells, "C3D20R", "BODY")
    yield "*NSET, NSET=FOOT"
    yield from (str(number) for at, number in numbers.items() if at[2] == 0)
    yield "*NSET, NSET=PROBES"
    yield from (str(numbers[2 * n, 2 * n, z * n]) for *_, z in PROBES.values())
    yield from rubber_cards(RUBBER)
    yield f"*DENSITY\n{RUBBER.density}"
    yield "*SOLID SECTION, ELSET=BODY, MATERIAL=RUBBER\n*BOUNDARY\nFOOT, 1, 3"
    yield "*INITIAL CONDITIONS, TYPE=VELOCITY"
    for number, (x, y, z) in enumerate(points, start=1):
        spin = 1500 * np.sin(np.pi * z / 12)
        yield f"{number}, 1, {-spin * y:.10e}\n{number}, 2, {spin * x:.10e}"
    yield "*STEP, NLGEOM, INC=1000000"
    if steps:
        # Fixed increments diverge on this case, so CalculiX may cut them as it sees fit.
        yield f"*DYNAMIC\n{END / steps:.10e}, {END}, 1e-10, {END / steps:.10e}"
    else:
        yield f"*DYNAMIC, EXPLICIT\n1e-7, {END}"
    yield "*NODE PRINT, NSET=PROBES, FREQUENCY=1000000\nU\n*END STEP"


def calculix(n: int, steps: int | None) -> tuple[np.ndarray | None, float]:
    """The probes' final displacements, or None if the run failed, and the wall time on one core."""
    table, seconds = ccx(deck(n, steps), END)
    return None if table is None else table.reshape(-1, 4)[:, 1:], seconds


def elastodyn(n: int, step: float | str) -> tuple[np.ndarray, float]:
    settings = {"material.poisson": POISSON, "time.end": END, "time.step": step}
    outcome = run(column(n, 1).but(settings | {f"output.probes.{name}": x for name, x in PROBES.items()}))
    final = [[outcome.history[f"{name}_u{axis}"][-1] for axis in "xyz"] for name in PROBES]
    return np.array(final), outcome.wall_seconds


def draw(rows: Sequence[Row]) -> Figure:
    drawing, axes = panels(1, 1, (5.5, 4))
    for code in distinct(rows, "code"):
        axes[0, 0].loglog(pick(rows, "seconds", code=code), pick(rows, "error", code=code), "o", label=code)
    axes[0, 0].set(xlabel="seconds, whole process", ylabel="relative error at the probes")
    axes[0, 0].grid(alpha=0.3)
    axes[0, 0].legend()
    return drawing


if __name__ == "__main__":
    report = Report(__file__, __doc__)
    if not shutil.which("ccx"):
        raise SystemExit("This needs CalculiX's ccx on PATH: apt-get install calculix-ccx")
    reference, _ = elastodyn(16, 5e-6) if report.full else elastodyn(4, 2e-5)
    theirs = [(2, 20), (2, 40), (3, 40), (4, 40), (2, None), (4, None)]
    entrants = [("elastodyn", elastodyn, n, "auto") for n in ((2, 3, 4, 6, 8) if report.full else (2,))]
    entrants += [
        (f"CalculiX, {'implicit' if steps else 'explicit'}", calculix, n, steps)
        for n, steps in (theirs if report.full else theirs[1:2])
    ]
    rows = []
    for code, solve, n, setting in entrants:
        found, seconds = solve(n, setting)
        error = np.nan if found is None else np.linalg.norm(found - reference) / np.linalg.norm(reference)
        tip = dict(zip(("ux", "uy", "uz"), [np.nan] * 3 if found is None else found[-1], strict=True))
        rows.append(
            report.progress(
                {"code": code, "n": n, "steps": setting or "auto", "seconds": seconds, "error": error} | tip
            )
        )
    print("reference tip", reference[-1])
    report.table("calculix", rows)
    report.figure("calculix", draw, rows)
