"""The speed benchmarks run and measure the right things. Nothing here depends on how fast they are."""

import csv
import shutil

import pytest
from support import ROOT, python


def rows(driver, table, folder, *options):
    python(ROOT / "benchmarks" / f"{driver}.py", "--out", folder, *options)
    with open(folder / f"{table}.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_performance(tmp_path):
    found = {row["measure"]: row for row in rows("performance", "performance", tmp_path)}
    # The two paths that it races must reach the same answer, to ten times the default rtol.
    assert float(found["speed-up over assembled, hexahedra"]["detail"].split("tips differ by")[1]) <= 1e-6
    shares = [float(row["value"]) for name, row in found.items() if name.endswith("fused hexahedra")]
    assert len(shares) == 5 and sum(shares) == pytest.approx(1)
    assert sum(name.startswith("part of its bound") for name in found) == 5
    assert (tmp_path / "work_precision.png").exists()


@pytest.mark.slow
def test_sections(tmp_path):
    assert all(abs(float(row["error"])) < 0.1 for row in rows("sections", "indentation", tmp_path))


@pytest.mark.slow
def test_fitting_and_harmonic(tmp_path):
    assert float(rows("fitting", "fitting", tmp_path)[0]["squares"]) < 0.02
    assert float(rows("harmonic", "harmonic", tmp_path)[0]["difference"]) < 0.1


@pytest.mark.slow
def test_real_parts(tmp_path):
    nodes = [
        f"{1 + k + 7 * j}, {x}, {j / 6}"
        for j in range(7)
        for k, x in enumerate([0, 0.2, 0.4, 0.4002, 0.6, 0.8, 1])
    ]
    cells = [f"{n}, {n}, {n + 1}, {n + 8}, {n + 7}" for n in range(1, 42) if n % 7]
    (tmp_path / "part.inp").write_text("\n".join(["*Node", *nodes, "*Element, type=CPE4", *cells, ""]))
    sooner, difference, _ = rows("real_parts", "real_parts", tmp_path, "--mesh", tmp_path / "part.inp")
    assert "6 of 36 cells scaled" in sooner["detail"]
    assert float(difference["value"]) < 1e-2


@pytest.mark.slow
def test_scaling(tmp_path):
    one, two = rows("scaling", "measured", tmp_path)
    assert float(two["tip_gap"]) < 1e-7
    assert float(one["bytes_per_rank"]) == 0 < float(two["bytes_per_rank"])
    assert float(two["reductions"]) > 2 * float(two["iterations"])


@pytest.mark.slow
def test_multigrid(tmp_path):
    assert all(1 <= float(row["iterations"]) < 20 for row in rows("multigrid", "multigrid", tmp_path))


@pytest.mark.slow
def test_output_cost(tmp_path):
    cells = {row["request"]: int(row["cells"]) for row in rows("output_cost", "output_cost", tmp_path)}
    assert cells.pop("a line") == 64 and "enclosed volume" in cells and set(cells.values()) == {2 * 2 * 12}


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.slow
def test_calculix_gives_the_same_answer(tmp_path):
    assert [float(row["error"]) < 0.04 for row in rows("calculix", "calculix", tmp_path)] == [True, True]


@pytest.mark.slow
def test_squash(tmp_path):
    (job,) = rows("squash", "squash", tmp_path)
    assert job["status"] == "finished" and float(job["min_j"]) > 0.1
