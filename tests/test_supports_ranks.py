"""Rollers, rigid regions and obstacles across ranks and restarts. Run as a script, it prints results."""

import json

import numpy as np
import pytest
from bodies import MATRIX_FREE, TIGHT, constant, finished, rubber, unit
from mpi4py import MPI
from support import cli, python
from test_supports import turn, turned

import elastodyn as ed

CASE = """
[mesh]
shape = "rectangle"
lower = [0, 0]
upper = [1, 1]
cells = [4, 4]
[[material]]
on = "y > 0.75"
model = "rigid"
density = 2
[[material]]
shear = 1
density = 1
[[boundary]]
on = "x <= 0"
name = "wall"
normal_displacement = "-0.02*t*t"
[[obstacle]]
name = "floor"
shape = "plane"
point = [0, 0]
normal = [0.02, 1]
friction = 0.3
[[obstacle]]
name = "ball"
shape = "sphere"
centre = [0.5, 1.535]
radius = 0.5
mass = 0.3
velocity = [0, -0.1]
[load]
body = [0, -0.1]
[solver]
rtol = 1e-11
[time]
step = 0.02
end = 0.5
allow_inaccurate = true  # The ball strikes the rigid region.
"""


def problem(cells, material):
    """The rigid corner, the stop and the springs are so small that one rank has none of each."""
    domain, (across, up) = turned(unit(n=cells)), turn(2).T
    materials = {lambda x: np.minimum(up @ x[:2], across @ x[:2]) > 0.75: ed.Rigid(density=3), None: material}
    supports = [ed.Roller("xmin"), ed.Support("xmax", normal_spring=constant(domain, 0.5))]
    obstacles = [
        ed.Obstacle(name="floor", shape="plane", point=(0, 0), normal=up, friction=0.2),
        ed.Obstacle(name="weight", shape="plane", point=up, normal=-up, mass=0.5, displacement=[0, "free"]),
    ]
    weight = constant(domain, -0.1 * up)
    return ed.Problem(
        domain, materials if cells > 1 else material, supports, obstacles=obstacles, body_force=weight
    )


def outcomes():
    timed = {"end": 0.2, "step": 0.02}
    runs = {
        "febdf2": finished(problem(4, rubber()), **timed),
        "viscous": finished(problem(4, rubber(viscosity=0.5)), end=0.06, step=0.02),
        "multigrid": finished(problem(4, rubber()), MATRIX_FREE, scheme="bdf2", end=0.2, step=0.1),
        "static": finished(problem(4, rubber()), TIGHT, scheme="static", frames=0, step=1),
        "empty rank": finished(problem(1, rubber()), **timed),
        "empty rank, static": finished(problem(1, rubber()), TIGHT, scheme="static", frames=0),
    }
    return {name: {key: x for key, x in run.row.items() if key != "iterations"} for name, run in runs.items()}


@pytest.mark.slow
def test_two_ranks_agree_with_one():
    found = json.loads(python(__file__, ranks=2).stdout.splitlines()[-1])
    for name, row in outcomes().items():
        floor, weight = (row[f"contact_{x}_y"] + row.get(f"contact_{x}_iy", 0) for x in ("floor", "weight"))
        assert floor > 0 > weight, name
        assert found[name] == pytest.approx(row, rel=1e-5, abs=1e-7), name


@pytest.mark.slow
def test_a_restart_on_two_ranks_goes_on_as_one_run_does(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    whole = ed.load_case(tmp_path / "case.toml").simulation().run()
    run = ["run", "case.toml", "--out", "out"]
    cli(*run, "--set", "time.end=0.34", cwd=tmp_path)
    refused = cli(*run, "--restart", "--set", "obstacle[0].friction=0.4", cwd=tmp_path, status=2)
    assert "has changed" in refused.stderr
    cli(*run, "--restart", ranks=2, cwd=tmp_path)
    resumed = ed.Results(tmp_path / "out").history
    assert whole["blow"][17] > 0 > whole["contact_ball_y"][18] and whole["contact_floor_iy"][17] > 0
    for name in whole.keys() - {"iterations"}:
        assert resumed[name] == pytest.approx(whole[name], rel=1e-6, abs=1e-8), name


if __name__ == "__main__":
    results = outcomes()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
