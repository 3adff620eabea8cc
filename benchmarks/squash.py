"""Hard static jobs, drawn from a seed and run with the default settings: how many finish?

Each design runs on two or three meshes. Without --full, only the first runs, on its coarsest.
Other options: --seed N, and --felupe, which needs `pip install felupe` and gives it the jobs that suit it.
"""

from mpi4py import MPI  # noqa: F401  # isort: skip  # The wheels' DOLFINx needs it first.

import argparse
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from common import Report, Row
from contact_jobs import JOBS, Job
from felupe_jobs import Plan, solved

import elastodyn as ed

_SECONDS = 60
_FLAT, _SOLID = ("quadrilateral", "triangle"), ("hexahedron", "tetrahedron")


class Design(NamedTuple):
    """On a block of height 1 along y. `column` holds its force."""

    width: int
    column: str
    boundaries: list[Any]
    obstacles: tuple[ed.Obstacle, ...] = ()
    end: float | None = None
    plan: Plan | None = None
    bend: Callable[[np.ndarray], None] = lambda _: None


def rubber(random: np.random.Generator) -> ed.Material:
    bulk = [np.inf, 2000.0, 200.0][random.integers(3)]
    kinds = [
        ed.NeoHookean(shear=1, bulk=bulk),
        ed.MooneyRivlin(c10=0.4, c01=0.1, bulk=bulk),
        ed.Yeoh(c10=0.5, c20=0.1, c30=0.02, bulk=bulk),
    ]
    return kinds[random.integers(3)]


def along_y(dim: int, value: object) -> tuple[object, ...]:
    return (0, value, 0)[:dim]


def mirrors(dim: int) -> list[ed.Roller]:
    return [ed.Roller(face) for face in ("xmin", "zmin")[: dim - 1]]


def face(axis: int, at: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: np.isclose(x[axis], at)


def planes(dim: int, *, is_bonded: bool) -> list[Any]:
    """FElupe's form of the mirrors and the base."""
    base = [(face(1, 0), axis, [0.0]) for axis in range(dim) if is_bonded]
    return [*((face(axis, 0), axis, [0.0]) for axis in range(dim)), *base]


def plane(name: str, point: object, normal: object, **options: object) -> ed.Obstacle:
    return ed.Obstacle(name=name, shape="plane", point=point, normal=normal, **options)


def bonded(dim: int, random: np.random.Generator) -> Design:
    top = along_y(dim, -random.uniform(0.3, 0.5))
    plan = Plan([*planes(dim, is_bonded=False), *((face(1, 1), axis, [x]) for axis, x in enumerate(top))])
    held = [*mirrors(dim), ed.Roller("ymin"), ed.Displacement("ymax", top)]
    return Design(4 - dim, "reaction_ymax_y", held, plan=plan)


def plated(dim: int, random: np.random.Generator) -> Design:
    """Bonded, with the plate that its bulge comes to bear on."""
    design = bonded(dim, random)
    plate = plane("plate", along_y(dim, 1), along_y(dim, -1), displacement=design.boundaries[-1].value)
    return design._replace(column="reaction_ymin_y", obstacles=(plate,), plan=None)


def rough(dim: int, random: np.random.Generator) -> Design:
    squash, friction = random.uniform(0.3, 0.5), random.uniform(0.1, 1.5)
    lid = plane(
        "lid", along_y(dim, 1), along_y(dim, -1), friction=friction, displacement=along_y(dim, -squash)
    )
    plan = Plan(planes(dim, is_bonded=False), lid, squash)
    return Design(1, "contact_lid_y", [*mirrors(dim), ed.Roller("ymin")], (lid,), plan=plan)


def flat_punch(dim: int, random: np.random.Generator) -> Design:
    def under(x: np.ndarray) -> np.ndarray:
        return (x[1] > 0.999) & (x[0] < 1.001)

    depth = random.uniform(0.25, 0.4)
    held = [*mirrors(dim), ed.Displacement("ymin", along_y(dim, 0)), ed.Roller(under, -depth, name="punch")]
    return Design(
        3, "reaction_punch_y", held, plan=Plan([*planes(dim, is_bonded=True), (under, 1, [-depth])])
    )


def round_punch(dim: int, random: np.random.Generator) -> Design:
    depth, friction = random.uniform(0.25, 0.4), random.uniform(0, 0.5)
    ball = {"shape": "sphere", "centre": along_y(dim, 2), "radius": 1}
    punch = ed.Obstacle(name="punch", friction=friction, displacement=along_y(dim, -depth), **ball)
    held = [*mirrors(dim), ed.Displacement("ymin", along_y(dim, 0))]
    return Design(2, "contact_punch_y", held, (punch,), plan=Plan(planes(dim, is_bonded=True), punch, depth))


def bearing(dim: int, random: np.random.Generator) -> Design:
    squash, shear = random.uniform(0.05, 0.1), random.uniform(0.8, 1.2)
    top = ed.Displacement(
        "ymax", lambda x, t: (shear * ufl.max_value(t - 1, 0), -squash * ufl.min_value(t, 1))
    )
    stages = {(0, 0): [0, 0], (0, 1): [0, 0], (1, 0): [0, shear], (1, 1): [-squash, -squash]}
    plan = Plan([(face(1, y), axis, values) for (y, axis), values in stages.items()])
    return Design(4, "reaction_ymax_x", [ed.Displacement("ymin", (0, 0)), top], end=2, plan=plan)


def seal(dim: int, random: np.random.Generator) -> Design:
    squash, friction = random.uniform(0.1, 0.25), random.uniform(0.05, 0.2)
    obstacles = (
        plane("bottom", (0, 0), (0, 1), friction=friction),
        plane(
            "lid",
            (0, 1),
            (0, -1),
            friction=friction,
            displacement=lambda x, t: (0, -squash * ufl.min_value(t, 1)),
        ),
        plane("wall", (1.4, 0), (-1, 0)),
    )
    pressure = ed.Pressure("xmin", lambda x, t: 1.5 * ufl.max_value(t - 1, 0))
    return Design(1, "contact_wall_x", [pressure], obstacles, end=2)


def arch(dim: int, random: np.random.Generator) -> Design:
    rise, pressure = random.uniform(1, 2), random.uniform(0.002, 0.01)

    def bend(x: np.ndarray) -> None:
        x[:, 0] *= 2
        x[:, 1] = x[:, 1] / 2 + rise * (1 - np.cos(np.pi * x[:, 0] / 10)) / 2

    loads = [ed.Displacement(["xmin", "xmax"], (0, 0), name="ends"), ed.Pressure("ymax", pressure)]
    return Design(10, "strain", loads, bend=bend)


def designs(seed: int) -> Iterator[tuple[str, str, ed.Material, Design]]:
    random = np.random.default_rng(seed)
    flat = itertools.product((bonded, rough, flat_punch, round_punch, bearing, seal, arch), _FLAT)
    solid = zip((bonded, rough, round_punch, bonded), 2 * _SOLID[:1] + 2 * _SOLID[1:], strict=True)
    for kind, cell in (*flat, *solid, *itertools.product([plated], _FLAT)):
        yield kind.__name__, cell, rubber(random), kind(2 + (cell in _SOLID), random)


def meshed(
    cell: str, material: ed.Material, design: Design, level: int
) -> tuple[Job, Callable[[], float] | None]:
    """With a function that gives the job to FElupe, if it suits that."""
    dim, across = (2, 2 ** (level + 1) * 3 // 2) if cell in _FLAT else (3, level + 3)
    across = across // 3 if design.width > 4 else across
    size, cells = (
        (design.width, 1, 1)[:dim],
        [(1 + (design.width > 4)) * design.width * across, across, across][:dim],
    )
    domain = (ed.rectangle if dim == 2 else ed.box)((0,) * dim, size, cells, cell=cell)
    design.bend(domain.mesh.geometry.x)
    problem = ed.Problem(domain, material, design.boundaries, obstacles=design.obstacles)
    plan = design.plan if cell in (_FLAT[0], _SOLID[0]) else None
    return Job(problem, design.column, design.end), plan and partial(solved, problem, plan, cells, _SECONDS)


def jobs(seed: int) -> Iterator[tuple[str, str, int, Job, Callable[[], float] | None]]:
    for (name, cell, *design), level in itertools.product(designs(seed), range(3)):
        yield name, cell, level, *meshed(cell, *design, level)
    random = np.random.default_rng(seed)
    for kind, cell in JOBS:
        material, share = rubber(random), random.uniform()
        for level in range(2):
            yield kind.__name__, cell, level, kind(cell, material, share, 3 * 2**level), None


def outcome(job: Job, peer: Callable[[], float] | None) -> Row:
    simulation = ed.Simulation(job.problem, scheme="static", end=job.end)
    started, status = time.perf_counter(), "finished"
    try:
        while simulation.t < simulation.end and status == "finished":
            simulation.step()
            if simulation.t < simulation.end and time.perf_counter() - started > _SECONDS:
                status = "too slow"
    except ed.RunError as error:
        status = str(error).splitlines()[0]
    seconds = time.perf_counter() - started
    return {
        "reached": simulation.t / simulation.end,
        "force": abs(simulation.row[job.column]),
        "min_j": simulation.row["min_j"],
        "events": len(simulation.summary["events"]),
        "seconds": seconds,
        "felupe_reached": peer and peer(),
        "status": status,
    }


if __name__ == "__main__":
    chooser = argparse.ArgumentParser(add_help=False)
    chooser.add_argument("--seed", type=int, default=1)
    chooser.add_argument("--felupe", action="store_true")
    chosen, sys.argv[1:] = chooser.parse_known_args()
    report = Report(__file__, __doc__)
    rows = [
        report.progress(
            {"job": name, "cell": cell, "mesh": level, **outcome(job, peer if chosen.felupe else None)}
        )
        for name, cell, level, job, peer in itertools.islice(jobs(chosen.seed), None if report.full else 1)
    ]
    report.table("squash", rows)
    print(f"{sum(row['status'] == 'finished' for row in rows)} of {len(rows)} jobs finished")
    if theirs := [row["felupe_reached"] for row in rows if row["felupe_reached"] is not None]:
        print(f"FElupe finished {theirs.count(1)} of {len(theirs)}")
