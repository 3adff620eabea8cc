"""elastodyn and its peers agree on the jobs that they race. Nothing here depends on how fast they are."""

import numpy as np
import peers
import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("race", "tolerance"), list(zip(peers.RACES, (0.02, 0.005), strict=True)), ids=["pad", "ring"]
)
def test_the_codes_agree(race, tolerance):
    if not race.is_installed:
        pytest.skip(f"{race.peer} is not installed")
    ours, *theirs = (row["force"] for row in peers.runs(race, is_full=False))
    assert theirs and theirs == pytest.approx([ours] * len(theirs), rel=tolerance)


def test_a_lucky_coarse_mesh_does_not_count():
    ladder = [(0.001, 1), (-0.02, 2), (0.008, 3), (-0.004, 4)]
    rows = [{"code": "a", "error": error, "seconds": seconds} for error, seconds in ladder]
    assert peers.time_to(0.01, rows, "a") == 3
    assert np.isnan(peers.time_to(0.002, rows, "a"))
