"""Each driver's quick setting, judged by the numbers that it writes."""

import csv
import math

import numpy as np
import pytest
from support import ROOT, python

CONSTRAINTS = ("paper", "predicted")


class Output:
    """A finished driver's folder."""

    def __init__(self, driver, folder, figures, ranks=1):
        python(ROOT / "benchmarks" / f"{driver}.py", "--out", folder, ranks=ranks)
        self.folder = folder
        drawn = [path for path in folder.glob("*.png") if path.stat().st_size > 10_000]
        assert len(drawn) == figures

    def __call__(self, table, column, **where):
        with open(self.folder / f"{table}.csv", newline="") as file:
            rows = [row for row in csv.DictReader(file) if all(row[k] == str(v) for k, v in where.items())]
        assert rows, f"{table} has no row with {where}"
        return np.array([float({"True": 1, "False": 0}.get(row[column], row[column])) for row in rows])


@pytest.mark.slow
def test_material_tables(tmp_path):
    read = Output("material_tables", tmp_path, figures=1)
    assert read("tables", "shear_speed", problem="cook") == pytest.approx([94.49, 91.59, 91.29], abs=0.005)
    assert read("tables", "bulk_modulus", problem="column") == pytest.approx([2e7, 2e8, math.inf])
    assert read("tables", "shear_step", problem="square") == pytest.approx([0.0105, 0.0108, 0.0108], abs=5e-5)
    assert read("tables", "bulk_step", problem="column") == pytest.approx([5.171e-5, 1.830e-5, 0], rel=1e-3)


@pytest.mark.slow
def test_an_unusable_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    done = python(ROOT / "benchmarks" / "material_tables.py", "--out", tmp_path / "file" / "out", status=2)
    assert "cannot write to" in done.stderr


@pytest.mark.slow
def test_unit_square(tmp_path):
    read = Output("unit_square", tmp_path, figures=3)
    smooth = read("rates", "rate", variant="plain", load="body-force", poisson=0.5)
    assert len(smooth) == 36
    assert smooth == pytest.approx(2, abs=0.15)
    where = {"field": "displacement", "norm": "L2"}
    for variant in ("plain", "projected"):
        assert read("rates", "rate", variant=variant, **where) == pytest.approx(2, abs=0.2)
    # MSBDF2's larger second-order error hides the lag until the steps are finer than these.
    assert read("rates", "rate", variant="lagged", scheme="febdf2", **where) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_cooks_membrane_on_two_ranks(tmp_path):
    read = Output("cooks_membrane", tmp_path, figures=3, ranks=2)
    assert (read("rates", "L1") > 1).all()
    assert (read("rates", "Linf") < 0).all()
    for constraint in CONSTRAINTS:
        quadratic, liu = ({"law": law, "constraint": constraint} for law in ("quadratic", "liu"))
        assert read("volume_error", "L2", **liu) == pytest.approx(
            read("volume_error", "L2", **quadratic), rel=0.05
        )
        assert abs(read("volume_error", "volume_change", **quadratic)).max() < 1e-6
        # The map is put together from both ranks, and peaks in the clamped top corner.
        cells = read("cell_error", "error", **liu).reshape(6, 6)
        assert cells[0, -1] == cells.max() == pytest.approx(read("volume_error", "Linf", **liu)[-1])
        gaps = read("tip_gap", "relative_gap", constraint=constraint)
        assert gaps[1:] / [0.001, 0.01, 0.1] == pytest.approx(gaps[2] / 0.01, rel=0.2)


@pytest.mark.slow
def test_liu_law(tmp_path):
    read = Output("liu_law", tmp_path, figures=1)
    for method in ("bdf2", "static"):
        assert abs(read("by_mesh", "from_linearisation", method=method)).max() < 1e-12
    change = read("by_step", "volume_change", law="liu")
    assert change == pytest.approx(change.mean(), rel=0.15)
    assert change == pytest.approx(read("by_step", "from_mesh", law="liu"), rel=0.01)
    static = read("by_mesh", "volume_change", law="liu", method="static")
    assert (static[1:] > 0).all() and (static[1:] < static[:-1] / 2).all()


@pytest.mark.slow
def test_linear_stability(tmp_path):
    read = Output("linear_stability", tmp_path, figures=2)
    observed, cfl = read("observed_limit", "observed"), read("observed_limit", "cfl")
    assert observed == pytest.approx(read("observed_limit", "predicted"), rel=0.04)
    assert observed.max() > 9 * observed.min()
    assert cfl == pytest.approx(cfl[0], rel=0.03)
    shear_mode = {"bulk_ratio": 0.0}
    assert (read("spectral_radius", "radius", scheme="msbdf2", **shear_mode) > 1).all()
    steps, radii = (
        read("spectral_radius", name, scheme="febdf2", **shear_mode) for name in ("step", "radius")
    )
    assert ((radii < 1) == (steps < read("largest_step", "step", shear=1.0, **shear_mode))).all()


@pytest.mark.slow
def test_twisting_column(tmp_path):
    read = Output("twisting_column", tmp_path, figures=2)
    assert read("snapshots", "t") == pytest.approx([0, 0.004, 0.02, 0.04] * 6)
    assert read("snapshots", "volume", poisson=0.5, constraint="predicted") == pytest.approx(48, rel=1e-4)
    assert read("snapshots", "volume", poisson=0.5, constraint="paper") == pytest.approx(48, rel=0.02)
    for constraint in CONSTRAINTS:
        soft, firm, limit = (
            read("corner", "corner_uz", poisson=nu, constraint=constraint) for nu in (0.4, 0.49, 0.5)
        )
        assert 0 < abs(firm - limit).max() < abs(soft - limit).max() / 4
    assert read("corner", "corner_ux").min() < -2


@pytest.mark.slow
def test_column_energy(tmp_path):
    read = Output("column_energy", tmp_path, figures=2)
    for constraint in CONSTRAINTS:
        febdf2, msbdf2 = ({"scheme": scheme, "constraint": constraint} for scheme in ("febdf2", "msbdf2"))
        assert read("short_outcomes", "finished", **febdf2).tolist() == [0, 1, 1]
        coarse, fine = 1 - read("short_outcomes", "last_energy", **febdf2)[1:]
        assert 0 < fine < coarse / 2 < 0.05
        assert read("short_outcomes", "peak_energy", **msbdf2).min() > 1.1
        assert read("long_energy", "energy", **febdf2).max() == 1
        assert read("long_energy", "energy", **msbdf2)[-1] > 1.003
        assert read("barrier_outcomes", "min_j", **febdf2) > read("long_outcomes", "min_j", **febdf2)
