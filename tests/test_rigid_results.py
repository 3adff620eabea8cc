"""What is reported of obstacles and rigid regions."""

import sys

import numpy as np
import pytest
from bodies import TIGHT, dimension, rubber, slip, unit
from support import python

import elastodyn as ed


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_a_block_that_is_pressed_and_let_go(tmp_path, cell):
    """Squeezed evenly to a stretch λ, it presses with the true stress λ⁻² − λ² in 2D, and λ⁻¹ − λ² in 3D."""
    dim = dimension(cell)
    up, stroke = np.eye(dim)[0], ed.Curve([0, 1, 2], [0, -0.2, -0.1])
    press = ed.Obstacle(
        name="press", shape="plane", point=up, normal=-up, displacement=[stroke, *[0] * (dim - 1)]
    )
    holds = [slip(f"{axis}min", dim) for axis in "xyz"[:dim]]
    output = ed.Output(
        fields=["contact_pressure", "peak_contact_pressure"],
        statistics=[
            ed.Statistic("contact_pressure", percentiles=[50]),
            ed.Statistic("contact_pressure", "xmin"),
        ],
    )
    probes = {"face": [1, 0.3, 0.3][:dim], "inside": [0.9, 0.3, 0.3][:dim]}
    problem = ed.Problem(unit(cell), rubber(), holds, obstacles=[press])
    simulation = ed.Simulation(
        problem, scheme="static", end=2, frames=2, probes=probes, output=output, solver=TIGHT
    )
    results = ed.record(simulation, tmp_path, progress=False)

    now, most = (stretch ** (dim - 4) - stretch**2 for stretch in (0.9, 0.8))
    frame, row = results.frame(), simulation.row
    is_pressed = np.isclose(frame.points[:, 0], 1)
    assert frame["contact_pressure"] == pytest.approx(now * is_pressed, rel=1e-6)
    assert frame["peak_contact_pressure"] == pytest.approx(most * is_pressed, rel=1e-6)
    assert (row["face_contact_pressure"], row["face_peak_contact_pressure"]) == pytest.approx((now, most))
    assert [row[f"contact_pressure_{kind}"] for kind in ("max", "min", "mean", "p50")] == pytest.approx(
        [now] * 4
    )
    assert row["contact_pressure_xmin_max"] == 0 and "inside_contact_pressure" not in row
    assert row["contact_press_mz"] == pytest.approx(-row["reaction_xmin_mz"]) and row["contact_press_mz"] > 0

    (loading,) = results.figure("loading").axes
    assert loading.lines[0].get_xydata()[-1] == pytest.approx([-0.1, -now / 0.9])
    if dim == 2:
        drawn = np.vstack(
            [path.vertices for path in results.figure("body").axes[0].collections[0].get_paths()]
        )
        assert drawn[:, 0].min() == pytest.approx(0.9)


def test_contact_pressure_needs_an_obstacle():
    with pytest.raises(ed.InputError, match="contact_pressure needs an obstacle"):
        ed.Simulation(ed.Problem(unit(), rubber()), end=1, output=ed.Output(fields=["contact_pressure"]))


def bounce(folder, end, **options):
    """A block with a rigid cap falls on a floor, at a slant."""
    materials = {lambda x: x[1] > 0.75: ed.Rigid(density=2), None: rubber()}
    floor = ed.Obstacle(name="floor", shape="plane", point=(0, 0), normal=(-0.05, 1))
    domain = ed.rectangle((-1, 0), (0, 1), (4, 4))
    problem = ed.Problem(domain, materials, obstacles=[floor], initial_velocity=(0, -0.2))
    output = ed.Output(
        fields=["principal_strain", "peak_von_mises", "peak_contact_pressure", "J", "ratio"],
        quantities={"ratio": lambda point: point.pressure / point.von_mises},
        statistics=[ed.Statistic("peak_principal_strain"), ed.Statistic("peak_contact_pressure")],
    )
    settings = {"step": 0.02, "scheme": "febdf2", "frames": round(end / 0.5), "solver": TIGHT}
    simulation = ed.Simulation(problem, end=end, probes={"cap": (-1, 1)}, output=output, **settings)
    return ed.record(simulation, folder, progress=False, **options)


@pytest.fixture(scope="module")
def bounced(tmp_path_factory):
    return bounce(tmp_path_factory.mktemp("bounced"), 2)


@pytest.mark.slow
def test_a_rigid_region_moves_but_has_no_stress(bounced):
    frame, history = bounced.frame(), bounced.history
    is_rigid = frame["rigid"] == 1
    assert is_rigid.sum() == 27 and frame.points[is_rigid, 1].min() == pytest.approx(0.75)
    for name in ("cauchy_stress", "principal_strain", "peak_von_mises", "pressure"):
        assert not frame[name][is_rigid].any() and np.isfinite(frame[name]).all() and frame[name].any(), name
    assert np.isnan(frame["ratio"]).tolist() == is_rigid.tolist() and "cap_ratio" not in history
    assert frame["J"][is_rigid] == pytest.approx(1)
    corner = frame.find_closest_point((-1, 1, 0))
    assert frame["displacement"][corner, 1] == pytest.approx(history["cap_uy"][-1]) and history["cap_uy"][-1]
    assert not history["cap_principal_strain"].any() and history["cap_J"] == pytest.approx(1)
    assert history["peak_principal_strain_min"][-1] > 1e-3


@pytest.mark.slow
def test_two_ranks_and_a_restart_keep_the_peaks(bounced, tmp_path):
    python(__file__, tmp_path, ranks=2)
    resumed = bounce(tmp_path, 2, restart=True)
    for name in ("peak_contact_pressure_mean", "peak_principal_strain_mean", "contact_floor_mz"):
        assert resumed.history[name] == pytest.approx(bounced.history[name], rel=1e-5, abs=1e-8), name
    for name in ("peak_contact_pressure", "peak_von_mises"):
        assert np.sort(resumed.frame()[name]) == pytest.approx(np.sort(bounced.frame()[name]), rel=1e-5)


if __name__ == "__main__":
    bounce(sys.argv[1], 1.5)
