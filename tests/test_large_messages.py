"""Nothing that grows with the mesh is pickled between ranks. Run as a script, it prints its outcomes."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista
import scipy.linalg
import scipy.sparse
from bodies import TIGHT, finished, rubber, system_of, unit
from mpi4py import MPI
from support import python
from test_mass_scaling import swaying

import elastodyn as ed
from elastodyn.fem.added_inertia import AddedInertia
from elastodyn.fem.blocks import Blocks
from elastodyn.fem.rows import Rows, SharedNodes
from elastodyn.loop.statistics import summarise
from elastodyn.plumbing.cholesky import Cholesky
from elastodyn.plumbing.parallel import on_root

WORLD = MPI.COMM_WORLD
LIMIT = 1000


def cholesky_error():
    """Each rank has rows of its own, rows that it shares with the next, and apart from those, common rows."""
    size, width = WORLD.size, 40
    sets = np.arange((2 * size + 1) * width).reshape(-1, width)

    def part(rank):
        chain = np.concatenate([sets[rank], *sets[size : 2 * size - 1][max(rank - 1, 0) : rank + 1]])
        roots = [np.random.default_rng(rank).random((n, n)) for n in (len(chain), width)]
        matrix = scipy.linalg.block_diag(*(x @ x.T + np.eye(len(x)) for x in roots))
        return np.concatenate([chain, sets[-1]]), matrix

    whole, holders = np.zeros((sets.size, sets.size)), np.zeros(sets.size)
    for rows, matrix in map(part, range(size)):
        whole[np.ix_(rows, rows)] += matrix
        holders[rows] += 1
    whole += np.diag(holders == 0)
    rhs = np.random.default_rng(9).random((sets.size, 3))
    rows, matrix = part(WORLD.rank)
    found = rhs[rows]
    Cholesky(WORLD, matrix, np.arange(len(rows)), np.where(holders[rows] > 1, rows, -1), block=3).solve(found)
    return WORLD.allreduce(float(abs(found - np.linalg.solve(whole, rhs)[rows]).max()), op=MPI.MAX)


def inverse_mass_error():
    """W with added inertia in two bands, and with springs at ever more nodes, must invert their sum."""
    system = system_of(ed.Problem(unit(n=12), rubber()))
    model, vectors = system.model, system.vectors
    heights = model.by_cell.coordinates[:, 1]
    added = AddedInertia(model, 0.1 * (abs(heights - 0.5) > 0.25))
    inverse, force = system.step_matrix(0, 0, added)[1], vectors.noise(np.zeros(2), 1)
    errors = []
    for reach in (0.4, 2):
        x = vectors.coordinates
        nodes = np.flatnonzero((x[:, 0] < reach) & (abs(x[:, 1] - 0.5) > 0.44))
        springs = Blocks(nodes, (1 + x[nodes, :1, None]) * np.array([[2.0, 1], [1, 3]]))
        motion = inverse.stiffened(Rows(vectors, nodes), springs.matrices).apply((1, force))
        reached = model.mass * motion + added.multiply(motion)
        springs.add_product(motion, reached)
        errors.append(abs(reached - force).max())
    # Springs to far nodes, which may be another rank's.
    shared = SharedNodes(vectors, np.arange(vectors.size // 2))
    nodes = np.flatnonzero(x[:, 0] > 0.97)
    targets = np.outer(shared.numbers[shared.places[nodes]], [7, 13]) % len(shared.numbers)
    weights = np.tile([0.4, 0.6], len(nodes)), targets.ravel(), 2 * np.arange(len(nodes) + 1)
    opposite = scipy.sparse.csr_array(weights, (len(nodes), len(shared.numbers)))
    rows, stiffness = Rows(vectors, nodes, shared, opposite), np.array([[2.0, 1], [1, 3]])
    motion = inverse.stiffened(rows, np.tile(stiffness, (len(nodes), 1, 1))).apply((1, force))
    reached = model.mass * motion + added.multiply(motion) + rows.scatter(rows.gather(motion) @ stiffness)
    errors.append(abs(reached - force).max())
    return WORLD.allreduce(float(max(errors)), op=MPI.MAX)


def rolling():
    """Rollers along curved faces and around a corner."""
    domain = unit("triangle", 12)
    x = domain.mesh.geometry.x
    x[:, 1] += 0.2 * x[:, 0] ** 2
    problem = ed.Problem(
        domain, rubber(), [ed.Roller(["ymin", "xmin"]), ed.Roller("ymax")], body_force=(1, -1)
    )
    row = finished(problem, scheme="febdf2", end=0.02, step=0.005, probes={"a": (0.7, 0.7)}).row
    return {name: value for name, value in row.items() if name.startswith(("a_", "reaction_"))}


def restartable(end):
    return ed.Simulation(
        swaying(unit(n=12)),
        scheme="febdf2",
        end=end,
        step=0.01,
        frames=round(end / 0.02),
        solver=TIGHT,
        probes={"a": (1, 1)},
    )


def outcomes(folder):
    found = rolling()
    values = np.random.default_rng(0).permutation(np.arange(1.0, 501))[WORLD.rank :: WORLD.size]
    found["median"] = summarise(WORLD, values, np.ones(len(values)), [50])[-1]
    found["broadcast"] = float(on_root(WORLD, lambda: np.ones(LIMIT)).sum())

    ed.record(restartable(0.02), folder / "run", progress=False)
    ed.record(resumed := restartable(0.04), folder / "run", restart=True, progress=False)
    found["resumed"] = resumed.row["a_ux"]
    ed.modes(swaying(unit(n=4)), 2).write(folder / "modes")
    assert cholesky_error() < 1e-12 and inverse_mass_error() < 1e-10
    return found


def first_mode(folder):
    """The length of its displacement at each cell's nodes, with the cells in the order of their centres."""
    mesh = pyvista.read(folder / "modes" / "modes.vtu")
    nodes = mesh.cell_connectivity.reshape(mesh.n_cells, -1)
    order = np.lexsort(mesh.points[nodes].mean(axis=1).round(9).T)
    return np.sort(np.linalg.norm(mesh["mode_1"][nodes[order]], axis=2), axis=1)


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    return outcomes(folder), first_mode(folder)


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.slow
def test_ranks_agree_with_one_under_a_low_limit(on_one_rank, ranks, tmp_path):
    expected, mode = on_one_rank
    assert (expected["median"], expected["broadcast"]) == (250, LIMIT)
    found = json.loads(python(__file__, tmp_path, ranks=ranks, pickle_limit=LIMIT).stdout.splitlines()[-1])
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-10)
    assert first_mode(tmp_path) == pytest.approx(mode, abs=1e-6) and mode.max() == pytest.approx(1)


if __name__ == "__main__":
    results = outcomes(Path(sys.argv[1]))
    if WORLD.rank == 0:
        print(json.dumps(results))
