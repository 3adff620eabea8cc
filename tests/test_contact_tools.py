"""Obstacles of any shape, and obstacles that turn."""

import numpy as np
import pytest
import pyvista
import ufl
from bodies import finished, imbalance, rubber, unit
from contact_jobs import cam

import elastodyn as ed

DEFAULT = ed.Solver()


def layer(tool, dim=2):
    domain = ed.rectangle((-2, -1), (2, 0), (12, 3)) if dim == 2 else ed.box((0, -1, 0), (1, 0, 1), (2, 1, 2))
    mirrors = [ed.Roller("xmin"), ed.Roller("zmin")] * (dim - 2)
    return ed.Problem(domain, rubber(), [ed.Displacement("ymin", [0] * dim), *mirrors], obstacles=[tool])


def force(shape, dim=2, scheme="static", **options):
    push = lambda x, t: [0, -0.15 * ufl.sin(np.pi / 2 * t), 0][:dim]  # noqa: E731
    tool = ed.Obstacle(name="tool", shape=shape, displacement=push, friction=0.2, **options)
    return finished(layer(tool, dim), DEFAULT, scheme=scheme, end=1).row["contact_tool_y"]


@pytest.mark.parametrize("scheme", ["static", "febdf2"])
def test_a_polygon_of_many_sides_presses_as_a_circle_does(scheme):
    angles = np.linspace(0, -2 * np.pi, 300)
    points = np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    circle = force("sphere", scheme=scheme, centre=(0, 1), radius=1)
    assert force("polygon", scheme=scheme, points=points.tolist()) == pytest.approx(circle, rel=0.01)


@pytest.mark.parametrize("form", ["text, inside out", "open"])
@pytest.mark.slow
def test_a_surface_of_triangles_presses_as_a_sphere_does(tmp_path, form):
    ball = pyvista.Icosphere(1000, (0, 1000, 0), nsub=5)
    if form == "open":
        ball = ball.clip("y", origin=(0, 900, 0)).triangulate()
    ball = pyvista.PolyData.from_regular_faces(ball.points, ball.regular_faces[:, ::-1])
    ball.save(tmp_path / "ball.stl", binary=form == "open", recompute_normals=False)
    sphere = force("sphere", 3, centre=(0, 1, 0), radius=1)
    assert force("mesh", 3, file=tmp_path / "ball.stl", scale=1e-3) == pytest.approx(sphere, rel=0.015)


def test_a_body_is_held_in_a_hollow_corner():
    """The two walls are one polygon. Without friction the block is squeezed evenly."""
    walls = ed.Obstacle(
        name="walls", shape="polygon", points=[(0, 0), (0, 3), (-1, 3), (-1, -1), (3, -1), (3, 0)]
    )
    problem = ed.Problem(unit(), rubber(0.3), [ed.Pressure(["xmax", "ymax"], 0.3)], obstacles=[walls])
    run = finished(problem, DEFAULT, scheme="static", probes={"corner": (0, 0)})
    assert (
        np.ptp(run.pressure.x.array) < 1e-6 and abs(run.row["corner_ux"]) + abs(run.row["corner_uy"]) < 1e-8
    )


@pytest.mark.parametrize("scheme", ["static", "auto"])
def test_a_roller_that_spins_drags_by_coulombs_law_and_does_that_work(scheme):
    spin = ed.Rotation(centre=(0, 1), angle=lambda x, t: 0.1 * ufl.max_value(t - 10, 0))
    roller = ed.Obstacle(
        name="roller",
        shape="sphere",
        centre=(0, 1),
        radius=1,
        friction=0.2,
        displacement=lambda x, t: (0, -0.1 * ufl.sin(np.pi / 20 * ufl.min_value(t, 10)) ** 2),
        rotation=spin,
    )
    history = finished(layer(roller), DEFAULT, scheme=scheme, end=20).history
    late = history["t"] > 14
    drag, weight = (history[f"contact_roller_{axis}"][late].mean() for axis in "xy")
    assert drag == pytest.approx(-0.2 * weight, rel=0.1) and history["obstacle_roller_angle"][
        -1
    ] == pytest.approx(1)
    assert history["dissipation"][-1] == pytest.approx(-0.2 * weight, rel=0.15) and imbalance(history) < 0.03


def test_a_plane_that_tilts_carries_a_block_along():
    turn = ed.Rotation(centre=(0, 0), angle=0.2)
    ramp = ed.Obstacle(name="ramp", shape="plane", point=(0, 0), normal=(0, 1), friction=0.5, rotation=turn)
    problem = ed.Problem(unit(), rubber(), obstacles=[ramp], body_force=lambda x, t: (0, -1e-3 * (1 + t)))
    row = finished(problem, DEFAULT, scheme="static", probes={"foot": (0.5, 0)}, end=1).row
    assert [row["foot_ux"], row["foot_uy"]] == pytest.approx(
        [0.5 * np.cos(0.2) - 0.5, 0.5 * np.sin(0.2)], abs=1e-3
    )


def test_a_thin_fast_blade_does_not_tunnel():
    points = [(-3, 1), (3, 1), (3, 1.001), (-3, 1.001)]
    blade = ed.Obstacle(name="blade", shape="polygon", points=points, displacement=(0, -1.1))
    plane = ed.Obstacle(name="blade", shape="plane", point=(0, 1), normal=(0, -1), displacement=(0, -1.1))
    found, expected = (
        finished(layer(x), DEFAULT, scheme="static", step=1).row["contact_blade_y"] for x in (blade, plane)
    )
    assert found == pytest.approx(expected, rel=1e-6) and found < 0


def test_a_tool_that_grazes_in_one_long_step_is_felt():
    problem = cam("triangle", rubber(), 0, 6).problem
    run = ed.Simulation(problem, scheme="static")
    run.step(0.5)
    assert run.row["contact_cam_y"] < -0.1


def test_a_surface_that_cannot_serve_is_refused_with_the_place(tmp_path):
    with pytest.raises(ed.InputError, match=r"crosses itself after the point \(0, 0\)"):
        ed.Obstacle(name="a", shape="polygon", points=[(0, 0), (2, 2), (2, 0), (0, 1)])
    points, path = np.vstack([np.zeros(3), 2 * np.eye(3), [0, -2, 0]]), tmp_path / "tool.stl"
    for faces, fault in (
        ([[0, 1, 2], [0, 1, 3]], "opposite ways"),
        ([[0, 1, 2], [1, 0, 3], [0, 1, 4]], "share an edge"),
    ):
        pyvista.PolyData.from_regular_faces(points, faces).save(path, recompute_normals=False)
        with pytest.raises(ed.InputError, match=rf"{fault} at \(1, 0, 0\)"):
            ed.Obstacle(name="a", shape="mesh", file=path)
    for damaged in (path.read_bytes()[:-30], b"", b"solid a\nfacet"):
        path.write_bytes(damaged)
        with pytest.raises(ed.InputError, match="no STL file, or is damaged"):
            ed.Obstacle(name="a", shape="mesh", file=path)


def test_pictures_show_a_tool_that_turns_and_the_gap(tmp_path):
    turn = ed.Rotation(centre=(0, 0.5), angle=1)
    tool = ed.Obstacle(name="a", shape="polygon", points=[(-1, 0.9), (1, 0.9), (0, 0.4)], rotation=turn)
    run = ed.Simulation(layer(tool), scheme="static", output=ed.Output(fields=["contact_gap"]))
    results = ed.record(run, tmp_path, progress=False)
    assert results.figure("body", field="contact_gap").axes[0].get_ylim()[1] > 0.5 + np.sin(1) + 0.4 * np.cos(
        1
    )
