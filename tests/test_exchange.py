"""Rows between ranks, and the tests' own guards. Run as a script, it exchanges rows."""

import warnings

import numpy as np
import pytest
from mpi4py import MPI
from support import python

from elastodyn.plumbing.exchange import Route, all_rows, gather_rows


def rows_and_destinations(rank, size):
    """Rank 1 has no rows, and those of the others are not contiguous."""
    random = np.random.default_rng(rank)
    count = 0 if rank == 1 else 500 + rank
    return random.random((count, 2, 6))[:, :, ::2], random.integers(size, size=count)


def exchange_rows(comm):
    everyone = [rows_and_destinations(rank, comm.size) for rank in range(comm.size)]
    rows, destinations = everyone[comm.rank]
    route = Route(comm, destinations)
    expected = [theirs[to == comm.rank] for theirs, to in everyone]
    arrived = route.send(rows)
    assert np.array_equal(arrived, np.concatenate(expected))
    assert np.array_equal(route.sources, np.repeat(range(comm.size), [len(some) for some in expected]))
    assert np.array_equal(route.reply(arrived[:, 0, 0] < 0.5), rows[:, 0, 0] < 0.5)
    assert np.array_equal(all_rows(comm, rows), np.concatenate([theirs for theirs, _ in everyone]))
    assert np.array_equal(gather_rows(comm, rows), all_rows(comm, rows)[: 0 if comm.rank else None])
    assert all_rows(comm, np.empty((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("ranks", [1, 3])
def test_rows_travel_without_being_pickled(ranks):
    python(__file__, ranks=ranks, pickle_limit=500, timeout=120)


def test_the_lowered_limit_stops_a_long_pickled_message():
    code = "from mpi4py import MPI; MPI.COMM_WORLD.bcast(bytes(600))"
    with pytest.raises(AssertionError, match="over the limit of 500"):
        python("-c", code, ranks=2, pickle_limit=500)


@pytest.mark.parametrize("category", [DeprecationWarning, FutureWarning])
def test_a_deprecation_fails_a_test(category):
    with pytest.raises(category):
        warnings.warn("old", category, stacklevel=1)
    code = f"import warnings; warnings.warn_explicit('old', {category.__name__}, 'library.py', 1)"
    with pytest.raises(AssertionError, match="old"):
        python("-c", code)


if __name__ == "__main__":
    exchange_rows(MPI.COMM_WORLD)
