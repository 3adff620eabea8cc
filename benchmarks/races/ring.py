"""An O-ring is squeezed by a quarter between two plates, without friction. Its upper half is modelled."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import elastodyn as ed
from races.shared import Finish, Mesh, lattice, merged, run_case

CENTRE, RADIUS, STROKE = 10.0, 1.5, 0.375
SHEAR, POISSON = 2.0, 0.499
QUAD = np.array([(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1), (1, 1)])

CASE = f"""
mesh = {{ section = "axisymmetric" }}
material = {{ shear = {SHEAR}, poisson = {POISSON} }}
boundary = [{{ on = "y == 0", normal_displacement = 0 }}]

[[obstacle]]
name = "plate"
shape = "plane"
point = [0, {RADIUS}]
normal = [0, -1]
displacement = [0, {-STROKE}]
"""


def half_disc(n: int, nodes: np.ndarray = QUAD) -> Mesh:
    """A core of 2n×n cells, in a rim of 4n×n."""
    x, y = lattice((2 * n, n), nodes)
    core = np.array([x - 0.5, y / 2])
    out, around = lattice((n, 4 * n), nodes)
    inner = np.array([np.clip(2 - 4 * around, -1, 1), np.minimum(2 - abs(2 - 4 * around), 1)]) / 2
    rim = (1 - out) * inner + out * np.array([np.cos(np.pi * around), np.sin(np.pi * around)])
    coordinates = RADIUS * np.hstack([core, rim])
    coordinates[0] += CENTRE
    return merged(coordinates)


def elastodyn(n: int) -> Finish:
    return run_case(CASE, half_disc(n, QUAD[:8]), "CAX8", "contact_plate_y")


def felupe(n: int, nodes: int) -> Finish:
    """On cells of 4 or 9 nodes. Its axis is the first coordinate, so the cells are numbered the other way."""
    points, cells = half_disc(n, QUAD[:nodes, ::-1])
    rim = np.flatnonzero(np.isclose(np.hypot(*(points - (CENTRE, 0)).T), RADIUS))
    bulk = ed.NeoHookean(shear=SHEAR, poisson=POISSON).bulk_modulus
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.npz")
        np.savez(job, points=points[:, ::-1], cells=cells, rim=rim, constants=[SHEAR, bulk, STROKE])
        started = perf_counter()
        done = subprocess.run(
            [sys.executable, Path(__file__).with_name("felupe_ring.py"), job],
            stdout=subprocess.PIPE,
            env={**os.environ, "OMP_NUM_THREADS": "1"},
        )
        seconds = perf_counter() - started
    return Finish(np.nan if done.returncode else float(done.stdout), seconds)
