"""`auto` against `febdf2` on a part with a few poor cells. Start it without mpiexec, on an idle machine.

The part is free, and starts with a smooth velocity. --mesh takes any mesh file; the default is a block with
a fine hole and a shallow step, which needs the `bench` extra. --transits sets how long it runs.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import Report, Row
from speed.jobs import Job, Outcome, column, run
from speed.step_cost import figure

import elastodyn as ed

# A longer run of the slow scheme is timed over this many steps, and scaled.
_MOST_PLAIN_STEPS = 3000
_TIMED_STEPS = 200


def block(path: Path, size: float, *, flawed: bool) -> Path:
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    cuts = [shapes.addCylinder(0.5, 0.5, -1, 0, 0, 3, 0.25)]
    if flawed:
        cuts += [shapes.addCylinder(1.5, 0.3, -1, 0, 0, 3, 0.004), shapes.addBox(1.7, -1, 0.499, 1, 3, 1)]
    shapes.cut([(3, shapes.addBox(0, 0, 0, 2, 1, 0.5))], [(3, cut) for cut in cuts])
    shapes.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def shaken(mesh: Path, transits: float, folder: Path) -> Job:
    """With a shear wave speed of 1, a transit takes as long as the body is large."""
    domain = ed.read_mesh(mesh)
    axes, centre = "xyz"[: domain.dim], domain.bounds.mean(axis=0)
    waves = [f"0.1*sin(6*({x} - {c:.9g})/{domain.size:.9g})" for x, c in zip(axes, centre, strict=True)]
    case = folder.absolute() / "shaken.toml"
    case.write_text("[material]\nshear = 1\ndensity = 1\n")
    settings = {"mesh.file": str(mesh.absolute()), "initial.velocity": [*waves[1:], waves[0]]}
    return Job(str(case), transits * domain.size, 1, {**settings, "time.step": "auto", "output.frames": 1})


def distance(found: Outcome, expected: Outcome) -> float:
    assert found.displacement is not None and expected.displacement is not None
    return float(
        np.linalg.norm(found.displacement - expected.displacement) / np.linalg.norm(expected.displacement)
    )


def against_febdf2(name: str, job: Job) -> Iterator[Row]:
    """Times are those of the whole process, after a first run has compiled the kernels."""
    plain, end = job.but({"time.scheme": "febdf2"}), job.overrides["time.end"]
    step = 0.57 * ed.load_case(plain.case, plain.overrides).simulation().stable_step()
    run(job.but({"time.end": min(end, 500 * step)}))
    auto = run(job)
    if end / step <= _MOST_PLAIN_STEPS:
        reference = run(plain)
        seconds, how = reference.wall_seconds, "febdf2"
    else:
        timed = run(plain.but({"time.end": _TIMED_STEPS * step}))
        seconds = timed.wall_seconds + timed.run["seconds_per_step"] * (end / step - _TIMED_STEPS)
        reference = run(job.but({"time.scheme": "auto", "time.step": end / auto.run["steps"] / 4}))
        how = f"a quarter of the step; febdf2's time is scaled from {_TIMED_STEPS} steps"
    scaled = auto.run["auto"]
    yield figure(
        f"sooner than febdf2, {name}",
        seconds / auto.wall_seconds,
        "",
        f"{auto.run['steps']} steps for {end / step:.0f}; {scaled['treated_cells']} of "
        f"{auto.run['cells']} cells scaled; {auto.iterations:.1f} iterations; "
        f"added error {scaled['added_error']:.0e}",
    )
    yield figure(f"difference in displacement, {name}", distance(auto, reference), "< 1e-3", f"against {how}")
    if scaled["treated_cells"]:
        two = run(replace(job, ranks=2))
        ratio = auto.run["seconds_per_step"] / two.run["seconds_per_step"]
        yield figure(f"two ranks against one, {name}", ratio, "> 1.5", "per step")


if __name__ == "__main__":
    chooser = argparse.ArgumentParser(add_help=False)
    chooser.add_argument("--mesh", type=Path, nargs="+", default=[])
    chooser.add_argument("--transits", type=float, default=0.25)
    chosen, sys.argv[1:] = chooser.parse_known_args()
    report = Report(__file__, __doc__)
    size, parts = 0.07 if report.full else 0.4, {path.stem: path for path in chosen.mesh}
    if not parts:
        parts["a flawed block"] = block(report.folder / "flawed.msh", size, flawed=True)
        parts["a well-shaped block"] = block(report.folder / "sound.msh", size, flawed=False)
    rows = []
    for name, path in parts.items():
        rows += map(report.progress, against_febdf2(name, shaken(path, chosen.transits, report.folder)))
    if report.full and not chosen.mesh:
        twisting = column(8, 500).but({"time.scheme": "auto", "time.step": "auto", "output.frames": 1})
        rows += map(report.progress, against_febdf2("the column", twisting))
    report.table("real_parts", rows)
