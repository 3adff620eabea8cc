"""The speed benchmarks run and measure the right things. Nothing here depends on how fast they are."""

import csv
import shutil

import pytest
from support import ROOT, python


def rows(driver, table, folder):
    python(ROOT / "benchmarks" / f"{driver}.py", "--out", folder)
    with open(folder / f"{table}.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_performance(tmp_path):
    values = {row["measure"]: float(row["value"]) for row in rows("performance", "performance", tmp_path)}
    assert values["speed-up over assembled, hexahedra"] > 0 and values["peak bytes per unknown"] > 8
    shares = [value for name, value in values.items() if name.endswith("fused hexahedra")]
    assert len(shares) == 5 and sum(shares) == pytest.approx(1)
    assert (tmp_path / "work_precision.png").exists()


def test_scaling(tmp_path):
    one, two = rows("scaling", "measured", tmp_path)
    assert float(two["tip_gap"]) < 1e-7
    assert float(one["bytes_per_rank"]) == 0 < float(two["bytes_per_rank"])
    assert float(two["reductions"]) > 2 * float(two["iterations"])


def test_multigrid(tmp_path):
    assert all(1 <= float(row["iterations"]) < 20 for row in rows("multigrid", "multigrid", tmp_path))


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_calculix_gives_the_same_answer(tmp_path):
    assert [float(row["error"]) < 0.04 for row in rows("calculix", "calculix", tmp_path)] == [True, True]
