"""Folders that earlier releases wrote, on two ranks. They must keep opening, so never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import elastodyn as ed

pytestmark = pytest.mark.parametrize(
    "stored", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name
)


def test_results_open_whole(stored):
    results = ed.Results(stored / "run")
    assert results.run["status"] == "completed"
    assert results.history["step"].tolist() == list(range(results.run["steps"] + 1))
    frame = results.frame()
    tip = frame.find_closest_point((48, 60, 0))
    assert frame["displacement"][tip, 1] == pytest.approx(results.history["tip_uy"][-1])
    assert np.isfinite(frame["cauchy_stress"]).all()


def test_frames_come_back_as_functions(stored):
    results, problem = ed.Results(stored / "run"), ed.load_case(stored / "case.toml").problem()
    for domain in (problem, None):
        u = results.function("displacement", domain=domain)
        tip = np.linalg.norm(u.function_space.tabulate_dof_coordinates() - (48, 60, 0), axis=1).argmin()
        assert u.x.array.reshape(-1, 2)[tip, 1] == pytest.approx(results.history["tip_uy"][-1])


@pytest.mark.slow_variants
def test_the_checkpoint_resumes_where_the_case_leads(stored, tmp_path):
    longer = {"time.end": 2, "output.frames": 2}
    shutil.copytree(stored / "run", tmp_path / "run")
    case = ed.load_case(stored / "case.toml", longer)
    resumed = ed.record(case.simulation(), tmp_path / "run", restart=True, progress=False)
    assert resumed.times.tolist() == [0, 1, 2]
    # The tolerance leaves room for a later release to choose its steps differently.
    assert resumed.history["tip_uy"][-1] == pytest.approx(case.simulation().run()["tip_uy"][-1], rel=0.01)
