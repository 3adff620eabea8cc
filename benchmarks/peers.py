"""Two static contact jobs, against CalculiX and FElupe: the time of the whole process at equal error.

A ball indents a pad in 3D, and plates squeeze an axisymmetric O-ring. Both codes get the same family of
meshes and the same energy. The error is that of the force at full stroke, against elastodyn on a finer mesh.
A race is left out if its peer is missing: Debian's calculix-ccx, or `pip install felupe`.
Start it without mpiexec.
"""

import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from common import Report, Row, distinct, pick
from races import pad, ring
from races.shared import Finish

ERRORS = (1e-2, 5e-3, 3e-3, 1e-3)
# Runs of under so many seconds are made three times in turns, and the fastest counts.
_SHORT = 7


class Entrant(NamedTuple):
    code: str
    solve: Callable[[int], Finish]
    ladder: Sequence[int]
    quick: int


class Race(NamedTuple):
    """elastodyn is the first entrant, and `reference` its finest mesh."""

    job: str
    peer: str
    is_installed: bool
    reference: int
    entrants: Sequence[Entrant]


RACES = [
    Race(
        "pad",
        "CalculiX",
        bool(shutil.which("ccx")),
        20,
        [
            Entrant("elastodyn", pad.elastodyn, (4, 5, 6, 7, 8, 10, 12), 5),
            Entrant("CalculiX", pad.calculix, (4, 5, 6, 7, 8, 10), 4),
        ],
    ),
    Race(
        "ring",
        "FElupe",
        bool(find_spec("felupe")),
        32,
        [
            Entrant("elastodyn", ring.elastodyn, (2, 3, 4, 6, 8, 12, 16), 6),
            Entrant("FElupe, linear", partial(ring.felupe, nodes=4), (4, 6, 8, 12, 16, 20, 24), 12),
            Entrant("FElupe, quadratic", partial(ring.felupe, nodes=9), (2, 3, 4, 6, 8, 12, 16), 6),
        ],
    ),
]


def runs(race: Race, *, is_full: bool) -> Iterator[Row]:
    """The quick setting has one mesh for each entrant, and takes elastodyn's as the reference."""
    starts = [(each, n) for each in race.entrants for n in (each.ladder if is_full else [each.quick])]
    # This run also fills the cache of kernels.
    reference = race.entrants[0].solve(race.reference).force if is_full else None
    finishes = [each.solve(n) for each, n in starts]
    for _ in range(2 * is_full):
        finishes = [
            min(best, each.solve(n), key=lambda run: run.seconds) if best.seconds < _SHORT else best
            for (each, n), best in zip(starts, finishes, strict=True)
        ]
    for (each, n), finish in zip(starts, finishes, strict=True):
        error = finish.force / (reference or finishes[0].force) - 1
        yield {"job": race.job, "code": each.code, "n": n, **finish._asdict(), "error": error}


def time_to(error: float, rows: Sequence[Row], code: str) -> float:
    """A mesh counts only if all finer ones are within the error too: a coarse one may hit it by luck."""
    is_within = abs(pick(rows, "error", code=code)) <= error
    stays = np.logical_and.accumulate(is_within[::-1])[::-1]
    return float(min(pick(rows, "seconds", code=code)[stays], default=np.nan))


def ratios(race: Race, rows: Sequence[Row]) -> Iterator[Row]:
    """The peer has the soonest of its entrants. An error that a code does not reach gives NaN."""
    for error in ERRORS:
        ours, *others = (time_to(error, rows, code) for code in distinct(rows, "code"))
        theirs = float(np.fmin.reduce(others))
        times = {"seconds": ours, "peer_seconds": theirs, "sooner_by": theirs / ours}
        yield {"job": race.job, "peer": race.peer, "error": error, **times}


def main() -> None:
    report, rows, summary = Report(__file__, __doc__), [], []
    for race in RACES:
        if not race.is_installed:
            print(f"{race.peer} is not installed, so the {race.job} is left out")
            continue
        found = [report.progress(row) for row in runs(race, is_full=report.full)]
        rows += found
        if report.full:
            summary += map(report.progress, ratios(race, found))
    if not rows:
        raise SystemExit("This needs a peer: apt-get install calculix-ccx, or pip install felupe")
    report.table("peers", rows)
    if summary:
        report.table("ratios", summary)


if __name__ == "__main__":
    main()
