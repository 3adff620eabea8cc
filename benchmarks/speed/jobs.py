"""Running `elastodyn run` in a process of its own, as a user would, and the cases that are timed."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import elastodyn as ed

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@dataclass(frozen=True)
class Job:
    """A built-in case with a stable fixed step. It writes its history, but no frames."""

    case: str
    step: float
    steps: int
    settings: Mapping[str, Any] = field(default_factory=dict)
    ranks: int = 1

    def but(self, settings: Mapping[str, Any]) -> "Job":
        return replace(self, settings={**self.settings, **settings})

    @property
    def overrides(self) -> dict[str, Any]:
        return {
            "time.step": self.step,
            "time.end": self.step * self.steps,
            "output.frames": 0,
            **self.settings,
        }


@dataclass(frozen=True)
class Outcome:
    run: dict[str, Any]
    history: dict[str, np.ndarray]
    wall_seconds: float
    peak_bytes: int
    displacement: np.ndarray | None
    """That of the last frame, if there is one."""

    @property
    def pace(self) -> float:
        """Microseconds per cell per step."""
        return 1e6 * self.run["seconds_per_step"] / self.run["cells"]

    @property
    def iterations(self) -> float:
        return float(self.history["iterations"][6:].mean())


def column(n: int, steps: int) -> Job:
    return Job("twisting-column", 4e-5 * 4 / n, steps, {"mesh.cells": [n, n, 6 * n]})


def square(n: int, steps: int) -> Job:
    return Job("square-body-force", 0.032 / n, steps, {"mesh.cells": [n, n]})


def membrane(n: int, steps: int) -> Job:
    return Job("cooks-membrane", 0.256 / n, steps, {"mesh.cells": [n, n]})


def cube(n: int, squash: float, folder: Path, *, by_ball: bool = False) -> Job:
    """A bonded cube in statics. Its top is bonded too, or indented by a ball."""
    base, move = '{ on = "zmin", displacement = [0, 0, 0] }', f"displacement = [0, 0, {-squash}]"
    ball = f'{{ name = "ball", shape = "sphere", centre = [0.5, 0.5, 2], radius = 1, {move} }}'
    lines = [
        f'mesh = {{ shape = "box", lower = [0, 0, 0], upper = [1, 1, 1], cells = {[n] * 3} }}',
        "material = { shear = 1, density = 1 }",
        f"boundary = [{base}]"
        if by_ball
        else f'boundary = [{base}, {{ name = "top", on = "zmax", {move} }}]',
        f"obstacle = [{ball}]" * by_ball,
    ]
    (path := folder / f"cube{'-ball' * by_ball}.toml").write_text("\n".join(lines))
    return Job(str(path.absolute()), 1, 1, {"time.scheme": "static", "time.step": "auto"})


def tetrahedral_column(size: float, steps: int, folder: Path) -> Job:
    """The column, meshed by Gmsh with unstructured tetrahedra of about the given size."""
    path = folder / f"column-{size:g}.msh"
    if not path.exists():
        import gmsh

        gmsh.initialize(interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addBox(-1, -1, 0, 2, 2, 12)
        gmsh.model.occ.synchronize()
        for option, value in {"MeshSizeMin": size, "MeshSizeMax": size, "OptimizeThreshold": 0.4}.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))
        gmsh.finalize()
    shape = {f"mesh.{key}": None for key in ("shape", "lower", "upper", "cells", "cell")}
    settings = {**shape, "mesh.file": str(path.absolute()), "boundary[0].on": "z <= 0"}
    limit = ed.load_case("twisting-column", settings).simulation().stable_step()
    return Job("twisting-column", 0.7 * limit, steps, settings)


def run(job: Job, environment: Mapping[str, str] | None = None) -> Outcome:
    changes = [
        f"--set={key}={'' if value is None else json.dumps(value)}" for key, value in job.overrides.items()
    ]
    launcher = [MPIEXEC, "-n", str(job.ranks)] if job.ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, sys.executable, "-m", "elastodyn", "run", job.case, "--quiet", "--out", folder]
        started = time.perf_counter()
        process = subprocess.Popen(
            [*command, *changes],
            env={**os.environ, **(environment or {})},
            stdout=subprocess.DEVNULL,
            cwd=folder,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise RuntimeError(f"{job} exited with status {process.returncode}")
        results = ed.Results(folder)
        last = np.array(results.frame()["displacement"]) if len(results.times) else None
        return Outcome(results.run, results.history, seconds, 1024 * usage.ru_maxrss, last)


def race(jobs: Sequence[Job], repeats: int) -> list[Outcome]:
    """Each job's fastest run. They take turns, so that a slow spell of the machine touches them alike."""
    rounds = [[run(job) for job in jobs] for _ in range(repeats)]
    return [min(outcomes, key=lambda outcome: outcome.pace) for outcomes in zip(*rounds, strict=True)]
