"""What a short job loads, and the pieces that stand in for what it does not."""

import numpy as np
import scipy.sparse.csgraph
from bodies import rubber, unit
from support import python

import elastodyn as ed
from elastodyn.fem.connectivity import connected_pieces
from elastodyn.fem.model import Model

LOADS = (
    "import sys; from elastodyn.cli import main; main(sys.argv[2:]); assert sys.argv[1] not in sys.modules"
)


def test_a_plain_run_needs_no_sparse_package(tmp_path):
    python("-c", LOADS, "scipy.sparse", "run", "twisting-column", "--set", "time.end=4e-5", cwd=tmp_path)
    assert ed.Results(tmp_path / "results" / "twisting-column").run["status"] == "completed"


def test_init_needs_no_solver(tmp_path):
    python("-c", LOADS, "dolfinx", "init", "mine", cwd=tmp_path)
    assert ed.load_case(tmp_path / "mine.toml").settings["time"]["scheme"] == "auto"


def test_connected_pieces_are_those_of_scipy():
    vectors = Model(ed.Problem(unit(n=12), rubber())).vectors
    nodes = np.random.default_rng(0).integers(-1, 600, (400, 2))
    joins = ((nodes[:, None, :, None] == nodes[None, :, None, :]) & (nodes >= 0)[:, None, :, None]).any(
        (2, 3)
    )
    count, expected = scipy.sparse.csgraph.connected_components(joins)
    pieces, found = connected_pieces((vectors, nodes))
    assert found == count > 20 and np.array_equal(pieces, expected)
