"""The cardiac benchmark's loads and fibres, and the start of a beat on a very coarse mesh."""

import csv

import numpy as np
import pytest
from support import ROOT, python

import elastodyn as ed


@pytest.fixture(autouse=True)
def benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")


def test_the_loads_peak_as_published():
    """The values that the tests of github.com/finsberg/cardiac_benchmark expect."""
    from ventricle import physics

    assert physics.tension().values.max() == pytest.approx(118_069, rel=1e-3)
    assert physics.pressure().values.max() == pytest.approx(16_073, rel=1e-3)


def test_fibres_turn_through_the_wall():
    from ventricle import wall

    equator = np.array([[0, 0.025, 0], [0, 0.03, 0], [0, 0.035, 0]])
    fibres, sheets = wall.directions(equator, np.array([0, 0.5, 1]))
    high = np.sqrt(3) / 2
    assert fibres == pytest.approx(np.array([[high, 0, 0.5], [0, 0, 1], [-high, 0, 0.5]]))
    assert abs(np.cross(fibres, sheets)) == pytest.approx(np.array([[0, 1, 0]] * 3))


@pytest.mark.slow
def test_the_ventricle_fills_and_starts_to_contract(tmp_path):
    pytest.importorskip("gmsh")
    python(ROOT / "benchmarks" / "heart.py", "--out", tmp_path)
    with open(tmp_path / "heart.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert int(row["steps"]) < 200 and float(row["imbalance"]) < 5e-3 and float(row["min_j"]) > 0.8
    assert (tmp_path / "heart.png").exists()

    # fenicsx-pulse 0.12 on the same mesh, in mm. Its elements are a little different.
    history = ed.Results(next(tmp_path.glob("*/run.json")).parent).history
    for t, expected in [(0.1, 0.45), (0.15, 0.53), (0.2, -5.52)]:
        assert 1e3 * np.interp(t, history["t"], history["p0_ux"]) == pytest.approx(expected, rel=0.06)
