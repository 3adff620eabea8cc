"""Contact between bodies across ranks and restarts. Run as a script, it prints results."""

import json
import os
import sys
import warnings

import pytest
from bodies import finished, rubber
from contact_jobs import cam, dome, pair, stack
from mpi4py import MPI
from support import cli, python
from test_contact_bodies import DEFAULT, balls, bars, stacked

import elastodyn as ed

CASE = """
[mesh]
file = "blocks.inp"
[material]
shear = 1
density = 1
[[boundary]]
on = "y == 0"
displacement = [0, 0]
[[obstacle]]
name = "lid"
shape = "polygon"
points = [[-1, 2.02], [3, 2.02], [1, 3]]
displacement = [0, "-0.1*t*t"]
rotation = { centre = [1, 2], angle = "0.02*t" }
friction = 0.2
[time]
scheme = "febdf2"
step = 0.02
end = 2
"""
CONTACT = '[[contact]]\nname = "pair"\nbetween = ["low", "high"]\nfriction = 0.3\n'
DECK = """*Node
1, 0, 0
2, 1, 0
3, 2, 0
4, 0, 1
5, 1, 1
6, 2, 1
7, 0.3, 1.01
8, 1.5, 1.01
9, 1.5, 2
10, 0.3, 2
*Element, type=CPE4H, elset=low
1, 1, 2, 5, 4
2, 2, 3, 6, 5
*Element, type=CPE4H, elset=high
3, 7, 8, 9, 10
"""


def outcomes():
    with warnings.catch_warnings(action="ignore"):
        runs = {
            "stack": finished(stack("quadrilateral", rubber(), 0.5, 3).problem, DEFAULT, scheme="static"),
            "cam": finished(cam("triangle", rubber(), 0.5, 3).problem, DEFAULT, scheme="static"),
            "dome": finished(dome("hexahedron", rubber(), 0, 1).problem, DEFAULT, scheme="static"),
            "tied": finished(stacked(contacts=pair(kind="tied")), DEFAULT, scheme="febdf2", end=0.5),
            "balls": finished(balls(0.3), DEFAULT, scheme="febdf2", step=0.004, end=0.6),
            "default": finished(bars(4, contacts=[]), DEFAULT, end=1),
        }
    rows = {
        name: {key: x for key, x in run.row.items() if key.endswith(("_y", "_normal", "strain"))}
        for name, run in runs.items()
    }
    return rows | {
        "modes": ed.modes(stacked(contacts=pair(0.5), start_static=True), count=2).frequencies.tolist()
    }


@pytest.mark.slow
def test_two_ranks_agree_with_one():
    found = json.loads(
        python(__file__, ranks=2, env={"PYTHONPATH": os.pathsep.join(sys.path)}).stdout.splitlines()[-1]
    )
    for name, row in outcomes().items():
        assert found[name] == pytest.approx(row, rel=5e-3, abs=1e-9), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:faces meet")
@pytest.mark.parametrize("contact", [CONTACT, ""])
def test_a_restart_on_two_ranks_goes_on_as_one_run_does(tmp_path, contact):
    (tmp_path / "case.toml").write_text(CASE + contact)
    (tmp_path / "blocks.inp").write_text(DECK)
    whole = ed.load_case(tmp_path / "case.toml").simulation().run()
    run = ["run", "case.toml", "--out", "out"]
    cli(*run, "--set", "time.end=1.5", cwd=tmp_path)
    cli(*run, "--restart", ranks=2, cwd=tmp_path)
    resumed = ed.Results(tmp_path / "out").history
    assert whole["contact_lid_y"][75] < 0
    for name in (
        "strain",
        "kinetic",
        "contact_lid_y",
        *["contact_pair_y", "contact_pair_slip"] * bool(contact),
    ):
        assert resumed[name] == pytest.approx(whole[name], abs=5e-3 * abs(whole[name]).max()), name
    if contact:
        assert (
            "has changed"
            in cli(*run, "--restart", "--set", "contact[0].friction=0.4", cwd=tmp_path, status=2).stderr
        )
        assert "reported as contact_pair" in cli("check", "case.toml", cwd=tmp_path).stdout


if __name__ == "__main__":
    results = outcomes()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
